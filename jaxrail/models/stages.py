"""The stages of which models make their recipes: exact method, search, enumeration, heuristic."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, replace
from time import perf_counter
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Assessment
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.search.enumeration import score_all
from jaxrail.search.heuristic import Iterations, iterate
from jaxrail.search.loop import INTERRUPTED, Effort, Monitor, Outcome, Progress
from jaxrail.search.pareto import evenly
from jaxrail.search.population import search
from jaxrail.search.problem import Genome
from jaxrail.search.solver import FrontSolver, Solver


class StageInput(NamedTuple):
    """What the runner gives a stage. The monitor's `save` takes a timetable."""

    assess: Callable[[Timetable], Assessment]
    starts: Sequence[Timetable]  # the most promising first
    seed: int
    time_limit_s: float | None
    monitor: Monitor
    began_s: float  # by `perf_counter`

    def monitor_of(self, decode: Callable[[Any], Timetable]) -> Monitor:
        """The monitor for a loop whose candidates `decode` makes into timetables."""
        save = self.monitor.save
        return replace(self.monitor, save=save and (lambda state, best: save(state, decode(best))))

    def compile_s(self, outcome: Outcome) -> float:
        """The stage's time so far that was not search."""
        return perf_counter() - self.began_s - outcome.history[-1].search_s + outcome.resumed_s


class StageResult(NamedTuple):
    """The best timetable that a stage found, and how it came to it."""

    best: Assessment
    history: list[Progress]
    stopped_by: str
    compile_s: float = 0.0
    bound: float | None = None
    notes: tuple[str, ...] = ()
    candidates: Sequence[Assessment] = ()  # for a front, besides `best`
    trade_off: TradeOff | None = None  # given if a front is to be reported
    is_resumed: bool = False  # it went on from a checkpoint's state


@dataclass(frozen=True)
class Stage(ABC):
    """One step of a recipe: it takes the best timetables so far, and returns candidates."""

    space: SearchSpace
    _: KW_ONLY
    time_share: float = 1.0  # of the time that is left
    label: str = "earlier plan"  # what a note calls its result, if no later stage beats that

    is_iterative: ClassVar[bool] = False  # it has steps, a population and a default time limit

    @property
    def finds_front(self) -> bool:
        return False

    @abstractmethod
    def run(self, given: StageInput) -> StageResult:
        """Do the work, within the given time limit."""


@dataclass(frozen=True)
class Exact(Stage):
    """A method that proves an optimum for one demand, or says why its plan may not be one."""

    solve: Callable[[float | None], FirstPlan]  # is given the time limit
    is_slow: bool = False  # so a signal ends it, and does not wait for it

    def run(self, given: StageInput) -> StageResult:
        if self.is_slow:
            given.monitor.on_stage("solving exactly")
        with given.monitor.interruptible() if self.is_slow else nullcontext():
            plan = self.solve(given.time_limit_s)
        return _without_search(plan, self.space, given)


