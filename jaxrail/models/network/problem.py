"""The model as the solvers see it."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.models.network import moves
from jaxrail.models.network.genome import Plan, legalised
from jaxrail.models.network.headways import Neighbours, conflict_count, gaps_after
from jaxrail.models.network.overloads import Backlog
from jaxrail.models.network.tables import Tables
from jaxrail.passengers.nodes.loading import choose_trains, follow_passengers, journey_cost_min
from jaxrail.passengers.rows import for_candidates
from jaxrail.search.problem import Move, Score

_STATIC = {"static": True}
_SAMPLE_SHIFT_MIN = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkProblem:
    """Scores plans by their journey cost between nodes, with an estimate for full trains.

    For a front, the criteria are the distance run and that cost.
    """

    tables: Tables
    for_front: bool = field(default=False, metadata=_STATIC)

    destroys: ClassVar[tuple[Move, ...]] = (moves.vacate_day, moves.vacate_hours)
    repairs: ClassVar[tuple[Move, ...]] = (
        moves.refill_best,
        moves.restore_and_retime,
        moves.restore_and_nudge,
    )

    @property
    def moves(self) -> tuple[Move, ...]:
        """Each is listed as often as it is to be drawn, after one rerouting and one retiming."""
        slots, guided = self.tables.slots, (moves.reroute, moves.retime)
        if slots.is_small:
            return (*guided, *[moves.nudge] * 10)
        return (
            *guided,
            *[moves.reroute] * 10,
            *[moves.retime] * 3,
            *[moves.nudge] * (6 if slots.repeating else 1),
        )

    def sample(self, key: PRNGKeyArray) -> Plan:
        """The first plan, with each pattern's trips shifted by a little."""
        tables, plan = self.tables, Plan(*map(jnp.asarray, self.tables.first_plan))
        shifts = jax.random.normal(key, tables.capacity.shape) * _SAMPLE_SHIFT_MIN / 2
        by = jnp.round(shifts * tables.ticks_per_min).astype(jnp.int32)
        by = by[tables.services.of(plan.service).pattern]
        return plan._replace(tick=plan.tick + by * tables.slots.is_movable)

    def crossover(self, key: PRNGKeyArray, base: Plan, mate: Plan) -> Plan:
        return moves.splice(self.tables, key, base, mate)

    def legalise(self, key: PRNGKeyArray, plan: Plan) -> Plan:
        return legalised(plan, self.tables.services, self.tables.slots, self.tables.period)

    def score(self, plans: Plan) -> Score:
        of_one = for_candidates(_violation_and_cost, self.tables.for_gpu)
        violation, cost_min = jax.vmap(of_one, (None, 0))(self.tables, plans)
        if not self.for_front:
            return Score(violation, cost_min)
        metres = jax.vmap(self.tables.used)(plans)[:, 1].astype(jnp.float32)
        return Score(violation, cost_min, jnp.stack([metres, cost_min], axis=1))


def _violation_and_cost(tables: Tables, plan: Plan) -> tuple[Float[Array, ""], Float[Array, ""]]:
    trips = tables.trips(plan)
    riders, headways, for_gpu = tables.riders, tables.headways, tables.for_gpu
    choices = choose_trains(riders, trips)
    flows, steps = follow_passengers(riders, trips, choices), choices.departures.steps
    around = Neighbours.of(headways, trips, steps, tables.ticks, for_gpu)
    gap, overlong = gaps_after(headways, trips, steps, around)

    overload_min = Backlog.of(tables, trips, steps, flows.load).cost_min(tables, trips, steps, gap)

    violation = conflict_count(headways, trips, tables.start_ticks, for_gpu).astype(jnp.float32)
    violation += tables.as_conflicts(overlong)
    violation += 2 * tables.circulation(plan).violation(tables.stabling, for_gpu)
    violation += tables.overrun(plan)
    return violation, journey_cost_min(riders, choices, flows) + overload_min
