"""The binary-coded genetic algorithm of Li et al. 2023, sections 5.3 and 5.4."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from pydantic import Field

from jaxrail.models.wrapping import unwrapped
from jaxrail.search.problem import Genome, Problem, Scored, choose, take
from jaxrail.search.solver import Step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BinaryGenetic:
    """The paper's GA: rank roulette, one-point crossover and mutation.

    An illegal child is replaced by its parent. The problem has `to_bits` and `from_bits`. With a
    `bit_count`, the later bits are padding.
    """

    crossover_rate: Annotated[float, Field(ge=0, le=1)]
    mutation_rate: Annotated[float, Field(ge=0, le=1)]
    selection_pressure: Annotated[float, Field(gt=0, lt=1)]

    min_island: ClassVar[int | None] = None

    def init(self, problem: Problem, population: Scored) -> Scored:
        return population

    def step(self, state: Scored, step: Step) -> Scored:
        problem = unwrapped(step.problem)
        parent_key, cross_key, mutate_key = jax.random.split(step.key, 3)
        size = len(state.score.objective)
        parents = take(state.genome, state.score.order()[self.roulette(parent_key, size)])

        def legal_or(bits: Bool[Array, "size bits"], fallback: Genome) -> Genome:
            genomes, legal = jax.vmap(problem.from_bits)(bits, fallback)
            return choose(legal, genomes, fallback)

        to_bits = jax.vmap(problem.to_bits)
        used = getattr(problem, "bit_count", None)
        children = legal_or(self.crossed(cross_key, to_bits(parents), used), parents)
        draws = jax.random.uniform(mutate_key, (size, 4))
        mutated = jax.vmap(self._mutated, (0, 0, None))(draws, to_bits(children), used)
        return step.evaluate(legal_or(mutated, children))

    def roulette(self, key: Array, size: int) -> Array:
        """Ranks, the i-th drawn in proportion to `pressure (1 - pressure)^i`."""
        odds = (1 - self.selection_pressure) ** jnp.arange(size)
        return jax.random.choice(key, size, (size,), p=odds / odds.sum())

    def crossed(
        self, key: Array, bits: Bool[Array, "size bits"], used: Array | None = None
    ) -> Bool[Array, "size bits"]:
        """Neighbours pair up and exchange everything after one point."""
        size, length = bits.shape
        member = jnp.arange(size)
        happens, point = jax.random.uniform(key, (2, size))[:, member // 2, None]
        cut = point * (length if used is None else used)
        swapped = (happens < self.crossover_rate) & (jnp.arange(length) >= cut)
        return jnp.where(swapped, bits[jnp.minimum(member ^ 1, size - 1)], bits)

    def _mutated(
        self, draws: Float[Array, " 4"], bits: Bool[Array, " bits"], used: Array | None
    ) -> Array:
        """Flip a bit, or move a 1 by one place: at a fixed number of 1s a lone flip is illegal."""
        happens, kind, where, side = draws
        position = jnp.arange(len(bits))
        one = jnp.argmax(bits.cumsum() > where * bits.sum())
        moved = (position == one) | (position == one + jnp.where(side < 0.5, -1, 1))
        flipped = position == (where * (len(bits) if used is None else used)).astype(jnp.int32)
        return bits ^ (jnp.where(kind < 0.5, flipped, moved) & (happens < self.mutation_rate))
