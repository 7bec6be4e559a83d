"""Greedy seat allocation on a line in float64, for reported figures (Tian et al. 2024, V.C).

Groups are served station by station, so a train with a free seat at a group's origin has it free
all the way. Each group fills its cheapest train, then the next cheapest.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.demand import Demand
from jaxrail.case.timetable import Timetable

# Fewer than this are rounding, and not a seat or a passenger.
NOBODY = 1e-9


class Groups(NamedTuple):
    """Passengers with the same stations and wanted window, in the order in which they are served.

    That is by direction and origin, the farthest destination first, then by window. `origin` and
    `destination` are positions along the direction.
    """

    direction: Int[np.ndarray, " groups"]
    origin: Int[np.ndarray, " groups"]
    destination: Int[np.ndarray, " groups"]
    from_s: Int[np.ndarray, " groups"]
    until_s: Int[np.ndarray, " groups"]
    passengers: Float[np.ndarray, " groups"]
    km: Float[np.ndarray, " groups"]


class Seating(NamedTuple):
    """A row for each group on each train that it takes. Times are those of one passenger."""

    group: Int[np.ndarray, " rows"]
    trip: Int[np.ndarray, " rows"]
    passengers: Float[np.ndarray, " rows"]
    ride_s: Int[np.ndarray, " rows"]
    deviation_s: Int[np.ndarray, " rows"]
    unseated: Float[np.ndarray, " groups"]


def groups_of(
    demand: Demand,
    routes: Int[np.ndarray, "directions stations"],
    at_km: Float[np.ndarray, "directions stations"],
) -> Groups:
    """Merge the demand's rows that have the same stations and window into groups."""
    position = np.argsort(routes, axis=1)
    direction = (position[0, demand.origin] > position[0, demand.destination]).astype(int)
    origin, destination = (
        position[direction, demand.origin],
        position[direction, demand.destination],
    )
    keys = np.column_stack([direction, origin, -destination, demand.start_s, demand.end_s]).round()
    keys, group = np.unique(keys.astype(int), axis=0, return_inverse=True)
    direction, origin, destination, from_s, until_s = keys.T
    passengers = np.bincount(group.ravel(), demand.passengers, len(keys)).astype(float)
    km = at_km[direction, -destination] - at_km[direction, origin]
    return Groups(direction, origin, -destination, from_s, until_s, passengers, km)


def fares_s(fare_s_per_km: np.ndarray, km: np.ndarray | float) -> np.ndarray:
    """A fare as whole seconds of a passenger's time, which makes every comparison exact."""
    return np.floor(fare_s_per_km * km + 0.5 + 1e-6)


def allocate(
    groups: Groups,
    routes: Int[np.ndarray, "directions stations"],
    timetable: Timetable,
    seats: Float[np.ndarray, " trips"],
    fare_s_per_km: Float[np.ndarray, " trips"],
) -> Seating:
    """Seat each group on its cheapest trains with room. Of equally cheap ones, the first wins."""
    calls, room = timetable.stop_calls(), seats.astype(float)
    freed, unseated = np.zeros(calls.shape), groups.passengers.copy()
    rows: list[tuple] = []
    pairs = np.column_stack(groups[:3])
    starts = np.flatnonzero(np.diff(pairs, axis=0, prepend=-1).any(axis=1))
    for first, stop in zip(starts, [*starts[1:], len(pairs)], strict=False):
        direction, *positions = pairs[first]
        on, off = calls[:, routes[direction, positions]].T
        trips = np.flatnonzero((on >= 0) & (off > on))
        has_left = np.arange(calls.shape[1]) <= on[trips, None]
        room[trips] += (freed[trips] * has_left).sum(axis=1)
        freed[trips] *= ~has_left
        departure_s = timetable.departure_s[trips, on[trips]]
        ride_s = timetable.arrival_s[trips, off[trips]] - departure_s
        early_s, late_s = (
            groups.from_s[first:stop, None] - departure_s,
            departure_s - groups.until_s[first:stop, None],
        )
        deviation_s = np.maximum(np.maximum(early_s, late_s), 0)
        cost_s = fares_s(fare_s_per_km[trips], groups.km[first]) + ride_s + deviation_s
        for group, choices in enumerate(np.argsort(cost_s, axis=1, kind="stable"), int(first)):
            for choice in choices[room[trips[choices]] > NOBODY]:
                trip = trips[choice]
                seated = min(unseated[group], room[trip])
                unseated[group] -= seated
                room[trip] -= seated
                freed[trip, off[trip]] += seated
                rows.append(
                    (group, trip, seated, ride_s[choice], deviation_s[group - first, choice])
                )
                if unseated[group] <= NOBODY:
                    break
    table = np.array(rows, float).reshape(-1, 5).T
    group, trip, _, ride_s, deviation_s = table.astype(int)
    return Seating(
        group, trip, table[2], ride_s, deviation_s, np.where(unseated > NOBODY, unseated, 0)
    )
