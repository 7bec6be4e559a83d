"""Changes to one candidate. `legalise` follows each, so they may overstep any limit."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.energy.moves import pick_length
from jaxrail.models.energy.short_turns import rerouting
from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.genome import (
    Limits,
    Service,
    Trips,
    loosened,
    shifted,
    tidied,
    without,
)
from jaxrail.models.energy.short_turns.guide import Guide
from jaxrail.models.energy.short_turns.trimming import trimmed
from jaxrail.search.problem import any_of, choose, pick

if TYPE_CHECKING:
    from jaxrail.models.energy.short_turns.problem import ShortTurnProblem

_CLONE_CHANCE = 0.5


def shift_run(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    """Move consecutive trips together: all of them, or those with the same ends as one."""
    limits, trips = problem.limits, service.trips
    trip_draw, length_draw, size, side, kind = jax.random.uniform(key, (5,))
    is_chosen, chosen = _any_trip(problem.guide, trips, limits.movable(trips), trip_draw)
    length = pick_length(length_draw**1.5, trips.running.sum() // (3 * len(trips.slot)) + 1)
    place = jnp.arange(trips.slot.shape[1]) - is_chosen.any(axis=0).argmax() + length // 2
    moved = is_chosen.any(axis=1, keepdims=True) & (place >= 0) & (place < length)
    moved &= (kind < 0.7) | ((trips.first == chosen.first) & (trips.last == chosen.last))
    shift = pick_length(size**3, limits.max_gap // 3 + 1) * jnp.where(side < 0.5, 1, -1)
    return Service(shifted(limits, trips, moved * shift), service.parked, side < 0.5)


def respace(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    """Have a period retimed by the guide."""
    limits, trips = problem.limits, service.trips
    trip_draw, reach_draw, kind, side = jax.random.uniform(key, (4,))
    is_chosen, chosen = _any_trip(problem.guide, trips, limits.movable(trips), trip_draw)
    centre = jnp.where(is_chosen.any(axis=1, keepdims=True) | (kind < 0.5), chosen.slot, -1)
    reach = limits.max_gap * pick_length(reach_draw, limits.last_slot // limits.max_gap + 1)
    return Service(loosened(limits, trips, centre, reach), service.parked, side < 0.5)


def reroute(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    out_key, in_key = jax.random.split(key)
    return rerouting.refill(problem, in_key, rerouting.withdraw(problem, out_key, service))


def nudge(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> rerouting.Hole:
    """`shift_run` as a destroy, which leaves nothing to repair."""
    return rerouting.leave_be(shift_run(problem, key, service))


def edit_trip(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    """Give a trip another end, drop it, or add one before it, whatever trainsets that needs."""
    limits, trips = problem.limits, service.trips
    trip_draw, kind, first_draw, last_draw, lead, firm, side = jax.random.uniform(key, (7,))
    is_chosen, chosen = _any_trip(problem.guide, trips, trips.running & ~trips.frozen, trip_draw)
    in_row, point = is_chosen.any(axis=1, keepdims=True), jnp.arange(limits.zones + 1)
    may_turn = (limits.may_turn & in_row).any(axis=0)
    adds = (kind < 0.3) | (chosen.slot == limits.last_slot)
    slot = jnp.maximum(chosen.slot - adds * pick_length(lead**0.5, limits.max_gap), 1)
    first = any_of(may_turn & (point <= chosen.last), first_draw).argmax()
    first = jnp.where((kind < 0.15) | (kind > 0.65), first, chosen.first)
    last = any_of(may_turn & (point >= first), last_draw).argmax()
    last = jnp.where((kind > 0.1) & (kind < 0.7), last, chosen.last)
    new = chosen._replace(slot=slot, first=first, last=jnp.where(in_row, last, first))
    new = Trips(*jnp.broadcast_arrays(*new))
    trips = tidied(limits, without(trips, is_chosen & ~adds), new)
    trips = loosened(limits, trips, jnp.where(in_row & (firm < 0.5), slot, -1), 2 * limits.max_gap)
    return Service(trips, service.parked, side < 0.5)


def economise(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    """Run up to a round trip less."""
    draw_key, key = jax.random.split(key)
    limits, draws = problem.limits, jax.random.uniform(draw_key, (3,))
    sections = 1 + pick(draws[2], 2 * limits.section[0, -1])
    return trimmed(limits, problem.guide.varied(limits, draws[:2]), key, service, sections)


def retire(problem: "ShortTurnProblem", key: PRNGKeyArray, service: Service) -> Service:
    """Do without one trainset and all its trips."""
    limits, trips = problem.limits, service.trips
    circulation = Circulation.of(limits, trips)
    needed, movable = circulation.needed, limits.movable(trips)
    before = circulation.turns(needed).before
    head = jnp.where(before < 0, jnp.arange(len(before)), before)
    head = lax.fori_loop(0, len(head).bit_length(), lambda _, head: head[head], head)
    may_go = movable.ravel() & (before < 0)
    trip = any_of(may_go, jax.random.uniform(key)).argmax()
    trips = without(trips._replace(loose=movable), movable & (head == trip).reshape(movable.shape))
    fewer = Service(trips, needed.at[circulation.origin[trip]].add(-1), service.later)
    return choose(may_go.any(), fewer, service)


def splice(limits: Limits, key: PRNGKeyArray, base: Service, mate: Service) -> Service:
    """`base` with the trips that `mate` has in some period: often the whole day."""
    centre, length_draw, kind = jax.random.uniform(key, (3,))
    reach = limits.max_gap + length_draw * limits.last_slot / 2
    reach = jnp.where(kind < _CLONE_CHANCE, limits.last_slot, reach)

    def is_within(trips: Trips) -> Bool[Array, "rows trips"]:
        return jnp.abs(trips.slot - centre * limits.last_slot) <= reach

    outside = without(base.trips, is_within(base.trips))
    trips = tidied(limits, outside, without(mate.trips, ~is_within(mate.trips)))
    opens_day = centre * limits.last_slot <= reach
    return Service(trips, jnp.where(opens_day, mate.parked, base.parked), base.later)


def _any_trip(
    guide: Guide, trips: Trips, among: Bool[Array, "rows trips"], draw: Float[Array, ""]
) -> tuple[Bool[Array, "rows trips"], Trips]:
    is_chosen = guide.any_trip(trips, among, draw)
    return is_chosen, Trips.unpacked(jnp.where(is_chosen, trips.packed(), 0).max())
