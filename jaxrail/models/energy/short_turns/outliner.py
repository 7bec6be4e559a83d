"""Candidates as users' cost terms and moves see them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.models.energy.short_turns.genome import Limits, Service, pick_in_rows, shifted
from jaxrail.models.energy.short_turns.line import ZonedLine
from jaxrail.models.outline import AllStop, Outline, outline_of


class ServiceOutliner(NamedTuple):
    """The frozen trips come last, at their own times."""

    legs: AllStop
    first_slot_s: Int[Any, " rows"]
    limits: Limits
    frozen: Outline

    @classmethod
    def of(cls, line: ZonedLine, limits: Limits) -> "ServiceOutliner":
        network = line.case.network
        return cls(
            AllStop.along(network.routes, network),
            line.slot_s[0] + np.array(line.all_stop.leg_delay_s),
            limits,
            outline_of(line.frozen, len(network.stations)),
        )

    def outline(self, genome: Service) -> Outline:
        trips, limits = genome.trips, self.limits
        first, last = (pick_in_rows(limits.section, end) for end in (trips.first, trips.last))
        leaves_s = self.first_slot_s[:, None] + trips.slot * limits.grid_s
        row = jnp.arange(len(leaves_s))[:, None]
        free = self.legs.outline(row, leaves_s, first, last * ~trips.frozen)
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), free, self.frozen)

    def shifted(self, genome: Service, by_s: Float[Array, " trips"]) -> Service:
        slot = genome.trips.slot
        slots = jnp.round(by_s[: slot.size].reshape(slot.shape) / self.limits.grid_s)
        return genome._replace(trips=shifted(self.limits, genome.trips, slots.astype(jnp.int32)))
