"""The operator's cost against the passengers' waiting."""

import math
from dataclasses import dataclass, field, fields, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.case.case import Case
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.energy import moves
from jaxrail.models.energy.exact import PairCosts
from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.problem import MOVES, STATIC, EnergyProblem
from jaxrail.models.search_space import TradeOff
from jaxrail.passengers.all_stop.tables import AllStopTables, all_stop_tables
from jaxrail.search.problem import Move, Score, take

CONTENDERS = 4
_MOVES = (*MOVES, moves.resize)

SETTINGS = ("trips", "fleet", "unserved", "energy_kj")
# Room beyond the dearest plan, which would otherwise add nothing to the hypervolume.
REFERENCE_MARGIN = 1.1


def cost_against_waiting(problem: EnergyProblem, pairs: PairCosts, waiting: PairCosts) -> TradeOff:
    """The trade-off of train-km (or trips) against waiting, with seeds along its front.

    `pairs` is priced by the model's objective. It is `waiting` itself if that is the waiting.
    """
    line, case, per_unserved_min = waiting.line, waiting.line.case, waiting.prices.per_unserved
    route_km = [
        float(case.network.km[route[:-1], route[1:]].sum()) for route in case.network.routes
    ]
    has_km = all(km > 0 for km in route_km)
    trip_cost = np.round(route_km, 9) if has_km else np.ones(len(route_km))

    def values(plan: Assessment) -> tuple[float, float]:
        cost, journeys = plan.metrics["train_km" if has_km else "trip_equivalents"], plan.journeys
        assert cost is not None
        return cost, float(journeys.wait_min.sum()) + per_unserved_min * journeys.unserved

    def settings(plan: Assessment) -> Metrics:
        return {key: plan.metrics[key] for key in SETTINGS}

    waiting_tables = None
    if waiting is not pairs:
        waiting_tables = all_stop_tables(
            waiting.legs, waiting.tables, case.capacity, waiting.prices
        )
    shared = {item.name: getattr(problem, item.name) for item in fields(problem)}
    del shared["moves"]
    too_late = sum(leg.too_late for leg in waiting.legs)
    longest_waits_min = float(case.demand.passengers.sum()) * case.max_headway_s / 60
    return TradeOff(
        TradeOffProblem(
            **shared,
            train_cost=jnp.asarray(np.bincount(line.leg_rows, trip_cost).astype(np.float32)),
            waiting_tables=waiting_tables,
        ),
        columns=("cost", "wait_min"),
        labels=("Train-km" if has_km else "Trips, as full-length ones", "Waiting, min"),
        values=values,
        settings=settings,
        reference=(
            REFERENCE_MARGIN * most_trips(case) * float(trip_cost.max()),
            longest_waits_min + per_unserved_min * too_late,
        ),
        seeds=waiting.starts_by_train_count(),
    )


def most_trips(case: Case) -> float:
    each_way = 1 + (case.end_s - case.start_s) // case.min_headway_s
    return min(len(case.network.routes) * each_way, case.max_trips or math.inf)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class TradeOffProblem(EnergyProblem):
    """Scores candidates by cost and waiting, and searches over every number of trains."""

    train_cost: Float[Array, " rows"]  # to the operator, of one train in each row
    waiting_tables: AllStopTables | None  # None where the objective is the waiting
    moves: tuple[Move, ...] = field(metadata=STATIC, default=_MOVES)

    def sample(self, key: PRNGKeyArray) -> Departures:
        """Any number of trains. Either extreme is drawn one time in ten."""
        count_key, key = jax.random.split(key)
        limits = self.limits
        share = jnp.clip(1.25 * jax.random.uniform(count_key) - 0.125, 0, 1)
        added = jnp.round(share * (limits.even_count - limits.fewest)).astype(jnp.int32)
        fewer = replace(self, limits=replace(limits, even_count=limits.fewest + added))
        return EnergyProblem.sample(fewer, key)

    def crossover(self, key: PRNGKeyArray, base: Departures, mate: Departures) -> Departures:
        return moves.splice(self.limits, key, base, mate)

    def score(self, genomes: Departures) -> Score:
        """Energy is priced only for the few that wait least; the others' objective ranks last.

        It serves only to pick the best, and is ten times slower than waiting where trains overflow.
        """
        if self.waiting_tables is None:
            score = super().score(genomes)
            wait_min = score.objective
        else:
            score = EnergyProblem.score(replace(self, tables=self.waiting_tables), genomes)
            wait_min, contenders = score.objective, score.order()[:CONTENDERS]
            energy_kj = self.passenger_cost(self.tables, take(genomes, contenders))
            unpriced = jnp.full_like(wait_min, jnp.finfo(wait_min.dtype).max)
            score = score._replace(objective=unpriced.at[contenders].set(energy_kj))
        # In this form, directions of one length cost exactly the same however trains are split.
        usual = self.train_cost[0]
        cost = genomes.trains.sum(axis=1) * usual + genomes.trains @ (self.train_cost - usual)
        return score._replace(criteria=jnp.stack([cost, wait_min], axis=1))
