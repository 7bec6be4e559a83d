"""The greedy seat allocation of `simulation.py` for a batch of plans, which is the last axis.

A platform is a direction and a position. A train's cost to a passenger and its number share one
integer, so that choosing is one minimum. A group takes trains until it is done in every plan.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import row
from jaxrail.passengers.lookup import as_bits, at, computed_once, extremes, folded
from jaxrail.passengers.padding import lookup_size, padded
from jaxrail.passengers.seats.simulation import Groups

# Float32's rounding of a train's seats.
NOBODY = 2e-4
NO_TRAIN = 1 << 30
MAX_FARE_S = 1_500_000  # with two days' riding and deviation, times 512 trains, still under that


class PaddedGroups(NamedTuple):
    """Pairs are runs of groups, and platforms runs of pairs. Spare ones end both lists."""

    first_pair: Int[Array, " platforms_and_end"]
    destination: Int[Array, " pairs"]  # a platform
    first_group: Int[Array, " pairs_and_end"]
    from_s: Int[Array, " groups"]
    until_s: Int[Array, " groups"]
    passengers: Float[Array, " groups"]
    extra_fare_s: Int[Array, "pairs fares"]  # above the least that the pair can pay


class OfferedTrains(NamedTuple):
    """Each plan's trains as passengers see them. `fare` numbers the corridor's fares."""

    stops: Bool[Array, "platforms trains plans"]
    arrival_s: Int[Array, "platforms trains plans"]
    departure_s: Int[Array, "platforms trains plans"]
    seats: Float[Array, "trains plans"]
    fare: Int[Array, "trains plans"]


class SeatingTotals(NamedTuple):
    """What each plan's seating costs, and whom it leaves out."""

    cost_s: Float[Array, " plans"]  # ride, deviation and extra fares
    unseated: Float[Array, " plans"]
    missed: Int[Array, " plans"]  # a group with someone unseated, or -1
    least_room: Float[Array, "trains plans"]


class _State(NamedTuple):
    room: Float[Array, "trains plans"]
    freed: Float[Array, "platforms trains plans"]
    so_far: SeatingTotals


class _Round(NamedTuple):
    group: Int[Array, ""]
    best: Int[Array, " plans"]
    left: Float[Array, " plans"]
    room: Float[Array, "trains plans"]
    so_far: SeatingTotals


def padded_groups(
    groups: Groups, shape: tuple[int, ...], extra_fare_s: Float[np.ndarray, "groups fares"]
) -> PaddedGroups:
    """The groups as arrays for `seat_all`. `shape` is directions by stations."""
    origin, destination = (
        groups.direction * shape[1] + end for end in (groups.origin, groups.destination)
    )
    firsts = np.flatnonzero(np.diff(origin * shape[0] * shape[1] + destination, prepend=-1))
    pairs, count = lookup_size(len(firsts) + 1), lookup_size(len(origin) + 1)

    def filled(values: np.ndarray, size: int, kind: type = np.int32) -> Any:
        return padded(values, 0, size, "constant").astype(kind)

    first_pair: Any = np.searchsorted(origin[firsts], np.arange(math.prod(shape) + 1))
    return PaddedGroups(
        first_pair.astype(np.int32),
        filled(destination[firsts], pairs),
        filled(np.append(firsts, len(origin)), pairs + 1),
        filled(groups.from_s, count),
        filled(groups.until_s, count),
        filled(groups.passengers, count, float),
        filled(extra_fare_s[firsts].clip(0, MAX_FARE_S), pairs),
    )


