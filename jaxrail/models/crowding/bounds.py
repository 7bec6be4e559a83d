"""The bounds on a candidate, as arrays of allowed changes from the regular timetable."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.crowding import rolling_stock
from jaxrail.models.crowding.genome import CANDIDATE_AXES, ByGap, BySection, Shifts
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.line.tables import ThroughTrains

NEVER_S = 1e7
# More than float32's error in the passengers exchanged, lest it round a dwell the other way.
_DOUBT_PASSENGERS = 0.05


class Interval(NamedTuple):
    """A least and a most value."""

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
        return (gap_s + running_s[:, :, 1:] + overtaking_s).sum(axis=CANDIDATE_AXES) + stock_s.sum(
            axis=0
        )


class ShiftBounds(NamedTuple):
    """How far headways, running times, cycles and turns may change (Eqs. 9, 10, 13, 15 and 16).

    Intervals are in seconds, and are open where they do not apply.
    """

    departs: Bool[Any, "directions stations trains 1"]
    pattern: ThroughTrains
    regular_gap_s: ByGap  # between arrivals at the section's end
    gap: Interval  # by gap
    slot: Interval  # by section: to the next departure, were there no dwell
    least_dwell_s: BySection  # at the section's end; these three are 0 where no train dwells
    s_per_passenger: BySection
    hold_s: BySection
    in_routing: Bool[Any, "routings trains 1"]
    cycle: Interval  # by routing
    mean_cycle_s: Float[Any, "routings 1"]  # the most that Eq. 16 allows
    turn_from: Int[Any, "turns 1"]
    turn_to: Int[Any, "turns 1"]
    turn_spare_s: Float[Any, "turns 1"]

    def gap_changes(self, shifts: Shifts) -> ByGap:
        """Since the last train to enter the section; 0 for a train that does not."""
        return jnp.diff(self._of_last_to_enter(shifts[:, :-1]), axis=2)

    def deviation_s(self, shifts: Shifts) -> Float[Array, " batch"]:
        """The mean headway deviation (Eq. 4). The first and last trains fix the mean headway."""
        return jnp.abs(self.gap_changes(shifts)).mean(axis=CANDIDATE_AXES)

    def dwell_s(self, exchanged: BySection, doubt: BySection | float = 0) -> Interval:
        """The dwell in whole seconds (Eq. 5), for a few passengers fewer and more."""
        doubt += jnp.minimum(exchanged, _DOUBT_PASSENGERS)
        counts = (jnp.maximum(exchanged - doubt, 0), exchanged + doubt)
        return Interval(*(jnp.ceil(self.least_dwell_s + self.s_per_passenger * n) for n in counts))

    def slot_span(self, dwell_s: Interval) -> Interval:
        """The changes from one departure to the next that keep a running time in bounds (Eq. 9)."""
        stands_s = jnp.maximum(dwell_s.least, self.hold_s)
        return Interval(self.slot.least + dwell_s.most, self.slot.most + stands_s)

    def excess(self, shifts: Shifts, dwell_s: Interval) -> Excess:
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
        # Told that no cell is read twice, a GPU needs no ordered scatter for the gradient.
        arrival_s, departure_s = (
            flat.at[cell[:, 0]].get(unique_indices=True, mode="fill", fill_value=0)
            for cell in (self.turn_from, self.turn_to)
        )
        return arrival_s - departure_s

    def _cycle_excesses(self, trip_s: Float[Array, "directions trains batch"]) -> list[Array]:
        member = self.in_routing[:, None]
        shortest_s = jnp.where(member, trip_s, NEVER_S).min(axis=2).sum(axis=1)
        longest_s = jnp.where(member, trip_s, -NEVER_S).max(axis=2).sum(axis=1)
        mean_s = (member * trip_s).sum(axis=(1, 2)) / self.in_routing.sum(axis=1)
        beyond_s = jnp.maximum(self.cycle.least - shortest_s, longest_s - self.cycle.most)
        return [beyond_s, mean_s - self.mean_cycle_s]


def bounds_of(service: Service) -> ShiftBounds:
    """Work out a service's bounds as changes from its regular timetable."""
    line, departs, time_s = service.line, service.departs, service.time_s
    train = np.arange(len(service.through))
    last_through = np.maximum.accumulate(np.where(service.through, train, 0))
    runs = departs[:, :-1] & (train > 0)
    dwells = runs & departs[:, 1:]
    slot_s = np.diff(time_s, axis=1)
    least_dwell_s = line.case.network.dwell_s[line.routes[:, 1:], None]

    def gaps_s(calls: np.ndarray) -> np.ndarray:
        return np.diff(np.where(calls, time_s, time_s[..., last_through]))

    gap_s = gaps_s(departs)[:, :-1]
    is_first = runs & (runs.cumsum(axis=2) == 1)
    until_start_s = np.where(is_first, line.case.start_s - time_s[:, :-1], -NEVER_S)[..., 1:]
    least_gap_s = np.maximum(np.ceil(line.headway_s.least)[..., None] - gap_s, until_start_s)
    most_gap_s = np.floor(line.headway_s.most)[..., None] - gap_s
    follows = (runs & ~is_first)[..., 1:]
    arrays = dict(
        departs=departs,
        regular_gap_s=np.where(follows, gaps_s(service.arrives)[:, 1:], NEVER_S),
        gap=_open_unless(runs[..., 1:], least_gap_s, most_gap_s),
        slot=_open_unless(runs, *(bound[..., None] - slot_s for bound in line.run_s)),
        least_dwell_s=dwells * least_dwell_s,
        s_per_passenger=dwells * line.s_per_passenger,
        hold_s=dwells * service.hold_s[:, 1:, None].astype(float),
        **_stock_limits(service),
    )
    with_batch = jax.tree.map(lambda array: array[..., None], arrays)
    return jax.tree.map(
        jnp.asarray, ShiftBounds(pattern=ThroughTrains.of(service.through), **with_batch)
    )


