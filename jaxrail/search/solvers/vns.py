"""Variable neighbourhood search (Mladenovic and Hansen 1997), many chains at once."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int
from pydantic import Field

from jaxrail.search.problem import Genome, Problem, Scored, choose, for_each, random_move
from jaxrail.search.solver import Step
from jaxrail.search.solvers.annealing import restart_worst


class State(NamedTuple):
    """Each chain's best, the candidate under descent, and the size of its last shake."""

    incumbent: Scored
    trial: Scored
    neighbourhood: Int[Array, " chains"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VariableNeighbourhood:
    """Shake by k moves, descend, and keep the result if it is better; if not, widen k."""

    neighbourhoods: Annotated[int, Field(ge=1, le=1000)]
    descent_steps: Annotated[int, Field(ge=1, le=10**9)]
    restart_share: Annotated[float, Field(ge=0, le=1)]

    min_island: ClassVar[int | None] = 8

    def init(self, problem: Problem, population: Scored) -> State:
        return State(population, population, jnp.zeros(len(population.score.objective), jnp.int32))

    def step(self, state: State, step: Step) -> State:
        shakes = (step.number > 0) & (step.number % (self.descent_steps + 1) == 0)
        improved = state.trial.score.beats(state.incumbent.score)
        incumbent = choose(shakes & improved, state.trial, state.incumbent)
        wider = jnp.where(improved, 1, state.neighbourhood % self.neighbourhoods + 1)
        neighbourhood = jnp.where(shakes, wider, state.neighbourhood)
        move_count = jnp.where(shakes, neighbourhood, 1)

        def move(number: Int[Array, ""], genomes: Genome) -> Genome:
            legal_key, move_key = jax.random.split(jax.random.fold_in(step.key, number))
            genomes = lax.cond(
                number > 0,
                lambda: for_each(step.problem.legalise, legal_key, genomes),
                lambda: genomes,
            )
            return choose(
                number < move_count, random_move(step.problem, move_key, genomes), genomes
            )

        start = choose(shakes, incumbent.genome, state.trial.genome)
        proposed = step.evaluate(lax.fori_loop(0, move_count.max(), move, start))
        trial = choose(shakes | ~state.trial.score.beats(proposed.score), proposed, state.trial)
        return State(restart_worst(incumbent, self.restart_share, step), trial, neighbourhood)
