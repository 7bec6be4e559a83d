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
from jaxrail.sweeps.identity import Identity
from jaxrail.sweeps.job_folder import ERROR_FILE, clear_unfinished, label_of, occupied
from jaxrail.sweeps.ledger import UNSETTLED, Entry, Ledger
from jaxrail.sweeps.shares import Shares
from jaxrail.sweeps.stopping import obeying_stop


@dataclass(frozen=True)
class Job:
    """The function that Hydra calls. It returns what Optuna minimises.

    `shares` is given where the jobs run in other processes of this machine.
    """

    command: str
    arguments_of: Callable[[DictConfig], dict[str, Any]]
    swept: tuple[str, ...]
    ledger: Ledger
    shares: Shares | None
    in_batches: bool
    launch_pid: int = field(default_factory=os.getpid)

    def __call__(self, config: DictConfig) -> float:
        number = HydraConfig.get().job.num
        entry = self.ledger.read(number)
        if not self.ledger.is_stopped and (entry is None or entry.state in UNSETTLED):
            entry = self._attempt(
                config, number, is_suspect=bool(entry and entry.state == "suspect")
            )
            self.ledger.write(entry)
            report(entry)
            if entry.state == "interrupted" and os.getpid() == self.launch_pid:
                raise KeyboardInterrupt
        if self.ledger.is_stopped and self.in_batches:
            raise InterruptedError("the sweep was stopped")  # or the next batch would start
        return math.inf if entry is None or entry.objective is None else entry.objective

    def _attempt(self, config: DictConfig, number: int, is_suspect: bool) -> Entry:
        entry, claimed = Entry(number, "", "retrying" if is_suspect else "running"), None
        try:
            with contextlib.ExitStack() as held:
                if self.shares and os.getpid() != self.launch_pid:
                    self.shares.take_place(self.ledger.folder)
                    held.enter_context(obeying_stop(self.ledger))
                if is_suspect:
                    held.enter_context(locked(self.ledger.folder / "suspects"))
                    self.ledger.wait_for_retries()
                arguments, runtime = self.arguments_of(config), HydraConfig.get().runtime
                folder = Path(runtime.output_dir)
                identity = Identity.of(arguments, folder.parent)
                label = label_of({**runtime.choices, **identity.settings}, self.swept)
                entry = replace(entry, folder=str(folder), label=label)
                taken = {Path(one.folder) for one in self.ledger.entries()}
                result, claimed = held.enter_context(occupied(folder, identity, taken)), folder
                self.ledger.write(entry)
                if result is not None:
                    return self._ended(replace(entry, skipped=True), result)
                return self._ended(entry, self._run(arguments | {"out": folder}, folder))
        except KeyboardInterrupt as error:
            if os.getpid() == self.launch_pid:
                self.ledger.stop(getattr(error, "signal", signal.SIGINT))
            return replace(entry, state="interrupted")
        except InputError as error:
            entry, log = replace(entry, state="bad input", detail=str(error)), f"{error}\n"
        except Exception as error:
            entry, log = replace(entry, state="failed", detail=brief(error)), traceback.format_exc()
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

    def _ended(self, entry: Entry, result: Result) -> Entry:
        shown = f"{figure(result.objective, OBJECTIVE_DIGITS)} {result.objective_unit}"
        if result.feasible:
            return replace(entry, state="done", detail=shown, objective=result.objective)
        if self.command == "solve":
            return replace(entry, state="infeasible", detail=why_infeasible(result))
        return replace(entry, state="done", detail=f"breaks {broken_rules(result.violations)}")


def report(entry: Entry) -> None:
    (say if entry.state == "done" else complain)(entry.line)


def log_error(folder: Path, text: str) -> None:
    # The failure may be a full disk.
    with contextlib.suppress(OSError):
        write_whole(folder / ERROR_FILE, text)


def brief(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"
