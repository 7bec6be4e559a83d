"""The resources that a timetable uses: trainsets, trips and train-km."""

import heapq
from collections import defaultdict
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable

Turnaround = float | Float[np.ndarray, " stations"]


def trainsets(
    timetable: Timetable, turnaround_s: Turnaround, capacity: float = 0
) -> Int[np.ndarray, " trips"]:
    """Each trip's trainset, numbered from 0, using as few as possible with no empty moves.

    A trainset keeps its formation all day: its trips have one capacity, which for a trip that
    states none is the case's `capacity`. Those of one formation that stand at a station are
    interchangeable, so taking the longest waiting is optimal.
    """
    ends, ready_s = timetable.ends(), ready_again_s(timetable, turnaround_s)
    formation = formations(timetable, capacity)
    standing: dict[tuple[int, float], list[tuple[float, int]]] = defaultdict(list)
    trainset = np.zeros(len(timetable), int)
    used = 0
    for trip in np.argsort(ends.departure_s, kind="stable"):
        here = standing[ends.origin[trip], formation[trip]]
        if here and here[0][0] <= ends.departure_s[trip]:
            trainset[trip] = heapq.heappop(here)[1]
        else:
            trainset[trip], used = used, used + 1
        there = standing[ends.terminus[trip], formation[trip]]
        heapq.heappush(there, (ready_s[trip], trainset[trip]))
    return trainset


def formations(timetable: Timetable, capacity: float) -> Float[np.ndarray, " trips"]:
    """Each trip's capacity, which tells its formation."""
    return np.nan_to_num(timetable.capacity, nan=capacity)


def turns(
    timetable: Timetable, trainset: np.ndarray
) -> tuple[Int[np.ndarray, " turns"], Int[np.ndarray, " turns"]]:
    """Each trip after which its trainset (a number or a name) runs another, and that other."""
    order = np.lexsort((timetable.departure_s[:, 0], trainset))
    before, after = order[:-1], order[1:]
    is_turn = trainset[before] == trainset[after]
    return before[is_turn], after[is_turn]


def standing_counts(
    timetable: Timetable, before: Int[np.ndarray, " turns"], after: Int[np.ndarray, " turns"]
) -> Int[np.ndarray, "3 changes"]:
    """The station, time and new count, whenever a trainset begins or ends a stand between trips.

    A departure comes before an arrival in the same second, so a turn of 0 s shows as a dip.
    """
    ends = timetable.ends()
    station = np.tile(ends.terminus[before], 2)
    time_s = np.append(ends.arrival_s[before], ends.departure_s[after])
    change = np.repeat([1, -1], len(before))
    order = np.lexsort((change, time_s, station))
    # Each station's changes add up to 0, so one running sum serves them all.
    return np.array([station[order], time_s[order], change[order].cumsum()])


def ready_again_s(timetable: Timetable, turnaround_s: Turnaround) -> Float[np.ndarray, " trips"]:
    """When each trip's trainset can next leave."""
    ends = timetable.ends()
    needed_s = np.asarray(turnaround_s)
    return ends.arrival_s + (needed_s[ends.terminus] if needed_s.ndim else needed_s)


def parked_needed(
    ready: Float[np.ndarray, " arrivals"], leaving: Float[np.ndarray, " departures"]
) -> int:
    """The trainsets that must start at a station, given its sorted times in any one unit."""
    come = np.searchsorted(ready, leaving, side="right")
    return int((np.arange(1, len(leaving) + 1) - come).max())


def fleet_size(timetable: Timetable, turnaround_s: Turnaround, capacity: float = 0) -> int:
    """The fewest trainsets that can run the timetable with no empty moves."""
    return int(trainsets(timetable, turnaround_s, capacity).max(initial=-1)) + 1


def with_blocks(timetable: Timetable, turnaround_s: Turnaround, capacity: float = 0) -> Timetable:
    """The timetable with a block for each trip. Its own are kept if they work and are as few."""
    trainset = trainsets(timetable, turnaround_s, capacity)
    are_as_few = len(set(timetable.block)) == len(set(trainset))
    if are_as_few and _blocks_work(timetable, turnaround_s, capacity):
        return timetable
    return replace(timetable, block=tuple(f"B{number + 1:02d}" for number in trainset))


def trip_equivalents(timetable: Timetable, network: Network) -> float:
    """Trips, each counted as its share of the longest route's sections."""
    return int(timetable.section_counts.sum()) / (len(network.routes[0]) - 1)


def train_km(timetable: Timetable, network: Network) -> float | None:
    """The distance that all trains run; None where a section that they use has no length."""
    runs = timetable.runs()
    total_km = float(network.km[runs.station, runs.next_station].sum())
    return None if np.isnan(total_km) else total_km


def _blocks_work(timetable: Timetable, turnaround_s: Turnaround, capacity: float) -> bool:
    ends, formation = timetable.ends(), formations(timetable, capacity)
    first, then = turns(timetable, np.array(timetable.block))
    follows = (ends.terminus[first] == ends.origin[then]) & (
        ready_again_s(timetable, turnaround_s)[first] <= ends.departure_s[then]
    )
    return all(timetable.block) and bool((follows & (formation[first] == formation[then])).all())
