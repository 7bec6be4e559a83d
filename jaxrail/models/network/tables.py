"""All that the compiled search knows of a case."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.fleet import formations
from jaxrail.models.network.circulation import Circulation, Stabling
from jaxrail.models.network.gains import Gains, gains_of
from jaxrail.models.network.genome import Plan, Services, Slots
from jaxrail.models.network.headways import Headways, headways_of
from jaxrail.models.network.railway import Railway
from jaxrail.passengers.itineraries.weights import JourneyWeights
from jaxrail.passengers.nodes.loading import Trips
from jaxrail.passengers.nodes.tables import NodeTables

_STATIC = {"static": True}
_NO_LIMIT = 2**31 - 1
# The longest path has at most this many blocks of ticks, each of which is a few GPU kernels.
_MOST_BLOCKS = 160
_HOT_PENALTY_TRIPS, _COOLED_PENALTY = 8, 20
_OVERLONG_MIN_PER_CONFLICT, _CONFLICTS_PER_TRIP_OVER = 16, 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tables:
    """The data of the problem, which its moves share."""

    riders: NodeTables
    services: Services
    headways: Headways
    stabling: Stabling
    gains: Gains
    first_plan: Plan
    capacity: Float[Any, " patterns"]
    budget: Int[Any, " 3"]
    use_per_trip: Float[Any, " 3"]  # of the budget, in the first plan
    trip_gain_min: Float[Any, ""]  # roughly what its last trip saves a good plan's passengers
    period: Int[Any, ""]  # of the clock face
    ticks_per_min: Float[Any, ""]
    slots: Slots = field(metadata=_STATIC)
    start_ticks: int = field(metadata=_STATIC)
    block: int = field(metadata=_STATIC)

    @classmethod
    def of(
        cls, railway: Railway, riders: NodeTables, weights: JourneyWeights, first: Plan
    ) -> "Tables":
        case, services, grid = railway.case, railway.service_tables, railway.grid
        used = services.uses[first.service].sum(axis=0).clip(1)
        # Waiting is inversely proportional to the trips, so the last one saves the mean's share.
        sections = sum(len(path) - 1 for path in railway.links.paths)
        headway_min = (case.end_s - case.start_s) / 60 / max(used[0] / sections, 1)
        waiting_min = max(weights.wait_weight, 0.1) * case.demand.passengers.sum() * headway_min / 2
        return cls(
            riders,
            services,
            headways_of(railway),
            Stabling.of(railway),
            gains_of(railway, riders, weights),
            first,
            formations(railway.links.patterns, case.capacity).astype(np.float32),
            np.minimum(railway.rules.budget, _NO_LIMIT).astype(np.int32),
            (used / used[2]).astype(np.float32),
            np.float32(max(waiting_min / used[2], 1e-6)),
            np.int32(railway.period_ticks),
            np.float32(60 / grid.step_s),
            railway.slots,
            railway.start_ticks,
            max(min(railway.short_turn_ticks(0), 32), math.ceil(grid.ticks / _MOST_BLOCKS)),
        )

    @property
    def ticks(self) -> int:
        return self.riders.come.shape[1]

    @property
    def for_gpu(self) -> bool:
        return self.riders.for_gpu

    @property
    def free_services(self) -> int:
        return len(self.gains.covers)

    def trips(self, plan: Plan) -> Trips:
        own, step = self.services.of(plan.service), jnp.arange(len(self.riders.steps.link))[:, None]
        return Trips(own.pattern, plan.tick, (own.first <= step) & (step < own.last))

    def circulation(self, plan: Plan, **counted: Bool[Array, " slots"]) -> Circulation:
        own, shape = self.services.of(plan.service), (self.ticks, len(self.stabling.tracks))
        return Circulation.of(own, plan.tick, shape, self.for_gpu, **counted)

    def used(self, plan: Plan) -> Int[Array, " 3"]:
        return self.services.of(plan.service).uses.sum(axis=0)

    def trips_over_budget(self, plan: Plan) -> Float[Array, " 3"]:
        """For each part of the budget, in mean trips. Negative where there is room."""
        return (self.used(plan) - self.budget) / self.use_per_trip

    def overrun(self, plan: Plan) -> Float[Array, ""]:
        """The excess over the budget, as so many conflicts.

        It weighs more than the gap that dropping a trip leaves, which retiming can then close.
        """
        return (
            _CONFLICTS_PER_TRIP_OVER
            * jnp.ceil(jnp.maximum(self.trips_over_budget(plan), 0) * 4).sum()
            / 4
        )

    def penalty_min(self, heat: Float[Array, ""]) -> Float[Array, ""]:
        """The price of one conflict between trains. It rises as the search cools."""
        return self.trip_gain_min * _HOT_PENALTY_TRIPS * _COOLED_PENALTY ** (1 - heat)

    def as_conflicts(self, ticks: Array) -> Float[Array, "..."]:
        """Ticks by which gaps are too long, as so many conflicts."""
        return ticks / (self.ticks_per_min * _OVERLONG_MIN_PER_CONFLICT)
