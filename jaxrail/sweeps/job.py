"""One job of a sweep, in whichever process the launcher runs it."""

import contextlib
import math
import os
import signal
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from jaxrail import api
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import can_resume
from jaxrail.outputs.figures import OBJECTIVE_DIGITS, broken_rules, figure
from jaxrail.outputs.result import Result
from jaxrail.outputs.screen import complain, say, why_infeasible
from jaxrail.run.resuming import CannotResume
from jaxrail.sweeps.files import locked, write_whole
from jaxrail.sweeps.job_folder import (
    ERROR_FILE,
    JobIdentity,
    claimed_folder,
    clear_unfinished,
    label_of,
)
from jaxrail.sweeps.shares import MachineShares
from jaxrail.sweeps.status import UNSETTLED, JobStatus, StatusFiles, stop_when_told


@dataclass(frozen=True)
class Job:
    """The function that Hydra calls. It returns what Optuna minimises.

    `shares` is given where the jobs run in other processes of this machine. `is_requeueable`
    holds under submitit, which may stop a job and start it again.
    """

    command: str
    arguments_of: Callable[[DictConfig], dict[str, Any]]
    swept: tuple[str, ...]
    statuses: StatusFiles
    shares: MachineShares | None
    in_batches: bool
    is_requeueable: bool
    launch_pid: int = field(default_factory=os.getpid)

    def __call__(self, config: DictConfig) -> float:
        number = HydraConfig.get().job.num
        entry = self.statuses.read(number)
        if entry and entry.state == "interrupted" and not self.statuses.is_stopped:
            entry = None  # it has been queued again
        while not self.statuses.is_stopped and (entry is None or entry.state in UNSETTLED):
            is_suspect = bool(entry and entry.state == "suspect")
            entry = self._attempt(config, number, is_suspect)
            self.statuses.write(entry)
            print_status(entry)
            if entry.state == "interrupted" and self._is_in_launch:
                raise KeyboardInterrupt
        if self.statuses.is_stopped and self.in_batches:
            raise InterruptedError("the sweep was stopped")  # or the next batch would start
        return math.inf if entry is None or entry.objective is None else entry.objective

    @property
    def _is_in_launch(self) -> bool:
        # On another machine, a process may happen to have the same number.
        return not self.is_requeueable and os.getpid() == self.launch_pid

    def _attempt(self, config: DictConfig, number: int, is_suspect: bool) -> JobStatus:
        entry, claimed = JobStatus(number, "", "retrying" if is_suspect else "running"), None
        try:
            with contextlib.ExitStack() as held:
                if self.shares and not self._is_in_launch:
                    self.shares.take_place(self.statuses.folder)
                    held.enter_context(stop_when_told(self.statuses))
                if is_suspect:
                    held.enter_context(locked(self.statuses.folder / "suspects"))
                    self.statuses.wait_for_retries()
                arguments, runtime = self.arguments_of(config), HydraConfig.get().runtime
                folder = Path(runtime.output_dir)
                identity = JobIdentity.of(arguments, folder.parent)
                label = label_of({**runtime.choices, **identity.settings}, self.swept)
                entry = replace(entry, folder=str(folder), label=label)
                taken = {Path(one.folder) for one in self.statuses.entries()}
                result, claimed = (
                    held.enter_context(claimed_folder(folder, identity, taken)),
                    folder,
                )
                self.statuses.write(entry)
                if result is not None:
                    return self._ended(replace(entry, skipped=True), result)
                return self._ended(entry, self._run(arguments | {"out": folder}, folder))
        except KeyboardInterrupt as error:
            received = getattr(error, "signal", signal.SIGINT)
            if self._is_in_launch:
                self.statuses.stop(received)
            elif (
                self.is_requeueable and received == signal.SIGTERM and not self.statuses.is_stopped
            ):
                # To return would tell submitit that the job is complete, and to exit would miss
                # the later signal on which submitit requeues it. Slurm ends it if it must end.
                return replace(entry, detail="saved on SIGTERM; going on until it is ended")
            return replace(entry, state="interrupted")
        except InputError as error:
            entry, log = replace(entry, state="bad input", detail=str(error)), f"{error}\n"
        except Exception as error:
            entry, log = (
                replace(entry, state="failed", detail=first_line_of(error)),
                traceback.format_exc(),
            )
        if claimed is not None:
            log_error(claimed, log)
        return entry

    def _run(self, arguments: dict[str, Any], folder: Path) -> Result:
        solve = partial(api.solve, progress=self.shares is None)
        if self.command == "solve" and can_resume(folder):
            resuming: dict[str, Any] = arguments | {"resume": folder}
            try:
                return solve(**resuming)
            except CannotResume as error:
                complain(f"{folder.name}: starting afresh ({error})")
        clear_unfinished(folder)
        return solve(**arguments) if self.command == "solve" else api.evaluate(**arguments)

    def _ended(self, entry: JobStatus, result: Result) -> JobStatus:
        shown = f"{figure(result.objective, OBJECTIVE_DIGITS)} {result.objective_unit}"
        if result.feasible:
            return replace(entry, state="done", detail=shown, objective=result.objective)
        if self.command == "solve":
            return replace(entry, state="infeasible", detail=why_infeasible(result))
        return replace(entry, state="done", detail=f"breaks {broken_rules(result.violations)}")


def print_status(entry: JobStatus) -> None:
    """Print a job's line, on standard error unless it is done."""
    (say if entry.state == "done" else complain)(entry.line)


def log_error(folder: Path, text: str) -> None:
    """Write a failed job's error.txt."""
    # The failure may be a full disk.
    with contextlib.suppress(OSError):
        write_whole(folder / ERROR_FILE, text)


def first_line_of(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"
