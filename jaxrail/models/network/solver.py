"""The model's own solver: cycles that first reshape the service, and then refine it."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxrail.models.network.genome import RESHAPING_HEAT, Plan
from jaxrail.models.network.tables import Tables
from jaxrail.models.wrapping import unwrapped
from jaxrail.search.problem import Problem, Scored, apply_move, choose, pick
from jaxrail.search.solver import Step
from jaxrail.search.solvers.annealing import restart_worst

_GROWTH, _MOST_CYCLES = 4, 8
# Below this heat, the budget is a rule like the others, and every move must pass on its score.
_FINAL_HEAT = 0.1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rerouting:
    """The heat falls from 1 to 0 in each cycle. Each starts from the best, and is 4 times as long.

    While it reshapes, every rerouting and retiming is accepted, and a step makes `moves_per_step`
    of them, since nothing needs their scores. Then a move passes by the Metropolis rule, with the
    budget at its prices and the other rules as penalties.
    """

    cycle_steps: Annotated[int, Field(ge=1, le=10**9)]
    reshaping_share: Annotated[float, Field(ge=0, lt=1)]
    moves_per_step: Annotated[int, Field(ge=1, le=1000)]
    temperature: Annotated[float, Field(ge=0, le=1e6)]
    restart_share: Annotated[float, Field(ge=0, le=1)]

    min_island: ClassVar[int | None] = 1

    def init(self, problem: Problem, population: Scored) -> Scored:
        return population

    def step(self, state: Scored, step: Step) -> Scored:
        problem, (kind_key, move_key, accept_key) = step.problem, jax.random.split(step.key, 3)
        heat, begins_cycle = self._heat(step.number)
        state = choose(jnp.broadcast_to(begins_cycle, state.genome.heat.shape), step.best, state)
        # The first move is the rerouting, and the second the retiming.
        moves = problem.moves
        which = pick(jax.random.uniform(kind_key), len(moves))
        reroutes, retimes = (jnp.array([move == one for move in moves])[which] for one in moves[:2])
        reshapes = (reroutes | retimes) & (heat > RESHAPING_HEAT)

        def move(number: Array, plans: Plan) -> Plan:
            return apply_move(problem, moves, which, jax.random.fold_in(move_key, number), plans)

        plans = state.genome._replace(heat=jnp.full_like(state.genome.heat, heat))
        count = jnp.where(reshapes, self.moves_per_step, 1)
        proposed = step.evaluate(lax.fori_loop(0, count, move, plans))
        accepted = self._passes(unwrapped(problem).tables, state, proposed, heat, accept_key)
        accepted |= reshapes | (retimes & (heat > _FINAL_HEAT)) | (step.number == 0)
        state = choose(accepted, proposed, state)
        state = state._replace(genome=state.genome._replace(prices=proposed.genome.prices))
        return restart_worst(state, self.restart_share * (heat < _FINAL_HEAT), step)

    def _heat(self, number: Int[Array, ""]) -> tuple[Float[Array, ""], Bool[Array, ""]]:
        """The heat at a step, and whether a later cycle begins there."""
        lengths = self.cycle_steps * float(_GROWTH) ** jnp.arange(_MOST_CYCLES)
        ends = jnp.cumsum(lengths)
        cycle = jnp.minimum((ends < number).sum(), _MOST_CYCLES - 1)
        done = 1 - (ends[cycle] - number) / lengths[cycle]
        shares = jnp.array([0, self.reshaping_share, 1])
        heat = jnp.interp(done, shares, jnp.array([1, RESHAPING_HEAT, 0]))
        return heat, (ends == number - 1).any()

    def _passes(
        self, tables: Tables, old: Scored, new: Scored, heat: Array, key: PRNGKeyArray
    ) -> Bool[Array, " chains"]:
        def broken(plans: Scored) -> Array:
            over = jnp.maximum(jax.vmap(tables.trips_over_budget)(plans.genome), 0).sum(axis=1)
            return plans.score.violation - over * (heat > _FINAL_HEAT)

        used = jax.vmap(tables.used)(new.genome) - jax.vmap(tables.used)(old.genome)
        priced = (old.genome.prices * used / tables.use_per_trip).sum(axis=1) * (heat > _FINAL_HEAT)
        rise_min = new.score.objective - old.score.objective + tables.trip_gain_min * priced
        rise_min += tables.penalty_min(heat) * (broken(new) - broken(old))
        luck = jax.random.exponential(key, rise_min.shape)
        return rise_min <= self.temperature * heat * tables.trip_gain_min * luck
