"""Candidates as users' cost terms and moves see them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.models.lineplan.genome import OFF, Plan, Tables
from jaxrail.models.lineplan.moves import moved
from jaxrail.models.outline import Outline


class PlanOutliner(NamedTuple):
    tables: Tables

    def outline(self, genome: Plan) -> Outline:
        tables, candidate = self.tables, genome.candidate
        direction, first, last = (table[candidate] for table in tables[:3])
        dwells, position = genome.stops & tables.inner(candidate), jnp.arange(genome.stops.shape[1])
        after_s = tables.running_s[direction] - tables.running_s[direction, first, None]
        after_s += (dwells * tables.dwell_s[direction]).cumsum(axis=1)
        departs = (dwells | (position == first[:, None])) & (candidate != OFF)[:, None]
        departure_s, departs = (
            jnp.take_along_axis(grid, jnp.argsort(tables.station, axis=1)[direction], axis=1)
            for grid in (tables.leaves_s(genome)[:, None] + after_s, departs)
        )
        ends = tables.station[direction, jnp.stack([first, last])]
        return Outline.of(departure_s, departs, *ends)

    def shifted(self, genome: Plan, by_s: Float[Array, " trips"]) -> Plan:
        steps = jnp.round(by_s / self.tables.step_s).astype(jnp.int32)
        return moved(self.tables, genome, steps != 0, steps)
