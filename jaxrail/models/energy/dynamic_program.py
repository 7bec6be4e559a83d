"""The cheapest departures by a pair table: a shortest path through the slots, by train count."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxrail.models.energy.genome import Limits
from jaxrail.passengers.pair_table import FIRST_TRAIN


def cheapest_departures(
    pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: Limits
) -> tuple[list[Int[np.ndarray, " trains"]], float]:
    """Each row's slots and their total cost, within headways and budget. Infinite if none fit."""
    totals, gaps = zip(*(_paths(cost, limits) for cost in pair_costs), strict=True)
    choices = np.array(list(product(range(limits.fewest, limits.most + 1), repeat=len(totals))))
    choices = choices[limits.allows(choices.sum(axis=1))]
    cost = np.sum([total[choices[:, row] - 1] for row, total in enumerate(totals)], axis=0)
    if np.isinf(cost.min()):
        return [], np.inf
    rows = []
    for gap, count in zip(gaps, choices[cost.argmin()], strict=True):
        slots = [int(limits.last_slot)]
        for train in range(count - 1, 0, -1):
            slots.append(slots[-1] - gap[train, slots[-1]])
        rows.append(np.array(slots[::-1]))
    return rows, float(cost.min())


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
