"""Loading in which riders take any train going their way, and change where it ends short."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.journeys import Journeys, simulate

# A group joins the queue within this long before its train's arrival.
_INSTANT_S = 2.0**-16


def simulate_with_changes(timetable: Timetable, case: Case) -> Journeys:
    """Those set down become demand at the turnback, until that changes nothing further on.

    `boardings` count a rider who changes twice.
    """
    ends, beyond = timetable.ends(), _beyond_the_end(timetable, case)
    trip, destination = np.nonzero(beyond)
    arrival_s = ends.arrival_s[trip].astype(float)
    groups = Demand(
        ends.terminus[trip], destination, arrival_s - _INSTANT_S, arrival_s, np.zeros(len(trip))
    )
    for _ in case.network.stations:
        both = map(np.append, vars(case.demand).values(), vars(groups).values())
        arrivals = cumulative_arrivals(Demand(*both), len(case.network.stations))
        journeys = simulate(timetable, case, arrivals, beyond)
        set_down = journeys.last_riders[beyond]
        if np.allclose(set_down, groups.passengers, rtol=1e-9):
            break
        groups = replace(groups, passengers=set_down)
    return journeys


def _beyond_the_end(timetable: Timetable, case: Case) -> Bool[np.ndarray, "trips stations"]:
    trips, last = np.arange(len(timetable)), timetable.section_counts
    onwards = case.network.next_station[timetable.station[trips, last]]
    return (onwards >= 0) & (onwards != timetable.station[trips, last - 1][:, None])
