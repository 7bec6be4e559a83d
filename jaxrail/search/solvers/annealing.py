"""Simulated annealing, many chains at once."""

from dataclasses import dataclass

import jax

from jaxrail.search.problem import Problem, Scored, random_move
from jaxrail.search.solver import Step
from jaxrail.search.solvers.chains import Chains, Cooling


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Annealing(Cooling):
    def init(self, problem: Problem, population: Scored) -> Chains:
        return Chains.of(population)

    def step(self, state: Chains, step: Step) -> Chains:
        move_key, accept_key = jax.random.split(step.key)
        proposed = step.evaluate(random_move(step.problem, move_key, state.current.genome))
        return self.accept(state, proposed, accept_key, step)[0]
