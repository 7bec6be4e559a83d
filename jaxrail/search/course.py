"""What every kind of search has in common: its limits, its history, and who watches it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.runtime.arrays import Arrays
from jaxrail.runtime.processes import ALONE, Team
from jaxrail.search.problem import Genome

# A smaller relative gain does not count as progress: it is near float32's rounding.
STAGNATION_TOLERANCE = 1e-6
INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Effort:
    """`patience` is the steps without progress after which to stop. None is no limit."""

    population: int
    steps: int
    patience: int | None = None
    time_limit_s: float | None = None


class Progress(NamedTuple):
    """A row of the history: the best candidate after `step` steps."""

    step: int
    evaluations: int
    search_s: float
    violation: float
    objective: float


class Outcome(NamedTuple):
    """`front` is in order of the first criterion, and empty unless the solver finds fronts."""

    genome: Genome
    history: list[Progress]
    stopped_by: str
    front: Sequence[Genome] = ()
    resumed_s: float = 0.0  # the part of the search time that was spent before the checkpoint


@dataclass(frozen=True)
class Watch:
    """How a search is followed, stopped, saved and continued. By default it is none of these.

    `save` is given the state and the best candidate whenever `is_due`, and at the end. `saved` is
    such a state to go on from; one that does not fit raises `Unfit`.
    """

    on_stage: Callable[[str], None] = lambda stage: None
    on_progress: Callable[[Progress, float], None] = lambda row, share_done: None
    is_interrupted: Callable[[], bool] = lambda: False
    unwatched: Callable[[], AbstractContextManager] = nullcontext  # around work that cannot ask
    is_due: Callable[[], bool] = lambda: False
    save: Callable[[Arrays, Genome], None] | None = None
    saved: Arrays | None = None
    team: Team = ALONE

    def aside(self) -> "Watch":
        """For a search that only prepares another, and is done again on resuming."""
        return replace(self, save=None, saved=None)


def history_of(table: Float[np.ndarray, "rows 5"]) -> list[Progress]:
    return [Progress(int(step), int(count), *rest) for step, count, *rest in table.tolist()]


def gained(now: Progress, before: Progress) -> bool:
    margin = STAGNATION_TOLERANCE * abs(now.objective)
    return (now.violation, now.objective + margin) < (before.violation, before.objective)


def reason_to_stop(
    now: Progress, last_gain: Progress, effort: Effort, is_interrupted: bool
) -> str | None:
    if now.step >= effort.steps:
        return "steps"
    if effort.patience is not None and now.step - last_gain.step >= effort.patience:
        return "stagnation"
    if effort.time_limit_s is not None and now.search_s >= effort.time_limit_s:
        return "time_limit"
    return INTERRUPTED if is_interrupted else None
