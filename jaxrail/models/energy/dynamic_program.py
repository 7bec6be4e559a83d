"""The cheapest departures by a pair table: a shortest path through the slots, by train count."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxrail.models.energy.genome import Limits
from jaxrail.passengers.pair_table import FIRST_TRAIN


class Paths(NamedTuple):
    """The least cost of every choice of train counts that the budget allows."""

    counts: Int[np.ndarray, "choices rows"]
    cost: Float[np.ndarray, " choices"]
    gaps: Sequence[Int[np.ndarray, "trains slots"]]

    @classmethod
    def of(cls, pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: Limits) -> "Paths":
        totals, gaps = zip(*(_paths(cost, limits) for cost in pair_costs), strict=True)
        counts = np.array(list(product(range(limits.fewest, limits.most + 1), repeat=len(totals))))
        counts = counts[limits.allows(counts.sum(axis=1))]
        cost = np.sum([total[counts[:, row] - 1] for row, total in enumerate(totals)], axis=0)
        return cls(counts, cost, gaps)

    def cheapest_of(self, trains: int, most_apart: float = np.inf) -> int | None:
        """The best choice of that many trains in all, the rows at most `most_apart` apart."""
        fits = (self.counts.sum(axis=1) == trains) & (np.ptp(self.counts, axis=1) <= most_apart)
        cost = np.where(fits, self.cost, np.inf)
        return int(cost.argmin()) if np.isfinite(cost.min()) else None

    def slots(self, choice: int) -> list[Int[np.ndarray, " trains"]]:
        rows = []
        for gap, count in zip(self.gaps, self.counts[choice], strict=True):
            slots = [gap.shape[1] - 1]
            for train in range(count - 1, 0, -1):
                slots.append(slots[-1] - gap[train, slots[-1]])
            rows.append(np.array(slots[::-1]))
        return rows


def cheapest_departures(
    pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: Limits
) -> tuple[list[Int[np.ndarray, " trains"]], float]:
    """Each row's slots and their total cost, within headways and budget. Infinite if none fit."""
    paths = Paths.of(pair_costs, limits)
    if np.isinf(paths.cost.min()):
        return [], np.inf
    return paths.slots(int(paths.cost.argmin())), float(paths.cost.min())


def _paths(
    cost: Float[np.ndarray, "slots gaps"], limits: Limits
) -> tuple[Float[np.ndarray, " trains"], Int[np.ndarray, "trains slots"]]:
    """By train: the least cost of ending the day with it, and its best gap from each slot."""
    slot, max_gap = np.arange(len(cost)), int(limits.max_gap)
    # Columns run from the longest gap to the shortest, as the earlier slots do in a window.
    allowed = cost[:, limits.min_gap : max_gap + 1][:, ::-1]
    so_far = np.where(slot <= limits.latest_first, cost[:, FIRST_TRAIN], np.inf)
    totals, gaps = [so_far[-1]], np.zeros((limits.most, len(cost)), np.int32)
    for train in range(1, limits.most):
        padded = np.append(np.full(max_gap, np.inf), so_far)
        options = sliding_window_view(padded, allowed.shape[1])[: len(cost)] + allowed
        choice = options.argmin(axis=1)
        so_far, gaps[train] = options[slot, choice], max_gap - choice
        totals.append(so_far[-1])
    return np.array(totals), gaps
