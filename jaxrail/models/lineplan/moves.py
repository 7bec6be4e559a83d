"""Variations of one plan's times, stops and formations. `legalise` follows each."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.lineplan.genome import OFF, Plan, Tables
from jaxrail.search.problem import any_of, pick

if TYPE_CHECKING:
    from jaxrail.models.lineplan.problem import LineplanProblem


def shift_train(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One train earlier or later, into another candidate's window if need be."""
    slot, size = jax.random.uniform(key, (2,))
    return _shifted(problem.tables, plan, any_train(plan, slot), size)


def shift_run(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Neighbouring trains alike."""
    slot, length, size = jax.random.uniform(key, (3,))
    after = jnp.cumsum(jnp.cumsum(any_train(plan, slot)))
    return _shifted(problem.tables, plan, (after > 0) & (after <= 2 + 6 * length**2), size)


def change_candidate(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Other ends at about the same time of passing, or a neighbour, which may have another fare."""
    tables, (slot, kind, draw) = problem.tables, jax.random.uniform(key, (3,))
    one, other = any_train(plan, slot), pick(draw, len(tables.span))
    running_s = tables.running_s[tables.direction[other]]
    time_s = (
        tables.leaves_s(plan)
        + running_s[tables.first[other]]
        - running_s[tables.first[plan.candidate]]
    )
    neighbour = (plan.candidate + pick(draw, 5) - 2) % len(tables.span)
    candidate = jnp.where(kind < 0.6, tables.candidate_near(tables.span[other], time_s), neighbour)
    return placed(
        tables, plan, one, candidate, jnp.where(kind < 0.6, time_s, tables.leaves_s(plan))
    )


def change_stop(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One train adds a stop, drops one, or both."""
    slot, kind, added, dropped = jax.random.uniform(key, (4,))
    one = any_train(plan, slot)
    stops, inner = plan.stops[one.argmax()], problem.tables.inner(plan.candidate[one.argmax()])
    flips = (any_of(inner & ~stops, added) & (kind < 0.7)) | (
        any_of(inner & stops, dropped) & (kind > 0.3)
    )
    return plan._replace(stops=plan.stops ^ (one[:, None] & flips))


def trade_stops(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """Two trains, mostly neighbours, swap what they do at one or two stations, or at all."""
    slot, other_slot, kind, here, there = jax.random.uniform(key, (5,))
    one = any_train(plan, slot).argmax()
    other = (one + nudge(other_slot, 6)) % (plan.candidate != OFF).sum()
    pair = jnp.stack([one, other])
    differs = (plan.stops[one] ^ plan.stops[other]) & problem.tables.inner(
        plan.candidate[pair]
    ).all(0)
    flips = any_of(differs & plan.stops[one], here) | (
        any_of(differs & plan.stops[other], there) & (kind > 0.3)
    )
    is_either = (jnp.arange(len(plan.shift))[:, None] == pair).any(axis=1)
    is_long = plan.is_long ^ (is_either & (kind > 0.9) & (plan.is_long[one] ^ plan.is_long[other]))
    stops = plan.stops ^ (is_either[:, None] & jnp.where(kind > 0.8, differs, flips))
    return plan._replace(stops=stops, is_long=is_long)


def random_formation(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """One train's formation changes, and sometimes that of one of the other kind too."""
    slot, other_slot, kind = jax.random.uniform(key, (3,))
    one = any_train(plan, slot)
    unlike = (plan.candidate != OFF) & (plan.is_long != (plan.is_long & one).any())
    return plan._replace(is_long=plan.is_long ^ (one | (any_of(unlike, other_slot) & (kind < 0.5))))


def formation_by_occupancy(problem: "LineplanProblem", key: PRNGKeyArray, plan: Plan) -> Plan:
    """The fullest short train is lengthened, or the emptiest long one shortened (section V.D)."""
    runs, noise = plan.candidate != OFF, jax.random.uniform(key, (len(plan.peak) + 1,))
    lengthens = ~(plan.is_long & runs).any() | (plan.missed >= 0) | (noise[-1] < 0.4)
    # Many short trains are equally full.
    merit = jnp.where(lengthens, plan.peak, -plan.peak) + noise[:-1] / 100
    slot = jnp.where(runs & (plan.is_long != lengthens), merit, -jnp.inf).argmax()
    return plan._replace(is_long=jnp.where(jnp.arange(len(runs)) == slot, lengthens, plan.is_long))


def crossed(tables: Tables, key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
    """The trains of one up to a time of day, and those of the other after it."""
    cut_s = tables.cell_s[0] + jax.random.uniform(key) * tables.cell_s[1] * tables.nearest.shape[1]
    both = Plan._make(
        (*(jnp.concatenate(pair) for pair in zip(base[:-1], mate[:-1], strict=True)), base.missed)
    )
    is_early = jnp.arange(len(both.shift)) < len(base.shift)
    kept = (both.candidate != OFF) & ((tables.leaves_s(both) < cut_s) == is_early)
    both = both._replace(candidate=jnp.where(kept, both.candidate, OFF))
    return reordered(both, jnp.argsort(~kept, stable=True)[: len(base.shift)])


def reordered(plan: Plan, order: Int[Array, " trains"]) -> Plan:
    return Plan._make((*(part[order] for part in plan[:-1]), plan.missed))


def placed(
    tables: Tables, plan: Plan, which: Bool[Array, " trains"], candidate: Array, time_s: Array
) -> Plan:
    shift = (time_s - tables.earliest_s[candidate]) // tables.step_s
    return plan._replace(
        candidate=jnp.where(which, candidate, plan.candidate),
        shift=jnp.where(which, jnp.clip(shift, 0, tables.shifts[candidate]), plan.shift),
    )


def nudge(draw: Float[Array, ""], most: Array | int) -> Int[Array, ""]:
    """Not 0, and as likely to be of any order of size."""
    return jnp.where(draw < 0.5, -1, 1) * ((most + 1.0) ** jnp.abs(2 * draw - 1)).astype(jnp.int32)


def any_train(plan: Plan, draw: Float[Array, ""]) -> Bool[Array, " trains"]:
    return any_of(plan.candidate != OFF, draw)


def _shifted(tables: Tables, plan: Plan, which: Bool[Array, " trains"], size: Array) -> Plan:
    steps = nudge(size, 2 + tables.nearest.shape[1] * tables.cell_s[1] // tables.step_s // 3)
    return moved(tables, plan, which, steps)


def moved(tables: Tables, plan: Plan, which: Bool[Array, " trains"], steps: Array) -> Plan:
    """Out of its own window, a train becomes the nearest candidate with the same ends."""
    time_s, shift = tables.leaves_s(plan) + steps * tables.step_s, plan.shift + steps
    is_inside = (shift >= 0) & (shift <= tables.shifts[plan.candidate])
    candidate = jnp.where(
        is_inside, plan.candidate, tables.candidate_near(tables.span[plan.candidate], time_s)
    )
    return placed(tables, plan, which & (plan.candidate != OFF), candidate, time_s)
