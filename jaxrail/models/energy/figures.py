"""The model's own metrics: energy, rush and non-rush shares, and social profit."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxrail.models.assessment import Metrics
from jaxrail.models.energy.settings import LineSettings
from jaxrail.passengers.journeys import Journeys

# Section 6.5: eight hours of moderate labour at 500 kJ an hour.
WORKING_DAY_KJ = 8 * 500


def energy_metrics(
    journeys: Journeys,
    platform_kj: Float[np.ndarray, " runs"],
    train_kj: Float[np.ndarray, " runs"],
    line: LineSettings,
) -> Metrics:
    """A wait, or a run over a section, counts as rush if its departure is in the rush hours."""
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
    """Section 6.5: the wages that commuters' saved energy would earn, less the added trains."""
    now_kj, before_kj = metrics["energy_per_passenger_kj"], baseline["energy_per_passenger_kj"]
    if now_kj is None or before_kj is None:
        return None
    commuters = line.commuter_share * (metrics["served"] or 0)
    added_trips = (metrics["trip_equivalents"] or 0) - (baseline["trip_equivalents"] or 0)
    output = commuters * (before_kj - now_kj) * line.daily_wage / WORKING_DAY_KJ
    return output - added_trips / 2 * line.round_trip_cost
