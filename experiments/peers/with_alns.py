"""The `alns` package: one chain under its own selection and acceptance, a compiled call a step."""

from collections.abc import Iterator
from functools import partial, update_wrapper
from itertools import count
from typing import NamedTuple

import jax
import numpy as np
from alns import ALNS
from alns.accept import SimulatedAnnealing
from alns.select import RouletteWheel

from experiments.peers import toolkit

_FIRST_POPULATION = 128
_STEPS_A_LOOK = 50


class _Plan(NamedTuple):
    vector: jax.Array
    fitness: float

    def objective(self) -> float:
        return self.fitness


@jax.jit
def _first(problem, seed):
    key = jax.random.key(seed)
    vectors, fitness = toolkit.judged(
        problem, key, toolkit.sampled(problem, key, _FIRST_POPULATION)
    )
    return vectors[fitness.argmin()][None], fitness.min()


@jax.jit
def _neighbour(problem, vector, choice):
    """`choice` is a seed, one of the destroys or small moves, and the repair for a destroy."""
    seed, change, repair = choice
    keys = jax.random.split(jax.random.key(seed), 3)
    genome = jax.tree.map(lambda part: part[0], toolkit.unflat(problem, vector))
    moves, destroys = _small_moves(problem), len(problem.destroys)

    def rebuilt():
        hole = jax.lax.switch(change, problem.destroys, problem, keys[0], genome)
        return jax.lax.switch(repair, problem.repairs, problem, keys[1], hole)

    def moved():
        return jax.lax.switch(change - destroys, moves, problem, keys[0], genome)

    child = jax.tree.map(lambda part: part[None], jax.lax.cond(change < destroys, rebuilt, moved))
    return toolkit.judged(problem, keys[2], toolkit.flat(child))


def _small_moves(problem) -> list:
    return list(dict.fromkeys(problem.moves))


def run(problem, seed: int, heat: float = 1e-6, cooling: float = 0.9999) -> Iterator[float]:
    """`heat` is the first temperature, as a share of the first cost."""
    problem, search = jax.device_put(problem), ALNS(np.random.default_rng(seed))
    step = _neighbour.lower(problem, _first(problem, seed)[0], np.zeros(3, np.int32)).compile()

    def destroy(change: int, plan: _Plan, random: np.random.Generator) -> tuple:
        return change, plan

    def repair(kind: int, chosen: tuple, random: np.random.Generator) -> _Plan:
        choice = np.array([random.integers(2**31), chosen[0], kind], np.int32)
        vector, fitness = step(problem, chosen[1].vector, choice)
        return _Plan(vector, float(np.asarray(fitness)[0]))

    changes, repairs = len(problem.destroys) + len(_small_moves(problem)), len(problem.repairs)
    for change in range(changes):
        search.add_destroy_operator(update_wrapper(partial(destroy, change), destroy), str(change))
    for kind in range(repairs):
        search.add_repair_operator(update_wrapper(partial(repair, kind), repair), str(kind))
    yield np.inf
    vector, fitness = _first(problem, seed)
    first = _Plan(vector, float(fitness))
    scale = heat * first.fitness
    select = RouletteWheel([5, 2, 1, 0.5], 0.9, changes, repairs)
    accept = SimulatedAnnealing(scale, scale / 30, cooling)
    best = current = first

    def keep(_: np.random.Generator, latest_best: _Plan, latest: _Plan) -> bool:
        nonlocal best, current
        best, current = min(best, latest_best, key=_Plan.objective), latest
        return next(steps) == _STEPS_A_LOOK

    # The chain, its weights and its temperature carry on from each call to the next.
    while True:
        steps = count()
        with np.errstate(over="ignore"):  # its odds of accepting a large gain
            search.iterate(current, select, accept, keep)
        yield best.fitness
