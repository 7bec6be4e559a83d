"""Problems that need no model, and helpers for running a solver on them."""

from dataclasses import dataclass
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.configuration import solver_settings
from jaxrail.models.energy.paper_solver import BinaryGenetic
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.runtime.arrays import packed, unpacked
from jaxrail.search.loop import Monitor
from jaxrail.search.problem import Score

TARGET = np.array([3, 9, 0, 7, 5, 2], np.int32)
TRACES = []


def nudge(problem, key, digits):
    place, side = jax.random.uniform(key, (2,))
    return digits.at[(place * 6).astype(int)].add(jnp.where(side < 0.5, -1, 1))


def erase(problem, key, digits):
    return digits.at[jax.random.randint(key, (), 0, 6)].set(-1)


def refill(problem, key, digits):
    return jnp.where(digits < 0, jax.random.randint(key, (), 0, 16), digits)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Digits:
    """Get near a target, the first digit at least `floor`. Digit 1 above 11 scores `poison`."""

    target: np.ndarray
    floor: int = 0
    poison: float = np.nan
    moves, destroys, repairs = (nudge,), (erase,), (refill,)

    def sample(self, key):
        return jax.random.randint(key, (6,), 0, 16)

    def crossover(self, key, base, mate):
        return jnp.where(jax.random.bernoulli(key, shape=(6,)), base, mate)

    def legalise(self, key, digits):
        return digits.clip(0, 15)

    def score(self, digits):
        TRACES.append(1)
        distance = jnp.abs(digits - self.target).sum(axis=1) + 1.0
        violation = jnp.maximum(self.floor - digits[:, 0], 0).astype(float)
        return Score(violation, jnp.where(digits[:, 1] > 11, self.poison, distance))

    def to_bits(self, digits):
        return ((digits[:, None] >> jnp.arange(4)) & 1).astype(bool).ravel()

    def from_bits(self, bits, like):
        return (bits.reshape(6, 4) << jnp.arange(4)).sum(axis=1), jnp.array(True)


def solver_named(name, **settings):
    choice = SolverChoice(solver_settings({"name": name} | settings, "energy"))
    return choice.built({"binary_ga": BinaryGenetic})


def trail(outcome):
    return [(row.step, row.violation, row.objective) for row in outcome.history]


def stopped_after(calls, run):
    """The state that `run(monitor)` saves when interrupted after so many calls, and its outcome."""
    saved, asked = [], count(1)
    monitor = Monitor(
        is_interrupted=lambda: next(asked) >= calls,
        save=lambda state, best: saved.append(unpacked(packed(state))),
    )
    outcome = run(monitor)
    return saved[-1], outcome


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoTargets(Digits):
    """Near the target and near all 8s. The objective never improves."""

    def score(self, digits):
        violation, distance, _ = super().score(digits)
        criteria = jnp.stack([distance - 1, jnp.abs(digits - 8).sum(axis=1)], axis=1)
        return Score(violation, jnp.ones(len(digits)), criteria)
