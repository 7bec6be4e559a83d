"""How this model's settings reach the loading, and the figures that come back."""

from typing import Any

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Metrics, common_metrics
from jaxrail.models.routing.settings import NetworkSettings, Options
from jaxrail.models.routing.space import Space
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.transfers.loading import Passengers
from jaxrail.passengers.transfers.patterns import Patterns, patterns_of
from jaxrail.passengers.transfers.platform import Tally, starters_of
from jaxrail.passengers.transfers.simulation import TransferJourneys
from jaxrail.passengers.transfers.stretches import plain_stations
from jaxrail.passengers.transfers.train_choice import Choice


def passengers_of(
    case: Case, settings: NetworkSettings, options: Options, zero_s: int
) -> Passengers:
    """Their one tally is Eqs. 2 and 20, in minutes."""
    arrivals = cumulative_arrivals(case.demand, len(case.network.stations))
    weight = settings.transfer_weight
    values: Any = (
        np.int32(settings.threshold_s),
        np.float64(weight),
        np.int32(settings.transfer_penalty_s),
        options.choice == "threshold",
    )
    tally = Tally(*np.array([1, weight, weight * settings.transfer_penalty_s]) / 60)
    return Passengers(starters_of(arrivals, zero_s), Choice(*values), (tally,))


def leg_patterns(space: Space, shortcut: bool) -> Patterns:
    """Two for each candidate. One that runs one way has that leg twice."""
    case, runs = space.case, space.tables.runs[:-1]
    legs = space.timetable_of({(n, way): np.zeros(1, int) for n, way in np.argwhere(runs).tolist()})
    is_plain = plain_stations(case.network, legs) if shortcut else None
    rows, walk_s = runs.cumsum() - 1, space.settings.walk_s
    return patterns_of(legs, rows, case.network, case.capacity, walk_s, is_plain)


def metrics_of(timetable: Timetable, found: TransferJourneys, space: Space) -> Metrics:
    settings, runs = space.settings, found.journeys.runs
    running_s = float((runs.arrival_s - runs.departure_s).sum())
    penalty_min = found.transfers * settings.transfer_penalty_s / 60
    unserved_min = found.journeys.unserved * settings.unserved_penalty_s / 60
    changes_min = settings.transfer_weight * (found.transfer_wait_min + penalty_min)
    return common_metrics(timetable, found.journeys, space.case) | {
        "served": found.served,
        "wait_min": found.origin_wait_min + found.transfer_wait_min,
        "routings": len({min(path, path[::-1]) for path in timetable.trips_by_path()}),
        "cost": settings.cost_per_train_min * running_s / 60,
        "running_min": running_s / 60,
        "penalised_wait_min": found.origin_wait_min + changes_min + unserved_min,
        "origin_wait_min": found.origin_wait_min,
        "transfer_wait_min": found.transfer_wait_min,
        "transfers": found.transfers,
        "transfer_penalty_min": penalty_min,
        "unserved_penalty_min": unserved_min,
    }
