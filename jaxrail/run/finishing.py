"""From the best timetable to a `Result` and its run folder."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxrail.case.fleet import with_blocks
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.models.model import Assessment, Model
from jaxrail.models.scenarios import scenario_figures
from jaxrail.outputs.front import Front, front_csv
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_files import published_files
from jaxrail.outputs.run_folder import write_run
from jaxrail.run.planning import baseline_of
from jaxrail.runtime.devices import describe
from jaxrail.version import __version__


def finish(
    model: Model,
    best: Assessment,
    config: dict[str, Any],
    folder: Path | None,
    notes: tuple[str, ...],
    front: Front | None = None,
    baseline: Assessment | None = None,
    **search: Any,
) -> Result:
    case, baseline = model.case, baseline or baseline_of(model, best)
    if front is not None:
        search |= {
            "front_plans": len(front.plans),
            "hypervolume": front.hypervolume,
            "hypervolume_reference": dict(zip(front.columns, front.reference, strict=True)),
            "_front_csv": front_csv(front),
        }
    timetable = with_blocks(best.timetable, case.turnarounds_s)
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
        write_run(folder, result, published_files(result, case, timetable, shown, front))
    return result
