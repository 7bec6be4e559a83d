"""The one loop. It keeps the clock and the history, saves checkpoints, and decides when to stop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.runtime.arrays import Arrays, StateMismatch
from jaxrail.runtime.processes import SINGLE_PROCESS, ProcessGroup
from jaxrail.search.problem import Genome

# A smaller relative gain does not count as progress: it is near float32's rounding.
STAGNATION_TOLERANCE = 1e-6
INTERRUPTED = "interrupted"
_CALL_S = 0.25


@dataclass(frozen=True)
class Effort:
    """The width of a search and its limits, of which None is no limit.

    `patience` is the steps without progress after which to stop.
    """

    population: int
    steps: int
    patience: int | None = None
    time_limit_s: float | None = None


class Progress(NamedTuple):
    """A row of the history: the best candidate's score after `step` steps."""

    step: int
    evaluations: int
    search_s: float
    violation: float
    objective: float


class Outcome(NamedTuple):
    """What a loop found. `front` is in order of the first criterion, or empty."""

    genome: Genome
    history: list[Progress]
    stopped_by: str
    front: Sequence[Genome]
    resumed_s: float  # the part of the search time that was spent before the checkpoint


@dataclass(frozen=True)
class Monitor:
    """How a loop is shown, interrupted, saved and resumed. By default it is none of these.

    `save` is given the state and the best candidate whenever `is_save_due`, and at the end. `saved`
    is such a state to go on from; one of another search raises `StateMismatch`.
    """

    on_stage: Callable[[str], None] = lambda stage: None
    on_progress: Callable[[Progress, float], None] = lambda row, share_done: None
    is_interrupted: Callable[[], bool] = lambda: False
    interruptible: Callable[[], AbstractContextManager] = nullcontext  # for work with no loop
    is_save_due: Callable[[], bool] = lambda: False
    save: Callable[[Arrays, Any], None] | None = None
    saved: Arrays | None = None
    processes: ProcessGroup = SINGLE_PROCESS

    def without_checkpoints(self) -> "Monitor":
        """For a search that only prepares another, and is done again on resuming."""
        return replace(self, save=None, saved=None)


class Steps(ABC):
    """What the loop advances: a population, an enumeration or a heuristic."""

    round_steps = 1  # progress is judged, and the history keeps a row, at multiples of this
    ended_by: str | None = None  # set once it has nothing more to try
    best: Genome

    @abstractmethod
    def advance(self, first_step: int, last_step: int) -> tuple[int, float, float] | None:
        """Take the steps. Returns all evaluations so far and the best violation and objective.

        None if it turns out to have ended already.
        """

    @abstractmethod
    def state(self) -> Arrays:
        """What it needs to go on from here, or nothing if this is no place to resume from."""

    def end_round(self) -> bool:
        """Do what belongs between rounds. Returns whether the front has gained."""
        return False

    def front(self) -> list[Genome]:
        """The plans that no other dominates, where it keeps them."""
        return []


class Loop:
    """Runs `Steps` to a limit. Unless that is the time limit, the clock changes no result."""

    def __init__(self, effort: Effort, monitor: Monitor) -> None:
        self._effort, self._monitor = effort, monitor
        self.history: list[Progress] = []
        self._last_gain = Progress(0, 0, 0, np.inf, np.inf)
        if (saved := monitor.saved) is not None:
            if not {"history", "last_gain"} <= saved.keys():
                raise StateMismatch("history")
            self.history, (self._last_gain,) = _rows(saved["history"]), _rows(saved["last_gain"])
        self._resumed_s = self.history[-1].search_s if self.history else 0.0
        self._began_s = perf_counter() - self._resumed_s

    def must_stop(self) -> bool:
        """Whether the time is up or a signal has come, for a step that might take very long."""
        return self._is_late(perf_counter() - self._began_s) or self._monitor.is_interrupted()

    def run(self, steps: Steps) -> Outcome:
        """Advance until a limit is met. The clock starts here, so compiling is not on it."""
        self._began_s = perf_counter() - self._resumed_s
        stopped_by = self._reason_to_stop(steps, is_interrupted=False) if self.history else None
        while stopped_by is None:
            is_interrupted, is_save_due = self._advance(steps)
            stopped_by = steps.ended_by or self._reason_to_stop(steps, is_interrupted)
            now = self.history[-1]
            self._monitor.on_progress(now, now.step / max(self._effort.steps, 1))
            if is_save_due and stopped_by is None:
                self._save(steps)
        self._save(steps)
        # After saving, for an unbroken run would not have looked at the front here.
        if self.history[-1].step % steps.round_steps:
            steps.end_round()
        return Outcome(steps.best, self.history, stopped_by, steps.front(), self._resumed_s)

    def _advance(self, steps: Steps) -> tuple[bool, bool]:
        """Take some steps. Returns whether any process is interrupted, and if a save is due."""
        history, monitor, size = self.history, self._monitor, steps.round_steps
        first = history[-1].step + 1 if history else 0
        # Short calls keep the time limit sharp when steps are slow.
        affordable = int(_CALL_S * first / history[-1].search_s) if history else 1
        last = min(-(-first // size) * size, self._effort.steps, first + max(affordable, 1) - 1)
        if (standing := steps.advance(first, last)) is None:
            return False, False
        # All processes go by the leader's clock, and so take the same decisions.
        mine = [perf_counter() - self._began_s, monitor.is_save_due(), monitor.is_interrupted()]
        parts = monitor.processes.gathered({"status": np.array(mine)})
        status = np.array([part["status"] for part in parts])
        now = Progress(last, standing[0], float(status[0, 0]), *standing[1:])
        if history and history[-1].step % size:
            history.pop()
        history.append(now)
        if last % size == 0 and (steps.end_round() or _has_gained(now, self._last_gain)):
            self._last_gain = now
        return bool(status[:, 2].any()), bool(status[0, 1])

    def _reason_to_stop(self, steps: Steps, is_interrupted: bool) -> str | None:
        now, patience = self.history[-1], self._effort.patience or math.inf
        if now.step >= self._effort.steps:
            return "steps"
        if now.step % steps.round_steps == 0 and now.step - self._last_gain.step >= patience:
            return "stagnation"
        if self._is_late(now.search_s):
            return "time_limit"
        return INTERRUPTED if is_interrupted else None

    def _is_late(self, search_s: float) -> bool:
        return self._effort.time_limit_s is not None and search_s >= self._effort.time_limit_s

    def _save(self, steps: Steps) -> None:
        if self._monitor.save is not None and (state := steps.state()):
            own = {"history": np.array(self.history), "last_gain": np.array([self._last_gain])}
            self._monitor.save(state | own, steps.best)


def _rows(table: Float[np.ndarray, "rows 5"]) -> list[Progress]:
    return [Progress(int(step), int(count), *rest) for step, count, *rest in table.tolist()]


def _has_gained(now: Progress, before: Progress) -> bool:
    margin = STAGNATION_TOLERANCE * abs(now.objective)
    return (now.violation, now.objective + margin) < (before.violation, before.objective)
