"""Which trains passengers want, judged by the timetable alone: one pass from the last train back.

Each departure learns what leaves its station later, and each change how long the rest of the
journey waits. The pass also puts the trips' steps in time order, for the loading to follow.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import add_to, put, row
from jaxrail.passengers.lookup import at, computed_once, folded
from jaxrail.passengers.transfers.tables import DIRECT, FIRST_CHANGE, Patterns, Trips

STARTING, CHANGING = 1, 2  # bits of `Events.wanted`
NEVER_S = 1 << 28
TIE_S = 0.005  # above float32's rounding of a weighted wait
_BLOCK = 32
_FEW_RIDES = 10
_STATION, _RIDE, _FALL = range(3)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TrainChoice:
    """How riders choose trains: by a threshold, or by least waiting.

    These are section 5.3.2 and Eq. 2 of Zhang et al. 2025.
    """

    threshold_s: Int[Array, ""]
    transfer_weight: Float[Array, ""]
    transfer_penalty_s: Int[Array, ""]
    by_threshold: bool = field(metadata={"static": True})


class Events(NamedTuple):
    """Every step of every trip, the last first. Steps are numbered through all the patterns."""

    key: Int[Array, " events"]  # see `unpacked`
    step: Int[Array, " events"]
    wanted: Int[Array, "events destinations"]  # of a departure


class ChoiceTables(NamedTuple):
    """What the pass reads of each step, numbered through all the patterns.

    The `fields` are its station, its row of `onward_s`, and the fall in key to the step before.
    """

    fields: Int[Array, "steps 3"]
    ride: Int[Array, "steps destinations"]

    @classmethod
    def of(cls, patterns: Patterns, trips: int) -> "ChoiceTables":
        steps = patterns.steps
        fall = jnp.diff(_key(steps.time_s, steps.departs, 0, trips), axis=1, prepend=0)
        fall = jnp.where(jnp.arange(fall.shape[1]) > 1, fall, jnp.iinfo(jnp.int32).max)
        fields = jnp.stack([steps.station, FIRST_CHANGE + steps.change, fall], axis=2)
        return cls(*(lax.collapse(one, 0, 2) for one in (fields.astype(jnp.int32), patterns.ride)))


class Choices(NamedTuple):
    """What a pass finds. It writes each row before reading it, so the next may reuse the tables."""

    events: Events
    onward_s: Int[Array, "trips rides destinations"]


class _Later(NamedTuple):
    """What leaves a station later. `onward` is the waiting and penalties at changes to come."""

    least_s: Int[Array, " destinations"]  # of departure plus onward
    departure_s: Int[Array, " destinations"]  # of the next direct train, or the best for starters
    onward_s: Int[Array, " destinations"] | None  # of that best train


class _Order(NamedTuple):
    """Each trip's latest step not yet seen. A key of 0 or less is none."""

    seen: Int[Array, ""]
    latest: Int[Array, ""]
    block_keys: Int[Array, " blocks"]
    keys: Int[Array, "blocks block"]
    step: Int[Array, " trips"]


class _State(NamedTuple):
    order: _Order
    later: _Later  # by station
    found: Choices


def _key(time_s: Array, departs: Array, trip: Array | int, trips: int) -> Int[Array, "..."]:
    return (2 * time_s + departs) * trips + trip


def unpacked(key: Int[Array, ""], trips: int) -> tuple[Array, Bool[Array, ""], Array]:
    """An event's time, whether it is a departure, and its trip. Events go in this order."""
    return key >> trips.bit_length(), key & trips > 0, key & (trips - 1)


def last_steps(patterns: Patterns, trips: Trips) -> tuple[Int[Array, "*plans trips"], Array]:
    """The key and the number of each trip's last step."""
    size, pattern = trips.pattern.shape[-1], jnp.maximum(trips.pattern, 0)
    count = at(patterns.step_count, pattern)
    step = pattern * patterns.ride.shape[1] + count
    time_s, departs = (at(part.ravel(), step) for part in patterns.steps[:2])
    key = _key(trips.start_s + time_s, departs, jnp.arange(size, dtype=jnp.int32), size)
    return jnp.where((trips.pattern >= 0) & (count > 0), key, 0), step


def blank_choices(patterns: Patterns, trips: int) -> Choices:
    """The tables that `choose_trains` fills, for so many trips."""
    _, steps, width = patterns.ride.shape
    rides, most = jnp.arange(FIRST_CHANGE + len(patterns.changes))[:, None], trips * (steps - 1)
    onward_s = jnp.where(rides == DIRECT, 0, NEVER_S).astype(jnp.int32)
    blank = jnp.zeros(most, jnp.int32)
    events = Events(blank, blank, jnp.zeros((most, width), jnp.int8))
    return Choices(events, jnp.broadcast_to(onward_s, (trips, len(rides), width)))


