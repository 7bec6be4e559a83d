"""A timetable's full simulation with changes of train, in float64."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.transfers.loading import Passengers, load_plans
from jaxrail.passengers.transfers.platform import Tally
from jaxrail.passengers.transfers.tables import Trips, patterns_of, trip_rows

_LEAST_PATTERNS = 16
_load = jax.jit(partial(load_plans, by_departure=True))


class TransferJourneys(NamedTuple):
    """A simulation's totals over the served, and its figures by run.

    The `journeys` count a boarding for each train taken, and the waiting of all who start a
    journey.
    """

    journeys: Journeys
    served: float
    origin_wait_min: float
    transfer_wait_min: float
    transfers: float


class TransferSimulator:
    """Simulates any timetable of a case, and gives the figures that are reported."""

    def __init__(self, case: Case, passengers: Passengers, walk_s: int) -> None:
        """The passengers' times are those of the clock."""
        self.case, self.walk_s = case, walk_s
        tallies = tuple(Tally(*weights) for weights in np.diag([1 / 60, 1 / 60, 1]))
        with jax.enable_x64():
            self.passengers = jax.device_put(passengers._replace(tallies=tallies))

    def simulate(self, timetable: Timetable) -> TransferJourneys:
        case, start_s = self.case, timetable.departure_s[:, 0]
        capacity = np.nan_to_num(timetable.capacity, nan=case.capacity)
        times_s = [
            (t - start_s[:, None]) * (timetable.station >= 0)
            for t in (timetable.arrival_s, timetable.departure_s)
        ]
        is_open = timetable.boards_and_alights(case.network)
        shapes = np.column_stack([timetable.station, *is_open, capacity, *times_s])
        _, examples, pattern = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
        # Padding to powers of two lets the plans of a front share few compiled programs.
        examples = np.resize(examples, max(_LEAST_PATTERNS, 1 << (len(examples) - 1).bit_length()))
        patterns: Any = patterns_of(timetable, examples, case.network, case.capacity, self.walk_s)
        spare, pattern = (0, trip_rows(len(timetable), least=512) - len(timetable)), pattern.ravel()
        trips: Any = np.pad(pattern, spare, constant_values=-1), np.pad(start_s, spare)
        plans = Trips(*(part[None].astype(np.int32) for part in trips))
        with jax.enable_x64():
            found = jax.device_get(_load(self.passengers, patterns, plans))
        served, unserved, departures = jax.tree.map(lambda part: part[0], found)
        is_run = patterns.steps.departs[pattern, 1:] == 1
        boardings, load, left_behind, wait_s = (
            part[: len(timetable), 1:][is_run] for part in departures
        )
        journeys = Journeys(
            timetable.runs(), boardings, load, left_behind, wait_s / 60, float(unserved)
        )
        return TransferJourneys(journeys, float(served.people), *map(float, served.tallies))
