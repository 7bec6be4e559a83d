"""A plan as the solvers hold it, and the corridor's tables in JAX."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.passengers.padding import padded, roomy_size

OFF = -1
_TIME_CELLS = 4096


class Plan(NamedTuple):
    """A slot a train, in order of candidate. One that is `OFF` keeps its stops for later use.

    The last two are no decisions: scoring fills them in, for the moves that repair.
    """

    candidate: Int[Array, "*batch trains"]
    shift: Int[Array, "*batch trains"]
    stops: Bool[Array, "*batch trains stations"]
    is_long: Bool[Array, "*batch trains"]
    peak: Float[Array, "*batch trains"]  # the highest load, in short trains
    missed: Int[Array, "*batch"]  # a group with someone unseated, or -1


class Tables(NamedTuple):
    """A span is a direction and two ends. The first seven are by candidate."""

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

    def leaves_s(self, plan: Plan) -> Int[Array, " trains"]:
        return self.earliest_s[plan.candidate] + plan.shift * self.step_s

    def candidate_near(self, span: Array, time_s: Array) -> Int[Array, "..."]:
        cell = (time_s - self.cell_s[0]) // self.cell_s[1]
        return self.nearest[span, jnp.clip(cell, 0, self.nearest.shape[1] - 1)]

    def inner(self, candidate: Array) -> Bool[Array, "... stations"]:
        """The stations between its ends."""
        position = jnp.arange(self.station.shape[1])
        return (position > self.first[candidate, None]) & (position < self.last[candidate, None])


def tables_of(corridor: Corridor) -> Tables:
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
    group = padded(group, 0, roomy_size(len(group) + 1), "constant")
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
    return Tables._make(map(np.asarray, values))


def plan_of(trains: list[Train], corridor: Corridor) -> Plan:
    slots, stations = corridor.max_trains, corridor.routes.shape[1]
    trains = sorted(trains, key=lambda train: train.candidate)
    # Of too many, an even spread, since the first few all run one way.
    kept = min(slots, len(trains))
    trains = [trains[(2 * n + 1) * len(trains) // (2 * kept)] for n in range(kept)]
    trains += [Train(OFF, 0, np.zeros(stations, bool), False)] * (slots - len(trains))
    kinds = (np.int32, np.int32, bool, bool)
    columns = (
        np.array(column, kind)
        for column, kind in zip(zip(*trains, strict=True), kinds, strict=True)
    )
    return Plan._make((*columns, np.zeros(slots, np.float32), np.int32(-1)))


def trains_of(plan: Plan) -> list[Train]:
    rows = zip(*map(np.asarray, plan[:4]), strict=True)
    return [
        Train(int(c), int(shift), stops, bool(long)) for c, shift, stops, long in rows if c != OFF
    ]
