"""Where a move acts: at a few trains hours apart, with the day cut between them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.booking.genome import Genome
from jaxrail.models.booking.trains import Track
from jaxrail.search.problem import pick

# Trains from one spot to the next. Any closer, and a change's losses fall into the next stretch.
CLOSEST = 8
_ALLOWANCE = (3e-4, 1e-2)  # its range, as a share of the mean cost of one train's passengers
_SINGLE_SHARE = 0.05  # of moves have one spot, which may be all that a tight fleet lets through
_DRAWS = 6


class Spots(NamedTuple):
    """For each train: the nearest chosen one, how far after that it is, and that one's draws."""

    chosen: Int[Array, " trains"]
    offset: Int[Array, " trains"]
    draws: Float[Array, "draws trains"]
    headway_s: Float[Array, ""]  # the mean, between any two trains

    def partner(self, apart: Array) -> Int[Array, " trains"]:
        """The chosen train and the one that far after it have each other; the rest, themselves."""
        train = jnp.arange(len(self.chosen))
        other = jnp.minimum(self.chosen + apart, len(train) - 1)
        return jnp.where(train == other, self.chosen, jnp.where(self.offset == 0, other, train))


def log_uniform(draw: Array, low: Any, high: Any) -> Array:
    return low * (high / low) ** draw


def spotted(key: PRNGKeyArray, genome: Genome, track: Track) -> tuple[Spots, Genome]:
    """The spots, and the genome with its cuts and allowances."""
    count = len(genome.cuts)
    draws = jax.random.uniform(key, (_DRAWS + 2, max(count, 4)))
    (single, phase, heat, wide), train = draws[-1, :4], jnp.arange(count)
    spacing = jnp.where(single < _SINGLE_SHARE, 2 * count, CLOSEST + pick(wide, CLOSEST // 2 + 1))
    first = pick(phase, jnp.minimum(spacing, count))
    chosen = first + (train - first + spacing // 2 - 1) // spacing * spacing
    chosen = jnp.clip(chosen, first, first + (count - 1 - first) // spacing * spacing)
    mean_min = genome.parent_cost_min.sum() / count
    allowance_min = log_uniform(heat, *_ALLOWANCE) * mean_min * -jnp.log(draws[-2, chosen])
    # With one spot there is nothing to choose between, and the solver alone judges the move.
    allowance_min = jnp.where(chosen[0] == chosen[-1], jnp.inf, allowance_min)
    spots = Spots(chosen, train - chosen, draws[:_DRAWS, chosen], track.last_departure_s / count)
    return spots, genome._replace(cuts=chosen != jnp.roll(chosen, 1), allowance_min=allowance_min)
