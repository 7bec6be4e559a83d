"""Waiting against the distance run, or against the trainsets needed."""

import math
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.models.assessment import Assessment
from jaxrail.models.energy.short_turns import moves
from jaxrail.models.energy.short_turns.circulation import Circulation
from jaxrail.models.energy.short_turns.encoding import ZonedLine
from jaxrail.models.energy.short_turns.genome import Service
from jaxrail.models.energy.short_turns.problem import MOVES, ShortTurnProblem
from jaxrail.models.energy.trade_off import CONTENDERS, REFERENCE_MARGIN, SETTINGS, most_trips
from jaxrail.models.search_space import TradeOff
from jaxrail.passengers.prices import Prices
from jaxrail.search.problem import Score, take

_EXTRA_TRAINSET_CHANCE = 0.1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class TradeOffProblem(ShortTurnProblem):
    """Scores candidates by waiting and by distance or fleet.

    Against the fleet, each plan has only as many trainsets as it has parked.
    """

    distance: Float[Array, "rows points"] | None  # None against the fleet
    waiting: Prices | None  # None where the objective is the waiting

    def sample(self, key: PRNGKeyArray) -> Service:
        service = self.even(jax.random.uniform(key, (3,)))
        if self.distance is not None:
            return service
        needed = Circulation.of(self.limits, service.trips).needed
        fits = needed.sum() <= self.limits.fleet
        return service._replace(parked=jnp.where(fits, needed, service.parked))

    def score(self, services: Service) -> Score:
        """A CPU prices energy only for the few that wait least; the others rank last by it."""
        violation, cost = jax.vmap(self.violation_and_fleet)(services)
        if self.distance is not None:
            lengths = jax.vmap(self.limits.between_ends, (None, 0))(self.distance, services.trips)
            cost = lengths.sum(axis=(1, 2))
        prices = [self.waiting or self.prices, *[self.prices] * self.for_gpu]
        costs = self.passenger_costs(prices, services.trips)
        wait_min, objective = costs[0], costs[-1]
        if self.waiting is not None and not self.for_gpu:
            contenders = Score(violation, wait_min).order()[:CONTENDERS]
            energy_kj = self.passenger_costs([self.prices], take(services.trips, contenders))[0]
            objective = jnp.full_like(wait_min, jnp.finfo(wait_min.dtype).max)
            objective = objective.at[contenders].set(energy_kj)
        return Score(violation, objective, jnp.stack([cost.astype(jnp.float32), wait_min], axis=1))


def against_waiting(
    problem: ShortTurnProblem,
    line: ZonedLine,
    waiting: Prices,
    too_late: float,
    seeds: list[Service],
) -> TradeOff:
    """The trade-off of train-km, trips or trainsets against waiting."""
    case, options = line.case, line.all_stop.options
    section_km = np.array([case.network.km[one[:-1], one[1:]] for one in case.network.routes])
    if options.trade_off == "fleet":
        metric, label, distance = "fleet", "Trainsets", None
        cycle_s = sum(map(case.turned_s, case.network.routes))
        busiest = math.ceil(cycle_s / case.min_headway_s) if len(section_km) == 2 else math.inf
        dearest = case.max_fleet or min(busiest, most_trips(case))
    elif (section_km.sum(axis=1) > 0).all():
        metric, label = "train_km", "Train-km"
        along_km = line.at_points(np.pad(section_km.cumsum(axis=1), ((0, 0), (1, 0))))
        # In whole units, which float32 adds exactly, so that equal plans cost the same.
        distance = np.round(along_km / along_km.max() * 4096).astype(np.float32)
        dearest = most_trips(case) * along_km.max()
    else:
        metric, label = "trip_equivalents", "Trips, as full-length ones"
        distance, dearest = line.section.astype(np.float32), most_trips(case)

    def values(plan: Assessment) -> tuple[float, float]:
        cost, journeys = plan.metrics[metric], plan.journeys
        assert cost is not None
        return cost, float(journeys.wait_min.sum()) + waiting.per_unserved * journeys.unserved

    own: dict[str, Any] = {
        "moves": (*MOVES, moves.retire if distance is None else moves.economise),
        "extra_trainset_chance": _EXTRA_TRAINSET_CHANCE * (distance is None),
    }
    longest_waits_min = float(case.demand.passengers.sum()) * case.max_headway_s / 60
    columns = (*SETTINGS, "train_km") if distance is None else SETTINGS
    return TradeOff(
        TradeOffProblem(
            **{item.name: getattr(problem, item.name) for item in fields(problem)} | own,
            distance=distance,
            waiting=None if options.objective == "waiting" else waiting,
        ),
        columns=("cost", "wait_min"),
        labels=(label, "Waiting, min"),
        values=values,
        settings=lambda plan: {key: plan.metrics[key] for key in columns},
        reference=(
            REFERENCE_MARGIN * float(dearest),
            longest_waits_min + waiting.per_unserved * too_late,
        ),
        seeds=seeds,
    )
