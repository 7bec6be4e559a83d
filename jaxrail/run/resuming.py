"""From a run folder, and the arguments given with `resume`, to the job that continues it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from jaxrail.case.case import Case
from jaxrail.case.folder import BUNDLED
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.configuration import default_values
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import (
    CHECKPOINT_FILES,
    START,
    Checkpoint,
    Damaged,
    can_resume,
    is_finished,
    read_checkpoint,
)
from jaxrail.outputs.result import as_written
from jaxrail.outputs.run_folder import load_run
from jaxrail.run.checkpointing import case_digests, csv_of
from jaxrail.run.job import Job, Location
from jaxrail.runtime.cache.setup import source_digest
from jaxrail.runtime.machine import is_requeued, slurm_job
from jaxrail.tables.table import Spelling

_FREE_KEYS = ("case", "time_limit_s", "device", "cluster")  # the case is compared by content
_RAISABLE = ("steps", "patience")


class CannotResume(InputError):
    """The folder holds nothing that this job could continue."""


class Resumption(NamedTuple):
    """A job, with the checkpoint that it goes on from."""

    job: Job
    folder: Path
    checkpoint: Checkpoint  # without its state, if that is of no use
    best: Timetable | None
    is_done: bool  # the run has finished, and nothing more is asked of it


def resumption(resume: Location, given: Mapping[str, Any]) -> Resumption:
    """The job that continues a run folder. Raises `CannotResume` if `given` contradicts it."""
    folder = Path(resume).expanduser()
    folder = folder.parent if folder.name in CHECKPOINT_FILES else folder
    saved = _newest(folder)
    config = _merged(saved.config, given, folder)
    # The start is in the checkpoint, so its file may have gone.
    config["start"] = given.get("start")
    job = Job.read(**config)
    case, path = job.inputs.case, saved.config.get("start")
    if "start" in given and csv_of(job.inputs.timetable, case) != saved.start_csv:
        raise CannotResume(f"start: the run in {folder} began from another timetable")
    if not _is_same_case(saved, case, folder) or saved.source != source_digest():
        saved = replace(saved, state=None)
    start = _timetable(saved.start_csv, case)
    job = job._replace(inputs=job.inputs._replace(path=path and Path(path), timetable=start))
    is_unchanged = all(config.get(k) == saved.config.get(k) for k in ("solver", "time_limit_s"))
    is_unchanged &= job.inputs.config.get("delays") == saved.config.get("delays")
    best = _timetable(saved.best_csv, case)
    return Resumption(job, folder, saved, best, is_unchanged and is_finished(folder))


def after_requeue(out: Location | None, given: Mapping[str, Any]) -> Resumption | None:
    """The run in `out`, if this Slurm job began it before it was requeued; otherwise None."""
    if out is None or not is_requeued() or not can_resume(folder := Path(out).expanduser()):
        return None
    try:
        if slurm_job() and _newest(folder).job.startswith(slurm_job()):
            return resumption(folder, given)
    except CannotResume as error:
        logging.getLogger(__name__).warning("requeued, but starting afresh (%s)", error)
    return None


def _newest(folder: Path) -> Checkpoint:
    """The last job's settings, with the last of its states that can be read."""
    found, damaged = {}, []
    for name in (name for name in CHECKPOINT_FILES if (folder / name).is_file()):
        try:
            found[name] = read_checkpoint(folder / name)
        except Damaged as error:
            damaged.append(str(error))
    if not found and is_finished(folder) and (run := load_run(folder)).solver:
        # A run of a release without checkpoints has at least its timetable to go on from.
        best_csv = run.csv_files()["timetable.csv"].encode()
        found["timetable.csv"] = Checkpoint("", run.config, None, "", best_csv=best_csv)
    if not found:
        cause = "; ".join(damaged) or f"{folder} holds no checkpoint"
        raise CannotResume(f"resume: {cause}. Run the job again from its beginning")
    last = found.get(START) or next(iter(found.values()))
    name, newest = next((name, one) for name, one in found.items() if one.job == last.job)
    for cause in damaged:
        logging.getLogger(__name__).warning("%s; going on from %s", cause, name)
    return replace(newest, config=last.config)


def _merged(saved: Mapping[str, Any], given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    config = dict(saved) | {key: given[key] for key in _FREE_KEYS if key in given}
    if isinstance(delays := given.get("delays"), Mapping):  # they follow the search, so may change
        delays = saved.get("delays", {}) | {k: v for k, v in delays.items() if v is not None}
    config["delays"] = saved.get("delays") if delays is None else delays
    compared = [("seed", given.get("seed", saved["seed"]), saved["seed"])]
    if "set" in given:
        compared.append(("set", Settings({}, "").overridden(given["set"], "").values, saved["set"]))
    for group in ("model", "solver"):
        # An earlier release's run has today's default for a key that was added since.
        choice, had = given.get(group, {}), default_values(group, saved) | saved[group]
        for key, value in (choice if isinstance(choice, Mapping) else {"name": choice}).items():
            if group == "solver" and key in _RAISABLE and _is_raised(value, saved[group].get(key)):
                config[group] = config[group] | {key: value}
            elif value is not None:
                compared.append((f"{group}.{key}", value, had.get(key)))
    for key, value, before in compared:
        if as_written(value) != before:
            raise CannotResume(
                f"{key}: the run in {folder} has {before}, not {value}. Only time_limit_s can "
                "change, with delays.*, and solver.steps and solver.patience rise; to go on with "
                f"other settings, use start={folder}"
            )
    return config


def _is_raised(limit: Any, before: int | None) -> bool:
    """None is no limit. What is not a number is left to the solver's own check."""
    return before is not None and not (isinstance(limit, int | float) and limit < before)


def _is_same_case(saved: Checkpoint, case: Case, folder: Path) -> bool:
    now = case_digests(case)
    before = saved.case_files or now
    changed = sorted(name for name in {*now, *before} if now.get(name) != before.get(name))
    # A bundled case changes only with the release, and its checkpoints must outlive that.
    if changed and (case.folder.parent, case.folder.name) != (BUNDLED, saved.config["case"]):
        raise CannotResume(
            f"resume: {case.folder / changed[0]} has changed since the run in {folder} began. "
            f"Put it back, or solve afresh (from the result so far with start={folder})"
        )
    return not changed


def _timetable(content: bytes | None, case: Case) -> Timetable | None:
    # A plan may have no trains, which no file of a user's may.
    if content is None or len(content.splitlines()) < 2:
        return None
    with TemporaryDirectory() as folder:
        path = Path(folder, "timetable.csv")
        path.write_bytes(content)
        return read_timetable(path, case.network, Spelling("utf-8", "."))