def seat_all(
    platforms: Int[Array, ""], groups: PaddedGroups, offer: OfferedTrains
) -> SeatingTotals:
    """Seat the groups in each plan of up to 512 trains. Of equally cheap ones, the first wins."""

    def platform(origin: Int[Array, ""], state: _State) -> _State:
        pairs = row(groups.first_pair, origin), row(groups.first_pair, origin + 1)
        state = state._replace(room=state.room + row(state.freed, origin))
        room, freed, so_far = lax.fori_loop(
            *pairs, partial(_seat_pair, groups, offer, origin), state
        )
        return _State(room, freed, so_far._replace(least_room=jnp.minimum(so_far.least_room, room)))

    nothing = jnp.zeros_like(offer.seats[0])
    nobody = SeatingTotals(nothing, nothing, jnp.full(nothing.shape, -1, jnp.int32), offer.seats)
    empty = _State(offer.seats, jnp.zeros(offer.stops.shape, offer.seats.dtype), nobody)
    return lax.fori_loop(jnp.zeros_like(platforms), platforms, platform, empty).so_far


def _seat_pair(
    groups: PaddedGroups,
    offer: OfferedTrains,
    origin: Int[Array, ""],
    pair: Int[Array, ""],
    state: _State,
) -> _State:
    trains = len(offer.seats)
    bits, number = max(trains - 1, 1).bit_length(), jnp.arange(trains, dtype=jnp.int32)[:, None]
    destination, departure_s = row(groups.destination, pair), row(offer.departure_s, origin)
    fixed_s = row(offer.arrival_s, destination) - departure_s
    if groups.extra_fare_s.shape[1] > 1:
        fixed_s += at(row(groups.extra_fare_s, pair), offer.fare)
    calls = row(offer.stops, origin) & row(offer.stops, destination)
    fixed, leaves = jnp.where(calls, (fixed_s << bits) + number, NO_TRAIN), departure_s << bits

    def cheapest(group: Int[Array, ""], room: Float[Array, "trains plans"]) -> Int[Array, " plans"]:
        opens, closes = (row(end_s, group) << bits - 1 for end_s in (groups.from_s, groups.until_s))
        # Deviation is the distance from the window's middle, less half its length.
        middle, half = opens + closes, closes - opens
        key = fixed + jnp.maximum(jnp.abs(leaves - middle), half)
        return folded(jnp.minimum, jnp.where(room > NOBODY, key, NO_TRAIN + half)) - half

    # The choice is carried into the next round. Used in the same one, XLA would repeat it by train.
    def take_a_train(turn: _Round) -> _Round:
        group, best, left, room, so_far = turn
        asking, chosen = jnp.where(best < NO_TRAIN, left, 0), number == best & ((1 << bits) - 1)
        seated = computed_once(jnp.minimum(asking, _only_one(jnp.where(chosen, room, 0))))
        room, over = room - jnp.where(chosen, seated, 0), asking - seated
        so_far = so_far._replace(
            cost_s=so_far.cost_s + seated * (best >> bits),
            unseated=so_far.unseated + (left - asking),
            missed=jnp.maximum(so_far.missed, jnp.where(left > asking, group, -1)),
        )
        is_done = extremes(over)[1] <= NOBODY
        group += is_done
        left = jnp.where(is_done, row(groups.passengers, group), jnp.where(over > NOBODY, over, 0))
        return _Round(group, cheapest(group, room), left, room, so_far)

    first, stop = row(groups.first_group, pair), row(groups.first_group, pair + 1)
    waiting = jnp.full_like(state.room[0], row(groups.passengers, first))
    start = _Round(first, cheapest(first, state.room), waiting, state.room, state.so_far)
    end = lax.while_loop(lambda turn: turn.group < stop, take_a_train, start)
    freed = row(state.freed, destination) + state.room - end.room
    freed = lax.dynamic_update_index_in_dim(
        state.freed, freed, destination, 0, allow_negative_indices=False
    )
    return _State(end.room, freed, end.so_far)


def _only_one(values: Float[Array, "trains plans"]) -> Float[Array, " plans"]:
    """Each plan's one value that is not 0. Joining bits is quicker than adding floats."""
    return folded(jnp.bitwise_or, as_bits(values)).view(values.dtype)
