"""One plan's times, operating cost and broken limits, in JAX."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.lineplan.genome import OFF, Plan, Tables


class Rates(NamedTuple):
    """The first two are for a short and for a long train."""

    per_km: Float[Array, " 2"]
    per_s: Float[Array, " 2"]
    per_passenger_s: Float[Array, ""]
    weights: Float[Array, " 2"]
    seats: Float[Array, ""]


class Limits(NamedTuple):
    headway_s: Int[Array, ""]
    max_sections: Float[Array, ""]
    turnaround_s: Int[Array, ""]
    max_fleet: Int[Array, ""] | None


class Run(NamedTuple):
    """Times are given at every station, as if the train ran the whole line."""

    arrival_s: Int[Array, "trains stations"]
    departure_s: Int[Array, "trains stations"]
    cost: Float[Array, ""]
    violation: Float[Array, ""]


def run_of(tables: Tables, rates: Rates, limits: Limits, plan: Plan) -> Run:
    runs, formation = plan.candidate != OFF, plan.is_long.astype(jnp.int32)
    direction, first, last = (table[plan.candidate] for table in tables[:3])
    dwell_s = jnp.where(plan.stops & tables.inner(plan.candidate), tables.dwell_s[direction], 0)
    leaves_s = tables.leaves_s(plan)
    departure_s = (leaves_s - tables.running_s[direction, first])[:, None] + tables.running_s[
        direction
    ]
    departure_s += jnp.cumsum(dwell_s, axis=1)
    takes_s = (
        tables.running_s[direction, last] - tables.running_s[direction, first] + dwell_s.sum(1)
    )
    km = tables.at_km[direction, last] - tables.at_km[direction, first]
    cost = (runs * (rates.per_km[formation] * km + rates.per_s[formation] * takes_s)).sum()

    is_pair = jnp.tril(runs[:, None] & runs & (direction[:, None] == direction), -1)
    excess = _conflicts(is_pair, first, last, departure_s, limits.headway_s)
    excess += jnp.maximum((runs * (last - first)).sum() - limits.max_sections, 0)
    if limits.max_fleet is not None:
        ends = tables.station[direction, first], tables.station[direction, last]
        fleet = _fleet(runs, *ends, leaves_s, leaves_s + takes_s + limits.turnaround_s)
        excess += jnp.maximum(fleet - limits.max_fleet, 0)
    return Run(departure_s - dwell_s, departure_s, cost, excess)


def _conflicts(
    is_pair: Bool[Array, "trains trains"],
    first: Int[Array, " trains"],
    last: Int[Array, " trains"],
    departure_s: Int[Array, "trains stations"],
    headway_s: Int[Array, ""],
) -> Float[Array, ""]:
    """In headways: how far each pair is from running clear, in whichever order is nearer."""
    position, far = jnp.arange(departure_s.shape[1])[:, None], 1 << 28
    enters = (position >= first) & (position < last)
    late_s, early_s = jnp.where(enters, departure_s.T, far), jnp.where(enters, departure_s.T, -far)
    behind_s = (late_s[:, :, None] - early_s[:, None, :]).min(axis=0)
    short_s = jnp.maximum(headway_s - jnp.maximum(behind_s, behind_s.T), 0)
    return jnp.where(is_pair, short_s, 0).sum() / headway_s


def _fleet(
    runs: Bool[Array, " trains"], origin: Array, terminus: Array, leaves_s: Array, ready_s: Array
) -> Int[Array, ""]:
    """At each station, the most by which departures ever run ahead of trainsets come free."""
    is_alike = runs & (origin[:, None] == origin)
    gone = (is_alike & (leaves_s <= leaves_s[:, None])).sum(axis=1)
    come = (runs & (origin[:, None] == terminus) & (ready_s <= leaves_s[:, None])).sum(axis=1)
    needed = jnp.where(is_alike, gone - come, 0).max(axis=1, initial=0)
    return jnp.where(runs & ~jnp.tril(is_alike, -1).any(axis=1), needed, 0).sum()
