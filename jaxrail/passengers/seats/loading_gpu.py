"""The greedy seat allocation with a platform's groups taken together, for a GPU.

In each round, everyone without a seat asks for their cheapest train that is still open to them.
Each train keeps those who come first in the serving order, and turns the rest away. This is
deferred acceptance with one order of priority, so it ends in exactly the greedy allocation. Every
round settles at least the next train to fill, and usually several.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.padding import lookup_size
from jaxrail.passengers.seats.loading import (
    MAX_FARE_S,
    NO_TRAIN,
    NOBODY,
    OfferedTrains,
    SeatingTotals,
)
from jaxrail.passengers.seats.simulation import Groups

ByChoice = Float[Array, "groups trains plans"]
_ROUNDS_PER_CHECK = 2  # the host waits for each check of whether anyone still asks


class GroupBlocks(NamedTuple):
    """Blocks of consecutive groups from one platform. Spare places have no passengers."""

    origin: Int[Any, "*blocks"]  # a platform
    destination: Int[Any, "*blocks groups"]
    number: Int[Any, "*blocks groups"]
    from_s: Int[Any, "*blocks groups"]
    until_s: Int[Any, "*blocks groups"]
    passengers: Float[Any, "*blocks groups"]
    extra_fare_s: Int[Any, "*blocks groups fares"]  # above the least that the group can pay


class _Requests(NamedTuple):
    open_cost: Int[Array, "groups trains plans"]  # `NO_TRAIN` once earlier groups have filled it
    held: ByChoice
    left: Float[Array, "groups plans"]


def group_blocks(
    groups: Groups, shape: tuple[int, ...], extra_fare_s: Float[np.ndarray, "groups fares"]
) -> GroupBlocks:
    """The groups as arrays for `seat_in_rounds`. `shape` is directions by stations.

    A block holds twice the mean platform's groups, so one busy platform does not widen them all.
    """
    platforms, number = math.prod(shape), np.arange(len(groups.km))
    origin, destination = (
        groups.direction * shape[1] + end for end in (groups.origin, groups.destination)
    )
    width = -(-2 * lookup_size(len(number) + 1) // platforms)
    place = (number - np.searchsorted(origin, origin)) % width
    block, blocks = np.cumsum(place == 0) - 1, platforms + platforms // 2 - shape[0]

    def in_blocks(values: np.ndarray, kind: type = np.int32) -> np.ndarray:
        table: np.ndarray = np.zeros((blocks, width, *values.shape[1:]), kind)
        table[block, place] = values
        return table

    return GroupBlocks(
        in_blocks(origin)[:, 0],
        in_blocks(destination),
        in_blocks(number),
        in_blocks(groups.from_s),
        in_blocks(groups.until_s),
        in_blocks(groups.passengers, float),
        in_blocks(extra_fare_s.clip(0, MAX_FARE_S)),
    )


def seat_in_rounds(blocks: GroupBlocks, offer: OfferedTrains) -> SeatingTotals:
    """Seat the groups in each plan of up to 512 trains. Of equally cheap ones, the first wins."""
    platform = jnp.arange(len(offer.stops))[:, None]

    def seat_block(state: tuple, block: GroupBlocks) -> tuple[tuple, None]:
        free, so_far = state
        # Nobody has boarded further on yet, so a seat that is free here is free all the way.
        room, cost_s = free[block.origin], _costs_s(block, offer)
        _, held, left = _deferred_acceptance(cost_s, block.passengers, room)
        rides = (block.origin <= platform) & (platform < block.destination)
        free -= jnp.tensordot(rides.astype(held.dtype), held, 1, precision="highest")
        missed = jnp.where(left > 0, block.number[:, None], -1).max(axis=0)
        so_far = SeatingTotals(
            so_far.cost_s + (held * cost_s).sum(axis=(0, 1)),
            so_far.unseated + left.sum(axis=0),
            jnp.maximum(so_far.missed, missed),
            so_far.least_room,
        )
        return (free, so_far), None

    nothing = jnp.zeros_like(offer.seats[0])
    nobody = SeatingTotals(nothing, nothing, jnp.full(nothing.shape, -1, jnp.int32), offer.seats)
    empty = jnp.broadcast_to(offer.seats, offer.stops.shape)
    free, totals = lax.scan(seat_block, (empty, nobody), blocks)[0]
    return totals._replace(least_room=jnp.maximum(free.min(axis=0), 0))


def _costs_s(block: GroupBlocks, offer: OfferedTrains) -> Int[Array, "groups trains plans"]:
    """Ride, deviation and extra fare of one passenger (Eqs. 5-7), or `NO_TRAIN`."""
    leaves_s = offer.departure_s[block.origin]
    early_s = block.from_s[:, None, None] - leaves_s
    late_s = leaves_s - block.until_s[:, None, None]
    cost_s = offer.arrival_s[block.destination] - leaves_s + jnp.maximum(early_s, late_s).clip(0)
    if block.extra_fare_s.shape[1] > 1:
        cost_s += block.extra_fare_s[:, offer.fare]
    return jnp.where(offer.stops[block.origin] & offer.stops[block.destination], cost_s, NO_TRAIN)


def _deferred_acceptance(
    cost_s: Int[Array, "groups trains plans"],
    passengers: Float[Array, " groups"],
    room: Float[Array, "trains plans"],
) -> _Requests:
    """Rounds of asking and turning away, until those who are left have no train to ask for."""
    trains = len(room)

    def is_asking(requests: _Requests) -> Array:
        return (requests.left > 0) & (requests.open_cost.min(axis=1) < NO_TRAIN)

    def one_round(requests: _Requests) -> _Requests:
        asking = jnp.where(is_asking(requests), requests.left, 0)
        is_cheapest = requests.open_cost.argmin(axis=1)[:, None] == jnp.arange(trains)[:, None]
        wanted = requests.held + jnp.where(is_cheapest, asking[:, None], 0)
        beyond = wanted.cumsum(axis=0) - room
        turned_away = jnp.where(beyond > NOBODY, jnp.minimum(beyond, wanted), 0)
        return _Requests(
            jnp.where(beyond >= -NOBODY, NO_TRAIN, requests.open_cost),
            wanted - turned_away,
            requests.left - asking + turned_away.sum(axis=1),
        )

    def some_rounds(state: tuple[Array, _Requests]) -> tuple[Array, _Requests]:
        rounds, requests = state
        for _ in range(_ROUNDS_PER_CHECK):
            requests = one_round(requests)
        return rounds + _ROUNDS_PER_CHECK, requests

    first = _Requests(
        jnp.where(room > NOBODY, cost_s, NO_TRAIN),
        jnp.zeros(cost_s.shape, room.dtype),
        jnp.broadcast_to(passengers[:, None], cost_s[:, 0].shape).astype(room.dtype),
    )
    last = lax.while_loop(
        lambda state: is_asking(state[1]).any() & (state[0] <= trains),
        some_rounds,
        (jnp.int32(0), first),
    )[1]
    # One round more than there are trains settles everyone, so whoever still asks is rounding.
    return last._replace(left=jnp.where(is_asking(last), 0, last.left))
