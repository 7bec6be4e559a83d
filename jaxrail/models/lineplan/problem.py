"""The model as the solvers see it. Scores leave out the fares that no plan avoids."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from jaxrail.models.lineplan import moves as variations
from jaxrail.models.lineplan import rebuild
from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.genome import OFF, Plan, Tables, tables_of
from jaxrail.models.lineplan.running import Limits, Rates, run_of
from jaxrail.passengers.event_loop import as_one_kernel
from jaxrail.passengers.seats.allocation import fares_s
from jaxrail.passengers.seats.batches import Offer, Seated, Wishes, seat_all, wishes_of
from jaxrail.search.problem import Move, Score, Scored, pick, take

_PLANS_AT_ONCE = 128


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineplanProblem:
    tables: Tables
    rates: Rates
    limits: Limits
    wishes: Wishes
    fare: Int[Array, " candidates"]
    slots: int = field(metadata={"static": True})
    in_chunks: bool = field(metadata={"static": True})

    moves: ClassVar[tuple[Move, ...]] = (
        *(variations.shift_train, variations.change_stop, variations.trade_stops) * 3,
        variations.shift_run,
        variations.change_candidate,
        variations.random_formation,
        variations.formation_by_occupancy,
        rebuild.replace_train,
        *(rebuild.thin_out,) * 2,
    )
    destroys: ClassVar[tuple[Move, ...]] = (
        rebuild.remove_train,
        rebuild.remove_stops,
        variations.shift_train,
        variations.trade_stops,
        variations.change_stop,
    )
    repairs: ClassVar[tuple[Move, ...]] = (
        rebuild.add_train,
        rebuild.add_needed_stops,
        variations.random_formation,
        variations.formation_by_occupancy,
    )

    @classmethod
    def of(cls, corridor: Corridor, in_chunks: bool) -> "LineplanProblem":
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
        wishes = wishes_of(groups, corridor.routes.shape, extra_s)
        fare_of: Any = fare.astype(np.int32)
        return cls(
            tables_of(corridor),
            Rates(*rates),
            Limits(*limits),
            wishes,
            fare_of,
            corridor.max_trains,
            in_chunks,
        )

    def sample(self, key: PRNGKeyArray) -> Plan:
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
        plan = Plan(zeros, zeros, draws[:, 4:] < 0.7, draws[:, 3] < 0.5, 0.0 * zeros, jnp.int32(-1))
        return variations.placed(
            tables, plan, zeros == 0, tables.candidate_near(span, time_s), time_s
        )

    def crossover(self, key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
        return variations.crossed(self.tables, key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Plan) -> Plan:
        """One train or more, in order and none twice. Each has its ends, and no stop too many."""
        tables, position = self.tables, jnp.arange(genome.stops.shape[1])
        is_forced = (genome.candidate == OFF).all() & (jnp.arange(self.slots) == 0)
        candidate = jnp.where(is_forced, 0, genome.candidate)
        is_repeat = jnp.tril(candidate[:, None] == candidate, -1).any(axis=1)
        candidate = jnp.where(is_repeat, OFF, candidate)
        inner = genome.stops & tables.inner(candidate)
        count = inner.sum(axis=1, keepdims=True)
        turn = pick(jax.random.uniform(key, count.shape), count)
        place = jnp.cumsum(inner, axis=1) - 1 + turn
        kept = inner & (
            jnp.where(place >= count, place - count, place) < tables.max_stops[candidate, None] - 2
        )
        stops = (
            kept
            | (position == tables.first[candidate, None])
            | (position == tables.last[candidate, None])
        )
        plan = genome._replace(
            candidate=candidate,
            shift=jnp.minimum(genome.shift, tables.shifts[candidate]),
            stops=jnp.where(candidate[:, None] == OFF, genome.stops, stops),
            is_long=genome.is_long & tables.long_trains,
        )
        return variations.reordered(
            plan, jnp.argsort(jnp.where(candidate == OFF, len(self.fare), candidate))
        )

    def score(self, genomes: Plan) -> Score:
        return self.annotated(genomes).score

    def annotated(self, genomes: Plan) -> Scored:
        if not self.in_chunks:
            return self._annotated(genomes, seat_all)
        # A chunk stays in the cache. The last is filled up with repeats.
        count = len(genomes.missed)
        size = -(-count // -(-count // _PLANS_AT_ONCE))
        chunks = take(genomes, np.resize(np.arange(count), (-(-count // size), size)))
        found = lax.map(partial(self._annotated, seat=as_one_kernel(seat_all)), chunks)
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)

    def _annotated(self, genomes: Plan, seat: Callable[..., Seated]) -> Scored:
        plans, directions = jax.tree.map(jnp.transpose, genomes), len(self.tables.station)
        run = run_of(self.tables, self.rates, self.limits, plans)
        way = jnp.where(plans.candidate == OFF, -1, self.tables.direction[plans.candidate])
        stops = jnp.concatenate(
            [plans.stops & (way == direction) for direction in range(directions)]
        )
        times_s = (jnp.concatenate([one] * directions) for one in (run.arrival_s, run.departure_s))
        seats = self.rates.seats * (1 + plans.is_long)
        offer = Offer._make((stops, *times_s, seats, self.fare[plans.candidate]))
        seated = seat(jnp.int32(len(stops)), self.wishes, offer)
        criteria = jnp.stack([run.cost, self.rates.per_passenger_s * seated.cost_s], axis=1)
        # A train's worth of unseated passengers is as bad as one conflict.
        violation = run.violation + seated.unseated / self.rates.seats
        peak = (seats - seated.least_room).T / self.rates.seats
        score = Score(violation, (criteria * self.rates.weights).sum(axis=1), criteria)
        return Scored(genomes._replace(peak=peak, missed=seated.missed), score)
