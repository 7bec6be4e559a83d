"""A network's platforms, the order in which to load them, and what each pattern does at each.

A platform is one queue: the departures from a station that share any destination. On a network
without loops, that is one direction. An interchange is a platform to which riders change.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.transfers.tables import (
    DIRECT,
    FIRST_CHANGE,
    NO_USE,
    exit_calls,
    padded_destinations,
)

NO_CALL = -1


class Platforms(NamedTuple):
    """Each table by pattern has a last entry for no trip. Times are after the trip's start.

    `ride` is `NO_USE`, `DIRECT`, or `FIRST_CHANGE` plus the interchange at which riders get off.
    """

    station: Int[Array, "*platforms"]
    interchange: Int[Array, "*platforms"]  # its number among them, or `NO_CALL`
    serves: Bool[Array, "*platforms destinations"]
    departure_s: Int[Array, "*platforms patterns"]  # or `NO_CALL`
    previous: Int[Array, "*platforms patterns"]  # the platform of the stop before, or `NO_CALL`
    next_station: Int[Array, "*platforms patterns"]
    ride: Int[Array, "*platforms patterns destinations"]


class Interchanges(NamedTuple):
    """When each pattern's changers reach a platform, and where their train last left from."""

    platform: Int[Array, " interchanges"]
    ready_s: Int[Array, "interchanges patterns"]  # or `NO_CALL`
    previous: Int[Array, "interchanges patterns"]


class Layout(NamedTuple):
    """What is compiled in. A level is `width` platforms in a row, which are loaded together."""

    width: int
    has_changers: tuple[bool, ...]  # by level
    is_cyclic: bool  # whether riders can reach a platform from its own level or a later one
    most_departures: int  # from one platform
    most_groups: int  # of changers at one interchange


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlatformTables:
    """All that the parallel loading knows of a network and its trip patterns."""

    platforms: Platforms
    interchanges: Interchanges
    capacity: Float[Array, " patterns"]
    has_no_platform: Bool[Array, "stations destinations"]
    layout: Layout = field(metadata={"static": True})


class _Stops(NamedTuple):
    """One pattern's stops. `exits` is the stop at which a departure's riders get off, if any do."""

    station: Int[np.ndarray, " stops"]
    departure_s: Int[np.ndarray, " stops"]
    ready_s: Int[np.ndarray, " stops"]
    exits: Int[np.ndarray, "departures destinations"]


def platform_tables(
    timetable: Timetable,
    examples: Int[np.ndarray, " patterns"],
    network: Network,
    capacity: float,
    walk_s: int,
    most_trains: Int[np.ndarray, "stations stations"],
) -> PlatformTables:
    """The tables of a timetable's trip patterns. `examples` has one trip of each.

    No trip may stop at a station twice, and no timetable that is loaded may have more than
    `most_trains` from one stop to the next.
    """
    stations, count = len(network.stations), len(examples) + 1
    width = padded_destinations(stations)
    patterns = [_stops(timetable, trip, network, walk_s) for trip in examples]
    platform_of = _shared_queues(patterns, stations, width)
    level_of, level_width, is_cyclic = _levels(_feeders(patterns, platform_of))
    size = level_width * (level_of.max() + 1)
    # Number the platforms level by level. The numbers that are left over have no trains.
    place = np.tril(level_of[:, None] == level_of, -1).sum(axis=1)
    platform_of = np.append(level_width * level_of + place, NO_CALL)[platform_of]

    departure_s, previous, next_station, ready_s, changes_from = np.full((5, size, count), NO_CALL)
    ride = np.full((size, count, width), NO_USE)
    leaves, brings = np.zeros((2, size, stations, stations), bool)
    for number, one in enumerate(patterns):
        own, onward = _platforms_used(one, platform_of)
        departure_s[own, number], next_station[own, number] = one.departure_s[:-1], one.station[1:]
        previous[own[1:], number] = own[:-1]
        ride[own, number] = np.where(onward >= 0, FIRST_CHANGE + onward, DIRECT * _is_direct(one))
        leaves[own, one.station[:-1], one.station[1:]] = True
        stop, destination = np.nonzero(onward >= 0)
        reached, last = onward[stop, destination], one.exits[stop, destination] - 1
        ready_s[reached, number], changes_from[reached, number] = one.ready_s[last + 1], own[last]
        brings[reached, one.station[last], one.station[last + 1]] = True

    has_changers = brings.any(axis=(1, 2))
    listed = np.flatnonzero(has_changers) if has_changers.any() else np.zeros(1, int)
    interchange = np.where(has_changers, has_changers.cumsum() - 1, NO_CALL)
    ride = np.append([NO_USE, DIRECT], FIRST_CHANGE + interchange)[ride]
    station = leaves.any(axis=2).argmax(axis=1)
    serves = platform_of[station] == np.arange(size)[:, None]
    most = (max(1, *(int(most_trains[one].sum()) for one in runs)) for runs in (leaves, brings))
    by_level = tuple(has_changers.reshape(-1, level_width).any(axis=1).tolist())
    by_platform = station, interchange, serves, departure_s, previous, next_station, ride
    capacities: Any = np.append(np.nan_to_num(timetable.capacity[examples], nan=capacity), 0)
    return PlatformTables(
        Platforms._make(map(_in_32_bits, by_platform)),
        Interchanges._make(map(_in_32_bits, (listed, ready_s[listed], changes_from[listed]))),
        capacities,
        platform_of == NO_CALL,
        Layout(level_width, by_level, is_cyclic, *most),
    )


