"""The model as the solvers see it."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.routing import moves as variations
from jaxrail.models.routing import repair, resources
from jaxrail.models.routing.space import Plan, Tables
from jaxrail.passengers.transfers.loading import Passengers, load_plans
from jaxrail.passengers.transfers.patterns import Patterns, Trips
from jaxrail.search.problem import Move, Score


class Prices(NamedTuple):
    per_running_s: Float[Array, ""]
    unserved_min: Float[Array, ""]
    weights: Float[Array, " 2"]  # of cost and of waiting


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RoutingProblem:
    """`offers` are the sets of routings that a plan may have, with any headways that they fix.

    The passengers have one tally: their penalised waiting in minutes.
    """

    tables: Tables
    offers: Plan
    passengers: Passengers
    patterns: Patterns
    prices: Prices
    max_fleet: Int[Array, ""] | None
    trip_rows: int = field(metadata={"static": True})
    one_by_one: bool = field(metadata={"static": True})

    moves: ClassVar[tuple[Move, ...]] = variations.MOVES
    destroys: ClassVar[tuple[Move, ...]] = variations.DESTROYS
    repairs: ClassVar[tuple[Move, ...]] = variations.REPAIRS

    def sample(self, key: PRNGKeyArray) -> Plan:
        draws = jax.random.uniform(key, (6, self.offers.routing.shape[1]))
        # Small sets come first. They are few, and often the best.
        offer = (draws[4, 0] ** 2 * len(self.offers.routing)).astype(jnp.int32)
        # Half have one headway throughout, as most plans that fit do.
        headway = jnp.where(draws[5, 0] < 0.5, draws[0, 0], draws[1]) * len(self.tables.trains)
        steps = self.tables.headway_s[headway.astype(jnp.int32)] // self.tables.step_s
        first = draws[2:4].T * (steps[:, None] + 1)
        return Plan(self.offers.routing[offer], headway.astype(jnp.int32), first.astype(jnp.int32))

    def crossover(self, key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
        return variations.crossed(key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Plan) -> Plan:
        offer_key, fit_key = jax.random.split(key)
        plan, fixed = repair.nearest_offer(
            self.offers, len(self.tables.runs) - 1, offer_key, genome
        )
        return repair.fitted(self.tables, fixed, fit_key, plan)

    def score(self, genomes: Plan) -> Score:
        def check(plan: Plan) -> tuple[Trips, Float[Array, ""]]:
            trips = resources.trips_of(self.tables, plan, self.trip_rows)
            violation = resources.violation(self.tables, plan, trips, self.max_fleet)
            # Loading a plan that breaks a rule would be wasted: it ranks by its violation.
            return trips._replace(pattern=jnp.where(violation > 0, -1, trips.pattern)), violation

        trips, violation = jax.vmap(check)(genomes)
        loading = load_plans(self.passengers, self.patterns, trips, self.one_by_one)
        running_s = self.tables.trip_counts(genomes) * self.tables.running_s[genomes.routing]
        cost = self.prices.per_running_s * running_s.sum(axis=(1, 2))
        wait_min = loading.served.tallies[0] + self.prices.unserved_min * loading.unserved
        criteria = jnp.stack([cost, wait_min], axis=1)
        return Score(violation, (criteria * self.prices.weights).sum(axis=1), criteria)
