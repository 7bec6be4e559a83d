"""evosax's CR-FM-NES on the logarithms of the headways. Whole rounds are compiled.

It did better than Sep-CMA-ES, SNES and CMA-ES. It takes no moves and no population: it starts from
even spacing, and each of its points is rounded and made legal as the others' are.
"""

from collections.abc import Iterator
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import CR_FM_NES

from experiments.benchmarks.sharding import replicated
from experiments.peers import toolkit
from jaxrail.models.energy.genome import Departures

_ROUND_STEPS = 10
_TRAINSETS_A_UNIT = 10


def _timetable(limits, point: jax.Array) -> Departures:
    """The last coordinate moves parked trainsets from one end to the other."""
    running = jnp.arange(limits.width) < limits.even_count[:, None]
    elapsed = jnp.cumsum(jnp.exp(point[:-1].reshape(running.shape)) * running, axis=1)
    slots = jnp.round(limits.last_slot * elapsed / elapsed[:, -1:]).astype(jnp.int32)
    moved = jnp.round(_TRAINSETS_A_UNIT * point[-1]).astype(jnp.int32) * (len(running) - 1)
    first = jnp.clip(limits.even_parked[0] + moved, 0, limits.fleet)
    parked = jnp.stack([first, limits.fleet - first])[: len(running)]
    return Departures(slots, limits.even_count, parked)


@cache
def _strategy(population: int, length: int) -> CR_FM_NES:
    return CR_FM_NES(population, jnp.zeros(length))


@partial(jax.jit, static_argnums=0)
def _round(strategy, problem, key, settings, state):
    def generation(_, state):
        keys = jax.random.split(jax.random.fold_in(key, state.generation_counter), 3)
        points, state = strategy.ask(keys[0], state, settings)
        vectors = toolkit.flat(jax.vmap(partial(_timetable, problem.limits))(points))
        fitness = toolkit.judged_on_all_devices(problem, keys[1], vectors)[1]
        return strategy.tell(keys[2], points, fitness, state, settings)[0]

    return jax.lax.fori_loop(0, _ROUND_STEPS, generation, state)


def run(problem, seed: int, population: int = 32, spread: float = 0.2) -> Iterator[float]:
    strategy = _strategy(population, len(problem.limits.turn) * problem.limits.width + 1)
    key, settings = jax.random.key(seed), strategy.default_params.replace(std_init=spread)
    given = strategy, *replicated((problem, key, settings))
    state = replicated(strategy.init(key, strategy.solution, settings))
    # Twice, since the state comes back from a round with other types.
    jax.block_until_ready(_round(*given, _round(*given, state)))
    yield np.inf
    while True:
        state = _round(*given, state)
        yield float(state.best_fitness)
