"""Scoring every candidate of a list, in compiled batches of one size."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from time import perf_counter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.search.devices import ISLANDS
from jaxrail.search.driver import Outcome, Progress
from jaxrail.search.pareto import non_dominated
from jaxrail.search.problem import Genome, Problem, Scored, batch_size, joined, take
from jaxrail.search.programs import Program

BATCH_PER_DEVICE = 256
_MOST_HISTORY_ROWS = 200
# At the default level, LLVM unrolls a loop over a short row before it can vectorise it.
_CPU_OPTIONS = (("xla_backend_optimization_level", 2), ("xla_cpu_prefer_vector_width", 512))


def score_all(
    problem: Problem,
    batches: Iterable[Genome],
    time_limit_s: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """The best and the whole front, compared in float64. There must be a candidate."""
    mesh = Mesh(np.array(jax.local_devices()), (ISLANDS,))
    size = BATCH_PER_DEVICE * mesh.size
    program = Program(_scorer, mesh, (), _CPU_OPTIONS if jax.default_backend() == "cpu" else ())
    history: list[Progress] = []
    kept: Scored | None = None
    began, stopped_by = perf_counter(), "optimal"

    def is_late() -> bool:
        return perf_counter() - began >= (time_limit_s or math.inf)

    def launched() -> Iterator[Scored]:
        nonlocal began, stopped_by
        for number, genomes in enumerate(_in_batches_of(size, batches, is_late)):
            if number and is_late():
                stopped_by = "time_limit"
                return
            padded = take(genomes, np.arange(size) % batch_size(genomes))
            if not number:
                score, began = program.compiled(problem, padded), perf_counter()
            yield Scored(genomes, score(problem, padded))

    with jax.enable_x64():
        problem = jax.device_put(problem, NamedSharding(mesh, PartitionSpec()))
        # The next batch is under way while this one is ranked, so that no device waits.
        for step, (batch, _) in enumerate(pairwise(chain(launched(), [None]))):
            assert batch is not None
            scored = take(jax.device_get(batch), slice(count := batch_size(batch.genome)))
            kept = _best_and_front(scored if kept is None else joined(kept, scored))
            evaluations = count + (history[-1].evaluations if history else 0)
            best = float(kept.score.violation[0]), float(kept.score.objective[0])
            history.append(Progress(step, evaluations, perf_counter() - began, *best))
            if on_progress:
                on_progress(history[-1])
    assert kept is not None
    best, *front = (take(kept.genome, n) for n in range(batch_size(kept)))
    shown = history[: -1 : len(history) // _MOST_HISTORY_ROWS + 1] + history[-1:]
    return Outcome(best, shown, stopped_by, front)


def _best_and_front(scored: Any) -> Scored:
    violation, objective, criteria = scored.score
    # Where a weight is 0 many tie, and the best should still be on the front.
    best = np.lexsort((criteria.sum(axis=1), objective, violation))[0]
    front = non_dominated(np.where(violation[:, None] == 0, criteria, np.inf))
    return take(scored, np.append(best, front))


def _in_batches_of(
    size: int, batches: Iterable[Genome], is_late: Callable[[], bool]
) -> Iterator[Genome]:
    """Smaller ones, even empty, once time is up and there has been a candidate."""
    rest, has_any = None, False
    for batch in batches:
        rest = batch if rest is None else joined(rest, batch)
        has_any |= batch_size(rest) > 0
        while batch_size(rest) >= size or (has_any and is_late()):
            yield take(rest, slice(size))
            rest = take(rest, slice(size, None))
    if rest is not None and batch_size(rest):
        yield rest


def _scorer(mesh: Mesh) -> Any:
    return jax.shard_map(
        lambda problem, genomes: problem.score(genomes),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(ISLANDS)),
        out_specs=PartitionSpec(ISLANDS),
        check_vma=False,
    )
