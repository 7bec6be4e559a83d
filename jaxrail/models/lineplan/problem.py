"""The model as the solvers see it, and its trade-off. Scores omit the fares that no plan avoids."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.assessment import Assessment
from jaxrail.models.lineplan import moves as variations
from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.genome import (
    OFF,
    CorridorTables,
    LinePlan,
    placed_at,
    reordered,
    tables_of,
)
from jaxrail.models.search_space import TradeOff
from jaxrail.models.trainsets import fleet_of
from jaxrail.passengers.event_loop import as_one_kernel
from jaxrail.passengers.lookup import at, folded
from jaxrail.passengers.seats.loading import (
    OfferedTrains,
    PaddedGroups,
    padded_groups,
    seat_all,
)
from jaxrail.passengers.seats.loading_gpu import GroupBlocks, group_blocks, seat_in_rounds
from jaxrail.passengers.seats.simulation import fares_s
from jaxrail.search.problem import Move, Score, Scored, pick, take

_FIGURES = ("trips", "long_trains", "stops", "wait_min", "ride_min", "occupancy")
_REFERENCE_MARGIN = 1.1
_DEVIATION_SHARE = 1 / 8  # of the period

_PLANS_AT_ONCE = 128


class CostRates(NamedTuple):
    """The prices of Eqs. 2-7 and 25. The first two are for a short and for a long train."""

    per_km: Float[Array, " 2"]
    per_s: Float[Array, " 2"]
    per_passenger_s: Float[Array, ""]
    weights: Float[Array, " 2"]
    seats: Float[Array, ""]


class OperatingLimits(NamedTuple):
    """The headway, trip budget and fleet that a plan must keep."""

    headway_s: Int[Array, ""]
    max_sections: Float[Array, ""]
    turnaround_s: Int[Array, ""]
    max_fleet: Int[Array, ""] | None


class TimesAndCosts(NamedTuple):
    """A batch of plans' times, as if each train ran the whole line, its cost and its excess."""

    arrival_s: Int[Array, "stations trains plans"]
    departure_s: Int[Array, "stations trains plans"]
    cost: Float[Array, " plans"]
    violation: Float[Array, " plans"]


