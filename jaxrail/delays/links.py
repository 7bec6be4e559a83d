"""A timetable as events and the links along which lateness passes, as in docs/operations.md.

Of n runs, run r departs in event r and arrives in event n + r, until `links_of` puts them in order.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, turns, with_blocks
from jaxrail.case.operating import junction_departures, platform_sides
from jaxrail.case.timetable import Runs, Timetable

Events = Int[np.ndarray, " links"]
Batch = tuple[Events, Events, Float[np.ndarray, " links"] | float]  # from, to and the least time


class Links(NamedTuple):
    """For each event in order, the earlier events that can make it late, and the slack from each.

    The first is the same trainset's previous event. A source one past the last event is never late.
    """

    source: Int[np.ndarray, "events links"]
    slack_s: Float[np.ndarray, "events links"]
    event: Int[np.ndarray, "2 runs"]  # of each run's departure, and of its arrival


def links_of(
    timetable: Timetable, case: Case, extra_needed_s: Float[np.ndarray, "2 runs"] | float = 0
) -> Links:
    """Link a timetable's events.

    `extra_needed_s` is what a model needs beyond `dwell_s` before each run, and `run_s` in it.
    """
    runs = timetable.runs()
    planned_s, run = np.append(runs.departure_s, runs.arrival_s), np.tile(range(len(runs.trip)), 2)
    place = np.argsort(np.lexsort((run, runs.departure_s[run], planned_s)))

    def in_order(*batches: Batch) -> tuple[Events, Events, Float[np.ndarray, " links"]]:
        first, then, least_s = map(
            np.concatenate, zip(*(np.broadcast_arrays(*one) for one in batches), strict=True)
        )
        slack_s = np.maximum(planned_s[then] - planned_s[first] - least_s, 0)
        leads = place[first] < place[then]
        return place[first][leads], place[then][leads], slack_s[leads]

    own = in_order(_along_trips(timetable, case, extra_needed_s), _turns(timetable, case))
    first, then, slack_s = in_order(
        _headways(runs, case, place),
        *_junctions(runs, case, place),
        *_platforms(timetable, case, place),
        _single_track(runs, case, place),
    )
    order = np.argsort(then, kind="stable")
    column = 1 + np.arange(len(order)) - np.searchsorted(then[order], then[order])
    shape = len(place), 1 + column.max(initial=1)
    links = Links(np.full(shape, len(place)), np.zeros(shape), place.reshape(2, -1))
    links.source[own[1], 0], links.slack_s[own[1], 0] = own[0], own[2]
    links.source[then[order], column], links.slack_s[then[order], column] = (
        first[order],
        slack_s[order],
    )
    return links


def _along_trips(
    timetable: Timetable, case: Case, extra_needed_s: Float[np.ndarray, "2 runs"] | float
) -> Batch:
    """Dwells and runs. Only a trip's net margin is slack, so that rounded times give none."""
    runs = timetable.runs()
    here, run = (runs.trip, runs.call), np.arange(len(runs.trip))
    dwell_s = case.network.dwell_s[runs.station] * timetable.stops[here]
    least_s = np.array([dwell_s, case.margins.bare_run_s[runs.station, runs.next_station]])
    planned_s = np.diff([timetable.arrival_s[here], runs.departure_s, runs.arrival_s], axis=0)
    exists = np.array([runs.call > 0, runs.call >= 0])
    over_s = (planned_s - least_s - extra_needed_s) * exists
    net_s, gross_s = (np.bincount(runs.trip, s.sum(axis=0)) for s in (over_s, over_s.clip(0)))
    share = net_s.clip(0) / np.where(gross_s > 0, gross_s, 1)
    least_s = planned_s - over_s.clip(0) * share[runs.trip]
    first, then = np.array([[len(run) + run - 1, run], [run, len(run) + run]])
    return first[exists], then[exists], least_s[exists]


def _turns(timetable: Timetable, case: Case) -> Batch:
    # A timetable that was not planned with the layover must not be lent trainsets to keep it.
    needed = fleet_size(timetable, case.turnarounds_s, case.capacity)
    keeps_layover = case.max_fleet is None or needed <= case.max_fleet
    turnaround_s = case.turnarounds_s if keeps_layover else case.bare_turnarounds_s
    blocks = with_blocks(timetable, turnaround_s, case.capacity).block
    before, after = turns(timetable, np.array(blocks))
    counts = timetable.section_counts
    least_s = np.broadcast_to(case.bare_turnarounds_s, len(case.network.stations))
    last_arrival, first_departure = counts.sum() + counts.cumsum() - 1, counts.cumsum() - counts
    return last_arrival[before], first_departure[after], least_s[timetable.station[after, 0]]


def _headways(runs: Runs, case: Case, place: Int[np.ndarray, " events"]) -> Batch:
    section = runs.station * len(case.network.stations) + runs.next_station
    least_s = np.tile(case.section_headways_s[0].ravel()[section], 2)
    group = np.where(least_s > 0, np.append(2 * section, 2 * section + 1), -1)
    first, then = consecutive(group, place)
    return first, then, least_s[then]


def _junctions(runs: Runs, case: Case, place: Int[np.ndarray, " events"]) -> Iterator[Batch]:
    for station in np.flatnonzero(case.network.junction_headway_s > 0).tolist():
        here, sides = junction_departures(runs, station)
        order = np.argsort(place[here])
        here, sides, onward = here[order], sides[order], runs.next_station[here[order]]
        for other in np.unique(onward):
            taken = np.where(sides & (onward == other)[:, None], np.arange(len(here))[:, None], -1)
            last = np.where(sides, np.maximum.accumulate(taken), -1).max(axis=1, initial=-1)
            parts = (last >= 0) & (onward != other)
            yield here[last[parts]], here[parts], case.network.junction_headway_s[station]


def _platforms(
    timetable: Timetable, case: Case, place: Int[np.ndarray, " events"]
) -> Iterator[Batch]:
    if case.platform_gap_s is None:
        return
    trip, call = np.nonzero(timetable.station >= 0)
    runs, onward = len(place) // 2, np.arange(len(trip)) - trip  # the run that leaves each call
    arrives = np.where(call > 0, runs + onward - 1, onward)
    departs = np.where(call < timetable.section_counts[trip], onward, arrives)
    for side in platform_sides(timetable, case.network)[:, trip, call]:
        platform = timetable.station[trip, call] * len(case.network.stations) + side
        first, then = consecutive(np.where(side >= 0, platform, -1), place[arrives])
        yield departs[first], arrives[then], case.platform_gap_s


def _single_track(runs: Runs, case: Case, place: Int[np.ndarray, " events"]) -> Batch:
    low, high = np.sort([runs.station, runs.next_station], axis=0)
    track = np.where(
        case.network.single_track[low, high], low * len(case.network.stations) + high, -1
    )
    first, then = consecutive(track, place[: len(track)])
    opposes = runs.station[first] != runs.station[then]
    return len(track) + first[opposes], then[opposes], 0


def consecutive(
    group: Int[np.ndarray, " items"], rank: Int[np.ndarray, " items"]
) -> tuple[Events, Events]:
    """Each item that another of its group follows, and that other. A negative group is none."""
    order = np.lexsort((rank, group))
    first, then = order[:-1], order[1:]
    follows = (group[first] == group[then]) & (group[first] >= 0)
    return first[follows], then[follows]
