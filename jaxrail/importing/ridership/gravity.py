"""Destinations for station entries, from a gravity model. They are estimates."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.demand import Demand
from jaxrail.importing.ridership.system import BOARDING_S

# Trips fall off as this power of their time. It fits a day of Bengaluru's counted pairs.
DECAY = 0.8
_STAY_S = 4 * 3600
_WHOLE_DAY_S = 12 * 3600
_EXIT_LAG_S = 1800
_BACKGROUND = 0.05
_BALANCING_ROUNDS = 20
_MOST_CORRECTION = 4


def with_destinations(
    entries: Demand,
    exits: Demand,
    stations: Int[np.ndarray, " stations"],
    journey_s: Float[np.ndarray, "stations stations"],
) -> Iterator[Demand]:
    """Share out each interval's entries among destinations, by their pull and nearness.

    Those with nowhere to go keep their station.
    """
    periods, period = np.unique([entries.start_s, entries.end_s], axis=1, return_inverse=True)
    entering = np.zeros((periods.shape[1], len(stations)))
    np.add.at(
        entering, (period.ravel(), np.searchsorted(stations, entries.origin)), entries.passengers
    )
    pull, target = _attraction(periods, entering, exits, stations)
    nearness = np.maximum(journey_s, BOARDING_S) ** -DECAY
    correction = np.ones(len(stations))
    for _ in range(_BALANCING_ROUNDS if target.any() else 0):
        weights = pull * correction
        arriving = (weights * (_ratio(entering, weights @ nearness.T) @ nearness)).sum(axis=0)
        correction *= _ratio(target, arriving)
        correction = correction.clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)
    for (start_s, end_s), counts, weights in zip(
        periods.T, entering, pull * correction, strict=True
    ):
        shares = nearness * weights
        shares += np.diag(shares.sum(axis=1) == 0)
        flows = shares * (counts / shares.sum(axis=1))[:, None]
        origin, destination = np.nonzero(flows)
        starts_s, ends_s = np.full(len(origin), start_s), np.full(len(origin), end_s)
        yield Demand(
            stations[origin], stations[destination], starts_s, ends_s, flows[origin, destination]
        )


def _attraction(
    periods: Float[np.ndarray, "2 periods"],
    entering: Float[np.ndarray, "periods stations"],
    exits: Demand,
    stations: Int[np.ndarray, " stations"],
) -> tuple[Float[np.ndarray, "periods stations"], Float[np.ndarray, " stations"]]:
    """How each station draws riders in each interval, and how many in all: 0 if that is unknown."""
    middle_s = periods.mean(axis=0)
    if len(exits.passengers):
        times_s, time = np.unique((exits.start_s + exits.end_s) / 2, return_inverse=True)
        seen = np.zeros((len(times_s), len(stations)))
        np.add.at(seen, (time, np.searchsorted(stations, exits.destination)), exits.passengers)
        related = np.abs(times_s - middle_s[:, None] - _EXIT_LAG_S) <= _EXIT_LAG_S
    else:
        # People come back: they go where others enter some hours earlier or later.
        seen, related = entering, np.abs(middle_s - middle_s[:, None]) >= _STAY_S
    overall = seen.sum(axis=0) / seen.sum()
    pull = related @ seen
    pull = _ratio(pull, pull.sum(axis=1, keepdims=True))
    pull += _BACKGROUND * (overall + _BACKGROUND / len(stations))
    is_known = len(exits.passengers) or np.ptp(periods) >= _WHOLE_DAY_S
    return pull, overall * entering.sum() * bool(is_known)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)