@dataclass(frozen=True)
class Search(Stage):
    """A compiled solver on the whole population.

    With `starts`, it begins from the first plan and those, and is skipped if the first plan is a
    proven optimum. Without, it has only the runner's timetables and unoptimised samples.
    """

    solver: Solver
    effort: Effort
    starts: Callable[[], list[Genome]] | None = None

    is_iterative = True

    @property
    def finds_front(self) -> bool:
        return isinstance(self.solver, FrontSolver)

    def front_seeds(self, trade_off: TradeOff, given: StageInput) -> tuple[list[Genome], float]:
        """The plans that a front is searched from, and the search time that they took."""
        return list(trade_off.seeds), 0.0

    def run(self, given: StageInput) -> StageResult:
        space, monitor = self.space, given.monitor_of(self.space.decode)
        trade_off, first = space.trade_off() if self.finds_front else None, space.first_plan()
        if first.obstacle or (self.starts and first.caveat is None):
            return _without_search(first, space, given)._replace(trade_off=trade_off)

        starts, seeds, spent_s = list(map(space.encode, given.starts)), list[Genome](), 0.0
        if self.starts:
            starts += [first.genome, *self.starts()]
            spent_s = perf_counter() - given.began_s
        if trade_off and isinstance(self.solver, FrontSolver) and self.solver.seeded:
            seeds, spent_s = self.front_seeds(trade_off, given)
            if spent_s and monitor.is_interrupted() and monitor.save:
                # A search from seeds that were cut short is not one to go on with.
                monitor = replace(monitor, save=lambda state, best: None)
        used = evenly(len(seeds), max(self.effort.population // 2 - len(starts), 0))
        starts += [seeds[n] for n in used]

        problem = trade_off.problem if trade_off else space.problem()
        limit_s = None if given.time_limit_s is None else given.time_limit_s - spent_s
        effort = replace(self.effort, time_limit_s=limit_s)
        outcome = search(problem, self.solver, effort, given.seed, starts, monitor)
        compile_s = given.compile_s(outcome) - spent_s
        history = [
            row._replace(
                search_s=row.search_s + spent_s, objective=row.objective + first.fixed_cost
            )
            for row in outcome.history
        ]

        genomes = [outcome.genome]
        if trade_off:
            # An inner seed that was in the population is on its front, or was beaten there.
            unused = np.setdiff1d(range(len(seeds)), used[1:-1])
            genomes += [*outcome.front, *(seeds[n] for n in unused), first.genome]
        assessed = [given.assess(space.decode(genome)) for genome in _distinct(genomes)]
        if all(one.violations for one in assessed):
            # A search that doubts its own rounding can pass over a start that is in fact feasible.
            assessed.append(given.assess(space.decode(first.genome)))
        feasible = (one for one in assessed if not one.violations)
        best = min(feasible, key=lambda one: one.objective, default=assessed[0])
        found = StageResult(best, history, outcome.stopped_by, compile_s, first.bound)
        return found._replace(
            candidates=assessed, trade_off=trade_off, is_resumed=bool(monitor.saved)
        )


class Listing(NamedTuple):
    """All plans that might keep the rules. `plans` is infinite where it cannot be estimated."""

    plans: float
    is_exact: bool  # the count, and not an estimate
    departures_each: float  # from stations, in the mean plan
    batches: Iterable[Genome]  # none is made until it is asked for
    restriction: str  # the settings, if any, that leave out plans of the model
    remedy: str  # the settings that make the space smaller

    @property
    def size(self) -> str:
        """How many plans there are, in words."""
        if math.isinf(count := self.plans):
            return "too many combinations to find the few plans among them"
        plans = f"{count:,.0f}" if self.is_exact else f"about {float(f'{count:.2g}'):,.0f}"
        return f"{plans} plans of {self.departures_each:,.0f} departures each"


@dataclass(frozen=True)
class Enumeration(Stage):
    """Scores every plan of a listing, which gives the exact optimum and front."""

    listing: Listing

    @property
    def finds_front(self) -> bool:
        return True

    def run(self, given: StageInput) -> StageResult:
        space, listing, trade_off = self.space, self.listing, self.space.trade_off()
        if not listing.plans:
            return _without_search(space.first_plan(), space, given)._replace(trade_off=trade_off)

        def show(row: Progress, share_of_steps: float) -> None:
            given.monitor.on_progress(row, row.evaluations / listing.plans)

        monitor = replace(given.monitor_of(space.decode), on_progress=show)
        outcome = score_all(trade_off.problem, listing.batches, given.time_limit_s, monitor)
        compile_s, tried = given.compile_s(outcome), outcome.history[-1].evaluations
        best, *front = (given.assess(space.decode(one)) for one in (outcome.genome, *outcome.front))
        stopped_by, bound = outcome.stopped_by, None
        if stopped_by in ("time_limit", INTERRUPTED):
            note = f"Only some of the {listing.size} were tried, so the front is not exact."
        elif best.violations:
            stopped_by, note = "relaxation", "No plan keeps every limit: all that might were tried."
        elif listing.restriction:
            note = f"All {tried:,} plans that {listing.restriction} allows were tried. "
            note += "Others may be better."
        else:
            bound, note = best.objective, f"All {tried:,} plans were tried, so the front is exact."
        found = StageResult(best, outcome.history, stopped_by, compile_s, bound, (note,), front)
        return found._replace(trade_off=trade_off, is_resumed=bool(monitor.saved))


@dataclass(frozen=True)
class Heuristic(Stage):
    """A paper's own algorithm, which works on timetables. A population is so many runs of it."""

    iterations: Callable[[int, Timetable | None], Iterations]  # is given a seed and a start
    effort: Effort

    is_iterative = True

    def run(self, given: StageInput) -> StageResult:
        space, first = self.space, self.space.first_plan()
        if first.obstacle:
            return _without_search(first, space, given)

        def settled(timetable: Timetable) -> Timetable:
            return space.decode(space.encode(timetable))

        start, effort = next(iter(given.starts), None), self.effort
        runs = [self.iterations(given.seed + (n << 32), start) for n in range(effort.population)]
        effort = replace(effort, time_limit_s=given.time_limit_s)
        outcome = iterate(runs, effort, given.monitor_of(settled))
        compile_s, best = given.compile_s(outcome), given.assess(settled(outcome.genome))
        return StageResult(best, outcome.history, outcome.stopped_by, compile_s)


def _without_search(plan: FirstPlan, space: SearchSpace, given: StageInput) -> StageResult:
    """The result where a plan is a proven optimum, none can be feasible, or no more is tried."""
    search_s, best = perf_counter() - given.began_s, given.assess(space.decode(plan.genome))
    history = [Progress(0, 1, search_s, sum(best.violations.values()), best.objective)]
    if plan.caveat is None and plan.obstacle is None:
        return StageResult(best, history, "optimal", bound=plan.bound)
    note = f"The exact method proves no optimum here: {plan.caveat}. Try solver=auto."
    return StageResult(best, history, "relaxation", 0.0, plan.bound, (plan.obstacle or note,))


def _distinct(genomes: Sequence[Genome]) -> list[Genome]:
    def content(genome: Genome) -> tuple[bytes, ...]:
        return tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(genome))

    return list({content(genome): genome for genome in genomes}.values())
