"""The jobs, for Python callers and the command alike. JAX loads only once the input is read."""

import pkgutil
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrail.caching import use_cache
from jaxrail.case.case import Case
from jaxrail.case.errors import InputError
from jaxrail.case.fleet import with_blocks
from jaxrail.case.folder import BUNDLED, load_case
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import read_timetable, timetable_csv
from jaxrail.configuration import Choice, RunKeys, model_settings, solver_settings
from jaxrail.models import MODELS
from jaxrail.outputs.front import Front, front_csv
from jaxrail.outputs.result import Result, history_csv
from jaxrail.outputs.run_files import published_files
from jaxrail.outputs.run_folder import model_of_run, prepare_run_folder, write_run
from jaxrail.outputs.screen import progress_bar
from jaxrail.version import __version__

if TYPE_CHECKING:
    from jaxrail.models.model import Assessment, Model

Location = str | Path


def solve(
    case: Location | None = None,
    *,
    model: Choice = "energy",
    solver: Choice = "auto",
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    start: Location | None = None,
    out: Location | None = None,
    progress: bool = False,
) -> Result:
    """Find the best timetable for a case folder or a bundled case.

    `model` and `solver` are a name, or a mapping of `name` and settings. `set` overrides keys of
    case.yaml. The result is never worse than a feasible `start` timetable. A run folder is written
    if `out` is given. Bad input raises `InputError`; if no timetable found keeps the rules, the
    search's best is returned with `feasible` false. `solver="nsga2"` also fills `front`,
    and so do the routing model's `auto`, `exact` and `paper`.
    """
    run = Settings({"seed": seed, "time_limit_s": time_limit_s}, "").validated(RunKeys)
    options = model_settings(model)
    settings = solver_settings(solver, options.values["name"])
    loaded = _load(case, options, set)
    start_path, start_timetable = _read_given(start, loaded)
    built = _build(options, loaded)

    from jaxrail.method import Method
    from jaxrail.planning import plan

    method = Method.of(settings, run)
    folder = prepare_run_folder(out, loaded, start_path, method.finds_front)
    limit_s = method.effort.time_limit_s if method.effort else run.time_limit_s
    with progress_bar(limit_s, shown=progress) as on_progress:
        found = plan(built, method, run.seed, start_timetable, on_progress)
    resolved = {"population": method.effort.population} if method.effort else {}
    config = _config(loaded, options, set) | {
        "solver": settings.values | resolved,
        "seed": run.seed,
        "time_limit_s": run.time_limit_s,
        "start": start_path,
    }
    return _finish(
        built,
        found.best,
        config,
        folder,
        found.notes,
        found.front,
        found.baseline,
        solver=method.name,
        seed=run.seed,
        bound=found.bound,
        evaluations=found.history[-1].evaluations,
        compile_s=found.compile_s,
        search_s=found.history[-1].search_s,
        stopped_by=found.stopped_by,
        _history_csv=history_csv(found.history),
    )


def evaluate(
    case: Location | None = None,
    *,
    timetable: Location | None = None,
    model: Choice = "energy",
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
) -> Result:
    """Score a timetable, by default the case's own, and list the rules that it breaks."""
    options = model_settings(model)
    loaded = _load(case, options, set)
    path, given = _read_given(timetable, loaded)
    scored = given or loaded.timetable
    if scored is None:
        raise InputError(f"{loaded.folder}: the case has no timetable.csv; give timetable=")
    built = _build(options, loaded)
    folder = prepare_run_folder(out, loaded, path)
    config = _config(loaded, options, set) | {"timetable": path}
    notes = []
    if path is not None and (made_by := model_of_run(path)) not in (None, options.values["name"]):
        notes.append(f"That run used another model; for its own figures, add model={made_by}.")
    return _finish(built, built.assess(scored), config, folder, tuple(notes))


def _load(case: Location | None, options: Settings, overrides: Mapping[str, Any] | None) -> Case:
    entry = MODELS[options.values["name"]]
    # It decides which trips and passengers a narrower window keeps.
    unused = {} if entry.has_round_trips else {"round_trips": False}
    return load_case(case or entry.paper_case, {**(overrides or {}), **unused})


def _read_given(given: Location | None, case: Case) -> tuple[Path | None, Timetable | None]:
    """A timetable file, a run folder's timetable, or a file of that name in the case folder."""
    if given is None:
        return None, None
    path = Path(given).expanduser()
    if path.is_dir():
        path /= "timetable.csv"
    if not path.exists() and (case.folder / path).is_file():
        path = case.folder / path
    timetable = read_timetable(path, case.network, case.spelling)
    return path.resolve(), timetable


def _build(options: Settings, case: Case) -> "Model":
    from jaxrail.search.devices import use_all_cores

    use_all_cores()
    use_cache()
    return pkgutil.resolve_name(MODELS[options.values["name"]].target)(case, options)


def _config(case: Case, options: Settings, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    return {
        "case": case.folder.name if case.folder.parent == BUNDLED else case.folder.resolve(),
        "set": Settings({}, "").overridden(overrides or {}, "set.").values,
        "model": options.values,
    }


def _finish(
    model: "Model",
    best: "Assessment",
    config: dict[str, Any],
    folder: Path | None,
    notes: tuple[str, ...],
    front: Front | None = None,
    baseline: "Assessment | None" = None,
    **search: Any,
) -> Result:
    from jaxrail.planning import baseline_of
    from jaxrail.search.devices import describe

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
