"""Running a model's own heuristic, which yields whole timetables and needs no compiled search."""

from itertools import zip_longest
from time import perf_counter

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.model import Model, Prescriptive
from jaxrail.run.method import Method, Plan
from jaxrail.search.course import Progress, Watch, gained, reason_to_stop


def iterated(
    model: Model, method: Method, seed: int, start: Timetable | None, watch: Watch
) -> Plan:
    """A population is so many independent runs, which take a step each in turn.

    A heuristic's state is its own, so it is resumed by taking the same steps again.
    """
    settings, effort = method.heuristic, method.effort
    assert settings is not None and effort is not None
    if not isinstance(model, Prescriptive):
        raise settings.error("algorithm", "this model has no such heuristic")
    began, saved_step = perf_counter(), int((watch.saved or {}).get("step", 0))
    runs = [model.iterations(settings, seed + (n << 32), start) for n in range(effort.population)]
    history: list[Progress] = []
    found: list[tuple[float, float, Timetable]] = []
    last_gain, compile_s, evaluations, stopped_by = None, 0.0, 0, None

    def save() -> None:
        if watch.save is not None and history[-1].step >= saved_step:
            watch.save({"step": np.array(history[-1].step)}, model.encode(found[0][2]))

    watch.on_stage("preparing the heuristic")
    for step, latest in enumerate(zip_longest(*runs)):
        tried = [one for one in latest if one is not None]
        found = [min(found + tried, key=lambda one: one[:2])]
        compile_s, evaluations = compile_s or perf_counter() - began, evaluations + len(tried)
        now = Progress(step, evaluations, perf_counter() - began - compile_s, *found[0][:2])
        history.append(now)
        last_gain = now if last_gain is None or gained(now, last_gain) else last_gain
        watch.on_progress(now, step / max(effort.steps, 1))
        if stopped_by := reason_to_stop(now, last_gain, effort, watch.is_interrupted()):
            break
        if watch.is_due():
            save()
    save()
    best = model.assess(model.decode(model.encode(found[0][2])))
    return Plan(best, None, history, stopped_by or "converged", compile_s)
