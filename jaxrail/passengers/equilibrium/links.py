"""A timetable as links, each one train's run over one section, and how they connect.

Each section has a row of slots, filled in order of departure, and one more that no train fills.
Links are numbered along the rows, so the last is no train's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.equilibrium.travellers import Travellers
from jaxrail.passengers.lookup import at

_NEVER_S = 1e7
# Up to this many trains, comparing all pairs is quicker than XLA's sort and bisection.
_MOST_COMPARED, _AT_ONCE = 256, 4


class Offer(NamedTuple):
    """The capacity is 0 where a train does not run a section."""

    departure_s: Float[Array, "sections trains"]
    arrival_s: Float[Array, "sections trains"]
    boards: Bool[Array, "sections trains"]
    alights: Bool[Array, "sections trains"]
    fare_s: Float[Array, "sections trains"]
    capacity: Float[Array, "sections trains"]


class Links(NamedTuple):
    """`stay` and `change` lead to the empty slot where they are not possible."""

    offer: Offer  # by slot
    train: Int[Array, "sections slots"]
    slot: Int[Array, "sections trains"]
    stay: Int[Array, "turns slots"]  # the same train in the next section
    change: Int[Array, "turns slots"]  # the first departure there that leaves time to change
    first_after: Int[Array, " groups"]  # flat, by way and slot: the first from the wanted time on
    change_penalty_s: Float[Array, ""]


def links_of(
    offer: Offer, travellers: Travellers, transfer_s: Array, change_penalty_s: Array, most: int
) -> Links:
    """No section has more than `most` trains."""
    is_run = offer.capacity > 0
    sections, trains = is_run.shape
    section, number = jnp.arange(sections)[:, None], jnp.arange(trains, dtype=jnp.int32)
    departure_s = jnp.where(is_run, offer.departure_s, _NEVER_S)
    slot = jnp.where(is_run, _places(departure_s), most)
    train = jnp.zeros((sections, most + 1), jnp.int32).at[section, slot].set(number)
    is_filled = jnp.arange(most + 1) < is_run.sum(axis=1, keepdims=True)
    empty = Offer._make((_NEVER_S, _NEVER_S + 1, False, False, 0, 0))
    offer = jax.tree.map(
        lambda part, otherwise: jnp.where(is_filled, at(part, section, train), otherwise),
        offer,
        empty,
    )
    here, there = travellers.turns
    change = _count_before(offer.departure_s[there, :most], offer.arrival_s[here] + transfer_s)
    first_after = _count_before(offer.departure_s[:, :most], travellers.moments_s)
    return Links(
        offer,
        train,
        slot,
        jnp.where(is_filled[here], at(slot, there[:, None], train[here]), most),
        jnp.where(offer.alights[here], change, most),
        (travellers.way * (most + 1) + at(first_after.ravel(), travellers.moment)).astype(
            jnp.int32
        ),
        change_penalty_s,
    )


def _places(times_s: Float[Array, "rows trains"]) -> Int[Array, "rows trains"]:
    """Each time's place in its row. Of equal times the first listed comes first."""
    trains = times_s.shape[1]
    if trains > _MOST_COMPARED:
        return jnp.argsort(jnp.argsort(times_s, axis=1), axis=1).astype(jnp.int32)

    def counted(train: Array, places: Array) -> Array:
        own_s = times_s[:, train, None]
        return places + jnp.where(train < jnp.arange(trains), own_s <= times_s, own_s < times_s)

    return jax.lax.fori_loop(
        0, trains, counted, jnp.zeros(times_s.shape, jnp.int32), unroll=_AT_ONCE
    )


def _count_before(
    sorted_s: Float[Array, "rows trains"], times_s: Float[Array, "rows times"]
) -> Int[Array, "rows times"]:
    if sorted_s.shape[1] > _MOST_COMPARED:
        return jax.vmap(jnp.searchsorted)(sorted_s, times_s).astype(jnp.int32)

    def counted(slot: Array, counts: Array) -> Array:
        return counts + (sorted_s[:, slot, None] < times_s)

    return jax.lax.fori_loop(
        0, sorted_s.shape[1], counted, jnp.zeros(times_s.shape, jnp.int32), unroll=_AT_ONCE
    )
