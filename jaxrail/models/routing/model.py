"""The `routing` model on one case."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import fleet_size
from jaxrail.case.routings import candidates_of
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable, is_lap
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment
from jaxrail.models.model import Model
from jaxrail.models.routing import starts
from jaxrail.models.routing.assessment import (
    metrics_of,
    notes_on_case,
    notes_on_timetable,
    violations,
)
from jaxrail.models.routing.exact import covering_sets
from jaxrail.models.routing.genome import RoutingOutliner, RoutingPlan, nearest_plan, plan_timetable
from jaxrail.models.routing.methods import MethodPlans
from jaxrail.models.routing.problem import (
    Prices,
    RoutingProblem,
    cost_against_waiting,
    leg_patterns,
    leg_platforms,
    passengers_of,
)
from jaxrail.models.routing.settings import EnumerationKeys, NetworkSettings, Options
from jaxrail.models.routing.space import Space
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Enumeration, Listing, Search, Stage
from jaxrail.passengers.transfers.simulation import TransferSimulator
from jaxrail.passengers.transfers.tables import trip_rows
from jaxrail.runtime.devices import uses_gpu_form

# Well below what one core does. It is fixed so that `auto` chooses alike on every machine.
_DEPARTURES_PER_S = 500_000
# At each platform. This bounds a GPU step's depth, however overloaded the plans are.
_SEARCH_SWEEPS = 4


class RoutingModel(Model):
    """Which routings run on a network, how often and from when (Zhang et al. 2025)."""

    objective_unit = "weighted sum"

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.settings = case.settings.section("routing").validated(NetworkSettings)
        is_shared = self.options.first_departures == "shared"
        candidates, on_candidates = candidates_of(
            case, self.settings.min_headway_s, self.settings.step_s
        )
        self.space = Space.of(case, self.settings, candidates, is_shared)
        if case.timetable is not None and not case.states_fleet:
            formed = self.space.with_capacities(case.timetable)
            case = replace(
                case, max_fleet=fleet_size(formed, case.bare_turnarounds_s, case.capacity)
            )
            self.space = replace(self.space, case=case)
        self.covers = covering_sets(self.space)
        notes = notes_on_case(self.space, self.options, on_candidates)
        self._needs_cpu_form = bool(case.network.stop_rules) or any(
            is_lap(one.legs[0]) for one in candidates
        )
        if self._needs_cpu_form and uses_gpu_form(self.options.loading):
            notes = [*notes, "With laps or stop rules, a search loads trains in the CPU's form."]
        self.case = replace(case, notes=(*case.notes, *notes))

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`exact` and `paper` enumerate. So does `auto` if the plans are few, or else searches."""
        if solver.algorithm == "gradient":
            raise solver.refusal(
                "the choice of routings and of headways that fit together has no slopes to follow"
            )
        exactly = replace(SearchSpace.of(self), trade_off=partial(self.trade_off, is_exact=True))
        if solver.algorithm == "enumeration":
            listing, most = self.listing(), solver.own_keys(EnumerationKeys).max_departures
            if _departures(listing) > most:
                raise InputError(
                    f"solver: {solver.name} cannot apply, since there are {listing.size}, past "
                    f"solver.max_departures ({most:,.0f}). Use solver=nsga2, or shrink the space "
                    f"with {listing.remedy}"
                )
            return [Enumeration(exactly, listing)]
        keys = tuple(solver.settings.values)
        is_auto = solver.name == "auto"
        may_enumerate = solver.algorithm == "nsga2" and "max_departures" in keys
        built = solver.built(also_allowed=("max_departures",) * may_enumerate)
        search = Search(SearchSpace.of(self), built, solver.effort, list if is_auto else None)
        if may_enumerate:
            listing, most = self.listing(), solver.own_keys(EnumerationKeys, keys).max_departures
            in_time = _DEPARTURES_PER_S * (solver.time_limit_s or math.inf)
            if 0 < _departures(listing) <= min(most, in_time):
                return [Enumeration(exactly, listing)]
        return [search]

    def assess(self, timetable: Timetable) -> Assessment:
        timetable = self.space.with_capacities(timetable)
        found, settings = self._simulator.simulate(timetable), self.settings
        metrics = metrics_of(timetable, found, self.space)
        objective = settings.cost_weight * (metrics["cost"] or 0)
        objective += settings.wait_weight * (metrics["penalised_wait_min"] or 0)
        broken, notes = violations(timetable, self.space), notes_on_timetable(timetable, self.space)
        return Assessment(timetable, objective, metrics, broken, found.journeys, notes)

    def for_demand(self, demand: Demand) -> "RoutingModel":
        return self.replaced(keeping=("_method_plans",), case=replace(self.case, demand=demand))

    def outliner(self) -> RoutingOutliner:
        return RoutingOutliner.of(self.space)

    def baseline(self, like: Timetable) -> Timetable:
        routings = starts.through_routings(self.space, self.covers)
        trains = like.section_counts.sum() / self.space.tables.sections[routings].sum()
        return starts.regular_timetable(self.space, routings, trains)

    def problem(self, is_exact: bool = False) -> RoutingProblem:
        """Unless `is_exact`, the GPU's form stops correcting overloads after a few sweeps."""
        settings, max_fleet = self.settings, self.case.max_fleet
        shortcut = self.options.shortcut
        in_parallel = uses_gpu_form(self.options.loading) and not self._needs_cpu_form
        prices: Any = (
            np.float64(settings.cost_per_train_min / 60),
            np.float64(settings.unserved_penalty_s / 60),
            np.array([settings.cost_weight, settings.wait_weight], float),
        )
        limit: Any = None if max_fleet is None else np.int32(max_fleet)
        return RoutingProblem(
            self.space.tables,
            self._method_plans.routing_sets,
            passengers_of(self.case, settings, self.options, self.case.start_s),
            leg_platforms(self.space) if in_parallel else leg_patterns(self.space, shortcut),
            Prices(*prices),
            limit,
            trip_rows(self.space.most_trips),
            most_sweeps=_SEARCH_SWEEPS if in_parallel and shortcut and not is_exact else None,
        )

    def encode(self, timetable: Timetable) -> RoutingPlan:
        return nearest_plan(timetable, self.space, self._method_plans.slots)

    def decode(self, genome: RoutingPlan) -> Timetable:
        return plan_timetable(genome, self.space)

    def first_plan(self) -> FirstPlan:
        return self._method_plans.first_plan()

    def listing(self) -> Listing:
        return self._method_plans.listing()

    def trade_off(self, is_exact: bool = False) -> TradeOff:
        case, routings = self.case, starts.through_routings(self.space, self.covers)
        trains = (case.end_s - case.start_s) // case.max_headway_s
        sparsest = self.assess(starts.regular_timetable(self.space, routings, trains))
        return cost_against_waiting(
            self.problem(is_exact), self.space, sparsest, self._method_plans.seeds()
        )

    @cached_property
    def _simulator(self) -> TransferSimulator:
        by_clock = passengers_of(self.case, self.settings, self.options, zero_s=0)
        return TransferSimulator(self.case, by_clock, self.settings.walk_s)

    @cached_property
    def _method_plans(self) -> MethodPlans:
        return MethodPlans(self.space, self.options, self.covers)


def _departures(listing: Listing) -> float:
    return listing.plans * max(listing.departures_each, 1)
