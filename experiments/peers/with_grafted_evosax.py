"""Our moves grafted into evosax, which has no place for them: its SimpleGA with `_ask` replaced.

Little of evosax is left. This shows what a JAX loop of one's own does with our parts.
"""

from collections.abc import Iterator
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import SimpleGA

from experiments.benchmarks.sharding import replicated
from experiments.peers import toolkit

_CROSSOVER_RATE = 0.3
_ROUND_STEPS = 20


class _WithOurMoves(SimpleGA):
    """Its parameters are the problem. The elites live on, which SimpleGA's own do not."""

    def _ask(self, key, state, problem):
        keys, size = jax.random.split(key, 4), self.population_size
        ranked = state.population[jnp.argsort(state.fitness)]
        bases, mates = ranked[jax.random.randint(keys[0], (2, size), 0, self.num_elites)]
        crosses = jax.random.uniform(keys[1], (size, 1)) < _CROSSOVER_RATE
        crossed = toolkit.crossed(problem, keys[2], bases, mates)
        children = jnp.where(crosses, crossed, toolkit.moved(problem, keys[3], bases))
        return jnp.where(
            jnp.arange(size)[:, None] >= size - self.num_elites, ranked[::-1], children
        ), state


@cache
def _algorithm(population: int, elites: int, length: int) -> SimpleGA:
    algorithm = _WithOurMoves(population, jnp.zeros(length))
    algorithm.elite_ratio = elites / population
    return algorithm


@partial(jax.jit, static_argnums=0)
def _first(algorithm, problem, key):
    vectors = toolkit.sampled(problem, key, algorithm.population_size)
    vectors, fitness = toolkit.judged_on_all_devices(problem, key, vectors)
    return algorithm.init(key, vectors.astype(float), fitness, algorithm.default_params)


@partial(jax.jit, static_argnums=0)
def _round(algorithm, problem, key, state):
    def generation(_, state):
        keys = jax.random.split(jax.random.fold_in(key, state.generation_counter), 3)
        vectors, state = algorithm.ask(keys[0], state, problem)
        vectors, fitness = toolkit.judged_on_all_devices(problem, keys[1], vectors)
        return algorithm.tell(keys[2], vectors.astype(float), fitness, state, problem)[0]

    return jax.lax.fori_loop(0, _ROUND_STEPS, generation, state)


def run(problem, seed: int, population: int = 64, elites: int = 4) -> Iterator[float]:
    length = len(problem.limits.turn) * (problem.limits.width + 2)
    given = _algorithm(population, elites, length), *replicated((problem, jax.random.key(seed)))
    # Twice, since the state comes back from a round with other types and placings.
    jax.block_until_ready(_round(*given, _round(*given, _first(*given))))
    yield np.inf
    state = _first(*given)
    while True:
        yield float(state.best_fitness)
        state = _round(*given, state)
