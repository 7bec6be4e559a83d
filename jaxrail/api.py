"""The jobs, for Python callers and the command alike. JAX loads only once the input is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

# First, since it notes when our source was imported.
import jaxrail.runtime.cache.setup  # noqa: F401
from jaxrail.configuration import Choice, model_settings
from jaxrail.errors import InputError
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import load_run
from jaxrail.run.job import Job, JobInput, Location
from jaxrail.run.resuming import after_requeue, resumption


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
    delays: Mapping[str, Any] | None = None,
    out: Location | None = None,
    progress: bool = False,
) -> Result:
    """Find the best timetable for a case folder or a bundled case.

    An argument left as None takes its default or, with `resume`, that run's value.

    Args:
        case: A case folder or a bundled case's name. By default, that of the model's paper.
        model: A model's name, or a mapping of `name` and settings. By default `energy`, or
            `network` if the case is not a single line.
        solver: A solver's name, or a mapping of `name` and settings. By default `auto`.
        set: Overrides of the keys in case.yaml.
        seed: The random seed, by default 0.
        time_limit_s: The longest search. Reading, compiling and writing come on top.
        start: A timetable to begin from. The result is never worse, if it keeps the rules.
        resume: A run folder to continue.
        device: `auto`, `cpu` or `gpu`.
        cluster: `coordinator`, `processes` and `process`, for one search over several processes.
        delays: `days` to disturb, and the assumed sizes, to add punctuality to the metrics.
        out: The run folder to write. Without it, nothing is written.
        progress: Whether to show progress on standard error.

    Returns:
        The result. If no timetable found keeps the rules, it has the search's best and `feasible`
        is false. A solver that finds a front also fills `front`.

    Raises:
        InputError: A file or a setting cannot be used.
        KeyboardInterrupt: After Ctrl-C or SIGTERM. Its `result` is the best so far, as written.
    """
    arguments: dict[str, Any] = {"case": case, "model": model, "solver": solver, "set": set}
    arguments |= {"seed": seed, "time_limit_s": time_limit_s, "start": start}
    arguments |= {"device": device, "cluster": cluster, "delays": delays}
    given = {key: value for key, value in arguments.items() if value is not None}
    resumed = after_requeue(out, given) if resume is None else resumption(resume, given)
    if resumed is not None:
        out = out or resumed.folder
        if resumed.is_done and Path(out).expanduser().resolve() == resumed.folder.resolve():
            return load_run(resumed.folder)
    job = resumed.job if resumed else Job.read(**given)

    from jaxrail.run import pipeline

    return pipeline.solve(job, out, progress, resumed)


def evaluate(
    case: Location | None = None,
    *,
    timetable: Location | None = None,
    model: Choice = "energy",
    set: Mapping[str, Any] | None = None,
    delays: Mapping[str, Any] | None = None,
    out: Location | None = None,
) -> Result:
    """Score a timetable by the full simulation, and list the rules that it breaks.

    Args:
        case: A case folder or a bundled case's name. By default, that of the model's paper.
        timetable: A CSV file, a run folder, or a file of the case. By default the case's own.
        model: A model's name, or a mapping of `name` and settings.
        set: Overrides of the keys in case.yaml.
        delays: `days` to disturb, and the assumed sizes, to add punctuality to the metrics.
        out: The run folder to write. Without it, nothing is written.

    Returns:
        The timetable's figures beside the baseline's. Broken rules are in `violations`.

    Raises:
        InputError: A file or a setting cannot be used.
    """
    inputs = JobInput.read(case, model_settings(model), set, timetable, delays)
    if (scored := inputs.timetable or inputs.case.timetable) is None:
        raise InputError(f"{inputs.case.folder}: the case has no timetable.csv; give timetable=")

    from jaxrail.run import pipeline

    return pipeline.evaluate(inputs, scored, out)
