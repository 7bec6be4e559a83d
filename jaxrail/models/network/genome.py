"""A plan as fixed-shape arrays: a service and a time for each slot."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.outline import Outline

_STATIC = {"static": True}
_FEW_SLOTS = 64


class Plan(NamedTuple):
    """A candidate. `tick` is when the trip's whole pattern would start.

    The other two fields steer the moves, and do not change the timetable.
    """

    service: Int[Any, " slots"]  # the last service is none
    tick: Int[Any, " slots"]
    prices: Float[Any, " 3"]  # of each part of the `Budget`; together about 1
    heat: Float[Any, ""]  # from 0 to 1: how far the moves may stray from plain descent

    @classmethod
    def of(cls, service: np.ndarray, tick: np.ndarray) -> "Plan":
        prices = np.array([0.7, 0.15, 0.15], np.float32)
        return cls(service.astype(np.int32), tick.astype(np.int32), prices, np.float32(0))


class Services(NamedTuple):
    """What each service is. The search's own come first, then the kept trips', and then none."""

    pattern: Int[Any, " services"]
    first: Int[Any, " services"]  # it runs the pattern's steps from this one
    last: Int[Any, " services"]  # and before this one
    origin: Int[Any, " services"]  # the node; one past the last if its trainset is not counted
    terminus: Int[Any, " services"]
    leaves: Int[Any, " services"]  # ticks after the pattern's start, rounded down
    ready: Int[Any, " services"]  # until its trainset has turned, rounded up
    opens: Int[Any, " services"]  # the first `Plan.tick` that it may have
    closes: Int[Any, " services"]  # the first that is too late
    repeats_from: Int[Any, " services"]  # the same two for the clock-face hours
    repeats_until: Int[Any, " services"]
    uses: Int[Any, "services 3"]  # of the `Budget`

    def of(self, service: Int[Array, "..."]) -> "Services":
        return Services(*(jnp.asarray(table)[service] for table in self))

    @property
    def none(self) -> int:
        return len(self.pattern) - 1


@jax.tree_util.register_static
class Slots(NamedTuple):
    """A plan's slots: the kept trips, each period of the clock face in turn, and the free ones."""

    kept: int
    repeating: int  # in one period
    periods: int
    total: int

    @property
    def first_free(self) -> int:
        return self.kept + self.repeating * self.periods

    @property
    def is_small(self) -> bool:
        """Whether there are so few trainsets that the gains of one's trips do not add up."""
        return self.total - self.kept <= _FEW_SLOTS

    @property
    def is_free(self) -> Bool[Array, " slots"]:
        return jnp.arange(self.total) >= self.first_free

    @property
    def is_movable(self) -> Bool[Array, " slots"]:
        """The free slots and the clock face's first period, which the other periods copy."""
        since_kept = jnp.arange(self.total) - self.kept
        return self.is_free | ((since_kept >= 0) & (since_kept < self.repeating))


def legalised(plan: Plan, services: Services, slots: Slots, period: Int[Any, ""]) -> Plan:
    """Bring each trip within its hours, and repeat the clock face's first period."""
    own = services.of(plan.service)
    tick = jnp.clip(plan.tick, own.opens, own.closes - 1)
    service, tick = plan.service, jnp.where(slots.is_free, tick, plan.tick)
    if slots.repeating:
        is_inside = (own.repeats_from <= tick) & (tick < own.repeats_until)
        service = jnp.where(slots.is_free & is_inside, services.none, service)
        first = slice(slots.kept, slots.kept + slots.repeating)
        start = own.repeats_from[first]
        ticks = start + (tick[first] - start) % period + period * jnp.arange(slots.periods)[:, None]
        repeated = jnp.where(ticks < own.repeats_until[first], service[first], services.none)
        every = slice(slots.kept, slots.first_free)
        service, tick = service.at[every].set(repeated.ravel()), tick.at[every].set(ticks.ravel())
    return plan._replace(service=service, tick=jnp.where(service == services.none, 0, tick))


def with_trips(
    plan: Plan,
    is_open: Bool[Array, " slots"],
    service: Int[Array, " trips"],
    tick: Int[Array, " trips"],
    count: Int[Array, ""],
) -> Plan:
    """The plan with the first `count` of those trips in its open slots, as far as they go."""
    number = jnp.cumsum(is_open) - 1
    is_filled, number = is_open & (number < count), number.clip(0, len(service) - 1)
    return plan._replace(
        service=jnp.where(is_filled, service[number], plan.service),
        tick=jnp.where(is_filled, tick[number], plan.tick),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlanOutliner:
    """Shows plans to users' terms and moves."""

    services: Outline  # each with its pattern starting at tick 0
    step_s: Float[Any, ""]
    slots: Slots = field(metadata=_STATIC)

    def outline(self, plan: Plan) -> Outline:
        own = jax.tree.map(lambda table: jnp.asarray(table)[plan.service], self.services)
        later_s = self.step_s * plan.tick[:, None]
        return Outline.of(own.departure_s + later_s, own.departs, own.origin, own.terminus)

    def shifted(self, plan: Plan, by_s: Float[Array, " slots"]) -> Plan:
        ticks = jnp.round(by_s / self.step_s).clip(-(2**20), 2**20).astype(jnp.int32)
        return plan._replace(tick=plan.tick + jnp.where(self.slots.is_movable, ticks, 0))
