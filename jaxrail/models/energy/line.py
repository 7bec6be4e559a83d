"""A case as the search sees it: a grid of slots, limits in those units, and the way back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import parked_needed
from jaxrail.case.timetable import Timetable, all_stop_timetable
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.energy.genome import Departures, Limits
from jaxrail.models.energy.settings import Options
from jaxrail.passengers.padding import padded_size

# Slots times sections times the larger of gaps and sections: the size of the search's tables.
MAX_TABLE_CELLS = 60_000_000


@dataclass(frozen=True, eq=False)
class SlottedLine:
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
        """Counted back from `end`, where the last trip leaves."""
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
    def limits(self) -> Limits:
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
        return Limits(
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
        slots, count = np.asarray(departures.slots), np.asarray(departures.trains)
        leaving_s = [
            self.slot_s[slots[row, : count[row]]] + delay_s
            for row, delay_s in zip(self.leg_rows, self.leg_delay_s, strict=True)
        ]
        return all_stop_timetable(self.case.network, leaving_s)

    def encode(self, timetable: Timetable) -> Departures:
        """Each row follows the trains on its busiest section, thinned or padded to the budget."""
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
