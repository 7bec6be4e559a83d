"""The candidate nearest to any timetable."""

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.crowding.headways import trip_slots
from jaxrail.models.crowding.limits import Shift
from jaxrail.models.crowding.service import Service


def nearest_shift(timetable: Timetable, service: Service) -> Shift:
    """Exact for a timetable of the service's own trips; otherwise it follows the headways."""
    runs, trains = timetable.runs(), len(service.through)
    direction, position = service.line.place(runs.station, runs.next_station)
    late_s = runs.departure_s - service.time_s[direction, position, 0]
    shift_s = np.zeros(service.time_s.shape)
    for way in np.unique(direction):
        slot = trip_slots(runs, direction == way, position, late_s)[runs.trip]
        own = slot > 0
        departs: np.ndarray = np.zeros((len(shift_s[way]), slot.max() + 1), bool)
        departs[position[own], slot[own]] = True
        if np.array_equal(departs[:, 1:], service.departs[way, :, 1:]):
            given_s = np.zeros(departs.shape)
            given_s[position[own] + 1, slot[own]] = runs.arrival_s[own]
            given_s[position[own], slot[own]] = runs.departure_s[own]
            calls = departs | np.roll(departs, 1, axis=0)
            shift_s[way] = _extended(given_s - service.time_s[way], calls)
        else:
            busiest = own & (position == np.bincount(position[own]).argmax())
            given_s = np.append(0, np.sort(late_s[busiest])).clip(0)
            share = np.interp(
                np.linspace(0, len(given_s) - 1, trains), range(len(given_s)), given_s
            )
            share /= max(share[-1], 1)
            shift_s[way] = service.headway_s * ((trains - 1) * share - np.arange(trains))
    shift_s[..., [0, -1]] = 0
    return shift_s.astype(np.float32)


def _extended(shift_s: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """Beyond its ends a short-turn trip keeps its nearest shift, so that moves stay smooth."""
    first, last = calls.argmax(axis=0), len(calls) - 1 - calls[::-1].argmax(axis=0)
    return np.take_along_axis(shift_s, np.clip(np.arange(len(calls))[:, None], first, last), 0)
