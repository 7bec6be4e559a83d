"""What each kind of trip offers a passenger who may change trains: tables that no plan alters.

A train is of use if a later stop is nearer to the destination than this one, and the rider stays
on to the nearest. So changes happen where the train's way and the rider's part, and nobody rides
in a circle.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable

NO_USE, DIRECT, FIRST_CHANGE = 0, 1, 2
NO_CHANGE = -1
STAYS, ARRIVES, CHANGES = 0, 1, 2


class Step(NamedTuple):
    """A departure, or the instant at which those who leave a train reach the next platform."""

    time_s: Int[Array, "*steps"]  # after the trip's start
    departs: Int[Array, "*steps"]
    station: Int[Array, "*steps"]
    call: Int[Array, "*steps"]
    plain_stops: Int[Array, "*steps"]  # that follow this departure, and are no steps of their own
    change: Int[Array, "*steps"]  # which of the trip's changes this is, or this departure leads to


class Call(NamedTuple):
    """A pattern's call at a station, and the destinations that it then runs towards."""

    station: Int[Array, "*calls"]
    departure_s: Int[Array, "*calls"]  # after the trip's start
    is_ahead: Bool[Array, "*calls destinations"]


class Patterns(NamedTuple):
    """Trips that differ only in when they start. Steps are in time order, and count from 1.

    Step 0 does nothing. `ride` is `NO_USE`, `DIRECT`, or `FIRST_CHANGE` plus the change's number.
    `gets_off` is what riders do before the next departure that is a step.
    """

    steps: Step  # by pattern and step
    step_count: Int[Array, " patterns"]
    ride: Int[Array, "patterns steps destinations"]
    gets_off: Int[Array, "patterns steps destinations"]
    capacity: Float[Array, " patterns"]
    changes: Int[Array, " changes"]  # only its length matters: the most that any pattern has
    plain_calls: Call | None  # by pattern and call, where there are plain stops


class Trips(NamedTuple):
    """A timetable as each trip's pattern and start.

    A negative pattern is no trip. Simultaneous departures go in this order.
    """

    pattern: Int[Array, " trips"]
    start_s: Int[Array, " trips"]


