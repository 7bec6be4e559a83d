"""One plan's cost at equilibrium inside a search, in float32."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.assessment import UNSEATED_S
from jaxrail.models.booking.genome import BySection, ByStation, Feedback, TrainPlan
from jaxrail.models.booking.trains import SectionTimes, Track, Trains, placed, section_times
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.equilibrium.loading import Equilibrium, boardings, equilibrium
from jaxrail.passengers.equilibrium.tables import Links, Market, Offer, links_of
from jaxrail.passengers.lookup import at, folded

# A search's equilibrium is rough, so a count this near a step of the dwell is taken as on it.
_NEAR_STEP = 0.5
_PULL_BINS, _PULL_BIN_S = 64, 30

# Of an equilibrium that starts from the crowding of the one before, and of one that does not.
WARM_CYCLES, COLD_CYCLES = 2, 20
# A dwell still too short counts double what it will cost those on board, and one too long, half.
_SHORT_WEIGHT, _LONG_WEIGHT = 2.0, 0.5
# Eq. 1 is nearly flat between skipping stops and leaving when wanted. Stretches are judged with
# this much more weight on deviation, so that of near equals the search finds the more punctual.
_DEVIATION_LEANING = 0.2


class ScoringData(NamedTuple):
    """The case's figures that scoring needs, besides the track and the passengers."""

    capacity: Float[Array, ""]
    fare_s: Float[Array, "services sections"]
    km: Float[Array, " services"]
    cell: Int[Array, " groups"]  # of the day, by when a group's train would set out
    cell_s: Float[Array, ""]
    turnaround_s: Float[Array, ""]
    max_fleet: Int[Array, ""] | None
    warm: Bool[Array, ""]


class ScoringSizes(NamedTuple):
    """The array sizes that are compiled in."""

    cells: int
    most_trains: int  # in one section
    spare: int  # itineraries kept besides each group's lead


class ScoredPlan(NamedTuple):
    """A placed plan with new feedback, and its costs."""

    plan: TrainPlan
    objective_min: Float[Array, ""]
    cost_min: Float[Array, " cells"]  # by which stretches are judged
    violation: Float[Array, ""]


