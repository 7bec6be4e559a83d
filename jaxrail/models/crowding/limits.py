"""A candidate as shifts from the regular timetable, and the bounds on it as arrays."""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.line.tables import Pattern

# Seconds later than in the regular timetable. Rounded before it is scored or written.
Shift = Float[Any, "directions stations trains"]
# In the simulator's order of axes. What holds for every candidate has a batch of 1.
Shifts = Float[Any, "directions stations trains #batch"]
BySection = Float[Any, "directions sections trains #batch"]
ByGap = Float[Any, "directions sections trains-1 #batch"]

NEVER_S = 1e7
EACH = (0, 1, 2)  # the axes of one candidate
# More than float32's error in the passengers exchanged, lest it round a dwell the other way.
_DOUBT_PASSENGERS = 0.05


def whole_seconds(shift: Shift) -> Shift:
    """Halves go up, so that times a whole number of seconds apart stay so."""
    return shift.__array_namespace__().floor(shift + 0.5)


class Span(NamedTuple):
    least: Float[Any, "..."]
    most: Float[Any, "..."]

    def excess(self, value: Array) -> Array:
        return jnp.maximum(self.least - value, value - self.most)


class Excess(NamedTuple):
    """Seconds by which each bound is overstepped; negative where it holds."""

    gap_s: ByGap
    running_s: BySection
    overtaking_s: ByGap
    stock_s: Float[Array, "bounds batch"]  # cycle times and turns

    def total_s(self) -> Float[Array, " batch"]:
        gap_s, running_s, overtaking_s, stock_s = (jnp.maximum(over_s, 0) for over_s in self)
        # The lead-in has no bounds.
        return (gap_s + running_s[:, :, 1:] + overtaking_s).sum(axis=EACH) + stock_s.sum(axis=0)


class Limits(NamedTuple):
    """Spans bound the change from the regular timetable, in seconds, and are open where unused."""

    departs: Bool[Any, "directions stations trains 1"]
    pattern: Pattern
    regular_gap_s: ByGap  # between arrivals at the section's end
    gap: Span  # by gap
    slot: Span  # by section: to the next departure, were there no dwell
    least_dwell_s: BySection  # at the section's end; these three are 0 where no train dwells
    s_per_passenger: BySection
    hold_s: BySection
    in_routing: Bool[Any, "routings trains 1"]
    cycle: Span  # by routing
    mean_cycle_s: Float[Any, "routings 1"]  # the most that Eq. 16 allows
    turn_from: Int[Any, "turns 1"]
    turn_to: Int[Any, "turns 1"]
    turn_spare_s: Float[Any, "turns 1"]

    def gap_changes(self, shifts: Shifts) -> ByGap:
        """Since the last train to enter the section; 0 for a train that does not."""
        return jnp.diff(self._of_last_to_enter(shifts[:, :-1]), axis=2)

    def deviation_s(self, shifts: Shifts) -> Float[Array, " batch"]:
        """Eq. 4. The lead-in and the last train stay put, so the mean headway does too."""
        return jnp.abs(self.gap_changes(shifts)).mean(axis=EACH)

    def dwell_s(self, exchanged: BySection, doubt: BySection | float = 0) -> Span:
        """Eq. 5 in whole seconds, for a few passengers fewer and more."""
        doubt += jnp.minimum(exchanged, _DOUBT_PASSENGERS)
        counts = (jnp.maximum(exchanged - doubt, 0), exchanged + doubt)
        return Span(*(jnp.ceil(self.least_dwell_s + self.s_per_passenger * n) for n in counts))

    def slot_span(self, dwell_s: Span) -> Span:
        """Eq. 9: the slot changes that leave a running time within its bounds."""
        stands_s = jnp.maximum(dwell_s.least, self.hold_s)
        return Span(self.slot.least + dwell_s.most, self.slot.most + stands_s)

    def excess(self, shifts: Shifts, dwell_s: Span) -> Excess:
        slot_s = jnp.where(self.departs[:, :-1], jnp.diff(shifts, axis=1), 0)
        held_s = jnp.minimum(slot_s - self.slot.most, self.hold_s)
        latest_s, earliest_s = (shifts[:, 1:] - jnp.maximum(stands, held_s) for stands in dwell_s)
        closer_s = self._of_last_to_enter(latest_s)[:, :, :-1] - earliest_s[:, :, 1:]
        turns_s = self._turn_changes(shifts) - self.turn_spare_s
        return Excess(
            self.gap.excess(self.gap_changes(shifts)),
            self.slot_span(dwell_s).excess(slot_s),
            closer_s - self.regular_gap_s,
            jnp.concatenate([*self._cycle_excesses(slot_s.sum(axis=1)), turns_s]),
        )

    def share_that_fits(self, shifts: Shifts) -> Float[Array, ""]:
        """How much of them keeps the headways and turns that the regular timetable keeps."""
        gap_s = self.gap_changes(shifts)
        used_s = [gap_s, -gap_s, self._turn_changes(shifts)]
        room_s = [self.gap.most, -self.gap.least, jnp.floor(self.turn_spare_s)]
        shares = (
            jnp.where((used > room) & (room > 0), room / used, 1).min()
            for used, room in zip(used_s, room_s, strict=True)
        )
        return reduce(jnp.minimum, shares)

    def _of_last_to_enter(self, values: BySection) -> BySection:
        return jnp.where(self.departs[:, :-1], values, self.pattern.of_last_through(values))

    def _turn_changes(self, shifts: Shifts) -> Float[Array, "turns batch"]:
        """How much shorter each turn is."""
        flat = shifts.reshape(-1, shifts.shape[-1])
        return flat[self.turn_from[:, 0]] - flat[self.turn_to[:, 0]]

    def _cycle_excesses(self, trip_s: Float[Array, "directions trains batch"]) -> list[Array]:
        member = self.in_routing[:, None]
        shortest_s = jnp.where(member, trip_s, NEVER_S).min(axis=2).sum(axis=1)
        longest_s = jnp.where(member, trip_s, -NEVER_S).max(axis=2).sum(axis=1)
        mean_s = (member * trip_s).sum(axis=(1, 2)) / self.in_routing.sum(axis=1)
        beyond_s = jnp.maximum(self.cycle.least - shortest_s, longest_s - self.cycle.most)
        return [beyond_s, mean_s - self.mean_cycle_s]
