"""One plan's cost at equilibrium inside a search, in float32, and what the moves learn from it."""

import os
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.models.booking.genome import Lessons, Plan
from jaxrail.models.booking.placement import placed
from jaxrail.models.booking.trains import Runs, Track, Trains, runs_of
from jaxrail.models.model import UNSEATED_S
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.bookings import Market
from jaxrail.passengers.equilibrium import Equilibrium, equilibrium
from jaxrail.passengers.boardings import boardings
from jaxrail.passengers.links import Links, Offer, links_of
from jaxrail.passengers.lookup import at

V = os.environ.get
_MOST_CYCLES = 2
# A dwell that is still to be put right counts as if it were, but by this share less favourably.
_DOUBT = float(V("DOUBT", 0.25))
_MARGIN = float(V("MARGIN", 1))
_PULL_BINS, _PULL_BIN_S = 64, 30


class Rates(NamedTuple):
    capacity: Float[Array, ""]
    fare_s: Float[Array, "services sections"]
    km: Float[Array, " services"]
    dwell_from_passengers: Float[Array, " steps"]
    dwell_steps_s: Float[Array, " steps"]
    cell: Int[Array, " groups"]  # of the day, by when a group's train would set out
    cell_s: Float[Array, ""]
    turnaround_s: Float[Array, ""]
    max_fleet: Int[Array, ""] | None


class Shapes(NamedTuple):
    cells: int
    most_trains: int  # in one section
    warm: bool  # whether an equilibrium starts from the crowding of the one before


class Outcome(NamedTuple):
    plan: Plan
    cost_min: Float[Array, " cells"]
    violation: Float[Array, ""]


def outcome_of(plan: Plan, track: Track, market: Market, rates: Rates, shapes: Shapes) -> Outcome:
    runs = runs_of(track, plan.trains)
    trains = plan.trains._replace(leave_s=placed(track, runs, plan.trains.leave_s))
    travellers, terms, transfer_s, penalty_s = market
    offer = Offer(
        trains.leave_s + runs.departure_s.T,
        trains.leave_s + runs.arrival_s.T,
        runs.boards.T,
        runs.alights.T,
        rates.fare_s[trains.service].T,
        rates.capacity * runs.on.T,
    )
    links = links_of(offer, travellers, transfer_s, penalty_s, shapes.most_trains)
    section, groups = jnp.arange(len(track.here))[:, None], len(travellers.way)
    guess_s = at(plan.lessons.crowding_s.T, section, links.train) * (links.offer.capacity > 0)
    found = equilibrium(
        travellers, links, terms, shapes.warm * guess_s.ravel(), _MOST_CYCLES, groups // 4 + 1024
    )

    def by_train(by_link: Array) -> Float[Array, "trains sections"]:
        return at(by_link.reshape(links.train.shape), section, links.slot).T * runs.on

    load = by_train(found.excess) + rates.capacity * runs.on
    first, changing_on, changing_off = map(by_train, boardings(found, links))
    boarding = first + changing_on
    stations = jnp.arange(trains.stops.shape[1])
    leaving, reaching = (
        (end[:, None] == stations).astype(float) for end in (track.here, track.there)
    )
    through = jnp.matmul(load - boarding, leaving, precision="highest")
    on_and_off = (
        jnp.matmul(load, reaching, precision="highest")
        - through
        + jnp.matmul(boarding, leaving, precision="highest")
    )
    steps_s = jnp.where(
        on_and_off[..., None] + _MARGIN >= rates.dwell_from_passengers, rates.dwell_steps_s, 0
    )
    needed_s = jnp.maximum(steps_s.max(axis=-1, initial=0), track.least_dwell_s)
    dwells = trains.stops & track.inner[trains.service] & trains.runs[:, None]
    needed_s = jnp.where(dwells, needed_s, plan.lessons.needed_s)
    short_s = dwells * (jnp.maximum(needed_s, trains.hold_s) - trains.dwell_s)
    changes = changing_on.sum(axis=1)
    # What the itineraries' costs hold that Eq. 1 does not, and what dwells will yet add.
    train_s = (through * (short_s + _DOUBT * jnp.abs(short_s))).sum(axis=1)
    train_s -= (load * offer.fare_s.T).sum(axis=1) + changes * penalty_s

    kept = found.kept
    unserved = jnp.where(kept.flow[:groups] > 0, 0, travellers.passengers)
    train_cell = jnp.clip(trains.leave_s // rates.cell_s, 0, shapes.cells - 1).astype(int)
    cost_s = (
        jnp.zeros(shapes.cells)
        .at[train_cell]
        .add(train_s)
        .at[rates.cell]
        .add(unserved * UNSEATED_S)
    )
    cost_s = cost_s.at[at(rates.cell, kept.group)].add(kept.flow * kept.plain_s)
    pull_s = _pull_s(found, links, market, changes - changing_off.sum(axis=1))
    lessons = Lessons(needed_s, by_train(found.crowding_s), pull_s)
    violation = unserved.sum() / rates.capacity + _overstepped(trains, runs, track, rates)
    return Outcome(Plan(trains, lessons), cost_s / 60, violation)


def _pull_s(
    found: Equilibrium, links: Links, market: Market, net_changes_on: Float[Array, " trains"]
) -> Float[Array, " trains"]:
    """Where Eq. 23 is least: a median of the wanted times, which those who change weigh on too."""
    first, trains = found.kept.links[:, 0], links.slot.shape[1]
    early_s = at(market.travellers.wanted_s, found.kept.group) - at(
        links.offer.departure_s.ravel(), first
    )
    place = jnp.clip(jnp.round(early_s / _PULL_BIN_S) + _PULL_BINS // 2, 0, _PULL_BINS - 1).astype(
        int
    )
    wanting = (
        jnp.zeros(trains * _PULL_BINS)
        .at[at(links.train.ravel(), first) * _PULL_BINS + place]
        .add(found.kept.flow)
    )
    passed = wanting.reshape(trains, -1) @ jnp.tri(_PULL_BINS).T
    median = (2 * passed < (passed[:, -1] - net_changes_on)[:, None]).sum(axis=1)
    return jnp.where(passed[:, -1] > 0, (median - _PULL_BINS // 2) * _PULL_BIN_S, 0.0)


def _overstepped(trains: Trains, runs: Runs, track: Track, rates: Rates) -> Float[Array, ""]:
    """In headways before the window, and in trainsets."""
    excess = (trains.runs * jnp.maximum(-trains.leave_s, 0)).sum() / track.headways_s[0]
    if rates.max_fleet is None:
        return excess
    origin, terminus = jnp.where(trains.runs, track.ends[trains.service].T, -1)
    ready_s = trains.leave_s + runs.length_s + rates.turnaround_s
    fleet = fleet_of(*(part[:, None] for part in (origin, terminus, trains.leave_s, ready_s)))
    return excess + jnp.maximum(fleet[0] - rates.max_fleet, 0)
