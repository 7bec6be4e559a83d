"""The equilibrium found in its prices, with every group of passengers choosing at once.

A link's price is its crowding cost. Each group shares itself among a few itineraries by a soft
minimum of their costs, and each price moves towards the cost of the load that results. That climbs
the dual of Eq. 9 of Zhou et al. 2019. Every loop has a fixed length, so a population runs under
`vmap`, and only the sections of the longest way, the rounds and their steps are sequential.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.equilibrium.itineraries import link_of_cell
from jaxrail.passengers.equilibrium.tables import (
    ByLink,
    EquilibriumSettings,
    Links,
    Loading,
    Travellers,
    crowding_cost_on,
)
from jaxrail.passengers.lookup import at

# Each round lists the itineraries afresh, and then takes so many steps in the prices.
_ROUNDS, _STEPS = 2, 10
# The cost difference that changes two itineraries' shares e-fold, at the first step and the last.
_FIRST_SOFTNESS_S, _LAST_SOFTNESS_S = 20.0, 10.0
_SOFTNESS_OF_CROWDING = 0.01  # the share of a group's crowding cost that is added to it
# Waiting at a change often ties with waiting at the origin. A soft minimum would send half of such
# a group through the change, and so overstate the dwells.
_LEAST_CHANGE_PENALTY_S = 30.0
_STEP_SHARE, _MOMENTUM = 0.5, 0.8
# A price's first move is at most this, plus that share of it. The limit then grows while it binds,
# and shrinks when the price turns back.
_FIRST_REACH_S, _FIRST_REACH_SHARE, _GROWTH, _SHRINKAGE = 30.0, 0.05, 1.4, 0.5
_UNSETTLED_WEIGHT = 0.5  # of a link's price, for each passenger by whom its load misses that price
# The dual corrects the loads' own total only near equilibrium, and at ordinary crowding costs.
_MOST_CHARGED_SHARE, _DUAL_HALVED_AT_S = 0.05, 5000.0
_UNCROWDED_S = 0.5  # a group that pays less for crowding takes its cheapest itinerary whole


class _Choices(NamedTuple):
    """The itineraries of one round: one from each cell, and six cells for each group."""

    path: Int[Array, "longest cells"]  # links, filled up with the one that is no train's
    cell: Int[Array, "options groups"]
    plain_s: Float[Array, "options groups"]  # the cost but for crowding; infinite for no itinerary
    added_softness_s: Float[Array, " groups"]


class _Prices(NamedTuple):
    """The prices on their way, by Nesterov's method with a limit on each one's move."""

    price_s: ByLink
    ahead_s: ByLink  # where momentum carries them, and the passengers are asked
    reach_s: ByLink
    last_move_s: ByLink

    def moved(self, wanted_s: ByLink) -> "_Prices":
        wanted_s = jnp.maximum(wanted_s, -self.ahead_s)
        turns, binds = wanted_s * self.last_move_s < 0, jnp.abs(wanted_s) > self.reach_s
        reach_s = self.reach_s * jnp.where(turns, _SHRINKAGE, jnp.where(binds, _GROWTH, 1))
        move_s = jnp.clip(wanted_s, -reach_s, reach_s)
        price_s = self.ahead_s + move_s
        carried_s = _MOMENTUM * (price_s - self.price_s)
        ahead_s = jnp.maximum(price_s + jnp.where(carried_s * move_s > 0, carried_s, 0), 0)
        return _Prices(price_s, ahead_s, reach_s, move_s)


def load_in_parallel(
    travellers: Travellers, links: Links, settings: EquilibriumSettings, guess_s: ByLink
) -> Loading:
    """Bring a guess at the crowding costs nearer to equilibrium, and load the trains at those.

    The total time is taken from the dual: everyone's least cost, less what the prices charge for
    the loads that they stand for. Its error is of second order in that of the prices.
    """
    links = links._replace(
        change_penalty_s=jnp.maximum(links.change_penalty_s, _LEAST_CHANGE_PENALTY_S)
    )
    capacity, crowding = links.offer.capacity.ravel(), crowding_cost_on(links, settings)

    def imbalance(choices: _Choices, price_s: ByLink, softness_s: Array) -> tuple[ByLink, ByLink]:
        """Passengers beyond those that a price stands for, and how many a second more removes."""
        load, yielding = _response(choices, travellers.passengers, price_s, softness_s)
        surplus = jnp.where(capacity > 0, load - capacity - crowding.excess(price_s), 0)
        return surplus, yielding + 1 / crowding.slope_s(price_s)

    def one_round(carry: Any, softnesses_s: Any) -> Any:
        choices = _choices(travellers, links, carry[0].price_s)

        def step(prices: _Prices, softness_s: Array) -> tuple[_Prices, None]:
            surplus, yielding = imbalance(choices, prices.ahead_s, softness_s)
            return prices.moved(_STEP_SHARE * surplus / yielding), None

        return (lax.scan(step, carry[0], softnesses_s)[0], choices), None

    cooled = np.linspace(0, 1, _ROUNDS * _STEPS, dtype=np.float32).reshape(_ROUNDS, _STEPS)
    softnesses_s = _FIRST_SOFTNESS_S * (_LAST_SOFTNESS_S / _FIRST_SOFTNESS_S) ** cooled
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(_choices, travellers, links, guess_s))
    reach_s = _FIRST_REACH_S + _FIRST_REACH_SHARE * guess_s
    start = _Prices(guess_s, guess_s, reach_s, jnp.zeros_like(guess_s))
    ((price_s, *_), choices), _ = lax.scan(one_round, (start, blank), softnesses_s)

    loading = _loaded(choices, travellers, links, price_s)
    surplus, _ = imbalance(choices, price_s, softnesses_s[-1, -1])
    # The dual is a lower bound, so a search would prefer plans whose prices have not settled.
    charged = loading.load - capacity - crowding.excess(price_s) + _UNSETTLED_WEIGHT * abs(surplus)
    most = _MOST_CHARGED_SHARE * capacity
    dual_s = _dual_weight(price_s) * price_s * jnp.clip(charged, -most, most)
    return loading._replace(correction_s=loading.correction_s + dual_s)


def _dual_weight(crowding_s: Array) -> Array:
    """Falls from 1 to 0 where crowding costs hours, and a small error in it would swamp Eq. 1."""
    return 1 / (1 + (crowding_s / _DUAL_HALVED_AT_S) ** 2)


def sums_by(index: Int[Array, "*rows"], values: Float[Array, "..."], count: int) -> Array:
    """Add up `values` by `index`, leaving out indices from `count` on.

    They are added as integers, with nine digits for the total, so the order cannot matter.
    """
    unit = jnp.maximum(jnp.abs(values).sum(), 1e-9) / 2**30
    whole = jnp.round(values / unit).astype(jnp.int32)
    return jnp.zeros(count, jnp.int32).at[index].add(whole, mode="drop") * unit


def _on_links(path: Int[Array, "longest cells"], values: Array, links: int) -> ByLink:
    """Add up the cells' values along their paths."""
    return jnp.pad(sums_by(path, values, links - 1), (0, 1))


