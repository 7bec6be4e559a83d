"""A case as the short-turn search sees it: its points, and a grid of slots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.energy.line import MAX_TABLE_CELLS, SlottedLine
from jaxrail.models.energy.short_turns.circulation import MAX_SPAN_S
from jaxrail.models.energy.short_turns.genome import MAX_POINTS, Trips
from jaxrail.passengers.padding import padded_size

# Room in each row for this many times its share of the full-length trips that the limits allow.
_SPARE_WIDTH = 1.4


@dataclass(frozen=True, eq=False)
class ZonedLine:
    """No trip but the `frozen` leaves before `opens_s`."""

    all_stop: SlottedLine
    short_turns: bool
    frozen: Timetable
    opens_s: int

    def __post_init__(self) -> None:
        if (points := self.section.shape[1]) > MAX_POINTS:
            raise InputError(
                f"{self.case.folder / 'stations.csv'}: trips may start or end at {points} "
                f"stations, past the limit of {MAX_POINTS}; mark fewer as turnback"
            )
        cells = len(self.slot_s) * self.position.size * self.position.shape[1]
        if cells > MAX_TABLE_CELLS or np.ptp(self.slot_s) + self.times_s.max() >= MAX_SPAN_S:
            raise InputError(
                f"model.grid_s: short turns on a {self.grid_s} s grid need tables of {cells:,} "
                f"cells; the limits are {MAX_TABLE_CELLS:,} cells and {MAX_SPAN_S // 3600} hours. "
                "Choose a coarser grid or a narrower window"
            )

    @property
    def case(self) -> Case:
        return self.all_stop.case

    @property
    def grid_s(self) -> int:
        return self.all_stop.options.grid_s

    @cached_property
    def position(self) -> Int[np.ndarray, "rows stations"]:
        """Of each station along each direction."""
        return np.argsort(self.case.network.routes, axis=1)

    @cached_property
    def times_s(self) -> Int[np.ndarray, "2 rows calls"]:
        """The arrivals and departures of a full-length trip, after the time of its slot."""
        network, delay_s = self.case.network, np.array(self.all_stop.leg_delay_s)[:, None]
        return np.stack([network.all_stop_times_s(one) for one in network.routes], 1) + delay_s

    @cached_property
    def section(self) -> Int[np.ndarray, "rows points"]:
        """The position of each point."""
        ends, last = self.frozen.ends(), self.position.shape[1] - 1
        # By the user's option, so that the all-stop stage of a run shares its compiled search.
        turnbacks = np.flatnonzero(self.case.network.turnback & self.all_stop.options.short_turns)
        stations = np.concatenate([turnbacks, ends.origin, ends.terminus])
        points = np.union1d(self.position[0, stations], [0, last])
        return np.array([points, last - points[::-1]])[: len(self.position)]

    @cached_property
    def slot_s(self) -> Int[np.ndarray, " slots"]:
        """Counted back from `end`, until before the slot of any trip that leaves at `start`."""
        first_s = min(self.case.start_s, self.frozen.ends().departure_s.min(initial=self.opens_s))
        first_s -= self.at_points(self.times_s[1])[:, :-1].max()
        return np.arange(self.case.end_s, first_s - 3 * self.grid_s, -self.grid_s)[::-1]

    def at_points(self, by_call: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_call, self.section, axis=1)

    def placed(self, timetable: Timetable) -> tuple[np.ndarray, ...]:
        """Each trip's row, the positions of its ends, and the slot that it keeps closest to."""
        ends, runs = timetable.ends(), timetable.runs()
        row = (self.position[0, ends.origin] > self.position[0, ends.terminus]).astype(int)
        call = (row[runs.trip], self.position[row[runs.trip], runs.station])
        slots = (runs.departure_s - self.times_s[1][call] - self.slot_s[0]) / self.grid_s
        slot = np.round(np.bincount(runs.trip, slots, len(row)) / timetable.section_counts)
        first, last = self.position[row, ends.origin], self.position[row, ends.terminus]
        return row, first, last, slot.astype(int)

    def listed(self, row: np.ndarray, trips: Trips) -> Trips:
        """Trips given one by one, as padded rows with the closing trips."""
        last_slot, zones, no = len(self.slot_s) - 1, self.section.shape[1] - 1, np.False_
        closing, padding = Trips(last_slot, 0, zones, no, no), Trips(last_slot + 1, 0, 0, no, no)
        codes = np.full((len(self.section), self.width), padding.packed(), np.int32)
        for number, own in enumerate(codes):
            in_order = np.append(np.sort(trips.packed()[row == number]), closing.packed())
            own[: len(in_order)] = in_order
        return Trips.unpacked(codes)

    def frozen_trips(self) -> tuple[Int[np.ndarray, " trips"], Trips]:
        """Their rows, and the trips one by one."""
        row, *ends, slot = self.placed(self.frozen)
        first, last = ((self.section[row] < end[:, None]).sum(axis=1) for end in ends)
        yes = np.ones(len(row), bool)
        return row, Trips(slot.clip(1, len(self.slot_s) - 2), first, last, yes, ~yes)

    @cached_property
    def most_trips(self) -> float:
        """Full-length ones in each row, besides the frozen, by the budget and the least headway."""
        case, rows = self.case, len(self.section)
        left = (case.max_sections - self.frozen.section_counts.sum()) / self.section[0, -1] / rows
        return max(min(left, 1 + (case.end_s - self.opens_s) / case.min_headway_s), 1)

    @cached_property
    def width(self) -> int:
        frozen = np.bincount(self.placed(self.frozen)[0], minlength=1).max()
        fewest = (self.case.end_s - self.opens_s) / self.grid_s / self.all_stop.limits.max_gap
        free = min(_SPARE_WIDTH * max(self.most_trips, fewest), MAX_TRIPS / len(self.section))
        return min(padded_size(int(frozen + free) + 8, 16), MAX_TRIPS + 1)
