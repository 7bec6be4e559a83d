"""Removing and adding trains and stops: the destroys and repairs of section V.D."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.lineplan.genome import OFF, Plan, Tables
from jaxrail.models.lineplan.moves import any_train, placed
from jaxrail.search.problem import any_of, pick

if TYPE_CHECKING:
    from jaxrail.models.lineplan.problem import LineplanProblem

_PAIRS_MENDED = 4
_CANDIDATES_TRIED = 6


def remove_train(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Any train, or the emptiest."""
    slot, kind = jax.random.uniform(key, (2,))
    emptiest = jnp.where(plan.candidate != OFF, plan.peak / (1 + plan.is_long), jnp.inf).argmin()
    removed = jnp.where(kind < 0.6, any_train(plan, slot), jnp.arange(len(plan.peak)) == emptiest)
    return plan._replace(candidate=jnp.where(removed, OFF, plan.candidate))


def add_train(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """In a free slot, for the unseated or else for a passenger drawn at random."""
    tables, draws = problem.tables, jax.random.uniform(key, (4 + _CANDIDATES_TRIED,))
    drawn = tables.by_quantile[pick(draws[0], len(tables.by_quantile))]
    direction, origin, destination, wanted_s = tables.group[
        jnp.where(plan.missed >= 0, plan.missed, drawn)
    ]
    tried = pick(draws[4:], len(tables.span))
    like = tried[(_reaches(tables, tried, direction, origin, destination)).argmax()]
    running_s = tables.running_s[direction]
    time_s = (
        wanted_s - running_s[origin] + running_s[tables.first[like]] + pick(draws[1] - 0.5, 3600)
    )
    slot = any_of(plan.candidate == OFF, draws[2])
    plan = placed(tables, plan, slot, tables.candidate_near(tables.span[like], time_s), time_s)
    # It keeps the stops of the slot's last train, or copies those of a running one.
    stops = jnp.where(
        draws[3] < 0.5, plan.stops[any_train(plan, 2 * draws[3]).argmax()], plan.stops
    )
    return plan._replace(
        stops=jnp.where(slot[:, None], stops | _at(plan, origin, destination), plan.stops)
    )


def add_needed_stops(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """For a group that found no seat, and then for pairs that no train joins."""
    tables, runs = problem.tables, plan.candidate != OFF
    is_its_way = runs & (
        tables.direction[plan.candidate] == jnp.arange(len(tables.station))[:, None]
    )
    draws = jax.random.uniform(key, (_PAIRS_MENDED, len(runs) + 1))

    def mend(turn: Array, stops: Bool[Array, "trains stations"]) -> Bool[Array, "trains stations"]:
        calls = (stops & is_its_way[..., None]).astype(jnp.float32)
        unjoined = (tables.is_wanted & (calls.transpose(0, 2, 1) @ calls == 0)).ravel()
        turned = (jnp.arange(len(unjoined)) + pick(draws[turn, -1], len(unjoined))) % len(unjoined)
        pair = jnp.stack(
            jnp.unravel_index(jnp.where(unjoined, turned + 1, 0).argmax(), tables.is_wanted.shape)
        )
        is_missed = (turn == 0) & (plan.missed >= 0)
        direction, origin, destination = jnp.where(is_missed, tables.group[plan.missed, :3], pair)
        wanted = _at(plan, origin, destination)
        added = (wanted & ~stops).sum(axis=1)
        over = jnp.maximum(stops.sum(axis=1) + added - tables.max_stops[plan.candidate], 0)
        can = runs & (added > 0) & _reaches(tables, plan.candidate, direction, origin, destination)
        fullness = plan.peak / (1 + plan.is_long)
        slot = jnp.where(can, added + 4 * over + fullness + draws[turn, :-1] / 2, jnp.inf).argmin()
        is_changed = (jnp.arange(len(runs)) == slot) & can & (is_missed | unjoined.any())
        return stops | (is_changed[:, None] & wanted)

    return plan._replace(stops=lax.fori_loop(0, _PAIRS_MENDED, mend, plan.stops))


def remove_stops(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One or two stops of one train, or one station's stop from two trains."""
    slot, other_slot, here, there, kind = jax.random.uniform(key, (5,))
    one = any_train(plan, slot)
    stops = plan.stops[one.argmax()] & problem.tables.inner(plan.candidate[one.argmax()])
    trains = one | (any_train(plan, other_slot) & (kind < 0.25))
    stations = any_of(stops, here) | (any_of(stops, there) & (kind > 0.75))
    return plan._replace(stops=plan.stops & ~(trains[:, None] & stations))


def thin_out(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """A destroy and its repair as one move, for the solvers that take them so."""
    kind_key, destroy_key, repair_key = jax.random.split(key, 3)
    removes: Float[Array, ""] = jax.random.uniform(kind_key)
    fewer = (
        remove_train(problem, destroy_key, plan).candidate,
        remove_stops(problem, destroy_key, plan).stops,
    )
    plan = plan._replace(
        candidate=jnp.where(removes < 0.3, fewer[0], plan.candidate),
        stops=jnp.where(removes < 0.3, plan.stops, fewer[1]),
    )
    return add_needed_stops(problem, repair_key, plan)


def replace_train(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Add a train. Where all slots are taken, and sometimes anyway, remove one first."""
    kind_key, remove_key, add_key = jax.random.split(key, 3)
    removes = (plan.candidate != OFF).all() | (jax.random.uniform(kind_key) < 0.4)
    fewer = jnp.where(removes, remove_train(problem, remove_key, plan).candidate, plan.candidate)
    return add_train(problem, add_key, plan._replace(candidate=fewer))


def _at(plan: Plan, origin: Array, destination: Array) -> Bool[Array, " stations"]:
    position = jnp.arange(plan.stops.shape[1])
    return (position == origin) | (position == destination)


def _reaches(
    tables: Tables, candidate: Array, direction: Array, origin: Array, destination: Array
) -> Bool[Array, "..."]:
    is_within = (tables.first[candidate] <= origin) & (tables.last[candidate] >= destination)
    return is_within & (tables.direction[candidate] == direction)
