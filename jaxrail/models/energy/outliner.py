"""Candidates as users' cost terms and moves see them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.line import SlottedLine
from jaxrail.models.outline import AllStop, Outline


class SlotOutliner(NamedTuple):
    legs: AllStop
    leg_row: Int[Any, " legs"]
    first_slot_s: Int[Any, " legs"]
    grid_s: Any

    @classmethod
    def of(cls, line: SlottedLine) -> "SlotOutliner":
        network = line.case.network
        return cls(
            AllStop.along(network.routes, network),
            np.array(line.leg_rows),
            line.slot_s[0] + np.array(line.leg_delay_s),
            np.int32(line.options.grid_s),
        )

    def outline(self, genome: Departures) -> Outline:
        leaves_s = self.first_slot_s[:, None] + genome.slots[self.leg_row] * self.grid_s
        last = genome.running[self.leg_row] * self.legs.position.shape[1]
        return self.legs.outline(jnp.arange(len(self.leg_row))[:, None], leaves_s, 0, last)

    def shifted(self, genome: Departures, by_s: Float[Array, " trips"]) -> Departures:
        """The two legs of a round trip move as one, by the sum of their shifts."""
        by_leg = jnp.round(by_s.reshape(len(self.leg_row), -1) / self.grid_s).astype(jnp.int32)
        last_slot = genome.slots[:, -1:]
        slots = jnp.minimum(genome.slots.at[self.leg_row].add(by_leg), last_slot)
        return genome._replace(slots=jnp.sort(slots, axis=1))
