"""The mixed-integer program in which passengers may be seated in any way (Eqs. 8-25).

A run is one way in which a candidate can go: its stops and departure. The variables are each run as
a short train, each run as a long one, the trainsets of either kind that start at each station, and
the passengers of each group on each run that serves it.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.optimize import LinearConstraint

from jaxrail.models.lineplan.corridor import Corridor, Train


class PossibleRuns(NamedTuple):
    """Each run's times and costs. Costs are weighted, and omit the least fares."""

    trains: list[Train]
    candidate: Int[np.ndarray, " runs"]
    direction: Int[np.ndarray, " runs"]
    arrival_s: Float[np.ndarray, "runs stations"]  # NaN beyond its ends
    departure_s: Float[np.ndarray, "runs stations"]
    operator_cost: Float[np.ndarray, "runs 2"]  # short, long
    rider_cost: Float[np.ndarray, "runs groups"]  # of one passenger; infinite if it cannot serve


def count_runs(corridor: Corridor) -> tuple[int, int]:
    """Count the runs, and the pairs of a run and a group that it serves, without listing them."""
    candidates, groups = corridor.candidates, corridor.groups
    kinds, kind = np.unique(
        [candidates.direction, candidates.first, candidates.last, candidates.max_stops],
        axis=1,
        return_inverse=True,
    )
    departures = np.bincount(kind.ravel(), candidates.shifts + 1).astype(int)
    wanted = np.zeros((*corridor.routes.shape, corridor.routes.shape[1]), int)
    np.add.at(wanted, groups[:3], 1)
    runs = flows = 0
    # Python's integers, since a long line has more stop patterns than 64 bits can count.
    for (direction, first, last, max_stops), times in zip(
        kinds.T.tolist(), departures.tolist(), strict=True
    ):
        within = wanted[direction, first : last + 1, first : last + 1]
        by_inner_stops = (
            within[0, -1],
            within[0, :-1].sum() + within[1:, -1].sum(),
            within[1:-1, 1:-1].sum(),
        )
        patterns = [
            sum(comb(last - first - 1 - fixed, more) for more in range(max_stops - 1 - fixed))
            for fixed in range(3)
        ]
        runs += times * patterns[0]
        flows += times * sum(a * int(b) for a, b in zip(patterns, by_inner_stops, strict=True))
    return runs, flows


def every_train(corridor: Corridor) -> list[Train]:
    """Every run as a short train, in order of candidate, stops and shift."""
    candidates, positions = corridor.candidates, np.arange(corridor.routes.shape[1])
    return [
        Train(candidate, shift, np.isin(positions, (first, *inner, last)), False)
        for candidate, (first, last) in enumerate(
            zip(candidates.first, candidates.last, strict=True)
        )
        for count in range(candidates.max_stops[candidate] - 1)
        for inner in combinations(range(first + 1, last), count)
        for shift in range(candidates.shifts[candidate] + 1)
    ]


def runs_of(corridor: Corridor, trains: list[Train]) -> PossibleRuns:
    """Work out these trains' times, and their costs to the operator and to each group."""
    candidates, groups, settings = corridor.candidates, corridor.groups, corridor.settings
    candidate = np.array([train.candidate for train in trains])
    direction, first, last = (
        column[candidate] for column in (candidates.direction, candidates.first, candidates.last)
    )
    times_s = np.full((2, len(trains), corridor.routes.shape[1]), np.nan)
    for run, train in enumerate(trains):
        times_s[:, run, first[run] : last[run] + 1] = corridor.times_s(train)
    arrival_s, departure_s = times_s

    km = corridor.at_km[direction, last] - corridor.at_km[direction, first]
    hours = (np.nanmax(arrival_s, axis=1) - np.nanmin(departure_s, axis=1)) / 3600
    operator_cost = np.outer(km, [settings.short_cost_per_km, settings.long_cost_per_km])
    operator_cost += np.outer(settings.unit_cost_per_h * hours, [1, settings.long_unit_factor])

    leaves_s = departure_s[:, groups.origin]
    deviation_s = np.maximum(np.maximum(groups.from_s - leaves_s, leaves_s - groups.until_s), 0)
    spent_h = (arrival_s[:, groups.destination] - leaves_s + deviation_s) / 3600
    extra_fare = np.outer(candidates.fare_per_km[candidate], groups.km) - corridor.least_fares
    rider_cost = corridor.weights[1] * (extra_fare + settings.value_of_time_per_h * spent_h)
    stops: Bool[np.ndarray, "runs stations"] = np.array([train.stops for train in trains], bool)
    serves = stops[:, groups.origin] & stops[:, groups.destination]
    serves &= (direction[:, None] == groups.direction) & np.isfinite(spent_h)
    return PossibleRuns(
        trains,
        candidate,
        direction,
        arrival_s,
        departure_s,
        corridor.weights[0] * operator_cost,
        np.where(serves, rider_cost, np.inf),
    )


