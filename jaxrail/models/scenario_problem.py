"""Any model's problem, scored on several demand scenarios at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import starmap
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxrail.models.wrapping import WrappedProblem
from jaxrail.search.problem import Genome, Problem, Score, Scored, SmoothScore, choose, scored_by

_STATIC = {"static": True}


def tail_weights(count: int, worst_share: float) -> Float[np.ndarray, " scenarios"]:
    """From the least cost to the highest: they give the mean of the worst share (CVaR)."""
    in_tail = worst_share * count
    return np.clip(in_tail - np.arange(count)[::-1], 0, 1) / in_tail


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScenarioProblem(WrappedProblem):
    """`inner` has the mean demand: it steers the moves, and its rules are the ones that hold.

    A scenario's problem is `inner` with some leaves replaced, or else one of `apart`.
    """

    stacked: list[Float[Array, "scenarios ..."]]
    apart: tuple[Problem, ...]
    offset: Float[Array, " scenarios"]  # what each one's scores leave out, less the mean of that
    weights: Float[Array, " scenarios"]
    replaced: tuple[int, ...] = field(metadata=_STATIC)
    seats_everyone: bool = field(metadata=_STATIC)  # on every day, as a rule
    side_by_side: bool = field(metadata=_STATIC)

    @classmethod
    def of(
        cls,
        mean: Problem,
        days: Sequence[Problem],
        fixed_costs: Sequence[float],
        worst_share: float,
        seats_everyone: bool,
    ) -> "ScenarioProblem":
        leaves = jax.tree.leaves(mean)
        stacked: dict[int, Any] = {}
        is_alike = all(_layout(day) == _layout(mean) for day in days)
        by_leaf = zip(*map(jax.tree.leaves, days), strict=True) if is_alike else ()
        for number, versions in enumerate(by_leaf):
            if not all(np.array_equal(one, leaves[number]) for one in versions):
                stacked[number] = np.stack(versions)
        numbers: Any = (
            np.subtract(fixed_costs, np.mean(fixed_costs)),
            tail_weights(len(days), worst_share),
        )
        return cls(
            mean,
            list(stacked.values()),
            () if is_alike else tuple(days),
            numbers[0],
            numbers[1],
            tuple(stacked),
            seats_everyone,
            # A CPU's simulators branch on the loads, and `vmap` would make them take every branch.
            side_by_side=jax.default_backend() != "cpu",
        )

    def annotated(self, genomes: Genome) -> Scored:
        # The compiler drops the mean's loading wherever its violation does not need it.
        genomes, planned = scored_by(self.inner, genomes)
        days = self._each(lambda day: scored_by(day, genomes))
        violation, (unseated, objective, criteria) = planned.violation, days.score
        if self.seats_everyone:
            # What the worst day noted tells the repairs who is left out.
            worst = unseated.argmax(axis=0), jnp.arange(len(violation))
            noted = jax.tree.map(lambda leaf: leaf[worst], days.genome)
            genomes = choose(unseated[worst] > violation, noted, genomes)
            violation = jnp.maximum(violation, unseated[worst])
        objective = self._tail(objective + self.offset[:, None])
        return Scored(genomes, Score(violation, objective, _mean(criteria)))

    def smooth_score(self, point: Any, like: Genome, sharpness: Array) -> SmoothScore:
        losses = self._each(lambda day: day.smooth_score(point, like, sharpness).loss)
        return self.inner.smooth_score(point, like, sharpness)._replace(loss=self._tail(losses))

    def _each(self, function: Callable[[Any], Any]) -> Any:
        """`function` of each scenario's problem, stacked."""
        if self.apart:
            return jax.tree.map(lambda *parts: jnp.stack(parts), *map(function, self.apart))
        leaves, tree = jax.tree.flatten(self.inner)

        def of_one(own: tuple[Array, list[Array]]) -> Any:
            changed = dict(zip(self.replaced, own[1], strict=True))
            return function(jax.tree.unflatten(tree, starmap(changed.get, enumerate(leaves))))

        scenarios = self.offset, self.stacked  # the offsets give the count where no leaf differs
        return jax.vmap(of_one)(scenarios) if self.side_by_side else lax.map(of_one, scenarios)

    def _tail(self, costs: Float[Array, "scenarios batch"]) -> Float[Array, " batch"]:
        # A model may rank a candidate last with the largest number, which a sum can overflow.
        total = (self.weights[:, None] * jnp.sort(costs, axis=0)).sum(axis=0)
        return jnp.minimum(total, jnp.finfo(total.dtype).max)


def _mean(criteria: Float[Array, "scenarios batch 2"] | None) -> Float[Array, "batch 2"] | None:
    return None if criteria is None else criteria[0] + (criteria - criteria[0]).mean(axis=0)


def _layout(problem: Problem) -> tuple[Any, list[Any]]:
    leaves, tree = jax.tree.flatten(problem)
    return tree, [np.shape(leaf) for leaf in leaves]
