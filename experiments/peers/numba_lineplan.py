"""The line planning model's greedy seat allocation as a tuned numba loop: the benchmark's rival.

One direction and one fare, so a group's choice rests on ride time plus deviation alone.

- Groups board in order of origin, so a train's room at the origin is its room all the way, and one
  number a train stands for the loads of all its sections.
- The trains that stop with room are listed once an origin, and narrowed once a destination. A
  train leaves the list when it fills.
- A cost and its place in the list share one integer, so choosing is a minimum without branches.
- Each thread allocates its scratch arrays once.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, get_num_threads, int64, njit, prange, uint64
from numpy.typing import ArrayLike, NDArray

PLACE_BITS = 16
PLACE_MASK = (1 << PLACE_BITS) - 1
NO_TRAIN = 1 << 62


class Groups(NamedTuple):
    """Demand by pair of stations. Times are shifted left by PLACE_BITS."""

    origin: NDArray[np.uint64]  # [pair]
    destination: NDArray[np.uint64]  # [pair]
    first_group: NDArray[np.uint64]  # [pair + 1]
    opens: NDArray[np.int64]  # [group]
    closes: NDArray[np.int64]  # [group]
    passengers: NDArray[np.float32]  # [group]


def score_plans(
    stops: ArrayLike,
    arrival_s: ArrayLike,
    departure_s: ArrayLike,
    seats: ArrayLike,
    origin: ArrayLike,
    destination: ArrayLike,
    from_s: ArrayLike,
    until_s: ArrayLike,
    passengers: ArrayLike,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each plan's passenger seconds of ride plus deviation, and its unseated passengers.

    `stops`, `arrival_s` and `departure_s` are [plan, train, station] and `seats` is [plan, train];
    an unused train has no stops. The rest are [group], in serving order, with stations as
    positions along the line and times in whole seconds.
    """
    origin, destination = np.asarray(origin, np.uint64), np.asarray(destination, np.uint64)
    starts_pair = np.ones(len(origin), np.bool_)
    starts_pair[1:] = (origin[1:] != origin[:-1]) | (destination[1:] != destination[:-1])
    groups = Groups(
        origin[starts_pair],
        destination[starts_pair],
        np.append(np.flatnonzero(starts_pair), len(origin)).astype(np.uint64),
        np.asarray(from_s, np.int64) << PLACE_BITS,
        np.asarray(until_s, np.int64) << PLACE_BITS,
        np.ascontiguousarray(passengers, np.float32),
    )
    return _score_plans(
        np.ascontiguousarray(stops, np.bool_),
        np.ascontiguousarray(arrival_s, np.int32),
        np.ascontiguousarray(departure_s, np.int32),
        np.ascontiguousarray(seats, np.float32),
        groups,
        get_num_threads(),
    )


@njit(parallel=True, fastmath=True, error_model="numpy")
def _score_plans(stops, arrival_s, departure_s, seats, groups, threads):
    plans, trains, stations = stops.shape
    seconds, unseated = np.empty(plans), np.empty(plans)
    for thread in prange(threads):
        scratch = (
            np.empty(trains, np.float32),
            np.empty((stations, trains), np.float32),
            np.empty(trains, np.uint64),
            np.empty(trains, np.uint64),
            np.empty(trains, np.int64),
            np.empty(trains, np.int64),
        )
        for plan in range(thread * plans // threads, (thread + 1) * plans // threads):
            seconds[plan], unseated[plan] = _score_plan(
                stops[plan], arrival_s[plan], departure_s[plan], seats[plan], groups, scratch
            )
    return seconds, unseated


@njit(fastmath=True, error_model="numpy")
def _score_plan(stops, arrival_s, departure_s, seats, groups, scratch):
    # Indices are unsigned, which spares numba's test for negative ones.
    room, alighting, calling, listed, leaves, ride = scratch
    origins, destinations, first_group, opens, closes, passengers = groups
    zero, one, trains = uint64(0), uint64(1), uint64(len(seats))
    for train in range(trains):
        room[train] = seats[train]
    alighting[:] = 0
    seconds = unseated = 0.0
    next_station = callers = zero

    for pair in range(uint64(len(origins))):
        origin, destination = origins[pair], destinations[pair]
        if next_station <= origin:
            for station in range(next_station, origin + one):
                for train in range(trains):
                    room[train] += alighting[station, train]
            next_station, callers = origin + one, zero
            for train in range(trains):
                calling[callers] = train
                callers += uint64(stops[train, origin] & (room[train] > 0))

        choices = zero
        for place in range(callers):
            train = calling[place]
            leaves_s = int64(departure_s[train, origin])
            listed[choices] = train
            leaves[choices] = leaves_s << PLACE_BITS
            ride_s = arrival_s[train, destination] - leaves_s
            ride[choices] = (ride_s << PLACE_BITS) + int64(choices)
            choices += uint64(stops[train, destination] & (room[train] > 0))

        for group in range(first_group[pair], first_group[pair + one]):
            waiting, start, end = passengers[group], opens[group], closes[group]
            while choices:
                best = NO_TRAIN
                for place in range(choices):
                    deviation = max(start - leaves[place], leaves[place] - end, 0)
                    best = min(best, ride[place] + deviation)
                chosen = uint64(best & PLACE_MASK)
                train = listed[chosen]
                free = room[train]
                if waiting < free:
                    room[train] = free - waiting
                    alighting[destination, train] += waiting
                    seconds += waiting * (best >> PLACE_BITS)
                    waiting = float32(0)
                    break
                room[train] = 0
                alighting[destination, train] += free
                seconds += free * (best >> PLACE_BITS)
                waiting -= free
                # Close the gap in order, as ties go to the train listed first.
                choices -= one
                for place in range(chosen, choices):
                    listed[place] = listed[place + one]
                    leaves[place] = leaves[place + one]
                    ride[place] = ride[place + one] - 1
            unseated += waiting
    return seconds, unseated
