"""Adaptive large neighbourhood search (Ropke and Pisinger 2006), many chains at once."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field

from jaxrail.search.problem import Problem, Scored, apply_move
from jaxrail.search.solver import Step
from jaxrail.search.solvers.annealing import Chains, Cooling

_REWARD_NEW_BEST, _REWARD_BETTER, _REWARD_ACCEPTED = 5.0, 2.0, 0.5
# A pair that has done badly is still tried, since what works changes as the search goes on.
_LEAST_RELATIVE_WEIGHT = 0.2


class State(NamedTuple):
    """The chains, and the weight of each pair of a destroy and a repair."""

    chains: Chains
    weights: Float[Array, "destroys repairs"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdaptiveLargeNeighbourhood(Cooling):
    """Each step draws a destroy and a repair by weight; all chains try it and all reward it."""

    reaction: Annotated[float, Field(ge=0, le=1)]

    def init(self, problem: Problem, population: Scored) -> State:
        weights = jnp.ones((len(problem.destroys), len(problem.repairs)), jnp.float32)
        return State(Chains.of(population), weights)

    def step(self, state: State, step: Step) -> State:
        problem, current = step.problem, state.chains.current
        pair_key, destroy_key, repair_key, accept_key = jax.random.split(step.key, 4)
        odds = state.weights + _LEAST_RELATIVE_WEIGHT * state.weights.mean() + 1e-12
        pair = jnp.divmod(jax.random.categorical(pair_key, jnp.log(odds.ravel())), odds.shape[1])
        damaged = apply_move(problem, problem.destroys, pair[0], destroy_key, current.genome)
        proposed = step.evaluate(apply_move(problem, problem.repairs, pair[1], repair_key, damaged))
        chains, accepted = self.accept(state.chains, proposed, accept_key, step)
        reward = jnp.select(
            [
                proposed.score.beats(step.best.score),
                proposed.score.beats(current.score),
                accepted & current.score.beats(proposed.score),
            ],
            [_REWARD_NEW_BEST, _REWARD_BETTER, _REWARD_ACCEPTED],
        ).mean()
        return State(
            chains, state.weights.at[pair].add(self.reaction * (reward - state.weights[pair]))
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CooledLargeNeighbourhood(AdaptiveLargeNeighbourhood):
    """The temperature falls by `cooling` at every step, and then stays at its end for the cycle."""

    cooling: Annotated[float, Field(gt=0, le=1)]

    def temperature(self, step: Step, typical_rise: Float[Array, ""]) -> Float[Array, ""]:
        fallen = self.cooling ** (step.number % self.cycle_steps)
        return jnp.maximum(self.start_temperature * fallen, self.end_temperature)
