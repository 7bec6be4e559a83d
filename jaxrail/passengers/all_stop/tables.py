"""What the all-stop simulator precomputes from the demand, in float32.

Slots, gaps and demand times are padded, and no timetable reaches the padding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt

from jaxrail.limits import MAX_CLOCK_S
from jaxrail.passengers.all_stop.pair_table import PairTable
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.lookup import at, least, rounded
from jaxrail.passengers.padding import lookup_size, padded, padded_size
from jaxrail.passengers.prices import Prices

BINS_PER_GROUP = 8
_BIN_BITS = 10  # of a position within a bin, which is then as fine as float32


class Platforms(NamedTuple):
    """Every leg's platforms, one after the other, and the destinations of their queues.

    A group is those who reach a platform between two demand times. While the `n`-th to arrive is
    in it, the number of the first `n` who ride each section is `intercept + n * share`. Equal bins
    of a platform's passengers lead to the group, so no table grows with demand.
    """

    time_s: Float[Array, " times"]
    arrived: Float[Array, "platforms times"]
    departure_s: Float[Array, "platforms slots"]
    piece_at_slot: Int[Array, "platforms slots"]
    arrived_at_slot: Float[Array, "platforms slots"]
    riders_at_slot: Float[Array, "platforms*slots sections"]
    bins_per_person: Float[Array, " platforms"]
    group_at_bin: Int[Array, "platforms bins"]  # see `_bin_entries`
    group_end: Float[Array, " groups"]
    intercept: Float[Array, "groups sections"]
    share: Float[Array, "groups sections"]

    @property
    def group_count(self) -> int:
        """Of each platform, with its padding."""
        return len(self.group_end) // len(self.arrived)

    def group_of(
        self, platform: Int[Array, "..."], person: Float[Array, " lookups"]
    ) -> UInt[Array, " lookups"]:
        """The group of the passenger who is that many from the first to reach the platform."""
        bins, first = self.group_at_bin.shape[1], platform * self.group_count
        position = person * (at(self.bins_per_person, platform) * 2**_BIN_BITS)
        position = rounded(jnp.minimum(position, (bins << _BIN_BITS) - 1))
        entry = at(self.group_at_bin.ravel(), jnp.uint32(platform * bins + (position >> _BIN_BITS)))

        def search_on(found: Array) -> Array:
            group = jnp.maximum(found, ~found)
            is_later = (found < 0) & (at(self.group_end, first + group) < person)
            return jnp.where(is_later, found - 1, group)

        found = (entry + (position & (2**_BIN_BITS - 1))) >> _BIN_BITS
        return jnp.uint32(first + lax.while_loop(lambda found: least(found) < 0, search_on, found))


class AllStopTables(NamedTuple):
    """All that scoring all-stop timetables needs, on the device.

    `pair_cost` is negated where the pair is overloaded, so one look-up gives both facts.
    """

    pair_cost: Float[Array, "legs slots gaps"]
    wanting: Float[Array, "legs slots+1 sections"]  # row 0 stands for "no train yet"
    run_min: Float[Array, "legs sections"]
    slot_min: Float[Array, " slots"]
    platforms: Platforms
    capacity: Float[Array, ""]
    prices: Prices

    @property
    def prices_waiting_alone(self) -> bool:
        return self.prices.train_rate is None and self.prices.platform_crowding is None


def all_stop_tables(
    legs: Sequence[Leg], pairs: Sequence[PairTable], capacity: float, prices: Prices
) -> AllStopTables:
    """Build the tables. Legs must share their demand times, slot spacing and section count."""
    tiny = float(np.finfo(np.float32).tiny)
    signed = [np.where(p.excess > 0, -np.maximum(p.cost, tiny), abs(p.cost)) for p in pairs]
    slot_s = legs[0].departure_s[0]
    slots = lookup_size(len(slot_s))
    return AllStopTables(
        pair_cost=padded_pairs(signed),
        wanting=_single(
            [padded(np.pad(leg.wanting, ((1, 0), (0, 0))), 0, slots + 1) for leg in legs]
        ),
        run_min=_single([leg.run_min for leg in legs]),
        slot_min=_single(padded((slot_s - slot_s[0]) / 60, 0, slots)),
        platforms=_platforms(legs, slots),
        capacity=_single(capacity),
        # A whole number and a fraction would otherwise be compiled apart.
        prices=jax.tree.map(float, prices),
    )


def padded_pairs(
    costs: Sequence[Float[np.ndarray, "slots gaps"]],
) -> Float[Array, "tables more_slots more_gaps"]:
    """Stack and pad pair tables, so that `FIRST_TRAIN` stays the last column."""
    slots, gaps = costs[0].shape
    return _single(padded(padded(costs, 1, lookup_size(slots)), 2, padded_size(gaps, 8)))


def _platforms(legs: Sequence[Leg], slots: int) -> Platforms:
    platforms = [(leg, number) for leg in legs for number in range(len(leg.riders))]
    times, sections = lookup_size(len(legs[0].time_s)), len(legs[0].run_min)
    bins = min(BINS_PER_GROUP * times, 8192)
    groups = (_groups(leg.riders[number], number, times) for leg, number in platforms)
    group_end, intercept, share = map(np.array, zip(*groups, strict=True))
    arrived = np.concatenate([leg.arrived for leg in legs])
    people_per_bin = np.maximum(arrived[:, -1], 1e-20) / bins
    group_at_bin = [_bin_entries(ends, bins) for ends in group_end / people_per_bin[:, None]]
    at_slot = np.zeros((len(platforms), slots, sections), np.float32)
    for rows, (leg, number) in zip(at_slot, platforms, strict=True):
        rows[: leg.departure_s.shape[1]] = leg.riders_by_slot(number)
    # One more time at each end, so that every departure lies inside a piece.
    time_s = np.concatenate([[-1], legs[0].time_s, [100 * MAX_CLOCK_S]])
    return Platforms(
        time_s=_single(padded(time_s, 0, times + 2)),
        arrived=_single(padded(np.pad(arrived, ((0, 0), (1, 0))), 1, times + 2)),
        departure_s=_single(padded(np.concatenate([leg.departure_s for leg in legs]), 1, slots)),
        piece_at_slot=_whole(
            padded(np.concatenate([leg.piece_at_slot + 1 for leg in legs]), 1, slots)
        ),
        arrived_at_slot=_single(
            [rows[:, n] for rows, (_, n) in zip(at_slot, platforms, strict=True)]
        ),
        riders_at_slot=_single(at_slot.reshape(-1, sections)),
        bins_per_person=_single(1 / people_per_bin),
        group_at_bin=_whole(group_at_bin),
        group_end=_single(group_end.ravel()),
        intercept=_single(intercept.reshape(-1, sections)),
        share=_single(share.reshape(-1, sections)),
    )


def _groups(
    riders: Float[np.ndarray, "times sections"], platform: int, size: int
) -> tuple[np.ndarray, ...]:
    """A platform's groups that are not empty, padded to `size`."""
    arrived, growth = riders[:, platform], np.diff(riders, axis=0)
    pieces = np.flatnonzero(growth[:, platform] > 0)
    share = growth[pieces] / growth[pieces, platform, None]
    intercept = riders[pieces] - arrived[pieces, None] * share
    end = np.full(size, np.inf)  # the last group has no end, so a search always stops
    end[: max(len(pieces) - 1, 0)] = arrived[pieces[:-1] + 1]
    spare = ((0, size - len(pieces)), (0, 0))
    return end, *(np.pad(rows, spare).astype(np.float32) for rows in (intercept, share))


def _bin_entries(group_end: Float[np.ndarray, " groups"], bins: int) -> Int[np.ndarray, " bins"]:
    """For each bin, its first group in the high bits. `group_end` is measured in bins.

    If that group ends in the bin, the low bits are such that adding a later position carries into
    the next group. If more groups end there, its bits are inverted, and a search goes on from it.
    """
    first = np.searchsorted(group_end, np.arange(bins + 1))
    ending, first = np.diff(first), first[:-1]
    rest_of_bin = np.maximum(np.arange(1, bins + 1) - group_end[first], 0)
    low = np.minimum(rest_of_bin * 2**_BIN_BITS, 2**_BIN_BITS - 1).astype(int)
    return np.where(ending > 1, ~first << _BIN_BITS, (first << _BIN_BITS) + low)


def _whole(values: object) -> Array:
    return jax.device_put(np.asarray(values, np.int32))


def _single(values: object) -> Array:
    return jax.device_put(np.asarray(values, np.float32))
