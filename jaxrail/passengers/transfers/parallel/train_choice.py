"""Which trains passengers want, found for all departures and destinations at once.

Each round settles the journeys with one more change of train: a suffix minimum along every
interchange's departures, which the trains that lead there then look up.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from jaxrail.passengers.transfers.parallel.tables import PlatformTables
from jaxrail.passengers.transfers.tables import DIRECT, FIRST_CHANGE, Trips
from jaxrail.passengers.transfers.train_choice import NEVER_S, TIE_S, TrainChoice

_LAST_KEY = (1 << 31) - 1


class Calls(NamedTuple):
    """The trips that call at some places, in time order. Spare slots have the last pattern."""

    trip: Int[Array, "*places slots"]
    pattern: Int[Array, "*places slots"]
    time_s: Int[Array, "*places slots"]


def in_time_order(after_s: Int[Array, "places patterns"], trips: Trips, slots: int) -> Calls:
    """Each place's first `slots` calls. `after_s` is negative where a pattern does not call."""
    size, after_s = len(trips.pattern), after_s[:, trips.pattern]
    keys = (trips.start_s + after_s) * size + jnp.arange(size, dtype=jnp.int32)
    keys = lax.sort(jnp.where(after_s >= 0, keys, _LAST_KEY), is_stable=False)[:, :slots]
    time_s, trip = jnp.divmod(keys, size)
    is_call = keys < _LAST_KEY
    return Calls(
        trip, jnp.where(is_call, trips.pattern[trip], -1), jnp.where(is_call, time_s, NEVER_S)
    )


def onward_waits(
    tables: PlatformTables, choice: TrainChoice, trips: Trips, departures: Calls
) -> Int[Array, "rides trips destinations"]:
    """The least waiting and penalties still to come, by a rider's `ride` and trip (Eq. 2)."""
    places = tables.interchanges.platform
    trip, pattern, time_s = (part[places] for part in departures)
    ride = tables.platforms.ride[places[:, None], pattern]
    ready_s = trips.start_s + tables.interchanges.ready_s[:, trips.pattern]
    first_caught = (time_s[:, None, :] < ready_s[:, :, None]).sum(axis=-1)
    rides = jnp.arange(FIRST_CHANGE + len(places))[:, None, None]
    shape = (len(rides), len(trips.pattern), ride.shape[-1])
    direct_only = jnp.broadcast_to(jnp.where(rides == DIRECT, 0, NEVER_S), shape).astype(jnp.int32)

    def with_one_more_change(state: tuple[Array, ...]) -> tuple[Array, ...]:
        own_s = time_s[..., None] + onward_of(state[0], ride, trip)
        least_s = jnp.take_along_axis(
            lax.cummin(own_s, axis=1, reverse=True),
            first_caught[..., None],
            axis=1,
            fill_value=NEVER_S,
        )
        changed_s = least_s - ready_s[..., None] + choice.transfer_penalty_s
        onward_s = state[0].at[FIRST_CHANGE:].set(jnp.where(least_s < NEVER_S, changed_s, NEVER_S))
        return onward_s, (onward_s != state[0]).any(), state[2] + 1

    def goes_on(state: tuple[Array, ...]) -> Array:
        # Each change is nearer to the destination, so nobody is at an interchange twice.
        return (state[2] < len(places)) & state[1]

    start: tuple[Array, ...] = direct_only, jnp.array(True), jnp.int32(0)
    return lax.while_loop(goes_on, with_one_more_change, start)[0]


def onward_of(
    onward_s: Int[Array, "rides trips destinations"],
    ride: Int[Array, "*departures destinations"],
    trip: Int[Array, "*departures"],
) -> Int[Array, "*departures destinations"]:
    """The `onward_waits` of those who take each departure."""
    return onward_s.at[ride, trip[..., None], jnp.arange(ride.shape[-1])].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


def who_wants(
    choice: TrainChoice,
    time_s: Int[Array, "slots 1"],
    direct: Bool[Array, "slots destinations"],
    onward_s: Int[Array, "slots destinations"],
) -> tuple[Bool[Array, "slots destinations"], Bool[Array, "slots destinations"]]:
    """Whether those who start, and those who change, want each of a platform's departures."""
    of_use = onward_s < NEVER_S
    if choice.by_threshold:
        next_direct_s = _least_from_here(jnp.where(direct, time_s, NEVER_S))
        return (direct | (of_use & (next_direct_s - time_s > choice.threshold_s)),) * 2
    weighted_s = jnp.where(of_use, time_s + choice.transfer_weight * onward_s, jnp.inf)
    tie_s = jnp.maximum(TIE_S, 2 * jnp.finfo(weighted_s.dtype).eps * weighted_s)
    return (
        of_use & (weighted_s - _least_from_here(weighted_s) <= tie_s),
        of_use & (time_s + onward_s == _least_from_here(time_s + onward_s)),
    )


def _least_from_here(values: Shaped[Array, "slots ..."]) -> Shaped[Array, "slots ..."]:
    return lax.cummin(values, axis=0, reverse=True)
