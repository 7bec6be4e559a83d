"""The jobs, for Python callers and the command alike. JAX loads only once the input is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrail.configuration import Choice, model_settings
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import remove_checkpoints
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import load_run, model_of_run, prepare_run_folder
from jaxrail.run.hardware import Hardware
from jaxrail.run.job import Job, Location, Subject
from jaxrail.run.resuming import resumption
from jaxrail.runtime.cache import setup as caching  # noqa: F401  # first, since it notes when our source was imported


def solve(
    case: Location | None = None,
    *,
    model: Choice | None = None,
    solver: Choice | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit_s: float | None = None,
    start: Location | None = None,
    resume: Location | None = None,
    device: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    out: Location | None = None,
    progress: bool = False,
) -> Result:
    """Find the best timetable for a case folder or a bundled case.

    `model` and `solver` are a name, or a mapping of `name` and settings. `set` overrides keys of
    case.yaml. The result is never worse than a feasible `start` timetable. A run folder is written
    if `out` is given. Bad input raises `InputError`; if no timetable found keeps the rules, the
    search's best is returned with `feasible` false. `solver="nsga2"` also fills `front`,
    and so do the routing model's `auto`, `exact` and `paper`.

    An argument left as None is that of the run folder `resume`, which is then continued. Otherwise
    the model is `energy`, the solver and the device `auto`, and the seed 0. Ctrl-C or SIGTERM
    writes the best so far, and then raises a `KeyboardInterrupt` that has it as `result`.
    """
    arguments: dict[str, Any] = {"case": case, "model": model, "solver": solver, "set": set}
    arguments |= {"seed": seed, "time_limit_s": time_limit_s, "start": start}
    arguments |= {"device": device, "cluster": cluster}
    given = {key: value for key, value in arguments.items() if value is not None}
    resumed = None if resume is None else resumption(resume, given)
    if resumed is not None:
        out = out or resumed.folder
        if resumed.is_done and Path(out).expanduser().resolve() == resumed.folder.resolve():
            return load_run(resumed.folder)
    job = resumed.job if resumed else Job.read(**given)
    job.hardware.start()

    from jaxrail.run.solving import solved

    return solved(job, out, progress, resumed)


def evaluate(
    case: Location | None = None,
    *,
    timetable: Location | None = None,
    model: Choice = "energy",
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
) -> Result:
    """Score a timetable, by default the case's own, and list the rules that it breaks."""
    subject = Subject.read(case, model_settings(model), set, timetable)
    path, scored = subject.path, subject.timetable or subject.case.timetable
    if scored is None:
        raise InputError(f"{subject.case.folder}: the case has no timetable.csv; give timetable=")
    Hardware().start()

    from jaxrail.run.finishing import finish

    built = subject._replace(timetable=scored).model()
    folder = prepare_run_folder(out, subject.case, path)
    config = subject.config | {"timetable": path}
    notes, name = [], subject.options.values["name"]
    if path is not None and (made_by := model_of_run(path)) not in (None, name):
        notes.append(f"That run used another model; for its own figures, add model={made_by}.")
    result = finish(built, built.assess(scored), config, folder, tuple(notes))
    if folder is not None:
        remove_checkpoints(folder)  # those of a run that it has replaced
    return result
