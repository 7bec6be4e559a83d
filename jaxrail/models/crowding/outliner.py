"""Candidates as users' cost terms and moves see them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.crowding.limits import Shift, whole_seconds
from jaxrail.models.crowding.service import Service
from jaxrail.models.outline import Outline


class ShiftOutliner(NamedTuple):
    regular_s: Int[Any, "directions stations trains"]
    departs: Bool[Any, "directions stations trains"]  # never the lead-in, which is no trip
    position: Int[Any, "directions stations 1"]
    ends: Int[Any, "2 directions trains"]

    @classmethod
    def of(cls, service: Service) -> "ShiftOutliner":
        routes, departs = service.line.routes, service.departs.copy()
        first = departs.argmax(axis=1)
        ends = [np.take_along_axis(routes, end, 1) for end in (first, first + departs.sum(axis=1))]
        departs[..., 0] = False
        return cls(service.time_s, departs, np.argsort(routes, axis=1)[..., None], np.array(ends))

    def outline(self, genome: Shift) -> Outline:
        departure_s, departs = (
            jnp.take_along_axis(grid, self.position, axis=1).swapaxes(1, 2)
            for grid in (self.regular_s + whole_seconds(genome), self.departs)
        )
        return Outline.of(departure_s, departs, *self.ends)

    def shifted(self, genome: Shift, by_s: Float[Array, " trips"]) -> Shift:
        return genome + jnp.round(by_s).reshape(len(genome), 1, -1)
