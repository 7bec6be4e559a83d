"""A candidate as shifts from the regular timetable, and the bounds on it as arrays."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.fleet import fleet_size
from jaxrail.models.crowding import rolling_stock
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.line_tables import Pattern

# Seconds later than in the regular timetable. Rounded before it is scored or written.
Shift = Float[Any, "*batch directions stations trains"]
BySection = Float[Any, "*batch directions sections trains"]

_NEVER_S = 1e7
# More than float32's error in the passengers exchanged, lest it round a dwell the other way.
_DOUBT_PASSENGERS = 0.05


def whole_seconds(shift: Shift) -> Shift:
    """Halves go up, so that times a whole number of seconds apart stay so."""
    return (shift + 0.5) // 1


class Span(NamedTuple):
    least: Float[Any, "..."]
    most: Float[Any, "..."]

    def excess(self, value: Array) -> Array:
        return jnp.maximum(self.least - value, value - self.most)


class Excess(NamedTuple):
    """Seconds by which each bound is overstepped; negative where it holds."""

    gap_s: Float[Array, "batch directions sections trains-1"]
    running_s: Float[Array, "batch directions sections trains"]
    overtaking_s: Float[Array, "batch directions sections trains-1"]
    stock_s: Float[Array, "batch bounds"]  # cycle times and turns


class Limits(NamedTuple):
    """Spans bound the change from the regular timetable, in seconds, and are open where unused."""

    departs: Bool[Any, "directions stations trains"]
    pattern: Pattern
    regular_gap_s: Float[Any, "directions sections trains-1"]  # between arrivals
    gap: Span  # [directions sections trains-1]
    slot: Span  # [directions sections trains]: to the next departure, were there no dwell
    least_dwell_s: BySection  # at the section's end; these three are 0 where no train dwells
    s_per_passenger: BySection
    hold_s: BySection
    in_routing: Bool[Any, "routings trains"]
    cycle: Span  # [routings]
    mean_cycle_s: Float[Any, " routings"]  # the most that Eq. 16 allows
    turn_from: Int[Any, " turns"]
    turn_to: Int[Any, " turns"]
    turn_spare_s: Float[Any, " turns"]

    def gap_changes(self, shift: Shift) -> Float[Array, "*batch directions sections trains-1"]:
        """Since the last train to enter the section; 0 for a train that does not."""
        entering = jnp.where(self.departs, shift, self.pattern.of_last_through(shift))
        return jnp.diff(entering[..., :-1, :], axis=-1)

    def slot_changes(self, shift: Shift) -> BySection:
        return jnp.where(self.departs[:, :-1], jnp.diff(shift, axis=-2), 0)

    def deviation_s(self, shift: Shift) -> Float[Array, "*batch"]:
        """Eq. 4. The lead-in and the last train stay put, so the mean headway does too."""
        return jnp.abs(self.gap_changes(shift)).mean(axis=(-3, -2, -1))

    def dwell_s(self, exchanged: BySection, doubt: BySection | float = 0) -> Span:
        """Eq. 5 in whole seconds, for a few passengers fewer and more."""
        doubt += _DOUBT_PASSENGERS
        counts = (jnp.maximum(exchanged - doubt, 0), exchanged + doubt)
        return Span(*(jnp.ceil(self.least_dwell_s + self.s_per_passenger * n) for n in counts))

    def slot_span(self, dwell_s: Span) -> Span:
        """Eq. 9: the slot changes that leave a running time within its bounds."""
        stands_s = jnp.maximum(dwell_s.least, self.hold_s)
        return Span(self.slot.least + dwell_s.most, self.slot.most + stands_s)

    def excesses(self, shift: Shift, dwell_s: Span) -> Excess:
        slot_s = self.slot_changes(shift)
        trip_s = slot_s.sum(axis=-2)[:, None]
        member = self.in_routing[:, None]
        shortest_s = jnp.where(member, trip_s, _NEVER_S).min(axis=-1).sum(axis=-1)
        longest_s = jnp.where(member, trip_s, -_NEVER_S).max(axis=-1).sum(axis=-1)
        mean_s = (member * trip_s).sum(axis=(-2, -1)) / self.in_routing.sum(axis=-1)
        flat = shift.reshape(len(shift), -1)
        stock_s = [
            jnp.maximum(self.cycle.least - shortest_s, longest_s - self.cycle.most),
            mean_s - self.mean_cycle_s,
            flat[:, self.turn_from] - flat[:, self.turn_to] - self.turn_spare_s,
        ]
        return Excess(
            self.gap.excess(self.gap_changes(shift)),
            self.slot_span(dwell_s).excess(slot_s),
            self._overtaking_s(shift, slot_s, dwell_s),
            jnp.concatenate(stock_s, axis=1),
        )

    def share_that_fits(self, shift: Shift) -> Float[Array, ""]:
        """How much of one shift keeps the headways and turns that the regular timetable keeps."""
        gap_s, flat = self.gap_changes(shift), shift.ravel()
        used_s = [gap_s, -gap_s, flat[self.turn_from] - flat[self.turn_to]]
        room_s = [self.gap.most, -self.gap.least, jnp.floor(self.turn_spare_s)]
        shares = (
            jnp.where((used > room) & (room > 0), room / used, 1).min()
            for used, room in zip(used_s, room_s, strict=True)
        )
        return reduce(jnp.minimum, shares)

    def _overtaking_s(self, shift: Shift, slot_s: BySection, dwell_s: Span) -> Array:
        held_s = jnp.minimum(slot_s - self.slot.most, self.hold_s)
        early_s, late_s = (shift[..., 1:, :] - jnp.maximum(s, held_s) for s in dwell_s[::-1])
        ahead_s = jnp.where(self.departs[:, :-1], late_s, self.pattern.of_last_through(late_s))
        return ahead_s[..., :-1] - early_s[..., 1:] - self.regular_gap_s


def limits_of(service: Service) -> Limits:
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
    until_start_s = np.where(is_first, line.case.start_s - time_s[:, :-1], -_NEVER_S)[..., 1:]
    least_gap_s = np.maximum(np.ceil(line.headway_s.least)[..., None] - gap_s, until_start_s)
    most_gap_s = np.floor(line.headway_s.most)[..., None] - gap_s
    follows = (runs & ~is_first)[..., 1:]
    limits = Limits(
        departs=departs,
        pattern=Pattern.of(service.through),
        regular_gap_s=np.where(follows, gaps_s(service.arrives)[:, 1:], _NEVER_S),
        gap=_open_unless(runs[..., 1:], least_gap_s, most_gap_s),
        slot=_open_unless(runs, *(bound[..., None] - slot_s for bound in line.run_s)),
        least_dwell_s=dwells * least_dwell_s,
        s_per_passenger=dwells * line.s_per_passenger,
        hold_s=dwells * service.hold_s[:, 1:, None].astype(float),
        **_stock_limits(service),
    )
    return jax.tree.map(jnp.asarray, limits)


def _open_unless(applies: np.ndarray, least: np.ndarray, most: np.ndarray) -> Span:
    return Span(np.where(applies, least, -_NEVER_S), np.where(applies, most, _NEVER_S))


def _stock_limits(service: Service) -> dict[str, Any]:
    """The fleet as bounds on time: spare trainsets lengthen cycles and loosen turns."""
    line, case, regular = service.line, service.case, service.timetable()
    cycles_s = np.array([cycle.mean_s for cycle in rolling_stock.cycles(regular, line) if cycle])
    routings = range(len(cycles_s))
    working = fleet_size(regular, case.turnarounds_s)
    by_cycle = (rolling_stock.cycle_trainsets(regular, service) or [])[: len(routings)]
    most_working = most_by_cycle = _NEVER_S if case.max_fleet is None else case.max_fleet
    if case.settings.values.get("max_fleet") is None:
        most_by_cycle = _NEVER_S
    if service.options.fleet == "regular":
        most_working, most_by_cycle = min(most_working, working), min(most_by_cycle, sum(by_cycle))
    spare = most_by_cycle - sum(by_cycle)
    allowed_s = [
        (trainsets + (spare + len(routings) - 1 - routing) // len(routings))
        * rolling_stock.routing_headway_s(service.headway_s, line.ratio, routing)
        for routing, trainsets in enumerate(by_cycle)
    ]
    turns = rolling_stock.turns(service, int(most_working - working))
    layover_s = service.time_s.flat[turns.departure] - service.time_s.flat[turns.arrival]
    # Padded, so that another fleet compiles nothing anew.
    spare_turns = (0, len(regular) - len(layover_s))
    bounds_s = np.reshape(line.cycle_bounds_s, (-1, 2))[: len(routings)].clip(max=_NEVER_S)
    in_window = np.arange(len(service.through)) > 0
    return {
        "in_routing": np.array([service.through, ~service.through])[: len(routings)] & in_window,
        "cycle": Span(*(bounds_s.T - cycles_s)),
        "mean_cycle_s": np.array(allowed_s) - cycles_s,
        "turn_from": np.pad(turns.arrival, spare_turns),
        "turn_to": np.pad(turns.departure, spare_turns),
        "turn_spare_s": np.pad(layover_s - turns.least_s, spare_turns, constant_values=_NEVER_S),
    }
