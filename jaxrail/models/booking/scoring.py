"""One plan's cost at equilibrium inside a search, in float32."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.assessment import UNSEATED_S
from jaxrail.models.booking.genome import BySection, ByStation, Feedback, TrainPlan
from jaxrail.models.booking.trains import (
    SectionTimes,
    Track,
    Trains,
    placed,
    placed_in_parallel,
    section_times,
)
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.equilibrium.loading import equilibrium, loading_of
from jaxrail.passengers.equilibrium.loading_gpu import load_in_parallel, sums_by
from jaxrail.passengers.equilibrium.tables import ByLink, Links, Loading, Market, Offer, links_of
from jaxrail.passengers.lookup import at

# A search's equilibrium is rough, so a count this near a step of the dwell is taken as on it.
_NEAR_STEP = 0.5
_PULL_BINS, _PULL_BIN_S = 64, 30

# Of an equilibrium that starts from the crowding of the one before, and of one that does not.
WARM_CYCLES, COLD_CYCLES = 2, 20
# In the objective, a dwell still too short counts double what it will cost those on board, and one
# too long, half. Stretches are judged as if their dwells had been put right.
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
    """The array sizes and the form that are compiled in."""

    cells: int
    most_trains: int  # in one section
    spare: int  # itineraries kept besides each group's lead
    in_parallel: bool  # the form for a GPU


class ScoredPlan(NamedTuple):
    """A placed plan with new feedback, and its costs."""

    plan: TrainPlan
    objective_min: Float[Array, ""]
    cost_min: Float[Array, " cells"]  # by which stretches are judged
    violation: Float[Array, ""]
    dwells_min: Float[Array, ""]  # the part of the objective that is for dwells not yet right


def score_plan(
    plan: TrainPlan, track: Track, market: Market, data: ScoringData, sizes: ScoringSizes
) -> ScoredPlan:
    """Place a plan's trains, find its equilibrium, and add up Eq. 1 by time of day."""
    runs, clashes = section_times(track, plan.trains), jnp.int32(0)
    if sizes.in_parallel:
        leave_s, clashes = placed_in_parallel(track, runs, plan.trains.leave_s)
    else:
        leave_s = placed(track, runs, plan.trains.leave_s)
    trains, section = plan.trains._replace(leave_s=leave_s), jnp.arange(len(track.here))[:, None]
    links = links_of(_offer(trains, runs, data), market, sizes.most_trains, sizes.in_parallel)
    guess_s = at(plan.lessons.crowding_s.T, section, links.train) * (links.offer.capacity > 0)
    found = _loading(market, links, data.warm * guess_s.ravel(), data, sizes)
    add_up = sums_by if sizes.in_parallel else _float_sums_by

    def by_train(by_link: Array) -> BySection:
        return at(by_link.reshape(links.train.shape), section, links.slot).T * runs.on

    boarding = by_train(found.setting_out + found.changing_on)
    through, on_and_off = _at_stations(track, by_train(found.load), boarding)
    dwells = trains.stops & track.inner[trains.service] & trains.runs[:, None]
    needed_s = jnp.where(dwells, _needed_dwell_s(track, on_and_off), trains.dwell_s)
    leaves_s = at(links.offer.departure_s.ravel(), found.first_link)
    early_s = at(market.travellers.wanted_s, found.group) - leaves_s
    net_changes_on = by_train(found.changing_on - found.changing_off).sum(axis=1)
    pull_s = _best_shift_s(found, links, early_s, net_changes_on, add_up)
    feedback = Feedback(needed_s, by_train(found.crowding_s), pull_s)

    short_s = through * dwells * (jnp.maximum(needed_s, trains.hold_s) - trains.dwell_s)
    dwells_s = short_s * jnp.where(short_s > 0, _SHORT_WEIGHT, _LONG_WEIGHT)
    riders_s, unserved_s = found.passengers * found.time_s, found.unserved * UNSEATED_S
    objective_s = riders_s.sum() + unserved_s.sum() + found.correction_s.sum() + dwells_s.sum()
    train_cell = jnp.clip(leave_s // data.cell_s, 0, sizes.cells - 1).astype(jnp.int32)
    leaning_s = _DEVIATION_LEANING * found.passengers * jnp.abs(early_s)
    judged_s = (
        add_up(at(data.cell, found.group), riders_s + leaning_s, sizes.cells)
        + add_up(data.cell, unserved_s, sizes.cells)
        + add_up(
            train_cell, short_s.sum(axis=1) + by_train(found.correction_s).sum(axis=1), sizes.cells
        )
    )
    violation = found.unserved.sum() / data.capacity + _rule_excess(trains, runs, track, data)
    plan, dwells_min = TrainPlan(trains, feedback), dwells_s.sum() / 60
    return ScoredPlan(plan, objective_s / 60, judged_s / 60, violation + clashes, dwells_min)


def _loading(
    market: Market, links: Links, guess_s: ByLink, data: ScoringData, sizes: ScoringSizes
) -> Loading:
    travellers, terms = market[:2]
    if sizes.in_parallel:
        return load_in_parallel(travellers, links, terms, guess_s)
    cycles = jnp.where(data.warm, WARM_CYCLES, COLD_CYCLES)
    found = equilibrium(travellers, links, terms, guess_s, cycles, sizes.spare)
    return loading_of(found, travellers, links)


def _float_sums_by(index: Int[Array, " rows"], values: Float[Array, " rows"], count: int) -> Array:
    return jnp.zeros(count, values.dtype).at[index].add(values)


def _offer(trains: Trains, runs: SectionTimes, data: ScoringData) -> Offer:
    return Offer(
        trains.leave_s + runs.departure_s.T,
        trains.leave_s + runs.arrival_s.T,
        runs.boards.T,
        runs.alights.T,
        data.fare_s[trains.service].T,
        data.capacity * runs.on.T,
    )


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
        return (riders[..., None] * is_end).sum(axis=1)

    through = by_station(load - boarding, track.here)
    return through, by_station(load, track.there) - through + by_station(boarding, track.here)


def _needed_dwell_s(track: Track, on_and_off: ByStation) -> ByStation:
    """The least dwell for those who get on and off (Eq. 3)."""
    is_reached = on_and_off[..., None] + _NEAR_STEP >= track.dwell_from_passengers
    steps_s = jnp.where(is_reached, track.dwell_steps_s, 0)
    return jnp.maximum(steps_s.max(axis=-1, initial=0), track.least_dwell_s)


def _best_shift_s(
    found: Loading,
    links: Links,
    early_s: Float[Array, " rows"],
    net_changes_on: Float[Array, " trains"],
    add_up: Callable[[Array, Array, int], Array],
) -> Float[Array, " trains"]:
    """Each train's shift to where Eq. 23 is least: a weighted median of the wanted times."""
    first, trains = found.first_link, len(net_changes_on)
    place = jnp.clip(jnp.round(early_s / _PULL_BIN_S) + _PULL_BINS // 2, 0, _PULL_BINS - 1)
    place = at(links.train.ravel(), first) * _PULL_BINS + place.astype(jnp.int32)
    wanting = add_up(place, found.passengers, trains * _PULL_BINS)
    passed = wanting.reshape(trains, -1).cumsum(axis=1)
    median = (2 * passed < (passed[:, -1] - net_changes_on)[:, None]).sum(axis=1)
    return jnp.where(passed[:, -1] > 0, (median - _PULL_BINS // 2) * _PULL_BIN_S, 0).astype(
        jnp.float32
    )
