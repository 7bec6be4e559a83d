"""The mixed-integer program in which passengers may be seated in any way.

Its variables: each run as a short train, each run as a long one, the trainsets that start at each
station, and the passengers of each group on each run that serves it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.optimize import LinearConstraint

from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.runs import Runs


class Program(NamedTuple):
    cost: Float[np.ndarray, " variables"]
    upper: Float[np.ndarray, " variables"]
    rows: list[LinearConstraint]


def seating_program(corridor: Corridor, runs: Runs) -> Program:
    """Everyone is seated, and no train is overfull."""
    groups, seats = corridor.groups, corridor.case.capacity
    count, stations = runs.departure_s.shape
    run, group = np.nonzero(np.isfinite(runs.rider_cost))
    others = np.full(stations + len(run), np.inf)
    upper = np.r_[np.ones(count), np.full(count, corridor.settings.long_trains), others]
    cost = np.r_[runs.operator_cost.T.ravel(), np.zeros(stations), runs.rider_cost[run, group]]
    flow = 2 * count + stations + np.arange(len(run))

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


def planning_program(corridor: Corridor, runs: Runs) -> Program:
    """With every rule of a plan."""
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


def _too_close(runs: Runs, headway_s: int) -> Iterator[Bool[np.ndarray, " runs"]]:
    """Each largest set of runs that enter a section within one headway."""
    for direction in np.unique(runs.direction):
        for enters_s in _entries_s(runs, direction).T:
            times_s = np.unique(enters_s[np.isfinite(enters_s)])
            reach = np.searchsorted(times_s, times_s + headway_s)
            for from_s in times_s[np.diff(reach, prepend=0) > 0]:
                yield (from_s <= enters_s) & (enters_s < from_s + headway_s)


def _overtaking(runs: Runs, headway_s: int) -> Iterator[Bool[np.ndarray, " runs"]]:
    """A run, with those of one candidate that pass it at a stop and never come too close."""
    for direction in np.unique(runs.direction):
        enters_s = _entries_s(runs, direction)
        for run in np.flatnonzero(runs.direction == direction):
            gap_s = enters_s - enters_s[run]
            swaps = (gap_s > 0).any(axis=1) & (gap_s < 0).any(axis=1)
            swaps &= ~(abs(gap_s) < headway_s).any(axis=1) & (runs.candidate > runs.candidate[run])
            for candidate in np.unique(runs.candidate[swaps]):
                yield swaps & (runs.candidate == candidate) | (np.arange(len(swaps)) == run)


def _entries_s(runs: Runs, direction: int) -> Float[np.ndarray, "runs sections"]:
    """NaN where a run does not use the section."""
    uses = np.isfinite(runs.arrival_s[:, 1:]) & (runs.direction == direction)[:, None]
    return np.where(uses, runs.departure_s[:, :-1], np.nan)


def _fleet(corridor: Corridor, runs: Runs, width: int) -> list[LinearConstraint]:
    """No more trains have left a station than started there or have turned round there."""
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
    by_departure = sparse.csr_array(np.hstack([short_of, short_of, -parked]), dtype=float)
    by_departure.resize((len(parked), width))
    total = np.zeros(width)
    total[2 * count : 2 * count + stations] = 1
    return [LinearConstraint(by_departure, ub=0), LinearConstraint(total, ub=case.max_fleet)]
