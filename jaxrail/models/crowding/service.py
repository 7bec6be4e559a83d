"""The window's trains, their regular timetable, and any timetable's headways against it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.timetable import Runs, Timetable, Trip
from jaxrail.models.crowding.line import Line
from jaxrail.models.crowding.settings import Options
from jaxrail.passengers.arrivals import Arrivals, cumulative_arrivals
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.queue.simulation import simulate, simulate_with_changes

# By direction, position and train. Train 0 is the lead-in: the last to run before the window.
Grid = Int[np.ndarray, "directions stations trains"]


def through_trains(ratio: tuple[int, int], trains: int) -> Bool[np.ndarray, " trains+1"]:
    """The routings evenly mixed. The lead-in and the last are through, so nobody is cut off."""
    from_end = np.arange(trains, -1, -1)
    return (from_end * ratio[0] % sum(ratio) < ratio[0]) | (from_end == trains)


@dataclass(frozen=True, eq=False)
class Service:
    """The trains that every candidate runs. `time_s` has their regular departures and last
    arrivals.
    """

    line: Line
    options: Options
    headway_s: int
    through: Bool[np.ndarray, " trains"]
    time_s: Grid
    hold_s: Int[np.ndarray, "directions stations"]  # any train may stand this long

    @cached_property
    def departs(self) -> Bool[np.ndarray, "directions stations trains"]:
        position = np.arange(self.time_s.shape[1])[:, None]
        return (self.through | self.line.is_shared[..., None]) & (position < len(position) - 1)

    @cached_property
    def arrives(self) -> Bool[np.ndarray, "directions stations trains"]:
        return np.roll(self.departs, 1, axis=1)

    @cached_property
    def case(self) -> Case:
        """With only the passengers who come between the lead-in and the window's last train."""
        case = self.line.case
        if not self.options.warm_up:
            return case
        platform = self.line.place(case.demand.origin, case.demand.destination)
        from_s, until_s = self.time_s[platform][:, [0, -1]].T
        return replace(case, demand=case.demand.clipped(from_s, until_s))

    def journeys(self, timetable: Timetable) -> Journeys:
        if self.options.through_riders == "change":
            return simulate_with_changes(timetable, self.case)
        return simulate(timetable, self.case, self._arrivals)

    def dwell_needed_s(self, time_s: Grid) -> Grid:
        """0 where a trip does not both arrive and leave. Departures alone decide the loading."""
        journeys = self.journeys(self._timetable(time_s, time_s))
        runs, trains = journeys.runs, len(self.through) - 1
        direction, position = self.line.place(runs.station, runs.next_station)
        need_s = np.zeros_like(time_s)
        need_s[direction, position, 1 + runs.trip % trains] = self.line.dwell_needed_s(
            runs.station, journeys.boardings + journeys.alightings
        )
        return need_s * self.arrives

    @cached_property
    def regular(self) -> Timetable:
        return self.timetable(0)

    def mismatched_trips(self, timetable: Timetable) -> int:
        """How many trips between any two stations it has more or fewer than the service."""
        surplus, ends = np.zeros(self.line.case.network.run_s.shape, int), timetable.ends()
        np.add.at(surplus, (ends.origin, ends.terminus), 1)
        full = self.through[1:].sum()
        for spans, trains in zip(
            self.line.spans, (full, len(self.through) - 1 - full), strict=False
        ):
            surplus[tuple(np.take_along_axis(self.line.routes, spans, axis=1).T)] -= trains
        return int(np.abs(surplus).sum())

    def timetable(self, shift_s: Grid | int) -> Timetable:
        """Trains stand as long as they need, or are held rather than run too slowly."""
        time_s = np.maximum.accumulate(self.time_s + shift_s, axis=1)
        slot_s = np.diff(time_s, axis=1)
        spare_s = slot_s - self.line.run_s.most[..., None].astype(int)
        held_s = np.minimum(spare_s, self.hold_s[:, 1:, None]) * self.departs[:, 1:]
        arrival_s = time_s.copy()
        arrival_s[:, 1:] -= np.maximum(self.dwell_needed_s(time_s)[:, 1:], held_s).clip(0, slot_s)
        return self._timetable(arrival_s, time_s)

    def _timetable(self, arrival_s: Grid, departure_s: Grid) -> Timetable:
        trips: list[Trip] = []
        spans = self.line.spans
        for direction, route in enumerate(self.line.routes):
            for train, through in list(enumerate(self.through))[1:]:
                first, last = spans[int(not through), direction]
                calls = np.s_[direction, first : last + 1, train]
                times_s = (
                    np.append(departure_s[calls][0], arrival_s[calls][1:]),
                    departure_s[calls],
                )
                routing = ("full" if through else "short") if self.line.ratio[1] else ""
                name = f"T{len(trips) + 1:03d}"
                trips.append(Trip(name, route[first : last + 1], *times_s, route=routing))
        return Timetable.from_trips(trips, self.line.routes.shape[1])

    @cached_property
    def _arrivals(self) -> Arrivals:
        return cumulative_arrivals(self.case.demand, self.line.routes.shape[1])


