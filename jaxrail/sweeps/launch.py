"""A sweep from start to exit status, under any launcher."""

import contextlib
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from jaxrail.errors import BAD_INPUT, FAILED, INFEASIBLE, SIGNALLED, InputError
from jaxrail.outputs.screen import complain, say
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.job import Job, brief, log_error, report
from jaxrail.sweeps.ledger import UNSETTLED, Entry, Ledger
from jaxrail.sweeps.schedule import Schedule
from jaxrail.sweeps.stopping import passing_stop_on
from jaxrail.sweeps.summary import Summary
from jaxrail.sweeps.summary_views import print_summary

# The first that occurs is the sweep's.
_STATUSES = {
    "failed": FAILED,
    "bad input": BAD_INPUT,
    "infeasible": INFEASIBLE,
}
_DIED = "its process died, perhaps for lack of memory"
_SUBMITIT = ("LocalLauncher", "SlurmLauncher")

StartJobs = Callable[[Job, Sequence[str]], None]


def run_sweep(
    command: str,
    config: DictConfig,
    arguments_of: Callable[[DictConfig], dict[str, Any]],
    start_jobs: StartJobs,
) -> int:
    """Run every job of a sweep, print their summary, and return the exit status.

    `arguments_of` turns a job's configuration into the command's arguments. `start_jobs` runs
    Hydra's sweeper with a job function and more overrides.
    """
    schedule = Schedule.of(config)
    ledger = Ledger.begin(schedule.folder)
    job = Job(command, arguments_of, schedule.swept, ledger, schedule.shares, schedule.in_batches)
    has_workers = schedule.launcher == "LocalLauncher" or (
        schedule.shares is not None and schedule.shares.workers > 1
    )
    try:
        with passing_stop_on(ledger) if has_workers else contextlib.nullcontext():
            ending = _launch(job, schedule, start_jobs)
        entries, signal_number = ledger.entries(), ledger.stop_signal
    finally:
        if has_workers and schedule.launcher == "JoblibLauncher":
            _dismiss_workers()
        ledger.end()
    _conclude(entries, schedule)
    states = {ending, *(entry.state for entry in entries)}
    if ending and schedule.launcher == "SlurmLauncher":
        complain("any jobs that Slurm still holds carry on; scancel ends them")
    elif entries and (ending or "interrupted" in states):
        complain("the sweep is not complete; the same command continues it")
    if "interrupted" in states:
        return SIGNALLED + signal_number
    return next((status for state, status in _STATUSES.items() if state in states), 0)


def _launch(job: Job, schedule: Schedule, start_jobs: StartJobs) -> str | None:
    """None if every job had its turn; otherwise the state that ended the sweep."""
    while True:
        try:
            start_jobs(job, schedule.more_overrides)
            return "interrupted" if job.ledger.is_stopped else None
        except KeyboardInterrupt:
            return "interrupted"
        except Exception as error:
            if job.ledger.is_stopped:
                return "interrupted"
            if isinstance(error, BrokenExecutor) and _blame(job.ledger) and schedule.can_replay:
                continue
            if not job.ledger.entries() and isinstance(error, ValueError):
                raise InputError(str(error)) from None
            complain(f"the sweep ended early: {brief(error)}")
            if schedule.launcher in _SUBMITIT:
                complain(f"the launcher's logs are in {schedule.folder / '.submitit'}")
            return "failed"


def _blame(ledger: Ledger) -> bool:
    """When one worker dies, joblib ends them all and does not say which. Any jobs to blame?"""
    cut_off = [entry for entry in ledger.entries() if entry.state in ("running", "retrying")]
    for entry in cut_off:
        if entry.state == "running" and len(cut_off) > 1:
            ledger.write(replace(entry, state="suspect"))
        else:
            log_error(Path(entry.folder), f"The job did not finish: {_DIED}.\n")
            ledger.write(failed := replace(entry, state="failed", detail=_DIED))
            report(failed)
    return bool(cut_off)


def _dismiss_workers() -> None:
    """joblib would keep them for minutes, with their GPUs and this sweep's share of the cores."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=True)


def _conclude(entries: list[Entry], schedule: Schedule) -> None:
    if schedule.launcher in _SUBMITIT:  # whose jobs print to files
        for entry in entries:
            report(entry)
    with contextlib.suppress(InputError):
        print_summary(Summary.of(schedule.folder))
    counts = Counter("unfinished" if entry.state in UNSETTLED else entry.state for entry in entries)
    tally = ", ".join(f"{count} {state}" for state, count in counts.items()) or "none started"
    skipped = sum(entry.skipped for entry in entries)
    say(f"Jobs: {tally}." + f" Skipped, as finished earlier: {skipped}." * bool(skipped))
    folder = shlex.quote(relative(schedule.folder, Path.cwd()))
    if counts.keys() & {"failed", "bad input"}:
        say(f"A job that failed has an error.txt in its folder, in {folder}.")
    if entries:
        say(f"For summary.csv and a plot: jaxrail summarize {folder}")
