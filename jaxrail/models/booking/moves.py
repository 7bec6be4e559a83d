"""The moves. Most change a few trains hours apart, so that each change can be judged alone."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.booking.genome import Genome, TrainPlan
from jaxrail.models.booking.trains import Track, Trains, section_times
from jaxrail.search.problem import Move, any_of, choose, pick, take

_LEAST_STEP_S = 4

# Trains from one site to the next. Any closer, and a change's losses fall into the next stretch.
LEAST_SITE_SPACING = 8
_ALLOWANCE = (3e-4, 1e-2)  # its range, as a share of the mean cost of one train's passengers
_SINGLE_SHARE = 0.05  # of moves have one site, which may be all that a tight fleet lets through
_DRAWS = 6


class MoveSites(NamedTuple):
    """Where a move acts: at a few chosen trains, with the day cut into stretches between them.

    For each train: the nearest chosen one, how far after that it is, and that one's draws.
    """

    chosen: Int[Array, " trains"]
    offset: Int[Array, " trains"]
    draws: Float[Array, "draws trains"]
    headway_s: Float[Array, ""]  # the mean, between any two trains

    def partner(self, apart: Array) -> Int[Array, " trains"]:
        """The chosen train and the one that far after it have each other; the rest, themselves."""
        train = jnp.arange(len(self.chosen))
        other = jnp.minimum(self.chosen + apart, len(train) - 1)
        return jnp.where(train == other, self.chosen, jnp.where(self.offset == 0, other, train))


def log_uniform(draw: Array, low: Any, high: Any) -> Array:
    """A uniform draw as a number between two bounds, uniform in its logarithm."""
    return low * (high / low) ** draw


def draw_sites(key: PRNGKeyArray, genome: Genome, track: Track) -> tuple[MoveSites, Genome]:
    """Draw the sites of a move, and give the genome its cuts and allowances."""
    count = len(genome.cuts)
    draws = jax.random.uniform(key, (_DRAWS + 2, max(count, 4)))
    (single, phase, heat, wide), train = draws[-1, :4], jnp.arange(count)
    spacing = jnp.where(
        single < _SINGLE_SHARE,
        2 * count,
        LEAST_SITE_SPACING + pick(wide, LEAST_SITE_SPACING // 2 + 1),
    )
    first = pick(phase, jnp.minimum(spacing, count))
    chosen = first + (train - first + spacing // 2 - 1) // spacing * spacing
    chosen = jnp.clip(chosen, first, first + (count - 1 - first) // spacing * spacing)
    mean_min = genome.parent_cost_min.sum() / count
    allowance_min = log_uniform(heat, *_ALLOWANCE) * mean_min * -jnp.log(draws[-2, chosen])
    # With one site there is nothing to choose between, and the solver alone judges the move.
    allowance_min = jnp.where(chosen[0] == chosen[-1], jnp.inf, allowance_min)
    sites = MoveSites(
        chosen, train - chosen, draws[:_DRAWS, chosen], track.last_departure_s / count
    )
    return sites, genome._replace(cuts=chosen != jnp.roll(chosen, 1), allowance_min=allowance_min)


def _at_sites(change: Callable[[TrainPlan, MoveSites, Track], TrainPlan]) -> Move:
    @wraps(change)
    def move(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
        sites, genome = draw_sites(key, genome, problem.track)
        return genome._replace(plan=change(genome.plan, sites, problem.track))

    return move


def _shifted(plan: TrainPlan, by_s: Array) -> TrainPlan:
    return plan._replace(trains=plan.trains._replace(leave_s=plan.trains.leave_s + jnp.round(by_s)))


def _step_s(sites: MoveSites) -> Float[Array, " trains"]:
    size_s = log_uniform(sites.draws[1], _LEAST_STEP_S, _LEAST_STEP_S + sites.headway_s / 2)
    return jnp.sign(sites.draws[0] - 0.5) * size_s


def _station(plan: TrainPlan, sites: MoveSites, track: Track) -> Bool[Array, "trains stations"]:
    """One between the chosen train's ends."""
    return jax.vmap(any_of)(track.inner[plan.trains.service[sites.chosen]], sites.draws[2])


