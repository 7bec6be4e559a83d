"""A candidate timetable as departure slots: its limits, and its conversion to and from trips.

A row is a sequence of departures that the search chooses: one for each direction, or one for both
where trains run round trips. Every limit is on the difference of two slots, so a candidate is made
legal by pushing departures along, all later or all earlier.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import parked_needed
from jaxrail.case.timetable import Timetable, all_stop_timetable
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.energy.settings import Options
from jaxrail.models.outline import AllStop, Outline
from jaxrail.passengers.padding import padded_size

# Slots times sections times the larger of gaps and sections: the size of the search's tables.
MAX_TABLE_CELLS = 60_000_000

_FAR = 1 << 28
_FLEET_PASSES = 2


class Departures(NamedTuple):
    """A candidate: the slot in which each train leaves its first station (section 4.5).

    `slots` increase to the last slot, which repeats beyond `trains` as padding. `parked` are the
    trainsets that start the day at each row's terminus.
    """

    slots: Int[Any, "rows trains"]
    trains: Int[Any, " rows"]
    parked: Int[Any, " rows"]

    @property
    def running(self) -> Bool[Array, "rows trains"]:
        return jnp.arange(self.slots.shape[-1]) < self.trains[..., None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlotLimits:
    """The case's limits, counted in slots and trains.

    `turn` is the time from a row's departure until its trainset is free again.
    """

    last_slot: Any
    latest_first: Any
    min_gap: Any
    max_gap: Any
    fewest: Any  # trains in one row
    most: Any
    budget: Any  # trains in all rows
    fleet: Any
    turn: Int[Any, " rows"]
    even_count: Int[Any, " rows"]  # a start that keeps the fleet limit if even spacing can
    even_parked: Int[Any, " rows"]
    even_gap: Any  # the closest even spacing that the fleet allows
    fixed: Any
    width: int = field(metadata={"static": True})
    fleet_binds: bool = field(metadata={"static": True})

    def allows(self, trains: Any) -> Any:
        """Whether the budget allows that many trains in all rows together."""
        return (trains == self.budget) | (~self.fixed & (trains < self.budget))


def legalised(departures: Departures, limits: SlotLimits, later: Bool[Array, ""]) -> Departures:
    """Push departures later, or else earlier, until they keep the headways (Eq. 11).

    The fleet limit also holds afterwards, unless a push has to pass through many trains.
    """
    sign = jnp.where(later, 1, -1)
    train, running = jnp.arange(limits.width), departures.running
    to_go = departures.trains[:, None] - 1 - train
    earliest = jnp.maximum(train * limits.min_gap, limits.last_slot - to_go * limits.max_gap)
    latest = jnp.minimum(
        limits.latest_first + train * limits.max_gap, limits.last_slot - to_go * limits.min_gap
    )
    # Pushing earlier is pushing later with time negated, so one piece of code does both.
    least_step = train * jnp.where(later, limits.min_gap, -limits.max_gap)
    most_step = train * jnp.where(later, limits.max_gap, -limits.min_gap)

    def spaced(slots: Int[Array, "rows trains"]) -> Int[Array, "rows trains"]:
        times = jnp.where(running, sign * jnp.clip(slots, earliest, latest), -_FAR)
        forwards = lax.cummax(times - least_step, axis=1) + least_step
        backwards = lax.cummax(times - most_step, axis=1, reverse=True) + most_step
        return jnp.where(running, sign * jnp.maximum(forwards, backwards), limits.last_slot)

    def with_trainsets(_: Array, slots: Int[Array, "rows trains"]) -> Int[Array, "rows trains"]:
        return spaced(slots + sign * _lateness(departures._replace(slots=slots), limits, later))

    if not limits.fleet_binds:
        return departures._replace(slots=spaced(departures.slots))
    return departures._replace(
        slots=lax.fori_loop(0, _FLEET_PASSES, with_trainsets, departures.slots)
    )


def fleet_shortfall(departures: Departures, limits: SlotLimits) -> Float[Array, ""]:
    """The slots by which trainsets come too late, in all. It falls as a plan nears the limit."""
    if not limits.fleet_binds:
        return jnp.float32(0)
    never_come = jnp.maximum(departures.trains - departures.parked - departures.trains[::-1], 0)
    late = _lateness(departures, limits, jnp.array(True))
    return (late.sum() + (never_come * limits.turn).sum()).astype(jnp.float32)


def _lateness(
    departures: Departures, limits: SlotLimits, of_incoming: Bool[Array, ""]
) -> Int[Array, "rows trains"]:
    return jnp.maximum(turn_excess(departures, limits, of_incoming), 0)


def turn_excess(
    departures: Departures, limits: SlotLimits, of_incoming: Bool[Array, ""]
) -> Int[Array, "rows trains"]:
    """For each trip: how late its trainset comes in, or else how late it is for its next trip.

    Trainsets leave a terminus in the order in which they came, after those parked there.
    """
    slots, count, parked = departures
    offset = jnp.where(of_incoming, -parked, parked[::-1])
    partner = jnp.arange(limits.width) + offset[:, None]
    exists = (partner >= 0) & (partner < count[::-1, None]) & departures.running
    # Told that no slot is read twice, a GPU needs no ordered scatter for the gradient.
    partners = slots[::-1].at[jnp.arange(len(slots))[:, None], partner]
    other = partners.get(
        mode="fill", fill_value=0, unique_indices=True, wrap_negative_indices=False
    )
    late = jnp.where(
        of_incoming, other + limits.turn[::-1, None] - slots, slots + limits.turn[:, None] - other
    )
    return jnp.where(exists, late, -1)


@dataclass(frozen=True, eq=False)
class SlottedLine:
    """A line whose trains leave on a grid of slots. Converts between timetables and candidates."""

    case: Case
    options: Options

    def __post_init__(self) -> None:
        case, routes, grid_s = self.case, self.case.line_routes("energy"), self.options.grid_s
        if math.ceil(case.min_headway_s / grid_s) * grid_s > case.max_headway_s:
            raise InputError(
                f"model.grid_s: no multiple of {grid_s} s lies between the headway limits, "
                f"{case.min_headway_s:g} and {case.max_headway_s:g} s; choose a finer grid"
            )
        if self.options.trips == "fixed" and case.max_trips is None:
            raise InputError("model.trips: fixed trips need max_trips; give set.max_trips=")
        sections = len(routes[0]) - 1
        cells = len(self.slot_s) * sections * max(self._gaps[1], sections)
        if cells > MAX_TABLE_CELLS:
            raise InputError(
                f"model.grid_s: a {grid_s} s grid needs tables of {cells:,} cells, past the limit "
                f"of {MAX_TABLE_CELLS:,}; choose a coarser grid or a shorter max_headway_s"
            )

    @cached_property
    def slot_s(self) -> Int[np.ndarray, " slots"]:
        """The time of each slot, counted back from `end`, where the last trip leaves."""
        return np.arange(self.case.end_s, self.case.start_s - 1, -self.options.grid_s)[::-1]

    @cached_property
    def leg_rows(self) -> tuple[int, ...]:
        """The genome's row that each direction follows."""
        return (0, 0) if self.case.round_trips else tuple(range(len(self.case.network.routes)))

    @cached_property
    def leg_delay_s(self) -> tuple[int, ...]:
        """From a row's slot to each direction's departure."""
        if self.case.round_trips:
            return 0, self.case.turned_s(self.case.network.routes[0])
        return (0,) * len(self.leg_rows)

    @cached_property
    def limits(self) -> SlotLimits:
        case, last_slot = self.case, len(self.slot_s) - 1
        min_gap, max_gap = self._gaps
        fewest, most = self._trains_each_way
        turned_s = [case.turned_s(route) for route in case.network.routes]
        turned_s = [sum(turned_s)] if case.round_trips else turned_s
        turn = np.ceil(np.array(turned_s) / self.options.grid_s).astype(np.int32)
        rows, one_way = len(turn), len(self.leg_rows) == 1
        fleet = MAX_TRIPS if case.max_fleet is None else case.max_fleet
        fixed = self.options.trips == "fixed"

        budget = int(MAX_TRIPS if case.max_trips is None else case.max_trips)
        budget = budget // 2 if case.round_trips else budget
        if one_way and not fixed:
            budget = min(budget, fleet)  # no trainset ever comes back
        # A budget that the headways cannot meet is overstepped, and the rule check names it.
        budget = int(np.clip(budget, rows * fewest, rows * most))
        most = min(most, budget - (rows - 1) * fewest)
        if rows == 2:
            most = min(most, (budget + (1 if fixed else max(fleet, 1))) // 2)
        # Only round trips are sure to keep the directions level, and so to need few trainsets.
        needed = min(budget, math.ceil(turn[0] / min_gap)) if case.round_trips else budget
        fleet_binds = not one_way and fleet < needed

        even_count = (budget + np.arange(rows)[::-1]) // rows
        even_parked, closest_gap = _parking(turn, fleet)
        if fleet_binds and not fixed:
            even_count = even_count.clip(fewest, max(fewest, 1 + int(last_slot / closest_gap)))
        return SlotLimits(
            last_slot=np.int32(last_slot),
            latest_first=np.int32(self._latest_first),
            min_gap=np.int32(min_gap),
            max_gap=np.int32(max_gap),
            fewest=np.int32(fewest),
            most=np.int32(most),
            budget=np.int32(budget),
            fleet=np.int32(fleet),
            turn=turn,
            even_count=even_count.astype(np.int32),
            even_parked=even_parked,
            even_gap=np.float32(closest_gap if fleet_binds else 0),
            fixed=np.bool_(fixed),
            width=padded_size(most, 16),
            fleet_binds=fleet_binds,
        )

    @property
    def obstacle(self) -> str | None:
        """Why the headways and the budget cannot both hold, if they cannot."""
        fewest, most = (trains * len(self.leg_rows) for trains in self._trains_each_way)
        budget = self.case.max_trips
        grid = f"On a {self.options.grid_s} s grid (model.grid_s)"
        if budget is not None and budget < fewest:
            return f"{grid}, max_headway_s needs {fewest} trips; max_trips is {budget:g}."
        if (
            budget is not None
            and self.options.trips == "fixed"
            and budget >= most + 1 + self.case.round_trips
        ):
            return f"{grid}, min_headway_s has room for {most} trips; max_trips is {budget:g}."
        return None

    def decode(self, departures: Departures) -> Timetable:
        """The all-stop timetable of a candidate (Eqs. 9 and 10)."""
        slots, count = np.asarray(departures.slots), np.asarray(departures.trains)
        leaving_s = [
            self.slot_s[slots[row, : count[row]]] + delay_s
            for row, delay_s in zip(self.leg_rows, self.leg_delay_s, strict=True)
        ]
        return all_stop_timetable(self.case.network, leaving_s)

    def encode(self, timetable: Timetable) -> Departures:
        """The candidate nearest to any timetable.

        Each row follows the trains on its busiest section, thinned or padded to the budget.
        """
        limits, network, runs = self.limits, self.case.network, timetable.runs()
        wanted = []
        for route in network.routes[: len(limits.turn)]:
            offsets_s = network.all_stop_times_s(route)[1]
            by_section = [
                runs.departure_s[(runs.station == here) & (runs.next_station == there)] - offset_s
                for here, there, offset_s in zip(route, route[1:], offsets_s, strict=False)
            ]
            leaving_s = np.sort(max(by_section, key=len))
            slots = (leaving_s - self.slot_s[0]) / self.options.grid_s
            slots = slots[(slots > -1) & (slots < limits.last_slot + 1)]
            wanted.append(slots if len(slots) else np.array([0, limits.last_slot]))
        count = np.clip([len(slots) for slots in wanted], limits.fewest, limits.most)
        if limits.fixed and count.sum() < limits.budget:
            count = limits.even_count
        while count.sum() > limits.budget:
            count[count.argmax()] -= 1
        return self.departures(
            [
                np.interp(np.linspace(0, len(slots) - 1, trains), np.arange(len(slots)), slots)
                for slots, trains in zip(wanted, count, strict=True)
            ]
        )

    def departures(self, rows: list[np.ndarray]) -> Departures:
        """A genome for these slots, its trainsets parked where they are needed."""
        limits = self.limits
        slots = np.full((len(rows), limits.width), limits.last_slot, np.int32)
        for row, values in enumerate(rows):
            slots[row, : len(values)] = np.round(values)
        count = np.array([len(values) for values in rows], np.int32)
        needed = self.parked_needed([np.round(values) for values in rows])
        first = np.clip(needed[0] + (limits.fleet - needed.sum()) // len(rows), 0, limits.fleet)
        return Departures(
            slots, count, np.array([first, limits.fleet - first], np.int32)[: len(rows)]
        )

    def fits_fleet(self, rows: list[np.ndarray]) -> bool:
        return not self.limits.fleet_binds or self.parked_needed(rows).sum() <= self.limits.fleet

    def parked_needed(self, rows: list[np.ndarray]) -> Int[np.ndarray, " rows"]:
        ready = [slots + turn for slots, turn in zip(rows, self.limits.turn, strict=True)]
        return np.array(list(map(parked_needed, ready[::-1], rows)), np.int32)

    @cached_property
    def _latest_first(self) -> int:
        return int((self.slot_s <= self.case.start_s + self.case.max_headway_s).sum()) - 1

    @cached_property
    def _trains_each_way(self) -> tuple[int, int]:
        """The fewest and the most that the headway limits allow."""
        last_slot, (min_gap, max_gap) = len(self.slot_s) - 1, self._gaps
        return 1 + math.ceil((last_slot - self._latest_first) / max_gap), 1 + last_slot // min_gap

    @cached_property
    def _gaps(self) -> tuple[int, int]:
        grid_s, slots = self.options.grid_s, len(self.slot_s)
        shortest, longest = self.case.min_headway_s / grid_s, self.case.max_headway_s / grid_s
        return min(math.ceil(shortest), slots), min(math.floor(longest), slots)


def _parking(turn: Int[np.ndarray, " rows"], fleet: int) -> tuple[Int[np.ndarray, " rows"], float]:
    """The split of the fleet that allows the closest even service, and that service's gap."""
    first = np.arange(fleet + 1) if len(turn) == 2 else np.array([fleet])
    splits = np.column_stack([first, fleet - first])[:, : len(turn)]
    gaps = (turn[::-1] / np.maximum(splits, 1e-9)).max(axis=1)
    return splits[gaps.argmin()].astype(np.int32), float(gaps.min())


class SlotOutliner(NamedTuple):
    """Shows a candidate to users' cost terms and moves, as the times of its trips."""

    legs: AllStop
    leg_row: Int[Any, " legs"]
    first_slot_s: Int[Any, " legs"]
    grid_s: Any

    @classmethod
    def of(cls, line: SlottedLine) -> "SlotOutliner":
        network = line.case.network
        return cls(
            AllStop.along(network.routes, network),
            np.array(line.leg_rows),
            line.slot_s[0] + np.array(line.leg_delay_s),
            np.int32(line.options.grid_s),
        )

    def outline(self, genome: Departures) -> Outline:
        leaves_s = self.first_slot_s[:, None] + genome.slots[self.leg_row] * self.grid_s
        last = genome.running[self.leg_row] * self.legs.position.shape[1]
        return self.legs.outline(jnp.arange(len(self.leg_row))[:, None], leaves_s, 0, last)

    def shifted(self, genome: Departures, by_s: Float[Array, " trips"]) -> Departures:
        """The two legs of a round trip move as one, by the sum of their shifts."""
        by_leg = jnp.round(by_s.reshape(len(self.leg_row), -1) / self.grid_s).astype(jnp.int32)
        last_slot = genome.slots[:, -1:]
        slots = jnp.minimum(genome.slots.at[self.leg_row].add(by_leg), last_slot)
        return genome._replace(slots=jnp.sort(slots, axis=1))
