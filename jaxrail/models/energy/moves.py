"""Moves, crossovers, destroys and repairs of one candidate.

`legalised` follows each, so they may overstep headways. A destroy takes a run of trains out of one
row, and a repair puts as many back.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.energy.genome import Departures, SlotLimits
from jaxrail.search.problem import pick

MAX_REMOVED = 16
_REACH_SLOTS = 2

Draw = Float[Array, ""]  # uniform on [0, 1)


class MoveInputs(Protocol):
    """What the moves read from the problem."""

    limits: SlotLimits

    def pair_cost(self, row: Int[Array, ""], before: Array, after: Array) -> Array: ...


def pick_length(draw: Draw, longest: Array | int) -> Int[Array, ""]:
    """From 1 to `longest`, each doubling equally likely."""
    return ((longest + 1.0) ** draw).astype(jnp.int32)


def shift_run(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> Departures:
    """Move consecutive trains together, which changes only the two headways at their ends."""
    row_draw, centre, length_draw, size, side = jax.random.uniform(key, (5,))
    row = pick(row_draw, len(genome.trains))
    length = pick_length(length_draw, genome.trains[row] // 2)
    train = jnp.arange(problem.limits.width) - pick(centre, genome.trains[row]) + length // 2
    moved = _is_row(genome, row) & (train >= 0) & (train < length)
    shift = pick_length(size**3, problem.limits.max_gap // 3) * jnp.where(side < 0.5, -1, 1)
    return genome._replace(slots=genome.slots + moved * shift)


def shift_period(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> Departures:
    """Move every train of a period, most in its middle, so that headways change gradually."""
    rows_draw, centre, length_draw, size, side = jax.random.uniform(key, (5,))
    limits = problem.limits
    reach = limits.max_gap * (1 + pick_length(length_draw, limits.last_slot // limits.max_gap // 3))
    closeness = jnp.maximum(1 - jnp.abs(genome.slots - centre * limits.last_slot) / reach, 0)
    shift = closeness * (0.5 + size**2 * limits.max_gap / 3) * jnp.where(side < 0.5, -1, 1)
    left_out = pick(rows_draw, len(genome.trains) + 1) if len(genome.trains) > 1 else jnp.array(-1)
    shift = jnp.where(_is_row(genome, left_out), 0, jnp.round(shift).astype(jnp.int32))
    return genome._replace(slots=genome.slots + shift)


def relocate(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> Departures:
    """Take a train out in one place and put one in elsewhere, respacing their neighbours."""
    return relocated(problem.limits, jax.random.uniform(key, (8,)), genome)[0]


def resize(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> Departures:
    """Drop a train or add one, with equal chances. At a limit, one is relocated instead."""
    draws = jax.random.uniform(key, (8,))
    return relocated(problem.limits, draws.at[0].set(jnp.round(draws[0])), genome)[0]


def relocated(
    limits: SlotLimits, draws: Float[Array, " 8"], genome: Departures
) -> tuple[Departures, Int[Array, ""], Int[Array, ""]]:
    """The genome, and the row and place of the new train. Free trips may also just drop or add."""
    kind, row_draw, other_row, out_at, out_spread, in_at, in_spread, rounding = draws
    rows, count = len(genome.trains), genome.trains
    source = pick(row_draw, rows)
    rows_are_full = (count == limits.most).all()
    target = jnp.where(rows_are_full | (other_row < 0.7), source, rows - 1 - source)
    has_spare = count.sum() < limits.budget
    drops = ~limits.fixed & (kind < 0.05) & (count[source] > limits.fewest)
    adds = ~limits.fixed & (kind > 0.6) & has_spare & (count[target] < limits.most)
    can_swap = (count[source] > limits.fewest) & (count[target] < limits.most)
    swaps = ~drops & ~adds & ((source == target) | can_swap)

    train = jnp.arange(limits.width)
    out_place, in_place = pick(out_at, count[source] - 1), pick(in_at, count[target])
    taken = (_is_row(genome, source) & (drops | swaps)).astype(jnp.int32)
    given = (_is_row(genome, target) & (adds | swaps)).astype(jnp.int32)
    # Each train takes the time of a fractional old one; ramps spread the change over neighbours.
    old_train = train - given * _ramp(train, in_place, in_spread)
    old_train += taken * _ramp(old_train, out_place, out_spread)
    below = jnp.floor(old_train).astype(jnp.int32)
    before, after = (
        jnp.where(index < 0, 0, jnp.take_along_axis(genome.slots, index, axis=1, mode="clip"))
        for index in (below, below + 1)
    )
    slots = (before + (old_train - below) * (after - before) + rounding).astype(jnp.int32)
    moved = Departures(slots, count + (given - taken)[:, 0], genome.parked)
    return moved, target, in_place


def crossover(key: PRNGKeyArray, base: Departures, mate: Departures) -> Departures:
    """`base` with a run of its trains at the times that they have in `mate`."""
    row_draw, centre, length_draw = jax.random.uniform(key, (3,))
    width = base.slots.shape[1]
    distance = jnp.abs(jnp.arange(width) - centre * base.trains.max())
    taken = distance <= 2 + length_draw**2 * base.trains.max() / 2
    if len(base.trains) > 1:
        taken &= ~_is_row(base, pick(row_draw, 2 * len(base.trains)))
    return base._replace(slots=jnp.where(taken, mate.slots, base.slots))


def splice(limits: SlotLimits, key: PRNGKeyArray, base: Departures, mate: Departures) -> Departures:
    """`base` with the trains that `mate` has in some period, however many, if the budget allows."""
    row_draw, centre, length_draw = jax.random.uniform(key, (3,))
    reach = limits.max_gap + length_draw**2 * limits.last_slot / 2
    period = jnp.clip(centre * limits.last_slot + jnp.stack([-reach, reach]), 0, limits.last_slot)
    (first, stop), (mate_first, mate_stop) = (
        (parent.slots < period[:, None, None]).sum(axis=2, keepdims=True) for parent in (base, mate)
    )
    train, taken = jnp.arange(limits.width), mate_stop - mate_first
    added = taken - (stop - first)
    within = jnp.take_along_axis(mate.slots, train - first + mate_first, axis=1, mode="clip")
    after = jnp.take_along_axis(base.slots, train - added, axis=1, mode="clip")
    slots = jnp.where(train < first, base.slots, jnp.where(train < first + taken, within, after))
    count = base.trains + added[:, 0]
    spliced = (count >= limits.fewest) & (count <= limits.most)
    if len(count) > 1:
        spliced &= ~_is_row(base, pick(row_draw, 2 * len(count)))[:, 0]
    spliced &= limits.allows(jnp.where(spliced, count, base.trains).sum())
    return base._replace(
        slots=jnp.where(spliced[:, None], slots, base.slots),
        trains=jnp.where(spliced, count, base.trains),
    )


def _ramp(train: Array, place: Int[Array, ""], spread: Draw) -> Float[Array, "..."]:
    """Rises from 0 to 1 over the trains around `place`."""
    return jnp.clip(0.5 + (train - place) / (1 + pick_length(spread, 24)), 0, 1)


def _is_row(genome: Departures, row: Int[Array, ""]) -> Bool[Array, "rows 1"]:
    return (jnp.arange(len(genome.trains)) == row)[:, None]


class RemovedRun(NamedTuple):
    """A candidate whose trains `first` to `first + length - 1` are to be placed again."""

    genome: Departures
    row: Int[Array, ""]
    first: Int[Array, ""]
    length: Int[Array, ""]

    @classmethod
    def around(
        cls, genome: Departures, row: Array, train: Array, length_draw: Draw
    ) -> "RemovedRun":
        movable = genome.trains[row] - 1
        length = jnp.minimum(pick_length(jnp.sqrt(length_draw), MAX_REMOVED), movable)
        return cls(genome, row, jnp.clip(train - length // 2, 0, movable - length), length)

    def old_slots(self) -> Int[Array, " removed+2"]:
        """From the train before the run (slot 0 if none) to the one after it, which repeats."""
        train = self.first + jnp.minimum(jnp.arange(-1, MAX_REMOVED + 1), self.length)
        return jnp.where(train < 0, 0, self.genome.slots[self.row, train])

    def filled(self, slots: Float[Array, " removed"] | Int[Array, " removed"]) -> Departures:
        place = jnp.arange(MAX_REMOVED)
        train = jnp.where(place < self.length, self.first + place, self.genome.slots.shape[1])
        placed = self.genome.slots.at[self.row, train].set(slots.astype(jnp.int32), mode="drop")
        return self.genome._replace(slots=placed)


def remove_random_run(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> RemovedRun:
    """Take out the trains around a random one."""
    row_draw, place, length_draw = jax.random.uniform(key, (3,))
    row = pick(row_draw, len(genome.trains))
    return RemovedRun.around(genome, row, pick(place, genome.trains[row]), length_draw)


def remove_costly_run(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> RemovedRun:
    """Take out the trains around the costliest of a few random ones."""
    row_draw, length_draw, *places = jax.random.uniform(key, (6,))
    row = pick(row_draw, len(genome.trains))
    trains = 1 + pick(jnp.stack(places), genome.trains[row] - 1)
    cost = problem.pair_cost(row, genome.slots[row, trains - 1], genome.slots[row, trains])
    return RemovedRun.around(genome, row, trains[cost.argmax()], length_draw)


def transplant(problem: MoveInputs, key: PRNGKeyArray, genome: Departures) -> RemovedRun:
    """Move a train to another place, or add one, and take out the trains around it."""
    draws = jax.random.uniform(key, (9,))
    return RemovedRun.around(*relocated(problem.limits, draws[:8], genome), draws[8])


def refill_evenly(problem: MoveInputs, key: PRNGKeyArray, removed: RemovedRun) -> Departures:
    """Put the trains back at equal headways."""
    old = removed.old_slots()
    share = jnp.arange(1, MAX_REMOVED + 1) / (removed.length + 1)
    return removed.filled(old[0] + share * (old[-1] - old[0]) + jax.random.uniform(key))


def refill_cheapest(problem: MoveInputs, key: PRNGKeyArray, removed: RemovedRun) -> Departures:
    """Put the trains back at the least estimated cost, each within a few slots of where it was."""
    limits, old = problem.limits, removed.old_slots()
    stride = pick_length(jax.random.uniform(key) ** 2, jnp.maximum(limits.min_gap // 3, 1))
    place = jnp.arange(-1, MAX_REMOVED + 1)[:, None]
    movable = (place >= 0) & (place < removed.length)
    options = old[:, None] + movable * stride * jnp.arange(-_REACH_SLOTS, _REACH_SLOTS + 1)
    before, after = options[:-1, :, None], options[1:, None, :]
    opens_day = (removed.first + place[1:, :, None]) == 0
    legal = jnp.where(
        opens_day,
        (after >= 0) & (after <= limits.latest_first),
        (after - before >= limits.min_gap) & (after - before <= limits.max_gap),
    )
    cost = problem.pair_cost(removed.row, jnp.where(opens_day, -1, before), after)
    cost = jnp.where(place[1:, :, None] > removed.length, 0, jnp.where(legal, cost, jnp.inf))

    def extend(so_far: Array, step_cost: Array) -> tuple[Array, Array]:
        totals = so_far[:, None] + step_cost
        return totals.min(axis=0), totals.argmin(axis=0)

    total, came_from = lax.scan(extend, jnp.zeros(options.shape[1], jnp.float32), cost)
    _, chosen = lax.scan(lambda at, back: (back[at],) * 2, total.argmin(), came_from, reverse=True)
    best = options[jnp.arange(1, MAX_REMOVED + 1), chosen[1:]]
    return removed.filled(jnp.where(jnp.isfinite(total.min()), best, old[1:-1]))
