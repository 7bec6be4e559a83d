"""The moves, destroys and repairs of a plan, and the crossover."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxrail.models.network.genome import Plan, with_trips
from jaxrail.models.network.rerouting import Vacancy, refill, vacate
from jaxrail.models.network.retiming import retimed
from jaxrail.models.network.tables import Tables
from jaxrail.passengers.rows import for_candidates
from jaxrail.search.problem import any_of, pick


def reroute(problem: Any, key: PRNGKeyArray, plan: Plan) -> Plan:
    """Plan one trainset afresh, for its whole day or for some hours."""
    vacate_key, refill_key = jax.random.split(key)
    vacancy = _vacated(problem.tables, vacate_key, plan, 0.5)
    return refill_best(problem, refill_key, vacancy)


def retime(problem: Any, key: PRNGKeyArray, plan: Plan) -> Plan:
    """Shift all the trips that gain by it a little later, or all a little earlier."""
    return for_candidates(retimed, problem.tables.for_gpu)(problem.tables, key, plan)


def vacate_day(problem: Any, key: PRNGKeyArray, plan: Plan) -> Vacancy:
    """Take out one trainset's whole day."""
    return _vacated(problem.tables, key, plan, 1.0)


def vacate_hours(problem: Any, key: PRNGKeyArray, plan: Plan) -> Vacancy:
    """Take out some hours of one trainset's day."""
    return _vacated(problem.tables, key, plan, 0.0)


def refill_best(problem: Any, key: PRNGKeyArray, vacancy: Vacancy) -> Plan:
    """Give the trainset the best trips that it can run."""
    return for_candidates(refill, problem.tables.for_gpu)(problem.tables, key, vacancy)


def restore_and_retime(problem: Any, key: PRNGKeyArray, vacancy: Vacancy) -> Plan:
    """Put the trips back, and retime."""
    return retime(problem, key, vacancy.before)


def restore_and_nudge(problem: Any, key: PRNGKeyArray, vacancy: Vacancy) -> Plan:
    """Put the trips back, and make a small change."""
    return nudge(problem, key, vacancy.before)


def nudge(problem: Any, key: PRNGKeyArray, plan: Plan) -> Plan:
    """Shift one trip or several, or change, move, add or drop one.

    Only the score judges these, so they find what a rerouting's estimates miss.
    """
    tables: Tables = problem.tables
    services, draws = tables.services, jax.random.uniform(key, (8,))
    own, is_movable = services.of(plan.service), tables.slots.is_movable
    runs, leaves = is_movable & (plan.service != services.none), plan.tick + own.leaves
    is_chosen, is_new = any_of(runs, draws[0]), any_of(is_movable & ~runs, draws[1])
    its = jax.tree.map(lambda values: (is_chosen * values).sum(), (own.pattern, leaves))
    by = jnp.where(draws[2] < 0.5, -1, 1) * (1 + pick(draws[3] ** 3, 12 * tables.ticks_per_min))
    is_near = runs & (jnp.abs(leaves - its[1]) <= tables.ticks * draws[4] ** 2)
    is_shifted = [is_chosen, is_near & (own.pattern == its[0]), is_near, runs & (leaves >= its[1])]

    service = pick(draws[5], tables.free_services)
    other = services.of(service)
    anywhere = other.opens + pick(draws[6], other.closes - other.opens)
    alike = jnp.where(other.pattern == its[0], plan.tick, its[1] - other.leaves)
    changes = [
        *((mask, plan.service, plan.tick + by) for mask in (is_chosen, *is_shifted)),
        (is_chosen, service, alike + by * (draws[6] < 0.5)),
        (is_chosen, service, anywhere),
        (is_new, service, anywhere),
        (is_chosen, services.none, 0),
    ]
    kind = pick(draws[7], len(changes))
    is_changed, service, tick = (
        jnp.stack(jnp.broadcast_arrays(leaves, *parts)[1:])[kind]
        for parts in zip(*changes, strict=True)
    )
    return plan._replace(
        service=jnp.where(is_changed, service, plan.service),
        tick=jnp.where(is_changed, tick, plan.tick),
    )


def _vacated(tables: Tables, key: PRNGKeyArray, plan: Plan, whole_chance: float) -> Vacancy:
    return for_candidates(vacate, tables.for_gpu)(tables, key, plan, whole_chance)


def splice(tables: Tables, key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
    """`base`, with the free trips that `mate` runs between two times."""
    first, last = jnp.sort(tables.ticks * jax.random.uniform(key, (2,), minval=-0.25, maxval=1.25))
    none, is_free = tables.services.none, tables.slots.is_free

    def between(plan: Plan) -> jax.Array:
        leaves = plan.tick + tables.services.of(plan.service).leaves
        return is_free & (plan.service != none) & (first <= leaves) & (leaves < last)

    base, is_taken = (
        base._replace(service=jnp.where(between(base), none, base.service)),
        between(mate),
    )
    taken = jnp.nonzero(is_taken, size=len(is_taken))[0]
    is_empty = is_free & (base.service == none)
    return with_trips(base, is_empty, mate.service[taken], mate.tick[taken], is_taken.sum())
