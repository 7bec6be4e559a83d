"""Plans made without a search: the baseline, and one to start from."""

from dataclasses import replace

import numpy as np

from jaxrail.case.baseline import even_timetable
from jaxrail.case.timetable import Timetable
from jaxrail.models.lineplan.corridor import Corridor, Train


def even_all_stop(corridor: Corridor, like: Timetable) -> Timetable:
    """Evenly spaced all-stop trains, with the same share of long ones as `like`."""
    timetable, seats = even_timetable(corridor.case, like), corridor.case.capacity
    share = np.average(like.capacity > seats, weights=like.section_counts)
    longs = np.diff(np.floor(share * np.arange(len(timetable) + 1) + 0.5))
    return replace(timetable, capacity=seats * (1 + longs))


def evenly_spread_long_trains(corridor: Corridor) -> list[Train]:
    """All the long trains allowed, evenly spread, with stops that join all the pairs they can."""
    trains, groups, case = corridor.candidates, corridor.groups, corridor.case
    directions, stations = corridor.routes.shape
    count = int(
        min(corridor.max_trains, corridor.case.max_sections / (stations - 1), len(trains.name))
    )
    left = np.zeros((directions, stations, stations))
    np.add.at(left, groups[:3], groups.passengers)
    # A pair that no train joins yet outweighs any number of passengers.
    unjoined, chosen, is_free = (left > 0) * (left.sum() + 1), [], np.ones(len(trains.name), bool)
    for number in range(max(count, 1)):
        direction, turn = number % directions, number // directions
        share = (turn + 0.5) / len(range(direction, max(count, 1), directions))
        time_s = case.start_s + share * (case.end_s - case.start_s)
        off_s = np.abs(trains.earliest_s + trains.shifts * corridor.settings.step_s / 2 - time_s)
        candidate = np.lexsort(
            (off_s, trains.first - trains.last, trains.direction != direction, ~is_free)
        )[0]
        is_free[candidate], direction = False, trains.direction[candidate]
        shift = np.clip(
            (time_s - trains.earliest_s[candidate]) // corridor.settings.step_s,
            0,
            trains.shifts[candidate],
        )
        stops = _best_stops(
            unjoined[direction] + left[direction],
            trains.first[candidate],
            trains.last[candidate],
            trains.max_stops[candidate],
        )
        unjoined[direction][np.ix_(stops, stops)] = 0
        chosen.append(Train(int(candidate), int(shift), stops, corridor.settings.long_trains))
    return chosen


def _best_stops(worth: np.ndarray, first: int, last: int, most: int) -> np.ndarray:
    """From all stops, drop the one that is worth least until few enough are left."""
    stops = (np.arange(len(worth)) >= first) & (np.arange(len(worth)) <= last)
    while stops.sum() > most:
        loss = np.where(stops, (worth + worth.T) @ stops, np.inf)
        loss[[first, last]] = np.inf
        stops[loss.argmin()] = False
    return stops
