"""The rules of the lineplan model, on any timetable."""

import numpy as np
from jaxtyping import Int

from jaxrail.case import rules
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.matching import Match


def violations(
    timetable: Timetable, corridor: Corridor, match: Match, unseated: float
) -> dict[str, float]:
    case, settings, runs = corridor.case, corridor.settings, timetable.runs()
    common = rules.excesses(timetable, case)
    del common["max_headway"]
    arrival_s = (
        case.min_headway_s if settings.arrival_headway_s is None else settings.arrival_headway_s
    )
    max_stops = np.where(
        match.fits, corridor.candidates.max_stops[match.candidate], settings.max_stops or np.inf
    )
    own = {
        "overtaking": np.append(common["overtaking"], _passings_at_stations(runs)),
        "arrival_headway": arrival_s - rules.arrival_headways_s(runs),
        "stops": timetable.stops.sum(axis=1) - max_stops,
        "max_trains": len(timetable) - corridor.max_trains,
        "formation": timetable.capacity > case.capacity * (1 + settings.long_trains),
        "candidates": ~match.fits,
        "unserved": unseated,
    }
    return rules.broken(common | own)


def _passings_at_stations(runs: Runs) -> Int[np.ndarray, " platforms"]:
    """Pairs of trains that leave a station in another order than they came."""
    onward = np.flatnonzero(runs.call > 0)
    platform = runs.station[onward] * (runs.next_station.max() + 1) + runs.next_station[onward]
    counts = []
    for here in (onward[platform == one] for one in np.unique(platform)):
        came_s, left_s = runs.arrival_s[here - 1], runs.departure_s[here]
        counts.append(((came_s[:, None] < came_s) & (left_s[:, None] > left_s)).sum())
    return np.array(counts, int)
