"""A timetable's full simulation in float64: the source of every reported figure."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.passengers.arrivals import Arrivals, queue_pieces
from jaxrail.passengers.padding import padded_arrivals
from jaxrail.passengers.prices import Prices
from jaxrail.passengers.queue.loading import Trains, load_trains_compiled


@dataclass(frozen=True, eq=False)
class Journeys:
    """Figures by run. Platform figures go to the departure that ends the wait."""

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


def simulate(
    timetable: Timetable,
    case: Case,
    arrivals: Arrivals,
    also_takes: Bool[np.ndarray, "trips destinations"] | None = None,
) -> Journeys:
    # Padding to a power of two lets a baseline and a result share one compiled program.
    spare = (1 << max(len(timetable) - 1, 15).bit_length()) - len(timetable)
    rows = ((0, spare), (0, 0))
    with jax.enable_x64():
        trains = (
            np.pad(timetable.station, rows, constant_values=-1),
            np.pad(timetable.departure_s, rows).astype(float),
            np.pad(timetable.stops, rows),
            np.pad(np.nan_to_num(timetable.capacity, nan=case.capacity), rows[0]),
            None if also_takes is None else np.pad(also_takes, rows),
        )
        *figures, unserved, last_riders = jax.device_get(
            load_trains_compiled(padded_arrivals(arrivals), Trains(*jax.device_put(trains)))
        )
    runs = timetable.runs()
    boardings, load, left_behind, wait_min = (figure[runs.trip, runs.call] for figure in figures)
    last_riders = last_riders[: len(timetable)]
    return Journeys(
        runs, boardings, load, left_behind, wait_min, float(unserved.sum()), last_riders
    )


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
    minutes = (journeys.runs.arrival_s - journeys.runs.departure_s) / 60
    return prices.train_cost(journeys.load, minutes)
