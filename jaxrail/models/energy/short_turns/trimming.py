"""Running fewer sections, in ways that need no more trainsets."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.genome import Limits, Service, loosened, pick_in_rows
from jaxrail.models.energy.short_turns.guide import Around, Guide, covers, spans

_NOISE = 1.0


def trimmed(
    limits: Limits, guide: Guide, key: PRNGKeyArray, service: Service, sections: Int[Array, ""]
) -> Service:
    """Save that many sections, or as many as one cut can, where the guide says they matter least.

    A trainset turns sooner, which shortens two trips; or it starts or ends its day further in.
    """
    trips, zones, (rows, width) = service.trips, limits.zones, service.trips.slot.shape
    turns = Circulation.of(limits, trips).turns(service.parked)
    around = Around.of_each(limits, trips)
    worth = guide.worth(limits, around.before, trips.slot, around.after)
    worth = jnp.where(covers(trips, zones), worth, 0).reshape(rows * width, -1)
    point, (span_first, span_last) = np.arange(zones + 1)[:, None], spans(zones)
    first, last, row = trips.first.ravel(), trips.last.ravel(), np.arange(rows).repeat(width)
    may_cut = limits.movable(trips).ravel() & limits.may_turn.T[:, row]
    may_cut &= (first <= point) & (point <= last)
    section = limits.section.T[:, row]

    # By the point where a trip is to end instead, or to start.
    end_loss = (worth @ (span_last > point).T.astype(np.float32)).T
    start_loss = (worth @ (span_first < point).T.astype(np.float32)).T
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
    trips = loosened(limits, trips, changed.max(axis=1, keepdims=True), 2 * limits.max_gap)
    return service._replace(trips=trips)
