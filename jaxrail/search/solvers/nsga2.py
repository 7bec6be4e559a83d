"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), for two criteria."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from pydantic import Field

from jaxrail.runtime.devices import on_cpu
from jaxrail.search.problem import Problem, Score, Scored, choose, for_each, random_move, take
from jaxrail.search.solver import Step

_FRONTS_A_TURN = 8  # a GPU waits for the host once a turn
# Up to this many members, a GPU compares all pairs sooner than it launches a running minimum's
# several kernels.
_MOST_IN_PAIRS = 4096


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NonDominatedSorting:
    """Tournaments pick the parents; the better half of parents and children survives.

    The population is kept from best to worst, by rank and then by crowding distance, so the
    earlier of two members wins a tournament. A child is crossed, or else mutated.
    """

    crossover_rate: Annotated[float, Field(ge=0, le=1)]
    seeded: bool  # read where the first population is made

    min_island: ClassVar[int | None] = 64  # each island spreads over the whole front

    def init(self, problem: Problem, population: Scored) -> Scored:
        criteria = jnp.full((len(population.score.objective), 2), jnp.inf, jnp.float32)
        return population._replace(score=population.score._replace(criteria=criteria))

    def step(self, state: Scored, step: Step) -> Scored:
        draw_key, cross_key, move_key = jax.random.split(step.key, 3)
        size = len(state.score.objective)
        draws = jax.random.uniform(draw_key, (5, size))
        winners = (draws[:4] * size).astype(jnp.int32).reshape(2, 2, size).min(axis=1)
        base, mate = take(state.genome, winners[0]), take(state.genome, winners[1])
        crossed = for_each(step.problem.crossover, cross_key, base, mate)
        mutated = random_move(step.problem, move_key, base)
        children = step.evaluate(choose(draws[4] < self.crossover_rate, crossed, mutated))
        # Children come first and so replace their equals, which lets the search cross plateaus.
        pool = jax.tree.map(lambda *parts: jnp.concatenate(parts), children, state)
        return take(pool, survival_order(pool.score, size)[:size])

    def population(self, state: Scored) -> Scored:
        return state


def survival_order(score: Score, survivors: int | None = None) -> Int[Array, " size"]:
    """Indices from best to worst. With `survivors`, only so many need be in order."""
    assert score.criteria is not None
    rank = ranks(score, survivors)
    return jnp.lexsort((-crowding_distances(score.criteria, rank), rank))


def ranks(score: Score, enough: int | None = None) -> Int[Array, " size"]:
    """Feasible fronts from 0, then each level of violation, then repeats, then what is not finite.

    In order of the first criterion, a front is the running minima of the second. Once `enough`
    members have their front, the other feasible ones may share the next.
    """
    assert score.criteria is not None
    order = jnp.lexsort((score.objective, *score.criteria.T[::-1], score.violation))
    violation, criteria = score.violation[order], score.criteria[order]
    size = len(order)
    new_level = jnp.append(True, violation[1:] != violation[:-1])
    distinct = new_level | jnp.append(True, (criteria[1:] != criteria[:-1]).any(axis=1))
    in_pairs = not on_cpu() and size <= _MOST_IN_PAIRS

    def peel(state: tuple[Array, Bool[Array, " size"]]) -> tuple[Array, Bool[Array, " size"]]:
        rank, left = state
        left &= _is_dominated(criteria[:, 1], left, in_pairs)
        return rank + left, left

    def turn(state: tuple[Array, Bool[Array, " size"]]) -> tuple[Array, Bool[Array, " size"]]:
        return lax.fori_loop(0, _FRONTS_A_TURN, lambda _, one: peel(one), state, unroll=in_pairs)

    feasible = violation == 0
    start = (jnp.zeros(size, jnp.int32), feasible & distinct)
    spare = jnp.maximum(start[1].sum() - (enough or size), 0)
    rank, _ = lax.while_loop(lambda state: state[1].sum() > spare, turn, start)
    rank = jnp.select(
        [~jnp.isfinite(violation), ~distinct, ~feasible],
        [2 * size + 2, 2 * size + 1, size + jnp.cumsum(new_level)],
        rank,
    )
    return jnp.zeros_like(rank).at[order].set(rank)


def _is_dominated(
    second: Float[Array, " size"], among: Bool[Array, " size"], in_pairs: bool
) -> Bool[Array, " size"]:
    """Whether an earlier member, of those marked, is no worse in the second criterion."""
    if in_pairs:
        place = jnp.arange(len(second))
        return (among & (place < place[:, None]) & (second <= second[:, None])).any(axis=1)
    least = lax.cummin(jnp.where(among, second, jnp.inf))
    return second >= jnp.append(jnp.inf, least[:-1])


def crowding_distances(
    criteria: Float[Array, "size 2"], rank: Int[Array, " size"]
) -> Float[Array, " size"]:
    """The gap between a member's neighbours in its front, as a share of the front's extent.

    One order serves both criteria, since along a front the second falls as the first rises.
    """
    order = jnp.lexsort((criteria[:, 0], rank))
    points, place = criteria[order], jnp.arange(len(order))
    opens = jnp.append(True, jnp.diff(rank[order]) != 0)
    closes = jnp.roll(opens, -1)
    first = lax.cummax(jnp.where(opens, place, 0))
    last = lax.cummin(jnp.where(closes, place, len(order)), reverse=True)
    gap = jnp.roll(points, -1, axis=0) - jnp.roll(points, 1, axis=0)
    share = jnp.nan_to_num(jnp.abs(gap / (points[last] - points[first])), posinf=0)
    distance = jnp.where(opens | closes, jnp.inf, share.sum(axis=1))
    return jnp.zeros_like(distance).at[order].set(distance)
