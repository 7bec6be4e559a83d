"""Wiring from a model and a solver's settings to the best timetable found."""

from dataclasses import replace
from time import perf_counter

import jax

from jaxrail.case.timetable import Timetable
from jaxrail.configuration import MAX_STEPS
from jaxrail.errors import InputError
from jaxrail.models.model import Assessment, Model, Widening
from jaxrail.run.enumerating import enumerated, enumeration_for
from jaxrail.run.fronts import front_of
from jaxrail.run.method import Method, Plan
from jaxrail.run.searching import searched
from jaxrail.search.course import INTERRUPTED, Watch
from jaxrail.search.solvers.annealing import Annealing

_ROUNDING = 1e-9
_NARROWER_TIME_SHARE = 0.25
_DEEPENING = 8
_CYCLE_STEPS = 4000
# A search that only descends sticks in the first pattern of short turns that it meets.
_ANNEALING = Annealing(0.3, 0.02, _CYCLE_STEPS, restart_share=0.5)


def plan(
    model: Model,
    method: Method,
    seed: int,
    start: Timetable | None,
    watch: Watch,
    earlier: Timetable | None = None,
) -> Plan:
    """`earlier` is a checkpoint's best. Without a state in `watch`, the search starts from it."""
    began = perf_counter()
    if method.is_exact and model.why_not_exact:
        raise InputError(f"solver: exact cannot apply, since {model.why_not_exact}; try auto")
    listing = enumeration_for(model, method)
    trade_off = model.trade_off() if method.finds_front else None
    given = [one for one in (earlier if watch.saved is None else None, start) if one is not None]
    # Any of these may lie outside what the model can express, and so beat all that it can.
    rivals: dict[str, Assessment | None] = {}
    if listing is not None and trade_off is not None:
        found = enumerated(model, trade_off.problem, listing, method, watch, began)
    elif method.name == "auto" and trade_off is None and isinstance(model, Widening):
        found, rivals["all-stop plan"] = _in_stages(model, method, seed, start, given, watch)
    else:
        found = searched(model, method, trade_off, seed, given, watch, began)
    in_service = None if model.case.timetable is None else model.assess(model.case.timetable)
    rivals["start"] = None if start is None else model.assess(start)
    # A search that went on from its state must end as an unbroken one does, whatever it met.
    has_gone_on = watch.saved and method.heuristic is None and found.stopped_by != INTERRUPTED
    if earlier is not None and not has_gone_on:
        rivals["checkpoint's timetable"] = model.assess(earlier)
    if method.name == "auto":
        rivals["timetable in service"] = in_service
    candidates = [found.best, *found.candidates, *filter(None, rivals.values())]
    for name, rival in rivals.items():
        if rival is not None and _beats(rival, found.best):
            note = f"Nothing better than the {name} was found, so that is the result."
            # What was said of the front still holds; what was said of the solver's best does not.
            kept = found.notes if trade_off and found.stopped_by != "relaxation" else ()
            found = found._replace(best=rival, bound=None, notes=(*kept, note))
    baseline = in_service or baseline_of(model, found.best)
    front = None if trade_off is None else front_of(trade_off, candidates, found.best, baseline)
    found = found._replace(candidates=(), front=front, baseline=baseline)
    # A bound that a timetable in hand beats would mislead, though it holds for the model's own.
    is_undercut = not baseline.violations and baseline.objective < (found.bound or 0) * (
        1 - _ROUNDING
    )
    if found.best.violations or found.bound is None or is_undercut:
        return found._replace(bound=None)
    # At the optimum the two are one sum added up in different orders.
    is_met = abs(found.bound - found.best.objective) <= _ROUNDING * found.best.objective
    return found._replace(bound=found.best.objective) if is_met else found


def baseline_of(model: Model, best: Assessment) -> Assessment:
    case = model.case
    if case.timetable is best.timetable:
        return best
    return model.assess(case.timetable or model.regular_timetable(best.timetable))


def _beats(given: Assessment, found: Assessment) -> bool:
    margin = _ROUNDING * found.objective
    is_cheaper = given.objective < found.objective - margin
    return not given.violations and (bool(found.violations) or is_cheaper)


def _in_stages(
    model: Model,
    method: Method,
    seed: int,
    start: Timetable | None,
    given: list[Timetable],
    watch: Watch,
) -> tuple[Plan, Assessment | None]:
    """The search of a wide model from the best of its narrower one, and that best."""
    assert isinstance(model, Widening) and method.effort is not None
    effort, limit_s = method.effort, method.effort.time_limit_s
    # Here depth matters far more than width: the same evaluations, on fewer members.
    members = max(effort.population // _DEEPENING, min(effort.population, 8 * jax.device_count()))
    times = effort.population // members
    steps = min(effort.steps * times, MAX_STEPS)
    cycle_steps = min(steps + 1, _CYCLE_STEPS)
    # From a good start, gains come only once the chains have cooled.
    patience = effort.patience and max(effort.patience * times, cycle_steps)
    deep = replace(effort, population=members, steps=steps, patience=patience)
    annealing = method._replace(solver=replace(_ANNEALING, cycle_steps=cycle_steps))
    if (simpler := model.narrower()) is None:
        method = annealing._replace(effort=deep)
        return searched(model, method, None, seed, given, watch, perf_counter()), None

    brief = replace(effort, time_limit_s=limit_s and limit_s * _NARROWER_TIME_SHARE)
    first = plan(simpler, method._replace(effort=brief), seed, start, watch.aside())
    rival, spent = model.assess(first.best.timetable), first.history[-1]
    if first.stopped_by == INTERRUPTED:
        return first._replace(best=rival, bound=None, notes=()), None
    method = annealing._replace(
        effort=replace(deep, time_limit_s=limit_s and limit_s - spent.search_s)
    )
    found = searched(model, method, None, seed, [*given, rival.timetable], watch, perf_counter())
    history = [
        row._replace(
            evaluations=row.evaluations + spent.evaluations, search_s=row.search_s + spent.search_s
        )
        for row in found.history
    ]
    return found._replace(history=history, compile_s=found.compile_s + first.compile_s), rival
