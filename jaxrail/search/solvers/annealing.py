"""Simulated annealing on many chains at once, whose cooling and acceptance ALNS shares."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from pydantic import Field

from jaxrail.search.problem import Problem, Scored, choose, random_move
from jaxrail.search.solver import Step

Temperature = Annotated[float, Field(gt=0, le=1e6)]
_SCALE_MEMORY = 0.98


class Chains(NamedTuple):
    """Each chain's candidate, and what sets the temperature's scale.

    The sums fade, and run over worsening moves: their ratio is the log of a typical one.
    """

    current: Scored
    log_rise_sum: Float[Array, ""]
    rise_count: Float[Array, ""]

    @classmethod
    def of(cls, population: Scored) -> "Chains":
        return cls(population, jnp.float32(0), jnp.float32(0))


@dataclass(frozen=True)
class Cooling:
    """Geometric cooling, begun again every `cycle_steps`, so that a run can stop at any time.

    Temperatures are fractions of a typical worsening move, and so suit any objective's scale.
    """

    start_temperature: Temperature
    end_temperature: Temperature
    cycle_steps: Annotated[int, Field(ge=1, le=10**9)]
    restart_share: Annotated[float, Field(ge=0, le=1)]

    min_island: ClassVar[int | None] = 8

    def temperature(self, step: Step, typical_rise: Float[Array, ""]) -> Float[Array, ""]:
        cooled = (step.number % self.cycle_steps) / self.cycle_steps
        return self.start_temperature ** (1 - cooled) * self.end_temperature**cooled * typical_rise

    def accept(
        self, chains: Chains, proposed: Scored, key: PRNGKeyArray, step: Step
    ) -> tuple[Chains, Bool[Array, " chains"]]:
        old, new = chains.current.score, proposed.score
        rise = new.objective - old.objective
        worsens = (new.violation == old.violation) & (rise > 0) & jnp.isfinite(rise)
        log_rise_sum = _SCALE_MEMORY * chains.log_rise_sum
        log_rise_sum += jnp.log(jnp.where(worsens, rise, 1)).sum()
        rise_count = _SCALE_MEMORY * chains.rise_count + worsens.sum()
        temperature = self.temperature(step, jnp.exp(log_rise_sum / jnp.maximum(rise_count, 1e-9)))
        lucky = worsens & (rise < temperature * jax.random.exponential(key, rise.shape))
        accepted = ~old.beats(new) | lucky
        current = restart_worst(
            choose(accepted, proposed, chains.current), self.restart_share, step
        )
        return Chains(current, log_rise_sum, rise_count), accepted


def restart_worst(population: Scored, share: float | Array, step: Step) -> Scored:
    """At the start of a round, move that share of the chains to the best found on any island."""

    def restarted() -> Scored:
        place = jnp.argsort(population.score.order())
        return choose(place >= (1 - share) * len(place), step.best, population)

    return lax.cond(step.starts_round, restarted, lambda: population)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Annealing(Cooling):
    """Each chain tries one random move a step, under Metropolis acceptance."""

    def init(self, problem: Problem, population: Scored) -> Chains:
        return Chains.of(population)

    def step(self, state: Chains, step: Step) -> Chains:
        move_key, accept_key = jax.random.split(step.key)
        proposed = step.evaluate(random_move(step.problem, move_key, state.current.genome))
        return self.accept(state, proposed, accept_key, step)[0]
