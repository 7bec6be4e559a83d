"""Train-km against the passengers' time."""

from dataclasses import replace

import numpy as np

from jaxrail.models.assessment import Assessment
from jaxrail.models.booking import starts
from jaxrail.models.booking.problem import BookingProblem
from jaxrail.models.booking.railway import Railway
from jaxrail.models.search_space import TradeOff

_FIGURES = ("trips", "stops", "wait_min", "ride_min", "transfer_wait_min", "max_load")
_SEEDS = 8
_REFERENCE_MARGIN = 1.1
_DEVIATION_SHARE = 1 / 8  # of the window


def train_km_against_travel(problem: BookingProblem, railway: Railway, power: float) -> TradeOff:
    case, services, network = railway.case, railway.services, railway.case.network
    counts = np.ceil(np.linspace(0, 1, _SEEDS + 1)[1:, None] * services.trains).astype(int)
    seeds = [starts.spaced(railway, running, power) for running in np.unique(counts, axis=0)]

    def values(plan: Assessment) -> tuple[float, float]:
        runs = plan.journeys.runs
        return float(network.priced_km[runs.station, runs.next_station].sum()), plan.objective

    demand = case.demand
    pairs, pair = np.unique([demand.origin, demand.destination], axis=1, return_inverse=True)
    slowest_s = np.array([railway.slowest_s(tuple(network.path(*one))) for one in pairs.T])
    longest_s = slowest_s[pair] + _DEVIATION_SHARE * (case.end_s - case.start_s)
    return TradeOff(
        replace(problem, may_cancel=True),
        columns=("cost", "travel_min"),
        labels=("Train-km", "Deviation, riding and changing, min"),
        values=values,
        settings=lambda plan: {key: plan.metrics[key] for key in _FIGURES},
        reference=(
            _REFERENCE_MARGIN * float(services.trains @ problem.rates.km),
            float(longest_s @ demand.passengers) / 60,
        ),
        seeds=[problem.genome_of(trains) for trains in seeds],
    )
