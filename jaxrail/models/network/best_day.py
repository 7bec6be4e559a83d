"""The best trips for one trainset: a longest path through the nodes and ticks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.rows import window

MOST_TRIPS = 48  # a trainset with more is planned some hours at a time


class Options(NamedTuple):
    """What a trainset can do, in minutes gained. Anything impossible gains minus infinity."""

    origin: Int[Array, " services"]
    terminus: Int[Array, " services"]
    ticks: Int[Array, " services"]  # from leaving until it is ready again
    trip: Float[Array, "services ticks"]  # by the tick at which it leaves
    begin: Float[Array, "nodes ticks"]  # by the tick at which it is ready
    end: Float[Array, "nodes ticks"]
    # Standing from ready at one tick until leaving at another gains the sum of these two.
    arrive: Float[Array, "nodes ticks"]
    leave: Float[Array, "nodes ticks"]


class Day(NamedTuple):
    """Some trips in order, and what they gain. `is_whole` unless there are too many, or no way."""

    service: Int[Array, " trips"]
    leaves: Int[Array, " trips"]
    trips: Int[Array, ""]
    gain_min: Float[Array, ""]
    is_whole: Bool[Array, ""]


def best_day(options: Options, block: int, for_gpu: bool) -> Day:
    """Work back from the end of the day, then follow the best choices from its start.

    No trip is taken to last less than `block` ticks, so that many are settled at once. The tables'
    length is a multiple of it.
    """
    nodes, ticks = options.end.shape
    lasts = jnp.maximum(options.ticks, block)
    is_later = jnp.arange(block)[:, None] <= jnp.arange(block)

    def settle(number: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ready, leaving, later = carry
        first = ticks - block * (number + 1)

        def now(table: Array) -> Array:
            return lax.dynamic_slice_in_dim(table, first, block, 1, allow_negative_indices=False)

        def put(table: Array, values: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(
                table, values, first, 1, allow_negative_indices=False
            )

        then = jnp.minimum(first + lasts, ticks)
        onward = jax.vmap(window, (None, 0, 0, None))(ready, options.terminus, then, block)
        by_trip = now(options.trip) + onward
        by_node = jnp.full((nodes, block), -jnp.inf).at[options.origin].max(by_trip)
        by_node += now(options.leave)
        any_later = jnp.where(is_later, by_node[:, None], -jnp.inf).max(axis=2)
        any_later = jnp.maximum(any_later, later[:, None])
        best = jnp.maximum(any_later + now(options.arrive), now(options.end))
        return put(ready, best), put(leaving, by_node), any_later[:, 0]

    nothing = jnp.full((nodes, ticks + block), -jnp.inf)
    ready, leaving, _ = lax.fori_loop(
        0, ticks // block, settle, (nothing, nothing[:, :ticks], nothing[:, 0])
    )

    def follow(carry: tuple[Day, Array, Array]) -> tuple[Day, Array, Array]:
        day, node, tick = carry
        gains = jnp.where(jnp.arange(ticks) >= tick, leaving[node], -jnp.inf)
        leaves = gains.argmax()
        onward = ready[options.terminus, jnp.minimum(leaves + lasts, ticks)]
        service = jnp.where(
            options.origin == node, options.trip[:, leaves] + onward, -jnp.inf
        ).argmax()
        ends = ready[node, tick] <= options.end[node, tick]
        day = day._replace(
            service=day.service.at[day.trips].set(service, mode="drop"),
            leaves=day.leaves.at[day.trips].set(leaves, mode="drop"),
            trips=day.trips + ~ends,
            is_whole=ends,
        )
        then = options.terminus[service], jnp.minimum(leaves + lasts[service], ticks - 1)
        return day, jnp.where(ends, node, then[0]), jnp.where(ends, tick, then[1])

    totals = ready[:, :ticks] + options.begin
    node = totals.max(axis=1).argmax()
    tick, unset = totals[node].argmax(), jnp.zeros(MOST_TRIPS, jnp.int32)
    start = Day(unset, unset, jnp.int32(0), totals[node, tick], jnp.array(False)), node, tick
    if for_gpu:  # a loop of fixed length never waits for the host
        day = lax.fori_loop(0, MOST_TRIPS + 1, lambda _, carry: follow(carry), start)[0]
    else:
        day = lax.while_loop(lambda s: ~s[0].is_whole & (s[0].trips <= MOST_TRIPS), follow, start)[
            0
        ]
    return day._replace(is_whole=day.is_whole & jnp.isfinite(day.gain_min))