def headway_figures(timetable: Timetable, service: Service) -> tuple[float, float]:
    """The mean headway and the mean deviation from it (Eqs. 3 and 4), for any timetable.

    Each trip takes one slot of its direction, and a gap spans the slots of trips that stay away.

    The gap after the lead-in counts for a timetable that runs the service's trips up to its end.
    """
    runs, case = timetable.runs(), service.case
    direction, position = service.line.place(runs.station, runs.next_station)
    late_s = runs.departure_s - service.time_s[direction, position, 0]
    every = np.ones(len(late_s), bool)
    if not service.mismatched_trips(timetable):
        figures = _figures(runs, direction, position, late_s, every, lead_in=True)
        if figures and figures[0] == service.headway_s:
            return figures
    counted = every.copy()
    if case.whole_day is not None:
        # Near the ends of a narrowed window, only some of the routings have their trips.
        start_late_s = late_s[runs.call == 0][runs.trip]
        for way in np.unique(direction):
            starts = (direction == way) & (runs.call == 0)
            lead_in_s = service.time_s[way, position[starts], 0]
            from_s, until_s = (case.start_s - lead_in_s).max(), (case.end_s - lead_in_s).min()
            counted &= (direction != way) | ((start_late_s >= from_s) & (start_late_s <= until_s))
    return (
        _figures(runs, direction, position, late_s, counted, lead_in=False)
        or _figures(runs, direction, position, late_s, every, lead_in=False)
        or (0.0, 0.0)
    )


def _figures(
    runs: Runs,
    direction: Int[np.ndarray, " runs"],
    position: Int[np.ndarray, " runs"],
    late_s: Float[np.ndarray, " runs"],
    counted: Bool[np.ndarray, " runs"],
    lead_in: bool,
) -> tuple[float, float] | None:
    gap_s, spanned, first = [np.zeros(0)], [np.zeros(0)], int(not lead_in)
    for way in np.unique(direction[counted]):
        this_way = counted & (direction == way)
        slot = trip_slots(runs, this_way, position, late_s)[runs.trip]
        for here in np.unique(position[this_way]):
            own = np.flatnonzero(this_way & (position == here))
            own = own[np.argsort(late_s[own], kind="stable")]
            gap_s.append(np.diff(late_s[own], prepend=0)[first:])
            spanned.append(np.abs(np.diff(slot[own], prepend=0))[first:])
    gaps_s, slots = np.concatenate(gap_s), np.concatenate(spanned)
    if not len(slots):
        return None
    mean_s = gaps_s.sum() / slots.sum()
    return float(mean_s), float(np.abs(gaps_s - slots * mean_s).sum() / slots.sum())


def trip_slots(
    runs: Runs,
    this_way: Bool[np.ndarray, " runs"],
    position: Int[np.ndarray, " runs"],
    late_s: Float[np.ndarray, " runs"],
) -> Int[np.ndarray, " trips"]:
    """One direction's trips numbered from 1, by how long after the lead-in they run; the rest 0.

    A trip is timed at the section that most trips run, or as near to it as it comes.
    """
    busiest = np.bincount(position[this_way]).argmax()
    nearest = np.flatnonzero(this_way)
    nearest = nearest[np.argsort(np.abs(position[nearest] - busiest), kind="stable")]
    timed = nearest[np.unique(runs.trip[nearest], return_index=True)[1]]
    slot = np.zeros(runs.trip.max() + 1, int)
    slot[runs.trip[timed[np.argsort(late_s[timed], kind="stable")]]] = 1 + np.arange(len(timed))
    return slot
