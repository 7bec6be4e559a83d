"""The moves. Each changes a few trains, hours apart, and leaves the stretches to be judged."""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.booking.genome import Genome, Plan
from jaxrail.models.booking.trains import Track, Trains, runs_of
from jaxrail.search.problem import Move, any_of, choose, pick, take

V = os.environ.get
_CLOSEST = int(V("CLOSE", 6))  # trains from one change to the next
_ALLOWANCE = (
    float(V("A0", 1e-4)),
    float(V("A1", 1e-2)),
)  # of the mean cost of one train's passengers
_DRAWS = 8


class Spots(NamedTuple):
    """For each train: the chosen one nearest to it, how far after that it is, and that one's draws."""

    chosen: Int[Array, " trains"]
    offset: Int[Array, " trains"]
    draws: Float[Array, "draws trains"]
    headway_s: Float[Array, ""]  # the mean, between any two trains


def _between(draw: Array, low: Any, high: Any) -> Array:
    return low * (high / low) ** draw


def _spots(key: PRNGKeyArray, genome: Genome, track: Track) -> tuple[Spots, Genome]:
    count = len(genome.cuts)
    draws = jax.random.uniform(key, (_DRAWS + 2, max(count, 4)))
    (sparse, phase, heat, wide), train = draws[-1, :4], jnp.arange(count)
    # Now and then a single change, which is all that a tight fleet lets through.
    spacing = jnp.where(sparse < 0.05, 2 * count, _CLOSEST + pick(wide, _CLOSEST // 2 + 1))
    first = pick(phase, jnp.minimum(spacing, count))
    chosen = first + (train - first + spacing // 2 - 1) // spacing * spacing
    chosen = jnp.clip(chosen, first, first + (count - 1 - first) // spacing * spacing)
    mean_min = genome.parent_cost_min.sum() / count
    allowance_min = _between(heat, *_ALLOWANCE) * mean_min * -jnp.log(draws[-2, chosen])
    spots = Spots(chosen, train - chosen, draws[:_DRAWS, chosen], track.last_departure_s / count)
    return spots, genome._replace(cuts=chosen != jnp.roll(chosen, 1), allowance_min=allowance_min)


def _move(change: Callable[[Plan, Spots, Track], Plan]) -> Move:
    """The change, after the dwells around each spot have been put right."""

    @wraps(change)
    def move(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
        spots, genome = _spots(key, genome, problem.track)
        trains, lessons = genome.plan
        right_s = jnp.maximum(lessons.needed_s, trains.hold_s)
        is_near = (jnp.abs(spots.offset) <= _CLOSEST) & (spots.draws[-1] < float(V("ADOPT", 0.5)))
        trains = trains._replace(dwell_s=choose(is_near, right_s, trains.dwell_s))
        return genome._replace(plan=change(Plan(trains, lessons), spots, problem.track))

    return move


def _shifted(plan: Plan, by_s: Array) -> Plan:
    return plan._replace(trains=plan.trains._replace(leave_s=plan.trains.leave_s + jnp.round(by_s)))


def _step_s(spots: Spots) -> Float[Array, " trains"]:
    return jnp.sign(spots.draws[0] - 0.5) * _between(spots.draws[1], 4, 4 + spots.headway_s / 2)


def _station(plan: Plan, spots: Spots, track: Track) -> Bool[Array, "trains stations"]:
    """One between the chosen train's ends."""
    return jax.vmap(any_of)(track.inner[plan.trains.service[spots.chosen]], spots.draws[2])


def _restopped(plan: Plan, spots: Spots, track: Track, trains: Trains) -> Plan:
    """Other stops or dwells, with the time won or lost taken at the start, the end, or both."""
    longer_s = runs_of(track, trains).length_s - runs_of(track, plan.trains).length_s
    share = jnp.clip(2 * spots.draws[3] - 0.5, 0, 1)
    return _shifted(plan._replace(trains=trains), -share * longer_s)


def _partner(spots: Spots, apart: Array | int = 1) -> Int[Array, " trains"]:
    """The chosen train and the one that far after it have each other; the rest, themselves."""
    train = jnp.arange(len(spots.chosen))
    other = jnp.minimum(spots.chosen + apart, len(train) - 1)
    other = jnp.where(spots.chosen[other] == spots.chosen, other, spots.chosen)
    return jnp.where(train == other, spots.chosen, jnp.where(spots.offset == 0, other, train))


@_move
def shift_train(plan: Plan, spots: Spots, track: Track) -> Plan:
    return _shifted(plan, (spots.offset == 0) * _step_s(spots))


@_move
def shift_run(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The chosen train and some neighbours, all alike or less the farther they are."""
    before, after = pick(spots.draws[2], 3), 1 + pick(spots.draws[3], 3)
    share = 1 - jnp.abs(spots.offset) / (1 + jnp.where(spots.offset < 0, before, after))
    share = jnp.where(spots.draws[4] < 0.5, share > 0, jnp.maximum(share, 0))
    return _shifted(plan, share * _step_s(spots))


@_move
def change_stop(plan: Plan, spots: Spots, track: Track) -> Plan:
    flips = (spots.offset == 0)[:, None] & _station(plan, spots, track)
    trains = plan.trains._replace(stops=plan.trains.stops ^ flips)
    return _restopped(plan, spots, track, trains)


@_move
def trade_stops(plan: Plan, spots: Spots, track: Track) -> Plan:
    """With the next train or the one after: at one station, or at all."""
    trains, partner = plan.trains, _partner(spots, 1 + pick(spots.draws[4], 2))
    traded = _station(plan, spots, track) | (spots.draws[5] < 0.3)[:, None]
    stops, dwell_s = (
        jnp.where(traded, own[partner], own) for own in (trains.stops, trains.dwell_s)
    )
    return _restopped(plan, spots, track, trains._replace(stops=stops, dwell_s=dwell_s))


@_move
def trade_places(plan: Plan, spots: Spots, track: Track) -> Plan:
    """With the next train or the one after: their ends alone, or the trains whole."""
    trains, partner = plan.trains, _partner(spots, 1 + (spots.draws[4] < 0.2))
    ends_traded = trains._replace(service=trains.service[partner], runs=trains.runs[partner])
    whole = take(trains, partner)._replace(leave_s=trains.leave_s)
    return plan._replace(trains=choose(spots.draws[5] < 0.5, ends_traded, whole))


@_move
def let_pass(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The chosen train waits at a station while the next one passes, or waits no longer."""
    trains, station = plan.trains, _station(plan, spots, track)
    is_chosen, is_next = (spots.offset == 0)[:, None], (spots.offset == 1)[:, None]
    releases = (trains.hold_s[spots.chosen] > 0).any(axis=1, keepdims=True)
    waits, passes = is_chosen & station & ~releases, is_next & station & ~releases
    hold_s = jnp.where(is_chosen & releases, 0, trains.hold_s)
    hold_s = jnp.where(
        waits,
        track.headways_s.sum() + jnp.maximum(track.headways_s[1] - track.headways_s[0], 0),
        hold_s,
    )
    dwell_s = jnp.where(is_chosen, jnp.maximum(plan.lessons.needed_s, hold_s), trains.dwell_s)
    trains = trains._replace(stops=(trains.stops | waits) & ~passes, hold_s=hold_s, dwell_s=dwell_s)
    runs = runs_of(track, trains)
    reaches_s = jnp.where(runs.on & station[:, track.there], runs.arrival_s, 0).sum(axis=1)
    behind_s = (trains.leave_s + reaches_s)[spots.chosen] + track.headways_s[1] - reaches_s
    leave_s = jnp.where(passes.any(axis=1), behind_s, trains.leave_s)
    return plan._replace(trains=trains._replace(leave_s=leave_s))


@_move
def reschedule(plan: Plan, spots: Spots, track: Track) -> Plan:
    """The paper's step: trains go to, or towards, the best departure for their own passengers."""
    is_moved = jnp.abs(spots.offset) <= pick(spots.draws[0] ** 2, _CLOSEST)
    return _shifted(
        plan, is_moved * plan.lessons.pull_s * jnp.minimum(1, 0.1 + 1.5 * spots.draws[1])
    )


@_move
def put_dwells_right(plan: Plan, spots: Spots, track: Track) -> Plan:
    right_s = jnp.maximum(plan.lessons.needed_s, plan.trains.hold_s)
    is_near = jnp.abs(spots.offset) <= pick(spots.draws[0], _CLOSEST)
    trains = plan.trains._replace(dwell_s=choose(is_near, right_s, plan.trains.dwell_s))
    return _restopped(plan, spots, track, trains)


def stretch_day(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """Trains crowd together in one part of the day, and thin out in another."""
    count, draws = len(genome.cuts), jax.random.uniform(key, (4,))
    reach = 1 + draws[1] * count / 3
    share = jnp.maximum(1 - jnp.abs(jnp.arange(count) - draws[0] * count) / reach, 0)
    by_s = (2 * draws[2] - 1) * draws[3] * problem.track.last_departure_s / count
    return genome._replace(plan=_shifted(genome.plan, share * by_s))


def leave_be(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    return genome


def recentre(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """Some trains next to one that has moved follow it part of the way."""
    moved_s = genome.plan.trains.leave_s - genome.parent.trains.leave_s
    beside_s = jnp.convolve(moved_s, jnp.array([1.0, 0, 1]))[1:-1]
    return genome._replace(
        plan=_shifted(genome.plan, jax.random.uniform(key, moved_s.shape) * beside_s / 2)
    )


def run_or_cancel(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """One train more or fewer. Its neighbours make room, or close the gap."""
    trains, draws = genome.plan.trains, jax.random.uniform(key, (3,))
    is_chosen = any_of(trains.runs ^ ((draws[0] < 0.5) & ~trains.runs.all()), draws[1])
    offset = jnp.arange(len(is_chosen)) - is_chosen.argmax()
    towards = jnp.where((is_chosen & trains.runs).any(), -1, 1) * jnp.sign(offset)
    by_s = (
        towards
        * jnp.maximum(1 - jnp.abs(offset) / 4, 0)
        * draws[2]
        * problem.track.last_departure_s
        / trains.runs.sum()
        / 2
    )
    plan = genome.plan._replace(trains=trains._replace(runs=trains.runs ^ is_chosen))
    return genome._replace(plan=_shifted(plan, by_s))


def crossed(key: PRNGKeyArray, base: Genome, mate: Genome, track: Track) -> Genome:
    """Stretch by stretch, the better of the two."""
    return _spots(key, base, track)[1]._replace(plan=mate.plan)
