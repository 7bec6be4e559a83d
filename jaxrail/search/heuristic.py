"""Running a heuristic that is plain Python, and yields one scored candidate at each step."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from jaxrail.runtime.arrays import Arrays
from jaxrail.runtime.processes import SINGLE_PROCESS
from jaxrail.search.loop import Effort, Loop, Monitor, Outcome, Steps

Iterations = Iterable[tuple[float, float, Any]]  # violation, objective and candidate


def iterate(runs: Sequence[Iterations], effort: Effort, monitor: Monitor) -> Outcome:
    """The best candidate of independent runs, which take a step each in turn.

    A heuristic's state is its own, so it is resumed by taking the same steps again.
    """
    monitor.on_stage("preparing the heuristic")
    steps = _Runs(runs, saved_step=int((monitor.saved or {}).get("step", 0)))
    return Loop(effort, replace(monitor, saved=None, processes=SINGLE_PROCESS)).run(steps)


class _Runs(Steps):
    def __init__(self, runs: Sequence[Iterations], saved_step: int) -> None:
        rounds = zip_longest(*runs)
        self._rounds = chain([next(rounds)], rounds)  # the first compiles, so it is off the clock
        self._found: list[tuple[float, float, Any]] = []
        self._saved_step, self._step, self._evaluations = saved_step, 0, 0

    def advance(self, first_step: int, last_step: int) -> tuple[int, float, float] | None:
        if not (tried := list(filter(None, next(self._rounds, ())))):
            self.ended_by = "converged"
            return None
        self._found = [min(self._found + tried, key=lambda one: one[:2])]
        violation, objective, self.best = self._found[0]
        self._step, self._evaluations = last_step, self._evaluations + len(tried)
        return self._evaluations, violation, objective

    def state(self) -> Arrays:
        """Nothing until it is past the checkpoint, whose best would otherwise be lost."""
        return {"step": np.array(self._step)} if self._step >= self._saved_step else {}
