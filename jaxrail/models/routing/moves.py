"""Variations of one plan. Each may break the rules: the repair that follows restores them."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.routing.space import UNUSED, Plan
from jaxrail.search.problem import any_of, pick

if TYPE_CHECKING:
    from jaxrail.models.routing.problem import RoutingProblem


def shift_one(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One routing's first departures: at one end, or at both."""
    slot, way, size = jax.random.uniform(key, (3,))
    return _shifted(problem, plan, _one_used(plan, slot)[:, None] & _ways(way), size)


def shift_all(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Every routing alike, which keeps the gaps between them."""
    way, size = jax.random.uniform(key, (2,))
    return _shifted(problem, plan, _ways(way), size)


def change_headways(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One routing's, or those of all that share it: unequal headways seldom fit on one track."""
    slot, together, size = jax.random.uniform(key, (3,))
    one = _one_used(plan, slot)
    changed = jnp.where(together < 0.6, plan.headway == (plan.headway * one).sum(), one)
    count = len(problem.tables.trains)
    return _with_headways(
        problem, plan, (plan.headway + changed * _nudge(size, count // 2)).clip(0, count - 1)
    )


def swap_routing(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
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


def merge_or_split(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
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
    return Plan(
        jnp.where(other, new, plan.routing),
        jnp.where(one | other, headway, plan.headway),
        jnp.where(other[:, None], first, plan.first),
    )


def redraw_one(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One routing's headway and first departures, drawn afresh."""
    slot_key, draw_key = jax.random.split(key)
    one, drawn = _one_used(plan, jax.random.uniform(slot_key)), problem.sample(draw_key)
    return _mixed(one, drawn._replace(routing=plan.routing), plan)


def redraw_routings(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Another set of routings, at the present headways."""
    return plan._replace(routing=problem.sample(key).routing, headway=_filled(plan))


def keep(problem: "RoutingProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    return plan


MOVES = (*(shift_one, shift_all, change_headways, swap_routing) * 2, merge_or_split, redraw_one)
DESTROYS = (shift_one, change_headways, swap_routing, merge_or_split, redraw_one, redraw_routings)
REPAIRS = (keep, shift_all)


def crossed(key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
    """Some slots from each. With the same service, one direction's first departures from each."""
    draws = jax.random.uniform(key, (len(base.routing) + 1,))
    is_alike = ((base.routing == mate.routing) & (base.headway == mate.headway)).all()
    by_way = base._replace(first=jnp.where(jnp.arange(2) == 0, base.first, mate.first))
    return _mixed(is_alike & (draws[0] < 0.5), by_way, _mixed(draws[1:] < 0.5, base, mate))


def _mixed(from_one: Bool[Array, "*slots"], one: Plan, other: Plan) -> Plan:
    return jax.tree.map(lambda a, b: jnp.where(from_one, a.T, b.T).T, one, other)


def _filled(plan: Plan) -> Int[Array, " slots"]:
    return jnp.where(plan.routing == UNUSED, plan.headway[0], plan.headway)


def _nudge(draw: Float[Array, ""], most: Array | int) -> Int[Array, "..."]:
    """Not 0, and mostly small."""
    return jnp.where(draw < 0.5, -1, 1) * (1 + pick(jnp.abs(2 * draw - 1) ** 3, most))


def _one_used(plan: Plan, draw: Float[Array, ""]) -> Bool[Array, " slots"]:
    return any_of(plan.routing != UNUSED, draw)


def _ways(draw: Float[Array, ""]) -> Bool[Array, " 2"]:
    return jnp.stack([draw < 2 / 3, draw > 1 / 3])


def _steps(problem: "RoutingProblem", headway: Int[Array, " slots"]) -> Int[Array, "slots 1"]:
    return (problem.tables.headway_s[headway] // problem.tables.step_s)[:, None]


def _shifted(problem: "RoutingProblem", plan: Plan, which: Array, size: Float[Array, ""]) -> Plan:
    steps = _steps(problem, plan.headway)
    which = jnp.where(
        problem.tables.own_first_back[plan.routing, None], which, which.any(axis=-1, keepdims=True)
    )
    first = plan.first + which * _nudge(size, steps[0, 0])
    # Both 0 and a whole headway are first departures, so only those beyond wrap round.
    return plan._replace(first=jnp.where((first < 0) | (first > steps), first % steps, first))


def _with_headways(problem: "RoutingProblem", plan: Plan, headway: Int[Array, " slots"]) -> Plan:
    scale = _steps(problem, headway) / _steps(problem, plan.headway)
    return Plan(plan.routing, headway, jnp.round(plan.first * scale).astype(jnp.int32))
