"""A candidate as a list of trips for each direction, and the limits on them.

A point is a station where a trip may start or end, numbered along the trip's own direction. A zone
lies between two points. A trip's slot is when it would have left the direction's first station, so
the headway between two trips is the difference of their slots on every section that they share.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

# A trip is sorted as one integer, which leaves this much room for its points.
MAX_POINTS = 24
_POINT_BITS, _POINT_MASK, _SLOT_SHIFT = 5, 31, 12


class Trips(NamedTuple):
    """Each direction's trips in order of slot, each from point `first` to point `last`.

    A full-length trip in the last slot closes each row; padding follows it. `loose` trips are near
    a change, and are retimed when the candidate is next made legal.
    """

    slot: Int[Any, "rows trips"]
    first: Int[Any, "rows trips"]
    last: Int[Any, "rows trips"]
    frozen: Bool[Any, "rows trips"]
    loose: Bool[Any, "rows trips"]

    @property
    def running(self) -> Bool[Any, "rows trips"]:
        return self.first < self.last

    def packed(self) -> Int[Any, "rows trips"]:
        ends = (self.first << _POINT_BITS | self.last) << 2
        return self.slot << _SLOT_SHIFT | ends | self.frozen * 2 | self.loose * 1

    @classmethod
    def unpacked(cls, code: Int[Any, "..."]) -> "Trips":
        first, last = code >> (2 + _POINT_BITS) & _POINT_MASK, code >> 2 & _POINT_MASK
        return cls(code >> _SLOT_SHIFT, first, last, code & 2 > 0, code & 1 > 0)


class Service(NamedTuple):
    """A candidate: its trips, and the trainsets `parked` at each point of row 0 at dawn.

    `later` is the direction in time in which trips last moved.
    """

    trips: Trips
    parked: Int[Any, " points"]
    later: Bool[Any, ""]


class FrozenTrips(NamedTuple):
    """How each row's frozen trips, in order, differ from a trip in their slot. Entry 0 does not."""

    leaves_s: Int[Any, "rows frozen"]
    ready_s: Int[Any, "rows frozen"]
    earliest_s: Int[Any, "rows frozen zones"]  # over the zone's sections
    latest_s: Int[Any, "rows frozen zones"]
    extra_capacity: Float[Any, "rows frozen"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ZoneLimits:
    """The case's limits, in slots unless a name says otherwise.

    Seconds count from slot 0, which no trip has.
    """

    grid_s: Any
    last_slot: Any
    min_headway_s: Any
    max_headway_s: Any
    latest_first: Int[Any, " rows"]  # of the trips through each zone
    earliest: Int[Any, "rows points"]  # for a trip that starts there
    latest: Int[Any, "rows points"]
    may_turn: Bool[Any, "rows points"]  # the other points only end frozen trips
    leaves_s: Int[Any, "rows points"]
    ready_s: Int[Any, "rows points"]  # for its next trip, of a trainset that ends there
    section: Int[Any, "rows points"]
    budget: Any  # sections run by all trips
    fleet: Any
    even_gap: Any  # the closest even all-stop service that the limits allow
    fixed: Trips  # the frozen trips and the closing ones
    frozen: FrozenTrips | None
    round_trips: bool = field(metadata={"static": True})

    @property
    def zones(self) -> int:
        return self.section.shape[1] - 1

    @property
    def min_gap(self) -> Any:
        return -(-self.min_headway_s // self.grid_s)

    @property
    def max_gap(self) -> Any:
        return self.max_headway_s // self.grid_s

    @property
    def neighbour_count(self) -> int:
        """Trips further apart than this in a row's list are not spaced; `breach_s` sees them."""
        return 1 if self.zones == 1 and self.frozen is None else 5

    def movable(self, trips: Trips) -> Bool[Array, "rows trips"]:
        return trips.running & ~trips.frozen & (trips.slot < self.last_slot)

    def between_ends(self, measure: Array, trips: Trips) -> Array:
        """Each trip's length, by a measure of where the points lie."""
        return pick_in_rows(measure, trips.last) - pick_in_rows(measure, trips.first)

    def over_budget(self, trips: Trips) -> Int[Array, ""]:
        return self.between_ends(self.section, trips).sum() - self.budget

    def frozen_of(self, trips: Trips) -> FrozenTrips | None:
        """The differences of each trip: 0 for those that are not frozen."""
        entry = jnp.where(trips.frozen, jnp.cumsum(trips.frozen, axis=1), 0)
        return jax.tree.map(lambda table: pick_in_rows(table, entry), self.frozen)


def pick_in_rows(table: Array, index: Int[Array, "rows ..."]) -> Array:
    """`table[row, index[row]]` for each row."""
    return jax.vmap(lambda values, places: values.at[places].get(mode="clip"))(table, index)


def sorted_trips(limits: ZoneLimits, *parts: Trips) -> Trips:
    """The running trips of all parts, in order. Past the width, the latest are lost."""
    padding = (limits.last_slot + 1) << _SLOT_SHIFT
    codes = [jnp.where(part.running, part.packed(), padding) for part in parts]
    in_order = jnp.sort(jnp.concatenate(codes, axis=1), axis=1, stable=False)
    return Trips.unpacked(in_order[:, : limits.fixed.slot.shape[1]])


def without(trips: Trips, dropped: Bool[Array, "rows trips"]) -> Trips:
    """The trips, with the `dropped` ones no longer running."""
    return trips._replace(last=jnp.where(dropped, trips.first, trips.last))


def shifted(limits: ZoneLimits, trips: Trips, slots: Int[Array, "rows trips"]) -> Trips:
    """The trips moved by so many slots. Those that may not move stay."""
    slot = jnp.clip(trips.slot + slots, 1, limits.last_slot - 1)
    return trips._replace(slot=jnp.where(limits.movable(trips), slot, trips.slot))


def marked_for_retiming(
    limits: ZoneLimits, trips: Trips, changed: Int[Array, "#rows changes"], reach: Array
) -> Trips:
    """Mark the trips within `reach` of a changed slot as loose. A negative slot marks none."""
    is_near = (jnp.abs(trips.slot[:, None] - changed[..., None]) <= reach) & (
        changed[..., None] >= 0
    )
    return trips._replace(loose=trips.loose | (is_near.any(axis=1) & limits.movable(trips)))


def with_return_legs(limits: ZoneLimits, trips: Trips) -> Trips:
    """Sort the trips. With round trips, row 1 retraces row 0 as soon as each has turned."""
    if not limits.round_trips:
        return sorted_trips(limits, trips)
    out, zones = jax.tree.map(lambda part: part[0], trips), limits.zones
    lag = -((limits.leaves_s[1, ::-1] - limits.ready_s[0]) // limits.grid_s)
    back = out._replace(
        slot=out.slot + lag[out.last], first=zones - out.last, last=zones - out.first
    )
    is_return = jnp.array([[False], [True]])
    backs = jax.tree.map(lambda part: jnp.stack([part, part]), back)
    return sorted_trips(
        limits, without(trips, is_return & ~trips.frozen), without(backs, ~is_return | out.frozen)
    )
