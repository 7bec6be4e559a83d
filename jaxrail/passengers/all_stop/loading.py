"""Queue loading tuned for all-stop trains, on a batch of timetables.

Every train's load on every section is first taken as if there were room for all. Then, station by
station, overloads are undone: those left behind come off their train and go on to the next. Only
stations where somebody is left behind cost more than that first look, and the cost of the
timetable is its pair-table sum plus what those corrections add.
"""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.all_stop.tables import AllStopTables, Platforms
from jaxrail.passengers.lookup import at, least
from jaxrail.passengers.prices import Crowding

# Small enough to stay in a core's cache, large enough to outweigh the loop's own cost.
CPU_CHUNK = 128
BLOCK_TRAINS = 4


class _Block(NamedTuple):
    """Consecutive trains of each timetable. A padding train repeats the last one's slot."""

    slot: Int[Array, "trains batch"]
    slot_before: Int[Array, "trains batch"]  # -1 before the first train
    slot_after: Int[Array, "trains batch"]


def all_stop_cost(
    tables: AllStopTables,
    slots: Int[Array, "batch legs trains"],
    shortcut: Bool[Array, ""] | bool,
    chunk: int | None = CPU_CHUNK,
) -> Float[Array, " batch"]:
    """The cost of each timetable, without the price of those who come after its last train.

    Boarding follows Eqs. 15-18 of Li et al. (2023), and the cost Eq. 19.
    Slots increase by at most the pair table's largest gap, and repeat only as padding at the end.
    With `shortcut`, loads are not looked at where the pair table proves that they fit.
    """
    batch, legs, trains = slots.shape
    chunk = min(chunk or batch, batch)
    chunks = -(-batch // chunk)
    if spare := chunks * chunk - batch:
        slots = jnp.pad(slots, ((0, spare), (0, 0), (0, 0)), "edge")
    _, slot_count, gaps = tables.pair_cost.shape
    gap = jnp.diff(slots, axis=2, prepend=slots[:, :, :1] - (gaps - 1))
    # Worked out ahead of the loop: XLA would otherwise fuse it into the look-up, unvectorised.
    cells = (jnp.arange(legs)[:, None] * slot_count + slots) * gaps + gap

    def one_chunk(job: tuple[Array, Array]) -> Float[Array, " chunk"]:
        slots, cells = job
        pair_cost = at(tables.pair_cost.ravel(), cells).reshape(chunk, -1)
        cost = jnp.abs(pair_cost).sum(axis=1)
        # Padding costs nothing, and so does a train with nobody new to take.
        doubt = jnp.where(shortcut, pair_cost, -jnp.abs(pair_cost))
        suspect = (least(doubt, axis=0) < 0).reshape(legs, trains)

        def one_leg(leg: Int[Array, ""], cost: Array) -> Array:
            return _with_overloads(tables, leg, slots, suspect[leg], cost)

        return lax.fori_loop(0, jnp.where(suspect.any(), legs, 0), one_leg, cost)

    jobs = (slots.reshape(chunks, chunk, legs, trains), cells.reshape(chunks, -1))
    return lax.map(one_chunk, jobs).ravel()[:batch]


def _with_overloads(
    tables: AllStopTables,
    leg: Int[Array, ""],
    slots: Int[Array, "batch legs trains"],
    suspect: Bool[Array, " trains"],
    cost: Float[Array, " batch"],
) -> Float[Array, " batch"]:
    batch, _, trains = slots.shape
    spare = -trains % BLOCK_TRAINS
    suspect_block = jnp.pad(suspect, (0, spare)).reshape(-1, BLOCK_TRAINS).any(axis=1)

    def advance(number: Int[Array, ""], state: tuple) -> tuple:
        def simulate(*state: Array) -> tuple:
            train = number * BLOCK_TRAINS + jnp.arange(-1, BLOCK_TRAINS + 1)[:, None]
            window = at(slots, jnp.arange(batch), leg, train.clip(0, trains - 1))
            window = jnp.where(train < 0, -1, window)
            return _load_block(tables, leg, _Block(window[1:-1], window[:-2], window[2:]), *state)

        return lax.cond(suspect_block[number] | state[1], simulate, lambda *same: same, *state)

    nobody = jnp.zeros((batch, tables.wanting.shape[-1]), jnp.float32)
    return lax.fori_loop(0, len(suspect_block), advance, (nobody, jnp.array(False), cost))[2]


def _load_block(
    tables: AllStopTables,
    leg: Int[Array, ""],
    block: _Block,
    inherited: Float[Array, "batch sections"],
    backlog: Bool[Array, ""],
    cost: Float[Array, " batch"],
) -> tuple[Float[Array, "batch sections"], Bool[Array, ""], Float[Array, " batch"]]:
    """Load a block and return the last three arguments for the next.

    `inherited` are the riders that the block before left behind: none, unless `backlog`.
    """
    batch, sections = inherited.shape
    prices, section = tables.prices, jnp.arange(sections)
    running = block.slot > block.slot_before
    # Riders are summed over a train and all before it, so a refusal changes one row alone.
    wanting = at(tables.wanting, leg, block.slot.ravel() + 1)
    wanting_before = at(tables.wanting, leg, block.slot_before[0] + 1)
    carried_before = wanting_before - inherited
    minutes = at(tables.slot_min, block.slot_after) - at(tables.slot_min, block.slot)
    price_each = jnp.where(minutes > 0, prices.platform_rate * minutes, prices.per_unserved)

    def next_overloaded(carried: Array, after: Array) -> Int[Array, " batch"]:
        peak = reduce(jnp.maximum, _loads(carried, carried_before))
        overloaded = (peak > tables.capacity) & (section > after[:, None])
        return least(jnp.where(overloaded, section, sections))

    def left_behind(carried: Array, station: Array) -> LeftBehind:
        here = jnp.minimum(station, sections - 1)
        summed = at(carried, jnp.arange(len(carried)).reshape(-1, batch), here)
        people = _left_by_each(
            summed - at(carried_before, jnp.arange(batch), here), tables.capacity
        )
        people = jnp.where(running & (station < sections), people, 0)
        return LeftBehind.of(tables.platforms, leg * sections + here, block.slot, people)

    def relieve(state: tuple) -> tuple:
        station, left, carried, added = state
        carried -= left.by_section(tables.platforms, block.slot)
        added += left.people * price_each
        if prices.platform_crowding is not None:
            added += left.crowding_cost(
                tables.platforms, prices.platform_crowding, block.slot, block.slot_after
            )
        station = next_overloaded(carried, station)
        return station, left_behind(carried, station), carried, added

    first = next_overloaded(wanting, jnp.full(batch, -1))

    def corrected() -> tuple[Array, Array]:
        start = (first, left_behind(wanting, first), wanting, jnp.zeros_like(minutes))
        *_, carried, added = lax.while_loop(
            lambda state: least(state[0]) < sections, relieve, start
        )
        if prices.train_rate is not None:
            riding, usual = (
                prices.train_cost(jnp.concatenate(_loads(*summed)), 1.0, tables.capacity)
                for summed in ((carried, carried_before), (wanting, wanting_before))
            )
            # A product, because XLA runs exponentials slowly when they are fused into a sum.
            extra = ((riding - usual) @ tables.run_min[leg]).reshape(running.shape)
            added += jnp.where(running, extra, 0)
        return wanting[-batch:] - carried[-batch:], cost + added.sum(axis=0)

    untouched = (least(first) == sections) & ~backlog
    passed_on, cost = lax.cond(untouched, lambda: (inherited, cost), corrected)
    return passed_on, least(first) < sections, cost


def _loads(
    summed: Float[Array, "trains*batch sections"], before: Float[Array, "batch sections"]
) -> list[Float[Array, "batch sections"]]:
    return [b - a for a, b in pairwise([before, *jnp.split(summed, BLOCK_TRAINS)])]


def _left_by_each(
    summed_load: Float[Array, "trains batch"], capacity: Float[Array, ""]
) -> Float[Array, "trains batch"]:
    """A train leaves behind the largest excess of any run of trains that ends with it."""
    train = jnp.arange(BLOCK_TRAINS)[:, None]
    excess = summed_load - capacity * (train + 1)
    earlier = [jnp.where(train >= number, row, 0) for number, row in enumerate(excess)]
    return excess - reduce(jnp.minimum, earlier, jnp.zeros_like(excess))


class LeftBehind(NamedTuple):
    """Those whom each train of a block leaves behind, at one platform of each timetable."""

    platform: Int[Array, " batch"]
    people: Float[Array, "trains batch"]
    boarded: Float[Array, "trains batch"]  # so far that day
    bin: Int[Array, "trains batch"]  # where the last to board lies in `group_at_bin`

    @classmethod
    def of(
        cls,
        platforms: Platforms,
        platform: Int[Array, " batch"],
        slot: Int[Array, "trains batch"],
        people: Float[Array, "trains batch"],
    ) -> "LeftBehind":
        boarded = jnp.maximum(at(platforms.arrived_at_slot, platform, slot) - people, 0)
        bins = platforms.group_at_bin.shape[1]
        bin_ = jnp.minimum(boarded * at(platforms.bins_per_person, platform), bins - 1)
        return cls(platform, people, boarded, platform * bins + bin_.astype(jnp.int32))

    def by_section(
        self, platforms: Platforms, slot: Int[Array, "trains batch"]
    ) -> Float[Array, "trains*batch sections"]:
        """How many of them would have ridden each section: they are the last to have arrived."""
        boarded, somebody = self.boarded.ravel(), self.people.ravel() > 0

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            group = state[0] + (at(platforms.group_end, state[0]) < boarded)
            spare = jnp.where(somebody, at(platforms.group_end, group) - boarded, 0)
            return group, least(spare) < 0

        start = (at(platforms.group_at_bin.ravel(), self.bin.ravel()), jnp.array(True))
        group, _ = lax.while_loop(lambda state: state[1], step, start)
        gone = at(platforms.intercept, group) + boarded[:, None] * at(platforms.share, group)
        row = self.platform * platforms.arrived_at_slot.shape[1] + slot
        return somebody[:, None] * (at(platforms.riders_at_slot, row.ravel()) - gone)

    def crowding_cost(
        self,
        platforms: Platforms,
        crowding: Crowding,
        slot: Int[Array, "trains batch"],
        next_slot: Int[Array, "trains batch"],
    ) -> Float[Array, "trains batch"]:
        """The surcharge of the longer queue less that of the usual one, until the next train."""
        platform, people = self.platform, self.people
        cleared = at(platforms.arrived_at_slot, platform, slot)
        longest = at(platforms.arrived_at_slot, platform, next_slot) - cleared
        from_s = at(platforms.departure_s, platform, slot)
        matters = (people > 0) & (people + longest > crowding.free)
        until_s = jnp.where(matters, at(platforms.departure_s, platform, next_slot), from_s)

        def add_piece(state: tuple) -> tuple:
            now_s, piece, queue, cost = state
            end_s = at(platforms.time_s, piece + 1)
            is_last = end_s >= until_s
            grown = jnp.where(
                is_last, longest, at(platforms.arrived, platform, piece + 1) - cleared
            )
            added = crowding.mean_surcharge(people + queue, people + grown)
            added -= crowding.mean_surcharge(queue, grown)
            end_s = jnp.minimum(end_s, until_s)
            return end_s, piece + ~is_last, grown, cost + added * (end_s - now_s) / 60

        nobody = jnp.zeros_like(people)
        start = (from_s, at(platforms.piece_at_slot, platform, slot), nobody, nobody)
        return lax.while_loop(lambda state: (state[0] < until_s).any(), add_piece, start)[3]
