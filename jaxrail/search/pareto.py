"""Fronts of two minimised criteria in NumPy, and the archive that a search keeps of one."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrail.search.problem import Genome, Scored, joined, take

# Each becomes a full simulation and a file.
MAX_PLANS = 1000


def non_dominated(points: Float[np.ndarray, "points 2"]) -> Int[np.ndarray, " front"]:
    """The points that no other dominates, in order of the first criterion. Of equals, the first."""
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    order = finite[np.lexsort(points[finite].T[::-1])]
    second = points[order, 1]
    return order[second < np.minimum.accumulate(np.append(np.inf, second))[:-1]]


def hypervolume(points: Float[np.ndarray, "points 2"], reference: tuple[float, float]) -> float:
    """The area that the points dominate, up to `reference`."""
    inside = points[(points < reference).all(axis=1)]
    first, second = inside[non_dominated(inside)].T
    return float(np.diff(first, append=reference[0]) @ (reference[1] - second))


def evenly(count: int, most: int) -> Int[np.ndarray, " kept"]:
    """At most `most` of `count` places, with both ends if there is room."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(front: Float[np.ndarray, "front 2"], most: int) -> Int[np.ndarray, " kept"]:
    """Drop the inner point of an ordered front that adds the least area, until `most` are left."""
    # Dropping one at a time is quadratic, so a far longer front is first thinned evenly.
    kept = evenly(len(front), 4 * most)
    while len(kept) > max(most, 2):
        steps = np.diff(front[kept].astype(float), axis=0)
        kept = np.delete(kept, 1 + np.argmin(steps[1:, 0] * -steps[:-1, 1]))
    return kept


@dataclass
class Archive:
    """Feasible candidates that no other dominates, in order of the first criterion."""

    most: int
    tolerance: float
    members: Scored | None = None

    def add(self, by_island: Scored) -> bool:
        """Whether the front gained a point that is new by more than the relative `tolerance`."""
        offered = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), by_island)
        offered = take(offered, offered.score.violation == 0)
        before = take(offered, slice(0)) if self.members is None else self.members
        merged = joined(before, offered)
        points = merged.score.criteria
        front = non_dominated(points)
        front = front[thinned(points[front], min(self.most, MAX_PLANS))]
        self.members = take(merged, front)
        return self._extends(points[: len(before.score.violation)], points[front])

    def genomes(self) -> list[Genome]:
        if self.members is None:
            return []
        return [take(self.members.genome, n) for n in range(len(self.members.score.violation))]

    def _extends(
        self, old: Float[np.ndarray, "before 2"], new: Float[np.ndarray, "after 2"]
    ) -> bool:
        lenient = new + self.tolerance * np.abs(new)
        return not (old <= lenient[:, None]).all(axis=2).any(axis=1).all()
