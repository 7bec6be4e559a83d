"""Plain checks of the operating rules, pair by pair. They share no code with the library.

trips: a list of (capacity, calls), each call beginning (station, arrival_s, departure_s), one for
every station on the way. Each check returns the amount by which its rule is broken, 0 if it holds.
"""

import math
from collections import Counter, defaultdict, namedtuple
from itertools import combinations, pairwise, product

Visit = namedtuple("Visit", "arrival_s departure_s came_from goes_to")
# Where trainsets may begin and end the day (None: anywhere), how many may stand at a station
# (absent: any number), and how many may end the day away from where trainsets began it.
Stabling = namedtuple("Stabling", "may_begin may_end tracks unreturned")


def trainsets(trips, turnaround_s):
    """Each trainset's trips in order. The longest-waiting one of the formation takes a trip."""
    days = []
    for trip in sorted(range(len(trips)), key=lambda trip: trips[trip][1][0][2]):
        capacity, calls = trips[trip]
        free = []
        for number, day in enumerate(days):
            formation, last_calls = trips[day[-1]]
            station, arrival_s = last_calls[-1][:2]
            is_here = station == calls[0][0] and arrival_s + turnaround_s <= calls[0][2]
            if is_here and formation == capacity:
                free.append((arrival_s, number))
        if free:
            days[min(free)[1]].append(trip)
        else:
            days.append([trip])
    return days


def begun_and_ended(trips, turnaround_s):
    """How many trainsets begin the day at each station, and how many end it there."""
    days = trainsets(trips, turnaround_s)
    return (
        Counter(trips[day[0]][1][0][0] for day in days),
        Counter(trips[day[-1]][1][-1][0] for day in days),
    )


def most_standing(trips, turnaround_s):
    """By station, the most trainsets that stand between two trips at once."""
    stays = [
        (*trips[first][1][-1][:2], trips[then][1][0][2])
        for day in trainsets(trips, turnaround_s)
        for first, then in pairwise(day)
    ]
    most = Counter()
    for station, time_s, _ in stays:
        standing = sum(at == station and from_s <= time_s < to_s for at, from_s, to_s in stays)
        most[station] = max(most[station], standing)
    return most


def depot(trips, turnaround_s, depots):
    """Trainsets that begin or end away from the depots, and those that a depot does not regain."""
    begun, ended = begun_and_ended(trips, turnaround_s)
    away = sum(count for station, count in (begun + ended).items() if station not in depots)
    return away + sum(max(begun[station] - ended[station], 0) for station in depots)


def tracks(trips, turnaround_s, tracks_at, depots=()):
    """Over stations that are no depot, the most trainsets standing beyond their tracks."""
    most = most_standing(trips, turnaround_s)
    return sum(max(most[at] - count, 0) for at, count in tracks_at.items() if at not in depots)


def junction_headway(trips, headway_at_s):
    """Seconds short, over pairs of departures into different sections from the same side."""
    short_s = 0
    for station, visits in _visits(trips).items():
        leaving = [visit for visit in visits if visit.goes_to is not None]
        feeding = defaultdict(set)
        for visit in leaving:
            feeding[visit.goes_to] |= {visit.came_from} - {None}
        sides = [
            feeding[visit.goes_to] if visit.came_from is None else {visit.came_from}
            for visit in leaving
        ]
        for (one, own), (other, others) in combinations(zip(leaving, sides, strict=True), 2):
            if one.goes_to != other.goes_to and own & others:
                apart_s = abs(one.departure_s - other.departure_s)
                short_s += max(headway_at_s.get(station, 0) - apart_s, 0)
    return short_s


def platform_gap(trips, gap_s, parallel=()):
    """Seconds short, over pairs of calls at one platform. `parallel` sections share none."""
    short_s = 0
    for station, visits in _visits(trips).items():
        for earlier, later in combinations(sorted(visits, key=lambda visit: visit[:2]), 2):
            shared = _sections_of(earlier, station) & _sections_of(later, station)
            if shared - set(parallel):
                short_s += max(earlier.departure_s + gap_s - later.arrival_s, 0)
    return short_s


def single_track(trips, sections):
    """Seconds for which opposing trains are in one of the (station, station) sections together."""
    runs = runs_by_section(trips)
    return sum(
        max(min(one[1], other[1]) - max(one[0], other[0]), 0)
        for here, there in {tuple(sorted(section)) for section in sections}
        for one, other in product(runs[here, there], runs[there, here])
    )


def service_span(trips, in_service):
    """Seconds by which first trains are later and last ones earlier; inf if a section has none."""
    runs, lost_s = runs_by_section(trips), 0
    for section, today in runs_by_section(in_service).items():
        if not runs[section]:
            return math.inf
        lost_s += max(runs[section][0][0] - today[0][0], 0)
        lost_s += max(today[-1][0] - runs[section][-1][0], 0)
    return lost_s


def stabling_limits(in_service, turnaround_s, depots=None, tracks_at=None):
    """What a plan may ask of the railway: the case's own limits, or else no more than today."""
    limits = Stabling(None, None, {}, math.inf)
    if depots is not None:
        limits = Stabling(set(depots), set(depots), {}, 0)
    elif in_service:
        begun, ended = begun_and_ended(in_service, turnaround_s)
        limits = Stabling(set(begun), set(ended), {}, (begun - ended).total())
    if tracks_at:
        limits.tracks.update({at: n for at, n in tracks_at.items() if at not in (depots or ())})
    elif in_service:
        most = most_standing(in_service, turnaround_s)
        visited = {call[0] for _, calls in in_service for call in calls}
        limits.tracks.update({at: most[at] for at in visited - limits.may_begin - limits.may_end})
    return limits


def keeps_stabling(trips, turnaround_s, limits):
    begun, ended = begun_and_ended(trips, turnaround_s)
    return (
        (limits.may_begin is None or set(begun) <= limits.may_begin)
        and (limits.may_end is None or set(ended) <= limits.may_end)
        and (begun - ended).total() <= limits.unreturned
        and not tracks(trips, turnaround_s, limits.tracks)
    )


def runs_by_section(trips):
    """By (from, to): each run's (departure_s, arrival_s), in order."""
    runs = defaultdict(list)
    for _, calls in trips:
        for here, there in pairwise(calls):
            runs[here[0], there[0]].append((here[2], there[1]))
    for own in runs.values():
        own.sort()
    return runs


def _visits(trips):
    visits = defaultdict(list)
    for _, calls in trips:
        around = [None, *(call[0] for call in calls), None]
        for position, (station, arrival_s, departure_s, *_) in enumerate(calls):
            visits[station].append(
                Visit(arrival_s, departure_s, around[position], around[position + 2])
            )
    return visits


def _sections_of(visit, station):
    sections = {(visit.came_from, station), (station, visit.goes_to)}
    return {section for section in sections if None not in section}
