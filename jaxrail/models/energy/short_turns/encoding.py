"""A case in the short-turn search's units, and conversion between timetables and candidates."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, formations, trainsets
from jaxrail.case.frozen import trips_of, with_frozen_blocks
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.energy.genome import MAX_TABLE_CELLS, SlottedLine
from jaxrail.models.energy.short_turns.circulation import MAX_SPAN_S
from jaxrail.models.energy.short_turns.genome import (
    MAX_POINTS,
    FrozenTrips,
    Service,
    Trips,
    ZoneLimits,
    pick_in_rows,
    shifted,
)
from jaxrail.models.outline import AllStop, Outline, outline_of
from jaxrail.passengers.padding import padded_size

# Room in each row for this many times its share of the full-length trips that the limits allow.
_SPARE_WIDTH = 1.4


@dataclass(frozen=True, eq=False)
class ZonedLine:
    """A line cut into zones at its turnbacks, with a grid of slots.

    No trip but the `frozen` leaves before `opens_s`.
    """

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
        """The position of each point along its direction."""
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
    def other_trainsets(self) -> int:
        """Those of frozen trips whose formation is not the case's. No new trip can use them."""
        case = self.case
        others = self.frozen.take(formations(self.frozen, case.capacity) != case.capacity)
        return fleet_size(others, case.turnaround_s)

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


