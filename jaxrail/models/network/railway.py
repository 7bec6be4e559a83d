"""A case as the search sees it: services on a grid of times, and plans made of them."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, pairwise

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, formations
from jaxrail.case.frozen import among, trips_of
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.errors import InputError
from jaxrail.limits import MAX_NODE_CELLS, MAX_SERVICES, MAX_TICKS, MAX_TRIPS
from jaxrail.models.network.genome import Plan, Services, Slots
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
        (patterns, services), numbers = map(list, free), dict[tuple, int]()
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

    def plan_of(self, service: Int[np.ndarray, " trips"], tick: Int[np.ndarray, " trips"]) -> Plan:
        """The kept trips with as many of these as fit. One period of them is the clock face's."""
        slots, tables, none = self.slots, self.service_tables, len(self.services)
        tick = tick.clip(tables.opens[service], tables.closes[service] - 1)
        services, ticks = np.full(slots.total, none), np.zeros(slots.total, int)
        services[: slots.kept] = self.kept_service
        kept_s = self.rules.kept.ends().departure_s
        ticks[: slots.kept] = (kept_s - self.grid.zero_s) // self.step_s
        since = tick - tables.repeats_from[service]
        repeats = (since >= 0) & (tick < tables.repeats_until[service])
        chosen = self._best_period(service, np.where(repeats, since, -1))
        for first, room, rows in (
            (slots.kept, slots.repeating, chosen),
            (slots.first_free, slots.total - slots.first_free, ~repeats),
        ):
            rows = np.flatnonzero(rows)
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), room)).astype(int)]
            services[first : first + len(rows)] = service[rows]
            ticks[first : first + len(rows)] = tick[rows]
        return Plan.of(services, ticks)

    @property
    def period_ticks(self) -> int:
        return self.rules.clock_face.period_s // self.step_s if self.rules.clock_face else 1

    def _best_period(
        self, service: Int[np.ndarray, " trips"], since: Int[np.ndarray, " trips"]
    ) -> Bool[np.ndarray, " trips"]:
        """The period whose trips come nearest to returning each trainset, and to the mean use."""
        tables, period, nodes = self.service_tables, self.period_ticks, len(self.links.stations)
        mean = tables.uses[service[since >= 0], 0].sum() / max(self.slots.periods, 1)

        def misfit(rows: np.ndarray) -> float:
            sent, back = (
                np.bincount(end[service[rows]], minlength=nodes)
                for end in (tables.origin, tables.terminus)
            )
            over = tables.uses[service[rows], 0].sum() / max(mean, 1) - 1
            return np.abs(sent - back).sum() + 10 * max(2 * over, -over)

        firsts = range(max(since.max(initial=0) - period + 2, 1))
        return min(((first <= since) & (since < first + period) for first in firsts), key=misfit)

    def encode(self, timetable: Timetable) -> Plan:
        """Each trip that is not kept, as the service most like it, at the nearest tick."""
        is_free = ~among(timetable, self.rules.kept)
        is_free &= ~np.isin(np.array(timetable.route, str), np.array(self.rules.held_routes, str))
        is_free &= timetable.ends().departure_s >= self.rules.freeze_s
        offered = trips_of(self.trips)[: self.free_services]
        sections = [set(pairwise(stops_of(one))) for one in offered]
        ways = [set(pairwise(map(int, one.station))) for one in offered]
        nearest, found = dict[tuple, int](), []
        for trip in trips_of(timetable.take(is_free)) if offered else ():
            if (stops := stops_of(trip)) not in nearest:
                own, way = set(pairwise(stops)), set(pairwise(map(int, trip.station)))
                unlike = [
                    (not way & other_way, len(way ^ other_way), len(own ^ other))
                    for other, other_way in zip(sections, ways, strict=True)
                ]
                nearest[stops] = unlike.index(min(unlike))
            like = offered[nearest[stops]]
            _, ours, theirs = np.intersect1d(
                trip.station[:-1], like.station[:-1], return_indices=True
            )
            if len(ours):
                by_s = np.median(
                    np.take(trip.departure_s, ours) - np.take(like.departure_s, theirs)
                )
                found.append((nearest[stops], round((by_s - self.grid.zero_s) / self.step_s)))
        return self.plan_of(*np.array(found, int).reshape(-1, 2).T)

    def decode(self, plan: Plan) -> Timetable:
        """The kept trips as they are, and the others in order of departure."""
        service, tick = (np.asarray(part)[self.slots.kept :] for part in plan[:2])
        runs, offered = service < len(self.services), trips_of(self.trips)
        service, start_s = service[runs], self.grid.zero_s + self.step_s * tick[runs].astype(int)
        leaves_s = start_s + self.trips.departure_s[service, 0]
        names = (name for n in count(1) if (name := f"T{n:03d}") not in self.rules.kept.train)
        trips = [
            part_of(like, 0, len(like.station) - 1, time_s)._replace(train=next(names))
            for time_s, number in sorted(zip(leaves_s, service, strict=True))
            for like in [offered[number]]
        ]
        whole = Timetable.from_trips(
            [*trips_of(self.rules.kept), *trips], len(self.case.network.stations)
        )
        return replace(whole, block=("",) * len(whole))

    def even_plan(self, sections: float = math.inf) -> Plan:
        """Services that cover every link, at the shortest common headway that the limits allow."""
        tables, case, budget = self.service_tables, self.case, self.rules.budget
        links = [
            set(self.links.link[tables.pattern[one], tables.first[one] : tables.last[one]].tolist())
            for one in range(self.free_services)
        ]
        chosen, uncovered = list[int](), set[int]().union(*links)
        ends = list(zip(tables.origin.tolist(), tables.terminus.tolist(), strict=True))
        while uncovered:
            # A service that brings trainsets back comes first.
            out = Counter(ends[one] for one in chosen)
            out -= Counter(ends[one][::-1] for one in chosen)
            useful = [one for one in range(len(links)) if links[one] & uncovered]
            chosen.append(
                max(useful, key=lambda n: (out[ends[n][::-1]], len(links[n] & uncovered)))
            )
            uncovered -= links[chosen[-1]]
        limits = np.minimum(budget, (sections, math.inf, self.slots.total - self.slots.kept))
        limits = limits - tables.uses[self.kept_service].sum(axis=0)
        window, cycle = (case.end_s - self.opens_s) // self.step_s, tables.ready - tables.leaves
        sharing = max(Counter(link for one in chosen for link in links[one]).values(), default=1)
        least = max(
            sharing * case.min_headway_s / self.step_s,
            cycle[chosen].sum() / max(self.max_fleet - len(chosen) / 2, 1),
            1,
        )
        affordable = (limits / tables.uses[chosen].sum(axis=0).clip(1)).min()
        each = max(int(min(affordable, window / least)), 1)
        before_end = np.arange(each) * window // each
        service = np.repeat(np.array(chosen, int), each)
        return self.plan_of(service, tables.closes[service] - 1 - np.tile(before_end, len(chosen)))
