"""The one search loop: stopping, progress, checkpoints and the best candidate so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import jax
import numpy as np

from jaxrail.runtime.arrays import Unfit, named, rebuilt
from jaxrail.runtime.processes import SearchError
from jaxrail.search.archipelago import Archipelago, island_count
from jaxrail.search.archive import Archive
from jaxrail.search.course import (
    STAGNATION_TOLERANCE,
    Effort,
    Outcome,
    Progress,
    Watch,
    gained,
    history_of,
    reason_to_stop,
)
from jaxrail.search.problem import Genome, Problem, Scored, take
from jaxrail.search.solver import ROUND_STEPS, Solver

_CALL_S = 0.25


def search(
    problem: Problem,
    solver: Solver,
    effort: Effort,
    seed: int,
    starts: Sequence[Genome] = (),
    on_progress: Callable[[Progress], None] | None = None,
    watch: Watch | None = None,
) -> Outcome:
    """Run a solver. Unless the time limit stops it, the outcome does not depend on the clock."""
    watch = watch or Watch()
    effort, count = _agreed(solver, effort, seed, watch)
    watch.on_stage("compiling the search")
    islands = Archipelago(problem, solver, effort.population, seed, starts, count, watch.team)
    run = _Run(islands, effort, watch)
    stopped_by = run.reason_to_stop(is_interrupted=False) if run.history else None
    while stopped_by is None:
        is_interrupted, is_due = run.advance()
        stopped_by = run.reason_to_stop(is_interrupted)
        if on_progress:
            on_progress(run.history[-1])
        if is_due and stopped_by is None:
            run.save()
    run.save()
    # After saving, for an unbroken run would not have looked at the front here.
    if run.history[-1].step % ROUND_STEPS:
        run.front_gained()
    return Outcome(run.best.genome, run.history, stopped_by, run.archive.genomes(), run.resumed_s)


def _agreed(solver: Solver, effort: Effort, seed: int, watch: Watch) -> tuple[Effort, int]:
    """The leader's time limit, and the number of islands."""
    saved = watch.saved
    if saved is not None and "island_count" not in saved:
        raise Unfit("island_count")
    job = [seed, effort.population, effort.steps, effort.patience or 0, watch.save is None]
    job.append(-1 if saved is None else saved["history"][-1, 0])
    limit_s = np.inf if effort.time_limit_s is None else effort.time_limit_s
    mine = {"job": job, "devices": jax.local_device_count(), "limit_s": limit_s}
    parts = watch.team.gathered({key: np.array(value) for key, value in mine.items()})
    if any((part["job"] != parts[0]["job"]).any() for part in parts):
        raise SearchError("cluster: the processes differ in their settings or their checkpoint")
    effort = replace(effort, time_limit_s=float(parts[0]["limit_s"]))
    if saved is not None:
        return effort, int(saved["island_count"])
    devices = min(int(part["devices"]) for part in parts)
    return effort, island_count(solver, effort.population, devices, watch.team.size)


class _Run:
    """What the host knows of a search. Only the end of a round changes what the islands do."""

    def __init__(self, islands: Archipelago, effort: Effort, watch: Watch) -> None:
        self.islands, self.effort, self.watch = islands, effort, watch
        self.history: list[Progress] = []
        self.archive = Archive(effort.population, STAGNATION_TOLERANCE)
        self.last_gain = Progress(0, 0, 0, np.inf, np.inf)
        self.shared: Scored = islands.nothing_yet
        self.best = self.shared
        if (saved := watch.saved) is not None:
            islands.restore(saved)
            self.history = history_of(saved["history"])
            (self.last_gain,) = history_of(saved["last_gain"])
            self.shared, self.best = rebuilt("shared", saved, self.shared), islands.best()
            if (populations := islands.populations()) is not None:
                self.archive.members = rebuilt("front", saved, take(populations, 0), batch_axes=1)
        self.resumed_s = self.history[-1].search_s if self.history else 0.0
        self._began = perf_counter() - self.resumed_s

    def advance(self) -> tuple[bool, bool]:
        """Take some steps. Whether any process is interrupted, and whether a checkpoint is due."""
        history, watch = self.history, self.watch
        first = history[-1].step + 1 if history else 0
        round_end = min(-(-first // ROUND_STEPS) * ROUND_STEPS, self.effort.steps)
        # Short calls keep the time limit sharp when steps are slow; they change no result.
        affordable = int(_CALL_S * first / history[-1].search_s) if history else 1
        step = min(round_end, first + max(affordable, 1) - 1)
        self.islands.advance(self.shared, first, step)
        self.best = self.islands.best()
        # All go by the leader's clock, and so take the same decisions.
        mine = np.array([perf_counter() - self._began, watch.is_due(), watch.is_interrupted()])
        status = np.array([part["status"] for part in watch.team.gathered({"status": mine})])
        score = float(self.best.score.violation), float(self.best.score.objective)
        now = Progress(step, (step + 1) * self.effort.population, float(status[0, 0]), *score)
        if history and history[-1].step % ROUND_STEPS:
            history.pop()
        history.append(now)
        if step % ROUND_STEPS == 0:
            self.shared = self.best
            if self.front_gained() or gained(now, self.last_gain):
                self.last_gain = now
        return bool(status[:, 2].any()), bool(status[0, 1])

    def reason_to_stop(self, is_interrupted: bool) -> str | None:
        now = self.history[-1]
        last_gain = now if now.step % ROUND_STEPS else self.last_gain
        return reason_to_stop(now, last_gain, self.effort, is_interrupted)

    def front_gained(self) -> bool:
        populations = self.islands.populations()
        return populations is not None and self.archive.add(populations)

    def save(self) -> None:
        if self.watch.save is not None and (state := self.islands.state()):
            state |= named("shared", self.shared) | named("front", self.archive.members)
            state |= {"history": np.array(self.history), "last_gain": np.array([self.last_gain])}
            self.watch.save(state, self.best.genome)
