"""pymoo's GA. Its selection and survival are its own; a generation's children are one batch."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from experiments.benchmarks.sharding import replicated
from experiments.peers import toolkit

_CROSSOVER_RATE = 0.3


@partial(jax.jit, static_argnums=2)
def _first(problem, seed, size):
    key = jax.random.key(seed)
    return toolkit.judged_on_all_devices(problem, key, toolkit.sampled(problem, key, size))


@jax.jit
def _children(problem, seed, bases, mates):
    keys = jax.random.split(jax.random.key(seed), 4)
    crosses = jax.random.uniform(keys[0], (len(bases), 1)) < _CROSSOVER_RATE
    varied = toolkit.crossed(problem, keys[1], bases, mates), toolkit.moved(problem, keys[2], bases)
    return toolkit.judged_on_all_devices(problem, keys[3], jax.numpy.where(crosses, *varied))


def _with_fitness(judged: tuple) -> np.ndarray:
    return np.column_stack(jax.device_get(judged))


def run(problem, seed: int, population: int = 32) -> Iterator[float]:
    """A child's fitness travels as its last variable, so a generation is one compiled call."""
    problem, random = replicated(problem), np.random.default_rng(seed)

    class Timetabling(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = x[:, -1]

    class Variation(Crossover):
        def _do(self, _, parents, *args, **kwargs):
            bases, mates = parents[..., :-1].astype(np.int32)
            return _with_fitness(_children(problem, random.integers(2**31), bases, mates))[None]

    class Unchanged(Mutation):
        def do(self, _, children, *args, **kwargs):
            return children

    variation = Variation(n_parents=2, n_offsprings=1, prob=1.0)
    variation._do(None, np.stack([_with_fitness(_first(problem, seed, population))] * 2))
    yield np.inf
    first = _with_fitness(_first(problem, seed, population))
    search = GA(
        population, first, crossover=variation, mutation=Unchanged(), eliminate_duplicates=False
    )
    search.setup(Timetabling(n_var=first.shape[1]), termination=NoTermination(), seed=seed)
    while True:
        search.next()
        yield float(search.opt[0].F[0])
