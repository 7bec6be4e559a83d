"""The model as the solvers see it. Scores leave out the fares that no plan avoids."""

import math
from dataclasses import dataclass, field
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
from jaxrail.passengers.seat_batches import Offer, Seated, Wishes, seat_all, wishes_of
from jaxrail.passengers.seats import fares_s
from jaxrail.search.problem import Move, Score, Scored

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
            np.float64(corridor.max_sections),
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
        time_s = tables.cell_s[0] + variations.below(
            (jnp.arange(self.slots) + draws[:, 0]) / self.slots, period_s
        )
        # The longer of two spans, since long trains can serve everyone.
        one, other = variations.below(draws[:, 1:3], len(tables.span)).T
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
        turn = variations.below(jax.random.uniform(key, count.shape), count)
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
        run = jax.vmap(run_of, (None, None, None, 0))(self.tables, self.rates, self.limits, genomes)
        directions = len(self.tables.station)
        is_its_way = (
            jnp.arange(directions)[:, None, None] == self.tables.direction[genomes.candidate].T
        )
        stops = genomes.stops.T & (is_its_way & (genomes.candidate != OFF).T)[:, None]
        times_s = (jnp.tile(one.T, (directions, 1, 1)) for one in (run.arrival_s, run.departure_s))
        seats = self.rates.seats * (1 + genomes.is_long.T)
        offer = Offer._make(
            (stops.reshape(-1, *seats.shape), *times_s, seats, self.fare[genomes.candidate].T)
        )
        seated = self.seated(offer)
        criteria = jnp.stack([run.cost, self.rates.per_passenger_s * seated.cost_s], axis=1)
        # A train's worth of unseated passengers is as bad as one conflict.
        violation = run.violation + seated.unseated / self.rates.seats
        peak = (seats - seated.least_room).T / self.rates.seats
        score = Score(violation, (criteria * self.rates.weights).sum(axis=1), criteria)
        return Scored(genomes._replace(peak=peak, missed=seated.missed), score)

    def seated(self, offer: Offer) -> Seated:
        platforms, plans = jnp.int32(len(offer.stops)), offer.seats.shape[1]
        if not self.in_chunks:
            return seat_all(platforms, self.wishes, offer)
        size = max(size for size in range(1, _PLANS_AT_ONCE + 1) if plans % size == 0)
        chunks = jax.tree.map(
            lambda part: jnp.moveaxis(part.reshape(*part.shape[:-1], -1, size), -2, 0), offer
        )
        found = lax.map(
            lambda chunk: as_one_kernel(seat_all)(platforms, self.wishes, chunk), chunks
        )
        return jax.tree.map(
            lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], plans), found
        )
