"""Descent through a differentiable simulator from many starts, with rounding and repair."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field

from jaxrail.search.problem import Differentiable, Genome, Problem, Scored, choose, for_each
from jaxrail.search.solver import Step

Rate = Annotated[float, Field(gt=0, le=1e6)]


def _adam() -> Any:
    import optax  # only when tracing, since every other solver would pay for the import

    # A short memory of squared gradients, since penalties switch on and off.
    return optax.scale_by_adam(b1=0.9, b2=0.95, eps=1e-12)


class State(NamedTuple):
    """Each start's genome, its continuous point, and the optimiser's memory."""

    like: Genome
    point: Any
    moments: Any  # Adam's
    prices: list[Float[Array, "batch ..."]]  # of each bound: its Lagrange multiplier


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gradient:
    """Adam on an augmented Lagrangian, its rate falling over each cycle.

    A later cycle starts around the best candidate so far.
    """

    start_rate: Rate
    end_rate: Rate
    cycle_steps: Annotated[int, Field(ge=1, le=10**9)]
    penalty: Rate
    price_rate: Annotated[float, Field(ge=0, le=1)]

    min_island: ClassVar[int | None] = 1

    def init(self, problem: Problem, population: Scored) -> State:
        smooth, like = cast(Differentiable, problem), population.genome
        point = jax.eval_shape(lambda: for_each(smooth.relax, jax.random.key(0), like))
        excesses = jax.eval_shape(smooth.smooth_score, point, like, 0.0).excesses
        point, prices = jax.tree.map(jnp.zeros_like, (point, excesses))
        return State(like, point, _adam().init(point), prices)

    def step(self, state: State, step: Step) -> State:
        import optax

        problem = cast(Differentiable, step.problem)
        start_key, settle_key = jax.random.split(step.key)
        into_cycle = step.number % self.cycle_steps
        sharpness = into_cycle / self.cycle_steps

        def afresh() -> State:
            like = choose(step.number > 0, step.best.genome, state.like)
            point = for_each(problem.relax, start_key, like)
            return State(like, point, _adam().init(point), state.prices)

        like, point, moments, prices = jax.lax.cond(into_cycle == 0, afresh, lambda: state)

        def lagrangian(point: Any) -> tuple[Float[Array, ""], Any]:
            loss, excesses, found = problem.smooth_score(point, like, sharpness)
            pushes = jax.tree.map(
                lambda p, by: jnp.maximum(p + self.penalty * by, 0), prices, excesses
            )
            penalties = sum((push**2).sum() for push in pushes) / (2 * self.penalty)
            return loss.sum() + penalties, (pushes, found)

        gradient, (pushes, found) = jax.grad(lagrangian, has_aux=True)(point)
        direction, moments = _adam().update(jax.tree.map(jnp.nan_to_num, gradient), moments)
        rate = self.start_rate ** (1 - sharpness) * self.end_rate**sharpness
        point = optax.apply_updates(point, optax.tree.scale(-rate, direction))
        point, genomes = for_each(problem.settle, settle_key, point, found, like)
        step.evaluate(genomes)
        return State(
            like, point, moments, optax.incremental_update(pushes, prices, self.price_rate)
        )
