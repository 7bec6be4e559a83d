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
    pattern: Int[Array, " events"]
    step: Int[Array, " events"]
    fields: Step  # with the trip's start added to `time_s`
    wanted: Int[Array, "events destinations"]


class _Later(NamedTuple):
    """What leaves a station later. `onward` is the waiting and penalties at changes to come."""

    direct_s: Int[Array, " destinations"]  # the next direct train
    least_s: Int[Array, " destinations"]  # of departure plus onward
    best_departure_s: Int[Array, " destinations"]  # of the best train for someone starting here
    best_onward_s: Int[Array, " destinations"]


class _State(NamedTuple):
    keys: Int[Array, "blocks block"]  # of each trip's latest step not yet seen
    block_keys: Int[Array, " blocks"]
    step: Int[Array, " trips"]
    later: _Later  # by station
    onward_s: Int[Array, "trips rides destinations"]
    events: Events


def event_count(patterns: Patterns, trips: Trips) -> Int[Array, "*plans"]:
    return jnp.where(trips.pattern >= 0, patterns.step_count[trips.pattern], 0).sum(axis=-1)


def choose_trains(
    patterns: Patterns, choice: TrainChoice, trips: Trips, count: Int[Array, ""]
) -> Events:
    """Puts the trips' steps in time order, and finds who wants each departure.

    `count` is at least `event_count`. Trips are a power of two, from 32 to 4,096.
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
            write(Events(trip, kind, step, fields._replace(time_s=time_s), wanted), event),
        )

    last = jnp.where(trips.pattern >= 0, patterns.step_count[pattern], 0)
    numbers = jnp.arange(size, dtype=jnp.int32)
    keys = key_of(
        numbers, last, trips.start_s, Step(*(part[pattern, last] for part in patterns.steps))
    )
    keys = keys.reshape(-1, _BLOCK)
    rides = jnp.arange(FIRST_CHANGE + len(patterns.changes))[:, None]
    onward_s = jnp.where(rides == DIRECT, 0, NEVER_S).astype(jnp.int32)
    most = size * (patterns.ride.shape[1] - 1)
    blank = jnp.zeros(most, jnp.int32)
    start = _State(
        keys,
        keys.max(axis=1),
        last,
        _Later(*jnp.full((len(_Later._fields), width, width), NEVER_S, jnp.int32)),
        jnp.broadcast_to(onward_s, (size, len(rides), width)),
        Events(
            blank,
            blank,
            blank,
            Step(*[blank] * len(Step._fields)),
            jnp.zeros((most, width), jnp.int8),
        ),
    )
    return run_events(count, look_back, start).events


def _depart(
    choice: TrainChoice,
    time_s: Int[Array, ""],
    direct: Bool[Array, " destinations"],
    onward_s: Int[Array, " destinations"],
    later: _Later,
) -> tuple[Int[Array, " destinations"], _Later]:
    """Who wants this train, and what leaves the station from now on."""
    of_use = onward_s < NEVER_S
    if choice.by_threshold:
        starting = changing = direct | (of_use & (later.direct_s - time_s > choice.threshold_s))
    else:
        loss_s = choice.transfer_weight * (onward_s - later.best_onward_s)
        starting = of_use & (loss_s - (later.best_departure_s - time_s) <= TIE_S)
        changing = of_use & (time_s + onward_s <= later.least_s)
    from_now = _Later(
        jnp.where(direct, time_s, later.direct_s),
        jnp.minimum(time_s + onward_s, later.least_s),
        jnp.where(starting, time_s, later.best_departure_s),
        jnp.where(starting, onward_s, later.best_onward_s),
    )
    return (STARTING * starting + CHANGING * changing).astype(jnp.int8), from_now
