"""Launching a sweep under any of Hydra's launchers, from its configuration to its exit status."""

import contextlib
import math
import shlex
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig

from jaxrail.configuration import typed_overrides
from jaxrail.errors import BAD_INPUT, FAILED, INFEASIBLE, SIGNALLED, InputError
from jaxrail.outputs.screen import complain, say
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.job import Job, first_line_of, log_error, print_status
from jaxrail.sweeps.shares import MachineShares
from jaxrail.sweeps.status import UNSETTLED, JobStatus, StatusFiles, forward_stop
from jaxrail.sweeps.summary import Summary, print_summary

# The first that occurs is the sweep's.
_STATUSES = {
    "failed": FAILED,
    "bad input": BAD_INPUT,
    "infeasible": INFEASIBLE,
}
_DIED = "its process died, perhaps for lack of memory"
_SUBMITIT = ("LocalLauncher", "SlurmLauncher")


@dataclass(frozen=True)
class LaunchPlan:
    """How a sweep will run, read from its configuration before any job starts.

    `launcher` is its class's name. `more_overrides` fits Hydra's defaults to the machine.
    """

    folder: Path
    launcher: str
    swept: tuple[str, ...]
    shares: MachineShares | None
    in_batches: bool
    can_replay: bool
    more_overrides: tuple[str, ...]

    @classmethod
    def of(cls, config: DictConfig) -> "LaunchPlan":
        """Check the launcher's and the sweeper's settings, and divide the machine."""
        hydra, sweeper = config.hydra, config.hydra.sweeper
        launcher = hydra.launcher._target_.rpartition(".")[2]
        if launcher == "SlurmLauncher" and shutil.which("sbatch") is None:
            raise InputError(
                "hydra/launcher: this machine has no Slurm (no sbatch); "
                "to try the sweep here, write hydra/launcher=slurm_local"
            )
        lines = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        parsed = OverridesParser.create().parse_overrides([*lines, *typed_overrides(hydra)])
        swept = {one.key_or_group: one for one in parsed if one.is_sweep_override()}
        if any(one.key_or_group.startswith("cluster.") for one in parsed):
            raise InputError("cluster: its processes share one search, so it cannot take -m")
        more = []
        is_optuna = "n_trials" in sweeper
        if is_optuna:
            if min(sweeper.n_trials, sweeper.n_jobs) < 1:
                raise InputError("hydra.sweeper: n_trials and n_jobs must be at least 1")
            if sweeper.storage is not None and _major("optuna") < 3 and _major("sqlalchemy") > 1:
                raise InputError(
                    "hydra.sweeper.storage: this Optuna's database needs pip install "
                    '"sqlalchemy<2" "alembic<1.14". A rerun continues a search without one, too'
                )
            at_once = min(sweeper.n_trials, sweeper.n_jobs)
            # The same proposals again let a rerun skip them. A stored study must move on instead.
            if sweeper.sampler.get("seed", 0) is None and sweeper.storage is None:
                more.append("hydra.sweeper.sampler.seed=0")
        else:
            at_once = math.prod(map(_choices, swept.values()))
            if not at_once:
                empty = next(key for key, one in swept.items() if not _choices(one))
                raise InputError(f"{empty}: its range is empty, so the sweep has no jobs")
        batch = sweeper.get("max_batch_size")
        shares, device = None, str(config.get("device"))
        if launcher == "JoblibLauncher":
            wanted = hydra.launcher.n_jobs
            shares = MachineShares.of_machine(
                device, min(batch or at_once, at_once), _workers(wanted)
            )
            # Jobs are long, so none should queue behind another while a worker is idle.
            more += [f"hydra.launcher.n_jobs={shares.workers}", "hydra.launcher.batch_size=1"]
        elif launcher == "LocalLauncher":
            # It starts a whole batch at once.
            shares = MachineShares.of_machine(device, at_once, at_once if is_optuna else batch)
            more += [] if is_optuna else [f"++hydra.sweeper.max_batch_size={shares.workers}"]
        return cls(
            folder=Path(str(hydra.sweep.dir)).expanduser().absolute(),
            launcher=launcher,
            swept=tuple(swept),
            shares=shares,
            in_batches=is_optuna or launcher == "LocalLauncher",
            can_replay=launcher == "JoblibLauncher" and sweeper.get("storage") is None,
            more_overrides=tuple(more),
        )


