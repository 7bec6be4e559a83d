"""The cost of a crowded run, in seconds a passenger (Eq. 8 of Zhou et al. 2019, made finite)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

# Beyond this many scales of excess the exponential goes on as its tangent.
STRAIGHT_FROM = 4.0
_BEND = math.exp(STRAIGHT_FROM)

ByLink = Float[Array, " links"]


class Discomfort(NamedTuple):
    """`unit_s * (exp(excess / scale) - 1)`, where the excess is passengers over capacity."""

    unit_s: ByLink
    scale: ByLink

    def cost_s(self, excess: ByLink) -> ByLink:
        scales = jnp.maximum(excess, 0) / self.scale
        curved = jnp.minimum(scales, STRAIGHT_FROM)
        return self.unit_s * (jnp.exp(curved) * (1 + scales - curved) - 1)

    def excess(self, cost_s: ByLink) -> ByLink:
        """The inverse of `cost_s`, which is 0 for no cost."""
        growth = 1 + cost_s / self.unit_s
        curved = jnp.minimum(growth, _BEND)
        return self.scale * (jnp.log(curved) + (growth - curved) / _BEND)

    def slope_s(self, cost_s: ByLink) -> ByLink:
        """What one more passenger adds, on a run that is full and costs that much."""
        return jnp.minimum(self.unit_s + cost_s, self.unit_s * _BEND) / self.scale
