"""Demand as cumulative curves, which is all that first come, first served needs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.case.demand import Demand


class Arrivals(NamedTuple):
    """Passengers who have arrived by each time, linear in between and constant outside."""

    time_s: Float[np.ndarray, " times"]
    cumulative: Float[np.ndarray, "origins times destinations"]


def cumulative_arrivals(demand: Demand, station_count: int) -> Arrivals:
    """Sum the demand rows into one cumulative curve for each origin and destination."""
    time_s = np.union1d(demand.start_s, demand.end_s).astype(float)
    if not len(time_s):
        time_s = np.array([0.0, 1.0])
    first, last = np.searchsorted(time_s, demand.start_s), np.searchsorted(time_s, demand.end_s)
    rate = demand.passengers / (demand.end_s - demand.start_s)
    cumulative = np.zeros((station_count, len(time_s), station_count))
    for origin in np.unique(demand.origin):
        rows = demand.origin == origin
        changes = np.zeros((2, len(time_s), station_count))
        for knot, sign in ((first, 1), (last, -1)):
            np.add.at(changes[0], (knot[rows], demand.destination[rows]), sign * rate[rows])
            np.add.at(changes[1], (knot[rows], demand.destination[rows]), sign)
        rates, open_rows = changes.cumsum(axis=1)[:, :-1]
        # Rounding would leave a trickle of passengers after their rows have ended.
        rates = np.where(open_rows > 0, np.maximum(rates, 0), 0)
        cumulative[origin, 1:] = (rates * np.diff(time_s)[:, None]).cumsum(axis=0)
    return Arrivals(time_s, cumulative)


class QueuePieces(NamedTuple):
    """Stretches of time in which no train leaves a platform and its arrival rate is constant."""

    departure: np.ndarray  # the next to leave
    arrived_before: Float[np.ndarray, " pieces"]
    arrived_after: Float[np.ndarray, " pieces"]
    minutes: Float[np.ndarray, " pieces"]


def queue_pieces(
    time_s: Float[np.ndarray, " times"],
    arrived: Float[np.ndarray, " times"],
    departure_s: Float[np.ndarray, " departures"],
) -> QueuePieces:
    """Cut a platform's day, up to the last of its sorted departures, into `QueuePieces`."""
    edges_s = np.union1d(time_s[time_s < departure_s[-1]], departure_s)
    counts = np.interp(edges_s, time_s, arrived)
    return QueuePieces(
        np.searchsorted(departure_s, edges_s[1:]), counts[:-1], counts[1:], np.diff(edges_s) / 60
    )
