"""The mean headway and the deviation from it (Eqs. 3 and 4), for any timetable."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.timetable import Runs, Timetable
from jaxrail.models.crowding.service import Service


def headway_figures(timetable: Timetable, service: Service) -> tuple[float, float]:
    """Each trip takes one slot of its direction, and a gap spans the slots of trips that stay away.

    The gap after the lead-in counts for a timetable that runs the service's trips up to its end.
    """
    runs, case = timetable.runs(), service.case
    direction, position = service.line.place(runs.station, runs.next_station)
    late_s = runs.departure_s - service.time_s[direction, position, 0]
    every = np.ones(len(late_s), bool)
    if not service.trips_astray(timetable):
        figures = _figures(runs, direction, position, late_s, every, lead_in=True)
        if figures and figures[0] == service.headway_s:
            return figures
    counted = every.copy()
    if case.whole_day is not None:
        # Near the ends of a narrowed window, only some of the routings have their trips.
        start_late_s = late_s[runs.call == 0][runs.trip]
        for way in np.unique(direction):
            starts = (direction == way) & (runs.call == 0)
            lead_in_s = service.time_s[way, position[starts], 0]
            from_s, until_s = (case.start_s - lead_in_s).max(), (case.end_s - lead_in_s).min()
            counted &= (direction != way) | ((start_late_s >= from_s) & (start_late_s <= until_s))
    return (
        _figures(runs, direction, position, late_s, counted, lead_in=False)
        or _figures(runs, direction, position, late_s, every, lead_in=False)
        or (0.0, 0.0)
    )


def _figures(
    runs: Runs,
    direction: Int[np.ndarray, " runs"],
    position: Int[np.ndarray, " runs"],
    late_s: Float[np.ndarray, " runs"],
    counted: Bool[np.ndarray, " runs"],
    lead_in: bool,
) -> tuple[float, float] | None:
    gap_s, spanned, first = [np.zeros(0)], [np.zeros(0)], int(not lead_in)
    for way in np.unique(direction[counted]):
        this_way = counted & (direction == way)
        slot = trip_slots(runs, this_way, position, late_s)[runs.trip]
        for here in np.unique(position[this_way]):
            own = np.flatnonzero(this_way & (position == here))
            own = own[np.argsort(late_s[own], kind="stable")]
            gap_s.append(np.diff(late_s[own], prepend=0)[first:])
            spanned.append(np.abs(np.diff(slot[own], prepend=0))[first:])
    gaps_s, slots = np.concatenate(gap_s), np.concatenate(spanned)
    if not len(slots):
        return None
    mean_s = gaps_s.sum() / slots.sum()
    return float(mean_s), float(np.abs(gaps_s - slots * mean_s).sum() / slots.sum())


def trip_slots(
    runs: Runs,
    this_way: Bool[np.ndarray, " runs"],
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
    slot = np.zeros(runs.trip.max() + 1, int)
    slot[runs.trip[timed[np.argsort(late_s[timed], kind="stable")]]] = 1 + np.arange(len(timed))
    return slot