def choose_trains(
    tables: ChoiceTables,
    choice: TrainChoice,
    keys: Int[Array, " trips"],
    steps: Int[Array, " trips"],
    reused: Choices,
) -> tuple[Int[Array, ""], Choices]:
    """Puts the trips' steps in time order, counts them, and finds who wants each departure.

    `keys` and `steps` are the `last_steps`. Trips are a power of two, from 32 to 4,096.
    """
    size, width = len(keys), tables.ride.shape[-1]

    def noted(state: _State) -> tuple[Int[Array, ""], _State]:
        """Takes the latest step off its trip, and onto the events."""
        (seen, key, block_keys, keys, steps), events = state.order, state.found.events
        trip = unpacked(key, size)[2]
        step, block = computed_once(row(steps, trip)), trip >> _BLOCK.bit_length() - 1
        is_own = jnp.arange(_BLOCK, dtype=jnp.int32) == trip & (_BLOCK - 1)
        keys = add_to(keys, jnp.where(is_own, -row(tables.fields, step, _FALL), 0), block)
        block_keys = put(block_keys, row(keys, block).max(), block)
        order = _Order(seen + 1, block_keys.max(), block_keys, keys, put(steps, step - 1, trip))
        events = events._replace(key=put(events.key, key, seen), step=put(events.step, step, seen))
        return step, _State(order, state.later, state.found._replace(events=events))

    def change(state: _State) -> _State:
        time_s, _, trip = unpacked(state.order.latest, size)
        step, (order, later, found) = noted(state)
        least_s = row(later.least_s, row(tables.fields, step, _STATION))
        wait_s = jnp.where(least_s < NEVER_S, least_s - time_s + choice.transfer_penalty_s, NEVER_S)
        onward_s = put(found.onward_s, wait_s, trip, row(tables.fields, step, _RIDE))
        return _State(order, later, found._replace(onward_s=onward_s))

    def departure(state: _State) -> _State:
        """With the changes that come after it. The earliest event of all is a departure."""
        state = lax.while_loop(lambda state: state.order.latest & size == 0, change, state)
        (time_s, _, trip), seen = unpacked(state.order.latest, size), state.order.seen
        step, (order, later, (events, onward_s)) = noted(state)
        here, ride = row(tables.fields, step, _STATION), row(tables.ride, step)
        own_s = computed_once(_of_each_ride(row(onward_s, trip), ride))
        before = jax.tree.map(computed_once, row(later, here))
        wanted, from_now = _depart(choice, time_s, ride == DIRECT, own_s, before)
        later = jax.tree.map(lambda *one: put(*one, here), later, from_now)
        events = events._replace(wanted=put(events.wanted, wanted, seen))
        return _State(order, later, Choices(events, onward_s))

    keys = keys.reshape(-1, _BLOCK)
    never = jnp.full((width, width), NEVER_S, jnp.int32)
    later = _Later(never, never, None if choice.by_threshold else never)
    order = _Order(jnp.int32(0), keys.max(), keys.max(axis=1), keys, steps)
    end = lax.while_loop(lambda s: s.order.latest > 0, departure, _State(order, later, reused))
    return end.order.seen, end.found


def _of_each_ride(
    onward_s: Int[Array, "rides destinations"], ride: Int[Array, " destinations"]
) -> Int[Array, " destinations"]:
    """A gather is scalar code, so a few rows are chosen among instead."""
    if len(onward_s) > _FEW_RIDES:
        return jnp.take_along_axis(onward_s, ride[None], axis=0, mode="promise_in_bounds")[0]
    return folded(
        jnp.bitwise_or, [jnp.where(ride == n, onward_s[n], 0) for n in range(len(onward_s))]
    )


def _depart(
    choice: TrainChoice,
    time_s: Int[Array, ""],
    direct: Bool[Array, " destinations"],
    onward_s: Int[Array, " destinations"],
    later: _Later,
) -> tuple[Int[Array, " destinations"], _Later]:
    """Who wants this train, and what leaves the station from now on."""
    of_use, least_s = onward_s < NEVER_S, jnp.minimum(time_s + onward_s, later.least_s)
    if later.onward_s is None:
        starting = changing = direct | (of_use & (later.departure_s - time_s > choice.threshold_s))
        from_now = _Later(least_s, jnp.where(direct, time_s, later.departure_s), None)
    else:
        loss_s = choice.transfer_weight * (onward_s - later.onward_s)
        starting = of_use & (loss_s - (later.departure_s - time_s) <= TIE_S)
        changing = of_use & (time_s + onward_s <= later.least_s)
        best_s = jnp.where(starting, time_s, later.departure_s)
        from_now = _Later(least_s, best_s, jnp.where(starting, onward_s, later.onward_s))
    return (STARTING * starting + CHANGING * changing).astype(jnp.int8), from_now
