"""A timetable in the plain form that the references in tests/reference/ read."""

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable


def reference_trips(timetable: Timetable, case: Case) -> list[tuple]:
    """Each trip as (capacity, [(station, arrival_s, departure_s, stops), ...])."""
    return [
        (
            case.capacity if np.isnan(timetable.capacity[row]) else timetable.capacity[row],
            [
                (
                    case.network.stations[station],
                    int(timetable.arrival_s[row, call]),
                    int(timetable.departure_s[row, call]),
                    bool(timetable.stops[row, call]),
                )
                for call, station in enumerate(timetable.station[row])
                if station >= 0
            ],
        )
        for row in range(len(timetable))
    ]
