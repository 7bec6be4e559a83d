"""The model's indicators, for any timetable: Eqs. 1, 2, 12-19 and 34-40."""

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Metrics
from jaxrail.models.crowding.line import FULL, SHORT
from jaxrail.models.crowding.rolling_stock import cycle_trainsets, cycles
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.journeys import Journeys

LOAD_SCALE = 5  # Eq. 1


def weighted_sum(peak_load: float, deviation_s: float, load_weight: float) -> float:
    """Eq. 1."""
    return LOAD_SCALE * load_weight * peak_load + (1 - load_weight) * deviation_s


def load_metrics(timetable: Timetable, journeys: Journeys, service: Service) -> Metrics:
    """Eqs. 2, 39 and 40. Means are over the runs that trains make."""
    line, runs = service.line, journeys.runs
    rated = line.rated_capacities(timetable)[runs.trip]
    load = journeys.load / rated
    is_shared = line.is_shared[line.place(runs.station, runs.next_station)]
    metrics: Metrics = {}
    for prefix, part in (("", load), ("shared_", load[is_shared]), ("unshared_", load[~is_shared])):
        if not prefix or line.ratio[SHORT]:
            metrics[f"{prefix}peak_load"] = float(part.max()) if len(part) else None
            metrics[f"{prefix}mean_load"] = float(part.mean()) if len(part) else None
    # With those whom a full train leaves behind, the peak goes on rising past full.
    return metrics | {"peak_demand": float((load + journeys.left_behind / rated).max())}


def time_metrics(timetable: Timetable, journeys: Journeys, served: float) -> Metrics:
    """Eqs. 34-38. A ride lasts from one departure to the next, or to the end of the trip."""
    runs = journeys.runs
    onward_s = timetable.departure_s[runs.trip, runs.call + 1] - runs.departure_s
    wait_s, ride_s = 60 * float(journeys.wait_min.sum()), float(journeys.load @ onward_s)
    return {
        "mean_wait_s": wait_s / served if served else None,
        "mean_travel_s": (wait_s + ride_s) / served if served else None,
        "ride_min": ride_s / 60,
    }


def stock_metrics(timetable: Timetable, service: Service) -> Metrics:
    """Eqs. 12, 14 and 16-19."""
    needed = cycle_trainsets(timetable, service)
    metrics: Metrics = {"cycle_fleet": None if needed is None else sum(needed)}
    for routing, cycle in enumerate(cycles(timetable, service.line)):
        name = "full" if routing == FULL else "short"
        metrics[f"{name}_cycle_s"] = None if cycle is None else cycle.mean_s
        if service.line.ratio[SHORT]:
            metrics[f"{name}_fleet"] = None if needed is None else needed[routing]
    return metrics