def _choices(override: Override) -> int:
    if not override.is_discrete_sweep():
        key = override.key_or_group
        raise InputError(f"{key}: an interval needs hydra/sweeper=optuna; or list its values")
    return sum(1 for _ in override.sweep_iterator())


def _major(package: str) -> int:
    return int(version(package).partition(".")[0])


def _workers(n_jobs: int) -> int | None:
    """joblib counts back from the cores: -1, its default, is all, and -2 all but one."""
    from joblib import effective_n_jobs

    if n_jobs == 0:
        raise InputError("hydra.launcher.n_jobs: must not be 0")
    return None if n_jobs == -1 else effective_n_jobs(n_jobs)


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
    plan = LaunchPlan.of(config)
    statuses = StatusFiles.begin(plan.folder)
    job = Job(
        command,
        arguments_of,
        plan.swept,
        statuses,
        plan.shares,
        plan.in_batches,
        plan.launcher in _SUBMITIT,
    )
    has_workers = plan.launcher == "LocalLauncher" or (
        plan.shares is not None and plan.shares.workers > 1
    )
    try:
        with forward_stop(statuses) if has_workers else contextlib.nullcontext():
            ending = _launch(job, plan, start_jobs)
        entries, signal_number = statuses.entries(), statuses.stop_signal
    finally:
        if has_workers and plan.launcher == "JoblibLauncher":
            _end_workers()
        statuses.end()
    _print_outcome(entries, plan)
    states = {ending, *(entry.state for entry in entries)}
    if ending and plan.launcher == "SlurmLauncher":
        complain("any jobs that Slurm still holds carry on; scancel ends them")
    elif entries and (ending or "interrupted" in states):
        complain("the sweep is not complete; the same command continues it")
    if "interrupted" in states:
        return SIGNALLED + signal_number
    return next((status for state, status in _STATUSES.items() if state in states), 0)


def _launch(job: Job, plan: LaunchPlan, start_jobs: StartJobs) -> str | None:
    """None if every job had its turn; otherwise the state that ended the sweep."""
    while True:
        try:
            start_jobs(job, plan.more_overrides)
            return "interrupted" if job.statuses.is_stopped else None
        except KeyboardInterrupt:
            return "interrupted"
        except Exception as error:
            if job.statuses.is_stopped:
                return "interrupted"
            if (
                isinstance(error, BrokenExecutor)
                and _mark_lost_jobs(job.statuses)
                and plan.can_replay
            ):
                continue
            if not job.statuses.entries() and isinstance(error, ValueError):
                raise InputError(str(error)) from None
            complain(f"the sweep ended early: {first_line_of(error)}")
            if plan.launcher in _SUBMITIT:
                complain(f"the launcher's logs are in {plan.folder / '.submitit'}")
            return "failed"


def _mark_lost_jobs(statuses: StatusFiles) -> bool:
    """Mark the jobs that were running when a worker died, and return whether there were any.

    joblib ends every worker and does not say which died, so several are each tried again alone.
    """
    cut_off = [entry for entry in statuses.entries() if entry.state in ("running", "retrying")]
    for entry in cut_off:
        if entry.state == "running" and len(cut_off) > 1:
            statuses.write(replace(entry, state="suspect"))
        else:
            log_error(Path(entry.folder), f"The job did not finish: {_DIED}.\n")
            statuses.write(failed := replace(entry, state="failed", detail=_DIED))
            print_status(failed)
    return bool(cut_off)


def _end_workers() -> None:
    """joblib would keep them for minutes, with their GPUs and this sweep's share of the cores."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=True)


def _print_outcome(entries: list[JobStatus], plan: LaunchPlan) -> None:
    if plan.launcher in _SUBMITIT:  # whose jobs print to files
        for entry in entries:
            print_status(entry)
    with contextlib.suppress(InputError):
        print_summary(Summary.of(plan.folder))
    counts = Counter("unfinished" if entry.state in UNSETTLED else entry.state for entry in entries)
    tally = ", ".join(f"{count} {state}" for state, count in counts.items()) or "none started"
    skipped = sum(entry.skipped for entry in entries)
    say(f"Jobs: {tally}." + f" Skipped, as finished earlier: {skipped}." * bool(skipped))
    folder = shlex.quote(relative(plan.folder, Path.cwd()))
    if counts.keys() & {"failed", "bad input"}:
        say(f"A job that failed has an error.txt in its folder, in {folder}.")
    if entries:
        say(f"For summary.csv and a plot: jaxrail summarize {folder}")
