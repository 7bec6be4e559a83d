"""Which candidate each trip of a timetable is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.optimize import linear_sum_assignment

from jaxrail.case.timetable import Timetable
from jaxrail.models.lineplan.corridor import Corridor, Train

_OUTSIDE_S = 1e6  # so that as many trips as can be are inside a window


class Match(NamedTuple):
    """The nearest candidate of its own, or -1. It fits if it has the trip's ends and time."""

    candidate: Int[np.ndarray, " trips"]
    fits: Bool[np.ndarray, " trips"]


def matched(timetable: Timetable, corridor: Corridor) -> Match:
    """Where windows overlap, a trip is the candidate of its name."""
    trains, ends, routes = corridor.candidates, timetable.ends(), corridor.routes
    origin, terminus = routes[trains.direction, trains.first], routes[trains.direction, trains.last]
    latest_s = trains.earliest_s + trains.shifts * corridor.settings.step_s
    # Generated windows stand for the whole period, and leave no gap between their steps.
    latest_s += 0 if corridor.lists_candidates else corridor.settings.step_s - 1
    found = Match(np.full(len(timetable), -1), np.zeros(len(timetable), bool))
    for span in set(zip(ends.origin, ends.terminus, strict=True)):
        trips = np.flatnonzero((ends.origin == span[0]) & (ends.terminus == span[1]))
        options = np.flatnonzero((origin == span[0]) & (terminus == span[1]))
        leaves_s = ends.departure_s[trips, None]
        off_s = np.maximum(
            trains.earliest_s[options] - leaves_s, leaves_s - latest_s[options]
        ).clip(0)
        is_named = np.array(timetable.train)[trips, None] == trains.name[options]
        rows, columns = linear_sum_assignment(off_s + _OUTSIDE_S * (off_s > 0) - is_named / 2)
        found.candidate[trips[rows]], found.fits[trips[rows]] = (
            options[columns],
            off_s[rows, columns] == 0,
        )
    return found


def nearest_trains(timetable: Timetable, corridor: Corridor) -> list[Train]:
    """Trips between ends that no candidate has are left out."""
    trains, stopping = corridor.candidates, timetable.stop_calls() >= 0
    found = []
    for trip, candidate in enumerate(matched(timetable, corridor).candidate):
        if candidate >= 0:
            steps = round(
                (timetable.departure_s[trip, 0] - trains.earliest_s[candidate])
                / corridor.settings.step_s
            )
            stops = stopping[trip, corridor.routes[trains.direction[candidate]]]
            shift, is_long = (
                np.clip(steps, 0, trains.shifts[candidate]),
                timetable.capacity[trip] > corridor.case.capacity,
            )
            found.append(Train(int(candidate), int(shift), stops, bool(is_long)))
    return found
