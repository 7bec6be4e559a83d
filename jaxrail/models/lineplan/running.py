"""A batch of plans' times, operating costs and broken limits. The batch is the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.models.lineplan.genome import OFF, Plan, Tables
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.lookup import at, folded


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

    arrival_s: Int[Array, "stations trains plans"]
    departure_s: Int[Array, "stations trains plans"]
    cost: Float[Array, " plans"]
    violation: Float[Array, " plans"]


def run_of(tables: Tables, rates: Rates, limits: Limits, plans: Plan) -> Run:
    """`plans` has its axes reversed."""
    runs, far = plans.candidate != OFF, 1 << 28
    candidate = jnp.maximum(plans.candidate, 0)
    direction, first, last, earliest_s = (at(table, candidate) for table in tables[:4])
    leaves_s, before_s = (
        earliest_s + plans.shift * tables.step_s,
        at(tables.running_s, direction, first),
    )

    def reach(offset_s: Array, station: Any) -> tuple[Array, Any]:
        position, stops, *by_direction = station
        running_s, dwell_s = (jnp.where(direction == 0, both[0], both[-1]) for both in by_direction)
        dwell_s = jnp.where(stops & (position > first) & (position < last), dwell_s, 0)
        departure_s, enters = (
            offset_s + running_s + dwell_s,
            (position >= first) & (position < last),
        )
        masked_s = (jnp.where(enters, departure_s, never_s) for never_s in (far, -far))
        return offset_s + dwell_s, (departure_s - dwell_s, departure_s, *masked_s)

    stations = jnp.arange(len(plans.stops)), plans.stops, tables.running_s.T, tables.dwell_s.T
    offset_s, by_station = lax.scan(reach, leaves_s - before_s, stations)
    arrival_s, departure_s, late_s, early_s = by_station
    # The least by which one train follows another into a section that they share.
    behind_s = folded(
        jnp.minimum,
        [late[:, None] - early for late, early in zip(late_s[:-1], early_s[:-1], strict=True)],
    )
    arrives_s = offset_s + at(tables.running_s, direction, last)
    km = at(tables.at_km, direction, last) - at(tables.at_km, direction, first)
    short, long = (rates.per_km[n] * km + rates.per_s[n] * (arrives_s - leaves_s) for n in (0, 1))
    cost = jnp.where(runs, jnp.where(plans.is_long, long, short), 0).sum(axis=0)

    # In headways: how far each pair is from running clear, in whichever order is nearer.
    is_earlier = jnp.tri(len(runs), k=-1, dtype=bool)[..., None]
    is_pair = is_earlier & runs[:, None] & runs & (direction[:, None] == direction)
    short_s = jnp.maximum(limits.headway_s - jnp.maximum(behind_s, behind_s.swapaxes(0, 1)), 0)
    excess = jnp.where(is_pair, short_s / limits.headway_s, 0)
    excess = folded(jnp.add, excess).sum(axis=0)
    excess += jnp.maximum((runs * (last - first)).sum(axis=0) - limits.max_sections, 0)
    if limits.max_fleet is not None:
        origin, terminus = (
            jnp.where(runs, at(tables.station, direction, end), -1) for end in (first, last)
        )
        fleet = fleet_of(origin, terminus, leaves_s, arrives_s + limits.turnaround_s)
        excess += jnp.maximum(fleet - limits.max_fleet, 0)
    return Run(arrival_s, departure_s, cost, excess)
