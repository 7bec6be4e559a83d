"""The shortcut: with fixed running times and nobody left behind, cost is a sum over pairs.

A train then carries exactly those who came since the train before it, so its cost depends on its
slot and on that gap alone. If no pair is overloaded nobody is left behind, and the sum is exact.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.passengers.arrivals import queue_pieces
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.prices import Prices

FIRST_TRAIN = -1


class PairTable(NamedTuple):
    """A train's cost and overload, by its slot and by the slots since the train before it.

    Gap 0 stands for no train, and the last column for `FIRST_TRAIN`.
    """

    cost: Float[np.ndarray, "slots gaps"]
    first_overloaded: Int[np.ndarray, "slots gaps"]  # section, or -1 if the train has room
    excess: Float[np.ndarray, "slots gaps"]  # riders over capacity on the fullest section


def pair_table(leg: Leg, max_gap: int, capacity: float, prices: Prices) -> PairTable:
    """Tabulate one train's terms of Eq. 19 in Li et al. (2023), for every slot and gap."""
    cost = _platform_costs(leg, max_gap, prices)
    first_overloaded, excess = np.full(cost.shape, -1), np.zeros_like(cost)
    for gap in (*range(1, max_gap + 1), FIRST_TRAIN):
        load = leg.wanting.copy()
        if gap != FIRST_TRAIN:
            load[gap:] -= leg.wanting[:-gap]
        cost[:, gap] += prices.train_cost(load, leg.run_min, capacity).sum(axis=1)
        excess[:, gap] = np.maximum(load.max(axis=1) - capacity, 0)
        first_overloaded[:, gap] = np.where(excess[:, gap], (load > capacity).argmax(axis=1), -1)
    return PairTable(cost, first_overloaded, excess)


def _platform_costs(leg: Leg, max_gap: int, prices: Prices) -> Float[np.ndarray, "slots gaps"]:
    slots = leg.departure_s.shape[1]
    # First the cost of each slot's own stretch of time, by how long ago the platform was cleared.
    cost = np.zeros((slots, max_gap + 2))
    for arrived, departure_s in zip(leg.arrived, leg.departure_s, strict=True):
        pieces = queue_pieces(leg.time_s, arrived, departure_s)
        cleared = np.append(np.zeros(max_gap), np.interp(departure_s, leg.time_s, arrived))
        for gap in (*range(1, max_gap + 1), FIRST_TRAIN):
            gone = 0 if gap == FIRST_TRAIN else cleared[pieces.departure + max_gap - gap]
            piece_costs = prices.queue_cost(
                pieces.arrived_before - gone, pieces.arrived_after - gone, pieces.minutes
            )
            cost[:, gap] += np.bincount(pieces.departure, piece_costs, slots)
    for gap in range(2, max_gap + 1):
        cost[1:, gap] += cost[:-1, gap - 1]
    cost[:, FIRST_TRAIN] = cost[:, FIRST_TRAIN].cumsum()
    return cost
