"""Running a model's stages in turn, within one time limit, and never worse than the start."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Assessment
from jaxrail.models.model import Model
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Stage, StageInput, StageResult
from jaxrail.runtime.arrays import StateMismatch, unpacked
from jaxrail.search.loop import INTERRUPTED, Monitor, Progress

ROUNDING = 1e-9  # relative: two objectives this near may be one sum in two orders
_BEGUN_AGAIN = (
    "The checkpoint's state was of another release or did not fit, so the search began again "
    "from its best timetable."
)


@dataclass(frozen=True)
class Runner:
    """Runs a solver's stages on a model."""

    model: Model
    solver: SolverChoice
    stages: Sequence[Stage]
    seed: int
    start: Timetable | None

    @property
    def time_limit_s(self) -> float | None:
        is_iterative = self.stages[-1].is_iterative
        return self.solver.effort.time_limit_s if is_iterative else self.solver.time_limit_s

    @property
    def population(self) -> int | None:
        return self.solver.effort.population if self.stages[-1].is_iterative else None

    @property
    def finds_front(self) -> bool:
        return self.stages[-1].finds_front

    @cached_property
    def in_service(self) -> Assessment | None:
        timetable = self.model.case.timetable
        return self.model.assess(timetable) if timetable else None

    def run(self, monitor: Monitor, saved_best: Timetable | None = None) -> StageResult:
        """Each stage also starts from the best of those before it. Only the last is saved.

        The result is never worse than a feasible start or, under `auto`, timetable in service.
        Either may lie outside what the model can express, and so beat all that it can.
        """
        starts = [one for one in (saved_best, self.start) if one]
        rivals = {"start": self.model.assess(self.start)} if self.start else {}
        if self.solver.name == "auto" and self.in_service:
            rivals["timetable in service"] = self.in_service
        spent, compile_s = Progress(0, 0, 0.0, 0.0, 0.0), 0.0
        for stage in self.stages:
            is_last, limit_s = stage is self.stages[-1], self.time_limit_s
            limit_s = limit_s and (limit_s - spent.search_s) * stage.time_share
            own = monitor if is_last else monitor.without_checkpoints()
            given = StageInput(self.model.assess, starts, self.seed, limit_s, own, perf_counter())
            found = _never_worse(stage.run(given), rivals)
            history = [_after(spent, row) for row in found.history]
            spent, compile_s = history[-1], compile_s + found.compile_s
            if found.stopped_by == INTERRUPTED and not is_last:
                found = found._replace(bound=None, notes=())  # they were of a smaller problem
                break
            starts, rivals = [*starts, found.best.timetable], {stage.label: found.best} | rivals
        return found._replace(history=history, compile_s=compile_s)

    def resume(self, monitor: Monitor, state: bytes | None, best: Timetable | None) -> StageResult:
        """Go on from a checkpoint's state or, if that is of no use, from its best timetable."""
        rival = {} if best is None else {"checkpoint's timetable": self.model.assess(best)}
        if state is not None:
            with suppress(StateMismatch):
                found = self.run(replace(monitor, saved=unpacked(state)))
                # A search that went on from its state ends as an unbroken one, whatever it met.
                is_whole = found.is_resumed and found.stopped_by != INTERRUPTED
                return found if is_whole else _never_worse(found, rival)
        if best is None:
            return self.run(monitor)
        found = _never_worse(self.run(monitor, best), rival)
        return found._replace(notes=(_BEGUN_AGAIN, *found.notes))


def _never_worse(found: StageResult, rivals: Mapping[str, Assessment]) -> StageResult:
    """The result with the best of the rivals in its place, if a feasible one beats it."""
    found = found._replace(candidates=[found.best, *found.candidates, *rivals.values()])
    for name, rival in rivals.items():
        is_cheaper = rival.objective < found.best.objective - ROUNDING * found.best.objective
        if not rival.violations and (found.best.violations or is_cheaper):
            note = f"Nothing better than the {name} was found, so that is the result."
            # What was said of the front still holds; what was said of the solver's best does not.
            kept = found.notes if found.trade_off and found.stopped_by != "relaxation" else ()
            found = found._replace(best=rival, bound=None, notes=(*kept, note))
    return found


def _after(spent: Progress, row: Progress) -> Progress:
    evaluations, search_s = spent.evaluations + row.evaluations, spent.search_s + row.search_s
    return row._replace(evaluations=evaluations, search_s=search_s)
