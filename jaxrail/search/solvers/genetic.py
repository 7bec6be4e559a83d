"""A genetic algorithm with tournaments, in which a child competes with its own parent."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int
from pydantic import Field

from jaxrail.search.problem import Problem, Scored, choose, for_each, random_move, take
from jaxrail.search.solver import Step
from jaxrail.search.solvers.annealing import restart_worst


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Genetic:
    """Each member has one child: crossed with a tournament's winner, or else mutated.

    Replacing only the parent keeps the population diverse, and crossover gathers the gains that
    different members have made in different parts of the genome. With `parent_share` below 1, only
    that best share has children, and each competes with the member in whose place it was made.
    """

    crossover_rate: Annotated[float, Field(ge=0, le=1)]
    restart_share: Annotated[float, Field(ge=0, le=1)]
    parent_share: Annotated[float, Field(gt=0, le=1)] = 1.0

    min_island: ClassVar[int | None] = 8

    def init(self, problem: Problem, population: Scored) -> Scored:
        return population

    def step(self, state: Scored, step: Step) -> Scored:
        draw_key, cross_key, move_key = jax.random.split(step.key, 3)
        size = len(state.score.objective)
        draws = jax.random.uniform(draw_key, (3, size))
        one, other = (draws[:2] * size).astype(jnp.int32)
        winner = jnp.where(take(state.score, one).beats(take(state.score, other)), one, other)
        parents = take(state.genome, self._parents(state))
        crossed = for_each(step.problem.crossover, cross_key, parents, take(state.genome, winner))
        mutated = random_move(step.problem, move_key, parents)
        children = step.evaluate(choose(draws[2] < self.crossover_rate, crossed, mutated))
        survivors = choose(state.score.beats(children.score), state, children)
        return restart_worst(survivors, self.restart_share, step)

    def _parents(self, state: Scored) -> Int[Array, " members"]:
        member = jnp.arange(len(state.score.objective))
        best = jnp.ceil(self.parent_share * len(member)).astype(jnp.int32)
        return jax.lax.cond(
            self.parent_share < 1, lambda: state.score.order()[member % best], lambda: member
        )