def score_plan(
    plan: TrainPlan, track: Track, market: Market, data: ScoringData, shapes: ScoringSizes
) -> ScoredPlan:
    """Place a plan's trains, find its equilibrium, and add up Eq. 1 by time of day."""
    runs = section_times(track, plan.trains)
    trains = plan.trains._replace(leave_s=placed(track, runs, plan.trains.leave_s))
    travellers, terms, transfer_s, penalty_s = market
    offer, section = _offer(trains, runs, data), jnp.arange(len(track.here))[:, None]
    links = links_of(offer, travellers, transfer_s, penalty_s, shapes.most_trains)
    guess_s = at(plan.lessons.crowding_s.T, section, links.train) * (links.offer.capacity > 0)
    guess_s = data.warm * guess_s.ravel()
    cycles = jnp.where(data.warm, WARM_CYCLES, COLD_CYCLES)
    found = equilibrium(travellers, links, terms, guess_s, cycles, shapes.spare)

    def by_train(by_link: Array) -> Float[Array, "trains sections"]:
        return at(by_link.reshape(links.train.shape), section, links.slot).T * runs.on

    first, changing_on, changing_off = map(by_train, boardings(found, links))
    load = by_train(found.excess + data.capacity)
    through, on_and_off = _at_stations(track, load, first + changing_on)
    dwells = trains.stops & track.inner[trains.service] & trains.runs[:, None]
    needed_s = jnp.where(dwells, _needed_dwell_s(track, on_and_off), trains.dwell_s)
    leaves_s = at(links.offer.departure_s.ravel(), found.itineraries.links[:, 0])
    early_s = at(travellers.wanted_s, found.itineraries.group) - leaves_s
    pull_s = _best_shift_s(found, links, early_s, (changing_on - changing_off).sum(axis=1))
    feedback = Feedback(needed_s, by_train(found.crowding_s), pull_s)

    short_s = dwells * (jnp.maximum(needed_s, trains.hold_s) - trains.dwell_s)
    dwells_s = through * short_s * jnp.where(short_s > 0, _SHORT_WEIGHT, _LONG_WEIGHT)
    train_cell = jnp.clip(trains.leave_s // data.cell_s, 0, shapes.cells - 1).astype(jnp.int32)
    unserved = jnp.where(found.itineraries.flow[: len(data.cell)] > 0, 0, travellers.passengers)
    cost_s, row_cell = jnp.zeros(shapes.cells, jnp.float32), at(data.cell, found.itineraries.group)
    for cell, part_s in (
        (row_cell, found.itineraries.flow * _fareless_s(found, links)),
        (data.cell, unserved * UNSEATED_S),
        (train_cell, dwells_s.sum(axis=1) - changing_on.sum(axis=1) * penalty_s),
    ):
        cost_s = cost_s.at[cell].add(part_s)
    violation = unserved.sum() / data.capacity + _rule_excess(trains, runs, track, data)
    judged_s = cost_s.at[row_cell].add(
        _DEVIATION_LEANING * found.itineraries.flow * jnp.abs(early_s)
    )
    return ScoredPlan(TrainPlan(trains, feedback), cost_s.sum() / 60, judged_s / 60, violation)


def _offer(trains: Trains, runs: SectionTimes, data: ScoringData) -> Offer:
    return Offer(
        trains.leave_s + runs.departure_s.T,
        trains.leave_s + runs.arrival_s.T,
        runs.boards.T,
        runs.alights.T,
        data.fare_s[trains.service].T,
        data.capacity * runs.on.T,
    )


def _fareless_s(found: Equilibrium, links: Links) -> Float[Array, " kept"]:
    """Each itinerary's time, and its penalty for changes."""
    fares_s = [at(links.offer.fare_s.ravel(), link) for link in found.itineraries.links.T]
    return found.itineraries.plain_s - folded(jnp.add, fares_s)


def _rule_excess(
    trains: Trains, runs: SectionTimes, track: Track, data: ScoringData
) -> Float[Array, ""]:
    """In headways before the window, and in trainsets."""
    excess = (trains.runs * jnp.maximum(-trains.leave_s, 0)).sum() / track.headways_s[0]
    if data.max_fleet is None:
        return excess
    origin, terminus = jnp.where(trains.runs, track.ends[trains.service].T, -1)
    ready_s = trains.leave_s + runs.length_s + data.turnaround_s
    fleet = fleet_of(*(part[:, None] for part in (origin, terminus, trains.leave_s, ready_s)))
    return excess + jnp.maximum(fleet[0] - data.max_fleet, 0)


def _at_stations(track: Track, load: BySection, boarding: BySection) -> tuple[ByStation, ByStation]:
    """Those who stay on board, and those who get on or off."""

    def by_station(riders: BySection, end: Array) -> ByStation:
        is_end = end[:, None] == jnp.arange(len(track.least_dwell_s))
        return jnp.matmul(riders, is_end.astype(riders.dtype), precision="highest")

    through = by_station(load - boarding, track.here)
    return through, by_station(load, track.there) - through + by_station(boarding, track.here)


def _needed_dwell_s(track: Track, on_and_off: ByStation) -> ByStation:
    """The least dwell for those who get on and off (Eq. 3)."""
    is_reached = on_and_off[..., None] + _NEAR_STEP >= track.dwell_from_passengers
    steps_s = jnp.where(is_reached, track.dwell_steps_s, 0)
    return jnp.maximum(steps_s.max(axis=-1, initial=0), track.least_dwell_s)


def _best_shift_s(
    found: Equilibrium,
    links: Links,
    early_s: Float[Array, " kept"],
    net_changes_on: Float[Array, " trains"],
) -> Float[Array, " trains"]:
    """Each train's shift to where Eq. 23 is least: a weighted median of the wanted times."""
    first, trains = found.itineraries.links[:, 0], len(net_changes_on)
    place = jnp.clip(jnp.round(early_s / _PULL_BIN_S) + _PULL_BINS // 2, 0, _PULL_BINS - 1)
    place = at(links.train.ravel(), first) * _PULL_BINS + place.astype(jnp.int32)
    wanting = jnp.zeros(trains * _PULL_BINS, jnp.float32).at[place].add(found.itineraries.flow)
    passed = wanting.reshape(trains, -1) @ jnp.tri(_PULL_BINS, dtype=jnp.float32).T
    median = (2 * passed < (passed[:, -1] - net_changes_on)[:, None]).sum(axis=1)
    return jnp.where(passed[:, -1] > 0, (median - _PULL_BINS // 2) * _PULL_BIN_S, 0).astype(
        jnp.float32
    )
