"""Changes to one candidate. `legalise` follows each, so they may overstep any limit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.energy.moves import pick_length
from jaxrail.models.energy.short_turns import rerouting
from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.estimate import CostEstimate, Neighbours, covers, spans
from jaxrail.models.energy.short_turns.genome import (
    Service,
    Trips,
    ZoneLimits,
    marked_for_retiming,
    pick_in_rows,
    shifted,
    sorted_trips,
    without,
)
from jaxrail.models.energy.short_turns.rerouting import MoveInputs
from jaxrail.search.problem import any_of, choose, pick

_NOISE = 1.0

_CLONE_CHANCE = 0.5


def shift_run(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    """Move consecutive trips together: all of them, or those with the same ends as one."""
    limits, trips = problem.limits, service.trips
    trip_draw, length_draw, size, side, kind = jax.random.uniform(key, (5,))
    is_chosen, chosen = _any_trip(problem.estimate, trips, limits.movable(trips), trip_draw)
    length = pick_length(length_draw**1.5, trips.running.sum() // (3 * len(trips.slot)) + 1)
    place = jnp.arange(trips.slot.shape[1]) - is_chosen.any(axis=0).argmax() + length // 2
    moved = is_chosen.any(axis=1, keepdims=True) & (place >= 0) & (place < length)
    moved &= (kind < 0.7) | ((trips.first == chosen.first) & (trips.last == chosen.last))
    shift = pick_length(size**3, limits.max_gap // 3 + 1) * jnp.where(side < 0.5, 1, -1)
    return Service(shifted(limits, trips, moved * shift), service.parked, side < 0.5)


def respace(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    """Mark a period's trips for retiming."""
    limits, trips = problem.limits, service.trips
    trip_draw, reach_draw, kind, side = jax.random.uniform(key, (4,))
    is_chosen, chosen = _any_trip(problem.estimate, trips, limits.movable(trips), trip_draw)
    centre = jnp.where(is_chosen.any(axis=1, keepdims=True) | (kind < 0.5), chosen.slot, -1)
    reach = limits.max_gap * pick_length(reach_draw, limits.last_slot // limits.max_gap + 1)
    return Service(marked_for_retiming(limits, trips, centre, reach), service.parked, side < 0.5)


def reroute(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    out_key, in_key = jax.random.split(key)
    return rerouting.refill(problem, in_key, rerouting.withdraw(problem, out_key, service))


def nudge(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> rerouting.FreeTrainset:
    """`shift_run` as a destroy, which leaves nothing to repair."""
    return rerouting.nothing_to_refill(shift_run(problem, key, service))


def edit_trip(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    """Give a trip another end, drop it, or add one before it, whatever trainsets that needs."""
    limits, trips = problem.limits, service.trips
    trip_draw, kind, first_draw, last_draw, lead, firm, side = jax.random.uniform(key, (7,))
    is_chosen, chosen = _any_trip(problem.estimate, trips, trips.running & ~trips.frozen, trip_draw)
    in_row, point = is_chosen.any(axis=1, keepdims=True), jnp.arange(limits.zones + 1)
    may_turn = (limits.may_turn & in_row).any(axis=0)
    adds = (kind < 0.3) | (chosen.slot == limits.last_slot)
    slot = jnp.maximum(chosen.slot - adds * pick_length(lead**0.5, limits.max_gap), 1)
    first = any_of(may_turn & (point <= chosen.last), first_draw).argmax()
    first = jnp.where((kind < 0.15) | (kind > 0.65), first, chosen.first)
    last = any_of(may_turn & (point >= first), last_draw).argmax()
    last = jnp.where((kind > 0.1) & (kind < 0.7), last, chosen.last)
    new = chosen._replace(slot=slot, first=first, last=jnp.where(in_row, last, first))
    new = Trips(*jnp.broadcast_arrays(*new))
    trips = sorted_trips(limits, without(trips, is_chosen & ~adds), new)
    trips = marked_for_retiming(
        limits, trips, jnp.where(in_row & (firm < 0.5), slot, -1), 2 * limits.max_gap
    )
    return Service(trips, service.parked, side < 0.5)


def economise(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    """Run up to a round trip less."""
    draw_key, key = jax.random.split(key)
    limits, draws = problem.limits, jax.random.uniform(draw_key, (3,))
    sections = 1 + pick(draws[2], 2 * limits.section[0, -1])
    return trimmed(limits, problem.estimate.varied(limits, draws[:2]), key, service, sections)


def retire(problem: MoveInputs, key: PRNGKeyArray, service: Service) -> Service:
    """Do without one trainset and all its trips."""
    limits, trips = problem.limits, service.trips
    circulation = Circulation.of(limits, trips)
    needed, movable = circulation.needed, limits.movable(trips)
    before = circulation.turns(needed).before
    head = jnp.where(before < 0, jnp.arange(len(before)), before)
    head = lax.fori_loop(0, len(head).bit_length(), lambda _, head: head[head], head)
    may_go = movable.ravel() & (before < 0)
    trip = any_of(may_go, jax.random.uniform(key)).argmax()
    trips = without(trips._replace(loose=movable), movable & (head == trip).reshape(movable.shape))
    fewer = Service(trips, needed.at[circulation.origin[trip]].add(-1), service.later)
    return choose(may_go.any(), fewer, service)


def splice(limits: ZoneLimits, key: PRNGKeyArray, base: Service, mate: Service) -> Service:
    """`base` with the trips that `mate` has in some period: often the whole day."""
    centre, length_draw, kind = jax.random.uniform(key, (3,))
    reach = limits.max_gap + length_draw * limits.last_slot / 2
    reach = jnp.where(kind < _CLONE_CHANCE, limits.last_slot, reach)

    def is_within(trips: Trips) -> Bool[Array, "rows trips"]:
        return jnp.abs(trips.slot - centre * limits.last_slot) <= reach

    outside = without(base.trips, is_within(base.trips))
    trips = sorted_trips(limits, outside, without(mate.trips, ~is_within(mate.trips)))
    opens_day = centre * limits.last_slot <= reach
    return Service(trips, jnp.where(opens_day, mate.parked, base.parked), base.later)


def _any_trip(
    estimate: CostEstimate, trips: Trips, among: Bool[Array, "rows trips"], draw: Float[Array, ""]
) -> tuple[Bool[Array, "rows trips"], Trips]:
    is_chosen = estimate.any_trip(trips, among, draw)
    return is_chosen, Trips.unpacked(jnp.where(is_chosen, trips.packed(), 0).max())


def trimmed(
    limits: ZoneLimits,
    estimate: CostEstimate,
    key: PRNGKeyArray,
    service: Service,
    sections: Int[Array, ""],
) -> Service:
    """Save that many sections, or as many as one cut can, at the least estimated loss.

    A trainset turns sooner, which shortens two trips; or it starts or ends its day further in.
    """
    trips, zones, (rows, width) = service.trips, limits.zones, service.trips.slot.shape
    turns = Circulation.of(limits, trips).turns(service.parked)
    neighbours = Neighbours.of_each(limits, trips)
    saving = estimate.saving(limits, neighbours.before, trips.slot, neighbours.after)
    saving = jnp.where(covers(trips, zones), saving, 0).reshape(rows * width, -1)
    point, (span_first, span_last) = np.arange(zones + 1)[:, None], spans(zones)
    first, last, row = trips.first.ravel(), trips.last.ravel(), np.arange(rows).repeat(width)
    may_cut = limits.movable(trips).ravel() & limits.may_turn.T[:, row]
    may_cut &= (first <= point) & (point <= last)
    section = limits.section.T[:, row]

    # By the point where a trip is to end instead, or to start.
    end_loss = (saving @ (span_last > point).T.astype(np.float32)).T
    start_loss = (saving @ (span_first < point).T.astype(np.float32)).T
    end_saves = jnp.where(may_cut, pick_in_rows(limits.section, trips.last).ravel() - section, 0)
    start_saves = jnp.where(may_cut, section - pick_in_rows(limits.section, trips.first).ravel(), 0)
    follower, is_followed = turns.after.clip(0), turns.after >= 0
    returns = may_cut[::-1, follower] & (follower // width != row)
    loss = jnp.stack([end_loss + is_followed * start_loss[::-1, follower], start_loss])
    saves = jnp.stack(
        [end_saves * jnp.where(is_followed, 2 * returns, 1), start_saves * (turns.before < 0)]
    )
    if limits.round_trips:
        saves *= row == 0
    noise = 1 + _NOISE * jax.random.uniform(key, (rows * width,))
    is_enough = saves >= jnp.clip(sections, 1, jnp.maximum(saves.max(), 1))
    choice = jnp.where(is_enough, (loss.clip(0) + 1) * noise, jnp.inf).argmin()
    cuts_start, cut, trip = jnp.unravel_index(choice, loss.shape)

    is_trip = (jnp.arange(rows * width) == trip) & is_enough.any()
    is_follower = (
        (jnp.arange(rows * width) == turns.after[trip]) & is_enough.any() & (cuts_start == 0)
    )
    first = jnp.where(is_trip & (cuts_start == 1), cut, jnp.where(is_follower, zones - cut, first))
    last = jnp.where(is_trip & (cuts_start == 0), cut, last)
    changed = jnp.where((is_trip | is_follower).reshape(rows, width), trips.slot, -1)
    trips = trips._replace(first=first.reshape(rows, width), last=last.reshape(rows, width))
    trips = marked_for_retiming(
        limits, trips, changed.max(axis=1, keepdims=True), 2 * limits.max_gap
    )
    return service._replace(trips=trips)
