"""The headway limits that demand implies: Eqs. 13 and 14, in the paper's whole minutes."""

import math
from dataclasses import replace

import numpy as np

from jaxrail.case.case import Case
from jaxrail.models.energy.settings import LineSettings
from jaxrail.passengers.arrivals import cumulative_arrivals

_PEAK_S = 3600


def with_headway_bounds(case: Case, line: LineSettings) -> Case:
    """The case with its limits tightened by `load_factor` and `platform_limit`, where given.

    They come from the whole day, so that a narrower window keeps the same rules.
    """
    if line.load_factor is None and line.platform_limit is None:
        return case
    day = case.whole_day or case
    arrivals = cumulative_arrivals(day.demand, len(case.network.stations))
    entries = arrivals.cumulative.sum(axis=2)
    busiest = entries[:, -1].max()
    if busiest == 0:
        return case
    shortest_s, longest_s = case.min_headway_s, case.max_headway_s
    section = case.settings.section("energy")
    if line.load_factor is not None:
        window_min = (day.end_s - day.start_s) / 60
        shortest_s = max(
            shortest_s, 60 * round(line.load_factor * case.seats * window_min / busiest)
        )
        if shortest_s > longest_s:
            cause = f"Eq. 13 then asks for {shortest_s:g} s, above max_headway_s, {longest_s:g}"
            raise section.error("load_factor", cause)
    if line.platform_limit is not None:
        # An hour's count peaks where the hour starts or ends at a demand time.
        from_s = np.concatenate([arrivals.time_s, arrivals.time_s - _PEAK_S])
        peak = max(
            np.diff(np.interp([from_s, from_s + _PEAK_S], arrivals.time_s, counts), axis=0).max()
            for counts in entries
        )
        peak_min = min(_PEAK_S, np.ptp(arrivals.time_s)) / 60
        longest_s = min(longest_s, 60 * math.floor(line.platform_limit * peak_min / peak + 1e-9))
        if shortest_s > longest_s:
            cause = f"Eq. 14 then allows {longest_s:g} s, below the least headway, {shortest_s:g}"
            raise section.error("platform_limit", cause)
    return replace(case, min_headway_s=shortest_s, max_headway_s=longest_s)
