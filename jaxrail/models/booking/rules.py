"""The rules of the booking model, on any timetable."""

import numpy as np
from jaxtyping import Int

from jaxrail.case import rules
from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.bookings import Bookings


def violations(timetable: Timetable, railway: Railway, bookings: Bookings) -> dict[str, float]:
    runs, services = bookings.runs, railway.services
    common = rules.excesses(timetable, railway.case)
    del common["max_headway"]
    dwell_s = timetable.departure_s - timetable.arrival_s
    allowed = dict(zip(services.path, services.trains, strict=True))
    by_path = timetable.trips_by_path().items() if services.is_listed else ()
    own = {
        "running_time": _running_off_s(timetable, railway),
        "dwell": np.where(
            timetable.stops, railway.needed_dwell_s(timetable, bookings) - dwell_s, dwell_s
        ),
        "arrival_headway": railway.headways_s[1] - rules.arrival_headways_s(runs),
        "horizon": timetable.ends().arrival_s - railway.horizon_s,
        "services": [len(trips) - allowed.get(path, 0) for path, trips in by_path],
        "unserved": bookings.unserved,
    }
    return rules.broken(common | own)


def _running_off_s(timetable: Timetable, railway: Railway) -> Int[np.ndarray, " legs"]:
    """Eq. 2 from stop to stop, since a file need not say when a train passes a station."""
    runs = timetable.runs()
    starts, stops = (timetable.stops[runs.trip, runs.call + ahead] for ahead in (0, 1))
    running_s = runs.arrival_s - runs.departure_s
    over_s = running_s - railway.running_s(runs.station, runs.next_station, starts, stops)
    too_fast_s = railway.running_s(runs.station, runs.next_station, False, False) - running_s
    leg = np.cumsum(starts | (runs.call == 0))
    return np.maximum(abs(np.bincount(leg, over_s)), np.bincount(leg, too_fast_s.clip(0)))