def _shares(cost_s: Float[Array, "options groups"], softness_s: Array) -> Array:
    """The soft minimum. A group with no itinerary has no shares."""
    weight = jnp.where(cost_s < jnp.inf, jnp.exp((cost_s.min(axis=0) - cost_s) / softness_s), 0)
    return weight / jnp.maximum(weight.sum(axis=0), 1)


def _response(
    choices: _Choices, passengers: Float[Array, " groups"], price_s: ByLink, softness_s: Array
) -> tuple[ByLink, ByLink]:
    """Each link's load at these prices, and the passengers that it sheds for a second more."""
    paid_s, softness_s = at(price_s, choices.path), softness_s + choices.added_softness_s
    share = _shares(choices.plain_s + at(paid_s.sum(axis=0), choices.cell), softness_s)
    riders, yielding = (
        sums_by(choices.cell, passengers * part, paid_s.shape[1])
        for part in (share, share * (1 - share) / softness_s)
    )
    # All the priced links of an itinerary move at once, and each acts on the same passengers.
    yielding *= jnp.maximum((paid_s > 0).sum(axis=0), 1)
    load, yielding = (_on_links(choices.path, part, len(price_s)) for part in (riders, yielding))
    return load, yielding


def _loaded(choices: _Choices, travellers: Travellers, links: Links, price_s: ByLink) -> Loading:
    """The passengers on their itineraries, each charged its group's least cost."""
    path, cell, count = choices.path, choices.cell, len(price_s)
    paid_s, fare_s = (
        at(at(part, path).sum(axis=0), cell) for part in (price_s, links.offer.fare_s.ravel())
    )
    cost_s = choices.plain_s + paid_s
    least_s, share = (
        cost_s.min(axis=0),
        _shares(cost_s, _LAST_SOFTNESS_S + choices.added_softness_s),
    )
    is_cheapest = (jnp.arange(len(cell))[:, None] == cost_s.argmin(axis=0)) & (share > 0)
    crowding_s = (share * paid_s).sum(axis=0)
    regret_s = _dual_weight(crowding_s) * (cost_s - least_s)
    flow = travellers.passengers * jnp.where(crowding_s > _UNCROWDED_S, share, is_cheapest)
    riders, train = sums_by(cell, flow, path.shape[1]), at(links.train.ravel(), path)
    changing = riders * ((path[1:] != count - 1) & (train[1:] != train[:-1]))
    changing_on = _on_links(path[1:], changing, count)
    return Loading(
        jnp.tile(jnp.arange(cell.shape[1]), len(cell)),
        at(path[0], cell).ravel(),
        flow.ravel(),
        jnp.where(flow > 0, choices.plain_s - fare_s - regret_s, 0).ravel(),
        jnp.where(least_s < jnp.inf, 0, travellers.passengers),
        _on_links(path, riders, count),
        _on_links(path[0], riders, count),
        changing_on,
        _on_links(path[:-1], changing, count),
        price_s,
        -links.change_penalty_s * changing_on,
    )


