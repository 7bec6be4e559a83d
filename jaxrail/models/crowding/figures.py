"""The model's indicators, for any timetable: Eqs. 1-4 and 34-40."""

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.timetable import Runs, Timetable
from jaxrail.models.crowding.line import FULL, SHORT
from jaxrail.models.crowding.rolling_stock import cycle_trainsets, cycles
from jaxrail.models.crowding.service import Service
from jaxrail.models.model import Metrics
from jaxrail.passengers.journeys import Journeys

LOAD_SCALE = 5  # Eq. 1


def weighted_sum(peak_load: float, deviation_s: float, load_weight: float) -> float:
    """Eq. 1."""
    return LOAD_SCALE * load_weight * peak_load + (1 - load_weight) * deviation_s


def load_metrics(journeys: Journeys, service: Service) -> Metrics:
    """Eqs. 2, 39 and 40. Means are over the runs that trains make."""
    line, runs = service.line, journeys.runs
    load = journeys.load / line.rated_capacity
    direction, position = line.place(runs.station, runs.next_station)
    first, last = line.short_span[direction].T
    is_shared = (first <= position) & (position < last)
    metrics: Metrics = {}
    for prefix, part in (("", load), ("shared_", load[is_shared]), ("unshared_", load[~is_shared])):
        if not prefix or line.ratio[SHORT]:
            metrics[f"{prefix}peak_load"] = float(part.max()) if len(part) else None
            metrics[f"{prefix}mean_load"] = float(part.mean()) if len(part) else None
    return metrics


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


def headway_figures(timetable: Timetable, service: Service) -> tuple[float, float]:
    """Eqs. 3 and 4: the mean headway and the mean deviation from it, in seconds.

    Each trip takes one slot of its direction, after the lead-in's. Where trips that do not run
    lie between two departures, their gap is one of several slots.
    """
    runs = timetable.runs()
    direction, position = service.line.place(runs.station, runs.next_station)
    late_s = runs.departure_s - service.time_s[direction, position, 0]
    gap_s, spanned = [np.zeros(0)], [np.zeros(0)]
    for way in np.unique(direction):
        slot = trip_slots(runs, direction == way, position, late_s)[runs.trip]
        for here in np.unique(position[direction == way]):
            own = np.flatnonzero((slot > 0) & (position == here))
            own = own[np.argsort(late_s[own], kind="stable")]
            gap_s.append(np.diff(late_s[own], prepend=0))
            spanned.append(np.abs(np.diff(slot[own], prepend=0)))
    gaps_s, slots = np.concatenate(gap_s), np.concatenate(spanned)
    mean_s = gaps_s.sum() / max(slots.sum(), 1)
    return float(mean_s), float(np.abs(gaps_s - slots * mean_s).sum() / max(slots.sum(), 1))


def trip_slots(
    runs: Runs,
    this_way: np.ndarray,
    position: Int[np.ndarray, " runs"],
    late_s: Float[np.ndarray, " runs"],
) -> Int[np.ndarray, " trips"]:
    """One direction's trips numbered from 1, by how long after the lead-in they run; the rest 0.

    A trip is timed at the section that most trips run, or as near to it as it comes.
    """
    busiest = np.bincount(position[this_way]).argmax()
    nearest = np.flatnonzero(this_way)
    nearest = nearest[np.argsort(np.abs(position[nearest] - busiest), kind="stable")]
    timed = nearest[np.unique(runs.trip[nearest], return_index=True)[1]]
    timed = timed[late_s[timed] > 0]
    slot = np.zeros(runs.trip.max() + 1, int)
    slot[runs.trip[timed[np.argsort(late_s[timed], kind="stable")]]] = 1 + np.arange(len(timed))
    return slot
