"""The sections on which a feed's service calls for other headway limits than the case's."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.importing.assumptions import stray_trips, window_s

# A limit is broken regularly by this share of a section's headways, if they are this many.
_REGULAR_SHARE, _FEWEST_BREAKS = 0.2, 3
_SHORT_PERCENTILE = 10
_THIN_SHARE = 0.5  # of the trains that max_headway_s would take all day
_MOST_NAMED = 6


class SectionLimits(NamedTuple):
    """Each section's own limit by (from, to), named as the columns of sections.csv."""

    min_headway_s: dict[tuple[int, int], int]
    max_headway_s: dict[tuple[int, int], int]


def section_limits(
    timetable: Timetable, min_headway_s: float, max_headway_s: float
) -> SectionLimits:
    """Find the sections with parallel tracks and the thinly served ones, and give them limits.

    Where trains are regularly closer than the minimum, a section gets its own short headway, which
    is 0 if they run side by side. Where they are regularly further apart than the maximum, or are
    too few to keep it through the day, it gets its longest headway.
    """
    start_s, end_s = window_s(timetable)
    runs, limits = timetable.take(~stray_trips(timetable)).runs(), SectionLimits({}, {})
    fewest_trains = _THIN_SHARE * (end_s - start_s) / max_headway_s
    for here, there in np.unique([runs.station, runs.next_station], axis=1).T.tolist():
        leaving_s = runs.departure_s[(runs.station == here) & (runs.next_station == there)]
        gaps_s = np.diff(np.sort(leaving_s))
        if _are_regular(gaps_s[gaps_s < min_headway_s], gaps_s):
            short_s = np.percentile(gaps_s, _SHORT_PERCENTILE, method="lower")
            limits.min_headway_s[here, there] = int(short_s) // 30 * 30
        if len(leaving_s) < fewest_trains or _are_regular(gaps_s[gaps_s > max_headway_s], gaps_s):
            longest_s = gaps_s.max() if len(gaps_s) else end_s - start_s
            if longest_s > max_headway_s:
                limits.max_headway_s[here, there] = math.ceil(longest_s / 60) * 60
    return limits


def limit_notes(limits: SectionLimits, network: Network) -> list[str]:
    """Name the sections that were given their own limits, and say why."""
    reasons = ("trains regularly run closer or side by side", "trains are few")
    notes = []
    for (column, own), reason in zip(limits._asdict().items(), reasons, strict=True):
        named = [
            f"{network.stations[here]} to {network.stations[there]} {limit_s}"
            for (here, there), limit_s in own.items()
        ]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED - 1 :] = [f"and {len(named) - _MOST_NAMED + 1} more"]
        if named:
            notes.append(f"Assumed in sections.csv, where {reason}: {column} {', '.join(named)}.")
    return notes


def _are_regular(breaks_s: Int[np.ndarray, " breaks"], gaps_s: Int[np.ndarray, " gaps"]) -> bool:
    return len(breaks_s) >= max(_FEWEST_BREAKS, _REGULAR_SHARE * len(gaps_s))
