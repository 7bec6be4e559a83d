"""The case as this model sees it, and the conversion between its trains and a timetable."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import linear_sum_assignment

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.folder import find_file
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.models.lineplan.candidates import CANDIDATES_FILE, Candidates, candidates_of
from jaxrail.models.lineplan.settings import MAX_TRAINS, CorridorSettings
from jaxrail.passengers.seats.simulation import Groups, groups_of
from jaxrail.tables.clock import format_clock

_OUTSIDE_S = 1e6  # so that as many trips as can be are inside a window


class Train(NamedTuple):
    """A candidate that runs: how many steps after its earliest time, its stops and its length."""

    candidate: int
    shift: int
    stops: Bool[np.ndarray, " stations"]  # by position along its direction, its ends included
    is_long: bool


@dataclass(frozen=True, eq=False)
class Corridor:
    """The line, its candidate trains and its passenger groups.

    Arrays by direction follow its running order, from its first station. Times are whole seconds.
    """

    case: Case
    settings: CorridorSettings
    routes: Int[np.ndarray, "directions stations"]
    at_km: Float[np.ndarray, "directions stations"]
    running_s: Int[np.ndarray, "directions stations"]  # without a stop
    dwell_s: Int[np.ndarray, "directions stations"]
    candidates: Candidates
    groups: Groups
    candidate_notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case) -> "Corridor":
        settings, network = (
            case.settings.section("lineplan").validated(CorridorSettings),
            case.network,
        )
        if case.settings.section("lineplan").values.get("long_cost_per_km") is None:
            settings = replace(settings, long_cost_per_km=2 * settings.short_cost_per_km)
        routes = np.array(case.line_routes("lineplan"))
        run_s, km = (
            table[routes[:, :-1], routes[:, 1:]] for table in (network.run_s, network.priced_km)
        )
        at_km, running_s = (
            np.pad(one.cumsum(axis=1), ((0, 0), (1, 0))) for one in (km, np.ceil(run_s))
        )
        dwell_s = np.ceil(network.dwell_s[routes])
        if case.end_s + (running_s[:, -1] + dwell_s.sum(axis=1)).max() > MAX_CLOCK_S:
            raise case.settings.error("end", f"trains would run past {format_clock(MAX_CLOCK_S)}")
        candidates, notes = candidates_of(case, routes, settings)
        return cls(
            case,
            settings,
            routes,
            at_km,
            running_s.astype(int),
            dwell_s.astype(int),
            candidates,
            groups_of(case.demand, routes, at_km),
            tuple(notes),
        )

    def for_demand(self, demand: Demand) -> "Corridor":
        return replace(
            self,
            case=replace(self.case, demand=demand),
            settings=replace(self.settings, max_trains=self.max_trains),
            groups=groups_of(demand, self.routes, self.at_km),
        )

    @cached_property
    def lists_candidates(self) -> bool:
        return find_file(self.case.folder, CANDIDATES_FILE).exists()

    @property
    def headway_s(self) -> int:
        """The least gap between departures. Trains run equally fast, so it keeps Eqs. 16 and 17."""
        return int(np.ceil(max(self.case.min_headway_s, self.settings.arrival_headway_s or 0)))

    @cached_property
    def busiest_passengers(self) -> Float[np.ndarray, " directions"]:
        """The passengers over the busiest section."""
        groups, riders = self.groups, np.zeros(self.routes.shape)
        np.add.at(riders, (groups.direction, groups.origin), groups.passengers)
        np.add.at(riders, (groups.direction, groups.destination), -groups.passengers)
        return riders.cumsum(axis=1).max(axis=1)

    @cached_property
    def max_trains(self) -> int:
        """The most trains that may run (Eq. 12).

        Unless given, it has room to spare for the budget, the demand and today's trains.
        """
        case, trains = self.case, self.candidates
        needed = np.ceil(self.busiest_passengers / case.capacity).sum()
        generous = 2 * needed if case.max_trips is None else np.ceil(1.5 * case.max_trips)
        affordable = case.max_sections / (trains.last - trains.first).min()
        usual = max(min(max(generous, 15), affordable), len(case.timetable or ()))
        return self.settings.max_trains or int(np.clip(usual, 1, MAX_TRAINS))

    @cached_property
    def least_fares(self) -> Float[np.ndarray, " groups"]:
        """The lowest fare of any candidate that could carry one passenger of each group."""
        groups, trains = self.groups, self.candidates
        rate = np.full((*self.routes.shape, self.routes.shape[1]), np.inf)
        np.minimum.at(rate, (trains.direction, trains.first, trains.last), trains.fare_per_km)
        rate = np.minimum.accumulate(np.minimum.accumulate(rate, axis=1)[..., ::-1], axis=2)[
            ..., ::-1
        ]
        rate = rate[groups.direction, groups.origin, groups.destination]
        return np.where(np.isinf(rate), self.settings.fare_per_km, rate) * groups.km

    @property
    def weights(self) -> Float[np.ndarray, " 2"]:
        """The weights of the operator's cost and of the passengers' (Eq. 25)."""
        settings = self.settings
        return np.array(
            [settings.operator_weight, settings.passenger_weight * settings.passenger_scale]
        )

    @property
    def fixed_cost(self) -> float:
        """The objective's share of the fares that no plan avoids."""
        return float(self.weights[1] * self.least_fares @ self.groups.passengers)

    def times_s(self, train: Train) -> Int[np.ndarray, "2 calls"]:
        """Arrivals and departures from its first station to its last."""
        _, direction, first, last, earliest_s, *_ = (
            column[train.candidate] for column in self.candidates
        )
        dwell_s = (self.dwell_s[direction] * train.stops)[first : last + 1]
        dwell_s[[0, -1]] = 0
        running_s = self.running_s[direction, first : last + 1] - self.running_s[direction, first]
        departure_s = earliest_s + train.shift * self.settings.step_s + running_s + dwell_s.cumsum()
        return np.array([departure_s - dwell_s, departure_s])

    def timetable(self, trains: list[Train]) -> Timetable:
        """The trains as trips. They are in order of candidate, which settles passengers' ties."""
        trips = []
        for train in sorted(trains, key=lambda train: train.candidate):
            name, direction, first, last, *_ = (
                column[train.candidate] for column in self.candidates
            )
            calls, seats = slice(first, last + 1), self.case.capacity * (1 + train.is_long)
            arrival_s, departure_s = self.times_s(train)
            trips.append(
                Trip(
                    str(name),
                    self.routes[direction, calls],
                    arrival_s,
                    departure_s,
                    train.stops[calls],
                    seats,
                )
            )
        return Timetable.from_trips(trips, self.routes.shape[1])


