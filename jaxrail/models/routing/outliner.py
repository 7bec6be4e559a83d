"""Candidates as users' cost terms and moves see them."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.models.outline import AllStop, Outline
from jaxrail.models.routing.resources import trips_of
from jaxrail.models.routing.space import Plan, Space, Tables
from jaxrail.passengers.transfers.patterns import trip_rows


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RoutingOutliner:
    tables: Tables
    legs: AllStop  # by pattern
    start_s: Any
    rows: int = field(metadata={"static": True})

    @classmethod
    def of(cls, space: Space) -> "RoutingOutliner":
        legs = [leg for one in space.candidates for leg in (*one.legs, ())[:2]]
        by_pattern = AllStop.along(legs, space.case.network)
        return cls(
            space.tables, by_pattern, np.int32(space.case.start_s), trip_rows(space.most_trips)
        )

    def outline(self, genome: Plan) -> Outline:
        pattern, after_s = trips_of(self.tables, genome, self.rows)
        last = (pattern >= 0) * self.legs.position.shape[1]
        return self.legs.outline(pattern, self.start_s + after_s, 0, last)

    def shifted(self, genome: Plan, by_s: Float[Array, " trips"]) -> Plan:
        """A routing's trips one way move as one, by the mean of the shifts that are not 0."""
        tables, pattern = self.tables, trips_of(self.tables, genome, self.rows).pattern
        moves = (pattern == (2 * genome.routing[:, None] + jnp.arange(2))[..., None]) & (by_s != 0)
        steps = (moves * by_s).sum(axis=-1) / jnp.maximum(moves.sum(axis=-1), 1) / tables.step_s
        first = genome.first + jnp.round(steps).astype(jnp.int32)
        period = tables.headway_s[genome.headway, None] // tables.step_s
        return genome._replace(
            first=jnp.where((first < 0) | (first > period), first % period, first)
        )
