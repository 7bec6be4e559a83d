"""The figures of stations and sections, measured on a feed's trips."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean, median, median_low
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.case.network import Platforms
from jaxrail.case.timetable import Timetable
from jaxrail.importing.gtfs.track import Matrix, Track
from jaxrail.importing.gtfs.trip_times import Visit

_KM_PER_UNIT = {"km": 1, "metres": 0.001, "miles": 1.609344, "feet": 0.0003048}
# Track is longer than the straight line, by this much in all. No two units can both fit.
_LEAST_WINDING, _MOST_WINDING = 0.95, 1.4


class Leg(NamedTuple):
    """From one call of a trip to the next. `way` includes both, and the stations passed."""

    way: list[int]
    start: Visit
    end: Visit

    @property
    def run_s(self) -> int:
        return self.end.arrival_s - self.start.departure_s


def running_times_s(legs: Sequence[Leg], track: Track) -> Matrix:
    run_s = np.full(track.length.shape, np.nan)
    for section, times_s in _by_section(legs, track, lambda leg: leg.run_s).items():
        # In a feed of whole minutes, a short section's median can be 0.
        run_s[section] = max(round(median_low(times_s) or fmean(times_s)), 1)
    return run_s


def lengths_km(legs: Sequence[Leg], track: Track) -> tuple[Matrix, str]:
    """With a sentence on their source. GTFS does not state the unit of its distances."""
    measured = [leg for leg in legs if leg.end.distance > leg.start.distance]
    given = np.full(track.length.shape, np.nan)
    by_section = _by_section(measured, track, lambda leg: leg.end.distance - leg.start.distance)
    for section, values in by_section.items():
        given[section] = median(values)
    km = np.where(track.straight_km > 0, track.straight_km, np.nan)
    both = np.isfinite(given + km)
    for unit, size_km in _KM_PER_UNIT.items():
        if (
            both.any()
            and _LEAST_WINDING <= size_km * given[both].sum() / km[both].sum() <= _MOST_WINDING
        ):
            note = f"Lengths are the feed's shape_dist_traveled, taken to be in {unit}."
            return np.where(np.isnan(given), km, size_km * given), note
    if np.isnan(km[track.length > 0]).any():
        return km, "Some stations have no position of their own, so their sections have no km."
    return km, "Lengths are straight lines."


def _by_section(
    legs: Sequence[Leg], track: Track, measure: Callable[[Leg], float]
) -> dict[tuple[int, int], list[float]]:
    """Of the trains that call at both ends; if none does, shares of the legs that run through."""
    own, shared = defaultdict(list), defaultdict(list)
    for leg in legs:
        if len(leg.way) == 2:
            own[leg.way[0], leg.way[1]].append(measure(leg))
    for leg in legs:
        if len(leg.way) > 2 and not own.keys() >= set(pairwise(leg.way)):
            length = track.length[leg.way[:-1], leg.way[1:]]
            for section, share in zip(pairwise(leg.way), length / length.sum(), strict=True):
                shared[section].append(share * measure(leg))
    return shared | own


def dwells_s(timetable: Timetable) -> Float[np.ndarray, " stations"]:
    """A station at which trips only start or end takes the median of the others."""
    dwelling = timetable.stops & timetable.is_inner
    stations = timetable.station[dwelling]
    dwell_s = (timetable.departure_s - timetable.arrival_s)[dwelling]
    medians = {one: median_low(dwell_s[stations == one].tolist()) for one in np.unique(stations)}
    usual_s = median_low(medians.values()) if medians else 0
    return np.array([medians.get(one, usual_s) for one in range(timetable.station.shape[1])], float)


def platforms(legs: Sequence[Leg], track: Track) -> Platforms:
    """The stop most used at each end of each section. Nothing if every stop is a station."""
    used: dict[tuple[int, int], list[Counter[str]]] = defaultdict(lambda: [Counter(), Counter()])
    for way, start, end in legs:
        used[way[0], way[1]][0][start.platform] += 1
        used[way[-2], way[-1]][1][end.platform] += 1
    if {stop for ends in used.values() for end in ends for stop in end} <= set(track.stations):
        return {}

    def usual(counts: Counter[str]) -> str:
        return counts.most_common(1)[0][0] if counts else ""

    return {section: (usual(first), usual(last)) for section, (first, last) in used.items()}
