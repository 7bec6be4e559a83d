"""Who books which trains of a timetable, in float64: the source of every reported figure."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.passengers.equilibrium.itineraries import priced
from jaxrail.passengers.equilibrium.loading import Itineraries, equilibrium
from jaxrail.passengers.equilibrium.tables import (
    Market,
    Offer,
    crowding_cost_on,
    links_of,
    section_numbers,
)

_MOST_CYCLES = 40
_MOST_SPARE_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Bookings:
    """Who rides which trains at equilibrium.

    A row for each itinerary in use. `run` indexes `runs` section by section, and is then -1.
    """

    runs: Runs
    group: Int[np.ndarray, " itineraries"]
    passengers: Float[np.ndarray, " itineraries"]
    run: Int[np.ndarray, "itineraries longest"]
    wanted_s: Float[np.ndarray, " itineraries"]  # on the clock
    unserved: Float[np.ndarray, " groups"]
    crowding_s: Float[np.ndarray, " runs"]
    gap: float

    @property
    def boards(self) -> Bool[np.ndarray, "itineraries longest"]:
        """Where an itinerary takes a train, its first or another."""
        trip = self.runs.trip[self.run]
        return (self.run >= 0) & (np.diff(trip, axis=1, prepend=-1) != 0)

    @property
    def alights(self) -> Bool[np.ndarray, "itineraries longest"]:
        """Where it leaves the train at the end of the run."""
        ends = np.roll(self.boards | (self.run < 0), -1, axis=1)
        return (self.run >= 0) & ends

    def by_run(self, where: Any = True, weights: Any = 1) -> Float[np.ndarray, " runs"]:
        """The passengers on each run, of the steps that `where` marks, each times its weight."""
        row, step = np.nonzero((self.run >= 0) & where)
        amounts = (self.passengers * weights)[row]
        return np.bincount(self.run[row, step], amounts, len(self.runs.trip))

    @property
    def deviation_s(self) -> Float[np.ndarray, " itineraries"]:
        return np.abs(self.runs.departure_s[self.run[:, 0]] - self.wanted_s)

    @property
    def ride_s(self) -> Float[np.ndarray, " itineraries"]:
        """On board, dwells included."""
        off_s, on_s = self.runs.arrival_s[self.run], self.runs.departure_s[self.run]
        return (self.alights * off_s - self.boards * on_s).sum(axis=1)

    @property
    def transfer_s(self) -> Float[np.ndarray, " itineraries"]:
        between_s = self.runs.departure_s[self.run[:, 1:]] - self.runs.arrival_s[self.run[:, :-1]]
        return (self.boards[:, 1:] * between_s).sum(axis=1)

    @property
    def travel_s(self) -> float:
        """Eq. 1: deviation, riding and changing, of all passengers."""
        return float(self.passengers @ (self.deviation_s + self.ride_s + self.transfer_s))

    def on_and_off(self, shape: tuple[int, ...]) -> Float[np.ndarray, "trips calls"]:
        totals = np.zeros(shape)
        totals[self.runs.trip, self.runs.call] += self.by_run(self.boards)
        totals[self.runs.trip, self.runs.call + 1] += self.by_run(self.alights)
        return totals


def offer_of(
    timetable: Timetable,
    network: Network,
    start_s: int,
    capacity: Float[np.ndarray, " trips"],
    fare_s: Float[np.ndarray, " runs"],
    trains: int,
) -> Offer:
    """A timetable as an `Offer` in NumPy, with room for `trains`. Times count from `start_s`."""
    runs, numbers = timetable.runs(), section_numbers(network)
    columns = (
        runs.departure_s - float(start_s),
        runs.arrival_s - float(start_s),
        timetable.stops[runs.trip, runs.call],
        timetable.stops[runs.trip, runs.call + 1],
        fare_s,
        capacity[runs.trip].astype(float),
    )
    tables = [np.zeros((numbers.max() + 1, trains), column.dtype) for column in columns]
    for table, column in zip(tables, columns, strict=True):
        table[numbers[runs.station, runs.next_station], runs.trip] = column
    return Offer._make(tables)


def book(runs: Runs, offer: Offer, market: Market, network: Network, start_s: int) -> Bookings:
    """Find a timetable's equilibrium. `offer` holds the timetable whose runs these are."""
    travellers = market.travellers
    groups, longest = len(travellers.way), travellers.path.shape[1]
    spare = max(groups, 1024)
    with jax.enable_x64():
        while True:
            kept, slot, crowding_s, gap, is_full = jax.device_get(_book(market, offer, spare))
            if not is_full or gap <= market.terms.gap or 8 * spare * longest > _MOST_SPARE_CELLS:
                break
            spare *= 8
    section = section_numbers(network)[runs.station, runs.next_station]
    link = section * (len(crowding_s) // len(slot)) + slot[section, runs.trip]
    run_of_link = np.full(len(crowding_s), -1)
    run_of_link[link] = np.arange(len(link))
    used = kept.flow > 0
    group = kept.group[used]
    is_served = np.bincount(group, minlength=groups) > 0
    return Bookings(
        runs,
        group,
        kept.flow[used],
        run_of_link[kept.links[used]],
        np.asarray(travellers.wanted_s)[group] + start_s,
        np.where(is_served, 0, travellers.passengers),
        crowding_s[link],
        float(gap),
    )


@partial(jax.jit, static_argnums=2)
def _book(
    market: Market, offer: Offer, spare: int
) -> tuple[Itineraries, Array, Array, Array, Array]:
    travellers, terms = market[:2]
    links = links_of(offer, market, offer.capacity.shape[1])
    capacity = links.offer.capacity.ravel()
    found = equilibrium(travellers, links, terms, 0 * capacity, _MOST_CYCLES, spare)
    # The gap is worked out afresh from the flows alone, which the running sums could drift from.
    kept = found.itineraries
    load = jnp.zeros_like(capacity).at[kept.links].add(kept.flow[:, None])
    crowding_s = jnp.where(capacity > 0, crowding_cost_on(links, terms).cost_s(load - capacity), 0)
    tables = priced(travellers, links, crowding_s)
    least_s = jnp.minimum(*tables.either_side_s(links.first_after, travellers.wanted_s))
    cost_s = kept.plain_s + crowding_s[kept.links].sum(axis=1)
    above = jnp.where((kept.flow > 0) & (cost_s > 0), 1 - least_s[kept.group] / cost_s, 0)
    regret = jnp.zeros_like(least_s).at[kept.group].add(kept.flow * above)
    gap = (regret / travellers.passengers).max(initial=0)
    return kept, links.slot, crowding_s, gap, found.in_use > len(least_s) + spare // 2
