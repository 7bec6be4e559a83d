"""The data of the report's charts for booked journeys (Zhou et al. 2019, section 5.4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.result import Result

_BANDS_MIN = (5, 10, 15, 20, 25, 30)
_HOUR_S = 3600


def booking_charts(
    result: Result, case: Case, found: Timetable, baseline: Timetable
) -> dict[str, Any]:
    """Deviations, direct trains by pair, trains by hour and stops, of result and baseline."""
    timetables = {"result": found, "baseline": baseline}
    return {
        "deviation": {
            "bandsMin": _BANDS_MIN,
            "result": _deviation_shares(result.metrics),
            "baseline": _deviation_shares(result.baseline),
        },
        "pairs": _pairs(case, timetables),
        "hours": _hours(case.demand, timetables),
        "stops": {key: _stops(timetable) for key, timetable in timetables.items()},
    }


def _deviation_shares(metrics: Mapping[str, Any]) -> list[float]:
    bands = [*(f"to_{end_min}" for end_min in _BANDS_MIN), "beyond"]
    return [metrics[f"deviation_share_{band}"] for band in bands]


def _pairs(case: Case, timetables: Mapping[str, Timetable]) -> dict[str, Any]:
    """Columns with an entry for each pair that has demand, the busiest first."""
    demand, passengers = case.demand, np.zeros(case.network.run_s.shape)
    np.add.at(passengers, (demand.origin, demand.destination), demand.passengers)
    wanted = np.argwhere(passengers)
    # Rounded so that the order of summing does not settle a tie.
    passengers = passengers.round(6)
    origin, destination = wanted[np.argsort(-passengers[*wanted.T], kind="stable")].T
    return {
        "origin": origin.tolist(),
        "destination": destination.tolist(),
        "passengers": passengers[origin, destination].tolist(),
    } | {key: _direct_trains(one)[origin, destination].tolist() for key, one in timetables.items()}


def _direct_trains(timetable: Timetable) -> Int[np.ndarray, "stations stations"]:
    """By (origin, destination): the trains that stop at the one and later at the other."""
    calls = timetable.stop_calls()
    return np.array([(calls > call[:, None])[call >= 0].sum(axis=0) for call in calls.T])


def _hours(demand: Demand, timetables: Mapping[str, Timetable]) -> dict[str, Any]:
    """Counts for every hour from the first to the last that has a train or a passenger."""
    leaving = {key: one.departure_s[:, 0] // _HOUR_S for key, one in timetables.items()}
    # A row that ends on the hour has nobody in the next.
    wanted = demand.start_s // _HOUR_S, np.ceil(demand.end_s / _HOUR_S) - 1
    used = np.concatenate([*wanted, *leaving.values()]).astype(int)
    hours = np.arange(used.min(), used.max() + 1) if len(used) else used
    return {
        "hour": hours.tolist(),
        "passengers": _passengers_by_hour(demand, hours).round(6).tolist(),
    } | {key: (hours[:, None] == hour).sum(axis=1).tolist() for key, hour in leaving.items()}


def _passengers_by_hour(
    demand: Demand, hours: Int[np.ndarray, " hours"]
) -> Float[np.ndarray, " hours"]:
    def before(time_s: int) -> float:
        share = (time_s - demand.start_s) / (demand.end_s - demand.start_s)
        return float(share.clip(0, 1) @ demand.passengers)

    return np.array([before(time_s + _HOUR_S) - before(time_s) for time_s in hours * _HOUR_S])


def _stops(timetable: Timetable) -> dict[str, list[int]]:
    """By run: 1 if the train stops at that end of the section, 0 if it passes."""
    runs, stops = timetable.runs(), timetable.stops.astype(int)
    return {
        "from": stops[runs.trip, runs.call].tolist(),
        "to": stops[runs.trip, runs.call + 1].tolist(),
    }
