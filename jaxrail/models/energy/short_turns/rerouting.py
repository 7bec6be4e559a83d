"""Destroy and repair: free one trainset for some hours, and find its best way through them.

The way is a longest path over turnbacks and times, weighted by estimated savings. It begins and
ends where the trainset stood, so the plan needs no more trainsets than before.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.energy.moves import pick_length
from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.estimate import CostEstimate, Neighbours, spans
from jaxrail.models.energy.short_turns.genome import (
    Service,
    Trips,
    ZoneLimits,
    marked_for_retiming,
    sorted_trips,
    without,
)
from jaxrail.models.energy.short_turns.retiming import FAR
from jaxrail.passengers.lookup import at, folded
from jaxrail.search.problem import choose, pick

# The hours are this many steps, each of as many slots as makes them outlast 1.6 round trips.
STEPS = 160
_LINE_STEPS = 50
_MOST_TRIPS = 10
_NEVER = -1e30

# For each trip: the step in which it leaves, and the stations at its ends, equal after the last.
Path = tuple[Int[Array, " trips"], Int[Array, " trips"], Int[Array, " trips"]]

_MOST_WITHDRAWN = 5


class MoveInputs(Protocol):
    """What the moves read from the problem."""

    limits: ZoneLimits
    estimate: CostEstimate
    extra_trainset_chance: float
    for_gpu: bool


class FreeTrainset(NamedTuple):
    """A trainset is free from `origin` at `from_s` until it is due at `terminus` at `until_s`.

    It may start anywhere if it has run no trip yet, and end anywhere if it is not needed again.
    """

    service: Service
    withdrawn: Bool[Array, "rows trips"]
    origin: Int[Array, ""]
    terminus: Int[Array, ""]
    from_s: Int[Array, ""]
    until_s: Int[Array, ""]
    starts_anywhere: Bool[Array, ""]
    ends_anywhere: Bool[Array, ""]


def withdraw(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> FreeTrainset:
    """Take out up to a few consecutive trips of one trainset."""
    limits, trips = problem.limits, service.trips
    trip_draw, count_draw, lead_draw, extra_draw = jax.random.uniform(key, (4,))
    circulation, movable = Circulation.of(limits, trips), limits.movable(trips).ravel()
    trip = problem.estimate.any_trip(trips, trips.running & ~trips.frozen, trip_draw).argmax()
    origin, leaves_s = circulation.origin[trip], circulation.leaves_s[trip]
    is_extra = (extra_draw < problem.extra_trainset_chance) & (service.parked.sum() < limits.fleet)
    parked = service.parked.at[origin].add(is_extra)
    after, stock, time_s = (
        circulation.turns(parked).after,
        circulation.stock(parked),
        circulation.time_s,
    )

    came = (circulation.station == origin) & ~circulation.leaves & (stock <= 1)
    came_s = jnp.where(came & (time_s <= leaves_s), time_s, -FAR).max()
    span_s = STEPS * TripChoices.stride(limits) * limits.grid_s
    from_s = jnp.maximum(came_s, leaves_s - pick(lead_draw, span_s // 2))
    count = jnp.where(is_extra, 0, pick(count_draw, _MOST_WITHDRAWN + 1))

    def follow(number: Array, state: tuple) -> tuple:
        trip, withdrawn, terminus, ready_s = state
        goes = (trip >= 0) & (number < count) & movable[trip]
        goes &= circulation.ready_s[trip] <= from_s + span_s
        withdrawn |= goes & (jnp.arange(len(movable)) == trip)
        ends = (circulation.terminus[trip], circulation.ready_s[trip])
        return jnp.where(goes, after[trip], -1), withdrawn, *choose(goes, ends, (terminus, ready_s))

    start = (trip, jnp.zeros_like(movable), origin, leaves_s)
    _, withdrawn, terminus, ready_s = lax.fori_loop(0, _MOST_WITHDRAWN, follow, start)
    due = (circulation.station == terminus) & circulation.leaves & (stock <= 0)
    until_s = jnp.where(due & (time_s >= ready_s), time_s, FAR).min()
    return FreeTrainset(
        service._replace(parked=parked),
        withdrawn.reshape(trips.slot.shape),
        *(origin, terminus, from_s, until_s, came_s == -FAR, until_s == FAR),
    )


def nothing_to_refill(service: Service) -> FreeTrainset:
    """A free trainset for which no trip fits, so that `refill` changes nothing."""
    zero, no = jnp.int32(0), jnp.bool_(False)
    return FreeTrainset(
        service, jnp.zeros_like(service.trips.loose), zero, zero, zero, zero - FAR, no, no
    )


def refill(problem: MoveInputs, key: PRNGKeyArray, free: FreeTrainset) -> Service:
    """Give the free trainset the trips that save most by the estimate."""
    limits, (old, parked, _) = problem.limits, free.service
    gain_key, key = jax.random.split(key)
    grace_draw, reach_draw, side = jax.random.uniform(key, (3,))
    kept = sorted_trips(limits, without(old, free.withdrawn))
    choices = TripChoices.of(limits, -(-free.from_s // limits.grid_s))
    # It may come a little late, since retiming can make room.
    until = free.until_s // limits.grid_s + pick(grace_draw**2, 1 + limits.max_gap * 2 // 3)
    station = jnp.arange(len(parked))
    start, new = longest_path(
        choices,
        choices.gains(limits, problem.estimate, gain_key, kept, limits.over_budget(old)),
        (station == free.origin) | free.starts_anywhere,
        (station == free.terminus) | free.ends_anywhere,
        until,
        len(old.slot),
        problem.for_gpu,
    )
    parked += free.starts_anywhere * ((station == start) * 1 - (station == free.origin))
    reach = limits.min_gap + pick_length(reach_draw**0.5, 4 * limits.max_gap)
    trips = marked_for_retiming(
        limits, sorted_trips(limits, kept, new), _changes(limits, old, free, new), reach
    )
    return choose(free.until_s < 0, free.service, Service(trips, parked.clip(0), side < 0.5))


def _changes(
    limits: ZoneLimits, old: Trips, free: FreeTrainset, new: Trips
) -> Int[Array, "rows changes"]:
    """The slots of the trips that have gone or come, but not of those put back much as before."""
    gone = sorted_trips(limits, without(old, ~free.withdrawn))
    gone = jax.tree.map(lambda part: part[:, :_MOST_WITHDRAWN], gone)
    one, other = (
        jax.tree.map(lambda p: p[:, :, None], gone),
        jax.tree.map(lambda p: p[:, None], new),
    )
    is_same = (one.first == other.first) & (one.last == other.last)
    is_same &= jnp.abs(one.slot - other.slot) < limits.min_gap
    return jnp.hstack(
        [
            jnp.where(gone.running & ~is_same.any(axis=2), gone.slot, -1),
            jnp.where(new.running & ~is_same.any(axis=1), new.slot, -1),
        ]
    )


class TripChoices(NamedTuple):
    """The trips that a trainset could run, by the stations where each starts and ends.

    From a station to itself is a step's wait.
    """

    row: Int[Array, "stations stations"]
    first: Int[Array, "stations stations"]
    last: Int[Array, "stations stations"]
    lead: Int[Array, "stations stations"]  # steps from its slot until it leaves
    steps: Int[Array, "stations stations"]  # from then until the trainset is free
    slot: Int[Array, " places"]  # of each step, from `_LINE_STEPS` before the first

    @staticmethod
    def stride(limits: ZoneLimits) -> Int[Array, ""]:
        return -(-limits.ready_s.max() // (_LINE_STEPS * limits.grid_s))

    @classmethod
    def of(cls, limits: ZoneLimits, from_slot: Int[Array, ""]) -> "TripChoices":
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
        self,
        limits: ZoneLimits,
        estimate: CostEstimate,
        key: PRNGKeyArray,
        trips: Trips,
        over_budget: Array,
    ) -> Float[Array, "steps stations stations"]:
        """What each trip would add to `trips`, less a price for its sections."""
        span_first, span_last = spans(limits.zones)
        draws = jax.random.uniform(key, (6 + len(span_first),))
        estimate, (blend, blur, price_draw, noise) = estimate.varied(limits, draws[:2]), draws[2:6]
        slot = self.slot.clip(1, limits.last_slot)
        place = jax.vmap(jnp.searchsorted, (0, None))(trips.slot, slot)
        before, after, _ = Neighbours.of(limits, trips, place - 1, place)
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
        saving = estimate.saving(limits, before, slot, after)
        saving *= 1 + noise * (draws[6:] - 0.5)
        includes = (span_first[:, None] <= span_first) & (span_last[:, None] >= span_last)
        saving = saving @ includes.T.astype(np.float32)

        line = limits.section[0, -1]
        mean_gap = len(trips.slot) * line * limits.last_slot / (over_budget + limits.budget)
        price = estimate.per_slot * mean_gap**2 / 2 / line * 1.5 * price_draw**2
        price *= jnp.where(over_budget > -line, 1, 0.3)
        row, first, last = _ends(limits)
        span = np.zeros(first.shape, int)
        span[span_first, span_last] = np.arange(len(span_first))
        place = jnp.arange(STEPS)[:, None, None] + _LINE_STEPS - self.lead
        gain = at(saving, self.row, place, jnp.asarray(span[first, last]))
        gain -= price * (limits.section[row, last] - limits.section[row, first])
        slot = at(self.slot, place)
        may_run = (slot >= limits.earliest[row, first]) & (slot <= limits.latest[row, first])
        may_run &= limits.may_turn[row, first] & limits.may_turn[row, last] & (first < last)
        return jnp.where(np.eye(len(row), dtype=bool), 0, jnp.where(may_run, gain, _NEVER))


def longest_path(
    choices: TripChoices,
    gain: Float[Array, "steps stations stations"],
    may_start: Bool[Array, " stations"],
    may_end: Bool[Array, " stations"],
    until_slot: Int[Array, ""],
    rows: int,
    for_gpu: bool,
) -> tuple[Int[Array, ""], Trips]:
    """The trips with the most gain, by a dynamic program, and the station where they start."""
    last_step = jnp.minimum((choices.slot[_LINE_STEPS:] <= until_slot).sum() - 1, STEPS - 1)
    find = path_trip_by_trip if for_gpu else path_step_by_step
    origin, (step, *ends) = find(choices.steps, gain, may_start, may_end, last_step)
    row, first, last, lead = (table[tuple(ends)] for table in choices[:4])
    slot = choices.slot.at[step + _LINE_STEPS - lead].get(mode="clip")
    last = jnp.where(row == jnp.arange(rows)[:, None], last, first)
    return origin, Trips(*jnp.broadcast_arrays(slot, first, last, False, False))


def path_trip_by_trip(
    steps: Int[Array, "stations stations"],
    gain: Float[Array, "steps stations stations"],
    may_start: Bool[Array, " stations"],
    may_end: Bool[Array, " stations"],
    last_step: Int[Array, ""],
) -> tuple[Int[Array, ""], Path]:
    """The same as `path_step_by_step`, in one round for each trip, with all steps at once."""
    station, step = jnp.arange(len(may_start)), jnp.arange(STEPS + 1)[:, None]
    at_rest = jnp.where(may_end & (step <= last_step), 0.0, _NEVER)
    gain = jnp.where(station[:, None] == station, _NEVER, gain)
    free_at = jnp.minimum(step[:-1, None] + steps, STEPS)

    def one_trip_more(value: Array, _: None) -> tuple[Array, Array]:
        leaving_now = (gain + at(value, free_at, station)).max(axis=2)
        waiting = lax.cummax(leaving_now, axis=0, reverse=True)
        return jnp.maximum(
            jnp.pad(waiting, ((0, 1), (0, 0)), constant_values=_NEVER), at_rest
        ), value

    value, with_fewer = lax.scan(one_trip_more, at_rest, length=_MOST_TRIPS)

    def follow(state: tuple, value: Float[Array, "steps+1 stations"]) -> tuple:
        now, here = state
        options = gain[:, here] + at(value, free_at[:, here], station)
        options = jnp.where(step[:-1] >= now, options, _NEVER)
        leaves, there = jnp.divmod(options.argmax(), len(station))
        goes = options.max() > jnp.maximum(at_rest[jnp.minimum(now, STEPS), here], _NEVER / 2)
        leaves, there = jnp.where(goes, leaves, STEPS), jnp.where(goes, there, here)
        return (leaves + steps[here, there], there), (leaves, here, there)

    origin = jnp.where(may_start, value[0], 2 * _NEVER).argmax()
    return origin, lax.scan(follow, (jnp.int32(0), origin), with_fewer[::-1])[1]


def path_step_by_step(
    steps: Int[Array, "stations stations"],
    gain: Float[Array, "steps stations stations"],
    may_start: Bool[Array, " stations"],
    may_end: Bool[Array, " stations"],
    last_step: Int[Array, ""],
) -> tuple[Int[Array, ""], Path]:
    """The first station of the path with the most gain that ends by `last_step`, and the path."""
    station = jnp.arange(len(may_start))

    def step_back(state: tuple, now: tuple) -> tuple:
        (value, move), (step, gain) = state, now
        options = gain + at(value, jnp.minimum(step + steps, STEPS), station)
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
        return (leaves + steps[here, there], there), (leaves, here, there)

    origin = jnp.where(may_start, value[0], 2 * _NEVER).argmax()
    return origin, lax.scan(follow, (jnp.int32(0), origin), length=_MOST_TRIPS)[1]


def _ends(limits: ZoneLimits) -> tuple[Int[np.ndarray, "stations stations"], ...]:
    """The row and the points of a trip between two stations. One way, there is none back."""
    origin, terminus = np.indices((limits.zones + 1,) * 2)
    is_return = (terminus < origin) & (len(limits.section) == 2)
    first, last = (np.where(is_return, limits.zones - end, end) for end in (origin, terminus))
    return is_return.astype(int), first, np.maximum(first, last)
