"""Queue loading for trains on a grid that each run some consecutive zones of a line.

A platform holds a queue for each zone of exits. Within one slot, passengers are taken to come
evenly. The CPU's form goes train by train: each is first given everyone whom it can take to their
exit; then, where it is over capacity, the latest to come are put back.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import as_one_kernel, put, row
from jaxrail.passengers.lookup import at, folded
from jaxrail.passengers.prices import Prices
from jaxrail.passengers.zones.loading_gpu import DestinationMix, load_by_platform
from jaxrail.passengers.zones.tables import ZoneQueues, ZoneTables

_ROUNDING = 1e-5


class ZoneTrains(NamedTuple):
    """In order of slot, each running zones `first` to `last - 1`.

    The last to run covers the line. Padding follows it, in the same slot, and runs no zone.
    """

    slot: Int[Array, "*batch trains"]
    first: Int[Array, "*batch trains"]
    last: Int[Array, "*batch trains"]
    capacity: Float[Array, "*batch trains"]


class _Waiting(NamedTuple):
    """The same people, counted in two ways. All who came before `cut_off`, a slot, have gone."""

    by_platform: Float[Array, "exit_zones platforms"]
    by_exit: Float[Array, "entry_zones exits"]
    cut_off: Float[Array, "exit_zones platforms"]


def zone_costs(
    tables: ZoneTables, prices: Sequence[Prices], trains: ZoneTrains
) -> Float[Array, "prices batch"]:
    """The passengers' cost of each candidate at each of `prices`, from one loading.

    `trains` are `[batch, legs, trains]`. The price of those who come after the last is left out.
    """

    def leg_costs(tables: ZoneTables, prices: list, leg: Array, trains: ZoneTrains) -> Array:
        if isinstance(tables.queues, DestinationMix):
            figures = load_by_platform(tables.queues, leg, *trains)
        else:
            running = (trains.first < trains.last).sum()
            figures = as_one_kernel(_load)(running, tables.queues, leg, trains)
        return jnp.stack([_priced(tables, one, leg, trains, figures) for one in prices])

    for_gpu = isinstance(tables.queues, DestinationMix)
    # A CPU takes the legs one by one, with real branches, also under a caller's own `vmap`.
    each = leg_costs if for_gpu else jax.custom_batching.sequential_vmap(leg_costs)
    batch, legs, width = trains.slot.shape
    flat = jax.tree.map(lambda part: part.reshape(-1, width), trains)
    leg = jnp.tile(jnp.arange(legs), batch)
    costs = jax.vmap(each, (None, None, 0, 0), 1)(tables, list(prices), leg, flat)
    return costs.reshape(-1, batch, legs).sum(axis=2)


def _priced(
    tables: ZoneTables,
    prices: Prices,
    leg: Int[Array, ""],
    trains: ZoneTrains,
    figures: Float[Array, "trains 3 sections"],
) -> Float[Array, ""]:
    running = (trains.first < trains.last).sum()
    load, found, left = jnp.moveaxis(figures, 1, 0)
    before = jnp.pad(trains.slot[:-1], (1, 0))
    gap_min = (trains.slot - before) * tables.slot_min
    left_before = jnp.pad(left[:-1], ((1, 0), (0, 0)))
    waited_min = (at(tables.waited_min, leg, trains.slot) - at(tables.waited_min, leg, before)).T
    newcomers_min = waited_min[0] - at(tables.arrived, leg, before) * gap_min + waited_min[1]
    cost = prices.platform_rate * (newcomers_min.sum() + _dot(gap_min, left_before).sum())
    if prices.platform_crowding is not None:
        # Each queue is taken to grow evenly between trains, and before the first for as long as
        # gives the right waiting.
        opening_min = 2 * newcomers_min[0] / jnp.maximum(found[0].sum(), _ROUNDING)
        surcharge = prices.platform_crowding.mean_surcharge(left_before, found)
        cost += _dot(gap_min.at[0].set(opening_min), surcharge).sum()
    if prices.train_rate is not None:
        cost += _dot(prices.train_cost(load, 1.0), tables.run_min[leg]).sum()
    return cost + prices.per_unserved * left[running - 1].sum()


def _load(
    count: Int[Array, ""], queues: ZoneQueues, leg: Int[Array, ""], trains: ZoneTrains
) -> Float[Array, "trains 3 sections"]:
    """Each train's loads, and all who are on each platform just before and after its slot."""
    zones, sections = queues.by_platform.shape[2:]
    zone, each_zone, section = (
        row(queues.zone, leg),
        jnp.arange(zones)[:, None],
        jnp.arange(sections),
    )
    by_slot = (queues.by_platform, queues.by_exit)

    def depart(number: Int[Array, ""], state: tuple) -> tuple:
        waiting, slot_before, figures = state
        train = row(trains, number)
        now, before = row(by_slot, leg, train.slot), row(by_slot, leg, slot_before)
        found = _Waiting(
            waiting.by_platform + (now[0] - before[0]),
            waiting.by_exit + (now[1] - before[1]),
            waiting.cut_off,
        )
        runs = (zone >= train.first) & (zone < train.last)
        boards, exits = runs & (each_zone < train.last), runs & (each_zone >= train.first)
        on = folded(jnp.add, jnp.where(boards, found.by_platform, 0))
        off = folded(jnp.add, jnp.where(exits, found.by_exit, 0))
        load = jnp.where(runs, _from_each_on(off - on) + on, 0)
        waiting = _Waiting(
            jnp.where(boards, 0, found.by_platform),
            jnp.where(exits, 0, found.by_exit),
            jnp.where(boards, train.slot, found.cut_off),
        )

        def overloaded_after(platform: Array | int, load: Array) -> Int[Array, ""]:
            is_over = (load > train.capacity * (1 + _ROUNDING)) & (section > platform)
            return jnp.where(is_over, section, sections).min()

        def relieve(state: tuple) -> tuple:
            platform, load, waiting = state
            excess, here = row(load, platform) - train.capacity, section == platform
            by_zone, by_exit, cut_off = _put_back(queues, leg, platform, train, found, excess)
            load -= jnp.where(section >= platform, _from_each_on(by_exit), 0)
            waiting = _Waiting(
                waiting.by_platform + jnp.where(here, by_zone[:, None], 0),
                waiting.by_exit + jnp.where(each_zone == row(zone, platform), by_exit, 0),
                jnp.where(here & boards, cut_off[:, None], waiting.cut_off),
            )
            return overloaded_after(platform, load), load, waiting

        start = (overloaded_after(-1, load), load, waiting)
        _, load, waiting = lax.while_loop(lambda state: state[0] < sections, relieve, start)
        totals = (folded(jnp.add, one.by_platform) for one in (found, waiting))
        return waiting, train.slot, put(figures, jnp.stack([load, *totals]), number)

    nobody = _Waiting(*jnp.zeros((3, zones, sections), jnp.float32))
    blank = jnp.zeros((len(trains.slot), 3, sections), jnp.float32)
    return lax.fori_loop(0, count, depart, (nobody, jnp.int32(0), blank))[2]


