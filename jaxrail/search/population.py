"""A solver's population on the host's side: its islands, their devices, and the other processes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrail.errors import InputError
from jaxrail.runtime.arrays import Arrays, StateMismatch, concatenated, named, rebuilt
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import ISLANDS, island_mesh
from jaxrail.runtime.processes import ProcessGroup
from jaxrail.search.islands import FirstPopulation, Island, initialiser, stepper
from jaxrail.search.loop import STAGNATION_TOLERANCE, Effort, Loop, Monitor, Outcome, Steps
from jaxrail.search.memory import within_memory
from jaxrail.search.pareto import Archive
from jaxrail.search.problem import Genome, Problem, Scored, take
from jaxrail.search.solver import ROUND_STEPS, FrontSolver, Solver

_LEAST_START_ROWS = 8


def search(
    problem: Problem,
    solver: Solver,
    effort: Effort,
    seed: int,
    starts: Sequence[Genome] = (),
    monitor: Monitor | None = None,
) -> Outcome:
    """Run a solver on a problem, with `starts` in up to half of its first population."""
    monitor = monitor or Monitor()
    effort, count = _agreed(solver, effort, seed, monitor)
    loop = Loop(effort, monitor)
    monitor.on_stage("compiling the search")
    first = FirstPopulation(np.uint32(seed), np.int32(count), _rows(starts), np.int32(len(starts)))
    population = Population(problem, solver, effort.population, first, monitor.processes)
    if monitor.saved is not None:
        population.restore(monitor.saved)
    return loop.run(population)


def island_count(solver: Solver, population: int, devices: int, processes: int) -> int:
    """As many islands as share the population evenly, with `devices` in each process."""
    most = max(population // (solver.min_island or population), 1)
    if population % processes or most < processes:
        raise InputError(
            f"solver.population: {processes} processes cannot share {population:,} evenly, at "
            f"{solver.min_island} or more each"
            if solver.min_island
            else "solver: this algorithm keeps its population whole, so run it in one process"
        )
    most = min(most // processes, devices)
    return processes * max(n for n in range(1, most + 1) if population // processes % n == 0)


class Population(Steps):
    """All the islands of a search. They exchange their best candidate at the end of each round.

    What an island does depends on its number and their count, and not on where it runs. So a search
    can be resumed on fewer devices than it has islands: they then take turns.
    """

    round_steps = ROUND_STEPS

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        size: int,
        first: FirstPopulation,
        processes: ProcessGroup,
    ) -> None:
        count = int(first.islands)
        if count % processes.size or size % count:
            raise StateMismatch("islands")
        self._size, self._count, self._processes = size, count, processes
        each = count // processes.size
        mesh, members = island_mesh(each, each), size // count
        self._sharding = NamedSharding(mesh, PartitionSpec(ISLANDS))
        self._given = jax.device_put((problem, solver), NamedSharding(mesh, PartitionSpec()))
        self._turns = processes.rank * each + np.arange(each, dtype=np.int32).reshape(-1, mesh.size)
        init = Program(initialiser, mesh, (members,)).compiled(self._turns[0], first, *self._given)
        self._groups: list[Island] = [init(numbers, first, *self._given) for numbers in self._turns]
        self._shared = self._best = take(jax.device_get(self._groups[0].best), 0)
        self._archive = Archive(size, STAGNATION_TOLERANCE)
        idle = (self._groups[0], self._shared, *self._given, np.zeros(2, np.int32))
        self._step = within_memory(Program(stepper, mesh), members, *idle)
        jax.block_until_ready(self._step(*idle))  # the first call also loads the program

    def advance(self, first_step: int, last_step: int) -> tuple[int, float, float]:
        arguments = (self._shared, *self._given, np.array([first_step, last_step + 1], np.int32))
        self._groups = [self._step(group, *arguments) for group in self._groups]
        self._find_best()
        score = self._best.score
        return (last_step + 1) * self._size, float(score.violation), float(score.objective)

    def end_round(self) -> bool:
        self._shared, members = self._best, self._front_members()
        return members is not None and self._archive.add(members)

    def front(self) -> list[Genome]:
        return self._archive.genomes()

    def state(self) -> Arrays:
        """Empty but in the leading process."""
        mine = concatenated([named("islands", _lasting(group)) for group in self._groups])
        if not (parts := self._processes.collected(mine)):
            return {}
        on_host = named("shared", self._shared) | named("front", self._archive.members)
        return concatenated(parts) | on_host | {"island_count": np.array(self._count)}

    def restore(self, saved: Arrays) -> None:
        """Go on from a `state`."""
        whole = rebuilt("islands", saved, _lasting(self._groups[0]), batch_axes=1)
        for turn, numbers in enumerate(self._turns):
            mine = jax.device_put(take(whole, numbers), self._sharding)
            self._groups[turn] = self._groups[turn]._replace(**mine)
        self._shared = rebuilt("shared", saved, self._shared)
        self._find_best()
        if (members := self._front_members()) is not None:
            self._archive.members = rebuilt("front", saved, take(members, 0), batch_axes=1)

    def _find_best(self) -> None:
        bests = self._everywhere([group.best for group in self._groups])
        self._best = take(bests, np.lexsort((bests.score.objective, bests.score.violation))[0])
        self.best = self._best.genome

    def _front_members(self) -> Scored | None:
        """By island, if the solver finds a front."""
        if not isinstance(solver := self._given[1], FrontSolver):
            return None
        return self._everywhere([solver.population(group.state) for group in self._groups])

    def _everywhere(self, by_group: Sequence[Any]) -> Any:
        mine = concatenated([named("part", tree) for tree in by_group])
        parts = concatenated(self._processes.gathered(mine))
        return rebuilt("part", parts, by_group[0], batch_axes=1)


def _agreed(solver: Solver, effort: Effort, seed: int, monitor: Monitor) -> tuple[Effort, int]:
    """The leading process's time limit, and the number of islands."""
    saved = monitor.saved
    if saved is not None and "island_count" not in saved:
        raise StateMismatch("island_count")
    job = [seed, effort.population, effort.steps, effort.patience or 0, monitor.save is None]
    job.append(-1 if saved is None else saved["history"][-1, 0])
    limit_s = np.inf if effort.time_limit_s is None else effort.time_limit_s
    mine = {"job": job, "devices": jax.local_device_count(), "limit_s": limit_s}
    parts = monitor.processes.gathered({key: np.array(value) for key, value in mine.items()})
    if any((part["job"] != parts[0]["job"]).any() for part in parts):
        raise InputError("cluster: the processes differ in their settings or their checkpoint")
    effort = replace(effort, time_limit_s=float(parts[0]["limit_s"]))
    if saved is not None:
        return effort, int(saved["island_count"])
    devices = min(int(part["devices"]) for part in parts)
    return effort, island_count(solver, effort.population, devices, monitor.processes.size)


def _lasting(group: Island) -> dict[str, Any]:
    """The seed gives the key again, and the first population is not used after step 0."""
    return {"state": group.state, "best": group.best}


def _rows(starts: Sequence[Genome]) -> Genome:
    """The starts as one batch, padded so that one more or less compiles nothing."""
    if not starts:
        return None
    rows = max(_LEAST_START_ROWS, 1 << (len(starts) - 1).bit_length())
    padded = [*starts, *[starts[0]] * (rows - len(starts))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
