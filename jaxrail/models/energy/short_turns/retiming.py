"""Moving trips in time within headways and turns, and measuring breaches of those limits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.energy.short_turns.circulation import Circulation, Turns
from jaxrail.models.energy.short_turns.estimate import CostEstimate, Neighbours, covers
from jaxrail.models.energy.short_turns.genome import Trips, ZoneLimits, pick_in_rows
from jaxrail.passengers.lookup import at, folded

_ITERATIONS = 48
_MOMENTUM, _PRICE_RATE = 0.8, 0.25
# As multiples of a trip's own stiffness.
_MASS, _TIE_STIFFNESS, _LOOSE_DRAG, _FIRM_DRAG = 4.0, 0.5, 0.005, 0.1

FAR = 1 << 24
_MOST_PASSES = 32


class GapBounds(NamedTuple):
    """Headways and turns as bounds on differences of slots, over all trips, row after row.

    `least` and `most` are the gaps from the n-th trip before.
    """

    least: Int[Array, "neighbours trips"]
    most: Int[Array, "neighbours trips"]
    turns: Turns
    turn: Int[Array, " trips"]  # the least gap from the trainset's trip before
    low: Int[Array, " trips"]
    high: Int[Array, " trips"]

    @classmethod
    def of(
        cls, limits: ZoneLimits, trips: Trips, circulation: Circulation, turns: Turns
    ) -> "GapBounds":
        slot, before = trips.slot.ravel(), turns.before.clip(0)
        late_s = at(circulation.ready_s, before) - circulation.leaves_s
        turn = slot - at(slot, before) - (-late_s // limits.grid_s)
        turn = jnp.where(turns.before >= 0, turn, -FAR)
        least, most = _gaps(limits, trips)
        return cls(least, most, turns, turn, *map(jnp.ravel, _window(limits, trips)))

    def pushed(self, slot: Int[Array, " trips"], later: Bool[Array, ""]) -> Int[Array, " trips"]:
        """Trips are pushed one way until all fit, then back from any that the window stopped."""
        reach, after = len(self.least), self.turns.after
        least_ahead, most_ahead = from_ahead(self.least, -FAR), from_ahead(self.most, FAR)
        turn_ahead = jnp.where(after >= 0, at(self.turn, after.clip(0)), -FAR)

        def one_way(number: Int[Array, ""], slot: Array) -> Array:
            # Pushing earlier is pushing later with time negated.
            onward = later == (number == 0)
            sign, limit = jnp.where(onward, 1, -1), jnp.where(onward, self.high, -self.low)
            behind = jnp.where(onward, self.least, -self.most)
            ahead = jnp.where(onward, -most_ahead, least_ahead)
            partner = jnp.where(onward, self.turns.before, after).clip(0) + reach
            turn = jnp.where(onward, self.turn, turn_ahead)

            def push(state: tuple) -> tuple:
                wide, passes, _ = state
                bounds = [window(wide, reach, 0), at(wide, partner) + turn]
                for n in range(reach):
                    bounds.append(window(wide, reach, -1 - n) + behind[n])
                    bounds.append(window(wide, reach, 1 + n) + ahead[n])
                time = jnp.minimum(folded(jnp.maximum, bounds), limit)
                return jnp.pad(time, reach), passes + 1, (time != bounds[0]).any()

            start = (jnp.pad(sign * slot, reach), 0, True)
            wide = lax.while_loop(lambda s: s[2] & (s[1] < _MOST_PASSES), push, start)[0]
            return sign * window(wide, reach, 0)

        return lax.fori_loop(0, 2, one_way, jnp.clip(slot, self.low, self.high))


def window(wide: Array, reach: int, offset: int) -> Array:
    """Of values padded by `reach` at both ends: for each trip, the one `offset` places on."""
    return wide[..., reach + offset : wide.shape[-1] - reach + offset]


def from_ahead(gaps: Array, fill: int) -> Array:
    """By the earlier trip of each pair, what is given by the later."""
    wide = jnp.pad(gaps, ((0, 0), (len(gaps),) * 2), constant_values=fill)
    return jnp.stack([window(wide[n], len(gaps), n + 1) for n in range(len(gaps))])


def breach_s(limits: ZoneLimits, trips: Trips) -> Int[Array, ""]:
    """By how much headways and the window are broken. Frozen trips count only beside others."""
    runs, frozen = _runs(limits, trips), limits.frozen_of(trips)
    time_s = (trips.slot * limits.grid_s)[:, None]
    extremes_s = [time_s]
    if frozen is not None:
        extremes_s = [time_s + one.swapaxes(1, 2) for one in (frozen.earliest_s, frozen.latest_s)]

    def from_those_before(time_s: Array, extremes_s: list[Array], backwards: bool) -> Array:
        so_far_s = [lax.cummax(jnp.where(runs, one, -FAR), 2, backwards) for one in extremes_s]
        own, other = (slice(1, None), slice(-1))[:: -1 if backwards else 1]
        longest_s, shortest_s = (time_s[..., own] - so_far_s[n][..., other] for n in (0, -1))
        over_s = jnp.maximum(limits.min_headway_s - shortest_s, longest_s - limits.max_headway_s)
        counts = (runs & ~trips.frozen[:, None])[..., own] & (so_far_s[0][..., other] > -FAR)
        return jnp.where(counts, over_s.clip(0), 0).sum()

    total_s = from_those_before(time_s, extremes_s, False)
    if frozen is not None:
        total_s += from_those_before(-time_s, [-one for one in extremes_s[::-1]], True)
    low, high = _window(limits, trips)
    outside = ((low - trips.slot).clip(0) + (trips.slot - high).clip(0)).sum()
    # A closing trip is lost only if a row overflows. Alone in a zone, it also opens it.
    closes = (trips.slot == limits.last_slot) & (trips.last - trips.first == limits.zones)
    outside += limits.last_slot * jnp.abs(closes.sum(axis=1) - 1).sum()
    opens_late = closes & _opens(limits, trips)
    outside += (opens_late * (limits.last_slot - limits.latest_first[:, None]).clip(0)).sum()
    return total_s + outside * limits.grid_s


def _runs(limits: ZoneLimits, trips: Trips) -> Bool[Array, "rows zones trips"]:
    zone = jnp.arange(limits.zones)[:, None]
    return (trips.first[:, None] <= zone) & (zone < trips.last[:, None])


def _opens(limits: ZoneLimits, trips: Trips) -> Bool[Array, "rows trips"]:
    """Whether a trip is the first through some zone."""
    place = jnp.arange(trips.slot.shape[1])
    opener = jnp.where(_runs(limits, trips), place, len(place)).min(axis=2, keepdims=True)
    return (opener == place).any(axis=1)


def _window(limits: ZoneLimits, trips: Trips) -> tuple[Int[Array, "rows trips"], ...]:
    low, high = (pick_in_rows(one, trips.first) for one in (limits.earliest, limits.latest))
    high = jnp.where(_opens(limits, trips), jnp.minimum(high, limits.latest_first[:, None]), high)
    return tuple(jnp.where(limits.movable(trips), one, trips.slot) for one in (low, high))


def _gaps(limits: ZoneLimits, trips: Trips) -> tuple[Int[Array, "neighbours trips"], ...]:
    """Only trips that follow each other through some zone are tied."""
    reach, frozen = limits.neighbour_count, limits.frozen_of(trips)
    zones = (1 << trips.last) - (1 << trips.first)  # a bit for each
    wide, open_zones, gaps = jnp.pad(zones, ((0, 0), (reach, reach))), zones, []
    for back in range(1, reach + 1):
        other = window(wide, reach, -back)
        shared, open_zones = open_zones & other, open_zones & ~other
        least, most = limits.min_gap, limits.max_gap
        if frozen is not None:
            is_shared = (shared[..., None] >> jnp.arange(limits.zones)) & 1 > 0
            closest_s = frozen.earliest_s - jnp.roll(frozen.latest_s, back, axis=1)
            widest_s = frozen.latest_s - jnp.roll(frozen.earliest_s, back, axis=1)
            closest_s = jnp.where(is_shared, closest_s, FAR).min(axis=2)
            widest_s = jnp.where(is_shared, widest_s, -FAR).max(axis=2)
            least = -((closest_s - limits.min_headway_s) // limits.grid_s)
            most = (limits.max_headway_s - widest_s) // limits.grid_s
        gaps.append([jnp.where(shared > 0, least, -FAR), jnp.where(shared > 0, most, FAR)])
    return tuple(jnp.stack(side).reshape(reach, -1) for side in zip(*gaps, strict=True))


def retimed(
    limits: ZoneLimits,
    estimate: CostEstimate,
    trips: Trips,
    bounds: GapBounds,
    rounding: Float[Array, ""],
) -> Int[Array, " trips"]:
    """New slots for the trips around a change, found all at once within headways and turns.

    The estimated cost is taken as quadratic: a slope for each loose trip, and a spring between
    trips that share passengers. It is minimised in continuous time, by momentum on an augmented
    Lagrangian. All slots are rounded at one threshold, which keeps any bound that held before it.
    """
    slot, loose, reach = trips.slot.ravel(), trips.loose.ravel(), len(bounds.least)
    neighbours, covered = Neighbours.of_each(limits, trips), covers(trips, limits.zones)
    slopes, curves = (jnp.where(covered, one, 0) for one in estimate.slopes(neighbours, trips.slot))

    places_back = jnp.where(neighbours.before > 0, neighbours.places_back, 0)

    def total(by_span: Array) -> Float[Array, " trips"]:
        return by_span.reshape(len(slot), -1) @ jnp.ones(by_span.shape[-1])

    by_place = lax.map(
        lambda n: total(jnp.where(places_back == n, curves, 0)), jnp.arange(reach + 1)
    )
    anchor, spring = by_place[0], by_place[1:]
    stiffness = anchor + folded(jnp.add, spring + from_ahead(spring, 0)) + 0.02 * estimate.per_slot
    drag = anchor + stiffness * jnp.where(loose, _LOOSE_DRAG, _FIRM_DRAG)
    slope = jnp.where(loose, total(slopes), 0)
    before, after = bounds.turns.before.clip(0), bounds.turns.after

    def partners(wide: Array) -> Float[Array, "neighbours+1 trips"]:
        behind = [window(wide, reach, -1 - n) for n in range(reach)]
        return jnp.stack([*behind, at(wide, before + reach)])

    # A turn is one more tie, with no spring and no upper bound.
    gap = slot - partners(jnp.pad(slot, reach))
    least = (jnp.vstack([bounds.least, bounds.turn]) - gap).astype(jnp.float32)
    most = jnp.vstack([bounds.most - gap[:-1], jnp.full(len(slot), jnp.inf)])
    spring = jnp.pad(spring, ((0, 1), (0, 0)))
    firmness = _TIE_STIFFNESS * jnp.minimum(stiffness, partners(jnp.pad(stiffness, reach)))

    def descend(_: Array, state: tuple) -> tuple:
        shift, ahead, price, tension = state
        own = window(tension, reach, 0)
        pulls = [window(tension[n], reach, 1 + n) for n in range(reach)]
        pulls.append(at(tension[-1], jnp.where(after < 0, 0, after + reach)))
        force = folded(jnp.add, pulls) - folded(jnp.add, own) - slope - drag * ahead
        moved = jnp.clip(ahead + force / (_MASS * stiffness), bounds.low - slot, bounds.high - slot)
        ahead = moved + _MOMENTUM * (moved - shift)
        stretch = ahead - partners(jnp.pad(ahead, reach))
        overstep = stretch + price - jnp.clip(stretch + price, least, most)
        tension = jnp.pad(spring * stretch + firmness * overstep, ((0, 0), (reach, reach)))
        return moved, ahead, price + _PRICE_RATE * (overstep - price), tension

    slack = jnp.zeros((reach + 1, len(slot) + 2 * reach))
    start = (*jnp.zeros((2, len(slot))), jnp.zeros_like(least), slack)
    shift = lax.fori_loop(0, _ITERATIONS, descend, start)[0]
    return slot + jnp.floor(shift + 0.3 + 0.4 * rounding).astype(jnp.int32)
