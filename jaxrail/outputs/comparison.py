"""A result against its baseline: the tables, and the remarks below them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxrail.outputs.figures import OBJECTIVE_DIGITS, broken_rules, figure
from jaxrail.outputs.result import Result

_STOPS = {
    "steps": "all steps were taken",
    "stagnation": "it had stopped improving",
    "converged": "its own rule for stopping was met",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
}

SCENARIO_HEADINGS = ("Scenario", "Use", "Baseline", "Result", "Change", "Waiting", "Unserved")
DELAY_HEADINGS = ("Knock-on delay (assumed), min", "Baseline", "Result", "Held", "At turns")
_MOST_DELAYED = 5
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
    "journey_cost_min": "Journey cost, min",
    "journey_cost_min_each": "  a passenger",
    "wait_min": "Waiting, min",
    "wait_min_each": "  a passenger",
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
    "ride_min_each": "  a passenger",
    "changes": "Changes of train",
    "changes_each": "  a passenger",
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
    "on_time_share": "On time (assumed delays)",
    "mean_delay_min": "  mean delay, min",
    "passenger_delay_min": "  passenger-min lost",
    "missed_connections": "  connections missed",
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
    values = {"objective": result.objective} | _with_means(result.metrics)
    baseline = _with_means(result.baseline)
    values = {key: value for key, value in values.items() if not key.startswith(hidden)}
    is_dominated = _unserved_dominate(result.baseline, result.metrics)
    rows = []
    for key in [*(key for key in labels if key in values), *(k for k in values if k not in labels)]:
        before, after = baseline.get(key), values[key]
        change = "" if key == "objective" and is_dominated else _change(before, after)
        digits = OBJECTIVE_DIGITS if key == "objective" else 3
        shown = [figure(before, digits), figure(after, digits), change]
        if key == "equilibrium_gap":
            shown = [f"{before:.0e}", f"{after:.0e}", ""]
        rows.append(Row(labels.get(key, key), *shown))
    return rows


def _with_means(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Where whole journeys are priced, each total also as a mean over the served."""
    totals = ("journey_cost_min", "wait_min", "ride_min", "changes")
    means = {f"{key}_each": per_passenger(metrics, key) for key in totals if totals[0] in metrics}
    return {**metrics, **means}


def per_passenger(metrics: Mapping[str, Any], key: str) -> float | None:
    return metrics[key] / metrics["served"] if metrics["served"] else None


def by_scenario(result: Result) -> list[tuple[str, ...]]:
    """Each one's objective, the change in its waiting, and those whom the result leaves out."""

    def row(one: Mapping[str, Any]) -> tuple[str, ...]:
        before, after = one["baseline"], one["metrics"] | {"objective": one["objective"]}
        return (
            one["scenario"],
            "held out" if one["held_out"] else "fitted",
            *(figure(side["objective"], OBJECTIVE_DIGITS) for side in (before, after)),
            ""
            if _unserved_dominate(before, after)
            else _change(before["objective"], after["objective"]),
            _change(before["wait_min"], after["wait_min"]),
            figure(after["unserved"]),
        )

    return list(map(row, result.scenarios or ()))


def delayed_stations(result: Result) -> list[tuple[str, ...]]:
    """The stations with the most knock-on delay, in train-minutes a day, and the result's parts."""
    sides = [
        (result.delays or {}).get(side, {}).get("stations", []) for side in ("baseline", "result")
    ]
    rows = [
        (
            after["name"],
            *(one["held_min"] + one["turn_min"] for one in (before, after)),
            after["held_min"],
            after["turn_min"],
        )
        for before, after in zip(*sides, strict=False)
    ]
    rows = sorted((row for row in rows if any(row[1:])), key=lambda row: -row[2])
    return [(name, *(f"{x:,.1f}" for x in minutes)) for name, *minutes in rows[:_MOST_DELAYED]]


def _unserved_dominate(before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """The price of the unserved would pass for a huge gain or loss."""
    differs = abs(after["unserved"] - before["unserved"]) > 1e-6
    return differs and "unserved_penalty_min" not in after


def _change(before: float | None, after: float | None) -> str:
    """Blank against a baseline so small that a percentage would mislead."""
    if before is None or after is None or figure(before) == "0" or abs(after) > 10 * abs(before):
        return ""
    return f"{(after - before) / before:+z.2%}"


def remarks(result: Result) -> list[str]:
    """The sentences below a result's table: its rules, its resources and how its search ended."""
    lines = [
        "Every rule is kept." if result.feasible else f"Broken: {broken_rules(result.violations)}."
    ]
    if result.baseline_violations and (
        result.solver or result.baseline_violations != result.violations
    ):
        lines.append(f"The baseline breaks: {broken_rules(result.baseline_violations)}.")
    if result.metrics["unserved"] and "unserved" not in result.violations:
        lines.append(
            f"No train takes {figure(result.metrics['unserved'])} passengers. "
            "Their price is in the objective, and their wait is not in the waiting."
        )
    elif result.baseline["unserved"]:
        stranded = figure(result.baseline["unserved"])
        lines.append(f"The baseline leaves {stranded} unserved, whose price is in its objective.")
    is_beaten = result.baseline["objective"] < result.objective * (1 - 1e-9) or not result.feasible
    if result.solver and is_beaten and not result.baseline_violations:
        lines.append("The baseline keeps every rule, and is the better timetable.")
        if result.model == "routing":
            lines[-1] += " It is not held to the grid: a finer set.routing.step_s may beat it."
    # Half a trip is the rounding of a baseline with short turns.
    for key, slack, name in (("trip_equivalents", 0.5, "trips"), ("fleet", 0, "trainsets")):
        if result.metrics[key] > result.baseline[key] + slack:
            lines.append(f"Not at equal resources: the result uses more {name} than the baseline.")
    if "regular_fleet" in result.metrics:
        lines.append(_against_regular(result.metrics))
    if result.front_plans is not None:
        plans = f"{result.front_plans:,} plan{'s' * (result.front_plans != 1)}"
        hypervolume = figure(result.hypervolume, OBJECTIVE_DIGITS)
        lines.append(f"The front has {plans}, in front.csv; its hypervolume is {hypervolume}.")
    if result.stopped_by == "optimal":
        found = "finished" if result.bound is None else "the model's optimum,"
        lines.append(f"Solver {result.solver}: {found} in {result.search_s:.1f} s.")
    elif result.stopped_by in _STOPS:
        lines.append(
            f"Solver {result.solver}, seed {result.seed}: {result.evaluations:,} evaluations in "
            f"{result.search_s:.1f} s after {result.compile_s:.1f} s compiling; "
            f"{_STOPS[result.stopped_by]}."
        )
    if result.bound and result.stopped_by != "optimal":
        gap = result.objective / result.bound - 1
        bound = figure(result.bound, OBJECTIVE_DIGITS)
        lines.append(f"At most {gap:.2%} above the model's optimum, by the bound of {bound}.")
    return lines + result.notes


def _against_regular(metrics: Mapping[str, float]) -> str:
    peak, wanting, fleet = (metrics[f"regular_{k}"] for k in ("peak_load", "peak_demand", "fleet"))
    beyond = f" ({figure(wanting)} with those left behind)" if wanting > peak else ""
    fewer = " To use no more, set model.fleet=regular." if metrics["fleet"] > fleet else ""
    return (
        f"The regular timetable has a peak load of {figure(peak)}{beyond}, "
        f"with {fleet} trainset{'s' * (fleet != 1)}.{fewer}"
    )
