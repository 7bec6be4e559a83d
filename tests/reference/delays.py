"""How delay spreads, event by event as docs/operations.md has it, sharing no code with the library.

trips: a list of (capacity, calls), each call (station, arrival_s, departure_s, stops).
An event is (trip, call, DEPARTS or ARRIVES), of the run that leaves that call.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

DEPARTS, ARRIVES = 0, 1


@dataclass
class Railway:
    """Least times, without margins. Sections are (from, to), and `single_track` has both ways."""

    run_s: dict
    dwell_s: dict
    turnaround_s: float
    min_headway_s: dict
    junction_headway_s: dict = field(default_factory=dict)
    platform_gap_s: float | None = None
    parallel: frozenset = frozenset()  # the sections whose own min_headway_s is 0
    single_track: frozenset = frozenset()


def lateness_s(trips, trainset_days, railway, disturbance_s):
    """Each event's lateness, given each trainset's trips in order and some events' disturbances."""
    events = sorted(
        (
            (trip, call, kind)
            for trip, (_, calls) in enumerate(trips)
            for call in range(len(calls) - 1)
            for kind in (DEPARTS, ARRIVES)
        ),
        key=lambda event: (_planned_s(trips, event), trips[event[0]][1][event[1]][2], event),
    )
    place = {event: number for number, event in enumerate(events)}

    def slack_s(first, then, least_s):
        return max(_planned_s(trips, then) - _planned_s(trips, first) - least_s, 0)

    previous = {}
    for trip in range(len(trips)):
        previous |= _links_along(trips, trip, railway)
    for day in trainset_days:
        for trip, following in pairwise(day):
            first, then = (trip, len(trips[trip][1]) - 2, ARRIVES), (following, 0, DEPARTS)
            if place[first] < place[then]:
                previous[then] = first, slack_s(first, then, railway.turnaround_s)

    others = defaultdict(list)
    for links in (_headway_links, _junction_links, _platform_links, _single_track_links):
        for first, then, least_s in links(trips, events, railway):
            if place[first] < place[then]:
                others[then].append((first, slack_s(first, then, least_s)))

    late_s = {}
    for event in events:
        before, spare_s = previous.get(event, (None, 0))
        own_s = late_s.get(before, 0) + disturbance_s.get(event, 0) - spare_s
        late_s[event] = max(0, own_s, *(late_s[first] - spare for first, spare in others[event]))
    return late_s


def _planned_s(trips, event):
    trip, call, kind = event
    calls = trips[trip][1]
    return calls[call][2] if kind == DEPARTS else calls[call + 1][1]


def _section(trips, event):
    trip, call, _ = event
    return trips[trip][1][call][0], trips[trip][1][call + 1][0]


def _came_from(trips, departure):
    trip, call, _ = departure
    return trips[trip][1][call - 1][0] if call else None


def _links_along(trips, trip, railway):
    """By event: the trip's previous one, and the link's share of the trip's net margin."""
    calls = trips[trip][1]
    own = [(trip, call, kind) for call in range(len(calls) - 1) for kind in (DEPARTS, ARRIVES)]
    extra_s = {}
    for first, then in pairwise(own):
        station, _, _, stops = calls[then[1]]
        least_s = railway.dwell_s[station] if stops else 0
        if then[2] == ARRIVES:
            least_s = railway.run_s[_section(trips, then)]
        extra_s[first, then] = _planned_s(trips, then) - _planned_s(trips, first) - least_s
    net_s, gross_s = max(sum(extra_s.values()), 0), sum(max(e, 0) for e in extra_s.values())
    return {
        then: (first, e * net_s / gross_s if e > 0 else 0) for (first, then), e in extra_s.items()
    }


def _headway_links(trips, events, railway):
    last = {}
    for event in events:
        section, kind = _section(trips, event), event[2]
        if (section, kind) in last and railway.min_headway_s[section] > 0:
            yield last[section, kind], event, railway.min_headway_s[section]
        last[section, kind] = event


def _junction_links(trips, events, railway):
    for station, least_s in railway.junction_headway_s.items():
        leaving = [e for e in events if e[2] == DEPARTS and _section(trips, e)[0] == station]
        sides = {}
        for event in leaving:
            alike = [e for e in leaving if _section(trips, e) == _section(trips, event)]
            sides[event] = {_came_from(trips, e) for e in ([event] if event[1] else alike)} - {None}
        for number, event in enumerate(leaving):
            last = {_section(trips, e): e for e in leaving[:number] if sides[e] & sides[event]}
            for section, earlier in last.items():
                if section != _section(trips, event):
                    yield earlier, event, least_s


def _platform_links(trips, events, railway):
    if railway.platform_gap_s is None:
        return
    last_left = {}  # by station and one of its sections
    for event in events:
        trip, call, kind = event
        if kind == DEPARTS and call > 0:
            continue
        calls, position = trips[trip][1], call + kind
        leaves = (trip, position, DEPARTS) if position < len(calls) - 1 else event
        for section in {_section(trips, event), _section(trips, leaves)} - set(railway.parallel):
            platform = calls[position][0], section
            if platform in last_left:
                yield last_left[platform], event, railway.platform_gap_s
            last_left[platform] = leaves


def _single_track_links(trips, events, railway):
    last = {}
    for event in events:
        section = _section(trips, event)
        if event[2] == DEPARTS and section in railway.single_track:
            before = last.get(frozenset(section))
            if before and _section(trips, before) != section:
                yield (*before[:2], ARRIVES), event, 0
            last[frozenset(section)] = event
