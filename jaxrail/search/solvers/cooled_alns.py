"""ALNS with temperatures in the objective's own unit (Table III of Tian et al. 2024)."""

from dataclasses import dataclass
from typing import Annotated

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field

from jaxrail.search.solver import Step
from jaxrail.search.solvers.alns import AdaptiveLargeNeighbourhood


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CooledLargeNeighbourhood(AdaptiveLargeNeighbourhood):
    """The temperature falls by `cooling` at every step, and then stays at its end for the cycle."""

    cooling: Annotated[float, Field(gt=0, le=1)]

    def temperature(self, step: Step, typical_rise: Float[Array, ""]) -> Float[Array, ""]:
        fallen = self.cooling ** (step.number % self.cycle_steps)
        return jnp.maximum(self.start_temperature * fallen, self.end_temperature)
