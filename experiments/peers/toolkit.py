"""What every peer is given: jaxrail's first population, moves and full simulation, to compile."""

from collections.abc import Iterator
from time import perf_counter

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.searching import Goal, Trail
from experiments.benchmarks.sharding import spread
from jaxrail.models.energy.genome import Departures
from jaxrail.search.problem import for_each, random_move

_PER_VIOLATION = 1e12


def flat(genomes: Departures) -> jax.Array:
    """The peers hold a candidate as one vector."""
    slots, trains, parked = genomes
    return jnp.concatenate([slots, trains[..., None], parked[..., None]], -1).reshape(
        len(slots), -1
    )


def unflat(problem, vectors: jax.Array) -> Departures:
    rows = vectors.astype(jnp.int32).reshape(len(vectors), -1, problem.limits.width + 2)
    return Departures(rows[..., :-2], rows[..., -2], rows[..., -1])


def sampled(problem, key: jax.Array, count: int) -> jax.Array:
    return flat(jax.vmap(problem.sample)(jax.random.split(key, count)))


def crossed(problem, key: jax.Array, bases: jax.Array, mates: jax.Array) -> jax.Array:
    return flat(for_each(problem.crossover, key, unflat(problem, bases), unflat(problem, mates)))


def moved(problem, key: jax.Array, vectors: jax.Array) -> jax.Array:
    return flat(random_move(problem, key, unflat(problem, vectors)))


def judged(problem, key: jax.Array, vectors: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The candidates made legal, and their fitness: any that breaks a rule ranks last."""
    genomes = for_each(problem.legalise, key, unflat(problem, vectors))
    violation, objective, _ = problem.score(genomes)
    return flat(genomes), jnp.where(violation > 0, _PER_VIOLATION * violation, objective)


def judged_on_all_devices(problem, key: jax.Array, vectors: jax.Array) -> tuple:
    return spread(lambda shared, some: judged(*shared, some))((problem, key), vectors)


def trail_of(peer: Iterator[float], goal: Goal) -> Trail:
    """A peer yields once it has compiled all that it needs, and then its best fitness so far."""
    next(peer)
    trail, began = Trail(), perf_counter()
    for best in peer:
        seconds = perf_counter() - began
        if best < (trail[-1][1] if trail else np.inf):
            trail.append((seconds, best))
        if best <= goal.cost or seconds >= goal.cap_s:
            break
    return trail
