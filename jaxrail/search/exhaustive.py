"""Scoring every candidate of a list, in compiled batches of one size."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from time import perf_counter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.runtime.arrays import Unfit, named, rebuilt
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import ISLANDS
from jaxrail.search.course import INTERRUPTED, Outcome, Progress, Watch, history_of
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
    on_progress: Callable[[Progress], None] | None = None,
    watch: Watch | None = None,
) -> Outcome:
    """The best and the whole front, compared in float64. There must be a candidate."""
    watch = watch or Watch()
    mesh, on_cpu = Mesh(np.array(jax.local_devices()), (ISLANDS,)), jax.default_backend() == "cpu"
    each = BATCH_PER_CPU if on_cpu else BATCH_PER_GPU
    size, program = each * mesh.size, Program(_scorer, mesh, (), _CPU_OPTIONS if on_cpu else ())
    if watch.saved is not None and "history" not in watch.saved:
        raise Unfit("history")
    history = [] if watch.saved is None else history_of(watch.saved["history"])
    last = history[-1] if history else Progress(-1, 0, 0.0, np.inf, np.inf)
    kept: Scored | None = None
    resumed_s, stopped_by = last.search_s, "optimal"
    # Scoring the last candidate again shows what a saved one looks like, and changes no result.
    done = max(last.evaluations - 1, 0)
    remaining = _without_first(done, batches)
    began = perf_counter() - resumed_s

    def reason_to_stop() -> str | None:
        is_late = perf_counter() - began >= (time_limit_s or math.inf)
        return "time_limit" if is_late else INTERRUPTED if watch.is_interrupted() else None

    def launched() -> Iterator[Scored]:
        nonlocal began, stopped_by
        for number, genomes in enumerate(_in_batches_of(size, remaining, reason_to_stop)):
            if number and (reason := reason_to_stop()):
                stopped_by = reason
                return
            padded = take(genomes, np.arange(size) % batch_size(genomes))
            if not number:
                watch.on_stage("compiling the enumeration")
                score = within_memory(program, each, problem, padded)
                began = perf_counter() - resumed_s
            yield Scored(genomes, score(problem, padded))

    def save(kept: Scored) -> None:
        if watch.save is not None:
            state = named("kept", kept) | {"history": np.array(_thinned(history))}
            watch.save(state, take(kept.genome, 0))

    with jax.enable_x64():
        problem = jax.device_put(problem, NamedSharding(mesh, PartitionSpec()))
        # The next batch is under way while this one is ranked, so that no device waits.
        for step, (batch, _) in enumerate(pairwise(chain(launched(), [None])), last.step + 1):
            assert batch is not None
            scored = take(jax.device_get(batch), slice(count := batch_size(batch.genome)))
            if kept is None and watch.saved is not None:
                kept = rebuilt("kept", watch.saved, scored, batch_axes=1)
            kept = _best_and_front(scored if kept is None else joined(kept, scored))
            best, done = (float(part[0]) for part in kept.score[:2]), done + count
            history.append(Progress(step, done, perf_counter() - began, *best))
            if on_progress:
                on_progress(history[-1])
            if watch.is_due():
                save(kept)
    assert kept is not None
    save(kept)
    best, *front = (take(kept.genome, n) for n in range(batch_size(kept)))
    return Outcome(best, _thinned(history), stopped_by, front, resumed_s)


def _thinned(history: list[Progress]) -> list[Progress]:
    return history[: -1 : len(history) // _MOST_HISTORY_ROWS + 1] + history[-1:]


def _without_first(count: int, batches: Iterable[Genome]) -> Iterator[Genome]:
    """Listing them again is far quicker than scoring them was."""
    batches = iter(batches)
    for batch in batches if count else ():
        if batch_size(batch) > count:
            return chain([take(batch, slice(count, None))], batches)
        count -= batch_size(batch)
    if count:
        raise Unfit("history")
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
    """Smaller ones, even empty, once it must stop and there has been a candidate."""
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
