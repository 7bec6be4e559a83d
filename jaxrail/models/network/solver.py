"""The model's own solver: annealing in cycles, with the budget at a price until each ends."""

import itertools
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxrail.models.network.tables import Tables
from jaxrail.models.wrapping import unwrapped
from jaxrail.search.problem import Problem, Scored, apply_move, choose, pick
from jaxrail.search.solver import Step
from jaxrail.search.solvers.annealing import restart_worst

_OPENING_STEPS, _OPENING_RETIMING_SHARE = 100, 0.7
_GROWTH, _MOST_CYCLES = 4, 8
# Below this heat, the budget is a rule like the others, and every move must pass on its score.
_FINAL_HEAT = 0.1
_RETIMING_TRIPS = 2  # what a retiming may lose above the final heat, in what a trip gains


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rerouting:
    """The heat falls from 1 to 0 in each cycle. Each starts from the best, and is 4 times as long.

    A move passes by the Metropolis rule, with the budget at its prices and the other rules as
    penalties. It opens cold, mostly retiming, and the first cycle is short. So a search that is
    stopped early has a good plan.
    """

    cycle_steps: Annotated[int, Field(ge=1, le=10**9)]
    temperature: Annotated[float, Field(ge=0, le=1e6)]
    restart_share: Annotated[float, Field(ge=0, le=1)]

    min_island: ClassVar[int | None] = 1

    def ending_at(self, steps: int) -> "Rerouting":
        """With the first cycle lengthened, or else shortened, so that one ends at that step."""
        steps -= _OPENING_STEPS
        totals = itertools.accumulate(_GROWTH**cycle for cycle in range(_MOST_CYCLES))
        total = max((one for one in totals if one * self.cycle_steps <= steps), default=1)
        return replace(self, cycle_steps=max(steps // total, 1))

    def init(self, problem: Problem, population: Scored) -> Scored:
        return population

    def step(self, state: Scored, step: Step) -> Scored:
        problem, (kind_key, move_key, accept_key) = step.problem, jax.random.split(step.key, 3)
        heat, begins_cycle = self._heat(step.number - _OPENING_STEPS)
        # With no plan yet that keeps the rules, the second half of a cycle looks for one first.
        heat = jnp.where((step.best.score.violation > 0) & (heat < 0.5), 0, heat)
        state = choose(jnp.broadcast_to(begins_cycle, state.genome.heat.shape), step.best, state)
        moves, draws = problem.moves, jax.random.uniform(kind_key, (2,))
        opens_retiming = (step.number <= _OPENING_STEPS) & (draws[1] < _OPENING_RETIMING_SHARE)
        which = jnp.where(opens_retiming, 1, pick(draws[0], len(moves)))
        plans = state.genome._replace(heat=jnp.full_like(state.genome.heat, heat))
        proposed = step.evaluate(apply_move(problem, moves, which, move_key, plans))
        # A retiming, the second move, has drawn its own luck for each trip.
        retimes = jnp.array([move == moves[1] for move in moves])[which] & (heat > _FINAL_HEAT)
        allowance_min = retimes * _RETIMING_TRIPS * unwrapped(problem).tables.trip_gain_min
        rise_min = self._rise_min(unwrapped(problem).tables, state, proposed, heat, accept_key)
        state = choose((rise_min <= allowance_min) | (step.number == 0), proposed, state)
        state = state._replace(genome=state.genome._replace(prices=proposed.genome.prices))
        return restart_worst(state, self.restart_share * (heat < _FINAL_HEAT), step)

    def _heat(self, number: Int[Array, ""]) -> tuple[Float[Array, ""], Bool[Array, ""]]:
        """The heat at a step, and whether a later cycle begins there."""
        lengths = self.cycle_steps * float(_GROWTH) ** jnp.arange(_MOST_CYCLES)
        ends = jnp.cumsum(lengths)
        cycle = jnp.minimum((ends < number).sum(), _MOST_CYCLES - 1)
        heat = jnp.maximum(ends[cycle] - number, 0) / lengths[cycle]
        return jnp.where(number > 0, heat, 0), (ends == number - 1).any()

    def _rise_min(
        self, tables: Tables, old: Scored, new: Scored, heat: Array, key: PRNGKeyArray
    ) -> Float[Array, " chains"]:
        """How much worse each new plan is than the old, beyond what its luck allows."""

        def broken(plans: Scored) -> Array:
            over = jax.vmap(tables.overrun)(plans.genome)
            return plans.score.violation - over * (heat > _FINAL_HEAT)

        used = jax.vmap(tables.used)(new.genome) - jax.vmap(tables.used)(old.genome)
        priced = (old.genome.prices * used / tables.use_per_trip).sum(axis=1) * (heat > _FINAL_HEAT)
        rise_min = new.score.objective - old.score.objective + tables.trip_gain_min * priced
        rise_min += tables.penalty_min(heat) * (broken(new) - broken(old))
        luck = jax.random.exponential(key, rise_min.shape)
        return rise_min - self.temperature * heat * tables.trip_gain_min * luck
