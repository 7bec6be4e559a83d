"""From the best timetable to a `Result` and its run folder."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.fleet import with_blocks
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.delays.figures import delay_figures
from jaxrail.delays.settings import DelaySettings
from jaxrail.models.assessment import Assessment
from jaxrail.models.model import Model
from jaxrail.models.scenarios import scenario_figures
from jaxrail.models.search_space import TradeOff
from jaxrail.models.stages import StageResult
from jaxrail.outputs.front import Front, FrontPlan, front_csv
from jaxrail.outputs.report.journey_charts import JourneyTotals
from jaxrail.outputs.result import Result, history_csv
from jaxrail.outputs.run_files import published_files
from jaxrail.outputs.run_folder import write_run
from jaxrail.run.runner import ROUNDING
from jaxrail.runtime.devices import describe
from jaxrail.search.loop import INTERRUPTED
from jaxrail.search.pareto import hypervolume, non_dominated
from jaxrail.version import __version__

# Sums that differ only in the order of their terms are compared as equal.
_DIGITS = 12


def baseline_of(model: Model, best: Assessment) -> Assessment:
    """The timetable in service, or else a regular one with the resources of `best`."""
    if model.case.timetable is best.timetable:
        return best
    return model.assess(model.case.timetable or model.baseline(best.timetable))


def write_solve_result(
    model: Model,
    found: StageResult,
    baseline: Assessment,
    config: dict[str, Any],
    folder: Path | None,
    delays: DelaySettings | None,
) -> Result:
    """`write_result`, with the front, the bound and the history of the stages."""
    front = found.trade_off and front_of(found.trade_off, found.candidates, found.best, baseline)
    return write_result(
        model,
        found.best,
        baseline,
        config,
        folder,
        found.notes,
        None if found.stopped_by == INTERRUPTED else delays,  # the process may be killed soon
        front,
        solver=config["solver"]["name"],
        seed=config["seed"],
        bound=_reported_bound(found.bound, found.best, baseline),
        evaluations=found.history[-1].evaluations,
        compile_s=found.compile_s,
        search_s=found.history[-1].search_s,
        stopped_by=found.stopped_by,
        _history_csv=history_csv(found.history),
    )


def write_result(
    model: Model,
    best: Assessment,
    baseline: Assessment,
    config: dict[str, Any],
    folder: Path | None,
    notes: Sequence[str],
    delays: DelaySettings | None = None,
    front: Front | None = None,
    **search: Any,
) -> Result:
    """The `Result` of a timetable beside its baseline, written to `folder` if there is one."""
    case = model.case
    if front is not None:
        search |= {
            "front_plans": len(front.plans),
            "hypervolume": front.hypervolume,
            "hypervolume_reference": dict(zip(front.columns, front.reference, strict=True)),
            "_front_csv": front_csv(front),
        }
    if delays is not None:
        best, baseline, search["delays"] = _with_delays(best, baseline, case, delays)
    timetable = with_blocks(best.timetable, case.turnarounds_s, case.capacity)
    result = Result.of(
        config,
        case=case.name,
        model=config["model"]["name"],
        feasible=not best.violations,
        violations=best.violations,
        objective=best.objective,
        objective_unit=model.objective_unit,
        metrics=model.compared(best.metrics, baseline.metrics),
        baseline=model.compared(baseline.metrics, baseline.metrics)
        | {"objective": baseline.objective},
        baseline_kind="in service" if case.timetable else "evenly spaced",
        baseline_violations=baseline.violations,
        scenarios=scenario_figures(model, best, baseline),
        notes=[*best.notes, *case.notes, *notes],
        versions={"jaxrail": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("jax", "jaxlib", "numpy")},
        device=describe(),
        folder=folder,
        _timetable_csv=timetable_csv(timetable, case.network),
        **search,
    )
    if folder is not None:
        shown = [(one.timetable, one.journeys.load) for one in (best, baseline)]
        totals = [
            JourneyTotals(*(getattr(figures, name) for name in JourneyTotals._fields))
            for figures in (best.journeys.itineraries, baseline.journeys.itineraries)
            if figures is not None
        ]
        write_run(folder, result, published_files(result, case, timetable, shown, front, totals))
    return result


def _with_delays(
    best: Assessment, baseline: Assessment, case: Case, settings: DelaySettings
) -> tuple[Assessment, Assessment, dict[str, Any]]:
    """Both with their delay metrics, and the figures by station and hour."""
    ours = delay_figures(best.timetable, best.journeys, case, settings, best.extra_needed_s)
    theirs = ours
    if baseline is not best:
        theirs = delay_figures(
            baseline.timetable, baseline.journeys, case, settings, baseline.extra_needed_s
        )
    notes = [settings.note]
    if best.journeys.itineraries is None and best.metrics.get("transfers"):
        notes.append(
            "Those who change trains count as late on each, and only model=network counts the "
            "connections that they miss."
        )
    return (
        best._replace(metrics=best.metrics | ours.metrics, notes=(*best.notes, *notes)),
        baseline._replace(metrics=baseline.metrics | theirs.metrics),
        {"result": ours.details, "baseline": theirs.details},
    )


def front_of(
    trade_off: TradeOff, candidates: Sequence[Assessment], chosen: Assessment, baseline: Assessment
) -> Front:
    """The candidates that keep every rule not waived, and that no other dominates."""
    allowed = [one for one in candidates if set(one.violations) <= set(trade_off.waived)]
    # Of two plans at one point, the better timetable stays.
    allowed.sort(key=lambda one: (bool(one.violations), one.objective))
    values = np.array([trade_off.values(one) for one in allowed], float).reshape(-1, 2)
    rounded = np.array([float(f"{value:.{_DIGITS}g}") for value in values.flat]).reshape(-1, 2)
    kept = non_dominated(rounded)
    return Front(
        trade_off.columns,
        trade_off.labels,
        tuple(trade_off.settings(chosen)),
        [
            FrontPlan(
                tuple(values[n].tolist()), trade_off.settings(allowed[n]), allowed[n].timetable
            )
            for n in kept
        ],
        trade_off.reference,
        hypervolume(values[kept], trade_off.reference),
        trade_off.values(chosen),
        trade_off.values(baseline),
    )


def _reported_bound(bound: float | None, best: Assessment, baseline: Assessment) -> float | None:
    if bound is None or best.violations:
        return None
    # A bound that a timetable in hand beats would mislead, though it holds for the model's own.
    if not baseline.violations and baseline.objective < bound * (1 - ROUNDING):
        return None
    return best.objective if abs(bound - best.objective) <= ROUNDING * best.objective else bound
