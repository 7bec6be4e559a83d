"""A candidate as arrays: its routings, headways and first departures, and the trips they give."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.case.timetable import Timetable
from jaxrail.models.outline import AllStop, Outline
from jaxrail.models.routing.space import ServiceTables, Space
from jaxrail.passengers.transfers.tables import Trips, trip_rows
from jaxrail.search.problem import take

UNUSED = FREE = -1


class RoutingPlan(NamedTuple):
    """One candidate: a routing, a headway and first departures in each slot.

    Slots are in order of routing, with those `UNUSED` last. `headway` indexes `Space.headways`, or
    is `FREE` while undecided; `first` is in steps after the case's start.
    """

    routing: Int[Array, "*batch slots"]
    headway: Int[Array, "*batch slots"]
    first: Int[Array, "*batch slots 2"]

    def trip_counts(self, tables: ServiceTables) -> Int[Array, "*batch slots 2"]:
        """The trains of each leg (Eqs. 23-26)."""
        return tables.trains[self.headway[..., None], self.first] * tables.runs[self.routing]


def with_routings(routing: Int[np.ndarray, "plans slots"]) -> RoutingPlan:
    """Plans with these routings, and with headways and first departures still to be chosen."""
    routing = routing.astype(np.int32)
    parts: tuple = (routing, np.full_like(routing, FREE), np.zeros((*routing.shape, 2), np.int32))
    return RoutingPlan(*parts)


def plan_timetable(plan: RoutingPlan, space: Space) -> Timetable:
    """The plan's trips, at even headways and least running times (Eqs. 6-9)."""
    departures_s, tables = {}, space.tables
    plan = RoutingPlan._make(map(np.asarray, plan))
    for slot, way in np.argwhere(tables.runs[plan.routing]):
        routing, trains = int(plan.routing[slot]), plan.trip_counts(tables)[slot, way]
        first_s = plan.first[slot, way] * tables.step_s + tables.delay_s[routing, way]
        after_s = first_s + tables.headway_s[plan.headway[slot]] * np.arange(int(trains))
        departures_s[routing, int(way)] = space.case.start_s + after_s
    return space.timetable_of(departures_s)


def nearest_plan(timetable: Timetable, space: Space, slots: int) -> RoutingPlan:
    """The plan nearest to a timetable: the routings that it runs most, at their usual headways.

    They need not cover the network.
    """
    by_path, tables = timetable.trips_by_path(), space.tables
    trips = [[by_path.get(leg, []) for leg in one.legs] for one in space.candidates]
    counts = np.array([sum(map(len, legs)) for legs in trips])
    chosen = sorted(n for n in np.argsort(-counts, kind="stable")[:slots] if counts[n])
    plan: Any = take(with_routings(np.array([chosen + [UNUSED] * (slots - len(chosen))])), 0)
    plan.headway[:] = 0
    for slot, routing in enumerate(chosen):
        leaving_s = [np.sort(timetable.departure_s[rows, 0]) for rows in trips[routing] if rows]
        gaps_s = np.concatenate(list(map(np.diff, leaving_s)))
        off_s = np.abs(
            tables.headway_s - (np.median(gaps_s) if len(gaps_s) else tables.headway_s[-1])
        )
        plan.headway[slot] = np.where(tables.allowed[routing], off_s, np.inf).argmin()
        first = np.round(
            [(times_s[0] - space.case.start_s) / tables.step_s for times_s in leaving_s]
        )
        first = first.clip(0, np.flatnonzero(tables.trains[plan.headway[slot]])[-1])
        plan.first[slot] = first if tables.own_first_back[routing] else first[0]
    return plan


def trips_of(tables: ServiceTables, plan: RoutingPlan, size: int) -> Trips:
    """The plan's trips in `size` rows, in the order of `plan_timetable`.

    A leg's pattern is twice its routing, plus 1 for the way back.
    """
    counts, first_s, headway_s = leg_services(tables, plan)
    ends, trip = jnp.cumsum(counts), jnp.arange(size, dtype=jnp.int32)
    leg = (trip[:, None] >= ends[:-1]).sum(axis=1)
    start_s = first_s[leg] + (trip - (ends - counts)[leg]) * headway_s[leg]
    pattern, runs = 2 * plan.routing[leg // 2] + leg % 2, trip < ends[-1]
    return Trips(
        *jnp.where(runs, jnp.stack([pattern, start_s]), jnp.array([[-1], [0]])).astype(jnp.int32)
    )


def leg_services(tables: ServiceTables, plan: RoutingPlan) -> tuple[Int[Array, " legs"], ...]:
    """Each leg's number of trains, first departure in seconds and headway in seconds."""
    first_s = plan.first * tables.step_s + tables.delay_s[plan.routing]
    return (
        plan.trip_counts(tables).ravel(),
        first_s.ravel(),
        tables.headway_s[plan.headway].repeat(2),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RoutingOutliner:
    """Shows a plan's trips to users' cost terms and moves."""

    tables: ServiceTables
    legs: AllStop  # by pattern
    start_s: Any
    rows: int = field(metadata={"static": True})

    @classmethod
    def of(cls, space: Space) -> "RoutingOutliner":
        legs = [leg for one in space.candidates for leg in (*one.legs, ())[:2]]
        by_pattern = AllStop.along(legs, space.case.network)
        return cls(
            space.tables, by_pattern, np.int32(space.case.start_s), trip_rows(space.most_trips)
        )

    def outline(self, genome: RoutingPlan) -> Outline:
        pattern, after_s = trips_of(self.tables, genome, self.rows)
        last = (pattern >= 0) * self.legs.position.shape[1]
        return self.legs.outline(pattern, self.start_s + after_s, 0, last)

    def shifted(self, genome: RoutingPlan, by_s: Float[Array, " trips"]) -> RoutingPlan:
        """A routing's trips one way move as one, by the mean of the shifts that are not 0."""
        tables, pattern = self.tables, trips_of(self.tables, genome, self.rows).pattern
        moves = (pattern == (2 * genome.routing[:, None] + jnp.arange(2))[..., None]) & (by_s != 0)
        steps = (moves * by_s).sum(axis=-1) / jnp.maximum(moves.sum(axis=-1), 1) / tables.step_s
        first = genome.first + jnp.round(steps).astype(jnp.int32)
        period = tables.headway_s[genome.headway, None] // tables.step_s
        return genome._replace(
            first=jnp.where((first < 0) | (first > period), first % period, first)
        )
