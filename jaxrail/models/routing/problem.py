"""The model as the solvers see it, and its trade-off of operating cost against waiting."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.assessment import Assessment
from jaxrail.models.routing import moves as variations
from jaxrail.models.routing.assessment import services_of
from jaxrail.models.routing.genome import RoutingPlan, leg_services, trips_of
from jaxrail.models.routing.settings import NetworkSettings, Options
from jaxrail.models.routing.space import ServiceTables, Space
from jaxrail.models.search_space import TradeOff
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.transfers.loading import Loading, Passengers, load_plans
from jaxrail.passengers.transfers.parallel.loading import load_in_parallel
from jaxrail.passengers.transfers.parallel.tables import PlatformTables, platform_tables
from jaxrail.passengers.transfers.platform import Tally, starters_of
from jaxrail.passengers.transfers.tables import Patterns, Trips, patterns_of, plain_stations
from jaxrail.passengers.transfers.train_choice import TrainChoice
from jaxrail.runtime.devices import on_cpu
from jaxrail.search.problem import Move, Score

_FIGURES = ("trips", "fleet", "unserved", "transfers", "max_load")
_REFERENCE_MARGIN = 1.1


class Prices(NamedTuple):
    """What a second of running and an unserved passenger add to the two criteria."""

    per_running_s: Float[Array, ""]
    unserved_min: Float[Array, ""]
    weights: Float[Array, " 2"]  # of cost and of waiting


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RoutingProblem:
    """Scores plans by operating cost (Eq. 1), penalised waiting (Eq. 4) and their sum (Eq. 5).

    `routing_sets` are the sets of routings that a plan may have, with any headways that they fix.
    """

    tables: ServiceTables
    routing_sets: RoutingPlan
    passengers: Passengers
    patterns: Patterns | PlatformTables  # which decides the form of the loading
    prices: Prices
    max_fleet: Int[Array, ""] | None
    trip_rows: int = field(metadata={"static": True})
    most_sweeps: int | None = field(metadata={"static": True})

    moves: ClassVar[tuple[Move, ...]] = variations.MOVES
    destroys: ClassVar[tuple[Move, ...]] = variations.DESTROYS
    repairs: ClassVar[tuple[Move, ...]] = variations.REPAIRS

    def sample(self, key: PRNGKeyArray) -> RoutingPlan:
        draws = jax.random.uniform(key, (6, self.routing_sets.routing.shape[1]))
        # Small sets come first. They are few, and often the best.
        choice = (draws[4, 0] ** 2 * len(self.routing_sets.routing)).astype(jnp.int32)
        # Half have one headway throughout, as most plans that fit do.
        headway = jnp.where(draws[5, 0] < 0.5, draws[0, 0], draws[1]) * len(self.tables.trains)
        steps = self.tables.headway_s[headway.astype(jnp.int32)] // self.tables.step_s
        first = draws[2:4].T * (steps[:, None] + 1)
        return RoutingPlan(
            self.routing_sets.routing[choice], headway.astype(jnp.int32), first.astype(jnp.int32)
        )

    def crossover(self, key: PRNGKeyArray, base: RoutingPlan, mate: RoutingPlan) -> RoutingPlan:
        return variations.crossed(key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: RoutingPlan) -> RoutingPlan:
        set_key, fit_key = jax.random.split(key)
        plan, fixed = variations.nearest_routing_set(
            self.routing_sets, len(self.tables.runs) - 1, set_key, genome
        )
        return variations.fitted(self.tables, fixed, fit_key, plan)

    def score(self, genomes: RoutingPlan) -> Score:
        def check(plan: RoutingPlan) -> tuple[Trips, Float[Array, ""]]:
            trips = trips_of(self.tables, plan, self.trip_rows)
            broken = violation(self.tables, plan, trips, self.max_fleet)
            # Loading a plan that breaks a rule would be wasted: it ranks by its violation.
            return trips._replace(pattern=jnp.where(broken > 0, -1, trips.pattern)), broken

        trips, broken = jax.vmap(check)(genomes)
        loading = self.load(trips)
        running_s = genomes.trip_counts(self.tables) * self.tables.running_s[genomes.routing]
        cost = self.prices.per_running_s * running_s.sum(axis=(1, 2))
        wait_min = loading.served.tallies[0] + self.prices.unserved_min * loading.unserved
        criteria = jnp.stack([cost, wait_min], axis=1)
        return Score(broken, (criteria * self.prices.weights).sum(axis=1), criteria)

    def load(self, plans: Trips) -> Loading:
        """Loads a batch of timetables: all at once, or in the CPU's form one by one."""
        if isinstance(self.patterns, Patterns):
            return load_plans(self.passengers, self.patterns, plans, one_kernel=on_cpu())
        load = partial(load_in_parallel, self.passengers, self.patterns)
        return jax.vmap(partial(load, most_sweeps=self.most_sweeps))(plans)


