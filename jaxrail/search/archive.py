"""The front found so far, gathered from every island between rounds."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from jaxrail.search.pareto import non_dominated, thinned
from jaxrail.search.problem import Genome, Scored, joined, take

# Each becomes a full simulation and a file.
MAX_PLANS = 1000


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
