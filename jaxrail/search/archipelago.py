"""All the islands of a search: this process's share on its devices, and the rest by message."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxrail.runtime.arrays import Arrays, Unfit, concatenated, named, rebuilt
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import ISLANDS, island_mesh
from jaxrail.runtime.processes import SearchError, Team
from jaxrail.search.islands import Founding, Island, advancer, founder
from jaxrail.search.memory import within_memory
from jaxrail.search.problem import Genome, Problem, Scored, take
from jaxrail.search.solver import FrontSolver, Solver

_LEAST_START_ROWS = 8


def island_count(solver: Solver, population: int, devices: int, processes: int) -> int:
    """As many as share the population evenly, with `devices` in each process."""
    most = max(population // (solver.min_island or population), 1)
    if population % processes or most < processes:
        raise SearchError(
            f"solver.population: {processes} processes cannot share {population:,} evenly, at "
            f"{solver.min_island} or more each"
            if solver.min_island
            else "solver: this algorithm keeps its population whole, so run it in one process"
        )
    most = min(most // processes, devices)
    return processes * max(n for n in range(1, most + 1) if population // processes % n == 0)


class Archipelago:
    """An island's course depends on its number and their count, and not on where it runs.

    So a search can be resumed on fewer devices than it has islands: they then take turns.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        population: int,
        seed: int,
        starts: Sequence[Genome],
        count: int,
        team: Team,
    ) -> None:
        if count % team.size or population % count:
            raise Unfit("islands")
        self._team, self._count, each = team, count, count // team.size
        mesh, size = island_mesh(each, each), population // count
        self._sharding = NamedSharding(mesh, PartitionSpec(ISLANDS))
        self._given = jax.device_put((problem, solver), NamedSharding(mesh, PartitionSpec()))
        self._turns = team.rank * each + np.arange(each, dtype=np.int32).reshape(-1, mesh.size)
        founding = Founding(np.uint32(seed), np.int32(count), _rows(starts), np.int32(len(starts)))
        arguments = (founding, *self._given)
        found = Program(founder, mesh, (size,)).compiled(self._turns[0], *arguments)
        self._groups: list[Island] = [found(numbers, *arguments) for numbers in self._turns]
        self.nothing_yet: Scored = take(jax.device_get(self._groups[0].best), 0)
        idle = (self._groups[0], self.nothing_yet, *self._given, np.zeros(2, np.int32))
        self._advance = within_memory(Program(advancer, mesh), size, *idle)
        jax.block_until_ready(self._advance(*idle))  # the first call also loads the program

    def advance(self, shared_best: Scored, first_step: int, last_step: int) -> None:
        arguments = (shared_best, *self._given, np.array([first_step, last_step + 1], np.int32))
        self._groups = [self._advance(group, *arguments) for group in self._groups]

    def best(self) -> Scored:
        bests = self._everywhere([group.best for group in self._groups])
        return take(bests, np.lexsort((bests.score.objective, bests.score.violation))[0])

    def populations(self) -> Scored | None:
        """By island, if the solver finds a front."""
        solver = self._given[1]
        if not isinstance(solver, FrontSolver):
            return None
        return self._everywhere([solver.population(group.state) for group in self._groups])

    def state(self) -> Arrays:
        """Empty but in the leading process."""
        mine = concatenated([named("islands", _lasting(group)) for group in self._groups])
        parts = self._team.collected(mine)
        return concatenated(parts) | {"island_count": np.array(self._count)} if parts else {}

    def restore(self, saved: Arrays) -> None:
        whole = rebuilt("islands", saved, _lasting(self._groups[0]), batch_axes=1)
        for turn, numbers in enumerate(self._turns):
            mine = jax.device_put(take(whole, numbers), self._sharding)
            self._groups[turn] = self._groups[turn]._replace(**mine)

    def _everywhere(self, by_group: Sequence[Any]) -> Any:
        mine = concatenated([named("part", tree) for tree in by_group])
        return rebuilt("part", concatenated(self._team.gathered(mine)), by_group[0], batch_axes=1)


def _lasting(group: Island) -> dict[str, Any]:
    """The seed gives the key again, and the first population is not used after step 0."""
    return {"state": group.state, "best": group.best}


def _rows(starts: Sequence[Genome]) -> Genome:
    """Padded, so that one start more or less compiles nothing."""
    if not starts:
        return None
    rows = max(_LEAST_START_ROWS, 1 << (len(starts) - 1).bit_length())
    padded = [*starts, *[starts[0]] * (rows - len(starts))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
