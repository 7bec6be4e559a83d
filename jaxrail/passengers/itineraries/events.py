"""A timetable's runs in batches, ordered so that each batch depends only on those before it."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.timetable import Runs, Timetable


class Events(NamedTuple):
    """One event for each run: its departure, and the arrival that follows.

    A batch holds at most one event of a trip and one departure that takes from a station's
    queue. A link to another event is the number of events where there is none.
    """

    run: Int[np.ndarray, " events"]  # its place in `Timetable.runs()`
    trip: Int[np.ndarray, " events"]
    platform: Int[np.ndarray, " events"]  # the station; the number of stations if none may board
    next_station: Int[np.ndarray, " events"]
    departure_s: Float[np.ndarray, " events"]
    arrival_s: Float[np.ndarray, " events"]
    may_alight: Bool[np.ndarray, " events"]
    capacity: Float[np.ndarray, " events"]
    onward: Int[np.ndarray, " events"]  # the trip's next run
    following: Int[np.ndarray, " events"]  # the station's next departure
    connection: Int[np.ndarray, " events"]  # the first departure that those who alight can catch
    batches: list[slice]
    departures: list[Int[np.ndarray, " departures"]]  # from each station, in order


def ordered_events(timetable: Timetable, case: Case, change_s: float) -> Events:
    """Link each run to those that its passengers can take next, and sort the runs into batches."""
    runs, station_count = timetable.runs(), len(case.network.stations)
    boards, alights = timetable.boards_and_alights(case.network)
    may_board, may_alight = boards[runs.trip, runs.call], alights[runs.trip, runs.call + 1]
    count = len(runs.trip)
    in_time = _time_order(runs, may_board, may_alight & (change_s == 0))
    rank = np.argsort(in_time)
    platform = np.where(may_board, runs.station, station_count)

    by_platform = np.lexsort((rank, platform))
    keys = (platform * (count + 1) + rank)[by_platform]

    def first_departure(station: np.ndarray, from_rank: np.ndarray) -> np.ndarray:
        found = np.append(by_platform, count)[keys.searchsorted(station * (count + 1) + from_rank)]
        return np.where(np.append(platform, -1)[found] == station, found, count)

    ready = np.maximum(runs.departure_s[in_time].searchsorted(runs.arrival_s + change_s), rank + 1)
    links = (
        np.where(np.diff(runs.trip, append=-1) == 0, np.arange(count) + 1, count),
        np.where(may_board, first_departure(platform, rank + 1), count),
        np.where(may_alight, first_departure(runs.next_station, ready), count),
    )
    batch = _batch_numbers(in_time, links)
    run = np.argsort(batch, kind="stable")
    event = np.append(np.argsort(run), count)
    onward, following, connection = (event[link[run]] for link in links)
    platform_starts = platform[by_platform].searchsorted(np.arange(station_count + 1))
    return Events(
        run=run,
        trip=runs.trip[run],
        platform=platform[run],
        next_station=runs.next_station[run],
        departure_s=runs.departure_s[run].astype(float),
        arrival_s=runs.arrival_s[run].astype(float),
        may_alight=may_alight[run],
        capacity=np.where(np.isnan(timetable.capacity), case.capacity, timetable.capacity)[
            runs.trip[run]
        ],
        onward=onward,
        following=following,
        connection=connection,
        batches=[slice(*ends) for ends in pairwise([0, *np.bincount(batch).cumsum().tolist()])],
        departures=[event[by_platform[first:end]] for first, end in pairwise(platform_starts)],
    )


def _batch_numbers(
    in_time: Int[np.ndarray, " runs"], links: tuple[Int[np.ndarray, " runs"], ...]
) -> Int[np.ndarray, " runs"]:
    """The length of the longest chain of links that leads to each run."""
    batch = [0] * (len(in_time) + 1)
    for run, *linked in np.column_stack([in_time, *(link[in_time] for link in links)]).tolist():
        for later in linked:
            if batch[later] <= batch[run]:
                batch[later] = batch[run] + 1
    return np.array(batch[:-1], int)


def _time_order(
    runs: Runs, may_board: Bool[np.ndarray, " runs"], changes_at_once: Bool[np.ndarray, " runs"]
) -> Int[np.ndarray, " runs"]:
    """The runs by departure, then next station, arrival and row; but causes before effects."""
    order = np.lexsort((runs.trip, runs.arrival_s, runs.next_station, runs.departure_s))
    departure_s = runs.departure_s[order]
    for second in np.unique(runs.departure_s[runs.arrival_s == runs.departure_s]):
        together = slice(*departure_s.searchsorted([second, second + 1]))
        order[together] = _within_a_second(
            order[together].tolist(), runs, may_board, changes_at_once
        )
    return order


def _within_a_second(
    together: list[int],
    runs: Runs,
    may_board: Bool[np.ndarray, " runs"],
    changes_at_once: Bool[np.ndarray, " runs"],
) -> list[int]:
    """Order one second's departures, some of which also arrive in it.

    Runs that take no time can wait for one another in a circle. Then a change on the circle is
    missed or, if it has none, two departures from a station swap places.
    """
    change, same_station, same_trip = range(3)  # from the first to give way to the last
    after: dict[int, dict[int, int]] = {run: {} for run in together}
    leaving: dict[int, list[int]] = {}
    for run in together:
        if may_board[run]:
            earlier = leaving.setdefault(runs.station[run], [])
            after[run] |= dict.fromkeys(earlier, same_station)
            earlier.append(run)
    for run in together:
        if changes_at_once[run] and runs.arrival_s[run] == runs.departure_s[run]:
            for later in leaving.get(runs.next_station[run], []):
                after[later][run] = change
        if run + 1 in after and runs.trip[run + 1] == runs.trip[run]:
            after[run + 1][run] = same_trip
    while True:
        try:
            return list(TopologicalSorter(after).static_order())
        except CycleError as error:
            first, then = min(pairwise(error.args[1]), key=lambda link: after[link[1]][link[0]])
            del after[then][first]
