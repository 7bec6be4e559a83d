"""The data of the report's stop chart and of the heat map beside it."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable

_SHORT_CARS, _LONG_CARS = 8, 16


def stop_chart(
    case: Case, timetable: Timetable, load: Float[np.ndarray, " runs"]
) -> list[dict[str, Any]]:
    """A block for each direction of a line, with its trains in order of departure.

    `first` is the place of a train's origin among its block's stations.
    """
    seats = np.nan_to_num(timetable.capacity, nan=case.capacity)
    sections = timetable.section_counts
    loads = np.split(load.round(1), sections.cumsum()[:-1])
    routes = case.line_routes("lineplan")
    blocks: list[dict[str, Any]] = [{"stations": route, "trains": []} for route in routes]
    for trip in np.argsort(timetable.departure_s[:, 0], kind="stable").tolist():
        calls = np.s_[trip, : sections[trip] + 1]
        origin, second = timetable.station[trip, :2].tolist()
        direction = int(routes[0].index(origin) > routes[0].index(second))
        blocks[direction]["trains"].append(
            {
                "name": timetable.train[trip],
                "cars": _LONG_CARS if seats[trip] > case.capacity else _SHORT_CARS,
                "seats": float(seats[trip]),
                "first": routes[direction].index(origin),
                "stops": timetable.stops[calls].tolist(),
                "arrivalS": timetable.arrival_s[calls].tolist(),
                "departureS": timetable.departure_s[calls].tolist(),
                "load": loads[trip].tolist(),
            }
        )
    return blocks
