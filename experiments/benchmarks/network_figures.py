"""A network plan beside the timetable in service, as cells of a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jaxrail
from jaxrail.passengers.itineraries.weights import JourneyWeights

FIGURE_HEADER = (
    *("Journey cost, min", "Against the baseline", "Of which riding", "waiting", "changes"),
    *("Waiting alone", "Trips", "Train-km", "Trainsets", "Unserved", "Rules broken"),
)
_RESOURCES = ("trips", "train_km", "fleet", "unserved")


def figure_cells(
    metrics: Mapping[str, Any], baseline: Mapping[str, Any], violations: Mapping[str, float]
) -> list[str]:
    """The change in cost, its parts at the default weights, and resources (with the baseline's)."""
    keys = ("journey_cost_min", "ride_min", "wait_min", "changes")
    cost, ride, wait, changes = (metrics[key] - baseline[key] for key in keys)
    weights = JourneyWeights()
    parts = (cost, ride, weights.wait_weight * wait, weights.change_penalty_s / 60 * changes)
    return [
        f"{metrics['journey_cost_min']:,.0f}",
        *(f"{part / baseline['journey_cost_min']:+.2%}" for part in parts),
        f"{wait / baseline['wait_min']:+.1%}",
        *(f"{metrics[key] or 0:,.0f} ({baseline[key] or 0:,.0f})" for key in _RESOURCES),
        ", ".join(f"{rule} {amount:,.6g}" for rule, amount in violations.items()) or "none",
    ]


def result_cells(result: jaxrail.Result) -> list[str]:
    return figure_cells(result.metrics, result.baseline, result.violations)


def scored(case: Path, timetable: Path) -> jaxrail.Result:
    return jaxrail.evaluate(case, timetable=timetable, model="network")
