"""The genetic algorithm with restarts, for a search whose local optima are many moves apart."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxrail.search.problem import Genome, Scored, choose
from jaxrail.search.solver import ROUND_STEPS, Step
from jaxrail.search.solvers.genetic import Genetic

_CYCLE_STEPS = 4 * ROUND_STEPS
_RESTART_STEP = 2 * ROUND_STEPS + 2  # of each cycle; just after a round has brought in the best


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RestartingGenetic(Genetic):
    """Starts an island afresh for half a cycle, if none of its members differs from the best.

    The best so far comes back when the next cycle begins. A search that still gains is left alone.
    """

    def step(self, state: Scored, step: Step) -> Scored:
        size, phase = len(state.score.objective), step.number % _CYCLE_STEPS
        restarts = (phase == _RESTART_STEP) & ~step.best.score.beats(state.score).any()

        def sampled() -> Genome:
            keys = jax.random.split(jax.random.fold_in(step.key, 3), size)
            return jax.vmap(step.problem.sample)(keys)

        def evaluate(children: Genome) -> Scored:
            return step.evaluate(lax.cond(restarts, sampled, lambda: children))

        unscored = jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), state.score)
        state = state._replace(score=choose(restarts, unscored, state.score))
        share: Any = jnp.where(phase > _RESTART_STEP, 0, self.restart_share)
        share = jnp.where(phase == 1, jnp.maximum(share, 1.5 / size), share)
        settings = replace(self, restart_share=share)
        return Genetic.step(settings, state, step._replace(evaluate=evaluate))
