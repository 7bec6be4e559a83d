"""The compiled part of a search: each device advances its own island for many steps in one call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int, PRNGKeyArray

from jaxrail.search.devices import ISLANDS
from jaxrail.search.problem import (
    Genome,
    Problem,
    Score,
    Scored,
    batch_size,
    choose,
    for_each,
    scored_by,
    take,
)
from jaxrail.search.solver import FrontSolver, Solver, Step


class Island(NamedTuple):
    """Outside the compiled functions, every leaf has a leading axis of islands."""

    key: PRNGKeyArray
    first_population: Genome
    state: Any
    best: Scored


def _found(
    run_key: PRNGKeyArray, starts: Genome, problem: Problem, solver: Solver, size: int
) -> Island:
    sample_key, key = jax.random.split(jax.random.fold_in(run_key, lax.axis_index(ISLANDS)))
    genomes = jax.vmap(problem.sample)(jax.random.split(sample_key, size))
    if starts is not None:
        # Half stay unoptimised, in case the starts are poor or cannot be made feasible.
        member, half = jnp.arange(size), -(-size // 2)
        dealt = member * lax.axis_size(ISLANDS) + lax.axis_index(ISLANDS)
        # More starts than an island has room for are dealt out among the islands.
        copies = take(starts, (dealt if batch_size(starts) > half else member) % batch_size(starts))
        genomes = choose(member < half, copies, genomes)
    unscored = Scored(genomes, Score(*jnp.full((2, size), jnp.inf, jnp.float32)))
    return Island(key, genomes, solver.init(problem, unscored), take(unscored, 0))


def _advance(
    island: Island, shared_best: Scored, problem: Problem, solver: Solver, steps: Int[Array, " 2"]
) -> Island:
    def one_step(number: Int[Array, ""], carry: tuple[Any, Scored]) -> tuple[Any, Scored]:
        state, best = carry
        legal_key, key = jax.random.split(jax.random.fold_in(island.key, number))
        evaluated: list[Scored] = []

        def evaluate(genomes: Genome) -> Scored:
            # Scoring the first population here too means that the simulator is compiled once.
            genomes = choose(number == 0, island.first_population, genomes)
            genomes = for_each(problem.legalise, legal_key, genomes)
            scored = scored_by(problem, genomes)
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


def _stacked(island: Island) -> Island:
    return jax.tree.map(lambda leaf: leaf[None], island)


def founder(mesh: Mesh, size: int) -> Callable[..., Island]:
    """`(key, starts, problem, solver)` to islands of `size` candidates each."""
    return jax.shard_map(
        lambda key, starts, problem, solver: _stacked(_found(key, starts, problem, solver, size)),
        mesh=mesh,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(ISLANDS),
        check_vma=False,
    )


def advancer(mesh: Mesh) -> Any:
    """`(islands, shared best, problem, solver, [first step, stop])` to islands."""
    each, whole = PartitionSpec(ISLANDS), PartitionSpec()
    return jax.shard_map(
        lambda islands, *shared: _stacked(_advance(take(islands, 0), *shared)),
        mesh=mesh,
        in_specs=(each, whole, whole, whole, whole),
        out_specs=each,
        check_vma=False,
    )
