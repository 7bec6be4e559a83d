"""The cheapest of all itineraries, at given crowding costs.

A cell is a passenger on some way, aboard the train in one slot of its first section. Cells are
numbered by way and slot. The empty slot's cell leads to itself, and so ends every itinerary.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.equilibrium.tables import Links, Travellers
from jaxrail.passengers.event_loop import on_a_cpu_as_one_kernel, put, row, run_events, write
from jaxrail.passengers.lookup import at


class CheapestCosts(NamedTuple):
    """The least cost from each cell to its destination: the arrival time plus all that is paid.

    A group pays `later_s` less its wanted time for a departure from this slot on, and `earlier_s`
    plus its wanted time for one before it.
    """

    aboard_s: Float[Array, "ways slots"]
    next_cell: Int[Array, "ways slots"]
    later_s: Float[Array, "ways slots"]
    later_slot: Int[Array, "ways slots"]
    earlier_s: Float[Array, "ways slots"]
    earlier_slot: Int[Array, "ways slots"]

    @classmethod
    def blank(cls, travellers: Travellers, links: Links) -> "CheapestCosts":
        shape = (len(travellers.path), links.stay.shape[1])
        return cls(*(jnp.zeros(shape, links.offer.fare_s.dtype), jnp.zeros(shape, jnp.int32)) * 3)

    def either_side_s(self, first_after: Array, wanted_s: Array) -> tuple[Array, Array]:
        """The least cost of leaving before the wanted time, and of leaving then or later."""
        return (
            at(self.earlier_s.ravel(), first_after) + wanted_s,
            at(self.later_s.ravel(), first_after) - wanted_s,
        )


def cheapest(
    ways: Int[Array, ""],
    travellers: Travellers,
    links: Links,
    crowding_s: Float[Array, " links"],
    tables: CheapestCosts,
) -> CheapestCosts:
    """Fill `tables` for the first `ways` ways, each from the costs of its tail."""
    offer, slots = links.offer, links.stay.shape[1]
    link_s = offer.fare_s + crowding_s.reshape(-1, slots)
    alighted_s = jnp.where(offer.alights, offer.arrival_s, jnp.inf)

    def price(way: Array, tables: CheapestCosts) -> Any:
        section = row(travellers.path, way, 0)
        tail, turn = row((travellers.tail, travellers.turn), way)
        stay, change = row((links.stay, links.change), turn)
        stay_s = at(tables.aboard_s, tail, stay)
        change_s = at(tables.later_s, tail, change) + links.change_penalty_s
        onward_s = jnp.where(tail == way, row(alighted_s, section), jnp.minimum(stay_s, change_s))
        next_slot = jnp.where(change_s < stay_s, at(tables.later_slot, tail, change), stay)
        next_cell = jnp.where(tail == way, slots - 1, tail * slots + next_slot).astype(jnp.int32)
        aboard_s = row(link_s, section) + onward_s
        boards, departure_s = row((offer.boards, offer.departure_s), section)
        boarding_s = jnp.where(boards, aboard_s, jnp.inf)
        either_side = _least_either_side(boarding_s, boarding_s - 2 * departure_s)
        return write(CheapestCosts(aboard_s, next_cell, *either_side), way)

    return run_events(ways, price, tables)


def priced(
    travellers: Travellers, links: Links, crowding_s: Float[Array, " links"]
) -> CheapestCosts:
    """The cheapest itineraries of every way, at these crowding costs."""
    ways, blank = jnp.int32(len(travellers.path)), CheapestCosts.blank(travellers, links)
    return on_a_cpu_as_one_kernel(cheapest)(ways, travellers, links, crowding_s, blank)


def _least_either_side(
    later_s: Float[Array, " slots"], earlier_s: Float[Array, " slots"]
) -> tuple[Array, ...]:
    """The least of `later_s` from each slot on, and of `earlier_s` before it, and where each is."""
    last = len(later_s) - 1

    def step(slot: Array, carry: Any) -> Any:
        least, tables = carry
        tables = tuple(map(put, tables, least, (last - slot, last - slot, slot, slot)))
        after_s, before_s = row(later_s, last - slot - 1), row(earlier_s, slot)
        return (
            jnp.where(after_s <= least[0], after_s, least[0]),
            jnp.where(after_s <= least[0], last - slot - 1, least[1]),
            jnp.where(before_s <= least[2], before_s, least[2]),
            jnp.where(before_s <= least[2], slot, least[3]),
        ), tables

    none = (jnp.array(jnp.inf, later_s.dtype), jnp.int32(last)) * 2
    start = none, tuple(jnp.full(last + 1, value) for value in none)
    return lax.fori_loop(jnp.int32(0), jnp.int32(last + 1), step, start)[1]


def link_of_cell(travellers: Travellers, links: Links) -> Int[Array, " cells"]:
    """The link that each cell rides."""
    sections, slots = links.offer.capacity.shape
    link = travellers.path[:, :1] * slots + jnp.arange(slots)
    return (
        jnp.where(jnp.arange(slots) == slots - 1, sections * slots - 1, link)
        .ravel()
        .astype(jnp.uint32)
    )


def first_cell(travellers: Travellers, links: Links, tables: CheapestCosts, group: Array) -> Array:
    """Where the cheapest itinerary of one group or of several begins."""
    way, wanted_s, first_after = (at(part, group) for part in (*travellers[:2], links.first_after))
    earlier_s, later_s = tables.either_side_s(first_after, wanted_s)
    earlier, later = (
        at(one.ravel(), first_after) for one in (tables.earlier_slot, tables.later_slot)
    )
    return (way * links.stay.shape[1] + jnp.where(earlier_s <= later_s, earlier, later)).astype(
        jnp.int32
    )


def traced(
    tables: CheapestCosts, link: Int[Array, " cells"], cell: Int[Array, "*many"], longest: int
) -> Int[Array, " longest *many"]:
    """The links from a cell on, filled up with the one that is no train's."""

    def step(number: Array, carry: Any) -> Any:
        cell, path = carry
        return at(tables.next_cell.ravel(), cell), put(path, at(link, cell), number)

    start = cell, jnp.zeros((longest, *cell.shape), link.dtype)
    return lax.fori_loop(jnp.int32(0), jnp.int32(longest), step, start)[1]