def _in_32_bits(table: np.ndarray) -> np.ndarray:
    return table if table.dtype == bool else table.astype(np.int32)


def _stops(timetable: Timetable, trip: int, network: Network, walk_s: int) -> _Stops:
    calls = np.flatnonzero((timetable.station[trip] >= 0) & timetable.stops[trip])
    station, start_s = timetable.station[trip, calls], timetable.departure_s[trip, 0]
    if len(set(station)) < len(station):
        raise ValueError("the parallel loading needs trips that stop at a station once")
    departure_s = timetable.departure_s[trip, calls] - start_s
    # A given timetable may run a section in no time; its riders must still board before they land.
    ready_s = np.maximum(
        timetable.arrival_s[trip, calls] - start_s + walk_s, np.append(0, departure_s[:-1] + 1)
    )
    of_use, exits = exit_calls(network.distance_s[station])
    spare = (0, 0), (0, padded_destinations(len(network.stations)) - len(network.stations))
    exits = np.pad(np.where(of_use, exits, NO_CALL), spare, constant_values=NO_CALL)
    return _Stops(station, departure_s, ready_s, exits)


def _is_direct(one: _Stops) -> Bool[np.ndarray, "departures destinations"]:
    return (one.exits >= 0) & (one.station[one.exits] == np.arange(one.exits.shape[1]))


def _shared_queues(
    patterns: list[_Stops], stations: int, width: int
) -> Int[np.ndarray, "stations destinations"]:
    """The platform on which those at a station wait for each destination, or `NO_CALL`."""
    label = np.arange(stations * width).reshape(stations, width)
    is_used = np.zeros(label.shape, bool)
    for one in patterns:
        for station, of_use in zip(one.station, one.exits >= 0, strict=False):
            row = label[station]
            row[np.isin(row, row[of_use])] = row[of_use].min()
            is_used[station] |= of_use
    platform_of = np.full(label.shape, NO_CALL)
    platform_of[is_used] = np.unique(label[is_used], return_inverse=True)[1]
    return platform_of


def _platforms_used(
    one: _Stops, platform_of: Int[np.ndarray, "stations destinations"]
) -> tuple[Int[np.ndarray, " departures"], Int[np.ndarray, "departures destinations"]]:
    """The platform of each departure, and that to which its riders change, if they can."""
    onward = platform_of[one.station[one.exits], np.arange(one.exits.shape[1])]
    own = platform_of[one.station[:-1], one.station[1:]]
    return own, np.where(one.exits >= 0, onward, NO_CALL)


def _feeders(
    patterns: list[_Stops], platform_of: Int[np.ndarray, "stations destinations"]
) -> list[set[int]]:
    """For each platform, those whose trains bring riders to it from the stop before."""
    feeders: list[set[int]] = [set() for _ in range(platform_of.max() + 1)]
    for one in patterns:
        own, onward = _platforms_used(one, platform_of)
        changes = zip(own[one.exits[onward >= 0] - 1], onward[onward >= 0], strict=True)
        for before, after in {*pairwise(own), *changes}:
            feeders[after].add(int(before))
    return feeders


def _levels(feeders: list[set[int]]) -> tuple[Int[np.ndarray, " platforms"], int, bool]:
    """Each platform's level, after its feeders' where it can be; the width; and whether it cannot.

    Levels are as wide as leaves few places empty, and the longest chains of platforms go first.
    """

    def scheduled(width: int, urgency: Int[np.ndarray, " platforms"]) -> np.ndarray:
        level_of, left = np.zeros(len(feeders), int), set(range(len(feeders)))
        for level in range(len(feeders)):
            order = sorted(left, key=lambda one: (len(feeders[one] & left), -urgency[one], one))
            ready = [one for one in order[:width] if not feeders[one] & left] or order[:1]
            level_of[ready], left = level, left - set(ready)
        return level_of

    chain = np.zeros(len(feeders), int)
    earliest = scheduled(len(feeders), chain)
    for one in np.argsort(-earliest, kind="stable"):
        for before in feeders[one]:
            if earliest[before] < earliest[one]:
                chain[before] = max(chain[before], chain[one] + 1)
    width = round(len(feeders) / int(earliest.max() + 1))
    level_of = scheduled(width, chain)
    is_cyclic = any(level_of[b] >= level_of[a] for a, some in enumerate(feeders) for b in some)
    return level_of, width, is_cyclic
