"""The step that a job's last stage would repeat on a GPU, as a jaxpr with named loops."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr

from experiments.gpu.loops import (
    Turns,
    counting_turns,
    loops_in,
    most_turns,
    name_of,
    source_of,
    with_named_loops,
)
from jaxrail.errors import InputError
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Enumeration, Search
from jaxrail.run.job import Job
from jaxrail.runtime.repeatable import in_full_precision
from jaxrail.search.islands import FirstPopulation, advance_island, initial_island
from jaxrail.search.pareto import evenly
from jaxrail.search.problem import batch_size, joined, take

# These programs run a few times only, so compiling is most of their cost.
_QUICK_COMPILE = {"xla_backend_optimization_level": 1}


@dataclass(frozen=True)
class Step:
    """One step for a whole population on one card."""

    jaxpr: ClosedJaxpr
    known_turns: dict[str, float]  # of the loop over steps
    run: Callable[..., list[Turns]]  # so many steps on the CPU, and their loops' turns

    def knowing(self, by_source: Turns) -> "Step":
        """The step with the turns of the loops that these lines of source make."""
        loops = (loop for loop in loops_in(self.jaxpr.eqns) if source_of(loop) in by_source)
        turns = {name_of(loop): by_source[source_of(loop)] for loop in loops}
        return replace(self, known_turns=self.known_turns | turns)


@contextmanager
def as_on_a_gpu() -> Iterator[None]:
    """The models choose their GPU forms. No trace passes from one form to the other."""
    jax.clear_caches()
    try:
        with mock.patch.object(jax, "default_backend", lambda: "gpu"):
            yield
    finally:
        jax.clear_caches()


@contextmanager
def step_of(job: Job, population: int) -> Iterator[Step]:
    """The step of the job's last stage. Use it within `as_on_a_gpu`."""
    stage = job.inputs.model().stages(SolverChoice(job.solver))[-1]
    if isinstance(stage, Search):
        yield _search_step(stage, job, population)
    elif isinstance(stage, Enumeration):
        problem = stage.space.trade_off().problem
        with jax.enable_x64():
            yield _scoring_step(stage, problem, population)
    else:
        raise InputError(f"solver: {job.solver.values['name']} has no compiled step in this model")


def solver_turns(job: Job, population: int, steps: int) -> Turns:
    """The turns of the solver's own loops, by line of source. They depend only on the scores."""
    with step_of(job, population) as step:
        turns = most_turns(step.run(steps, within="search/"))
    sources = {name_of(loop): source_of(loop) for loop in loops_in(step.jaxpr.eqns)}
    return {sources[name]: turns[name] for name in turns}


def _search_step(stage: Search, job: Job, population: int) -> Step:
    space, solver = stage.space, stage.solver
    trade_off = space.trade_off() if stage.finds_front else None
    problem = trade_off.problem if trade_off else space.problem()
    initial = partial(initial_island, np.int32(0), size=population)
    first = FirstPopulation(np.uint32(job.run.seed), np.int32(1), None, np.int32(0))
    island = jax.eval_shape(initial, first, problem, solver)
    traced = jax.make_jaxpr(in_full_precision(partial(advance_island, chunk=None)))
    jaxpr = with_named_loops(traced(island, island.best, problem, solver, np.zeros(2, np.int32)))

    def starts() -> list[Any]:
        found = [space.encode(job.inputs.timetable)] if job.inputs.timetable else []
        if stage.starts:
            found += [space.first_plan().genome, *stage.starts()]
        seeds = trade_off.seeds if trade_off and solver.seeded else ()
        return found + [seeds[n] for n in evenly(len(seeds), max(population // 2 - len(found), 0))]

    def run(steps: int, within: str = "") -> list[Turns]:
        given, turns = first, []
        if rows := starts():
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
            given = first._replace(starts=stacked, start_count=np.int32(len(rows)))
        state = jax.jit(initial, compiler_options=_QUICK_COMPILE)(given, problem, solver)
        counted = counting_turns(jaxpr, _QUICK_COMPILE, outer_loops=1, within=within)
        for number in range(steps + 1):
            arguments = (state, state.best, problem, solver, np.int32([number, number + 1]))
            leaves, taken = counted(*jax.tree.leaves(arguments))
            state = jax.tree.unflatten(jax.tree.structure(state), leaves)
            turns.append(taken)
        return turns[1:]  # step 0 only scores the first population

    (over_steps,) = (one for one in jaxpr.eqns if one.primitive.name == "while")
    return Step(jaxpr, {name_of(over_steps): 1}, run)


def _scoring_step(stage: Enumeration, problem: Any, population: int) -> Step:
    def batches() -> Iterator[Any]:
        rest = None
        for batch in stage.listing.batches:
            rest = batch if rest is None else joined(rest, batch)
            while batch_size(rest) >= population:
                yield take(rest, slice(population))
                rest = take(rest, slice(population, None))
        if rest is not None and batch_size(rest):
            yield take(rest, np.arange(population) % batch_size(rest))

    listed = batches()
    if (first := next(listed, None)) is None:
        raise InputError("the enumeration has no plan to score")
    traced = jax.make_jaxpr(in_full_precision(lambda own, plans: own.score(plans)))
    jaxpr = with_named_loops(traced(problem, first))

    def run(steps: int, within: str = "") -> list[Turns]:
        counted = counting_turns(jaxpr, _QUICK_COMPILE, within=within)
        some = [first, *(batch for _, batch in zip(range(steps - 1), listed, strict=False))]
        return [counted(*jax.tree.leaves((problem, batch)))[1] for batch in some]

    return Step(jaxpr, {}, run)
