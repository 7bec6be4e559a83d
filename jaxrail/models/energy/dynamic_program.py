"""The cheapest departures by a pair table: a shortest path through the slots, by train count."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxrail.models.energy.genome import Limits
from jaxrail.passengers.all_stop.pair_table import FIRST_TRAIN


class _Row(NamedTuple):
    """`least[train, max_gap + slot]` is the least cost so far with that train in that slot."""

    least: Float[np.ndarray, "trains max_gap+slots"]
    allowed: Float[np.ndarray, "gaps slots"]  # from the longest gap to the shortest

    @classmethod
    def of(cls, cost: Float[np.ndarray, "slots gaps"], limits: Limits) -> "_Row":
        slots, max_gap, first = len(cost), int(limits.max_gap), int(limits.latest_first) + 1
        allowed = np.ascontiguousarray(cost[:, limits.min_gap : max_gap + 1].T[::-1])
        least = np.full((limits.most, max_gap + slots), np.inf)
        least[0, max_gap : max_gap + first] = cost[:first, FIRST_TRAIN]
        earlier = sliding_window_view(least, slots, axis=1)[:, : len(allowed)]
        for train in range(1, limits.most):
            (earlier[train - 1] + allowed).min(axis=0, out=least[train, max_gap:])
        return cls(least, allowed)

    def slots(self, count: int) -> Int[np.ndarray, " trains"]:
        gaps, slots = self.allowed.shape
        max_gap, found = self.least.shape[1] - slots, [slots - 1]
        for before in self.least[: count - 1][::-1]:
            options = before[found[-1] : found[-1] + gaps] + self.allowed[:, found[-1]]
            found.append(found[-1] - max_gap + int(options.argmin()))
        return np.array(found[::-1])


class Paths(NamedTuple):
    """The least cost of every choice of train counts that the budget allows."""

    counts: Int[np.ndarray, "choices rows"]
    cost: Float[np.ndarray, " choices"]
    by_row: Sequence[_Row]

    @classmethod
    def of(cls, pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: Limits) -> "Paths":
        rows = [_Row.of(cost, limits) for cost in pair_costs]
        choices = (int(limits.most - limits.fewest) + 1,) * len(rows)
        counts = limits.fewest + np.indices(choices).reshape(len(rows), -1).T
        counts = counts[limits.allows(counts.sum(axis=1))]
        cost = np.sum([row.least[counts[:, n] - 1, -1] for n, row in enumerate(rows)], axis=0)
        return cls(counts, cost, rows)

    def cheapest_of(self, trains: int, most_apart: float = np.inf) -> int | None:
        """The best choice of that many trains in all, the rows at most `most_apart` apart."""
        fits = (self.counts.sum(axis=1) == trains) & (np.ptp(self.counts, axis=1) <= most_apart)
        cost = np.where(fits, self.cost, np.inf)
        return int(cost.argmin()) if np.isfinite(cost.min()) else None

    def slots(self, choice: int) -> list[Int[np.ndarray, " trains"]]:
        return list(map(_Row.slots, self.by_row, self.counts[choice]))


def cheapest_departures(
    pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: Limits
) -> tuple[list[Int[np.ndarray, " trains"]], float]:
    """Each row's slots and their total cost, within headways and budget. Infinite if none fit."""
    paths = Paths.of(pair_costs, limits)
    if np.isinf(paths.cost.min()):
        return [], np.inf
    return paths.slots(int(paths.cost.argmin())), float(paths.cost.min())
