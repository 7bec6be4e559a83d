"""One plan's trips, and how far it oversteps the rules, in JAX."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.limits import MAX_TRIPS
from jaxrail.models.routing.space import Plan, Tables
from jaxrail.passengers.transfers.patterns import Trips


def trips_of(tables: Tables, plan: Plan, size: int) -> Trips:
    """In the order of `Space.timetable`. A leg's pattern is twice its routing, plus 1 if back."""
    counts, first_s, headway_s = _legs(tables, plan)
    ends, trip = jnp.cumsum(counts), jnp.arange(size, dtype=jnp.int32)
    leg = (trip[:, None] >= ends[:-1]).sum(axis=1)
    start_s = first_s[leg] + (trip - (ends - counts)[leg]) * headway_s[leg]
    pattern, runs = 2 * plan.routing[leg // 2] + leg % 2, trip < ends[-1]
    return Trips(
        *jnp.where(runs, jnp.stack([pattern, start_s]), jnp.array([[-1], [0]])).astype(jnp.int32)
    )


def violation(
    tables: Tables, plan: Plan, trips: Trips, max_fleet: Array | None
) -> Float[Array, ""]:
    """Pairs of legs that clash, and trips and trainsets too many."""
    routing, way = plan.routing.repeat(2), jnp.tile(jnp.arange(2), len(plan.routing))
    headway, first = plan.headway.repeat(2), plan.first.ravel()
    kind = tables.clash_kind[routing[:, None], way[:, None], routing, way]
    clashes = tables.clash[kind, headway[:, None], first[:, None], headway, first].sum() / 2
    counts = tables.trip_counts(plan)
    sections = (counts * tables.sections[plan.routing]).sum()
    excesses = [(sections - tables.max_sections) / tables.sections.max(), counts.sum() - MAX_TRIPS]
    if max_fleet is not None:
        excesses.append(fleet(tables, plan, trips) - max_fleet)
    return clashes + sum(jnp.maximum(excess, 0) for excess in excesses)


def _legs(tables: Tables, plan: Plan) -> tuple[Int[Array, " legs"], ...]:
    first_s = plan.first * tables.step_s + tables.delay_s[plan.routing]
    return (
        tables.trip_counts(plan).ravel(),
        first_s.ravel(),
        tables.headway_s[plan.headway].repeat(2),
    )


def fleet(tables: Tables, plan: Plan, trips: Trips) -> Int[Array, ""]:
    """At each terminus, the most by which departures ever run ahead of trainsets come free."""
    counts, first_s, headway_s = _legs(tables, plan)
    origin, terminus, turned_s = (
        table[plan.routing].ravel() for table in (tables.origin, tables.terminus, tables.turned_s)
    )
    here = tables.origin.ravel()[trips.pattern, None]

    def so_far(delay_s: Array | int) -> Int[Array, "trips legs"]:
        return jnp.clip((trips.start_s[:, None] - first_s - delay_s) // headway_s + 1, 0, counts)

    short = (so_far(0) * (origin == here) - so_far(turned_s) * (terminus == here)).sum(axis=1)
    needed = jnp.where((origin == here) & (trips.pattern >= 0)[:, None], short[:, None], 0).max(0)
    is_repeat = jnp.tril(origin[:, None] == origin, -1).any(axis=1)
    return jnp.where(is_repeat, 0, jnp.maximum(needed, 0)).sum()