def times_and_costs(
    tables: CorridorTables, rates: CostRates, limits: OperatingLimits, plans: LinePlan
) -> TimesAndCosts:
    """Time and price the trains (Eqs. 1-3 and 15-17). `plans` has its axes reversed."""
    runs, far = plans.candidate != OFF, 1 << 28
    candidate = jnp.maximum(plans.candidate, 0)
    direction, first, last, earliest_s = (at(table, candidate) for table in tables[:4])
    leaves_s, before_s = (
        earliest_s + plans.shift * tables.step_s,
        at(tables.running_s, direction, first),
    )

    def reach(offset_s: Array, station: Any) -> tuple[Array, Any]:
        position, stops, *by_direction = station
        running_s, dwell_s = (jnp.where(direction == 0, both[0], both[-1]) for both in by_direction)
        dwell_s = jnp.where(stops & (position > first) & (position < last), dwell_s, 0)
        departure_s, enters = (
            offset_s + running_s + dwell_s,
            (position >= first) & (position < last),
        )
        masked_s = (jnp.where(enters, departure_s, never_s) for never_s in (far, -far))
        return offset_s + dwell_s, (departure_s - dwell_s, departure_s, *masked_s)

    stations = jnp.arange(len(plans.stops)), plans.stops, tables.running_s.T, tables.dwell_s.T
    offset_s, by_station = lax.scan(reach, leaves_s - before_s, stations)
    arrival_s, departure_s, late_s, early_s = by_station
    # The least by which one train follows another into a section that they share.
    behind_s = folded(
        jnp.minimum,
        [late[:, None] - early for late, early in zip(late_s[:-1], early_s[:-1], strict=True)],
    )
    arrives_s = offset_s + at(tables.running_s, direction, last)
    km = at(tables.at_km, direction, last) - at(tables.at_km, direction, first)
    short, long = (rates.per_km[n] * km + rates.per_s[n] * (arrives_s - leaves_s) for n in (0, 1))
    cost = jnp.where(runs, jnp.where(plans.is_long, long, short), 0).sum(axis=0)

    # In headways: how far each pair is from running clear, in whichever order is nearer.
    is_earlier = jnp.tri(len(runs), k=-1, dtype=bool)[..., None]
    is_pair = is_earlier & runs[:, None] & runs & (direction[:, None] == direction)
    short_s = jnp.maximum(limits.headway_s - jnp.maximum(behind_s, behind_s.swapaxes(0, 1)), 0)
    excess = jnp.where(is_pair, short_s / limits.headway_s, 0)
    excess = folded(jnp.add, excess).sum(axis=0)
    excess += jnp.maximum((runs * (last - first)).sum(axis=0) - limits.max_sections, 0)
    if limits.max_fleet is not None:
        # Short and long trainsets stand apart, as if at stations of their own.
        origin, terminus = (
            jnp.where(runs, 2 * at(tables.station, direction, end) + plans.is_long, -1)
            for end in (first, last)
        )
        fleet = fleet_of(origin, terminus, leaves_s, arrives_s + limits.turnaround_s)
        excess += jnp.maximum(fleet - limits.max_fleet, 0)
    return TimesAndCosts(arrival_s, departure_s, cost, excess)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineplanProblem:
    """Samples, varies and scores plans, in float32."""

    tables: CorridorTables
    rates: CostRates
    limits: OperatingLimits
    groups: PaddedGroups | GroupBlocks
    fare: Int[Array, " candidates"]
    slots: int = field(metadata={"static": True})
    in_chunks: bool = field(metadata={"static": True})

    loads_mean_with_days: ClassVar[bool] = True
    moves: ClassVar[tuple[Move, ...]] = (
        *(variations.shift_train, variations.change_stop, variations.trade_stops) * 3,
        variations.shift_run,
        variations.change_candidate,
        variations.random_formation,
        variations.formation_by_occupancy,
        variations.replace_train,
        *(variations.thin_out,) * 2,
    )
    destroys: ClassVar[tuple[Move, ...]] = (
        variations.remove_train,
        variations.remove_stops,
        variations.shift_train,
        variations.trade_stops,
        variations.change_stop,
    )
    repairs: ClassVar[tuple[Move, ...]] = (
        variations.add_train,
        variations.add_needed_stops,
        variations.random_formation,
        variations.formation_by_occupancy,
    )

    @classmethod
    def of(cls, corridor: Corridor, is_gpu_form: bool, in_chunks: bool) -> "LineplanProblem":
        case, settings, groups = corridor.case, corridor.settings, corridor.groups
        per_s = settings.value_of_time_per_h / 3600
        rates: Any = (
            np.array([settings.short_cost_per_km, settings.long_cost_per_km], float),
            np.array([1, settings.long_unit_factor]) * settings.unit_cost_per_h / 3600,
            np.float64(per_s),
            corridor.weights,
            np.float64(case.capacity),
        )
        limits: Any = (
            np.int32(corridor.headway_s),
            np.float64(corridor.case.max_sections),
            np.int32(math.ceil(case.turnaround_s)),
            None if case.max_fleet is None else np.int32(case.max_fleet),
        )
        fares, fare = np.unique(corridor.candidates.fare_per_km, return_inverse=True)
        extra_s = fares_s(fares / per_s, groups.km[:, None]) - fares_s(
            corridor.least_fares[:, None] / per_s, 1
        )
        arranged = group_blocks if is_gpu_form else padded_groups
        padded = arranged(groups, corridor.routes.shape, extra_s)
        fare_of: Any = fare.astype(np.int32)
        return cls(
            tables_of(corridor),
            CostRates(*rates),
            OperatingLimits(*limits),
            padded,
            fare_of,
            corridor.max_trains,
            in_chunks,
        )

    def sample(self, key: PRNGKeyArray) -> LinePlan:
        """Trains spread over the day, with random stops and formations (section V.B)."""
        tables, stations = self.tables, self.tables.station.shape[1]
        draws = jax.random.uniform(key, (self.slots, stations + 4))
        period_s = tables.cell_s[1] * tables.nearest.shape[1]
        time_s = tables.cell_s[0] + pick(
            (jnp.arange(self.slots) + draws[:, 0]) / self.slots, period_s
        )
        # The longer of two spans, since long trains can serve everyone.
        one, other = pick(draws[:, 1:3], len(tables.span)).T
        length = tables.last - tables.first
        span = tables.span[jnp.where(length[one] >= length[other], one, other)]
        zeros = jnp.zeros(self.slots, jnp.int32)
        plan = LinePlan(
            zeros, zeros, draws[:, 4:] < 0.7, draws[:, 3] < 0.5, 0.0 * zeros, jnp.int32(-1)
        )
        return placed_at(tables, plan, zeros == 0, tables.candidate_near(span, time_s), time_s)

    def crossover(self, key: PRNGKeyArray, base: LinePlan, mate: LinePlan) -> LinePlan:
        return variations.crossed(self.tables, key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: LinePlan) -> LinePlan:
        """Sort the trains, drop repeats, and keep their ends and stop limits (Eqs. 9, 10)."""
        tables, position = self.tables, jnp.arange(genome.stops.shape[1])
        is_forced = (genome.candidate == OFF).all() & (jnp.arange(self.slots) == 0)
        candidate = jnp.where(is_forced, 0, genome.candidate)
        is_repeat = jnp.tril(candidate[:, None] == candidate, -1).any(axis=1)
        candidate = jnp.where(is_repeat, OFF, candidate)
        inner = genome.stops & tables.inner(candidate)
        count = inner.sum(axis=1, keepdims=True)
        turn = pick(jax.random.uniform(key, count.shape), count)
        place = jnp.cumsum(inner, axis=1) - 1 + turn
        selected = inner & (
            jnp.where(place >= count, place - count, place) < tables.max_stops[candidate, None] - 2
        )
        stops = (
            selected
            | (position == tables.first[candidate, None])
            | (position == tables.last[candidate, None])
        )
        plan = genome._replace(
            candidate=candidate,
            shift=jnp.minimum(genome.shift, tables.shifts[candidate]),
            stops=jnp.where(candidate[:, None] == OFF, genome.stops, stops),
            is_long=genome.is_long & tables.long_trains,
        )
        return reordered(plan, jnp.argsort(jnp.where(candidate == OFF, len(self.fare), candidate)))

    def score(self, genomes: LinePlan) -> Score:
        return self.annotated(genomes).score

    def annotated(self, genomes: LinePlan) -> Scored:
        """Score a batch, and note each train's peak load and a group left without a seat."""
        if not self.in_chunks:
            return self._annotated(genomes)
        # A chunk stays in the cache. The last is filled up with repeats.
        count = len(genomes.missed)
        size = -(-count // -(-count // _PLANS_AT_ONCE))
        chunks = take(genomes, np.resize(np.arange(count), (-(-count // size), size)))
        found = lax.map(self._annotated, chunks)
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)

    def _annotated(self, genomes: LinePlan) -> Scored:
        plans, directions = jax.tree.map(jnp.transpose, genomes), len(self.tables.station)
        run = times_and_costs(self.tables, self.rates, self.limits, plans)
        way = jnp.where(plans.candidate == OFF, -1, self.tables.direction[plans.candidate])
        stops = jnp.concatenate(
            [plans.stops & (way == direction) for direction in range(directions)]
        )
        times_s = (jnp.concatenate([one] * directions) for one in (run.arrival_s, run.departure_s))
        seats = self.rates.seats * (1 + plans.is_long)
        offer = OfferedTrains._make((stops, *times_s, seats, self.fare[plans.candidate]))
        if isinstance(self.groups, GroupBlocks):
            seated = seat_in_rounds(self.groups, offer)
        else:
            seat = as_one_kernel(seat_all) if self.in_chunks else seat_all
            seated = seat(jnp.int32(len(stops)), self.groups, offer)
        criteria = jnp.stack([run.cost, self.rates.per_passenger_s * seated.cost_s], axis=1)
        # A train's worth of unseated passengers is as bad as one conflict.
        violation = run.violation + seated.unseated / self.rates.seats
        peak = (seats - seated.least_room).T / self.rates.seats
        score = Score(violation, (criteria * self.rates.weights).sum(axis=1), criteria)
        return Scored(genomes._replace(peak=peak, missed=seated.missed), score)


def operator_against_passengers(
    problem: LineplanProblem, corridor: Corridor, seed: LinePlan, long_train_plan: Assessment
) -> TradeOff:
    """The trade-off between the operator's cost (Eq. 1) and the passengers' (Eq. 4)."""
    case, groups = corridor.case, corridor.groups
    all_stop_s = corridor.running_s + corridor.dwell_s.cumsum(axis=1)
    ride_s = (
        all_stop_s[groups.direction, groups.destination]
        - all_stop_s[groups.direction, groups.origin]
    )
    hours = (ride_s + _DEVIATION_SHARE * (case.end_s - case.start_s)) / 3600
    fares = corridor.candidates.fare_per_km.max() * groups.km
    dearest = float((hours * corridor.settings.value_of_time_per_h + fares) @ groups.passengers)
    return TradeOff(
        problem,
        columns=("cost", "passenger_cost"),
        labels=("Operator's cost", "Passengers' cost"),
        values=_values,
        settings=lambda plan: {key: plan.metrics[key] for key in _FIGURES},
        reference=(_REFERENCE_MARGIN * _values(long_train_plan)[0], dearest),
        seeds=[seed],
    )


def _values(plan: Assessment) -> tuple[float, float]:
    return plan.metrics["cost"] or 0, plan.metrics["passenger_cost"] or 0
