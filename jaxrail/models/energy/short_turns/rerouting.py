"""Destroy and repair: free one trainset for some hours, and find its best way through them.

The way is a longest path over turnbacks and times, each trip weighted by the guide. It begins and
ends where the trainset stood, so the plan needs no more trainsets than before.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxrail.models.energy.moves import pick_length
from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.genome import (
    Limits,
    Service,
    Trips,
    loosened,
    tidied,
    without,
)
from jaxrail.models.energy.short_turns.longest_path import STEPS, Arcs, longest_path
from jaxrail.models.energy.short_turns.spacing import FAR
from jaxrail.search.problem import choose, pick

if TYPE_CHECKING:
    from jaxrail.models.energy.short_turns.problem import ShortTurnProblem

_MOST_WITHDRAWN = 5


class Hole(NamedTuple):
    """A trainset is free from `origin` at `from_s` until it is due at `terminus` at `until_s`.

    It may start anywhere if it has run no trip yet, and end anywhere if it is not needed again.
    """

    service: Service
    withdrawn: Bool[Array, "rows trips"]
    origin: Int[Array, ""]
    terminus: Int[Array, ""]
    from_s: Int[Array, ""]
    until_s: Int[Array, ""]
    starts_anywhere: Bool[Array, ""]
    ends_anywhere: Bool[Array, ""]


def withdraw(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Hole:
    """Take out up to a few consecutive trips of one trainset."""
    limits, trips = problem.limits, service.trips
    trip_draw, count_draw, lead_draw, enlist_draw = jax.random.uniform(key, (4,))
    circulation, movable = Circulation.of(limits, trips), limits.movable(trips).ravel()
    trip = problem.guide.any_trip(trips, trips.running & ~trips.frozen, trip_draw).argmax()
    origin, leaves_s = circulation.origin[trip], circulation.leaves_s[trip]
    enlists = (enlist_draw < problem.enlist_chance) & (service.parked.sum() < limits.fleet)
    parked = service.parked.at[origin].add(enlists)
    after, stock, time_s = (
        circulation.turns(parked).after,
        circulation.stock(parked),
        circulation.time_s,
    )

    came = (circulation.station == origin) & ~circulation.leaves & (stock <= 1)
    came_s = jnp.where(came & (time_s <= leaves_s), time_s, -FAR).max()
    span_s = STEPS * Arcs.stride(limits) * limits.grid_s
    from_s = jnp.maximum(came_s, leaves_s - pick(lead_draw, span_s // 2))
    count = jnp.where(enlists, 0, pick(count_draw, _MOST_WITHDRAWN + 1))

    def follow(number: Array, state: tuple) -> tuple:
        trip, withdrawn, terminus, ready_s = state
        goes = (trip >= 0) & (number < count) & movable[trip]
        goes &= circulation.ready_s[trip] <= from_s + span_s
        withdrawn |= goes & (jnp.arange(len(movable)) == trip)
        ends = (circulation.terminus[trip], circulation.ready_s[trip])
        return jnp.where(goes, after[trip], -1), withdrawn, *choose(goes, ends, (terminus, ready_s))

    start = (trip, jnp.zeros_like(movable), origin, leaves_s)
    _, withdrawn, terminus, ready_s = lax.fori_loop(0, _MOST_WITHDRAWN, follow, start)
    due = (circulation.station == terminus) & circulation.leaves & (stock <= 0)
    until_s = jnp.where(due & (time_s >= ready_s), time_s, FAR).min()
    return Hole(
        service._replace(parked=parked),
        withdrawn.reshape(trips.slot.shape),
        *(origin, terminus, from_s, until_s, came_s == -FAR, until_s == FAR),
    )


def leave_be(service: Service) -> Hole:
    """A hole that no trip fits."""
    zero, no = jnp.int32(0), jnp.bool_(False)
    return Hole(service, jnp.zeros_like(service.trips.loose), zero, zero, zero, zero - FAR, no, no)


def refill(problem: "ShortTurnProblem", key: PRNGKeyArray, hole: Hole) -> Service:
    limits, (old, parked, _) = problem.limits, hole.service
    gain_key, key = jax.random.split(key)
    grace_draw, reach_draw, side = jax.random.uniform(key, (3,))
    kept = tidied(limits, without(old, hole.withdrawn))
    arcs = Arcs.of(limits, -(-hole.from_s // limits.grid_s))
    # It may come a little late, since retiming can make room.
    until = hole.until_s // limits.grid_s + pick(grace_draw**2, 1 + limits.max_gap * 2 // 3)
    station = jnp.arange(len(parked))
    start, new = longest_path(
        arcs,
        arcs.gains(limits, problem.guide, gain_key, kept, limits.over_budget(old)),
        (station == hole.origin) | hole.starts_anywhere,
        (station == hole.terminus) | hole.ends_anywhere,
        until,
        len(old.slot),
    )
    parked += hole.starts_anywhere * ((station == start) * 1 - (station == hole.origin))
    reach = limits.min_gap + pick_length(reach_draw**0.5, 4 * limits.max_gap)
    trips = loosened(limits, tidied(limits, kept, new), _changes(limits, old, hole, new), reach)
    return choose(hole.until_s < 0, hole.service, Service(trips, parked.clip(0), side < 0.5))


def _changes(limits: Limits, old: Trips, hole: Hole, new: Trips) -> Int[Array, "rows changes"]:
    """The slots of the trips that have gone or come, but not of those put back much as before."""
    gone = tidied(limits, without(old, ~hole.withdrawn))
    gone = jax.tree.map(lambda part: part[:, :_MOST_WITHDRAWN], gone)
    one, other = (
        jax.tree.map(lambda p: p[:, :, None], gone),
        jax.tree.map(lambda p: p[:, None], new),
    )
    is_same = (one.first == other.first) & (one.last == other.last)
    is_same &= jnp.abs(one.slot - other.slot) < limits.min_gap
    return jnp.hstack(
        [
            jnp.where(gone.running & ~is_same.any(axis=2), gone.slot, -1),
            jnp.where(new.running & ~is_same.any(axis=1), new.slot, -1),
        ]
    )