class Program(NamedTuple):
    """A linear program over variables that are at least 0."""

    cost: Float[np.ndarray, " variables"]
    upper: Float[np.ndarray, " variables"]
    rows: list[LinearConstraint]


def seating_program(corridor: Corridor, runs: PossibleRuns) -> Program:
    """The program that seats everyone (Eq. 8) and overfills no train (Eq. 11)."""
    groups, seats = corridor.groups, corridor.case.capacity
    count, stations = runs.departure_s.shape
    run, group = np.nonzero(np.isfinite(runs.rider_cost))
    others = np.full(2 * stations + len(run), np.inf)
    upper = np.r_[np.ones(count), np.full(count, corridor.settings.long_trains), others]
    cost = np.r_[runs.operator_cost.T.ravel(), np.zeros(2 * stations), runs.rider_cost[run, group]]
    flow = 2 * (count + stations) + np.arange(len(run))

    def matrix(
        height: int,
        row: Int[np.ndarray, " entries"],
        column: Int[np.ndarray, " entries"],
        value: Float[np.ndarray, " entries"] | float = 1.0,
    ) -> sparse.csr_array:
        entries = np.broadcast_to(value, row.shape), (row, column)
        return sparse.csr_array(entries, shape=(height, len(cost)), dtype=float)

    def within_seats(
        riders: sparse.csr_array,
        of_run: Int[np.ndarray, " rows"],
        wanted: Float[np.ndarray, " rows"],
    ) -> LinearConstraint:
        """No more seats are counted than are wanted, which tightens the relaxation."""
        row = np.arange(len(of_run))
        short = matrix(len(row), row, of_run, np.minimum(wanted, seats))
        long = matrix(len(row), row, count + of_run, np.minimum(wanted, 2 * seats))
        return LinearConstraint(riders - short - long, ub=0)

    # A load rises only where someone boards, so those sections are enough.
    boarding = np.zeros((count, stations), bool)
    boarding[run, groups.origin[group]] = True
    position = np.arange(stations)
    rides = (groups.origin[:, None] <= position) & (position < groups.destination[:, None])
    rider, section = np.nonzero(rides[group] & boarding[run])
    loaded, load = np.unique(run[rider] * stations + section, return_inverse=True)
    wanted = groups.passengers[group]
    rows = [
        LinearConstraint(matrix(len(groups.km), group, flow), groups.passengers, groups.passengers),
        within_seats(
            matrix(len(loaded), load, flow[rider]),
            loaded // stations,
            np.bincount(load, wanted[rider], len(loaded)),
        ),
        within_seats(matrix(len(run), np.arange(len(run)), flow), run, wanted),
    ]
    return Program(cost, upper, rows)


