"""Trainsets at the turnbacks: how many each needs, and which trip follows which.

Trips are numbered row after row, and stations are the points of row 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.energy.short_turns.genome import Trips, ZoneLimits, pick_in_rows
from jaxrail.passengers.lookup import at
from jaxrail.search.problem import pick

# An event is sorted as one unsigned integer: its time, then its number.
_NUMBER_BITS = 14
MAX_SPAN_S = (1 << (32 - _NUMBER_BITS)) - 1
_REPARK_CHANCE = 0.1


class Turns(NamedTuple):
    """The trips that a trainset runs before and after each; -1 for none."""

    before: Int[Array, " trips"]
    after: Int[Array, " trips"]


class Circulation(NamedTuple):
    """The events of trainsets coming free and leaving, in order of station and then of time."""

    origin: Int[Array, " trips"]
    terminus: Int[Array, " trips"]
    leaves_s: Int[Array, " trips"]
    ready_s: Int[Array, " trips"]
    event: Int[Array, " events"]  # a trip's number; that plus the count of trips as it leaves
    station: Int[Array, " events"]  # padding is at one past the last
    arrivals: Int[Array, " events"]  # so far, at all stations
    arrivals_before: Int[Array, " stations+2"]  # at the stations before each
    deficit: Int[Array, " events"]  # departures less arrivals so far, at that station

    @classmethod
    def of(cls, limits: ZoneLimits, trips: Trips) -> "Circulation":
        zones, slot_s = limits.zones, trips.slot * limits.grid_s
        leaves_s = slot_s + pick_in_rows(limits.leaves_s, trips.first)
        ready_s = slot_s + pick_in_rows(limits.ready_s, trips.last)
        running = trips.running
        if (frozen := limits.frozen_of(trips)) is not None:
            running &= frozen.extra_capacity == 0  # other formations keep to their own trainsets
            leaves_s, ready_s = leaves_s + frozen.leaves_s, ready_s + frozen.ready_s
        is_return = jnp.arange(len(slot_s))[:, None] == 1
        origin, terminus = (
            jnp.where(running, jnp.where(is_return, zones - point, point), zones + 1).ravel()
            for point in (trips.first, trips.last)
        )
        by_time = _order(jnp.append(ready_s, leaves_s).clip(0, MAX_SPAN_S))
        stations = jnp.append(terminus, origin)
        event = at(by_time, _order(at(stations, by_time)))
        station, arrivals = at(stations, event), jnp.cumsum(event < len(origin))
        come, gone = (
            (ends < jnp.arange(zones + 3)[:, None]).sum(axis=1) for ends in (terminus, origin)
        )
        deficit = jnp.arange(1, len(event) + 1) - 2 * arrivals - at(gone - come, station)
        times = leaves_s.ravel(), ready_s.ravel()
        return cls(origin, terminus, *times, event, station, arrivals, come, deficit)

    @property
    def leaves(self) -> Bool[Array, " events"]:
        return self.event >= len(self.origin)

    @property
    def time_s(self) -> Int[Array, " events"]:
        return at(jnp.append(self.ready_s, self.leaves_s), self.event)

    @property
    def needed(self) -> Int[Array, " stations"]:
        is_here = self.station == jnp.arange(len(self.arrivals_before) - 2)[:, None]
        return jnp.where(is_here, self.deficit, 0).max(axis=1, initial=0)

    def stock(self, parked: Int[Array, " stations"]) -> Int[Array, " events"]:
        """The trainsets that stand at an event's station just after it."""
        return at(jnp.append(parked, len(self.event)), self.station) - self.deficit

    def turns(self, parked: Int[Array, " stations"]) -> Turns:
        """Pair each departure with a trainset, first come, first out, even one that comes late."""
        trips, none = len(self.origin), jnp.full(len(self.origin), -1)
        in_order = none.at[jnp.where(self.leaves, trips, self.arrivals - 1)].set(
            self.event, mode="drop"
        )
        arrival = self.arrivals - 1 - self.stock(parked)
        exists = self.leaves & (arrival >= at(self.arrivals_before, self.station))
        exists &= arrival < at(self.arrivals_before, self.station + 1)
        brings, takes = at(in_order, arrival.clip(0, trips - 1)), self.event - trips
        return Turns(
            none.at[jnp.where(exists, takes, trips)].set(brings, mode="drop"),
            none.at[jnp.where(exists, brings, trips)].set(takes, mode="drop"),
        )


def reparked(
    parked: Int[Array, " stations"], needed: Int[Array, " stations"], draws: Float[Array, " 2"]
) -> Int[Array, " stations"]:
    """Park the same number of trainsets where they are needed.

    If they are too few, it is mostly a station whose need has grown that goes short.
    """
    short, stations = needed.sum() - parked.sum(), jnp.arange(len(parked))
    place = (stations + pick(draws[0], len(parked))) % len(parked)
    may_lose = jnp.where(draws[1] < _REPARK_CHANCE, needed, jnp.maximum(needed - parked, 0))
    lost_before = jnp.where(place < place[:, None], may_lose, 0).sum(axis=1)
    return needed - jnp.where(
        short > 0, jnp.clip(short - lost_before, 0, may_lose), short * (place == 0)
    )


def _order(keys: Int[Array, " events"]) -> Int[Array, " events"]:
    """A stable `argsort`. XLA sorts one array much faster than two."""
    numbered = keys.astype(jnp.uint32) << _NUMBER_BITS | jnp.arange(len(keys), dtype=jnp.uint32)
    return (jnp.sort(numbered, stable=False) & ((1 << _NUMBER_BITS) - 1)).astype(jnp.int32)
