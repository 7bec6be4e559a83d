"""The move that retimes many trips at once, all in the same direction.

Two neighbours that shift the same way disturb each other less than either would alone. So every
trip that gains by itself can shift together with the others, and the rules that each keeps alone
still hold.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.network.circulation import IN_TURN
from jaxrail.models.network.genome import Plan, Services
from jaxrail.models.network.headways import Neighbours, blocked_starts, overlong_ticks
from jaxrail.models.network.tables import Tables
from jaxrail.passengers.lookup import at
from jaxrail.passengers.nodes.loading import (
    Trips,
    choose_trains,
    follow_passengers,
    shift_costs_min,
)
from jaxrail.passengers.nodes.tables import Steps
from jaxrail.search.problem import pick

# A shift is passed along this many of a trainset's tight turns.
_TURNS = 8
_MOST_TICKS = 3
_TEMPERATURE = 0.03  # at the highest heat, as a share of what a trip gains


def retimed(tables: Tables, key: PRNGKeyArray, plan: Plan) -> Plan:
    """Draw a shift, and make it for each trip that gains, with any that its trainset must push."""
    draw_key, noise_key = jax.random.split(key)
    draws, noise = (
        jax.random.uniform(draw_key, (2,)),
        jax.random.logistic(noise_key, plan.tick.shape),
    )
    by = jnp.where(draws[0] < 0.5, -1, 1) * (1 + pick(draws[1] ** 3, _MOST_TICKS))
    trips, riders, own = tables.trips(plan), tables.riders, tables.services.of(plan.service)
    choices = choose_trains(riders, trips)
    flows = follow_passengers(riders, trips, choices)
    cost_min = shift_costs_min(riders, trips, choices, flows, by)
    cost_min += tables.trip_gain_min * _TEMPERATURE * plan.heat * noise
    penalty_min = tables.penalty_min(plan.heat)
    cost_min += penalty_min * _breaches(tables, trips, choices.departures.steps, by)

    circulation, stabling = tables.circulation(plan), tables.stabling
    is_full = circulation.standing(stabling, tables.for_gpu) >= stabling.tracks
    # It stands longer before a later departure, or after an earlier arrival.
    node = jnp.where(by > 0, own.origin, own.terminus)
    first = plan.tick + jnp.where(by > 0, own.leaves, own.ready - stabling.standing_ticks + by)
    ticks = first + jnp.minimum(jnp.arange(_MOST_TICKS), jnp.abs(by) - 1)[:, None]
    cost_min += penalty_min * is_full.at[ticks, node].get(mode="fill", fill_value=False).any(axis=0)

    tick, slots = plan.tick + by, tables.slots
    is_repeating = (own.repeats_from <= tick) & (tick < own.repeats_until)
    may_shift = (own.opens <= tick) & (tick < own.closes) & (is_repeating != slots.is_free)
    cost_min = jnp.where(may_shift & (jnp.arange(slots.total) >= slots.kept), cost_min, jnp.inf)
    pushed = _pushed(plan, own, circulation.following(own, plan.tick, IN_TURN), by)
    return plan._replace(tick=jnp.where(_shifting(tables, plan, cost_min, pushed), tick, plan.tick))


def _breaches(
    tables: Tables, trips: Trips, steps: Steps, by: Int[Array, ""]
) -> Float[Array, " trips"]:
    """How much more each trip would break the headway rules, if it alone shifted."""
    headways, starts = tables.headways, tables.start_ticks
    column, lane = (
        jnp.asarray(table)[:, trips.pattern] for table in (headways.column, headways.lane)
    )
    blocked_column, first, until = (jnp.asarray(table)[:, trips.pattern] for table in headways[1:4])
    blocked = blocked_starts(headways, trips, starts, tables.for_gpu)
    around = Neighbours.of(headways, trips, steps, tables.ticks, tables.for_gpu)
    leaves = jnp.where(trips.runs, steps.leaves + trips.tick, 1)
    earlier, later = at(around.before, leaves - 1, steps.link), at(around.after, leaves, steps.link)

    def amount(by: Array | int) -> Array:
        itself = ((blocked_column == column[..., None]) & (first <= by) & (by < until)).sum(axis=2)
        conflicts = at(blocked, (trips.tick + by).clip(0, starts - 1), column) - itself
        own = (leaves + by) * headways.longest_gap.shape[1] + lane
        overlong = overlong_ticks(headways, steps.link, earlier, own)
        overlong += overlong_ticks(headways, steps.link, own, later)
        return conflicts + tables.as_conflicts(overlong)

    return jnp.where(trips.runs, amount(by) - amount(0), 0).sum(axis=0)


def _pushed(
    plan: Plan, own: Services, following: Int[Array, " slots"], by: Array
) -> Int[Array, " slots"]:
    """The trip of the same trainset that must shift with each, or one past the last slot."""
    slots = len(following)
    leaves = jnp.append(plan.tick + own.leaves, 2**30)
    following = jnp.where(
        leaves[following] - (plan.tick + own.ready) < jnp.abs(by), following, slots
    )
    preceding = jnp.full(slots, slots).at[following].min(jnp.arange(slots), mode="drop")
    return jnp.where(by > 0, following, preceding)


def _shifting(
    tables: Tables, plan: Plan, cost_min: Float[Array, " slots"], pushed: Int[Array, " slots"]
) -> Bool[Array, " slots"]:
    """The trips that gain more than it costs to push the others, and those that they push."""
    slots = tables.slots

    def with_pushed(_: Array, total_min: Array) -> Array:
        onward_min = jnp.where(slots.is_free, jnp.maximum(total_min, 0), jnp.inf)
        return cost_min + jnp.append(onward_min, 0)[pushed]

    total_min = lax.fori_loop(0, _TURNS, with_pushed, jnp.full_like(cost_min, jnp.inf))
    if slots.repeating:  # all periods shift, or none
        every = slice(slots.kept, slots.first_free)
        by_period = jnp.where(plan.service == tables.services.none, 0, total_min)[every]
        together_min = by_period.reshape(slots.periods, -1).sum(axis=0)
        total_min = total_min.at[every].set(jnp.tile(together_min, slots.periods))

    def push(_: Array, shifts: Array) -> Array:
        return shifts.at[jnp.where(shifts, pushed, slots.total)].set(True, mode="drop")

    return lax.fori_loop(0, _TURNS, push, total_min < 0)
