"""The model's own metrics, and the headway limits that the demand implies (Li et al. 2023)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.models.assessment import Metrics
from jaxrail.models.energy.settings import LineSettings
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.journeys import Journeys

_PEAK_S = 3600

# Section 6.5: eight hours of moderate labour at 500 kJ an hour.
WORKING_DAY_KJ = 8 * 500


def energy_metrics(
    journeys: Journeys,
    platform_kj: Float[np.ndarray, " runs"],
    train_kj: Float[np.ndarray, " runs"],
    line: LineSettings,
) -> Metrics:
    """Energy and waiting in all, by place, and by rush and non-rush hours (section 6.2).

    A wait, or a run over a section, counts as rush if its departure is in the rush hours.
    """
    departure_s = journeys.runs.departure_s
    rush = np.zeros(len(departure_s), bool)
    for start_s, end_s in line.rush_hours:
        rush |= (departure_s >= start_s) & (departure_s < end_s)
    energy_kj, served = platform_kj + train_kj, float(journeys.boardings.sum())
    return {
        "energy_kj": float(energy_kj.sum()),
        "energy_per_passenger_kj": float(energy_kj.sum()) / served if served else None,
        "platform_energy_kj": float(platform_kj.sum()),
        "train_energy_kj": float(train_kj.sum()),
        "rush_energy_kj": float(energy_kj[rush].sum()),
        "non_rush_energy_kj": float(energy_kj[~rush].sum()),
        "rush_wait_min": float(journeys.wait_min[rush].sum()),
        "non_rush_wait_min": float(journeys.wait_min[~rush].sum()),
    }


def social_profit(
    metrics: Mapping[str, float | None], baseline: Mapping[str, float | None], line: LineSettings
) -> float | None:
    """The wages that commuters' saved energy would earn, less the added trains (section 6.5)."""
    now_kj, before_kj = metrics["energy_per_passenger_kj"], baseline["energy_per_passenger_kj"]
    if now_kj is None or before_kj is None:
        return None
    commuters = line.commuter_share * (metrics["served"] or 0)
    added_trips = (metrics["trip_equivalents"] or 0) - (baseline["trip_equivalents"] or 0)
    output = commuters * (before_kj - now_kj) * line.daily_wage / WORKING_DAY_KJ
    return output - added_trips / 2 * line.round_trip_cost


def with_headway_bounds(case: Case, line: LineSettings) -> Case:
    """The case with its headway limits tightened by `load_factor` and `platform_limit`.

    These are Eqs. 13 and 14, in the paper's whole minutes. They come from the whole day, so that a
    narrower window keeps the same rules.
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
