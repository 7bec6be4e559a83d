"""A conventional numba event loop for all-stop trains in one direction: the benchmark's rival.

Every stop of every train is simulated: alight, then board first come first served up to capacity,
with riders tracked by destination. Three choices made it faster than the direct form:

- Stations are the outer loop over a block of candidates, so one station's table stays in cache.
- Riders are summed over a train and all before it, so boarding adds a single table row.
- Destination rows are padded and start on a vector boundary, so their loops have no scalar tail.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, get_num_threads, njit, prange, uint64
from numpy.typing import ArrayLike, NDArray

VECTOR_LANES = 8
MAX_BLOCK_CANDIDATES = 32


class Tables(NamedTuple):
    """Cumulative arrivals at each slot's departure, and at the knots where a demand rate changes.

    A full train cuts the queue between two knots, where interpolation is exact.
    """

    slot_by_destination: NDArray[np.float32]  # [origin, slot, destination]
    slot_total: NDArray[np.float32]  # [origin, slot]
    knot_by_destination: NDArray[np.float32]  # [origin, knot, destination]
    knot_total: NDArray[np.float32]  # [origin, knot]
    passengers: NDArray[np.float32]  # [origin]
    # These two are float64 because the result is a small difference of their large sums.
    slot_times_min: NDArray[np.float64]  # [slot]
    queue_min_if_nobody_boards: NDArray[np.float64]  # [slot of the last train]


def prepare(demand: ArrayLike, offsets_s: ArrayLike, slot_times_s: ArrayLike) -> Tables:
    """Tabulate demand rows of (origin position, destination position, start_s, end_s, passengers).

    `offsets_s[station]` is the departure there, after leaving the first station at one of
    `slot_times_s`.
    """
    rows = np.asarray(demand, np.float64).reshape(-1, 5)
    offsets = np.asarray(offsets_s, np.float64)
    slot_times = np.asarray(slot_times_s, np.float64)
    origins = len(offsets) - 1
    width = -(-len(offsets) // VECTOR_LANES) * VECTOR_LANES
    rows_by_origin = [rows[rows[:, 0] == origin] for origin in range(origins)]
    knots_by_origin = [np.unique(own[:, 2:4]) for own in rows_by_origin]

    at_slots = np.zeros((origins, len(slot_times), width))
    at_knots = np.zeros((origins, max(map(len, knots_by_origin)) + 1, width))
    queue_min = np.zeros(len(slot_times))
    for origin, (own, knots_s) in enumerate(zip(rows_by_origin, knots_by_origin, strict=True)):
        _, destination, start_s, end_s, passengers = own.T
        by_destination = passengers[:, None] * (destination[:, None] == np.arange(width))
        departures_s = slot_times[:, None] + offsets[origin]
        share = np.clip((departures_s - start_s) / (end_s - start_s), 0, 1)
        at_slots[origin] = share @ by_destination
        mean_wait_s = share**2 * (end_s - start_s) / 2 + np.maximum(departures_s - end_s, 0)
        queue_min += mean_wait_s @ passengers / 60

        padded_knots_s = np.full((at_knots.shape[1], 1), np.inf)
        padded_knots_s[: len(knots_s), 0] = knots_s
        share = np.clip((padded_knots_s - start_s) / (end_s - start_s), 0, 1)
        at_knots[origin] = share @ by_destination

    knot_total = at_knots.sum(axis=2).astype(np.float32)
    origin_passengers = knot_total[:, -1].copy()
    knot_total[:, -1] = 2 * origin_passengers + 1  # a sentinel, so the search needs no bound
    return Tables(
        slot_by_destination=at_slots.astype(np.float32),
        slot_total=at_slots.sum(axis=2).astype(np.float32),
        knot_by_destination=at_knots.astype(np.float32),
        knot_total=knot_total,
        passengers=origin_passengers,
        slot_times_min=slot_times / 60,
        queue_min_if_nobody_boards=queue_min,
    )


def simulate(
    tables: Tables, slots: NDArray[np.int32], capacity: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return (queue_min, unserved) of each candidate in `slots[candidate, train]`, increasing.

    queue_min counts everyone on a platform, served or not, until its last train leaves.
    """
    slots = np.ascontiguousarray(slots, np.int32)
    # The kernel checks no bounds. Rows increase, so their ends are enough.
    if slots.size == 0 or slots[:, 0].min() < 0 or slots[:, -1].max() >= len(tables.slot_times_min):
        raise ValueError("slots must be a non-empty array of indices into slot_times_s")
    block_size = min(MAX_BLOCK_CANDIDATES, -(-len(slots) // get_num_threads()))
    return _event_loop(*tables, slots, np.float32(capacity), block_size)


@njit(parallel=True, fastmath=True, error_model="numpy")
def _event_loop(
    slot_by_destination: NDArray[np.float32],
    slot_total: NDArray[np.float32],
    knot_by_destination: NDArray[np.float32],
    knot_total: NDArray[np.float32],
    passengers: NDArray[np.float32],
    slot_times_min: NDArray[np.float64],
    queue_min_if_nobody_boards: NDArray[np.float64],
    slots: NDArray[np.int32],
    capacity: np.float32,
    block_size: int,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    candidates, trains = slots.shape
    origins, _, width = slot_by_destination.shape
    queue_min = np.empty(candidates)
    unserved = np.empty(candidates)
    # Indices are unsigned: numba's test for negative ones would stop the loops vectorising.
    one = uint64(1)
    for block in prange((candidates + block_size - 1) // block_size):
        first = np.int64(block) * block_size
        members = min(block_size, candidates - first)
        carried_so_far = np.zeros((members, trains, width), np.float32)
        loads = np.zeros((members, trains), np.float32)
        for candidate in range(first, first + members):
            queue_min[candidate] = queue_min_if_nobody_boards[slots[candidate, trains - 1]]
            unserved[candidate] = 0.0

        for station in range(uint64(origins)):
            nearest = (station + one) & ~uint64(VECTOR_LANES - 1)
            for member in range(uint64(members)):
                row = uint64(first) + member
                last_departure_min = slot_times_min[slots[row, trains - 1]]
                boarded_before = float32(0)
                alighted_before = float32(0)
                knot = uint64(0)
                spared_min = 0.0
                for train in range(uint64(trains)):
                    slot = uint64(slots[row, train])
                    alighted = carried_so_far[member, train, station]
                    load = loads[member, train] - (alighted - alighted_before)
                    boarded_if_full = boarded_before + max(capacity - load, float32(0))
                    boarded = slot_total[station, slot]
                    if boarded <= boarded_if_full:
                        for destination in range(nearest, uint64(width)):
                            carried_so_far[member, train, destination] += slot_by_destination[
                                station, slot, destination
                            ]
                    else:
                        boarded = boarded_if_full
                        while knot_total[station, knot + one] <= boarded:
                            knot += one
                        below = knot_total[station, knot]
                        share = (boarded - below) / (knot_total[station, knot + one] - below)
                        for destination in range(nearest, uint64(width)):
                            low = knot_by_destination[station, knot, destination]
                            high = knot_by_destination[station, knot + one, destination]
                            carried_so_far[member, train, destination] += low + share * (high - low)
                    boarding = boarded - boarded_before
                    loads[member, train] = load + boarding
                    spared_min += boarding * (last_departure_min - slot_times_min[slot])
                    boarded_before = boarded
                    alighted_before = alighted
                queue_min[row] -= spared_min
                unserved[row] += passengers[station] - boarded_before
    return queue_min, unserved
