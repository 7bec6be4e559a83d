"""Scoring every candidate of a list, in compiled batches of one size."""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.runtime.arrays import Arrays, StateMismatch, named, rebuilt
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import ISLANDS, on_cpu
from jaxrail.runtime.processes import SINGLE_PROCESS
from jaxrail.search.loop import Effort, Loop, Monitor, Outcome, Steps
from jaxrail.search.memory import in_chunks, within_memory
from jaxrail.search.pareto import non_dominated
from jaxrail.search.problem import Genome, Problem, Scored, batch_size, joined, take

BATCH_PER_CPU, BATCH_PER_GPU = 256, 4096
_MOST_HISTORY_ROWS = 200
# At the default level, LLVM unrolls a loop over a short row before it can vectorise it.
_CPU_OPTIONS = (("xla_backend_optimization_level", 2), ("xla_cpu_prefer_vector_width", 512))


def score_all(
    problem: Problem,
    batches: Iterable[Genome],
    time_limit_s: float | None = None,
    monitor: Monitor | None = None,
) -> Outcome:
    """The best candidate and the whole front, compared in float64. There must be a candidate."""
    monitor = replace(monitor or Monitor(), processes=SINGLE_PROCESS)
    loop = Loop(Effort(1, sys.maxsize, None, time_limit_s), monitor)
    monitor.on_stage("compiling the enumeration")
    with jax.enable_x64():
        outcome = loop.run(_Batches(problem, batches, loop, monitor.saved))
    rows = outcome.history
    return outcome._replace(history=rows[: -1 : len(rows) // _MOST_HISTORY_ROWS + 1] + rows[-1:])


class _Batches(Steps):
    """A step ranks one batch while the devices already score the next."""

    def __init__(
        self, problem: Problem, batches: Iterable[Genome], loop: Loop, saved: Arrays | None
    ) -> None:
        mesh = Mesh(np.array(jax.local_devices()), (ISLANDS,))
        each = BATCH_PER_CPU if on_cpu() else BATCH_PER_GPU
        # Scoring the last candidate again shows what a saved one looks like, and changes no result.
        self._size, self._done = each * mesh.size, loop.history[-1].evaluations - 1 if saved else 0
        self._left = _in_batches_of(self._size, _without_first(self._done, batches), loop.must_stop)
        self._problem = jax.device_put(problem, NamedSharding(mesh, PartitionSpec()))
        first, program = next(self._left), Program(_scorer, mesh, (), _CPU_OPTIONS * on_cpu())
        self._score = within_memory(program, each, self._problem, self._padded(first))
        self._next = self._launched(first)
        self._kept = rebuilt("kept", saved, self._next, batch_axes=1) if saved else None
        self.best = take(self._kept.genome if self._kept else first, 0)

    def advance(self, first_step: int, last_step: int) -> tuple[int, float, float]:
        batch = self._next
        if (following := next(self._left, None)) is None:
            self.ended_by = "optimal"
        else:
            self._next = self._launched(following)
        scored = take(jax.device_get(batch), slice(count := batch_size(batch.genome)))
        self._kept = kept = _best_and_front(joined(self._kept, scored) if self._kept else scored)
        self.best, self._done = take(kept.genome, 0), self._done + count
        return self._done, float(kept.score.violation[0]), float(kept.score.objective[0])

    def state(self) -> Arrays:
        return named("kept", self._kept)

    def front(self) -> list[Genome]:
        assert self._kept is not None
        return [take(self._kept.genome, n) for n in range(1, batch_size(self._kept))]

    def _padded(self, genomes: Genome) -> Genome:
        return take(genomes, np.arange(self._size) % batch_size(genomes))

    def _launched(self, genomes: Genome) -> Scored:
        if not batch_size(genomes):  # the loop is about to stop
            return self._next
        return Scored(genomes, self._score(self._problem, self._padded(genomes)))


def _without_first(count: int, batches: Iterable[Genome]) -> Iterator[Genome]:
    """Skip so many candidates. Listing them again is far quicker than scoring them was."""
    batches = iter(batches)
    for batch in batches if count else ():
        if batch_size(batch) > count:
            return chain([take(batch, slice(count, None))], batches)
        count -= batch_size(batch)
    if count:
        raise StateMismatch("history")
    return batches


def _best_and_front(scored: Any) -> Scored:
    violation, objective, criteria = scored.score
    # Where a weight is 0 many tie, and the best should still be on the front.
    best = np.lexsort((criteria.sum(axis=1), objective, violation))[0]
    front = non_dominated(np.where(violation[:, None] == 0, criteria, np.inf))
    return take(scored, np.append(best, front))


def _in_batches_of(
    size: int, batches: Iterable[Genome], must_stop: Callable[[], object]
) -> Iterator[Genome]:
    """Batches of `size`; smaller ones, even empty, once it must stop and has had a candidate."""
    rest, has_any = None, False
    for batch in batches:
        rest = batch if rest is None else joined(rest, batch)
        has_any |= batch_size(rest) > 0
        while batch_size(rest) >= size or (has_any and must_stop()):
            yield take(rest, slice(size))
            rest = take(rest, slice(size, None))
    if rest is not None and batch_size(rest):
        yield rest


def _scorer(mesh: Mesh, chunk: int | None) -> Any:
    return jax.shard_map(
        lambda problem, genomes: in_chunks(problem.score, genomes, chunk),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(ISLANDS)),
        out_specs=PartitionSpec(ISLANDS),
        check_vma=False,
    )