def passengers_of(
    case: Case, settings: NetworkSettings, options: Options, zero_s: int
) -> Passengers:
    """The demand and its choice of trains, tallying penalised waiting in minutes (Eqs. 2, 20)."""
    arrivals = cumulative_arrivals(case.demand, len(case.network.stations))
    weight = settings.transfer_weight
    values: Any = (
        np.int32(settings.threshold_s),
        np.float64(weight),
        np.int32(settings.transfer_penalty_s),
        options.choice == "threshold",
    )
    tally = Tally(*np.array([1, weight, weight * settings.transfer_penalty_s]) / 60)
    return Passengers(starters_of(arrivals, zero_s), TrainChoice(*values), (tally,))


def leg_patterns(space: Space, shortcut: bool) -> Patterns:
    """The legs' tables for the CPU's form of the loading."""
    case, (legs, rows) = space.case, _one_trip_a_leg(space)
    is_plain = plain_stations(case.network, legs) if shortcut else None
    return patterns_of(legs, rows, case.network, case.capacity, space.settings.walk_s, is_plain)


def leg_platforms(space: Space) -> PlatformTables:
    """The legs' tables for the GPU's form of the loading."""
    case, walk_s = space.case, space.settings.walk_s
    return platform_tables(
        *_one_trip_a_leg(space), case.network, case.capacity, walk_s, space.most_trains
    )


def _one_trip_a_leg(space: Space) -> tuple[Timetable, Int[np.ndarray, " patterns"]]:
    """Also each pattern's row: two for each candidate, with a one-way routing's repeated."""
    runs = space.tables.runs[:-1]
    legs = space.timetable_of({(n, way): np.zeros(1, int) for n, way in np.argwhere(runs).tolist()})
    return legs, runs.cumsum() - 1


def violation(
    tables: ServiceTables, plan: RoutingPlan, trips: Trips, max_fleet: Array | None
) -> Float[Array, ""]:
    """How far a plan breaks the rules: pairs of legs that clash, and excess trips and trainsets."""
    routing, way = plan.routing.repeat(2), jnp.tile(jnp.arange(2), len(plan.routing))
    headway, first = plan.headway.repeat(2), plan.first.ravel()
    kind = tables.clash_kind[routing[:, None], way[:, None], routing, way]
    clashes = tables.clash[kind, headway[:, None], first[:, None], headway, first].sum() / 2
    counts = plan.trip_counts(tables)
    sections = (counts * tables.sections[plan.routing]).sum()
    excesses = [(sections - tables.max_sections) / tables.sections.max(), counts.sum() - MAX_TRIPS]
    if max_fleet is not None:
        excesses.append(fleet(tables, plan, trips) - max_fleet)
    return clashes + sum(jnp.maximum(excess, 0) for excess in excesses)


def fleet(tables: ServiceTables, plan: RoutingPlan, trips: Trips) -> Int[Array, ""]:
    """The trainsets needed: at each terminus, the most by which departures exceed sets freed."""
    counts, first_s, headway_s = leg_services(tables, plan)
    origin, terminus, turned_s = (
        table[plan.routing].ravel() for table in (tables.origin, tables.terminus, tables.turned_s)
    )
    here = tables.origin.ravel()[trips.pattern, None]

    def so_far(delay_s: Array | int) -> Int[Array, "trips legs"]:
        return jnp.clip((trips.start_s[:, None] - first_s - delay_s) // headway_s + 1, 0, counts)

    short = (so_far(0) * (origin == here) - so_far(turned_s) * (terminus == here)).sum(axis=1)
    needed = jnp.where((origin == here) & (trips.pattern >= 0)[:, None], short[:, None], 0).max(0)
    is_repeat = jnp.tril(origin[:, None] == origin, -1).any(axis=1)
    return jnp.where(is_repeat, 0, jnp.maximum(needed, 0)).sum()


def cost_against_waiting(
    problem: RoutingProblem, space: Space, sparsest: Assessment, seeds: Sequence[RoutingPlan]
) -> TradeOff:
    """The trade-off between operating cost and penalised waiting (Eqs. 1 and 4)."""

    def settings(plan: Assessment) -> dict[str, float | str | None]:
        columns = zip(*services_of(plan.timetable, space), strict=True)
        lists = zip(
            ("routings", "headways_s", "first_departures"), map("; ".join, columns), strict=True
        )
        return {**dict(lists), **{key: plan.metrics[key] for key in _FIGURES}}

    case, tables = space.case, space.tables
    most_trains = (case.end_s - case.start_s) // case.min_headway_s + 1
    densest_s = np.nansum(np.ceil(case.network.run_s)) * most_trains
    by_budget_s = tables.max_sections * (tables.running_s / tables.sections.clip(1)).max()
    most_cost = space.settings.cost_per_train_min * float(min(densest_s, by_budget_s)) / 60
    return TradeOff(
        problem,
        columns=("cost", "wait_min"),
        labels=("Operating cost", "Waiting with penalties, min"),
        values=criteria,
        settings=settings,
        reference=(_REFERENCE_MARGIN * most_cost, _REFERENCE_MARGIN * criteria(sparsest)[1]),
        seeds=seeds,
    )


def criteria(plan: Assessment) -> tuple[float, float]:
    """A plan's operating cost and penalised waiting."""
    return plan.metrics["cost"] or 0, plan.metrics["penalised_wait_min"] or 0