def _restopped(plan: TrainPlan, sites: MoveSites, track: Track, trains: Trains) -> TrainPlan:
    """Other stops or dwells, with the time won or lost taken at the start, the end, or both."""
    longer_s = section_times(track, trains).length_s - section_times(track, plan.trains).length_s
    share = jnp.clip(2 * sites.draws[3] - 0.5, 0, 1)
    return _shifted(plan._replace(trains=trains), -share * longer_s)


@_at_sites
def shift_train(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train leaves earlier or later."""
    return _shifted(plan, (sites.offset == 0) * _step_s(sites))


@_at_sites
def shift_run(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train and some neighbours shift, all alike or less the farther they are."""
    before, after = pick(sites.draws[2], 3), 1 + pick(sites.draws[3], 3)
    share = 1 - jnp.abs(sites.offset) / (1 + jnp.where(sites.offset < 0, before, after))
    share = jnp.where(sites.draws[4] < 0.5, share > 0, jnp.maximum(share, 0))
    return _shifted(plan, share * _step_s(sites))


@_at_sites
def change_stop(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train adds or skips one stop."""
    flips = (sites.offset == 0)[:, None] & _station(plan, sites, track)
    return _restopped(plan, sites, track, plan.trains._replace(stops=plan.trains.stops ^ flips))


@_at_sites
def trade_stops(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train swaps one stop, or all, with the next train or the one after."""
    trains, partner = plan.trains, sites.partner(1 + pick(sites.draws[4], 2))
    traded = _station(plan, sites, track) | (sites.draws[5] < 0.3)[:, None]
    stops, dwell_s = (
        jnp.where(traded, own[partner], own) for own in (trains.stops, trains.dwell_s)
    )
    return _restopped(plan, sites, track, trains._replace(stops=stops, dwell_s=dwell_s))


@_at_sites
def trade_places(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train swaps its ends, or all but its time, with the next or the one after."""
    trains, partner = plan.trains, sites.partner(1 + (sites.draws[4] < 0.2))
    ends_traded = trains._replace(service=trains.service[partner], runs=trains.runs[partner])
    whole = take(trains, partner)._replace(leave_s=trains.leave_s)
    return plan._replace(trains=choose(sites.draws[5] < 0.5, ends_traded, whole))


@_at_sites
def let_pass(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The chosen train waits at a station while the next one passes, or waits no longer."""
    trains, station = plan.trains, _station(plan, sites, track)
    is_chosen, is_next = (sites.offset == 0)[:, None], (sites.offset == 1)[:, None]
    releases = (trains.hold_s[sites.chosen] > 0).any(axis=1, keepdims=True)
    waits, passes = is_chosen & station & ~releases, is_next & station & ~releases
    hold_s = jnp.where(waits, track.headways_s.sum(), trains.hold_s * ~(is_chosen & releases))
    dwell_s = jnp.where(is_chosen, jnp.maximum(plan.lessons.needed_s, hold_s), trains.dwell_s)
    trains = trains._replace(stops=(trains.stops | waits) & ~passes, hold_s=hold_s, dwell_s=dwell_s)
    runs = section_times(track, trains)
    reaches_s = jnp.where(runs.on & station[:, track.there], runs.arrival_s, 0).sum(axis=1)
    behind_s = (trains.leave_s + reaches_s)[sites.chosen] + track.headways_s[1] - reaches_s
    leave_s = jnp.where(passes.any(axis=1), behind_s, trains.leave_s)
    return plan._replace(trains=trains._replace(leave_s=leave_s))


@_at_sites
def reschedule(plan: TrainPlan, sites: MoveSites, track: Track) -> TrainPlan:
    """The paper's step: trains go to, or towards, the best departure for their own passengers."""
    is_moved = jnp.abs(sites.offset) <= pick(sites.draws[0] ** 2, LEAST_SITE_SPACING)
    share = jnp.minimum(1, 0.1 + 1.5 * sites.draws[1])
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


def no_repair(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """Leave the candidate as it is."""
    return genome


def shift_neighbours(problem: Any, key: PRNGKeyArray, genome: Genome) -> Genome:
    """The trains next to one that has moved follow it part of the way."""
    moved_s = jnp.pad(genome.plan.trains.leave_s - genome.parent.trains.leave_s, 1)
    share = jax.random.uniform(key, genome.cuts.shape) / 2
    return genome._replace(plan=_shifted(genome.plan, share * (moved_s[2:] + moved_s[:-2])))
