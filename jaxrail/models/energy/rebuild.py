"""Destroy and repair: take a run of trains out of one row, and put as many back."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.moves import Draw, pick_length, relocated
from jaxrail.search.problem import pick

if TYPE_CHECKING:
    from jaxrail.models.energy.problem import EnergyProblem

LONGEST_HOLE = 16
_REACH_SLOTS = 2


class Hole(NamedTuple):
    """Trains `first` to `first + length - 1` are to be placed again; those either side stay."""

    genome: Departures
    row: Int[Array, ""]
    first: Int[Array, ""]
    length: Int[Array, ""]

    @classmethod
    def around(cls, genome: Departures, row: Array, train: Array, length_draw: Draw) -> "Hole":
        movable = genome.trains[row] - 1
        length = jnp.minimum(pick_length(jnp.sqrt(length_draw), LONGEST_HOLE), movable)
        return cls(genome, row, jnp.clip(train - length // 2, 0, movable - length), length)

    def old_slots(self) -> Int[Array, " hole+2"]:
        """From the train before the hole (slot 0 if none) to the one after it, which repeats."""
        train = self.first + jnp.minimum(jnp.arange(-1, LONGEST_HOLE + 1), self.length)
        return jnp.where(train < 0, 0, self.genome.slots[self.row, train])

    def filled(self, slots: Float[Array, " hole"] | Int[Array, " hole"]) -> Departures:
        place = jnp.arange(LONGEST_HOLE)
        train = jnp.where(place < self.length, self.first + place, self.genome.slots.shape[1])
        placed = self.genome.slots.at[self.row, train].set(slots.astype(jnp.int32), mode="drop")
        return self.genome._replace(slots=placed)


def remove_random_run(problem: "EnergyProblem", key: PRNGKeyArray, genome: Departures) -> Hole:
    row_draw, place, length_draw = jax.random.uniform(key, (3,))
    row = pick(row_draw, len(genome.trains))
    return Hole.around(genome, row, pick(place, genome.trains[row]), length_draw)


def remove_costly_run(problem: "EnergyProblem", key: PRNGKeyArray, genome: Departures) -> Hole:
    """Around the costliest of a few random trains."""
    row_draw, length_draw, *places = jax.random.uniform(key, (6,))
    row = pick(row_draw, len(genome.trains))
    trains = 1 + pick(jnp.stack(places), genome.trains[row] - 1)
    cost = problem.pair_cost(row, genome.slots[row, trains - 1], genome.slots[row, trains])
    return Hole.around(genome, row, trains[cost.argmax()], length_draw)


def transplant(problem: "EnergyProblem", key: PRNGKeyArray, genome: Departures) -> Hole:
    """Give the hole one more train, taken from elsewhere or from the unused budget."""
    draws = jax.random.uniform(key, (9,))
    return Hole.around(*relocated(problem.limits, draws[:8], genome), draws[8])


def refill_evenly(problem: "EnergyProblem", key: PRNGKeyArray, hole: Hole) -> Departures:
    old = hole.old_slots()
    share = jnp.arange(1, LONGEST_HOLE + 1) / (hole.length + 1)
    return hole.filled(old[0] + share * (old[-1] - old[0]) + jax.random.uniform(key))


def refill_cheapest(problem: "EnergyProblem", key: PRNGKeyArray, hole: Hole) -> Departures:
    """The best placement by the pair table, each train within a few slots of where it was."""
    limits, old = problem.limits, hole.old_slots()
    stride = pick_length(jax.random.uniform(key) ** 2, jnp.maximum(limits.min_gap // 3, 1))
    place = jnp.arange(-1, LONGEST_HOLE + 1)[:, None]
    movable = (place >= 0) & (place < hole.length)
    options = old[:, None] + movable * stride * jnp.arange(-_REACH_SLOTS, _REACH_SLOTS + 1)
    before, after = options[:-1, :, None], options[1:, None, :]
    opens_day = (hole.first + place[1:, :, None]) == 0
    legal = jnp.where(
        opens_day,
        (after >= 0) & (after <= limits.latest_first),
        (after - before >= limits.min_gap) & (after - before <= limits.max_gap),
    )
    cost = problem.pair_cost(hole.row, jnp.where(opens_day, -1, before), after)
    cost = jnp.where(place[1:, :, None] > hole.length, 0, jnp.where(legal, cost, jnp.inf))

    def extend(so_far: Array, step_cost: Array) -> tuple[Array, Array]:
        totals = so_far[:, None] + step_cost
        return totals.min(axis=0), totals.argmin(axis=0)

    total, came_from = lax.scan(extend, jnp.zeros(options.shape[1], jnp.float32), cost)
    _, chosen = lax.scan(lambda at, back: (back[at],) * 2, total.argmin(), came_from, reverse=True)
    best = options[jnp.arange(1, LONGEST_HOLE + 1), chosen[1:]]
    return hole.filled(jnp.where(jnp.isfinite(total.min()), best, old[1:-1]))
