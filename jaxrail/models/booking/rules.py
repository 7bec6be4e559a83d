"""The rules of the booking model, on any timetable."""

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxrail.case import rules
from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.simulation import Bookings


def violations(timetable: Timetable, railway: Railway, bookings: Bookings) -> dict[str, float]:
    dwell_s = timetable.departure_s - timetable.arrival_s
    short_s = railway.needed_dwell_s(timetable, bookings) - dwell_s
    # A train that stands at a station has stopped there.
    booked = {"dwell": np.where(timetable.stops, short_s, dwell_s), "unserved": bookings.unserved}
    return rules.broken(excesses(timetable, railway) | booked)


def excesses(timetable: Timetable, railway: Railway) -> dict[str, ArrayLike]:
    """Of the rules that need no passengers."""
    common, listed = rules.excesses(timetable, railway.case), railway.services.listed
    del common["max_headway"]
    by_path = timetable.trips_by_path().items() if listed else ()
    return common | {
        "running_time": _running_off_s(timetable, railway),
        "arrival_headway": railway.headways_s[1] - rules.arrival_headways_s(timetable.runs()),
        "horizon": timetable.ends().arrival_s - railway.horizon_s,
        "services": [len(trips) - listed.get(path, 0) for path, trips in by_path],
    }


def _running_off_s(timetable: Timetable, railway: Railway) -> Int[np.ndarray, " legs"]:
    """Eq. 2 from stop to stop, since a file need not say when a train passes a station."""
    runs = timetable.runs()
    starts, stops = (timetable.stops[runs.trip, runs.call + ahead] for ahead in (0, 1))
    running_s = runs.arrival_s - runs.departure_s
    over_s = running_s - railway.running_s(runs.station, runs.next_station, starts, stops)
    too_fast_s = railway.running_s(runs.station, runs.next_station, False, False) - running_s
    leg = np.cumsum(starts | (runs.call == 0))
    return np.maximum(abs(np.bincount(leg, over_s)), np.bincount(leg, too_fast_s.clip(0)))