def _choices(travellers: Travellers, links: Links, price_s: ByLink) -> _Choices:
    """On each side of a group's wanted time: the two nearest trains, and the best of the rest.

    From each, the itinerary goes on in the way that is cheapest at these prices, changes included.
    """
    aboard_s, changes = _costs_aboard(travellers, links, price_s)
    section, slots = travellers.path[:, 0], aboard_s.shape[1]
    departure_s, last = links.offer.departure_s[section], slots - 1
    boarding_s = jnp.where(links.offer.boards[section], aboard_s, jnp.inf)
    backwards = jnp.append(jnp.arange(last)[::-1], last)  # the empty slot stays at the end
    both_s = jnp.stack([boarding_s, (boarding_s - 2 * departure_s)[:, backwards]])
    (later, earlier), (best_later, _) = jax.vmap(_slots_from)(both_s)
    first_cell = slots * jnp.arange(len(section))[:, None]
    options = first_cell + jnp.concatenate([later, at(backwards, earlier[..., ::-1])])
    cell = options.reshape(len(options), -1)[:, links.first_after]

    tail, turn = travellers.tail[:, None], travellers.turn
    next_slot = jnp.where(changes, at(best_later, tail, links.change[turn]), links.stay[turn])
    next_cell = jnp.where(tail * slots == first_cell, last, tail * slots + next_slot).ravel()
    link = link_of_cell(travellers, links).astype(jnp.int32)

    def onward(cells: Array, _: None) -> tuple[Array, Array]:
        return at(next_cell, cells), at(link, cells)

    _, path = lax.scan(onward, jnp.arange(len(link)), length=travellers.path.shape[1])
    paid_s = at(at(price_s, path).sum(axis=0), cell)
    cost_s = at((boarding_s - departure_s).ravel(), cell)
    cost_s += jnp.abs(at(departure_s.ravel(), cell) - travellers.wanted_s)
    crowding_s = jnp.where(cost_s == cost_s.min(axis=0), paid_s, 0).max(axis=0)
    return _Choices(path, cell, cost_s - paid_s, _SOFTNESS_OF_CROWDING * crowding_s)


def _costs_aboard(
    travellers: Travellers, links: Links, price_s: ByLink
) -> tuple[Float[Array, "ways slots"], Bool[Array, "ways slots"]]:
    """Each cell's least cost to its destination, and whether that begins with a change.

    All the ways of one length are taken at once, from their tails, which are one section shorter.
    """
    offer, by_length = links.offer, travellers.ways_by_length
    link_s = offer.fare_s + price_s.reshape(offer.fare_s.shape)
    alighted_s = jnp.where(offer.alights, offer.arrival_s, jnp.inf)

    def longer(tails: Any, way: Array) -> Any:
        first_tail, aboard_s, later_s = tails
        section, tail, turn = travellers.path[way, 0], travellers.tail[way], travellers.turn[way]
        place = (tail - first_tail)[:, None]
        stay_s = at(aboard_s, place, links.stay[turn])
        change_s = at(later_s, place, links.change[turn]) + links.change_penalty_s
        aboard_s = link_s[section] + jnp.where(
            (tail == way)[:, None], alighted_s[section], jnp.minimum(stay_s, change_s)
        )
        later_s = lax.cummin(jnp.where(offer.boards[section], aboard_s, jnp.inf), 1, reverse=True)
        return (way[0], aboard_s, later_s), (aboard_s, change_s < stay_s)

    none_s = jnp.zeros((by_length.shape[1], link_s.shape[1]), link_s.dtype)
    _, (aboard_s, changes) = lax.scan(longer, (by_length[0, 0], none_s, none_s), by_length)
    level = (travellers.path[:, 1:] >= 0).sum(axis=1)
    place = jnp.arange(len(level)) - by_length[level, 0]
    return at(aboard_s, level, place), at(changes, level, place)


def _slots_from(
    cost_s: Float[Array, "ways slots"],
) -> tuple[Int[Array, "3 ways slots"], Int[Array, "ways slots"]]:
    """From each slot on: the first two that can be taken and the best of the rest; and the best."""
    last = cost_s.shape[1] - 1
    marked = jnp.stack([cost_s < jnp.inf, cost_s == lax.cummin(cost_s, 1, reverse=True)])
    first, best = lax.cummin(jnp.where(marked, jnp.arange(last + 1), last), 2, reverse=True)
    way = jnp.arange(len(cost_s))[:, None]
    second = at(first, way, jnp.minimum(first + 1, last))
    return jnp.stack([first, second, at(best, way, jnp.minimum(second + 1, last))]), best
