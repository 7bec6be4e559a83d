"""The parallel annealing of Zhang and Ni 2022, sections 3.1 to 3.3."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from pydantic import Field

from jaxrail.models.wrapping import unwrapped
from jaxrail.search.problem import Genome, Problem, Score, Scored, choose, for_each
from jaxrail.search.solver import Step

Temperature = Annotated[float, Field(gt=0, le=1e9)]
Steps = Annotated[int, Field(ge=1, le=10**9)]
Points = Annotated[float, Field(ge=0, le=1e9)]


class Wheel(NamedTuple):
    """By operator. Points and uses are those of the present segment."""

    weights: Float[Array, " operators"]
    points: Float[Array, " operators"]
    uses: Float[Array, " operators"]


class State(NamedTuple):
    chains: Scored
    wheel: Wheel


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RouletteAnnealing:
    """Each chain draws an operator from one shared wheel. An infeasible neighbour is ignored.

    Temperatures are in the objective's own unit, and stay at the last level above the end.
    """

    start_temperature: Temperature
    end_temperature: Temperature
    cooling: Annotated[float, Field(gt=0, lt=1)]
    chain_steps: Steps
    segment_steps: Steps
    reaction: Annotated[float, Field(ge=0, le=1)]
    best_points: Points
    better_points: Points
    accepted_points: Points

    min_island: ClassVar[int | None] = None

    def init(self, problem: Problem, population: Scored) -> State:
        nothing = jnp.zeros(len(unwrapped(problem).unit_moves), jnp.float32)
        return State(population, Wheel(nothing + 1, nothing, nothing))

    def step(self, state: State, step: Step) -> State:
        (chains, wheel), problem = state, unwrapped(step.problem)
        moves = problem.unit_moves
        wheel_key, move_key, accept_key = jax.random.split(step.key, 3)
        old = chains.score
        # Eq. 29. Were every weight to fade to nothing, all would be equally likely.
        odds = jnp.log(wheel.weights + 1e-30)
        operator = jax.random.categorical(wheel_key, odds, shape=old.objective.shape)

        def neighbour(key: Array, which: Array, genome: Genome) -> Genome:
            return lax.switch(which, [partial(move, problem) for move in moves], key, genome)

        proposed = step.evaluate(for_each(neighbour, move_key, operator, chains.genome))
        new, luck = proposed.score, jax.random.exponential(accept_key, operator.shape)
        counts = (new.violation <= old.violation) & (step.number > 0)
        is_lucky = new.objective - old.objective < self.temperature(step.number) * luck
        accepted = ~old.beats(new) | (counts & is_lucky)
        points = self.points(new, old, step.best.score, accepted)
        used = (operator[:, None] == jnp.arange(len(moves))) & counts[:, None]
        wheel = Wheel(wheel.weights, wheel.points + points @ used, wheel.uses + used.sum(axis=0))
        ends_segment = step.number % self.segment_steps == 0
        return State(
            choose(accepted, proposed, chains), choose(ends_segment, self.turned(wheel), wheel)
        )

    def temperature(self, step_number: Int[Array, ""]) -> Float[Array, ""]:
        last = jnp.log(self.end_temperature / self.start_temperature) // jnp.log(self.cooling)
        level = jnp.minimum((step_number - 1) // self.chain_steps, last)
        return self.start_temperature * self.cooling ** jnp.maximum(level, 0)

    def points(
        self, new: Score, old: Score, best: Score, accepted: Bool[Array, " chains"]
    ) -> Float[Array, " chains"]:
        return jnp.select(
            [new.beats(best), new.beats(old), accepted & old.beats(new)],
            [self.best_points, self.better_points, self.accepted_points],
        )

    def turned(self, wheel: Wheel) -> Wheel:
        """Eq. 30."""
        mean_points = wheel.points / jnp.maximum(wheel.uses, 1)
        weights = (1 - self.reaction) * wheel.weights + self.reaction * mean_points
        nothing = jnp.zeros_like(wheel.points)
        return Wheel(jnp.where(wheel.uses > 0, weights, wheel.weights), nothing, nothing)
