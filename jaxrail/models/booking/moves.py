"""The moves. Most change a few trains, hours apart, and leave the stretches to be judged."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.booking.genome import Genome, Plan
from jaxrail.models.booking.spots import CLOSEST, Spots, log_uniform, spotted
from jaxrail.models.booking.trains import Track, Trains, runs_of
from jaxrail.search.problem import Move, any_of, choose, pick, take

_LEAST_STEP_S = 4


def _at_spots(change: Callable[[Plan, Spots, Track], Plan]) -> Move:
    @wraps(change)
    def move(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
        spots, genome = spotted(key, genome, problem.track)
        return genome._replace(plan=change(genome.plan, spots, problem.track))

    return move


def _shifted(plan: Plan, by_s: Array) -> Plan:
    return plan._replace(trains=plan.trains._replace(leave_s=plan.trains.leave_s + jnp.round(by_s)))


def _step_s(spots: Spots) -> Float[Array, " trains"]:
    size_s = log_uniform(spots.draws[1], _LEAST_STEP_S, _LEAST_STEP_S + spots.headway_s / 2)
    return jnp.sign(spots.draws[0] - 0.5) * size_s


def _station(plan: Plan, spots: Spots, track: Track) -> Bool[Array, "trains stations"]:
    """One between the chosen train's ends."""
    return jax.vmap(any_of)(track.inner[plan.trains.service[spots.chosen]], spots.draws[2])


def _restopped(plan: Plan, spots: Spots, track: Track, trains: Trains) -> Plan:
    """Other stops or dwells, with the time won or lost taken at the start, the end, or both."""
    longer_s = runs_of(track, trains).length_s - runs_of(track, plan.trains).length_s
    share = jnp.clip(2 * spots.draws[3] - 0.5, 0, 1)
    return _shifted(plan._replace(trains=trains), -share * longer_s)


@_at_spots
def shift_train(plan: Plan, spots: Spots, track: Track) -> Plan:
    return _shifted(plan, (spots.offset == 0) * _step_s(spots))


@_at_spots
def shift_run(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The chosen train and some neighbours, all alike or less the farther they are."""
    before, after = pick(spots.draws[2], 3), 1 + pick(spots.draws[3], 3)
    share = 1 - jnp.abs(spots.offset) / (1 + jnp.where(spots.offset < 0, before, after))
    share = jnp.where(spots.draws[4] < 0.5, share > 0, jnp.maximum(share, 0))
    return _shifted(plan, share * _step_s(spots))


@_at_spots
def change_stop(plan: Plan, spots: Spots, track: Track) -> Plan:
    flips = (spots.offset == 0)[:, None] & _station(plan, spots, track)
    return _restopped(plan, spots, track, plan.trains._replace(stops=plan.trains.stops ^ flips))


@_at_spots
def trade_stops(plan: Plan, spots: Spots, track: Track) -> Plan:
    """With the next train or the one after: at one station, or at all."""
    trains, partner = plan.trains, spots.partner(1 + pick(spots.draws[4], 2))
    traded = _station(plan, spots, track) | (spots.draws[5] < 0.3)[:, None]
    stops, dwell_s = (
        jnp.where(traded, own[partner], own) for own in (trains.stops, trains.dwell_s)
    )
    return _restopped(plan, spots, track, trains._replace(stops=stops, dwell_s=dwell_s))


@_at_spots
def trade_places(plan: Plan, spots: Spots, track: Track) -> Plan:
    """With the next train or the one after: their ends alone, or the trains whole."""
    trains, partner = plan.trains, spots.partner(1 + (spots.draws[4] < 0.2))
    ends_traded = trains._replace(service=trains.service[partner], runs=trains.runs[partner])
    whole = take(trains, partner)._replace(leave_s=trains.leave_s)
    return plan._replace(trains=choose(spots.draws[5] < 0.5, ends_traded, whole))


@_at_spots
def let_pass(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The chosen train waits at a station while the next one passes, or waits no longer."""
    trains, station = plan.trains, _station(plan, spots, track)
    is_chosen, is_next = (spots.offset == 0)[:, None], (spots.offset == 1)[:, None]
    releases = (trains.hold_s[spots.chosen] > 0).any(axis=1, keepdims=True)
    waits, passes = is_chosen & station & ~releases, is_next & station & ~releases
    hold_s = jnp.where(waits, track.headways_s.sum(), trains.hold_s * ~(is_chosen & releases))
    dwell_s = jnp.where(is_chosen, jnp.maximum(plan.lessons.needed_s, hold_s), trains.dwell_s)
    trains = trains._replace(stops=(trains.stops | waits) & ~passes, hold_s=hold_s, dwell_s=dwell_s)
    runs = runs_of(track, trains)
    reaches_s = jnp.where(runs.on & station[:, track.there], runs.arrival_s, 0).sum(axis=1)
    behind_s = (trains.leave_s + reaches_s)[spots.chosen] + track.headways_s[1] - reaches_s
    leave_s = jnp.where(passes.any(axis=1), behind_s, trains.leave_s)
    return plan._replace(trains=trains._replace(leave_s=leave_s))


@_at_spots
def reschedule(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The paper's step: trains go to, or towards, the best departure for their own passengers."""
    is_moved = jnp.abs(spots.offset) <= pick(spots.draws[0] ** 2, CLOSEST)
    share = jnp.minimum(1, 0.1 + 1.5 * spots.draws[1])
    return _shifted(plan, is_moved * share * plan.lessons.pull_s)


def stretch_day(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """Trains crowd together in one part of the day, and thin out in another."""
    count, draws = len(genome.cuts), jax.random.uniform(key, (4,))
    reach = 1 + draws[1] * count / 3
    share = jnp.maximum(1 - jnp.abs(jnp.arange(count) - draws[0] * count) / reach, 0)
    by_s = (2 * draws[2] - 1) * draws[3] * problem.track.last_departure_s / count
    return genome._replace(plan=_shifted(genome.plan, share * by_s))


def run_or_cancel(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """One train more or fewer. Its neighbours make room, or close the gap."""
    trains, draws = genome.plan.trains, jax.random.uniform(key, (3,))
    adds = (draws[0] < 0.5) & ~trains.runs.all()
    is_chosen = any_of(trains.runs ^ adds, draws[1])
    offset = jnp.arange(len(is_chosen)) - is_chosen.argmax()
    share = jnp.where(adds, 1, -1) * jnp.sign(offset) * jnp.maximum(1 - jnp.abs(offset) / 4, 0)
    by_s = draws[2] * problem.track.last_departure_s / trains.runs.sum() / 2
    plan = genome.plan._replace(trains=trains._replace(runs=trains.runs ^ is_chosen))
    return genome._replace(plan=_shifted(plan, share * by_s))


def leave_be(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    return genome


def follow(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """The trains next to one that has moved follow it part of the way."""
    moved_s = jnp.pad(genome.plan.trains.leave_s - genome.parent.trains.leave_s, 1)
    share = jax.random.uniform(key, genome.cuts.shape) / 2
    return genome._replace(plan=_shifted(genome.plan, share * (moved_s[2:] + moved_s[:-2])))
