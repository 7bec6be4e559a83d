"""One trainset's most useful trips over some hours, by a dynamic program."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.energy.short_turns.genome import Limits, Trips
from jaxrail.models.energy.short_turns.guide import Around, Guide, spans
from jaxrail.passengers.lookup import at, folded
from jaxrail.search.problem import pick

# The hours are this many steps, each of as many slots as makes them outlast 1.6 round trips.
STEPS = 160
_LINE_STEPS = 50
_MOST_TRIPS = 10
_NEVER = -1e30


class Arcs(NamedTuple):
    """By the stations where a trip starts and ends. From a station to itself is a step's wait."""

    row: Int[Array, "stations stations"]
    first: Int[Array, "stations stations"]
    last: Int[Array, "stations stations"]
    lead: Int[Array, "stations stations"]  # steps from its slot until it leaves
    steps: Int[Array, "stations stations"]  # from then until the trainset is free
    slot: Int[Array, " places"]  # of each step, from `_LINE_STEPS` before the first

    @staticmethod
    def stride(limits: Limits) -> Int[Array, ""]:
        return -(-limits.ready_s.max() // (_LINE_STEPS * limits.grid_s))

    @classmethod
    def of(cls, limits: Limits, from_slot: Int[Array, ""]) -> "Arcs":
        row, first, last = map(jnp.asarray, _ends(limits))
        stride = cls.stride(limits)
        lead, free = (
            jnp.round(time_s / (stride * limits.grid_s)).astype(jnp.int32)
            for time_s in (limits.leaves_s[row, first], limits.ready_s[row, last])
        )
        steps = jnp.where(first < last, jnp.maximum(free - lead, 1), 1)
        slot = from_slot + stride * jnp.arange(-_LINE_STEPS, STEPS)
        return cls(row, first, last, lead, steps, slot)

    def gains(
        self, limits: Limits, guide: Guide, key: PRNGKeyArray, trips: Trips, over_budget: Array
    ) -> Float[Array, "steps stations stations"]:
        """What each trip would add to `trips`, less a price for its sections."""
        span_first, span_last = spans(limits.zones)
        draws = jax.random.uniform(key, (6 + len(span_first),))
        guide, (blend, blur, price_draw, noise) = guide.varied(limits, draws[:2]), draws[2:6]
        slot = self.slot.clip(1, limits.last_slot)
        place = jax.vmap(jnp.searchsorted, (0, None))(trips.slot, slot)
        before, after, _ = Around.of(limits, trips, place - 1, place)
        # Retiming will even the gaps out, so they are in part taken as even already.
        gap, spacing = after - jnp.maximum(before, after - 2 * limits.max_gap), pick(blur, 6)
        taps = [(jnp.arange(len(slot)) + n * spacing).clip(0, len(slot) - 1) for n in range(-2, 3)]
        half = 0.6 * folded(jnp.add, [gap[:, tap] for tap in taps]) / len(taps)
        blend = jnp.where(before > 0, (1.5 * blend - 0.3).clip(0, 1), 0)
        before, after = (
            jnp.round(real + blend * (even - real)).astype(jnp.int32)
            for real, even in (
                (before, (slot[:, None] - half).clip(1)),
                (after, slot[:, None] + half),
            )
        )
        worth = guide.worth(limits, before, slot, after)
        worth *= 1 + noise * (draws[6:] - 0.5)
        includes = (span_first[:, None] <= span_first) & (span_last[:, None] >= span_last)
        worth = worth @ includes.T.astype(np.float32)

        line = limits.section[0, -1]
        mean_gap = len(trips.slot) * line * limits.last_slot / (over_budget + limits.budget)
        price = guide.per_slot * mean_gap**2 / 2 / line * 1.5 * price_draw**2
        price *= jnp.where(over_budget > -line, 1, 0.3)
        row, first, last = _ends(limits)
        span = np.zeros(first.shape, int)
        span[span_first, span_last] = np.arange(len(span_first))
        place = jnp.arange(STEPS)[:, None, None] + _LINE_STEPS - self.lead
        gain = at(worth, self.row, place, jnp.asarray(span[first, last]))
        gain -= price * (limits.section[row, last] - limits.section[row, first])
        slot = at(self.slot, place)
        may_run = (slot >= limits.earliest[row, first]) & (slot <= limits.latest[row, first])
        may_run &= limits.may_turn[row, first] & limits.may_turn[row, last] & (first < last)
        return jnp.where(np.eye(len(row), dtype=bool), 0, jnp.where(may_run, gain, _NEVER))


def longest_path(
    arcs: Arcs,
    gain: Float[Array, "steps stations stations"],
    may_start: Bool[Array, " stations"],
    may_end: Bool[Array, " stations"],
    until_slot: Int[Array, ""],
    rows: int,
) -> tuple[Int[Array, ""], Trips]:
    """The station where the best path starts, and its trips."""
    station = jnp.arange(len(may_start))
    last_step = jnp.minimum((arcs.slot[_LINE_STEPS:] <= until_slot).sum() - 1, STEPS - 1)

    def step_back(state: tuple, now: tuple) -> tuple:
        (value, move), (step, gain) = state, now
        options = gain + at(value, jnp.minimum(step + arcs.steps, STEPS), station)
        best, to = folded(jnp.maximum, options.T), options.argmax(axis=1)
        best = jnp.where(
            step < last_step, best, jnp.where(may_end & (step == last_step), 0, _NEVER)
        )
        # The next trip from each station, as its step and its end.
        move = jnp.where(to == station, move, step * len(station) + to)
        move = jnp.where((step < last_step) & (best > _NEVER / 2), move, -1)
        return (lax.dynamic_update_index_in_dim(value, best.clip(_NEVER), step, 0), move), move

    start = jnp.full((STEPS + 1, len(station)), _NEVER), jnp.full(len(station), -1)
    moves: Int[Array, "steps stations"]
    (value, _), moves = lax.scan(step_back, start, (jnp.arange(STEPS), gain), reverse=True)

    def follow(state: tuple, _: None) -> tuple:
        step, here = state
        move = moves[jnp.minimum(step, STEPS - 1), here]
        leaves, there = jnp.divmod(move, len(station))
        leaves, there = jnp.where(move < 0, STEPS, leaves), jnp.where(move < 0, here, there)
        return (leaves + arcs.steps[here, there], there), (leaves, here, there)

    origin = jnp.where(may_start, value[0], 2 * _NEVER).argmax()
    path: tuple = lax.scan(follow, (jnp.int32(0), origin), length=_MOST_TRIPS)[1]
    step, *ends = path
    row, first, last, lead = (table[tuple(ends)] for table in arcs[:4])
    slot = arcs.slot.at[step + _LINE_STEPS - lead].get(mode="clip")
    last = jnp.where(row == jnp.arange(rows)[:, None], last, first)
    return origin, Trips(*jnp.broadcast_arrays(slot, first, last, False, False))


def _ends(limits: Limits) -> tuple[Int[np.ndarray, "stations stations"], ...]:
    """The row and the points of a trip between two stations. One way, there is none back."""
    origin, terminus = np.indices((limits.zones + 1,) * 2)
    is_return = (terminus < origin) & (len(limits.section) == 2)
    first, last = (np.where(is_return, limits.zones - end, end) for end in (origin, terminus))
    return is_return.astype(int), first, np.maximum(first, last)
