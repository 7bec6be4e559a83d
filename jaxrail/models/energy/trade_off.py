"""The operator's cost against the passengers' waiting."""

import math
from dataclasses import fields

import jax.numpy as jnp
import numpy as np

from jaxrail.case.case import Case
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.energy.front_problem import FrontProblem
from jaxrail.models.energy.pair_costs import PairCosts
from jaxrail.models.energy.problem import EnergyProblem
from jaxrail.models.search_space import TradeOff
from jaxrail.passengers.all_stop.tables import all_stop_tables

SETTINGS = ("trips", "fleet", "unserved", "energy_kj")
# Room beyond the dearest plan, which would otherwise add nothing to the hypervolume.
REFERENCE_MARGIN = 1.1


def cost_against_waiting(problem: EnergyProblem, pairs: PairCosts, waiting: PairCosts) -> TradeOff:
    """`pairs` is priced by the model's objective. It is `waiting` itself if that is the waiting."""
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
        FrontProblem(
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
        seeds=waiting.guided_by_count(),
    )


def most_trips(case: Case) -> float:
    each_way = 1 + (case.end_s - case.start_s) // case.min_headway_s
    return min(len(case.network.routes) * each_way, case.max_trips or math.inf)