def padded_destinations(station_count: int) -> int:
    """The number of destinations, rounded up to fill whole vector registers."""
    return -(-station_count // 8) * 8


def trip_rows(trips: int, least: int = 32) -> int:
    """The length of a `Trips` that holds that many: a power of two."""
    return max(least, 1 << (trips - 1).bit_length())


def exit_calls(
    away_s: Float[np.ndarray, "calls destinations"],
) -> tuple[Bool[np.ndarray, "runs destinations"], Int[np.ndarray, "runs destinations"]]:
    """From each call's distance: whether a departure is of use, and where its riders get off."""
    nearest_s, calls = np.minimum.accumulate(away_s[::-1])[::-1], np.arange(len(away_s))[:, None]
    is_nearest = np.where(away_s == nearest_s, calls, len(calls))
    return nearest_s[1:] < away_s[:-1], np.minimum.accumulate(is_nearest[::-1])[::-1][1:]


def plain_stations(network: Network, trips: Timetable) -> Bool[np.ndarray, " stations"]:
    """The stations at which no routing ends and no track parts, on a network without loops.

    `trips` must stop everywhere, and take the same time over each section and stop.
    """
    joined, ends = np.isfinite(network.run_s) | np.isfinite(network.run_s.T), trips.ends()
    is_plain = (joined.sum(axis=1) == 2) & (not network.has_loop and not network.stop_rules)
    is_plain[ends.origin] = is_plain[ends.terminus] = False
    return is_plain


def patterns_of(
    timetable: Timetable,
    examples: Int[np.ndarray, " patterns"],
    network: Network,
    capacity: float,
    walk_s: int,
    is_plain: Bool[np.ndarray, " stations"] | None = None,
) -> Patterns:
    """The tables of a timetable's trip patterns. `examples` has one trip of each."""
    count, stations = len(examples), len(network.stations)
    width = padded_destinations(stations)
    distance_s = np.pad(network.distance_s, ((0, 0), (0, width - stations)), constant_values=np.inf)
    is_plain = np.zeros(stations, bool) if is_plain is None else is_plain
    is_open = timetable.boards_and_alights(network)
    made = {
        trip: _pattern(timetable, trip, is_open[:, trip], distance_s, walk_s, is_plain)
        for trip in set(examples.tolist())
    }
    rows = [made[trip] for trip in examples.tolist()]
    # Rounded up, so that most timetables of a case share one compiled program.
    changes = 1 << int(max(row[0][:, -1].max() for row in rows) | 3).bit_length()
    shape = (count, max((~is_plain).sum() + changes, 1 + max(len(row[0]) for row in rows)))
    steps = np.zeros((*shape, len(Step._fields)), np.int32)
    steps[:, 0] = 0, 1, 0, 0, 0, NO_CHANGE
    ride, gets_off = np.zeros((*shape, width), np.int16), np.zeros((*shape, width), np.int8)
    for trip, row in enumerate(rows):
        for table, values in zip((steps, ride, gets_off), row, strict=True):
            table[trip, 1 : 1 + len(values)] = values
    step_count = np.array([len(row[0]) for row in rows], np.int32)
    capacities = np.nan_to_num(timetable.capacity[examples], nan=capacity)
    fields = Step(*np.moveaxis(steps, -1, 0).copy())
    times_s = timetable.departure_s[examples] - timetable.departure_s[examples, :1]
    station = timetable.station[examples].astype(np.int32)
    is_ahead = distance_s[np.roll(station, -1, axis=1)] < distance_s[station]
    calls = Call._make((station, times_s.astype(np.int32), is_ahead))
    tables: tuple = (
        step_count,
        ride,
        gets_off,
        capacities,
        np.arange(changes),
        calls if is_plain.any() else None,
    )
    return Patterns(fields, *tables)


def _pattern(
    timetable: Timetable,
    trip: int,
    boards_and_alights: Bool[np.ndarray, "2 calls"],
    distance_s: Float[np.ndarray, "stations width"],
    walk_s: int,
    is_plain: Bool[np.ndarray, " stations"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One trip's rows of `steps`, `ride` and `gets_off`."""
    station = timetable.station[trip][timetable.station[trip] >= 0]
    runs = len(station) - 1
    boards, alights = boards_and_alights[:, : runs + 1, None]
    away_s = np.where(alights, distance_s[station], np.inf)
    exit_call = exit_calls(away_s)[1]
    left_s = np.take_along_axis(away_s, exit_call, axis=0)
    of_use, direct = boards[:-1] & (left_s < distance_s[station[:-1]]), left_s == 0
    change_calls = np.unique(exit_call[of_use & ~direct])
    change = np.full(runs + 1, NO_CHANGE)
    change[change_calls] = np.arange(len(change_calls))
    ride = np.where(of_use, np.where(direct, DIRECT, FIRST_CHANGE + change[exit_call]), NO_USE)

    departure_s = timetable.departure_s[trip, :runs]
    # A given timetable may run a section in no time; its riders must still board before they land.
    ready_s = np.maximum(
        timetable.arrival_s[trip, change_calls] + walk_s, departure_s[change_calls - 1] + 1
    )
    calls, here = np.flatnonzero(~is_plain[station[:-1]]), station[change_calls]
    until = np.append(calls[1:], runs)
    departures = (
        departure_s[calls],
        np.ones_like(calls),
        station[calls],
        calls,
        until - calls - 1,
        change[until],
    )
    changes = ready_s, 0 * here, here, change_calls, 0 * here, change[change_calls]
    steps = np.concatenate([np.column_stack(departures), np.column_stack(changes)])
    steps[:, 0] -= departure_s[0]
    gets_off = np.where(
        exit_call[calls] > until[:, None], STAYS, np.where(direct[calls], ARRIVES, CHANGES)
    )
    order, idle = np.lexsort((steps[:, 1], steps[:, 0])), ((0, len(change_calls)), (0, 0))
    return steps[order], np.pad(ride[calls], idle)[order], np.pad(gets_off, idle)[order]
