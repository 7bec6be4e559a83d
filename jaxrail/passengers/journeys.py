"""What any full simulation finds for each run of a timetable, and what that costs."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.passengers.arrivals import Arrivals, queue_pieces
from jaxrail.passengers.prices import Prices


@dataclass(frozen=True, eq=False)
class Journeys:
    """Passengers on each run of a train over a section.

    Platform figures go to the departure that ends the wait.
    """

    runs: Runs
    boardings: Float[np.ndarray, " runs"]
    load: Float[np.ndarray, " runs"]
    left_behind: Float[np.ndarray, " runs"]
    wait_min: Float[np.ndarray, " runs"]
    unserved: float
    last_riders: Float[np.ndarray, "trips destinations"] = field(  # from `simulate` only
        default_factory=lambda: np.zeros((0, 0))
    )

    @property
    def alightings(self) -> Float[np.ndarray, " runs"]:
        """At the station where each run begins."""
        arriving = np.where(self.runs.call > 0, np.roll(self.load, 1), 0)
        return np.maximum(arriving + self.boardings - self.load, 0)


def platform_costs(
    journeys: Journeys, timetable: Timetable, case: Case, arrivals: Arrivals, prices: Prices
) -> Float[np.ndarray, " runs"]:
    """The cost of each platform's queue since the stop before. Needs a network without loops."""
    runs, network = journeys.runs, case.network
    stopping = timetable.stops[runs.trip, runs.call]
    costs = np.zeros(len(runs.trip))
    for station, towards in np.argwhere(np.isfinite(network.run_s)):
        here = np.flatnonzero(stopping & (runs.station == station) & (runs.next_station == towards))
        if not len(here):
            continue
        here = here[np.argsort(runs.departure_s[here], kind="stable")]
        arrived = arrivals.cumulative[station] @ (network.next_station[station] == towards)
        pieces = queue_pieces(arrivals.time_s, arrived, runs.departure_s[here])
        gone = np.append(0, journeys.boardings[here].cumsum())[pieces.departure]
        piece_costs = prices.queue_cost(
            np.maximum(pieces.arrived_before - gone, 0),
            np.maximum(pieces.arrived_after - gone, 0),
            pieces.minutes,
        )
        costs[here] = np.bincount(pieces.departure, piece_costs, len(here))
    return costs


def train_costs(journeys: Journeys, prices: Prices) -> Float[np.ndarray, " runs"]:
    """The cost of riding, on each run."""
    minutes = (journeys.runs.arrival_s - journeys.runs.departure_s) / 60
    return prices.train_cost(journeys.load, minutes)
