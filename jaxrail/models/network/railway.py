"""A case as the search sees it: services between nodes, on a grid of times."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, formations
from jaxrail.case.frozen import trips_of
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.errors import InputError
from jaxrail.limits import MAX_NODE_CELLS, MAX_SERVICES, MAX_TICKS, MAX_TRIPS
from jaxrail.models.network.genome import Services, Slots
from jaxrail.models.network.patterns import Service, part_of, stops_of
from jaxrail.models.network.rules import Budget, Rules
from jaxrail.passengers.nodes.demand import Grid
from jaxrail.passengers.nodes.links import Links, nodes_of
from jaxrail.passengers.padding import padded_size

_SPARE_SLOTS, _SPARE_SHARE = 8, 0.03


@dataclass(frozen=True, eq=False)
class Railway:
    """The patterns and services that the search may use, followed by those of the kept trips."""

    rules: Rules
    patterns: list[Trip]
    services: list[Service]
    free_patterns: int
    free_services: int
    kept_service: Int[np.ndarray, " kept"]
    step_s: int
    opens_s: int
    closing_s: int
    all_nodes: bool

    @classmethod
    def of(
        cls,
        rules: Rules,
        free: tuple[list[Trip], list[Service]],
        *,
        step_s: int,
        opens_s: int,
        closing_s: int,
        all_nodes: bool,
    ) -> "Railway":
        patterns, services, numbers = list(free[0]), list(free[1]), dict[tuple, int]()
        sizes, kept_service = (len(patterns), len(services)), []
        for trip in trips_of(rules.kept):
            # A kept trip need not be on the grid, so its pattern has the remainder.
            last, off_grid_s = len(trip.station) - 1, trip.departure_s[0] - rules.known.case.start_s
            pattern = part_of(trip, 0, last, off_grid_s % step_s)
            rules_key = None if trip.stop_rules is None else trip.stop_rules.tobytes()
            times = *pattern.arrival_s, *pattern.departure_s, np.nan_to_num(trip.capacity)
            if (key := (stops_of(trip), times, rules_key)) not in numbers:
                numbers[key] = len(services)
                services.append(Service(len(patterns), 0, last))
                patterns.append(pattern)
            kept_service.append(numbers[key])
        kept = np.array(kept_service, int)
        return cls(rules, patterns, services, *sizes, kept, step_s, opens_s, closing_s, all_nodes)

    @property
    def case(self) -> Case:
        return self.rules.known.case

    @cached_property
    def links(self) -> Links:
        network = self.case.network
        patterns = Timetable.from_trips(self.patterns, len(network.stations))
        wanted = (network.junction_headway_s > 0) | self.all_nodes
        ends = self.trips.ends()
        wanted[ends.origin] = wanted[ends.terminus] = True
        return Links.of(patterns, nodes_of(patterns, network, wanted))

    @cached_property
    def trips(self) -> Timetable:
        """Each service, with its pattern starting at time 0."""
        trips = [
            part_of(self.patterns[one], first, last, self.patterns[one].departure_s[first])
            for one, first, last in self.services
        ]
        return Timetable.from_trips(trips, len(self.case.network.stations))

    @cached_property
    def standing_ticks(self) -> int:
        """How long before it is ready a trainset counts as standing, rounding included."""
        ends, turn_s = self.trips.ends(), self.case.turnaround_s
        is_rounded = np.any(np.append([ends.departure_s, ends.arrival_s], turn_s) % self.step_s)
        return math.ceil(turn_s / self.step_s) + 2 * bool(is_rounded)

    @cached_property
    def _ticks(self) -> tuple[int, int, int]:
        """The time of tick 0, the ticks at which a pattern may start, and all ticks."""
        case, ends, step_s = self.case, self.trips.ends(), self.step_s
        kept_s = self.rules.kept.ends().departure_s
        earliest_s = min(self.opens_s - ends.departure_s.max(), kept_s.min(initial=case.end_s))
        zero_s = case.start_s + ((earliest_s - case.start_s) // step_s - 3) * step_s
        starts = padded_size(int((kept_s.max(initial=case.end_s) - zero_s) // step_s + 1), 1, 16)
        longest_s = ends.arrival_s.max() + case.turnaround_s
        until_s = max(starts * step_s + longest_s, self.closing_s - zero_s)
        return int(zero_s), starts, padded_size(int(until_s // step_s) + 3, 1, 16)

    def check_size(self) -> None:
        """Refuse a case whose tables would be too large, before they are made."""
        if self.free_services > MAX_SERVICES:
            raise InputError(
                f"{self.case.folder / 'stations.csv'}, column turnback: the patterns have "
                f"{self.free_services:,} parts between turnbacks, and the limit is "
                f"{MAX_SERVICES:,}; mark fewer, or hold some routes"
            )
        nodes, ticks = len(self.links.stations), self.grid.ticks
        if ticks > MAX_TICKS or nodes**2 * ticks > MAX_NODE_CELLS:
            most = min(MAX_TICKS, MAX_NODE_CELLS // nodes**2)
            raise InputError(
                f"model.grid_s: {self.step_s} s makes {ticks:,} times, and with {nodes} nodes the "
                f"limit is {most:,}; choose a longer one, or plan fewer hours"
            )

    @property
    def grid(self) -> Grid:
        return Grid(self._ticks[0], self.step_s, self._ticks[2])

    @property
    def start_ticks(self) -> int:
        return self._ticks[1]

    def tick_from(self, time_s: np.ndarray | float) -> Int[np.ndarray, "..."]:
        """The first tick at or after a time on the clock."""
        return np.ceil((time_s - np.array(self.grid.zero_s)) / self.step_s).astype(np.int32)

    @cached_property
    def circulates(self) -> Bool[np.ndarray, " services"]:
        """Whether a service shares trainsets with new trips, which have the case's capacity."""
        return formations(self.trips, self.case.capacity) == self.case.capacity

    @cached_property
    def max_fleet(self) -> int:
        """The trainsets that are left after those of other formations."""
        case, others = self.case, self.rules.kept.take(~self.circulates[self.kept_service])
        if case.max_fleet is None:
            return MAX_TRIPS
        return case.max_fleet - fleet_size(others, case.turnaround_s, case.capacity)

    @cached_property
    def service_tables(self) -> Services:
        links, ends, nodes = self.links, self.trips.ends(), len(self.links.stations)
        pattern, *calls = np.array(self.services).T
        first, last = ((links.call[pattern] < call[:, None]).sum(axis=1) for call in calls)
        origin, terminus = (
            np.where(self.circulates, links.node[pattern, step], nodes) for step in (first, last)
        )
        uses = [
            Budget.used_by(self.trips.take(np.arange(len(pattern)) == row), self.case.network)
            for row in range(len(pattern))
        ]
        face = self.rules.clock_face
        repeating = (face.start_s, face.end_s) if face else (self.opens_s, self.opens_s)
        times_s = (self.opens_s, self.case.end_s + 1, *repeating)
        ready = np.ceil((ends.arrival_s + self.case.turnaround_s) / self.step_s)
        leaves = ends.departure_s // self.step_s
        columns = [
            (pattern, 0),
            (first, 0),
            (last, 0),
            (origin, nodes),
            (terminus, nodes),
            (leaves, 0),
            (np.maximum(ready, leaves + 1), 1),
            *((self.tick_from(time_s - ends.departure_s), 0) for time_s in times_s),
            (np.array(uses), (0, 0, 0)),
        ]
        return Services(*(np.append(one, [none], axis=0).astype(np.int32) for one, none in columns))

    @cached_property
    def slots(self) -> Slots:
        """Room for as many trips as a good plan within the limits could have."""
        case, budget, kept = self.case, self.rules.budget, len(self.kept_service)
        free = self.service_tables.uses[: self.free_services]
        window_s, most = case.end_s - self.opens_s, 0.0
        if len(free):
            most = len(self.links.paths) * (window_s / max(case.min_headway_s, self.step_s) + 1)
            # A mean trip is taken to be no shorter than the shortest third of the services.
            short = np.quantile(free[:, :2], 0.33, axis=0, method="lower").clip(1)
            by_fleet = self.max_fleet * (1 + window_s / self.step_s / self.short_turn_ticks(0.33))
            most = min(most, *(np.array(budget[:2]) / short), budget.trips - kept, by_fleet)
        room = math.ceil(min(max(most, 0), MAX_TRIPS) * (1 + _SPARE_SHARE)) + _SPARE_SLOTS
        if (face := self.rules.clock_face) is None:
            return Slots(kept, 0, 0, padded_size(kept + room, 8, 16))
        periods = math.ceil((face.end_s - face.start_s) / face.period_s)
        each = min(math.ceil(1.5 * room * face.period_s / window_s) + _SPARE_SLOTS // 2, room)
        return Slots(kept, each, periods, kept + each * periods + room)

    def short_turn_ticks(self, share: float) -> int:
        """That quantile, over the free services, of the ticks until the trainset is ready again."""
        tables = self.service_tables
        ticks = (tables.ready - tables.leaves)[: max(self.free_services, 1)]
        return int(np.quantile(ticks, share, method="lower"))

    @property
    def period_ticks(self) -> int:
        return self.rules.clock_face.period_s // self.step_s if self.rules.clock_face else 1
