"""Wiring from a model and a solver's settings to the best timetable found."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import jax
import numpy as np

from jaxrail.case.errors import InputError
from jaxrail.case.timetable import Timetable
from jaxrail.configuration import RunKeys, solver_settings
from jaxrail.enumerating import enumerated, enumeration_for
from jaxrail.fronts import front_of
from jaxrail.iterating import iterated
from jaxrail.method import Method, Plan
from jaxrail.models.model import Assessment, Model, Provable, TradeOff
from jaxrail.search.driver import Progress, search
from jaxrail.search.pareto import evenly
from jaxrail.search.problem import Differentiable, Genome, Problem
from jaxrail.search.solvers.gradient import Gradient

_DESCENT_STARTS = 2
_ROUNDING = 1e-9


def plan(
    model: Model,
    method: Method,
    seed: int,
    start: Timetable | None,
    on_progress: Callable[[Progress, float], None],
) -> Plan:
    """`on_progress` is given each row of the history, and the share of the work that is done."""
    began = perf_counter()
    if method.is_exact and model.why_not_exact:
        raise InputError(f"solver: exact cannot apply, since {model.why_not_exact}; try auto")
    listing = enumeration_for(model, method)
    trade_off = model.trade_off() if method.finds_front else None
    if listing is not None and trade_off is not None:
        found = enumerated(model, trade_off.problem, listing, method, on_progress, began)
    else:
        found = _search(model, method, trade_off, seed, start, on_progress, began)
    in_service = None if model.case.timetable is None else model.assess(model.case.timetable)
    # Either may lie outside what the model can express, and so beat all that it can.
    rivals = {"start": None if start is None else model.assess(start)}
    if method.name == "auto":
        rivals["timetable in service"] = in_service
    candidates = [found.best, *found.candidates, *filter(None, rivals.values())]
    for name, given in rivals.items():
        if given is not None and _beats(given, found.best):
            note = f"Nothing better than the {name} was found, so that is the result."
            # What was said of the front still holds; what was said of the solver's best does not.
            kept = found.notes if trade_off and found.stopped_by != "relaxation" else ()
            found = found._replace(best=given, bound=None, notes=(*kept, note))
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


def _search(
    model: Model,
    method: Method,
    trade_off: TradeOff | None,
    seed: int,
    start: Timetable | None,
    on_progress: Callable[[Progress, float], None],
    began: float,
) -> Plan:
    if method.is_exact and isinstance(model, Provable):
        relaxed = model.optimum(method.time_limit_s)
    else:
        relaxed = model.relaxation()
    is_settled = relaxed.caveat is None and method.name == "auto"
    if method.is_exact or is_settled or relaxed.obstacle:
        search_s = perf_counter() - began
        best = model.assess(model.decode(relaxed.genome))
        history = [Progress(0, 1, search_s, sum(best.violations.values()), best.objective)]
        if relaxed.caveat is None and relaxed.obstacle is None:
            return Plan(best, relaxed.bound, history, "optimal", 0.0)
        note = f"The exact method proves no optimum here: {relaxed.caveat}. Try solver=auto."
        return Plan(best, relaxed.bound, history, "relaxation", 0.0, (relaxed.obstacle or note,))

    if method.heuristic is not None:
        return iterated(model, method, seed, start, on_progress)
    assert method.effort is not None and method.solver is not None
    effort, starts = method.effort, [] if start is None else [model.encode(start)]
    head_start_s, seeds = 0.0, []
    if method.name == "auto":
        starts += [relaxed.genome, *model.good_starts()]
        head_start_s = perf_counter() - began
    if trade_off is not None and getattr(method.solver, "seeded", True):
        descended, head_start_s = _descended(trade_off.descents, seed, effort.time_limit_s)
        seeds = [*trade_off.seeds, *descended]
    if effort.time_limit_s is not None:
        effort = replace(effort, time_limit_s=effort.time_limit_s - head_start_s)
    sown = evenly(len(seeds), max(effort.population // 2 - len(starts), 0))
    starts += [seeds[n] for n in sown]
    problem: Problem
    if trade_off is not None:
        problem = trade_off.problem
    else:
        problem = model.smooth_problem() if isinstance(method.solver, Gradient) else model.problem()

    def report(row: Progress) -> None:
        on_progress(row, row.step / max(effort.steps, 1))

    outcome = search(problem, method.solver, effort, seed, starts, report)
    compile_s = perf_counter() - began - head_start_s - outcome.history[-1].search_s
    history = [
        row._replace(
            search_s=row.search_s + head_start_s, objective=row.objective + relaxed.fixed_cost
        )
        for row in outcome.history
    ]
    genomes = [outcome.genome]
    if trade_off is not None:
        # Simulating is slow, and a seed that was sown is on the front unless it was beaten.
        unsown = [seeds[n] for n in np.setdiff1d(range(len(seeds)), sown[1:-1])]
        genomes += [*outcome.front, *unsown, relaxed.genome]
    assessed = [model.assess(model.decode(genome)) for genome in _distinct(genomes)]
    if all(one.violations for one in assessed):
        # A search that doubts its own rounding can pass over a start that is in fact feasible.
        assessed.append(model.assess(model.decode(relaxed.genome)))
    feasible = (one for one in assessed if not one.violations)
    best = min(feasible, key=lambda one: one.objective, default=assessed[0])
    return Plan(best, relaxed.bound, history, outcome.stopped_by, compile_s, candidates=assessed)


def _descended(
    problems: Sequence[Differentiable], seed: int, time_limit_s: float | None
) -> tuple[list[Genome], float]:
    """The best of each by the gradient solver, and the search time: half the limit at most."""
    share_s = time_limit_s and time_limit_s / 2 / max(len(problems), 1)
    settings = solver_settings({"name": "gradient", "population": _DESCENT_STARTS}, "")
    _, solver, effort, *_ = Method.of(settings, RunKeys(seed, share_s))
    assert solver is not None and effort is not None
    outcomes = [search(problem, solver, effort, seed) for problem in problems]
    return [one.genome for one in outcomes], sum(one.history[-1].search_s for one in outcomes)


def _distinct(genomes: Sequence[Genome]) -> list[Genome]:
    def content(genome: Genome) -> tuple[bytes, ...]:
        return tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(genome))

    return list({content(genome): genome for genome in genomes}.values())