def _put_back(
    queues: ZoneQueues,
    leg: Int[Array, ""],
    platform: Int[Array, ""],
    train: ZoneTrains,
    found: _Waiting,
    excess: Float[Array, ""],
) -> tuple[Float[Array, " zones"], Float[Array, " exits"], Float[Array, " zones"]]:
    """The last `excess` to come of those whom a train would take, and each queue's new cut-off."""
    queue, old_cut_off = (
        lax.dynamic_index_in_dim(table, platform, 1, keepdims=False)
        for table in (found.by_platform, found.cut_off)
    )
    served: Bool[Array, " zones"] = jnp.arange(len(queue)) < train.last
    queue = jnp.where(served, queue, 0)

    def come_since(slot: Int[Array, ""]) -> Float[Array, " zones"]:
        now, then = (row(queues.platform_zones, leg, platform, one) for one in (train.slot, slot))
        return jnp.where(served, now - then, 0)

    def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (span[0] + span[1]) >> 1
        is_enough = jnp.minimum(queue, come_since(middle)).sum() >= excess
        return jnp.where(is_enough, middle, span[0]), jnp.where(is_enough, span[1], middle)

    # The farthest queue has waited longest, since every train that serves it serves the nearer.
    oldest = row(old_cut_off, train.last - 1).astype(jnp.int32)
    slot, _ = lax.while_loop(lambda span: span[1] - span[0] > 1, halve, (oldest, train.slot))
    since = come_since(slot)
    growth = since - come_since(slot + 1)
    # So the nearest few queues are put back whole, and the others from one moment on.
    spare = queue.sum() - excess + _from_each_on(since - queue)
    slope = _from_each_on(growth)
    share = jnp.where(slope > 0, spare / jnp.where(slope > 0, slope, 1), 1).min().clip(0, 1)
    cut_off = jnp.maximum(old_cut_off, slot + share)

    zone = row(queues.zone, leg)
    exit_cut_off, exits = at(cut_off, zone), jnp.arange(len(zone))
    whole = jnp.minimum(exit_cut_off.astype(jnp.int32), train.slot)
    below, above = (at(queues.platform_exits, leg, platform, whole + n, exits) for n in (0, 1))
    by_exit = row(queues.platform_exits, leg, platform, train.slot) - below
    by_exit -= (exit_cut_off - whole) * (above - below)
    by_zone = jnp.clip(since - share * growth, 0, queue)
    return by_zone, jnp.where(zone < train.last, by_exit, 0), cut_off


def _from_each_on(values: Float[Array, " places"]) -> Float[Array, " places"]:
    """Sums to the end. As a product, which XLA vectorises."""
    return _dot(values, jnp.tri(len(values), dtype=values.dtype))


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
