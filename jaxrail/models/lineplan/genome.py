"""A plan as the solvers hold it, the tables that give it meaning, and its outline."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.models.outline import Outline
from jaxrail.passengers.padding import lookup_size, padded

OFF = -1
_TIME_CELLS = 4096


class LinePlan(NamedTuple):
    """The trains of a plan, one in each slot and in order of candidate (Eq. 26).

    A slot that is `OFF` keeps its stops for later use. `peak` and `missed` are not decisions:
    scoring fills them in, for the moves that repair. Checkpoints store the fields by name.
    """

    candidate: Int[Array, "*batch trains"]
    shift: Int[Array, "*batch trains"]
    stops: Bool[Array, "*batch trains stations"]
    is_long: Bool[Array, "*batch trains"]
    peak: Float[Array, "*batch trains"]  # the highest load, in short trains
    missed: Int[Array, "*batch"]  # a group with someone unseated, or -1


class CorridorTables(NamedTuple):
    """The corridor as arrays for the search. A span is a direction and two ends."""

    direction: Int[Array, " candidates"]
    first: Int[Array, " candidates"]
    last: Int[Array, " candidates"]
    earliest_s: Int[Array, " candidates"]
    shifts: Int[Array, " candidates"]
    max_stops: Int[Array, " candidates"]
    span: Int[Array, " candidates"]
    nearest: Int[Array, "spans cells"]  # the candidate to leave at that time
    cell_s: Int[Array, " 2"]  # where the cells begin, and their length
    step_s: Int[Array, ""]
    station: Int[Array, "directions stations"]
    running_s: Int[Array, "directions stations"]
    dwell_s: Int[Array, "directions stations"]
    at_km: Float[Array, "directions stations"]
    is_wanted: Bool[Array, "directions origins destinations"]
    group: Int[Array, "groups 4"]  # direction, origin, destination and the middle of the window
    by_quantile: Int[Array, " cells"]  # the group of an evenly drawn passenger
    long_trains: Bool[Array, ""]

    def leaves_s(self, plan: LinePlan) -> Int[Array, " trains"]:
        return self.earliest_s[plan.candidate] + plan.shift * self.step_s

    def candidate_near(self, span: Array, time_s: Array) -> Int[Array, "..."]:
        cell = (time_s - self.cell_s[0]) // self.cell_s[1]
        return self.nearest[span, jnp.clip(cell, 0, self.nearest.shape[1] - 1)]

    def inner(self, candidate: Array) -> Bool[Array, "... stations"]:
        """The stations between its ends."""
        position = jnp.arange(self.station.shape[1])
        return (position > self.first[candidate, None]) & (position < self.last[candidate, None])


def tables_of(corridor: Corridor) -> CorridorTables:
    """Tabulate the corridor's candidates, times and groups for the search."""
    case, trains, groups, step_s = (
        corridor.case,
        corridor.candidates,
        corridor.groups,
        corridor.settings.step_s,
    )
    span = np.unique(np.column_stack(trains[1:4]), axis=0, return_inverse=True)[1].ravel()
    cell_s = step_s * -(-(case.end_s - case.start_s + 1) // (step_s * _TIME_CELLS))
    times_s = np.arange(case.start_s, case.end_s + 1, cell_s)
    middle_s = trains.earliest_s + trains.shifts * step_s / 2
    nearest = []
    for members in map(np.flatnonzero, span == np.arange(span.max() + 1)[:, None]):
        members = members[np.argsort(middle_s[members], kind="stable")]
        nearest.append(
            members[np.searchsorted((middle_s[members[1:]] + middle_s[members[:-1]]) / 2, times_s)]
        )
    is_wanted = np.zeros((*corridor.routes.shape, corridor.routes.shape[1]), bool)
    is_wanted[groups[:3]] = True
    group = np.column_stack([*groups[:3], (groups.from_s + groups.until_s) // 2])
    group = padded(group, 0, lookup_size(len(group) + 1), "constant")
    quantiles = np.linspace(0, groups.passengers.sum(), _TIME_CELLS, endpoint=False)
    values: list[Any] = [
        *trains[1:7],
        span,
        nearest,
        [case.start_s, cell_s],
        step_s,
        corridor.routes,
        corridor.running_s,
        corridor.dwell_s,
        corridor.at_km,
        is_wanted,
        group,
        np.searchsorted(groups.passengers.cumsum(), quantiles),
        corridor.settings.long_trains,
    ]
    return CorridorTables._make(map(np.asarray, values))


def plan_of(trains: list[Train], corridor: Corridor) -> LinePlan:
    """The genome that runs these trains."""
    slots, stations = corridor.max_trains, corridor.routes.shape[1]
    trains = sorted(trains, key=lambda train: train.candidate)
    # Of too many, an even spread, since the first few all run one way.
    selected = min(slots, len(trains))
    trains = [trains[(2 * n + 1) * len(trains) // (2 * selected)] for n in range(selected)]
    trains += [Train(OFF, 0, np.zeros(stations, bool), False)] * (slots - len(trains))
    kinds = (np.int32, np.int32, bool, bool)
    columns = (
        np.array(column, kind)
        for column, kind in zip(zip(*trains, strict=True), kinds, strict=True)
    )
    return LinePlan._make((*columns, np.zeros(slots, np.float32), np.int32(-1)))


def trains_of(plan: LinePlan) -> list[Train]:
    """The trains that a genome runs."""
    rows = zip(*map(np.asarray, plan[:4]), strict=True)
    return [
        Train(int(c), int(shift), stops, bool(long)) for c, shift, stops, long in rows if c != OFF
    ]


def reordered(plan: LinePlan, order: Int[Array, " trains"]) -> LinePlan:
    """The plan with its slots in this order."""
    return LinePlan._make((*(part[order] for part in plan[:-1]), plan.missed))


def placed_at(
    tables: CorridorTables,
    plan: LinePlan,
    which: Bool[Array, " trains"],
    candidate: Array,
    time_s: Array,
) -> LinePlan:
    """The plan with `which` slots running that candidate, as near to that time as it can."""
    shift = (time_s - tables.earliest_s[candidate]) // tables.step_s
    return plan._replace(
        candidate=jnp.where(which, candidate, plan.candidate),
        shift=jnp.where(which, jnp.clip(shift, 0, tables.shifts[candidate]), plan.shift),
    )


def moved_by_steps(
    tables: CorridorTables, plan: LinePlan, which: Bool[Array, " trains"], steps: Array
) -> LinePlan:
    """The plan with `which` trains leaving so many steps later.

    Out of its own window, a train becomes the nearest candidate with the same ends.
    """
    time_s, shift = tables.leaves_s(plan) + steps * tables.step_s, plan.shift + steps
    is_inside = (shift >= 0) & (shift <= tables.shifts[plan.candidate])
    candidate = jnp.where(
        is_inside, plan.candidate, tables.candidate_near(tables.span[plan.candidate], time_s)
    )
    return placed_at(tables, plan, which & (plan.candidate != OFF), candidate, time_s)


class PlanOutliner(NamedTuple):
    """Shows candidates to users' cost terms and moves as departure times."""

    tables: CorridorTables

    def outline(self, genome: LinePlan) -> Outline:
        tables, candidate = self.tables, genome.candidate
        direction, first, last = (table[candidate] for table in tables[:3])
        dwells, position = genome.stops & tables.inner(candidate), jnp.arange(genome.stops.shape[1])
        after_s = tables.running_s[direction] - tables.running_s[direction, first, None]
        after_s += (dwells * tables.dwell_s[direction]).cumsum(axis=1)
        departs = (dwells | (position == first[:, None])) & (candidate != OFF)[:, None]
        departure_s, departs = (
            jnp.take_along_axis(grid, jnp.argsort(tables.station, axis=1)[direction], axis=1)
            for grid in (tables.leaves_s(genome)[:, None] + after_s, departs)
        )
        ends = tables.station[direction, jnp.stack([first, last])]
        return Outline.of(departure_s, departs, *ends)

    def shifted(self, genome: LinePlan, by_s: Float[Array, " trips"]) -> LinePlan:
        steps = jnp.round(by_s / self.tables.step_s).astype(jnp.int32)
        return moved_by_steps(self.tables, genome, steps != 0, steps)
