"""Which trains passengers want, judged by the timetable alone: one pass from the last train back.

Each departure learns what leaves its station later, and each change how long the rest of the
journey waits. The pass also puts the trips' steps in time order, for the loading to follow.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import row, run_events, write
from jaxrail.passengers.transfers.tables import DIRECT, FIRST_CHANGE, Patterns, Step, Trips

STARTING, CHANGING = 1, 2  # bits of `Events.wanted`
NEVER_S = 1 << 28
TIE_S = 0.005  # above float32's rounding of a weighted wait
_BLOCK = 32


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
    """Every step of every trip, the last first."""

    trip: Int[Array, " events"]
    step: Int[Array, " events"]
    wanted: Int[Array, "events destinations"]


class Choices(NamedTuple):
    """What a pass finds. It writes each row before reading it, so the next may reuse the tables."""

    events: Events
    onward_s: Int[Array, "trips rides destinations"]


class _Later(NamedTuple):
    """What leaves a station later. `onward` is the waiting and penalties at changes to come."""

    least_s: Int[Array, " destinations"]  # of departure plus onward
    departure_s: Int[Array, " destinations"]  # of the next direct train, or the best for starters
    onward_s: Int[Array, " destinations"] | None  # of that best train


class _State(NamedTuple):
    keys: Int[Array, "blocks block"]  # of each trip's latest step not yet seen
    block_keys: Int[Array, " blocks"]
    step: Int[Array, " trips"]
    later: _Later  # by station
    onward_s: Int[Array, "trips rides destinations"]
    events: Events


def event_count(patterns: Patterns, trips: Trips) -> Int[Array, "*plans"]:
    """The number of steps of all trips together."""
    return jnp.where(trips.pattern >= 0, patterns.step_count[trips.pattern], 0).sum(axis=-1)


def blank_choices(patterns: Patterns, trips: int) -> Choices:
    """The tables that `choose_trains` fills, for so many trips."""
    _, steps, width = patterns.ride.shape
    rides, most = jnp.arange(FIRST_CHANGE + len(patterns.changes))[:, None], trips * (steps - 1)
    onward_s = jnp.where(rides == DIRECT, 0, NEVER_S).astype(jnp.int32)
    blank = jnp.zeros(most, jnp.int32)
    events = Events(blank, blank, jnp.zeros((most, width), jnp.int8))
    return Choices(events, jnp.broadcast_to(onward_s, (trips, len(rides), width)))


def choose_trains(
    patterns: Patterns, choice: TrainChoice, trips: Trips, count: Int[Array, ""], reused: Choices
) -> Choices:
    """Puts the trips' steps in time order, and finds who wants each departure.

    `count` is their `event_count`. Trips are a power of two, from 32 to 4,096.
    """
    size, width = len(trips.pattern), patterns.ride.shape[-1]
    pattern = jnp.maximum(trips.pattern, 0)

    def key_of(trip: Array, step: Array, start_s: Array, fields: Step) -> Array:
        return jnp.where(
            step > 0, (2 * (start_s + fields.time_s) + fields.departs) * size + trip, 0
        )

    def look_back(event: Int[Array, ""], state: _State) -> _State:
        trip = state.block_keys.max() & (size - 1)
        kind, step, start_s = row(pattern, trip), row(state.step, trip), row(trips.start_s, trip)
        fields, earlier = row(patterns.steps, kind, step), jnp.maximum(step - 1, 0)
        key = key_of(trip, earlier, start_s, row(patterns.steps, kind, earlier))
        block = trip >> _BLOCK.bit_length() - 1
        keys = jnp.where(numbers[:_BLOCK] == trip & (_BLOCK - 1), key, row(state.keys, block))

        time_s, later = start_s + fields.time_s, row(state.later, fields.station)
        ride = row(patterns.ride, kind, step)
        onward_s = jnp.take_along_axis(
            row(state.onward_s, trip), ride[None], axis=0, mode="promise_in_bounds"
        )[0]
        wanted, from_now = _depart(choice, time_s, ride == DIRECT, onward_s, later)
        changed_s = later.least_s - time_s + choice.transfer_penalty_s
        changed_s = jnp.where((later.least_s < NEVER_S) & (fields.departs == 0), changed_s, NEVER_S)
        # A departure writes "never" over the row for trains of no use, which says so already.
        written = jnp.where(fields.departs == 0, FIRST_CHANGE + fields.change, 0)
        return _State(
            write(keys, block),
            write(keys.max(), block),
            write(earlier, trip),
            write(from_now, fields.station),
            write(changed_s, trip, written),
            write(Events(trip, step, wanted), event),
        )

    last = jnp.where(trips.pattern >= 0, patterns.step_count[pattern], 0)
    numbers = jnp.arange(size, dtype=jnp.int32)
    keys = key_of(
        numbers, last, trips.start_s, Step(*(part[pattern, last] for part in patterns.steps))
    )
    keys = keys.reshape(-1, _BLOCK)
    never = jnp.full((width, width), NEVER_S, jnp.int32)
    later = _Later(never, never, None if choice.by_threshold else never)
    start = _State(keys, keys.max(axis=1), last, later, reused.onward_s, reused.events)
    final = run_events(count, look_back, start)
    return Choices(final.events, final.onward_s)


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
