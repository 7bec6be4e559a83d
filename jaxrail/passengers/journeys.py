"""What any full simulation finds for each run of a timetable, and what that costs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.passengers.arrivals import Arrivals, queue_pieces
from jaxrail.passengers.prices import Prices


class Connections(NamedTuple):
    """Everyone who changes from the end of one of `Journeys.runs` to the start of another."""

    from_run: Int[np.ndarray, " connections"]
    to_run: Int[np.ndarray, " connections"]
    passengers: Float[np.ndarray, " connections"]
    spare_s: Float[np.ndarray, " connections"]  # between the two trains, beyond `change_s`


class ItineraryFigures(NamedTuple):
    """Whole journeys, changes included. Minutes are totals, of the served unless named otherwise.

    Only `connections` also counts those who are stranded further on.
    """

    served: float
    ride_min: float
    wait_min: float
    changes: float
    cost_min: float
    unserved_cost_min: float
    pair_served: Float[np.ndarray, "origins destinations"]
    pair_cost_min: Float[np.ndarray, "origins destinations"]
    station_changes: Float[np.ndarray, " stations"]
    station_change_wait_min: Float[np.ndarray, " stations"]
    connections: Connections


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
    itineraries: ItineraryFigures | None = None  # from `simulate_itineraries` only

    @property
    def alightings(self) -> Float[np.ndarray, " runs"]:
        """At the station where each run begins."""
        arriving = np.where(self.runs.call > 0, np.roll(self.load, 1), 0)
        return np.maximum(arriving + self.boardings - self.load, 0)


def platform_costs(
    journeys: Journeys, timetable: Timetable, case: Case, arrivals: Arrivals, prices: Prices
) -> Float[np.ndarray, " runs"]:
    """The cost of each platform's queue since the stop before."""
    runs = journeys.runs
    costs = np.zeros(len(runs.trip))
    for station, here, destinations in _platforms(timetable, case.network):
        here = here[np.argsort(runs.departure_s[here], kind="stable")]
        arrived = arrivals.cumulative[station] @ destinations
        pieces = queue_pieces(arrivals.time_s, arrived, runs.departure_s[here])
        gone = np.append(0, journeys.boardings[here].cumsum())[pieces.departure]
        piece_costs = prices.queue_cost(
            np.maximum(pieces.arrived_before - gone, 0),
            np.maximum(pieces.arrived_after - gone, 0),
            pieces.minutes,
        )
        costs[here] = np.bincount(pieces.departure, piece_costs, len(here))
    return costs


def _platforms(
    timetable: Timetable, network: Network
) -> Iterator[tuple[int, Int[np.ndarray, " runs"], Bool[np.ndarray, " destinations"]]]:
    """Each queue's station, the runs that take from it, and where its passengers are going.

    A queue waits for one section. On a loop, sections that lead to the same station share one.
    """
    runs, (boards, alights) = timetable.runs(), timetable.boards_and_alights(network)
    boarding, is_open = boards[runs.trip, runs.call], ~network.barred_pairs
    has_loop, calls = network.has_loop, np.arange(timetable.station.shape[1])
    for station, onward in enumerate(np.isfinite(network.run_s)):
        queues: list[tuple[np.ndarray, np.ndarray]] = []
        for towards in np.flatnonzero(onward):
            here = np.flatnonzero(
                boarding & (runs.station == station) & (runs.next_station == towards)
            )
            if not len(here):
                continue
            destinations = (network.next_station[station] == towards) & is_open[station]
            if has_loop:
                later = alights[runs.trip[here]] & (calls > runs.call[here, None])
                destinations[timetable.station[runs.trip[here]][later]] = True
                destinations[station] = False
            shared = [one for one in queues if (one[1] & destinations).any()]
            queues = [one for one in queues if not (one[1] & destinations).any()]
            for others, theirs in shared:
                here, destinations = np.union1d(here, others), destinations | theirs
            queues.append((here, destinations))
        yield from ((station, *queue) for queue in queues)


def train_costs(journeys: Journeys, prices: Prices) -> Float[np.ndarray, " runs"]:
    """The cost of riding, on each run."""
    minutes = (journeys.runs.arrival_s - journeys.runs.departure_s) / 60
    return prices.train_cost(journeys.load, minutes)
