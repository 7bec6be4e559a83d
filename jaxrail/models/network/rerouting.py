"""The main move: take out one trainset's trips, and give it the best that it can run instead."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.network.best_day import Options, best_day
from jaxrail.models.network.circulation import ASTRAY_WEIGHT
from jaxrail.models.network.gains import stretch_gains_min
from jaxrail.models.network.genome import Plan, with_trips
from jaxrail.models.network.headways import Neighbours, blocked_starts, overlong_ticks
from jaxrail.models.network.overloads import Backlog
from jaxrail.models.network.tables import Tables
from jaxrail.passengers.lookup import at
from jaxrail.passengers.nodes.loading import choose_trains, follow_passengers, platforms
from jaxrail.passengers.rows import add_rows, running, window, windows
from jaxrail.search.problem import choose, pick

# Above this heat, a trip is valued as if its neighbours would make room for it.
_RESHAPING_HEAT = 0.3
_RESPACED_SHARE, _RESPACING_MIN, _MOST_TRIP_GAINS = 0.6, 60, 8
# What each mean trip over the budget adds to a price: at once, and for good at each rerouting.
_PRICE_STEP, _PRICE_DRIFT = 0.02, 0.0004
_DROPPING_HEAT = 0.06
_HOT_TRIPS_OVER = 10  # by which the budget may be exceeded at the highest heat


class Vacancy(NamedTuple):
    """A plan without some trips of one trainset, and the trips that it keeps on either side."""

    before: Plan
    is_removed: Bool[Array, " slots"]
    precedes: Bool[Array, " slots"]  # at most one
    follows: Bool[Array, " slots"]
    home: Int[Array, " 2"]  # the nodes at which the trainset began and ended its day


def vacate(tables: Tables, key: PRNGKeyArray, plan: Plan, whole_chance: float) -> Vacancy:
    """Choose a trainset and its whole day, or some hours of it. Or a spare one, if there is any."""
    day_key, draw_key = jax.random.split(key)
    draws, own = jax.random.uniform(draw_key, (5,)), tables.services.of(plan.service)
    circulation, stabling = tables.circulation(plan), tables.stabling
    is_spare = (circulation.begin.sum() < stabling.fleet) & (draws[0] < 0.25)
    is_run = circulation.random_day(own, plan.tick, day_key) & ~is_spare
    leaves, ticks = plan.tick + own.leaves, tables.ticks

    def earliest(among: Array) -> Array:
        return among & (leaves == jnp.where(among, leaves, ticks).min())

    def latest(among: Array) -> Array:
        return among & (leaves == jnp.where(among, leaves, -1).max())

    middle = draws[1] * ticks
    reach = jnp.where(draws[2] < whole_chance, ticks, ticks * 0.25 * draws[3])
    stays = is_run & (~tables.slots.is_free | (jnp.abs(leaves - middle) > reach))
    precedes, follows = latest(stays & (leaves <= middle)), earliest(stays & (leaves > middle))
    is_between = leaves > jnp.where(precedes, leaves, -1).max()
    is_between &= leaves < jnp.where(follows, leaves, ticks).min()
    depots = jnp.cumsum(stabling.may_begin)
    any_depot = (depots <= pick(draws[4], depots[-1])).sum()
    ends = (earliest(is_run) * own.origin).sum(), (latest(is_run) * own.terminus).sum()
    home = jnp.where(is_run.any(), jnp.array(ends), any_depot)
    return Vacancy(plan, is_run & is_between, precedes, follows, home)


def refill(tables: Tables, key: PRNGKeyArray, vacancy: Vacancy) -> Plan:
    """Give the trainset the trips that gain most, after their prices and penalties."""
    before, services = vacancy.before, tables.services
    plan = before._replace(service=jnp.where(vacancy.is_removed, services.none, before.service))
    draws = jax.random.normal(key, (3,))
    over = tables.trips_over_budget(before).clip(-20, 20)
    prices = jnp.maximum(before.prices + _PRICE_STEP * over, 0)
    prices *= jnp.exp(jnp.where(before.heat > 0, 0, 0.4) * draws[0])
    penalty_min = tables.penalty_min(before.heat) * jnp.exp(0.5 * draws[1])
    # Varied against the other penalties, so that no broken rule is always the cheapest to keep.
    gap_penalty_min = penalty_min * jnp.exp(draws[2] - before.heat)
    # A cold plan that is over its budget must drop something, even if that leaves too long a gap.
    must_drop = (over > 0) & (before.heat < _DROPPING_HEAT)
    prices += must_drop * jnp.exp(draws[0])
    gap_penalty_min *= jnp.where(must_drop.any() & (draws[2] < 0), 1e-3, 1)

    offered = services.of(jnp.arange(tables.free_services))
    gain_min = _trip_gains_min(tables, plan, penalty_min, gap_penalty_min)
    price_min = tables.trip_gain_min * (offered.uses * (prices / tables.use_per_trip)).sum(axis=1)
    start = jnp.arange(tables.start_ticks)
    is_open = (offered.opens[:, None] <= start) & (start < offered.closes[:, None])
    is_open &= (start < offered.repeats_from[:, None]) | (offered.repeats_until[:, None] <= start)
    gain_min = jnp.where(is_open, gain_min - price_min[:, None], -jnp.inf)

    ticks = -(-tables.ticks // tables.block) * tables.block
    lead = tables.ticks - tables.start_ticks
    padded = jnp.pad(
        gain_min, ((0, 0), (lead, ticks - tables.start_ticks)), constant_values=-jnp.inf
    )
    by_leaving = windows(padded, lead - offered.leaves, ticks, tables.for_gpu)
    stabling, has_room = _stabling_gains_min(tables, vacancy, plan, penalty_min, ticks)
    lasts = offered.ready - offered.leaves
    options = Options(offered.origin, offered.terminus, lasts, by_leaving, *stabling)
    day = best_day(options, tables.block, tables.for_gpu)

    is_whole_day = ~vacancy.precedes.any() & ~vacancy.follows.any()
    is_idle = is_whole_day & ((day.gain_min <= 0) | ~has_room)
    count = jnp.where(is_idle, 0, day.trips)
    is_empty = tables.slots.is_free & (plan.service == services.none)
    plan = with_trips(plan, is_empty, day.service, day.leaves - offered.leaves[day.service], count)
    now_over = tables.trips_over_budget(plan).clip(-20, 20)
    fits = (count <= is_empty.sum()) & (
        now_over <= jnp.maximum(over, _HOT_TRIPS_OVER * before.heat)
    ).all()
    plan = choose((day.is_whole | is_idle) & fits, plan, before)
    # Aim a little under each limit, so that many of the plans on the way are within it.
    return plan._replace(prices=(before.prices + _PRICE_DRIFT * (now_over + 0.5)).clip(0, 100))


def _trip_gains_min(
    tables: Tables, plan: Plan, penalty_min: Array, gap_penalty_min: Array
) -> Float[Array, "services starts"]:
    """What each service would gain at each tick, for the passengers and under the headway rules."""
    riders, headways, gains, starts = (
        tables.riders,
        tables.headways,
        tables.gains,
        tables.start_ticks,
    )
    trips = tables.trips(plan)
    choices = choose_trains(riders, trips)
    flows, steps = follow_passengers(riders, trips, choices), choices.departures.steps
    saved_min = stretch_gains_min(gains, riders, platforms(riders, choices, flows), starts)

    around = Neighbours.of(headways, trips, steps, tables.ticks, tables.for_gpu)
    links, lanes, _ = headways.longest_gap.shape
    backlog, before, after = (
        Backlog.of(tables, trips, steps, flows.load),
        around.before.T,
        around.after.T,
    )
    relief_min = backlog.relief_min(tables, around.before // lanes, around.after // lanes).T
    tick_min = tables.as_conflicts(gap_penalty_min)
    relief_min += tick_min * overlong_ticks(headways, jnp.arange(links)[:, None], before, after)
    blocked = blocked_starts(headways, trips, starts, tables.for_gpu)[:, :-1].T

    def by_rules(column: tuple[Array, Array, Array, Array]) -> Array:
        link, leaves, lane, conflicts = column
        earlier, later, relieved_min = (
            window(table, link, leaves, starts) for table in (before, after, relief_min)
        )
        own = (leaves + jnp.arange(starts)) * lanes + lane
        overlong = overlong_ticks(headways, link, earlier, own)
        overlong += overlong_ticks(headways, link, own, later)
        return relieved_min - penalty_min * conflicts - tick_min * overlong

    step, pattern = headways.column_step
    by_step = (riders.steps.link, riders.steps.leaves, headways.lane)
    columns = *(jnp.asarray(table)[step, pattern] for table in by_step), blocked
    total_min = _with_respacing(tables, saved_min, plan.heat)
    total_min = add_rows(total_min, gains.column_stretch, by_rules, columns, riders.gain_unit_min)
    return jnp.matmul(gains.covers, total_min, precision=lax.Precision.HIGHEST)


def _with_respacing(
    tables: Tables, saved_min: Float[Array, "stretches starts"], heat: Array
) -> Float[Array, "stretches starts"]:
    """While reshaping, mostly the gain of a higher frequency, and not that of one more train.

    With its neighbours fixed, a train gains half of what it would once they were evenly spaced
    again, and twice as much in a gap that it has just left. So hardly any would ever come or go.
    Between even gaps h, the gain at x is c x (h - x), and the respaced gain c h**2 / 2.
    """

    def respaced() -> Array:
        reach, start = (
            (_RESPACING_MIN * tables.ticks_per_min).astype(int),
            jnp.arange(tables.start_ticks),
        )
        # Roots, so that the one long gap counts for less; capped, for the unserved after the last.
        roots = jnp.sqrt(saved_min.clip(0, _MOST_TRIP_GAINS * tables.trip_gain_min))
        totals = running(jnp.add, roots.T, tables.for_gpu)
        around = at(totals, jnp.minimum(start + reach, start[-1])) - at(
            totals, jnp.maximum(start - reach, 0)
        )
        evenly_min = 32 / jnp.pi**2 * (around.T / (2 * reach)) ** 2
        share = _RESPACED_SHARE * jnp.minimum(heat / _RESHAPING_HEAT - 0.4, 1)
        return saved_min + share * (evenly_min - saved_min)

    return lax.cond(heat > _RESHAPING_HEAT, respaced, lambda: saved_min)


def _stabling_gains_min(
    tables: Tables, vacancy: Vacancy, plan: Plan, penalty_min: Array, ticks: int
) -> tuple[tuple[Array, Array, Array, Array], Bool[Array, ""]]:
    """The last four tables of `Options`, and whether the fleet has room for the trainset."""
    stabling, own = tables.stabling, tables.services.of(vacancy.before.service)
    # Without the kept trips' own ends, which belong to the trainset that is being planned.
    others = tables.circulation(plan, leaves=~vacancy.follows, arrives=~vacancy.precedes)
    is_full = others.standing(stabling, tables.for_gpu) >= stabling.tracks
    full_ticks = running(jnp.add, is_full.astype(jnp.int32), tables.for_gpu) - is_full
    tick, node = jnp.arange(ticks), jnp.arange(len(stabling.tracks))[:, None]
    tick_min = penalty_min / 4 / tables.ticks_per_min
    leave = -tick_min * at(full_ticks, jnp.minimum(tick, tables.ticks - 1)).T
    arrive = tick_min * at(full_ticks, (tick - stabling.standing_ticks).clip(0, tables.ticks - 1)).T

    # Each end of the day is priced as if the other stayed where it was.
    whole = tables.circulation(vacancy.before).lost
    moved = jnp.eye(len(node), dtype=jnp.int32) - (vacancy.home[:, None] == node.T)[:, None]
    unreturned = stabling.unreturned_beyond(jnp.array([whole + moved[0], whole - moved[1]]))
    astray = ASTRAY_WEIGHT * ~jnp.array([stabling.may_begin, stabling.may_end])
    begin, end = -2 * penalty_min * (astray + unreturned - unreturned.min(axis=1, keepdims=True))

    def of_kept(is_kept: Array, values: Array) -> Array:
        return (is_kept * values).sum()

    ready = of_kept(vacancy.precedes, plan.tick + own.ready)
    is_there = (node == of_kept(vacancy.precedes, own.terminus)) & (tick == ready)
    begin = jnp.where(vacancy.precedes.any(), jnp.where(is_there, 0, -jnp.inf), begin[:, None])
    due = of_kept(vacancy.follows, plan.tick + own.leaves)
    in_time = (node == of_kept(vacancy.follows, own.origin)) & (tick <= due)
    standing = jnp.where(in_time, arrive + leave[:, due, None], -jnp.inf)
    end = jnp.where(vacancy.follows.any(), standing, end[:, None])
    return (begin, end, arrive, leave), others.begin.sum() < stabling.fleet
