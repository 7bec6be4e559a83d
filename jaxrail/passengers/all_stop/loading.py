"""Queue loading tuned for all-stop trains, on a batch of timetables.

Every train's load on every section is first taken as if there were room for all. Then, station by
station, overloads are undone: those left behind come off their train and go on to the next. Only
stations where somebody is left behind cost more than that first look, and the cost of the
timetable is its pair-table sum plus what those corrections add. Where most stations are
overloaded, trains are boarded at every station instead.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.all_stop.sweeps import sweep_by_group, sweep_by_timetable
from jaxrail.passengers.all_stop.tables import AllStopTables, Platforms
from jaxrail.passengers.event_loop import on_a_cpu_as_one_kernel, row
from jaxrail.passengers.lookup import at, computed_once, folded, larger, least
from jaxrail.passengers.prices import Crowding

# Small enough to stay in a core's cache, large enough to outweigh the loop's own cost.
CPU_CHUNK = 128
BLOCK_TRAINS = 4
# With more of the stations overloaded, visiting all is quicker than seeking them: where a train's
# times in the batch span few groups of passengers, and where they span more.
_SWEEP_SHARES = 0.25, 0.45
_FEW_GROUPS = 3


class _Block(NamedTuple):
    """Consecutive trains of each timetable. A padding train repeats the last one's slot."""

    slot: Int[Array, "trains batch"]
    slot_before: Int[Array, "trains batch"]  # -1 before the first train
    slot_after: Int[Array, "trains batch"]

    @property
    def running(self) -> Bool[Array, "trains batch"]:
        return self.slot > self.slot_before

    def has_few_groups(self, tables: AllStopTables, leg: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether few demand times lie between the last train's departures in the batch."""
        platform, slot = leg * tables.wanting.shape[-1], self.slot[-1]
        pieces = row(tables.platforms.piece_at_slot, platform)
        first, last = (row(pieces, end) for end in (least(slot), -least(-slot)))
        return last - first < _FEW_GROUPS

    def price_each(self, tables: AllStopTables) -> Float[Array, "trains batch"]:
        """The price of one passenger whom a train leaves behind, surcharges apart."""
        minutes = at(tables.slot_min, self.slot_after) - at(tables.slot_min, self.slot)
        prices = tables.prices
        return jnp.where(minutes > 0, prices.platform_rate * minutes, prices.per_unserved)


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

    # Handing its many small kernels from thread to thread would take as long as running them.
    with_overloads: Callable[..., Array] = _with_overloads
    if tables.prices_waiting_alone:
        with_overloads = on_a_cpu_as_one_kernel(_with_overloads)

    def one_chunk(job: tuple[Array, Array]) -> Float[Array, " chunk"]:
        slots, cells = job
        pair_cost = at(tables.pair_cost.ravel(), jnp.uint32(cells)).reshape(chunk, -1)
        cost = jnp.abs(pair_cost).sum(axis=1)
        # Padding costs nothing, and so does a train with nobody new to take.
        doubt = jnp.where(shortcut, pair_cost, -jnp.abs(pair_cost))
        suspect = (least(doubt, axis=0) < 0).reshape(legs, trains)

        def one_leg(leg: Int[Array, ""], cost: Array) -> Array:
            return with_overloads(leg, tables, slots, suspect[leg], cost)

        return lax.fori_loop(0, jnp.where(suspect.any(), legs, 0), one_leg, cost)

    jobs = (slots.reshape(chunks, chunk, legs, trains), cells.reshape(chunks, -1))
    return lax.map(one_chunk, jobs).ravel()[:batch]


def _with_overloads(
    leg: Int[Array, ""],
    tables: AllStopTables,
    slots: Int[Array, "batch legs trains"],
    suspect: Bool[Array, " trains"],
    cost: Float[Array, " batch"],
) -> Float[Array, " batch"]:
    (batch, _, trains), sections = slots.shape, tables.wanting.shape[-1]
    spare = -trains % BLOCK_TRAINS
    suspect_block = jnp.pad(suspect, (0, spare)).reshape(-1, BLOCK_TRAINS).any(axis=1)

    def advance(number: Int[Array, ""], state: tuple) -> tuple:
        def simulate(*state: Array) -> tuple:
            train = number * BLOCK_TRAINS + jnp.arange(-1, BLOCK_TRAINS + 1)[:, None]
            window = at(slots, jnp.arange(batch), leg, train.clip(0, trains - 1))
            window = jnp.where(train < 0, -1, window)
            block = _Block(window[1:-1], window[:-2], window[2:])
            if not tables.prices_waiting_alone:
                # Surcharges take most of the time, so a second form would only slow the compiler.
                return _load_block(tables, leg, block, *state)
            share = jnp.where(block.has_few_groups(tables, leg), *_SWEEP_SHARES)
            forms = (partial(form, tables, leg, block) for form in (_sweep_block, _load_block))
            return lax.cond(state[1] > share * sections, *forms, *state)

        needed = suspect_block[number] | (state[1] > 0)
        return lax.cond(needed, simulate, lambda *same: same, *state)

    nobody = jnp.zeros((batch, sections), jnp.float32)
    return lax.fori_loop(0, len(suspect_block), advance, (nobody, jnp.int32(0), cost))[2]


def _load_block(
    tables: AllStopTables,
    leg: Int[Array, ""],
    block: _Block,
    inherited: Float[Array, "batch sections"],
    full_before: Int[Array, ""],
    cost: Float[Array, " batch"],
) -> tuple[Float[Array, "batch sections"], Int[Array, ""], Float[Array, " batch"]]:
    """Load a block and return the last three arguments for the next.

    `inherited` are the riders that the block before left behind. `full_before` is the most stations
    at which it did so in any one timetable.
    """
    batch, sections = inherited.shape
    prices, section = tables.prices, jnp.arange(sections)
    running, price_each = block.running, block.price_each(tables)
    # Riders are summed over a train and all before it, so a refusal changes one row alone.
    wanting = at(tables.wanting, leg, block.slot.ravel() + 1)
    wanting_before = at(tables.wanting, leg, block.slot_before[0] + 1)
    carried_before = wanting_before - inherited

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
        station, left, carried, added, turns = state
        carried -= left.by_section(tables.platforms, block.slot)
        added += left.people * price_each
        if prices.platform_crowding is not None:
            added += left.crowding_cost(
                tables.platforms, prices.platform_crowding, block.slot, block.slot_after
            )
        station = next_overloaded(carried, station)
        return station, left_behind(carried, station), carried, added, turns + 1

    first, none = next_overloaded(wanting, jnp.full(batch, -1)), jnp.int32(0)

    def corrected() -> tuple[Array, Array, Array]:
        start = (first, left_behind(wanting, first), wanting, jnp.zeros_like(price_each), none)
        *_, carried, added, turns = lax.while_loop(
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
        return wanting[-batch:] - carried[-batch:], turns, cost + added.sum(axis=0)

    untouched = (least(first) == sections) & (full_before == 0)
    return lax.cond(untouched, lambda: (inherited, none, cost), corrected)


def _sweep_block(
    tables: AllStopTables,
    leg: Int[Array, ""],
    block: _Block,
    inherited: Float[Array, "batch sections"],
    full_before: Int[Array, ""],
    cost: Float[Array, " batch"],
) -> tuple[Float[Array, "batch sections"], Int[Array, ""], Float[Array, " batch"]]:
    """As `_load_block`, but boarding at every station, which is quicker where many are overloaded.

    It prices waiting alone. Riders are summed over a train and all before it, so a station adds
    the destinations of its first so many passengers.
    """
    sections, platforms, slot = inherited.shape[1], tables.platforms, block.slot
    carried_before = (at(tables.wanting, leg, block.slot_before[0] + 1) - inherited).T

    def board(station: Int[Array, ""], through: Float[Array, " trains*batch"]) -> tuple:
        through = computed_once(through.reshape(slot.shape))
        at_slot = row(platforms.arrived_at_slot, leg * sections + station)
        arrived = computed_once(at(at_slot, jnp.uint32(slot)))
        left = _left_by_each(through + arrived - row(carried_before, station), tables.capacity)
        boarded = computed_once(larger(arrived - jnp.where(block.running, left, 0), 0))
        return boarded.ravel(), arrived - boarded

    sweeps = (sweep_by_group, sweep_by_timetable)
    carried, left = lax.cond(
        block.has_few_groups(tables, leg),
        *(partial(sweep, platforms, leg, board, slot.shape) for sweep in sweeps),
    )
    before_last, with_last = jnp.split(carried, 2)
    full = (with_last - before_last > 0.99 * tables.capacity).sum(axis=1)  # only to choose a form
    return (
        at(tables.wanting, leg, slot[-1] + 1) - with_last,
        -least(-jnp.where(left[-1] > 0, jnp.maximum(full, 1), 0)),
        cost + folded(jnp.add, left * block.price_each(tables)),
    )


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

    @classmethod
    def of(
        cls,
        platforms: Platforms,
        platform: Int[Array, " batch"],
        slot: Int[Array, "trains batch"],
        people: Float[Array, "trains batch"],
    ) -> "LeftBehind":
        boarded = jnp.maximum(at(platforms.arrived_at_slot, platform, slot) - people, 0)
        return cls(platform, people, boarded)

    def by_section(
        self, platforms: Platforms, slot: Int[Array, "trains batch"]
    ) -> Float[Array, "trains*batch sections"]:
        """How many of them would have ridden each section: they are the last to have arrived."""
        boarded, somebody = self.boarded.ravel(), self.people.ravel() > 0
        group = platforms.group_of(jnp.tile(self.platform, len(slot)), boarded)
        gone = at(platforms.intercept, group) + boarded[:, None] * at(platforms.share, group)
        row = self.platform * platforms.arrived_at_slot.shape[1] + slot
        return somebody[:, None] * (at(platforms.riders_at_slot, jnp.uint32(row.ravel())) - gone)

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