class CandidateMatch(NamedTuple):
    """Each trip's nearest candidate, or -1. It fits if it has the trip's ends and time."""

    candidate: Int[np.ndarray, " trips"]
    fits: Bool[np.ndarray, " trips"]


def match_candidates(timetable: Timetable, corridor: Corridor) -> CandidateMatch:
    """Give each trip a candidate of its own. Where windows overlap, its name decides."""
    trains, ends, routes = corridor.candidates, timetable.ends(), corridor.routes
    origin, terminus = routes[trains.direction, trains.first], routes[trains.direction, trains.last]
    latest_s = trains.earliest_s + trains.shifts * corridor.settings.step_s
    # Generated windows stand for the whole period, and leave no gap between their steps.
    latest_s += 0 if corridor.lists_candidates else corridor.settings.step_s - 1
    found = CandidateMatch(np.full(len(timetable), -1), np.zeros(len(timetable), bool))
    for span in set(zip(ends.origin, ends.terminus, strict=True)):
        trips = np.flatnonzero((ends.origin == span[0]) & (ends.terminus == span[1]))
        options = np.flatnonzero((origin == span[0]) & (terminus == span[1]))
        leaves_s = ends.departure_s[trips, None]
        off_s = np.maximum(
            trains.earliest_s[options] - leaves_s, leaves_s - latest_s[options]
        ).clip(0)
        is_named = np.array(timetable.train)[trips, None] == trains.name[options]
        rows, columns = linear_sum_assignment(off_s + _OUTSIDE_S * (off_s > 0) - is_named / 2)
        found.candidate[trips[rows]], found.fits[trips[rows]] = (
            options[columns],
            off_s[rows, columns] == 0,
        )
    return found


def nearest_trains(timetable: Timetable, corridor: Corridor) -> list[Train]:
    """The trains nearest to a timetable's trips, without those whose ends no candidate has."""
    trains, stopping = corridor.candidates, timetable.stop_calls() >= 0
    found = []
    for trip, candidate in enumerate(match_candidates(timetable, corridor).candidate):
        if candidate >= 0:
            steps = round(
                (timetable.departure_s[trip, 0] - trains.earliest_s[candidate])
                / corridor.settings.step_s
            )
            stops = stopping[trip, corridor.routes[trains.direction[candidate]]]
            shift, is_long = (
                np.clip(steps, 0, trains.shifts[candidate]),
                timetable.capacity[trip] > corridor.case.capacity,
            )
            found.append(Train(int(candidate), int(shift), stops, bool(is_long)))
    return found