def planning_program(corridor: Corridor, runs: PossibleRuns) -> Program:
    """The seating program with every rule of a plan added (Eqs. 12, 16 and 17)."""
    program, candidates = seating_program(corridor, runs), corridor.candidates
    width = len(program.cost)

    def over_runs(rows: Float[np.ndarray, "rows runs"], low: float, high: float) -> None:
        either = sparse.csr_array(rows, dtype=float)
        rest = sparse.csr_array((len(rows), width - 2 * len(runs.trains)))
        program.rows.append(LinearConstraint(sparse.hstack([either, either, rest]), low, high))

    sections = (candidates.last - candidates.first)[runs.candidate]
    over_runs(np.ones((1, len(sections))), 1, corridor.max_trains)
    over_runs(sections[None], 0, corridor.case.max_sections)
    exclusive = [
        *(runs.candidate == candidate for candidate in np.unique(runs.candidate)),
        *_too_close(runs, corridor.headway_s),
        *_overtaking(runs, corridor.headway_s),
    ]
    over_runs(np.array(exclusive), -np.inf, 1)
    if corridor.case.max_fleet is not None:
        program.rows.extend(_fleet(corridor, runs, width))
    return program


def _too_close(runs: PossibleRuns, headway_s: int) -> Iterator[Bool[np.ndarray, " runs"]]:
    """Each largest set of runs that enter a section within one headway."""
    for direction in np.unique(runs.direction):
        for enters_s in _entries_s(runs, direction).T:
            times_s = np.unique(enters_s[np.isfinite(enters_s)])
            reach = np.searchsorted(times_s, times_s + headway_s)
            for from_s in times_s[np.diff(reach, prepend=0) > 0]:
                yield (from_s <= enters_s) & (enters_s < from_s + headway_s)


def _overtaking(runs: PossibleRuns, headway_s: int) -> Iterator[Bool[np.ndarray, " runs"]]:
    """A run, with those of one candidate that pass it at a stop and never come too close."""
    for direction in np.unique(runs.direction):
        enters_s = _entries_s(runs, direction)
        for run in np.flatnonzero(runs.direction == direction):
            gap_s = enters_s - enters_s[run]
            swaps = (gap_s > 0).any(axis=1) & (gap_s < 0).any(axis=1)
            swaps &= ~(abs(gap_s) < headway_s).any(axis=1) & (runs.candidate > runs.candidate[run])
            for candidate in np.unique(runs.candidate[swaps]):
                yield swaps & (runs.candidate == candidate) | (np.arange(len(swaps)) == run)


def _entries_s(runs: PossibleRuns, direction: int) -> Float[np.ndarray, "runs sections"]:
    """NaN where a run does not use the section."""
    uses = np.isfinite(runs.arrival_s[:, 1:]) & (runs.direction == direction)[:, None]
    return np.where(uses, runs.departure_s[:, :-1], np.nan)


def _fleet(corridor: Corridor, runs: PossibleRuns, width: int) -> list[LinearConstraint]:
    """No more trains of a formation have left a station than started or have turned there."""
    case, candidates, (count, stations) = corridor.case, corridor.candidates, runs.arrival_s.shape
    origin, terminus = (
        corridor.routes[runs.direction, end[runs.candidate]]
        for end in (candidates.first, candidates.last)
    )
    leaves_s = np.nanmin(runs.departure_s, axis=1)
    turnaround_s = np.broadcast_to(case.turnaround_s, stations)[terminus]
    ready_s = np.nanmax(runs.arrival_s, axis=1) + turnaround_s
    station, at_s = np.unique([origin, leaves_s], axis=1)[..., None]
    gone = (origin == station) & (leaves_s <= at_s)
    short_of = gone.astype(int) - ((terminus == station) & (ready_s <= at_s))
    parked = (np.arange(stations) == station).astype(int)
    by_formation = [np.kron(np.eye(2), part) for part in (short_of, -parked)]
    by_departure = sparse.csr_array(np.hstack(by_formation), dtype=float)
    by_departure.resize((2 * len(parked), width))
    total = np.zeros(width)
    total[2 * count : 2 * (count + stations)] = 1
    return [LinearConstraint(by_departure, ub=0), LinearConstraint(total, ub=case.max_fleet)]
