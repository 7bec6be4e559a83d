"""What is said below a result's table."""

from collections.abc import Mapping

from jaxrail.outputs.figures import OBJECTIVE_DIGITS, broken_rules, figure
from jaxrail.outputs.result import Result

_STOPS = {
    "steps": "all steps were taken",
    "stagnation": "it had stopped improving",
    "converged": "its own rule for stopping was met",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
}


def remarks(result: Result) -> list[str]:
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