def _open_unless(applies: np.ndarray, least: np.ndarray, most: np.ndarray) -> Interval:
    return Interval(np.where(applies, least, -NEVER_S), np.where(applies, most, NEVER_S))


def _stock_limits(service: Service) -> dict[str, Any]:
    """The fleet as bounds on time: spare trainsets lengthen cycles and loosen turns."""
    line, regular = service.line, service.regular
    cycles_s = np.array([cycle.mean_s for cycle in rolling_stock.cycles(regular, line) if cycle])
    routings = range(len(cycles_s))
    by_cycle = (rolling_stock.cycle_trainsets(regular, service) or [])[: len(routings)]
    spare_working, spare = np.subtract(
        rolling_stock.fleet_limit(service), rolling_stock.fleet_of(regular, service)
    ).astype(int)
    allowed_s = [
        (trainsets + (spare + len(routings) - 1 - routing) // len(routings))
        * rolling_stock.routing_headway_s(service.headway_s, line.ratio, routing)
        for routing, trainsets in enumerate(by_cycle)
    ]
    turns = rolling_stock.turns(service, spare_working)
    layover_s = service.time_s.flat[turns.departure] - service.time_s.flat[turns.arrival]
    # Padded, so that another fleet compiles nothing anew.
    spare_turns = (0, len(regular) - len(layover_s))
    off_the_grid = service.time_s.size + np.arange(spare_turns[1])
    bounds_s = np.reshape(line.cycle_bounds_s, (-1, 2))[: len(routings)].clip(max=NEVER_S)
    in_window = np.arange(len(service.through)) > 0
    return {
        "in_routing": np.array([service.through, ~service.through])[: len(routings)] & in_window,
        "cycle": Interval(*(bounds_s.T - cycles_s)),
        "mean_cycle_s": np.array(allowed_s) - cycles_s,
        "turn_from": np.append(turns.arrival, off_the_grid),
        "turn_to": np.append(turns.departure, off_the_grid),
        "turn_spare_s": np.pad(layover_s - turns.least_s, spare_turns, constant_values=NEVER_S),
    }
