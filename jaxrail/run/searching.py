"""Wiring from a model to its exact method, its own heuristic or the compiled search."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter

import jax
import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.configuration import RunKeys, solver_settings
from jaxrail.errors import InputError
from jaxrail.models.model import Model, Provable, TradeOff
from jaxrail.run.iterating import iterated
from jaxrail.run.method import Method, Plan
from jaxrail.runtime.processes import ALONE
from jaxrail.search.course import Progress, Watch
from jaxrail.search.driver import search
from jaxrail.search.pareto import evenly
from jaxrail.search.problem import Differentiable, Genome, Problem
from jaxrail.search.solvers.binary_genetic import BinaryGenetic
from jaxrail.search.solvers.gradient import Gradient

_DESCENT_STARTS = 2


def searched(
    model: Model,
    method: Method,
    trade_off: TradeOff | None,
    seed: int,
    given: Sequence[Timetable],
    watch: Watch,
    began: float,
) -> Plan:
    """`given` are timetables to start from, the most promising first."""
    if method.is_exact and isinstance(model, Provable):
        watch.on_stage("solving exactly")
        with watch.unwatched():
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
        return iterated(model, method, seed, given[0] if given else None, watch)
    assert method.effort is not None and method.solver is not None
    effort, starts = method.effort, list(map(model.encode, given))
    head_start_s, seeds = 0.0, []
    if method.name == "auto":
        starts += [relaxed.genome, *model.good_starts()]
        head_start_s = perf_counter() - began
    if trade_off is not None and getattr(method.solver, "seeded", True):
        descended, head_start_s = _descended(trade_off.descents, seed, effort.time_limit_s, watch)
        seeds = [*trade_off.seeds, *descended]
        if descended and watch.is_interrupted() and watch.save is not None:
            # A search from seeds that were cut short is not one to go on with.
            watch = replace(watch, save=lambda state, best: None)
    if effort.time_limit_s is not None:
        effort = replace(effort, time_limit_s=effort.time_limit_s - head_start_s)
    sown = evenly(len(seeds), max(effort.population // 2 - len(starts), 0))
    starts += [seeds[n] for n in sown]
    problem: Problem
    if trade_off is not None:
        problem = trade_off.problem
    else:
        problem = model.smooth_problem() if isinstance(method.solver, Gradient) else model.problem()
    if isinstance(method.solver, BinaryGenetic) and not hasattr(problem, "to_bits"):
        raise InputError(
            f"solver: {method.name} cannot apply, since a bit for each departure cannot describe "
            "these plans; try auto"
        )

    def report(row: Progress) -> None:
        watch.on_progress(row, row.step / max(effort.steps, 1))

    outcome = search(problem, method.solver, effort, seed, starts, report, watch)
    search_s = head_start_s + outcome.history[-1].search_s - outcome.resumed_s
    compile_s = perf_counter() - began - search_s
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
    problems: Sequence[Differentiable], seed: int, time_limit_s: float | None, watch: Watch
) -> tuple[list[Genome], float]:
    """The best of each by the gradient solver, and the search time: half the limit at most."""
    share_s = time_limit_s and time_limit_s / 2 / max(len(problems), 1)
    settings = solver_settings({"name": "gradient", "population": _DESCENT_STARTS}, "")
    _, solver, effort, *_ = Method.of(settings, RunKeys(seed, share_s))
    assert solver is not None and effort is not None
    alone = replace(watch.aside(), team=ALONE)
    outcomes = [search(problem, solver, effort, seed, watch=alone) for problem in problems]
    return [one.genome for one in outcomes], sum(one.history[-1].search_s for one in outcomes)


def _distinct(genomes: Sequence[Genome]) -> list[Genome]:
    def content(genome: Genome) -> tuple[bytes, ...]:
        return tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(genome))

    return list({content(genome): genome for genome in genomes}.values())
