"""A quick estimate of what a trip saves, which steers moves. Only the loading scores them.

A span is the zones from one point to a later one. Its own passengers enter in the first and leave
in the last, and can take any trip that covers it. Waiting is exact while nobody is left behind.
Overloads are priced by the square of the excess, among all who need a trip that covers the span.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from scipy.ndimage import maximum_filter1d

from jaxrail.models.energy.short_turns.genome import Trips, ZoneLimits, pick_in_rows
from jaxrail.passengers.lookup import at
from jaxrail.passengers.zones.tables import ZoneQueues, ZoneTables

BySpan = Float[Array, "rows places spans"]
# What one passenger too many costs in a doubly full train, in longest headways.
_LEAST_OVERLOAD_PRICE, _MOST_OVERLOAD_PRICE = 0.1, 10.0


def spans(zones: int) -> tuple[Int[np.ndarray, " spans"], Int[np.ndarray, " spans"]]:
    first, last = np.triu_indices(zones + 1, 1)
    return first, last


def covers(trips: Trips, zones: int) -> Bool[Array, "rows places spans"]:
    first, last = spans(zones)
    return (trips.first[..., None] <= first) & (trips.last[..., None] >= last)


class Neighbours(NamedTuple):
    """The slots of the trips that cover each span, before and after some places in the rows."""

    before: Int[Array, "rows places spans"]  # 0 if there is none
    after: Int[Array, "rows places spans"]
    places_back: Int[Array, "rows places spans"]

    @classmethod
    def of(cls, limits: ZoneLimits, trips: Trips, before: Array, after: Array) -> "Neighbours":
        """The lists are searched a few trips each way, from the places `before` and `after`."""
        reach, codes = limits.neighbour_count, trips.packed()

        start, step = jnp.stack([before, after], axis=1), np.array([[-1], [1]])

        def look(number: Array, found: Array) -> Array:
            distance = reach - number
            place = start + distance * step
            other = Trips.unpacked(jnp.where(place < 0, 0, pick_in_rows(codes, place.clip(0))))
            here = jnp.minimum(other.slot, limits.last_slot) * 8 + distance + 1
            # Where none of them covers a span, the furthest stands in.
            return jnp.where(covers(other, limits.zones) | (number == 0), here[..., None], found)

        blank = jnp.zeros((*start.shape, len(spans(limits.zones)[0])), jnp.int32)
        found = lax.fori_loop(0, reach + 1, look, blank)
        return cls(found[:, 0] >> 3, found[:, 1] >> 3, found[:, 0] & 7)

    @classmethod
    def of_each(cls, limits: ZoneLimits, trips: Trips) -> "Neighbours":
        place = jnp.broadcast_to(jnp.arange(trips.slot.shape[1]), trips.slot.shape)
        return cls.of(limits, trips, place - 1, place + 1)


class CostEstimate(NamedTuple):
    """Estimates waiting and overloads from the passengers who have come by each slot.

    Costs are in passengers times slots.
    """

    own: Float[Array, "rows slots spans"]
    needing: Float[Array, "rows slots spans"]
    focus: Float[Array, " slots"]  # the odds that a move picks a trip there
    capacity: Float[Array, ""]
    per_slot: Float[Array, ""]  # passengers in one row, on average
    overload_price: Float[Array, ""]  # of the excess squared

    @classmethod
    def of(cls, tables: ZoneTables, limits: ZoneLimits, capacity: float) -> "CostEstimate":
        assert isinstance(tables.queues, ZoneQueues)
        exits, zone = np.asarray(tables.queues.platform_exits), np.asarray(tables.queues.zone)
        by_zone = np.asarray(tables.queues.platform_zones)
        own, needing = [], []
        for row, zone_of in enumerate(zone):
            entering = (zone_of == np.arange(limits.zones)[:, None]).astype(np.float32)
            first, last = spans(limits.zones)
            own.append(np.tensordot(entering, by_zone[row], 1)[first, :, last - 1])
            # By section and exit zone: those who have entered, and are not to leave before.
            riding = (
                np.diff(exits[row], axis=1, prepend=0).cumsum(0)[..., ::-1].cumsum(2)[..., ::-1]
            )
            needing.append(_busiest(riding, np.asarray(limits.section[row])))
        per_slot = 1 + float(np.asarray(tables.arrived)[:, -1].mean()) / limits.last_slot
        by_slot = (np.swapaxes(own, 1, 2), np.swapaxes(needing, 1, 2), _focus(needing, limits))
        figures = (*by_slot, capacity, per_slot, 0)
        return cls(*jax.device_put([np.asarray(one, np.float32) for one in figures]))

    def varied(self, limits: ZoneLimits, draws: Float[Array, " 2"]) -> "CostEstimate":
        """The estimate with a random price and threshold for overloads.

        No one price suits both a brief overload and a queue that lasts for hours.
        """
        price = _LEAST_OVERLOAD_PRICE * (_MOST_OVERLOAD_PRICE / _LEAST_OVERLOAD_PRICE) ** draws[0]
        return self._replace(
            overload_price=price * limits.max_gap / self.capacity,
            capacity=self.capacity * (1 - 0.25 * draws[1] ** 2),
        )

    def any_trip(self, trips: Trips, among: Array, draw: Array) -> Bool[Array, "rows trips"]:
        """One of those `among`, if any, and most often one that runs near a peak."""
        so_far = jnp.cumsum(jnp.where(among, at(self.focus, trips.slot), 0))
        trip = jnp.argmax(among.ravel() & (so_far >= draw * so_far[-1]))
        return among & (jnp.arange(among.size) == trip).reshape(among.shape)

    def saving(self, limits: ZoneLimits, before: Array, slot: Array, after: Array) -> BySpan:
        """What a trip in `slot` saves each span, between trips in the other two."""
        slot = slot[..., None]
        is_zone = np.equal(1, np.subtract(*spans(limits.zones)[::-1]))
        headway_price = is_zone * self.per_slot * limits.max_gap
        needing = [_by(self.needing, one) for one in (before, slot, after)]
        opens = (limits.latest_first - limits.max_gap)[:, None, None]

        def strain(start: Array, end: Array, riders: Array) -> BySpan:
            too_long = end - jnp.where(start > 0, start, opens) - limits.max_gap
            too_short = jnp.where(start > 0, limits.min_gap - (end - start), 0)
            overload = self.overload_price * (riders - self.capacity).clip(0) ** 2
            return overload + headway_price * (too_long.clip(0) + too_short.clip(0) / 8)

        return (
            (_by(self.own, slot) - _by(self.own, before)) * (after - slot)
            + strain(before, after, needing[2] - needing[0])
            - strain(before, slot, needing[1] - needing[0])
            - strain(slot, after, needing[2] - needing[1])
        )

    def slopes(
        self, neighbours: Neighbours, slot: Int[Array, "rows trips"]
    ) -> tuple[BySpan, BySpan]:
        """The cost of leaving a slot later, and how fast that grows with the gap before."""
        slot = slot[..., None]
        own_rate, needing_rate = (
            (_by(table, slot + 1) - _by(table, jnp.maximum(slot - 1, 1))) / 2
            for table in (self.own, self.needing)
        )
        needing = _by(self.needing, slot)
        excess = needing - _by(self.needing, neighbours.before) - self.capacity
        next_excess = _by(self.needing, neighbours.after) - needing - self.capacity
        price = 2 * self.overload_price * needing_rate
        slope = _by(self.own, slot) - _by(self.own, neighbours.before)
        slope += price * (excess.clip(0) - next_excess.clip(0)) - own_rate * (
            neighbours.after - slot
        )
        return slope, own_rate + price * needing_rate * (excess > -0.1 * self.capacity)


def _by(table: Float[Array, "rows slots spans"], slot: Int[Array, "..."]) -> BySpan:
    """`slot` is the same for all spans, or else its own for each."""
    rows, slots, count = table.shape
    row, slot = jnp.arange(rows)[:, None], slot.clip(0, slots - 1)
    if slot.shape[-1] == 1:
        return at(table, row, slot[..., 0])
    return at(table, row[..., None], slot, jnp.arange(count))


def _focus(needing: list[np.ndarray], limits: ZoneLimits) -> Float[np.ndarray, " slots"]:
    """By the highest demand within a trip's time, since its trainset may be wanted there."""
    rate = np.diff(needing, axis=2, prepend=0)[..., 2:].max(axis=(0, 1))
    nearby = maximum_filter1d(rate, 1 + 2 * int(limits.leaves_s[0, -1] // limits.grid_s))
    return np.pad(0.1 + (nearby / max(nearby.max(), 1e-9)) ** 2, (2, 0), "edge")


def _busiest(
    riding: Float[np.ndarray, "platforms slots sections"], section: Int[np.ndarray, " points"]
) -> Float[np.ndarray, "spans slots"]:
    """`riding` come in a slot, have entered by a platform, and ride a section or beyond."""
    counts = []
    for first, last in zip(*spans(len(section) - 1), strict=True):
        inside = np.arange(section[first], section[last])
        entered_by = np.minimum(inside, section[first + 1] - 1)
        ridden_to = np.maximum(inside, section[last - 1])
        counts.append(riding[entered_by, :, ridden_to].max(axis=0).cumsum(dtype=float))
    return np.array(counts)
