"""Running a job that has been read: in its team, under watch, to its run folder."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

from jaxrail.errors import InputError
from jaxrail.models.model import Model
from jaxrail.outputs.result import Result, history_csv
from jaxrail.outputs.run_folder import prepare_run_folder
from jaxrail.outputs.screen import progress_display
from jaxrail.run.checkpointing import Checkpoints
from jaxrail.run.finishing import finish
from jaxrail.run.interruption import Interrupted, Signals
from jaxrail.run.job import Job, Location
from jaxrail.run.method import Method, Plan
from jaxrail.run.planning import plan
from jaxrail.run.resuming import Resumption
from jaxrail.runtime.arrays import Arrays, Unfit, packed, unpacked
from jaxrail.runtime.processes import SearchError, current_team
from jaxrail.search.course import INTERRUPTED, Watch
from jaxrail.search.problem import Genome

_BEGUN_AGAIN = (
    "The checkpoint's state was of another release or did not fit, so the search began again "
    "from its best timetable."
)


def solved(job: Job, out: Location | None, progress: bool, resumed: Resumption | None) -> Result:
    team, subject = current_team(), job.subject
    leads, signals = team.rank == 0, Signals(announced=progress)
    with _as_bad_input(), team.together():
        model, method = subject.model(), Method.of(job.solver, job.run)
        config = job.config(method.effort.population if method.effort else None)
        folder = prepare_run_folder(
            out if leads else None, subject.case, subject.path, method.finds_front
        )
        kept = folder and Checkpoints(folder, subject, config, resumed and resumed.checkpoint)

        def save(state: Arrays, best: Genome) -> None:
            if kept:
                with kept.paced():
                    kept.save(packed(state), model.decode(best))

        with signals, kept.begun() if kept else nullcontext():
            with progress_display(method.limit_s, shown=progress and leads) as display:
                watch = Watch(
                    *display,
                    is_interrupted=lambda: signals.caught is not None,
                    unwatched=signals.let_through,
                    is_due=kept.is_due if kept else lambda: False,
                    save=None if out is None else save,
                    team=team,
                )
                with _as_bad_input():
                    found = _planned(model, method, job, watch, resumed)
            result = finish(
                model,
                found.best,
                config,
                folder,
                found.notes,
                found.front,
                found.baseline,
                solver=method.name,
                seed=job.run.seed,
                bound=found.bound,
                evaluations=found.history[-1].evaluations,
                compile_s=found.compile_s,
                search_s=found.history[-1].search_s,
                stopped_by=found.stopped_by,
                _history_csv=history_csv(found.history),
            )
            if kept and found.stopped_by != INTERRUPTED:
                kept.end()
    if signals.caught or found.stopped_by == INTERRUPTED:
        signals.pass_on()
        raise Interrupted(result, signals.caught or signal.SIGTERM)
    return result


def _planned(
    model: Model, method: Method, job: Job, watch: Watch, resumed: Resumption | None
) -> Plan:
    arguments = (model, method, job.run.seed, job.subject.timetable)
    if resumed is None:
        return plan(*arguments, watch)
    if (state := resumed.checkpoint.state) is not None:
        with suppress(Unfit):
            return plan(*arguments, replace(watch, saved=unpacked(state)), resumed.best)
    found = plan(*arguments, watch, resumed.best)
    return found if resumed.best is None else found._replace(notes=(_BEGUN_AGAIN, *found.notes))


@contextmanager
def _as_bad_input() -> Iterator[None]:
    try:
        yield
    except SearchError as error:
        raise InputError(str(error)) from None
