"""Variations of one plan, and the repair that afterwards restores the rules."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.routing.genome import FREE, UNUSED, RoutingPlan
from jaxrail.models.routing.space import ServiceTables
from jaxrail.search.problem import any_of, pick

_CLASH, _BARRED = 1e4, 1e8  # against a step's change of first departure, which costs under 1


class PlanSampler(Protocol):
    """What the moves need of the problem."""

    @property
    def tables(self) -> ServiceTables: ...

    def sample(self, key: PRNGKeyArray) -> RoutingPlan: ...


def shift_one(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Shifts one routing's first departures: at one end, or at both."""
    slot, way, size = jax.random.uniform(key, (3,))
    return _shifted(problem, plan, _one_used(plan, slot)[:, None] & _ways(way), size)


def shift_all(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Shifts every routing alike, which keeps the gaps between them."""
    way, size = jax.random.uniform(key, (2,))
    return _shifted(problem, plan, _ways(way), size)


def change_headways(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Changes one routing's headway, or that of all which share it: unequal ones seldom fit."""
    slot, together, size = jax.random.uniform(key, (3,))
    one = _one_used(plan, slot)
    changed = jnp.where(together < 0.6, plan.headway == (plan.headway * one).sum(), one)
    count = len(problem.tables.trains)
    return _with_headways(
        problem, plan, (plan.headway + changed * _nudge(size, count // 2)).clip(0, count - 1)
    )


def swap_routing(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Put another routing in a slot, or none. A new one runs as often as one of the others."""
    slot, routing, model = jax.random.uniform(key, (3,))
    here = jnp.arange(len(plan.routing)) == pick(slot, len(plan.routing))
    count = len(problem.tables.runs) - 1
    other = pick(1.25 * routing, count)
    like = jnp.where(
        plan.routing == UNUSED, (plan.headway * _one_used(plan, model)).sum(), plan.headway
    )
    routings = jnp.where(here, jnp.where(other < count, other, UNUSED), plan.routing)
    return plan._replace(routing=routings, headway=like)


def merge_or_split(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """One routing takes over another's trains, or gives every second one to a new routing."""
    slot, other_slot, routing = jax.random.uniform(key, (3,))
    one, steps = _one_used(plan, slot), _steps(problem, plan.headway)[:, 0]
    shift = 1 + pick(other_slot, len(one) - 1)
    other = one[(jnp.arange(len(one)) - shift) % len(one)] & ~one
    splits = (other & (plan.routing == UNUSED)).any()
    own = (steps * one).sum()
    change = jnp.where(splits, own, -(own // 2))
    headway = ((plan.headway * one).sum() + change).clip(0, len(problem.tables.trains) - 1)
    new = jnp.where(splits, pick(routing, len(problem.tables.runs) - 1), UNUSED)
    first = (plan.first * one[:, None]).sum(axis=0) + own
    return RoutingPlan(
        jnp.where(other, new, plan.routing),
        jnp.where(one | other, headway, plan.headway),
        jnp.where(other[:, None], first, plan.first),
    )


def redraw_one(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Draws one routing's headway and first departures afresh."""
    slot_key, draw_key = jax.random.split(key)
    one, drawn = _one_used(plan, jax.random.uniform(slot_key)), problem.sample(draw_key)
    return _mixed(one, drawn._replace(routing=plan.routing), plan)


def redraw_routings(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """Draws another set of routings, at the present headways."""
    return plan._replace(routing=problem.sample(key).routing, headway=_filled(plan))


def keep(problem: PlanSampler, key: PRNGKeyArray, plan: RoutingPlan) -> RoutingPlan:
    """The repair that changes nothing."""
    return plan


MOVES = (*(shift_one, shift_all, change_headways, swap_routing) * 2, merge_or_split, redraw_one)
DESTROYS = (shift_one, change_headways, swap_routing, merge_or_split, redraw_one, redraw_routings)
REPAIRS = (keep, shift_all)


def crossed(key: PRNGKeyArray, base: RoutingPlan, mate: RoutingPlan) -> RoutingPlan:
    """Takes some slots from each parent or, if their services match, a direction from each."""
    draws = jax.random.uniform(key, (len(base.routing) + 1,))
    is_alike = ((base.routing == mate.routing) & (base.headway == mate.headway)).all()
    by_way = base._replace(first=jnp.where(jnp.arange(2) == 0, base.first, mate.first))
    return _mixed(is_alike & (draws[0] < 0.5), by_way, _mixed(draws[1:] < 0.5, base, mate))


def _mixed(from_one: Bool[Array, "*slots"], one: RoutingPlan, other: RoutingPlan) -> RoutingPlan:
    return jax.tree.map(lambda a, b: jnp.where(from_one, a.T, b.T).T, one, other)


def _filled(plan: RoutingPlan) -> Int[Array, " slots"]:
    return jnp.where(plan.routing == UNUSED, plan.headway[0], plan.headway)


def _nudge(draw: Float[Array, ""], most: Array | int) -> Int[Array, "..."]:
    """A signed change that is not 0, and mostly small."""
    return jnp.where(draw < 0.5, -1, 1) * (1 + pick(jnp.abs(2 * draw - 1) ** 3, most))


def _one_used(plan: RoutingPlan, draw: Float[Array, ""]) -> Bool[Array, " slots"]:
    return any_of(plan.routing != UNUSED, draw)


def _ways(draw: Float[Array, ""]) -> Bool[Array, " 2"]:
    return jnp.stack([draw < 2 / 3, draw > 1 / 3])


def _steps(problem: PlanSampler, headway: Int[Array, " slots"]) -> Int[Array, "slots 1"]:
    return (problem.tables.headway_s[headway] // problem.tables.step_s)[:, None]


def _shifted(
    problem: PlanSampler, plan: RoutingPlan, which: Array, size: Float[Array, ""]
) -> RoutingPlan:
    steps = _steps(problem, plan.headway)
    which = jnp.where(
        problem.tables.own_first_back[plan.routing, None], which, which.any(axis=-1, keepdims=True)
    )
    first = plan.first + which * _nudge(size, steps[0, 0])
    # Both 0 and a whole headway are first departures, so only those beyond wrap round.
    return plan._replace(first=jnp.where((first < 0) | (first > steps), first % steps, first))


def _with_headways(
    problem: PlanSampler, plan: RoutingPlan, headway: Int[Array, " slots"]
) -> RoutingPlan:
    scale = _steps(problem, headway) / _steps(problem, plan.headway)
    return RoutingPlan(plan.routing, headway, jnp.round(plan.first * scale).astype(jnp.int32))


def nearest_routing_set(
    sets: RoutingPlan, routings: int, key: PRNGKeyArray, plan: RoutingPlan
) -> tuple[RoutingPlan, Array]:
    """The plan moved to the nearest of `sets`, and the headways that this set fixes."""
    is_in = plan.routing[:, None] == jnp.arange(routings)
    # The noise breaks ties, and can never outweigh a routing's being in or out.
    liking = jnp.where(is_in.any(axis=0), 1, -1) + jax.random.uniform(key, (routings,)) / 20
    wanted = jnp.append(is_in.argmax(axis=0), 0)
    wanted = jnp.where(jnp.append(is_in.any(axis=0), False), wanted, jnp.argmax(plan.routing >= 0))
    is_fixed = (sets.headway != FREE) & (sets.routing != UNUSED)
    gap = jnp.where(is_fixed, jnp.abs(sets.headway - plan.headway[wanted][sets.routing]), 0)
    gap = gap.sum(axis=1)
    choice = jnp.argmax(jnp.append(liking, 0)[sets.routing].sum(axis=1) - gap / (gap + 10) / 2)
    routing = sets.routing[choice]
    slot = wanted[routing]
    return RoutingPlan(routing, plan.headway[slot], plan.first[slot]), sets.headway[choice]


def fitted(
    tables: ServiceTables, fixed: Int[Array, " slots"], key: PRNGKeyArray, plan: RoutingPlan
) -> RoutingPlan:
    """Routings in random order each take the nearest service that clashes with none before it."""
    slots = len(plan.routing)
    headway, first = jnp.arange(tables.trains.shape[0]), jnp.arange(tables.trains.shape[1])
    draws = jax.random.uniform(key, (2, slots))
    order = jnp.argsort(draws[0])

    def place(turn: Int[Array, ""], plan: RoutingPlan) -> RoutingPlan:
        slot, is_placed = order[turn], jnp.argsort(order) < turn
        routing, lean = plan.routing[slot], (draws[1, slot] - 0.5) / 2
        kind = tables.clash_kind[plan.routing, :, routing] * is_placed[:, None, None]
        clashes = tables.clash[kind, plan.headway[:, None, None], plan.first[:, :, None]]
        moved = jnp.abs(first - plan.first[slot][:, None, None] - lean) / len(first)
        cost: Float[Array, "2 headways firsts"] = _CLASH * clashes.sum(axis=(0, 1))
        cost += jnp.where(tables.trains > 0, moved, _BARRED)
        cost = jnp.where(tables.own_first_back[routing], cost, cost.sum(axis=0))
        is_open = tables.allowed[routing] & ((fixed[slot] == FREE) | (headway == fixed[slot]))
        changed = jnp.where(is_open, 5 * jnp.abs(headway - plan.headway[slot] - lean), _BARRED)
        best = jnp.argmin(cost.min(axis=2).sum(axis=0) + changed)
        is_set = jnp.arange(slots) == slot
        used = routing != UNUSED
        return RoutingPlan(
            plan.routing,
            jnp.where(is_set, best * used, plan.headway),
            jnp.where(is_set[:, None], cost[:, best].argmin(axis=1) * used, plan.first),
        )

    return lax.fori_loop(0, slots, place, plan)
