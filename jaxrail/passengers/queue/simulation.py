"""A timetable's full queue simulation in float64: the source of every reported figure."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.stop_rules import BARRED, DROP_OFF
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.arrivals import Arrivals, cumulative_arrivals
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.padding import padded_arrivals
from jaxrail.passengers.queue.loading import Trains, load_trains_compiled

# A group joins the queue within this long before its train's arrival.
_INSTANT_S = 2.0**-16


def simulate(
    timetable: Timetable,
    case: Case,
    arrivals: Arrivals,
    also_takes: Bool[np.ndarray, "trips destinations"] | None = None,
) -> Journeys:
    """Simulate a timetable's passengers, first come, first served.

    `also_takes` marks the destinations beyond a trip's end whose riders board it all the same.
    """
    # Padding to a power of two lets a baseline and a result share one compiled program.
    spare = (1 << max(len(timetable) - 1, 15).bit_length()) - len(timetable)
    rows, (boards, alights) = ((0, spare), (0, 0)), timetable.boards_and_alights(case.network)
    with jax.enable_x64():
        trains = (
            np.pad(timetable.station, rows, constant_values=-1),
            np.pad(timetable.departure_s, rows).astype(float),
            np.pad(boards, rows),
            np.pad(np.nan_to_num(timetable.capacity, nan=case.capacity), rows[0]),
            None if also_takes is None else np.pad(also_takes, rows),
            np.pad(alights, rows),
        )
        *figures, unserved, last_riders = jax.device_get(
            load_trains_compiled(padded_arrivals(arrivals), Trains(*jax.device_put(trains)))
        )
    runs = timetable.runs()
    boardings, load, left_behind, wait_min = (figure[runs.trip, runs.call] for figure in figures)
    last_riders = last_riders[: len(timetable)]
    return Journeys(
        runs, boardings, load, left_behind, wait_min, float(unserved.sum()), last_riders
    )


def simulate_with_changes(timetable: Timetable, case: Case) -> Journeys:
    """Simulate riders who take any train going their way, and change where it ends short.

    Those set down become demand at the turnback, and the day is simulated again until their
    numbers stay the same. A rider who changes counts in `boardings` on both trains.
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
    sets_down = timetable.rules_on(case.network)[trips, last, DROP_OFF, None] != BARRED
    return sets_down & (onwards >= 0) & (onwards != timetable.station[trips, last - 1][:, None])
