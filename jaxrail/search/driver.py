"""The one search loop: devices, stopping, progress and the best candidate so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrail.search.archive import Archive
from jaxrail.search.devices import island_mesh
from jaxrail.search.islands import Island, advancer, founder
from jaxrail.search.problem import Genome, Problem, Scored, take
from jaxrail.search.programs import Program
from jaxrail.search.solver import ROUND_STEPS, FrontSolver, Solver

# A smaller relative gain does not count as progress: it is near float32's rounding.
STAGNATION_TOLERANCE = 1e-6
_CALL_S = 0.25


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


def search(
    problem: Problem,
    solver: Solver,
    effort: Effort,
    seed: int,
    starts: Sequence[Genome] = (),
    on_progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Run a solver. Unless the time limit stops it, the outcome does not depend on the clock."""
    mesh = island_mesh(
        effort.population, effort.population // (solver.min_island or effort.population)
    )
    problem, solver = jax.device_put((problem, solver), NamedSharding(mesh, PartitionSpec()))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *starts) if starts else None
    founding = (jax.random.key(seed), stacked, problem, solver)
    islands = Program(founder, mesh, (effort.population // mesh.size,)).compiled(*founding)(
        *founding
    )
    shared = _best_of(islands)
    advance = Program(advancer, mesh).compiled(
        islands, shared, problem, solver, np.zeros(2, np.int32)
    )
    jax.block_until_ready(advance(islands, shared, problem, solver, np.zeros(2, np.int32)))
    began = perf_counter()

    history: list[Progress] = []
    archive = Archive(effort.population, STAGNATION_TOLERANCE)

    def front_gained() -> bool:
        if not isinstance(solver, FrontSolver):
            return False
        return archive.add(jax.device_get(solver.population(islands.state)))

    last_gain = Progress(0, 0, 0, np.inf, np.inf)
    step, stopped_by = -1, None
    while stopped_by is None:
        round_end = min(-(-(step + 1) // ROUND_STEPS) * ROUND_STEPS, effort.steps)
        # Short calls keep the time limit sharp when steps are slow; they change no result.
        affordable = int(_CALL_S * (step + 1) / history[-1].search_s) if history else 1
        span = np.array([step, min(round_end, step + max(affordable, 1))], np.int32) + 1
        islands, step = advance(islands, shared, problem, solver, span), int(span[1]) - 1
        best = _best_of(islands)
        score = float(best.score.violation), float(best.score.objective)
        now = Progress(step, (step + 1) * effort.population, perf_counter() - began, *score)
        if history and history[-1].step % ROUND_STEPS:
            history.pop()
        history.append(now)
        if step == round_end:
            shared = best
            last_gain = now if front_gained() or gained(now, last_gain) else last_gain
        stopped_by = reason_to_stop(now, last_gain if step == round_end else now, effort)
        if on_progress:
            on_progress(now)
    if step != round_end:
        front_gained()
    return Outcome(best.genome, history, stopped_by, archive.genomes())


def _best_of(islands: Island) -> Scored:
    bests = jax.device_get(islands.best)
    return take(bests, np.lexsort((bests.score.objective, bests.score.violation))[0])


def gained(now: Progress, before: Progress) -> bool:
    margin = STAGNATION_TOLERANCE * abs(now.objective)
    return (now.violation, now.objective + margin) < (before.violation, before.objective)


def reason_to_stop(now: Progress, last_gain: Progress, effort: Effort) -> str | None:
    if now.step >= effort.steps:
        return "steps"
    if effort.patience is not None and now.step - last_gain.step >= effort.patience:
        return "stagnation"
    if effort.time_limit_s is not None and now.search_s >= effort.time_limit_s:
        return "time_limit"
    return None
