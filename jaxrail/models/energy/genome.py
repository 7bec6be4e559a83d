"""A candidate timetable as departure slots, and the limits on them.

A row is a sequence of departures that the search chooses: one for each direction, or one for both
where trains run round trips. Every limit is on the difference of two slots, so a candidate is made
legal by pushing departures along, all later or all earlier.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

_FAR = 1 << 28
_FLEET_PASSES = 2


class Departures(NamedTuple):
    """`slots` increase to the last slot, which repeats beyond `trains` as padding.

    `parked` are the trainsets that start the day at each row's terminus.
    """

    slots: Int[Any, "rows trains"]
    trains: Int[Any, " rows"]
    parked: Int[Any, " rows"]

    @property
    def running(self) -> Bool[Array, "rows trains"]:
        return jnp.arange(self.slots.shape[-1]) < self.trains[..., None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Limits:
    """In slots and trains. `turn` is the time from a row's departure until its trainset is free."""

    last_slot: Any
    latest_first: Any
    min_gap: Any
    max_gap: Any
    fewest: Any  # trains in one row
    most: Any
    budget: Any  # trains in all rows
    fleet: Any
    turn: Int[Any, " rows"]
    even_count: Int[Any, " rows"]  # a start that keeps the fleet limit if even spacing can
    even_parked: Int[Any, " rows"]
    even_gap: Any  # the closest even spacing that the fleet allows
    fixed: Any
    width: int = field(metadata={"static": True})
    fleet_binds: bool = field(metadata={"static": True})

    def allows(self, trains: Any) -> Any:
        """Whether the budget allows that many trains in all rows together."""
        return (trains == self.budget) | (~self.fixed & (trains < self.budget))


def legalised(departures: Departures, limits: Limits, later: Bool[Array, ""]) -> Departures:
    """Headways always hold afterwards. The fleet limit does unless a push has to travel far."""
    sign = jnp.where(later, 1, -1)
    train, running = jnp.arange(limits.width), departures.running
    to_go = departures.trains[:, None] - 1 - train
    earliest = jnp.maximum(train * limits.min_gap, limits.last_slot - to_go * limits.max_gap)
    latest = jnp.minimum(
        limits.latest_first + train * limits.max_gap, limits.last_slot - to_go * limits.min_gap
    )
    # Pushing earlier is pushing later with time negated, so one piece of code does both.
    least_step = train * jnp.where(later, limits.min_gap, -limits.max_gap)
    most_step = train * jnp.where(later, limits.max_gap, -limits.min_gap)

    def spaced(slots: Int[Array, "rows trains"]) -> Int[Array, "rows trains"]:
        times = jnp.where(running, sign * jnp.clip(slots, earliest, latest), -_FAR)
        forwards = lax.cummax(times - least_step, axis=1) + least_step
        backwards = lax.cummax(times - most_step, axis=1, reverse=True) + most_step
        return jnp.where(running, sign * jnp.maximum(forwards, backwards), limits.last_slot)

    def with_trainsets(_: Array, slots: Int[Array, "rows trains"]) -> Int[Array, "rows trains"]:
        return spaced(slots + sign * _lateness(departures._replace(slots=slots), limits, later))

    if not limits.fleet_binds:
        return departures._replace(slots=spaced(departures.slots))
    return departures._replace(
        slots=lax.fori_loop(0, _FLEET_PASSES, with_trainsets, departures.slots)
    )


def fleet_shortfall(departures: Departures, limits: Limits) -> Float[Array, ""]:
    """Slots by which trainsets come too late, in all. Unlike a count of them, it has a slope."""
    if not limits.fleet_binds:
        return jnp.float32(0)
    never_come = jnp.maximum(departures.trains - departures.parked - departures.trains[::-1], 0)
    late = _lateness(departures, limits, jnp.array(True))
    return (late.sum() + (never_come * limits.turn).sum()).astype(jnp.float32)


def _lateness(
    departures: Departures, limits: Limits, of_incoming: Bool[Array, ""]
) -> Int[Array, "rows trains"]:
    return jnp.maximum(turn_excess(departures, limits, of_incoming), 0)


def turn_excess(
    departures: Departures, limits: Limits, of_incoming: Bool[Array, ""]
) -> Int[Array, "rows trains"]:
    """For each trip: how late its trainset comes in, or else how late it is for its next trip.

    Trainsets leave a terminus in the order in which they came, after those parked there.
    """
    slots, count, parked = departures
    offset = jnp.where(of_incoming, -parked, parked[::-1])
    partner = jnp.arange(limits.width) + offset[:, None]
    exists = (partner >= 0) & (partner < count[::-1, None]) & departures.running
    other = jnp.take_along_axis(slots[::-1], partner, axis=1, mode="clip")
    late = jnp.where(
        of_incoming, other + limits.turn[::-1, None] - slots, slots + limits.turn[:, None] - other
    )
    return jnp.where(exists, late, -1)