def limits_of(line: ZonedLine) -> ZoneLimits:
    """The line's rules and frozen trips, in slots and points."""
    case, grid_s, last_slot = line.case, line.grid_s, len(line.slot_s) - 1
    arrives_s, leaves_s = map(line.at_points, line.times_s)
    earliest = -((line.slot_s[0] + leaves_s - line.opens_s) // grid_s)
    latest = np.minimum((case.end_s - leaves_s - line.slot_s[0]) // grid_s, last_slot - 1)
    latest_first = (case.start_s + int(case.max_headway_s) - line.slot_s[0]) // grid_s
    latest_first = max(latest_first, earliest[0, 0])
    if case.round_trips:
        earliest[1], latest[1] = 1, last_slot - 1
    turnback = line.at_points(case.network.turnback[np.array(case.network.routes)])
    may_turn = (turnback & line.short_turns) | (line.section % line.section[0, -1] == 0)
    row, frozen = line.frozen_trips()
    whole = {
        "grid_s": grid_s,
        "last_slot": last_slot,
        "min_headway_s": min(math.ceil(case.min_headway_s), len(line.slot_s) * grid_s),
        "max_headway_s": min(math.floor(case.max_headway_s), len(line.slot_s) * grid_s),
        "latest_first": np.full(len(earliest), min(latest_first, last_slot)),
        "earliest": earliest.clip(1),
        "latest": latest,
        "leaves_s": leaves_s,
        "ready_s": arrives_s + min(math.ceil(case.turnaround_s), MAX_SPAN_S),
        "section": line.section,
        "budget": min(case.max_sections, MAX_TRIPS * line.section[0, -1]),
        "fleet": max(min(case.max_fleet or MAX_TRIPS, MAX_TRIPS) - line.other_trainsets, 1),
    }
    return ZoneLimits(
        **{name: np.asarray(value, np.int32) for name, value in whole.items()},
        may_turn=may_turn,
        even_gap=np.float32(_even_gap(line)),
        fixed=line.listed(row, frozen),
        frozen=_differences(line, row, frozen) if len(row) else None,
        round_trips=case.round_trips,
    )


def _even_gap(line: ZonedLine) -> float:
    limits, slots = line.all_stop.limits, (line.case.end_s - line.opens_s) / line.grid_s
    closest = max(slots / line.most_trips, limits.min_gap, limits.even_gap)
    return min(closest, limits.max_gap)


def _differences(line: ZonedLine, row: Int[np.ndarray, " trips"], trips: Trips) -> FrozenTrips:
    case, runs, ends = line.case, line.frozen.runs(), line.frozen.ends()
    slot_s, (arrives_s, leaves_s) = line.slot_s[trips.slot], line.times_s
    run_row = row[runs.trip]
    call = line.position[run_row, runs.station]
    zone = (line.section[run_row] <= call[:, None]).sum(axis=1) - 1
    leaves_late_s = runs.departure_s - slot_s[runs.trip] - leaves_s[run_row, call]
    arrives_late_s = runs.arrival_s - slot_s[runs.trip] - arrives_s[run_row, call + 1]
    # A trip that keeps a headway from these times neither overtakes nor is overtaken.
    margin_s = math.ceil(case.min_headway_s)
    earliest_s, latest_s = np.full((2, len(row), line.section.shape[1] - 1), MAX_SPAN_S)
    latest_s *= -1
    np.minimum.at(
        earliest_s, (runs.trip, zone), np.minimum(leaves_late_s, arrives_late_s + margin_s)
    )
    np.maximum.at(latest_s, (runs.trip, zone), np.maximum(leaves_late_s, arrives_late_s - margin_s))

    def by_row(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
        table: np.ndarray = np.zeros((len(line.section), line.width + 1, *values.shape[1:]), dtype)
        for number, own in enumerate(table):
            order = np.argsort(trips.packed()[row == number], kind="stable")
            own[1 : len(order) + 1] = values[row == number][order]
        return table

    return FrozenTrips(
        by_row(ends.departure_s - slot_s - line.at_points(leaves_s)[row, trips.first]),
        by_row(ends.arrival_s - slot_s - line.at_points(arrives_s)[row, trips.last]),
        by_row(earliest_s),
        by_row(latest_s),
        by_row(np.nan_to_num(line.frozen.capacity - case.capacity), np.float32),
    )


def decode(line: ZonedLine, trips: Trips) -> Timetable:
    """A candidate's timetable: the frozen trips as they were given, then the others."""
    trips, network = Trips(*map(np.asarray, trips)), line.case.network
    taken = set(line.frozen.train)
    names = (name for number in count(1) if (name := f"T{number:03d}") not in taken)
    listed = trips_of(line.frozen)
    for row, place in np.argwhere(trips.running & ~trips.frozen):
        calls = slice(
            line.section[row, trips.first[row, place]],
            line.section[row, trips.last[row, place]] + 1,
        )
        arrival_s, departure_s = line.times_s[:, row, calls] + line.slot_s[trips.slot[row, place]]
        arrival_s[0], departure_s[-1] = departure_s[0], arrival_s[-1]
        listed.append(Trip(next(names), network.routes[row][calls], arrival_s, departure_s))
    timetable = Timetable.from_trips(listed, len(network.stations))
    return with_frozen_blocks(timetable, len(line.frozen), line.case)


def encode(line: ZonedLine, limits: ZoneLimits, free: Timetable, is_loose: bool) -> Service:
    """The candidate with the frozen trips and the `free` ones, each run on to a turnback.

    Past the fleet, the trainsets with the least work lose their trips. The search mends the rest.
    """
    row, origin, terminus, slot = line.placed(free)
    point, may_turn, section = np.arange(limits.zones + 1), limits.may_turn[row], line.section[row]
    first = np.where(may_turn & (section <= origin[:, None]), point, 0).max(axis=1)
    last = np.where(may_turn & (section >= terminus[:, None]), point, limits.zones).min(axis=1)
    earliest, latest = limits.earliest[row, first], limits.latest[row, first]
    is_kept = (slot > earliest - limits.min_gap) & (slot <= limits.last_slot - limits.min_gap)
    is_kept &= (slot < latest + limits.min_gap) & (earliest <= latest)
    for number, room in enumerate((~limits.fixed.running).sum(axis=1)):
        own = np.flatnonzero(is_kept & (row == number))
        surplus = np.linspace(0, len(own), max(len(own) - room, 0), endpoint=False).astype(int)
        is_kept[own[np.argsort(slot[own])][surplus]] = False
    no = np.zeros(len(row), bool)
    given = Trips(slot.clip(earliest, latest), first, last, no, no | is_loose)
    frozen_row, frozen = line.frozen_trips()
    trips = line.listed(
        np.append(frozen_row, row[is_kept]),
        Trips(*(np.append(one, other[is_kept]) for one, other in zip(frozen, given, strict=True))),
    )
    trips = _within_fleet(line, limits, trips)
    return Service(trips, _parked(line, decode(line, trips), limits.fleet), np.True_)


def _within_fleet(line: ZonedLine, limits: ZoneLimits, trips: Trips) -> Trips:
    timetable, frozen = decode(line, trips), len(line.frozen)
    trainset = trainsets(timetable, line.case.turnaround_s, line.case.capacity)
    work = np.bincount(trainset, timetable.section_counts).astype(float)
    work[trainset[:frozen]] = np.inf
    surplus = np.argsort(work)[: max(len(work) - line.other_trainsets - limits.fleet, 0)]
    is_dropped = np.zeros_like(trips.frozen)
    is_dropped[trips.running & ~trips.frozen] = np.isin(
        trainset[frozen:], surplus[np.isfinite(work[surplus])]
    )
    is_dropped &= limits.movable(trips)
    trips = trips._replace(loose=trips.loose | (is_dropped.any() & limits.movable(trips)))
    is_kept = trips.running & ~is_dropped & (trips.slot < limits.last_slot)
    return line.listed(np.nonzero(is_kept)[0], Trips(*(part[is_kept] for part in trips)))


def _parked(line: ZonedLine, timetable: Timetable, fleet: int) -> Int[np.ndarray, " points"]:
    """The whole fleet of the case's formation, as nearly as may be where it is needed."""
    capacity = line.case.capacity
    timetable = timetable.take(formations(timetable, capacity) == capacity)
    ends = timetable.ends()
    order = np.argsort(ends.departure_s, kind="stable")
    trainset = trainsets(timetable, line.case.turnaround_s, capacity)[order]
    heads = order[np.unique(trainset, return_index=True)[1]]
    point = np.searchsorted(line.section[0], line.position[0, ends.origin[heads]])
    parked = np.bincount(point, minlength=line.section.shape[1]).astype(np.int32)
    while parked.sum() > fleet:
        parked[parked.argmax()] -= 1
    parked[0] += fleet - parked.sum()
    return parked


class ServiceOutliner(NamedTuple):
    """Shows a candidate to users' cost terms and moves. Frozen trips come last."""

    legs: AllStop
    first_slot_s: Int[Any, " rows"]
    limits: ZoneLimits
    frozen: Outline

    @classmethod
    def of(cls, line: ZonedLine, limits: ZoneLimits) -> "ServiceOutliner":
        network = line.case.network
        return cls(
            AllStop.along(network.routes, network),
            line.slot_s[0] + np.array(line.all_stop.leg_delay_s),
            limits,
            outline_of(line.frozen, len(network.stations)),
        )

    def outline(self, genome: Service) -> Outline:
        trips, limits = genome.trips, self.limits
        first, last = (pick_in_rows(limits.section, end) for end in (trips.first, trips.last))
        leaves_s = self.first_slot_s[:, None] + trips.slot * limits.grid_s
        row = jnp.arange(len(leaves_s))[:, None]
        free = self.legs.outline(row, leaves_s, first, last * ~trips.frozen)
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), free, self.frozen)

    def shifted(self, genome: Service, by_s: Float[Array, " trips"]) -> Service:
        slot = genome.trips.slot
        slots = jnp.round(by_s[: slot.size].reshape(slot.shape) / self.limits.grid_s)
        return genome._replace(trips=shifted(self.limits, genome.trips, slots.astype(jnp.int32)))
