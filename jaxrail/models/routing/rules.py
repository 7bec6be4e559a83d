"""The rules of the routing model, on any timetable."""

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case import rules
from jaxrail.case.timetable import Timetable
from jaxrail.models.routing.space import Space

# An even headway that is no whole number of seconds varies by one.
_ROUNDING_S = 1


def violations(timetable: Timetable, space: Space) -> dict[str, float]:
    """A routing is the trips on one path and on its reverse."""
    case, runs = space.case, timetable.runs()
    candidate = {leg: one for one in space.candidates for leg in one.legs}
    usual_least_s = max(case.min_headway_s, space.settings.min_headway_s)
    by_path = timetable.trips_by_path()
    short_s, long_s, uneven_s = [], [], []
    for path, trips in by_path.items():
        one = candidate.get(path)
        least_s, most_s = (
            (one.min_headway_s, one.max_headway_s) if one else (usual_least_s, case.max_headway_s)
        )
        leaving_s = np.sort(timetable.departure_s[trips, 0]) - case.start_s
        if one and case.round_trips and path != one.legs[0]:
            leaving_s -= case.turned_s(one.legs[0])
        gaps_s = np.diff(leaving_s)
        # What is under the safety headway counts already, on the sections.
        short_s.append(least_s - np.maximum(gaps_s, case.min_headway_s))
        long_s.append(gaps_s - most_s)
        uneven_s.append(_uneven_s(leaving_s, most_s, case.end_s - case.start_s))
    idle = np.isfinite(case.network.run_s)
    idle[runs.station, runs.next_station] = False
    common = rules.excesses(timetable, case)
    own = {
        "min_headway": np.concatenate([common["min_headway"], *short_s]),
        "max_headway": np.concatenate(long_s),
        "even_headway": np.concatenate(uneven_s),
        "cover": idle.sum(),
        "max_routings": len({min(path, path[::-1]) for path in by_path})
        - space.settings.max_routings,
        "candidates": [len(trips) for path, trips in by_path.items() if path not in candidate],
    }
    return rules.broken(common | own)


def _uneven_s(
    leaving_s: Int[np.ndarray, " trips"], most_s: float, period_s: int
) -> Float[np.ndarray, " gaps"]:
    """Eqs. 6, 9, 24 and 25: one headway, kept up from the window's start to its end."""
    gaps_s = np.diff(leaving_s)
    headway_s = np.median(gaps_s) if len(gaps_s) else most_s
    at_ends_s = np.array([leaving_s[0], period_s - leaving_s[-1]]) - headway_s
    off_s = np.append(np.abs(gaps_s - headway_s), at_ends_s)
    return np.where(off_s > _ROUNDING_S, off_s, 0)
