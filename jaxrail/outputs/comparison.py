"""The tables of a result against its baseline."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxrail.outputs.figures import OBJECTIVE_DIGITS, figure
from jaxrail.outputs.result import Result

SCENARIO_HEADINGS = ("Scenario", "Use", "Baseline", "Result", "Change", "Waiting", "Unserved")
_LABELS = {
    "changeable_cost": "  less unavoidable fares",
    "cost": "Operating cost",
    "run_cost": "  by distance",
    "formation_cost": "  by trainset-hours",
    "passenger_cost": "Passengers' cost",
    "fare_cost": "  fares",
    "travel_cost": "  time on board",
    "deviation_cost": "  deviation",
    "unserved_cost": "  price of the unseated",
    "penalised_wait_min": "Waiting with penalties, min",
    "routings": "Routings",
    "trips": "Trips",
    "trip_equivalents": "Trips, as full-length ones",
    "long_trains": "Long trains",
    "stops": "Stops, ends included",
    "train_km": "Train-km",
    "running_min": "Train-minutes running",
    "fleet": "Trainsets",
    "cycle_fleet": "Trainsets by cycle time",
    "full_fleet": "  full-length",
    "short_fleet": "  short-turn",
    "served": "Passengers served",
    "unserved": "Passengers unserved",
    "outside_window": "Passengers outside the window",
    "left_behind": "Times left behind",
    "max_load": "Highest load",
    "occupancy": "Occupancy, of seat-km",
    "peak_load": "Peak load factor",
    "shared_peak_load": "  on shared sections",
    "unshared_peak_load": "  on unshared sections",
    "peak_demand": "Peak, with those left behind",
    "mean_load": "Mean load factor",
    "shared_mean_load": "  on shared sections",
    "unshared_mean_load": "  on unshared sections",
    "mean_headway_s": "Mean headway, s",
    "headway_deviation_s": "Headway deviation, s",
    "weighted_sum": "Weighted sum (Eq. 1)",
    "wait_min": "Waiting, min",
    "mean_wait_s": "  a passenger, s",
    "mean_deviation_min": "  a passenger",
    "rush_wait_min": "  in rush hours",
    "non_rush_wait_min": "  at other times",
    "origin_wait_min": "  at origins",
    "transfer_wait_min": "  at changes",
    "transfers": "Changes of train",
    "transfer_penalty_min": "Penalty for changes, min",
    "unserved_penalty_min": "Penalty for the unserved, min",
    "ride_min": "Riding, min",
    "mean_travel_min": "Mean journey with deviation, min",
    "speed_km_per_h": "Passengers' speed, km/h",
    "crowding_min": "Crowding, as minutes",
    "fares": "Fares",
    "equilibrium_gap": "Equilibrium gap",
    "mean_travel_s": "Mean journey, s",
    "full_cycle_s": "Full-length cycle, s",
    "short_cycle_s": "Short-turn cycle, s",
    "energy_kj": "Energy, kJ",
    "energy_per_passenger_kj": "  a passenger",
    "platform_energy_kj": "  on platforms",
    "train_energy_kj": "  in trains",
    "rush_energy_kj": "  in rush hours",
    "non_rush_energy_kj": "  at other times",
    "social_profit": "Social profit, estimated",
}


class Row(NamedTuple):
    label: str
    baseline: str
    result: str
    change: str


def comparison(result: Result) -> list[Row]:
    """Baseline against result. A metric without a label goes by its key."""
    labels = {"objective": f"Objective, {result.objective_unit}"} | _LABELS
    hidden: tuple[str, ...] = ("regular_",)
    if {"deviation_cost", "mean_deviation_min"} & set(result.metrics):
        labels |= {"wait_min": "Deviation, min", "transfer_wait_min": "Waiting at changes, min"}
        hidden = ("regular_", "left_behind", "deviation_share_")
    if all(one["fleet"] == one["trips"] > 1 for one in (result.metrics, result.baseline)):
        labels["fleet"] = "Trainsets, none used twice"
    values = {"objective": result.objective} | result.metrics
    values = {key: value for key, value in values.items() if not key.startswith(hidden)}
    is_swamped = _is_swamped(result.baseline, result.metrics)
    rows = []
    for key in [*(key for key in labels if key in values), *(k for k in values if k not in labels)]:
        before, after = result.baseline.get(key), values[key]
        change = "" if key == "objective" and is_swamped else _change(before, after)
        digits = OBJECTIVE_DIGITS if key == "objective" else 3
        shown = [figure(before, digits), figure(after, digits), change]
        if key == "equilibrium_gap":
            shown = [f"{before:.0e}", f"{after:.0e}", ""]
        rows.append(Row(labels.get(key, key), *shown))
    return rows


def by_scenario(result: Result) -> list[tuple[str, ...]]:
    """Each one's objective, the change in its waiting, and those whom the result leaves out."""

    def row(one: Mapping[str, Any]) -> tuple[str, ...]:
        before, after = one["baseline"], one["metrics"] | {"objective": one["objective"]}
        return (
            one["scenario"],
            "held out" if one["held_out"] else "fitted",
            *(figure(side["objective"], OBJECTIVE_DIGITS) for side in (before, after)),
            "" if _is_swamped(before, after) else _change(before["objective"], after["objective"]),
            _change(before["wait_min"], after["wait_min"]),
            figure(after["unserved"]),
        )

    return list(map(row, result.scenarios or ()))


def _is_swamped(before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """The price of the unserved would pass for a huge gain or loss."""
    differs = abs(after["unserved"] - before["unserved"]) > 1e-6
    return differs and "unserved_penalty_min" not in after


def _change(before: float | None, after: float | None) -> str:
    """Blank against a baseline so small that a percentage would mislead."""
    if before is None or after is None or figure(before) == "0" or abs(after) > 10 * abs(before):
        return ""
    return f"{(after - before) / before:+z.2%}"
