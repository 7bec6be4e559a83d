"""The parallel annealing of Zhang and Ni 2022, sections 3.1 to 3.3.

Its neighbours (Eqs. 31-33) change every headway and running time by -1, 0 or 1 s. It names no
operators, so these are ours: each is a pattern of such changes.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxrail.models.crowding.genome import Shift
from jaxrail.models.wrapping import unwrapped
from jaxrail.search.problem import Genome, Problem, Score, Scored, choose, for_each
from jaxrail.search.solver import Step

Temperature = Annotated[float, Field(gt=0, le=1e9)]
Steps = Annotated[int, Field(ge=1, le=10**9)]
Points = Annotated[float, Field(ge=0, le=1e9)]


class Wheel(NamedTuple):
    """Each operator's weight, and its points and uses in the present segment."""

    weights: Float[Array, " operators"]
    points: Float[Array, " operators"]
    uses: Float[Array, " operators"]


class State(NamedTuple):
    """Each chain's present candidate, and the wheel that they share."""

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
        """The wheel with its weights updated at the end of a segment (Eq. 30)."""
        mean_points = wheel.points / jnp.maximum(wheel.uses, 1)
        weights = (1 - self.reaction) * wheel.weights + self.reaction * mean_points
        nothing = jnp.zeros_like(wheel.points)
        return Wheel(jnp.where(wheel.uses > 0, weights, wheel.weights), nothing, nothing)


class _RandomMasks(NamedTuple):
    """A second earlier or later in one direction, and masks of trains and stations."""

    second: Float[Array, "directions 1 1"]
    train: Bool[Array, " trains"]
    run_of_trains: Bool[Array, " trains"]
    station: Bool[Array, "stations 1"]
    onwards: Bool[Array, "stations 1"]


def _draw(key: PRNGKeyArray, shift: Shift) -> _RandomMasks:
    directions, stations, trains = shift.shape
    way, side, one, other, where = jax.random.uniform(key, (5,))
    is_way = jnp.arange(directions)[:, None, None] == jnp.floor(way * directions)
    one, other = (1 + jnp.floor(draw * (trains - 2)) for draw in (one, other))
    train, station = jnp.arange(trains), jnp.arange(stations)[:, None] - jnp.floor(where * stations)
    return _RandomMasks(
        is_way * jnp.where(side < 0.5, -1.0, 1.0),
        train == one,
        (train >= jnp.minimum(one, other)) & (train <= jnp.maximum(one, other)),
        station == 0,
        station >= 0,
    )


def two_headways(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """One headway gains a second from another, at every station."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.run_of_trains


def neighbouring_headways(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """One train runs a second earlier or later all along the line."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train


def one_running_time(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """One train gains or loses a second on one section."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train * drawn.onwards


def running_times(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Consecutive trains, on one section."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.run_of_trains * drawn.onwards


def one_departure(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """A train gains on one section what it loses on the next."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train * drawn.station


def many_headways(problem: Problem, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Every headway of a run of trains, at random."""
    draw_key, coin_key = jax.random.split(key)
    drawn = _draw(draw_key, shift)
    moved = jax.random.bernoulli(coin_key, shape=shift.shape[-1:])
    return shift + drawn.second * drawn.run_of_trains * moved


UNIT_MOVES = (
    two_headways,
    neighbouring_headways,
    many_headways,
    one_running_time,
    running_times,
    one_departure,
)
