"""One plan's cost at equilibrium inside a search, in float32."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.assessment import UNSEATED_S
from jaxrail.models.booking import lessons
from jaxrail.models.booking.genome import Plan
from jaxrail.models.booking.placement import placed
from jaxrail.models.booking.trains import Runs, Track, Trains, runs_of
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.equilibrium.boardings import boardings
from jaxrail.passengers.equilibrium.links import Links, Offer, links_of
from jaxrail.passengers.equilibrium.loading import Equilibrium, equilibrium
from jaxrail.passengers.equilibrium.simulation import Market
from jaxrail.passengers.lookup import at, folded

# Of an equilibrium that starts from the crowding of the one before, and of one that does not.
WARM_CYCLES, COLD_CYCLES = 2, 20
# A dwell still too short counts double what it will cost those on board, and one too long, half.
_SHORT_WEIGHT, _LONG_WEIGHT = 2.0, 0.5
# Eq. 1 is nearly flat between skipping stops and leaving when wanted. Stretches are judged with
# this much more weight on deviation, so that of near equals the search finds the more punctual.
_DEVIATION_LEANING = 0.2


class Rates(NamedTuple):
    capacity: Float[Array, ""]
    fare_s: Float[Array, "services sections"]
    km: Float[Array, " services"]
    cell: Int[Array, " groups"]  # of the day, by when a group's train would set out
    cell_s: Float[Array, ""]
    turnaround_s: Float[Array, ""]
    max_fleet: Int[Array, ""] | None
    warm: Bool[Array, ""]


class Shapes(NamedTuple):
    cells: int
    most_trains: int  # in one section
    spare: int  # itineraries kept besides each group's lead


class Outcome(NamedTuple):
    plan: Plan
    objective_min: Float[Array, ""]
    cost_min: Float[Array, " cells"]  # by which stretches are judged
    violation: Float[Array, ""]


def outcome_of(plan: Plan, track: Track, market: Market, rates: Rates, shapes: Shapes) -> Outcome:
    runs = runs_of(track, plan.trains)
    trains = plan.trains._replace(leave_s=placed(track, runs, plan.trains.leave_s))
    travellers, terms, transfer_s, penalty_s = market
    offer, section = _offer(trains, runs, rates), jnp.arange(len(track.here))[:, None]
    links = links_of(offer, travellers, transfer_s, penalty_s, shapes.most_trains)
    guess_s = at(plan.lessons.crowding_s.T, section, links.train) * (links.offer.capacity > 0)
    guess_s = rates.warm * guess_s.ravel()
    cycles = jnp.where(rates.warm, WARM_CYCLES, COLD_CYCLES)
    found = equilibrium(travellers, links, terms, guess_s, cycles, shapes.spare)

    def by_train(by_link: Array) -> Float[Array, "trains sections"]:
        return at(by_link.reshape(links.train.shape), section, links.slot).T * runs.on

    first, changing_on, changing_off = map(by_train, boardings(found, links))
    load = by_train(found.excess + rates.capacity)
    through, on_and_off = lessons.at_stations(track, load, first + changing_on)
    dwells = trains.stops & track.inner[trains.service] & trains.runs[:, None]
    needed_s = jnp.where(dwells, lessons.needed_s(track, on_and_off), trains.dwell_s)
    leaves_s = at(links.offer.departure_s.ravel(), found.kept.links[:, 0])
    early_s = at(travellers.wanted_s, found.kept.group) - leaves_s
    pull_s = lessons.pull_s(found, links, early_s, (changing_on - changing_off).sum(axis=1))
    learnt = lessons.Lessons(needed_s, by_train(found.crowding_s), pull_s)

    short_s = dwells * (jnp.maximum(needed_s, trains.hold_s) - trains.dwell_s)
    dwells_s = through * short_s * jnp.where(short_s > 0, _SHORT_WEIGHT, _LONG_WEIGHT)
    train_cell = jnp.clip(trains.leave_s // rates.cell_s, 0, shapes.cells - 1).astype(jnp.int32)
    unserved = jnp.where(found.kept.flow[: len(rates.cell)] > 0, 0, travellers.passengers)
    cost_s, row_cell = jnp.zeros(shapes.cells, jnp.float32), at(rates.cell, found.kept.group)
    for cell, part_s in (
        (row_cell, found.kept.flow * _fareless_s(found, links)),
        (rates.cell, unserved * UNSEATED_S),
        (train_cell, dwells_s.sum(axis=1) - changing_on.sum(axis=1) * penalty_s),
    ):
        cost_s = cost_s.at[cell].add(part_s)
    violation = unserved.sum() / rates.capacity + _overstepped(trains, runs, track, rates)
    judged_s = cost_s.at[row_cell].add(_DEVIATION_LEANING * found.kept.flow * jnp.abs(early_s))
    return Outcome(Plan(trains, learnt), cost_s.sum() / 60, judged_s / 60, violation)


def _offer(trains: Trains, runs: Runs, rates: Rates) -> Offer:
    return Offer(
        trains.leave_s + runs.departure_s.T,
        trains.leave_s + runs.arrival_s.T,
        runs.boards.T,
        runs.alights.T,
        rates.fare_s[trains.service].T,
        rates.capacity * runs.on.T,
    )


def _fareless_s(found: Equilibrium, links: Links) -> Float[Array, " kept"]:
    """Each itinerary's time, and its penalty for changes."""
    fares_s = [at(links.offer.fare_s.ravel(), link) for link in found.kept.links.T]
    return found.kept.plain_s - folded(jnp.add, fares_s)


def _overstepped(trains: Trains, runs: Runs, track: Track, rates: Rates) -> Float[Array, ""]:
    """In headways before the window, and in trainsets."""
    excess = (trains.runs * jnp.maximum(-trains.leave_s, 0)).sum() / track.headways_s[0]
    if rates.max_fleet is None:
        return excess
    origin, terminus = jnp.where(trains.runs, track.ends[trains.service].T, -1)
    ready_s = trains.leave_s + runs.length_s + rates.turnaround_s
    fleet = fleet_of(*(part[:, None] for part in (origin, terminus, trains.leave_s, ready_s)))
    return excess + jnp.maximum(fleet[0] - rates.max_fleet, 0)
