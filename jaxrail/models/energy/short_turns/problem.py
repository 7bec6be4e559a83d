"""Short-turn candidates as the solvers see them: sampled, changed, made legal and scored."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.models.energy.problem import STATIC
from jaxrail.models.energy.short_turns import moves, rerouting
from jaxrail.models.energy.short_turns.circulation import Circulation, reparked
from jaxrail.models.energy.short_turns.estimate import CostEstimate
from jaxrail.models.energy.short_turns.genome import (
    Service,
    Trips,
    ZoneLimits,
    sorted_trips,
    with_return_legs,
)
from jaxrail.models.energy.short_turns.moves import trimmed
from jaxrail.models.energy.short_turns.retiming import GapBounds, breach_s, retimed
from jaxrail.passengers.prices import Prices
from jaxrail.passengers.zones.loading import ZoneTrains, zone_costs
from jaxrail.passengers.zones.tables import ZoneTables
from jaxrail.search.problem import Move, Score, choose

MOVES = (*[moves.shift_run] * 5, *[moves.reroute] * 3, moves.respace, moves.edit_trip)
_DESTROYS = (rerouting.withdraw, moves.nudge)
_MOST_TRIMS = 3
_REVERSAL_CHANCE = 0.15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShortTurnProblem:
    """Scores candidates by the zone loading, and holds the moves that change them."""

    tables: ZoneTables
    prices: Prices
    limits: ZoneLimits
    estimate: CostEstimate
    for_gpu: bool = field(metadata=STATIC)
    extra_trainset_chance: float = (
        0.0  # of rerouting a further trainset, where a plan has fewer than all
    )
    moves: tuple[Move, ...] = field(metadata=STATIC, default=MOVES)
    destroys: tuple[Move, ...] = field(metadata=STATIC, default=_DESTROYS)
    repairs: tuple[Move, ...] = field(metadata=STATIC, default=(rerouting.refill,))

    def sample(self, key: PRNGKeyArray) -> Service:
        """Evenly spaced trips, most often nearly as many as the limits allow."""
        draws = jax.random.uniform(key, (3,))
        return self.even(draws.at[0].power(4))

    def even(self, draws: Float[Array, " 3"]) -> Service:
        """Evenly spaced trips. The first draw runs from the closest spacing to the widest."""
        limits, (sparseness, spread, loose) = self.limits, draws
        fixed = limits.fixed
        gap = limits.even_gap * (limits.max_gap / limits.even_gap) ** sparseness
        slot = limits.last_slot - jnp.round(gap * jnp.arange(1, fixed.slot.shape[1])).astype(int)
        # Trainsets may start the day spread along the line, with the rest of a trip.
        may_start = limits.may_turn[:, :-1, None] & (limits.earliest[:, :-1, None] <= slot)
        may_start &= (jnp.arange(limits.zones) == 0)[:, None] | (spread < 0.5)
        may_start &= slot > jnp.where(fixed.frozen, fixed.slot, 0).max(axis=1)[:, None, None]
        first = may_start.argmax(axis=1)
        last = jnp.where(may_start.any(axis=1), limits.zones, 0)
        trips = Trips(*jnp.broadcast_arrays(slot, first, last, False, loose < 0.5))
        trips = sorted_trips(limits, fixed, trips)
        needed = Circulation.of(limits, trips).needed
        parked = needed * limits.fleet // needed.sum()
        return Service(trips, parked.at[0].add(limits.fleet - parked.sum()), spread < 0.5)

    def crossover(self, key: PRNGKeyArray, base: Service, mate: Service) -> Service:
        return moves.splice(self.limits, key, base, mate)

    def legalise(self, key: PRNGKeyArray, service: Service) -> Service:
        """Trim to the budget, retime loose trips, and push all until headways and turns fit."""
        draw_key, trim_key = jax.random.split(key)
        limits, draws = self.limits, jax.random.uniform(draw_key, (6,))
        estimate = self.estimate.varied(limits, draws[:2])

        def trim(state: tuple[Trips, Array]) -> tuple[Trips, Array]:
            trips, number = state
            over, own_key = limits.over_budget(trips), jax.random.fold_in(trim_key, number)
            trips = trimmed(limits, estimate, own_key, service._replace(trips=trips), over).trips
            return with_return_legs(limits, trips), number + 1

        trips, _ = lax.while_loop(
            lambda state: (limits.over_budget(state[0]) > 0) & (state[1] < _MOST_TRIMS),
            trim,
            (with_return_legs(limits, service.trips), jnp.int32(0)),
        )
        circulation = Circulation.of(limits, trips)
        parked = reparked(service.parked, circulation.needed, draws[2:4])
        bounds = GapBounds.of(limits, trips, circulation, circulation.turns(parked))

        def settle(trips: Trips) -> Trips:
            slot = retimed(limits, estimate, trips, bounds, draws[4]).reshape(trips.slot.shape)
            return trips._replace(slot=slot, loose=jnp.zeros_like(trips.loose))

        if self.for_gpu:
            trips = choose(trips.loose.any(), settle(trips), trips)
        else:
            # Unlike a `cond`, a loop is skipped under `vmap` when no candidate needs it.
            trips = lax.while_loop(lambda trips: trips.loose.any(), settle, trips)
        slot = bounds.pushed(trips.slot.ravel(), service.later ^ (draws[5] < _REVERSAL_CHANCE))
        slot = jnp.clip(slot, 1, limits.last_slot + 1).reshape(trips.slot.shape)
        return Service(with_return_legs(limits, trips._replace(slot=slot)), parked, service.later)

    def score(self, services: Service) -> Score:
        violation, _ = jax.vmap(self.violation_and_fleet)(services)
        return Score(violation, self.passenger_costs([self.prices], services.trips)[0])

    def violation_and_fleet(self, service: Service) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """The violation, roughly in trips that break a rule, and the trainsets needed."""
        limits, trips = self.limits, service.trips
        circulation = Circulation.of(limits, trips)
        fleet = circulation.needed.sum()
        # Unlike the fleet's excess, the departures that lack a trainset fall step by step.
        lacking = (circulation.leaves & (circulation.stock(service.parked) < 0)).sum()
        violation = jnp.where(fleet > limits.fleet, fleet - limits.fleet + lacking / 4, 0)
        violation += limits.over_budget(trips).clip(0) / limits.section[0, -1]
        return violation + breach_s(limits, trips) / limits.max_headway_s, fleet

    def passenger_costs(self, prices: list[Prices], trips: Trips) -> Float[Array, "prices batch"]:
        limits, capacity = self.limits, jnp.full(trips.slot.shape, self.estimate.capacity)
        if (frozen := jax.vmap(limits.frozen_of)(trips)) is not None:
            capacity += frozen.extra_capacity
        slot = jnp.minimum(trips.slot, limits.last_slot)
        trains = ZoneTrains(slot, trips.first, trips.last, capacity)
        return zone_costs(self.tables, prices, trains)
