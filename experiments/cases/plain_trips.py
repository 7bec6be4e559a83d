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


def numbered_trips(timetable: Timetable, case: Case) -> list[tuple]:
    """Each trip as (capacity, [(station's number, arrival_s, departure_s, boards, alights)])."""
    columns = (timetable.station, timetable.arrival_s, timetable.departure_s)
    calls = np.stack([*columns, *timetable.boards_and_alights(case.network)], axis=-1).tolist()
    capacity = np.nan_to_num(timetable.capacity, nan=case.capacity).tolist()
    return [
        (room, [tuple(call) for call in own if call[0] >= 0])
        for room, own in zip(capacity, calls, strict=True)
    ]


def numbered_demand(case: Case) -> list[tuple]:
    """Each row as (origin's number, destination's number, start_s, end_s, passengers)."""
    return list(zip(*(column.tolist() for column in vars(case.demand).values()), strict=True))
