"""What an equilibrium is found from: groups of passengers, a timetable's links, and crowding.

A link is one train's run over one section. Each section has a row of slots, filled in order of
departure, and one more that no train fills. Links are numbered along the rows, so the last is no
train's.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.demand import Demand
from jaxrail.case.network import Network
from jaxrail.passengers.lookup import at

# Beyond this many scales of excess the exponential goes on as its tangent.
STRAIGHT_FROM = 4.0

_NEVER_S = 1e7
# Up to this many trains, comparing all pairs is quicker than XLA's sort and bisection.
_MOST_COMPARED, _AT_ONCE = 256, 4


_BEND = math.exp(STRAIGHT_FROM)
ByLink = Float[Array, " links"]


class Travellers(NamedTuple):
    """Demand as groups, each with a wanted departure time and a way through the network.

    A way is a path to a destination. Every tail of a way is one too, and comes before it.

    A turn is two sections in a row. A way of one section has itself as its `tail`, and the last
    `turn`, which leads nowhere. Times count from the case's start. The arrays are NumPy's until
    they are compiled with.
    """

    way: Int[Array, " groups"]
    wanted_s: Float[Array, " groups"]
    passengers: Float[Array, " groups"]
    moment: Int[Array, " groups"]  # flat index into `moments_s`
    moments_s: Float[Array, "sections moments"]  # the distinct times wanted at each section
    path: Int[Array, "ways longest"]  # sections, then -1
    tail: Int[Array, " ways"]
    turn: Int[Array, " ways"]
    turns: Int[Array, "2 turns"]
    ways_by_length: Int[Array, "longest most"]  # each row is filled up with its last way


class EquilibriumSettings(NamedTuple):
    """How steeply crowding costs rise, and how exact an equilibrium must be."""

    crowding_factor: Float[Array, ""]
    crowding_scale: Float[Array, ""]  # a share of capacity
    gap: Float[Array, ""]  # at which to stop


class Market(NamedTuple):
    """The passengers, and all that their choice depends on but the timetable."""

    travellers: Travellers
    terms: EquilibriumSettings
    transfer_s: Float[Array, ""]
    change_penalty_s: Float[Array, ""]

    def at_gap(self, gap: Any) -> "Market":
        return self._replace(terms=self.terms._replace(gap=gap))


class Offer(NamedTuple):
    """What each train offers on each section. The capacity is 0 where it does not run."""

    departure_s: Float[Array, "sections trains"]
    arrival_s: Float[Array, "sections trains"]
    boards: Bool[Array, "sections trains"]
    alights: Bool[Array, "sections trains"]
    fare_s: Float[Array, "sections trains"]
    capacity: Float[Array, "sections trains"]


class Links(NamedTuple):
    """A timetable's runs in order of departure, and how they connect.

    `stay` and `change` lead to the empty slot where they are not possible.
    """

    offer: Offer  # by slot
    train: Int[Array, "sections slots"]
    slot: Int[Array, "sections trains"]
    stay: Int[Array, "turns slots"]  # the same train in the next section
    change: Int[Array, "turns slots"]  # the first departure there that leaves time to change
    first_after: Int[Array, " groups"]  # flat, by way and slot: the first from the wanted time on
    change_penalty_s: Float[Array, ""]


class CrowdingCost(NamedTuple):
    """The cost of a crowded run, in seconds a passenger (Eq. 8 of Zhou et al. 2019, made finite).

    `unit_s * (exp(excess / scale) - 1)`, where the excess is passengers over capacity.
    """

    unit_s: ByLink
    scale: ByLink

    def cost_s(self, excess: ByLink) -> ByLink:
        scales = jnp.maximum(excess, 0) / self.scale
        curved = jnp.minimum(scales, STRAIGHT_FROM)
        return self.unit_s * (jnp.exp(curved) * (1 + scales - curved) - 1)

    def excess(self, cost_s: ByLink) -> ByLink:
        """The inverse of `cost_s`, which is 0 for no cost."""
        growth = 1 + cost_s / self.unit_s
        curved = jnp.minimum(growth, _BEND)
        return self.scale * (jnp.log(curved) + (growth - curved) / _BEND)

    def slope_s(self, cost_s: ByLink) -> ByLink:
        """What one more passenger adds, on a run that is full and costs that much."""
        return jnp.minimum(self.unit_s + cost_s, self.unit_s * _BEND) / self.scale


class Loading(NamedTuple):
    """An equilibrium as a search needs it: rows of passengers who travel alike, and link totals.

    Eq. 1 is `passengers @ time_s` plus the sum of `correction_s`.
    """

    group: Int[Array, " rows"]
    first_link: Int[Array, " rows"]
    passengers: Float[Array, " rows"]
    time_s: Float[Array, " rows"]  # with the penalty for changes, which `correction_s` takes off
    unserved: Float[Array, " groups"]
    load: ByLink
    setting_out: ByLink
    changing_on: ByLink
    changing_off: ByLink
    crowding_s: ByLink
    correction_s: ByLink


def sections_of(network: Network) -> Int[np.ndarray, "sections 2"]:
    """From and to, in the order that numbers the sections."""
    return np.argwhere(np.isfinite(network.run_s))


def section_numbers(network: Network) -> Int[np.ndarray, "stations stations"]:
    """The number of the section between each two stations, or -1."""
    exists = np.isfinite(network.run_s)
    return np.where(exists, exists.cumsum().reshape(exists.shape) - 1, -1)


def periods_in(demand: Demand, period_s: float) -> Int[np.ndarray, " rows"]:
    """How many periods each demand row is cut into."""
    return np.ceil((demand.end_s - demand.start_s) / period_s).astype(int)


def travellers_of(demand: Demand, network: Network, period_s: float, start_s: int) -> Travellers:
    """Cut the demand into groups.

    Each row is cut into periods from its own start, and each period wants its midpoint.
    """
    periods = periods_in(demand, period_s)
    rows = demand.take(np.repeat(np.arange(len(periods)), periods))
    period = np.arange(periods.sum()) - np.repeat(periods.cumsum() - periods, periods)
    from_s = rows.start_s + period * period_s
    until_s = np.minimum(from_s + period_s, rows.end_s)
    passengers = rows.passengers * (until_s - from_s) / (rows.end_s - rows.start_s)

    pairs, pair = np.unique([rows.origin, rows.destination], axis=1, return_inverse=True)
    paths = [_sections_along(network, *one) for one in pairs.T]
    tails = {path[step:] for path in paths for step in range(len(path))}
    ways = {path: n for n, path in enumerate(sorted(tails, key=lambda path: (len(path), path)))}
    way = np.array([ways[path] for path in paths])[pair]
    groups, group = np.unique([way, (from_s + until_s) / 2 - start_s], axis=1, return_inverse=True)
    way, wanted_s = groups[0].astype(int), groups[1]

    longest, turns = max(map(len, ways)), sorted({path[:2] for path in ways if len(path) > 1})
    path = np.array([(*one, *(-1,) * (longest - len(one))) for one in ways])
    turn_numbers = {turn: number for number, turn in enumerate(turns)}
    counts = np.bincount([len(one) - 1 for one in ways])
    parts: Any = (
        way,
        wanted_s,
        np.bincount(group, passengers),
        *_moments(path[way, 0], wanted_s, len(sections_of(network))),
        path,
        np.array([ways.get(one[1:], number) for one, number in ways.items()]),
        np.array([turn_numbers.get(one[:2], len(turns)) for one in ways]),
        np.array([*turns, (0, 0)]).T,
        (counts.cumsum() - counts)[:, None]
        + np.minimum(np.arange(counts.max()), counts[:, None] - 1),
    )
    return Travellers(*parts)


def _sections_along(network: Network, origin: int, destination: int) -> tuple[int, ...]:
    here, there = np.transpose(list(pairwise(network.path(origin, destination))))
    return tuple(section_numbers(network)[here, there].tolist())


def _moments(
    section: Int[np.ndarray, " groups"], wanted_s: Float[np.ndarray, " groups"], sections: int
) -> tuple[Int[np.ndarray, " groups"], Float[np.ndarray, "sections moments"]]:
    distinct, moment = np.unique([section, wanted_s], axis=1, return_inverse=True)
    row = distinct[0].astype(int)
    column = np.arange(len(row)) - np.searchsorted(row, row)
    moments_s = np.zeros((sections, column.max() + 1))
    moments_s[row, column] = distinct[1]
    return np.ravel_multi_index((row, column), moments_s.shape)[moment], moments_s


def links_of(offer: Offer, market: Market, most: int, in_parallel: bool = False) -> Links:
    """Sort an offer into links. No section has more than `most` trains."""
    travellers, _, transfer_s, change_penalty_s = market
    is_run = offer.capacity > 0
    sections, trains = is_run.shape
    section, number = jnp.arange(sections)[:, None], jnp.arange(trains, dtype=jnp.int32)
    departure_s = jnp.where(is_run, offer.departure_s, _NEVER_S)
    slot = jnp.where(is_run, _places(departure_s, in_parallel), most)
    train = jnp.zeros((sections, most + 1), jnp.int32).at[section, slot].max(number)
    is_filled = jnp.arange(most + 1) < is_run.sum(axis=1, keepdims=True)
    empty = Offer._make((_NEVER_S, _NEVER_S + 1, False, False, 0, 0))
    offer = jax.tree.map(
        lambda part, otherwise: jnp.where(is_filled, at(part, section, train), otherwise),
        offer,
        empty,
    )
    here, there = travellers.turns
    change = _count_before(
        offer.departure_s[there, :most], offer.arrival_s[here] + transfer_s, in_parallel
    )
    first_after = _count_before(offer.departure_s[:, :most], travellers.moments_s, in_parallel)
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


def _places(times_s: Float[Array, "rows trains"], in_parallel: bool) -> Int[Array, "rows trains"]:
    """Each time's place in its row. Of equal times the first listed comes first."""
    trains = times_s.shape[1]
    if in_parallel or trains > _MOST_COMPARED:
        return jnp.argsort(jnp.argsort(times_s, axis=1), axis=1).astype(jnp.int32)

    def counted(train: Array, places: Array) -> Array:
        own_s = times_s[:, train, None]
        return places + jnp.where(train < jnp.arange(trains), own_s <= times_s, own_s < times_s)

    return jax.lax.fori_loop(
        0, trains, counted, jnp.zeros(times_s.shape, jnp.int32), unroll=_AT_ONCE
    )


def _count_before(
    sorted_s: Float[Array, "rows trains"], times_s: Float[Array, "rows times"], in_parallel: bool
) -> Int[Array, "rows times"]:
    if sorted_s.shape[1] > _MOST_COMPARED:
        return jax.vmap(jnp.searchsorted)(sorted_s, times_s).astype(jnp.int32)
    if in_parallel:
        return (sorted_s[:, :, None] < times_s[:, None]).sum(axis=1, dtype=jnp.int32)

    def counted(slot: Array, counts: Array) -> Array:
        return counts + (sorted_s[:, slot, None] < times_s)

    return jax.lax.fori_loop(
        0, sorted_s.shape[1], counted, jnp.zeros(times_s.shape, jnp.int32), unroll=_AT_ONCE
    )


def crowding_cost_on(links: Links, terms: EquilibriumSettings) -> CrowdingCost:
    """Each link's crowding cost, from its running time and capacity."""
    offer = links.offer
    return CrowdingCost(
        terms.crowding_factor * jnp.maximum(offer.arrival_s - offer.departure_s, 1).ravel(),
        terms.crowding_scale * jnp.where(offer.capacity > 0, offer.capacity, 1).ravel(),
    )
