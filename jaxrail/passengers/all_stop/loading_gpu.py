"""Queue loading of all-stop trains for a GPU: sequential only in stations.

Boardings so far obey `c[j] = min(arrived[j], c[j - 1] + room[j])`. Unrolled, a train leaves behind
the running sum of riders over capacity, less the least that this sum has been: a `cumsum` and a
`cummin` over all trains at once. No loop here depends on the data, so none waits for the host.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.all_stop.tables import AllStopTables, Platforms
from jaxrail.passengers.lookup import at
from jaxrail.passengers.prices import Crowding

ByTrain = Float[Array, "batch trains"]


def all_stop_cost_for_gpu(
    tables: AllStopTables, slots: Int[Array, "batch legs trains"]
) -> Float[Array, " batch"]:
    """The cost of each timetable, as `all_stop_cost` gives it."""
    by_leg = jax.vmap(_leg_cost, in_axes=(None, 0, 1))
    return by_leg(tables, jnp.arange(slots.shape[1]), slots).sum(axis=0)


def _leg_cost(
    tables: AllStopTables, leg: Int[Array, ""], slot: Int[Array, "batch trains"]
) -> Float[Array, " batch"]:
    platforms, prices, capacity = tables.platforms, tables.prices, tables.capacity
    sections, first_gap = tables.wanting.shape[-1], tables.pair_cost.shape[-1] - 1
    gap = jnp.diff(slot, axis=1, prepend=slot[:, :1] - first_gap)
    minutes = jnp.diff(at(tables.slot_min, slot), axis=1, append=at(tables.slot_min, slot[:, -1:]))
    price_each = jnp.where(minutes > 0, prices.platform_rate * minutes, prices.per_unserved)
    running = gap > 0

    def call(station: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        (carried, cost), platform = state, leg * sections + station
        excess = jnp.cumsum(_own_part(carried[..., station]) - capacity, axis=1)
        left = jnp.where(running, excess - jnp.minimum(lax.cummin(excess, axis=1), 0), 0)
        cost += (left * price_each).sum(axis=1)
        if prices.platform_crowding is not None:
            cost += _crowding_cost(platforms, prices.platform_crowding, platform, slot, left)
        return carried - _by_section(platforms, platform, slot, left), cost

    # Riders of each section, summed over a train and all before it.
    wanting = at(tables.wanting, leg, slot + 1)
    start = wanting, jnp.abs(at(tables.pair_cost, leg, slot, gap)).sum(axis=1)
    carried, cost = lax.fori_loop(0, sections, call, start)
    if prices.train_rate is not None:
        riding, usual = (
            prices.train_cost(_own_part(summed), tables.run_min[leg], capacity)
            for summed in (carried, wanting)
        )
        cost += jnp.where(running, (riding - usual).sum(axis=2), 0).sum(axis=1)
    return cost


def _own_part(summed: Float[Array, "batch trains ..."]) -> Float[Array, "batch trains ..."]:
    return jnp.diff(summed, axis=1, prepend=0.0)


def _by_section(
    platforms: Platforms, platform: Int[Array, ""], slot: Int[Array, "batch trains"], left: ByTrain
) -> Float[Array, "batch trains sections"]:
    """How many of those left behind would have ridden each section: they came last."""
    count, slots = platforms.arrived_at_slot.shape
    boarded = jnp.maximum(at(platforms.arrived_at_slot, platform, slot) - left, 0)
    ends = platforms.group_end.reshape(count, -1)[platform]
    group = platform * len(ends) + jnp.searchsorted(ends, boarded, method="scan_unrolled")
    gone = at(platforms.intercept, group) + boarded[..., None] * at(platforms.share, group)
    return (left > 0)[..., None] * (at(platforms.riders_at_slot, platform * slots + slot) - gone)


def _crowding_cost(
    platforms: Platforms,
    crowding: Crowding,
    platform: Int[Array, ""],
    slot: Int[Array, "batch trains"],
    left: ByTrain,
) -> Float[Array, " batch"]:
    """The surcharge of the longer queue less that of the usual one, until the next train.

    A queue grows evenly over stretches that each begin at a departure or at a demand time.
    """
    time_s, arrived = platforms.time_s, platforms.arrived[platform]
    leaves_s, cleared, piece = (
        at(table, platform, slot)
        for table in (platforms.departure_s, platforms.arrived_at_slot, platforms.piece_at_slot)
    )
    batch, trains = slot.shape
    member = jnp.arange(batch)[:, None]

    def stretch(train: Array, piece: Array, from_s: Array, come: Array) -> Array:
        before, after = train.clip(0), jnp.minimum(train + 1, trains - 1)
        until_s = jnp.minimum(at(leaves_s, member, after), at(time_s, piece + 1))
        grown = jnp.minimum(at(cleared, member, after), at(arrived, piece + 1))
        queue, grown = (jnp.maximum(n - at(cleared, member, before), 0) for n in (come, grown))
        people = jnp.where(train < 0, 0, at(left, member, before))
        added = crowding.mean_surcharge(people + queue, people + grown)
        added -= crowding.mean_surcharge(queue, grown)
        return jnp.where((people > 0) & (until_s > from_s), added * (until_s - from_s) / 60, 0)

    departed = jnp.zeros((batch, len(time_s)), jnp.int32).at[member, piece + 1].add(1)
    train_before = departed.cumsum(axis=1)[:, :-1] - 1
    later = stretch(train_before, jnp.arange(len(time_s) - 1), time_s[:-1], arrived[:-1])
    first = stretch(jnp.arange(trains), piece, leaves_s, cleared)
    return first.sum(axis=1) + later.sum(axis=1)
