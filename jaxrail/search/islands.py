"""The compiled part of a search: each device advances its own island for many steps in one call."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int, PRNGKeyArray

from jaxrail.runtime.devices import ISLANDS
from jaxrail.search.memory import in_chunks
from jaxrail.search.problem import (
    Genome,
    Problem,
    Score,
    Scored,
    choose,
    for_each,
    scored_by,
    take,
)
from jaxrail.search.solver import FrontSolver, Solver, Step


class Island(NamedTuple):
    """One device's part of the population.

    Outside the compiled functions, every leaf has a leading axis of islands.
    """

    key: PRNGKeyArray
    first_population: Genome
    state: Any
    best: Scored


class FirstPopulation(NamedTuple):
    """What the islands' first members are made from."""

    seed: np.uint32
    islands: np.int32  # in all processes together
    starts: Genome  # None, or a batch of which the first `start_count` are used
    start_count: np.int32


def initial_island(
    number: Int[Array, ""], first: FirstPopulation, problem: Problem, solver: Solver, size: int
) -> Island:
    """Make one island before step 0: its key, its first population and the solver's state."""
    seed, islands, starts, start_count = first
    sample_key, key = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
    genomes = jax.vmap(problem.sample)(jax.random.split(sample_key, size))
    if starts is not None:
        # Half stay unoptimised, in case the starts are poor or cannot be made feasible.
        member, half = jnp.arange(size), -(-size // 2)
        # More starts than an island has room for are dealt out among the islands.
        dealt = jnp.where(start_count > half, member * islands + number, member)
        genomes = choose(member < half, take(starts, dealt % start_count), genomes)
    unscored = Scored(genomes, Score(*jnp.full((2, size), jnp.inf, jnp.float32)))
    return Island(key, genomes, solver.init(problem, unscored), take(unscored, 0))


def advance_island(
    island: Island,
    shared_best: Scored,
    problem: Problem,
    solver: Solver,
    steps: Int[Array, " 2"],
    chunk: int | None,
) -> Island:
    """Take a range of steps on one island, and keep the best candidate that it scores."""

    def one_step(number: Int[Array, ""], carry: tuple[Any, Scored]) -> tuple[Any, Scored]:
        state, best = carry
        legal_key, key = jax.random.split(jax.random.fold_in(island.key, number))
        evaluated: list[Scored] = []

        def evaluate(genomes: Genome) -> Scored:
            # Scoring the first population here too means that the simulator is compiled once.
            genomes = choose(number == 0, island.first_population, genomes)
            genomes = for_each(problem.legalise, legal_key, genomes)
            scored = in_chunks(partial(scored_by, problem), genomes, chunk)
            scored = scored if isinstance(solver, FrontSolver) else _without_criteria(scored)
            evaluated.append(scored._replace(score=scored.score.sanitised()))
            return evaluated[-1]

        state = solver.step(state, Step(problem, key, number, best, evaluate))
        (batch,) = map(_without_criteria, evaluated)
        return state, _better(take(batch, batch.score.best_index()), best)

    start = (island.state, _better(shared_best, island.best))
    state, best = lax.fori_loop(steps[0], steps[1], one_step, start)
    return island._replace(state=state, best=best)


def _without_criteria(scored: Scored) -> Scored:
    return scored._replace(score=scored.score._replace(criteria=None))


def _better(challenger: Scored, holder: Scored) -> Scored:
    return choose(challenger.score.beats(holder.score), challenger, holder)


def initialiser(mesh: Mesh, size: int) -> Callable[..., Island]:
    """The function that makes islands of `size` candidates each.

    It takes the islands' numbers, a `FirstPopulation`, the problem and the solver.
    """
    return _on_each_island(mesh, partial(initial_island, size=size))


def stepper(mesh: Mesh, chunk: int | None) -> Callable[..., Island]:
    """The function that advances islands, scoring `chunk` candidates at a time.

    It takes the islands, the best of all, the problem, the solver, and the range of steps.
    """
    return _on_each_island(mesh, partial(advance_island, chunk=chunk))


def _on_each_island(mesh: Mesh, function: Callable[..., Island]) -> Callable[..., Island]:
    """The first argument is by island, and the others are common to all."""

    def on_one(own: Any, common: tuple[Any, ...]) -> Island:
        return jax.tree.map(lambda leaf: leaf[None], function(take(own, 0), *common))

    each, whole = PartitionSpec(ISLANDS), PartitionSpec()
    on_all = jax.shard_map(
        on_one, mesh=mesh, in_specs=(each, whole), out_specs=each, check_vma=False
    )
    return lambda own, *common: on_all(own, common)
