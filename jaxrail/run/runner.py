"""Running a model's stages in turn, within one time limit, and never worse than the start."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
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
    """Runs the stages. The result is at least as good as every feasible one of `rivals`.

    Those are named as a note would name them. Any of them may lie outside what the model can
    express, and so beat all that it can.
    """

    model: Model
    stages: Sequence[Stage]
    seed: int
    time_limit_s: float | None
    population: int | None  # the solver's, if it has one
    starts: Sequence[Timetable]
    rivals: Mapping[str, Assessment]
    in_service: Assessment | None

    @classmethod
    def of(cls, model: Model, solver: SolverChoice, seed: int, start: Timetable | None) -> "Runner":
        """The solver's stages. `start` is a rival, and for `auto` the timetable in service too."""
        stages, limit_s, population = model.stages(solver), solver.time_limit_s, None
        if stages[-1].is_iterative:
            limit_s, population = solver.effort.time_limit_s, solver.effort.population
        starts = [start] if start else []
        rivals = {"start": model.assess(start)} if start else {}
        in_service = model.assess(model.case.timetable) if model.case.timetable else None
        if in_service and solver.name == "auto":
            rivals["timetable in service"] = in_service
        return cls(model, stages, seed, limit_s, population, starts, rivals, in_service)

    @property
    def finds_front(self) -> bool:
        return self.stages[-1].finds_front

    def run(self, monitor: Monitor) -> StageResult:
        """Each stage also starts from the best of those before it. Only the last is saved."""
        starts, rivals = list(self.starts), dict(self.rivals)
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
        found = _never_worse(replace(self, starts=[best, *self.starts]).run(monitor), rival)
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
