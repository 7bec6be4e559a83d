"""A start with fewer trains, where all of them would need more trainsets or time than there is."""

from bisect import bisect_left

import numpy as np
from jaxtyping import Int

from jaxrail.case.rules import broken
from jaxrail.models.booking import rules, starts
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.settling import timetable_of
from jaxrail.models.booking.trains import Track, Trains


def thinned(railway: Railway, track: Track, power: float) -> Trains:
    """Spaced trains, about as many as keep the rules. Failing that, one of each service."""
    counts = _ever_fewer(railway)
    longest_s = railway.dwell_s(np.arange(len(railway.case.network.stations)), np.inf)

    def fits(running: Int[np.ndarray, " services"]) -> bool:
        # At the longest dwells, since those that passengers will need are not yet known.
        trains = starts.spaced(railway, running, power)
        slowest = trains._replace(dwell_s=np.maximum(trains.dwell_s, longest_s))
        return not broken(rules.excesses(timetable_of(slowest, railway, track)[0], railway))

    first = 0 if fits(counts[0]) else bisect_left(counts, True, hi=len(counts) - 1, key=fits)
    return starts.spaced(railway, counts[first], power)


def _ever_fewer(railway: Railway) -> list[Int[np.ndarray, " services"]]:
    """Trains go one by one, first those that take trainsets from where they run out.

    Counts less balanced than an earlier one are left out, as they can need more trainsets than it.
    """
    services, stations = railway.services, len(railway.case.network.stations)
    origin, terminus = np.array([(path[0], path[-1]) for path in services.path]).T
    running, counts, least = services.trains.copy(), [], np.inf
    while running.max() > 1:
        drain = np.bincount(origin, running, stations) - np.bincount(terminus, running, stations)
        if abs(drain).sum() <= least:
            counts.append(running.copy())
            least = abs(drain).sum()
        running[np.lexsort((running, drain[origin] - drain[terminus], running > 1))[-1]] -= 1
    return [*counts, running]
