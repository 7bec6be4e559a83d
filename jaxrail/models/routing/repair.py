"""Making any genome a plan: a set of routings that covers, and services that fit together."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.routing.space import FREE, UNUSED, Plan, Tables

_CLASH, _BARRED = 1e4, 1e8  # against a step's change of first departure, which costs under 1


def nearest_offer(offers: Plan, routings: int, key: PRNGKeyArray, plan: Plan) -> tuple[Plan, Array]:
    """The plan moved to the nearest of `offers`, and the headways that this offer fixes."""
    is_in = plan.routing[:, None] == jnp.arange(routings)
    # The noise breaks ties, and can never outweigh a routing's being in or out.
    liking = jnp.where(is_in.any(axis=0), 1, -1) + jax.random.uniform(key, (routings,)) / 20
    wanted = jnp.append(is_in.argmax(axis=0), 0)
    wanted = jnp.where(jnp.append(is_in.any(axis=0), False), wanted, jnp.argmax(plan.routing >= 0))
    is_fixed = (offers.headway != FREE) & (offers.routing != UNUSED)
    gap = jnp.where(is_fixed, jnp.abs(offers.headway - plan.headway[wanted][offers.routing]), 0)
    gap = gap.sum(axis=1)
    offer = jnp.argmax(jnp.append(liking, 0)[offers.routing].sum(axis=1) - gap / (gap + 10) / 2)
    routing = offers.routing[offer]
    slot = wanted[routing]
    return Plan(routing, plan.headway[slot], plan.first[slot]), offers.headway[offer]


def fitted(tables: Tables, fixed: Int[Array, " slots"], key: PRNGKeyArray, plan: Plan) -> Plan:
    """Routings in random order each take the nearest service that clashes with none before it."""
    slots = len(plan.routing)
    headway, first = jnp.arange(tables.trains.shape[0]), jnp.arange(tables.trains.shape[1])
    draws = jax.random.uniform(key, (2, slots))
    order = jnp.argsort(draws[0])

    def place(turn: Int[Array, ""], plan: Plan) -> Plan:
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
        return Plan(
            plan.routing,
            jnp.where(is_set, best * used, plan.headway),
            jnp.where(is_set[:, None], cost[:, best].argmin(axis=1) * used, plan.first),
        )

    return lax.fori_loop(0, slots, place, plan)
