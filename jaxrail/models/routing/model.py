"""The `routing` model on one case."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.model import Assessment, Enumeration, Metrics, Relaxation, TradeOff
from jaxrail.models.routing import encoding, regular, riding, rules
from jaxrail.models.routing.candidates import candidates_of
from jaxrail.models.routing.covers import covering_sets
from jaxrail.models.routing.notes import notes_on_case, notes_on_timetable
from jaxrail.models.routing.outliner import RoutingOutliner
from jaxrail.models.routing.problem import Prices, RoutingProblem
from jaxrail.models.routing.scope import Scope
from jaxrail.models.routing.settings import NetworkSettings, Options
from jaxrail.models.routing.space import Plan, Space
from jaxrail.models.routing.trade_off import cost_against_waiting
from jaxrail.models.wrapping import renewed
from jaxrail.passengers.transfers.patterns import trip_rows
from jaxrail.passengers.transfers.simulation import TransferSimulator
from jaxrail.search.problem import Differentiable


class RoutingModel:
    objective_unit = "weighted sum"
    why_not_exact = None

    def __init__(self, case: Case, options: Settings) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.settings = case.settings.section("routing").validated(NetworkSettings)
        is_shared = self.options.first_departures == "shared"
        candidates, on_candidates = candidates_of(case, self.settings)
        self.space = Space.of(case, self.settings, candidates, is_shared)
        self.covers = covering_sets(self.space)
        notes = notes_on_case(self.space, self.options, on_candidates)
        self.case = replace(case, notes=(*case.notes, *notes))

    def assess(self, timetable: Timetable) -> Assessment:
        timetable = self.space.with_capacities(timetable)
        found, settings = self._simulator.simulate(timetable), self.settings
        metrics = riding.metrics_of(timetable, found, self.space)
        objective = settings.cost_weight * (metrics["cost"] or 0)
        objective += settings.wait_weight * (metrics["penalised_wait_min"] or 0)
        broken, notes = (
            rules.violations(timetable, self.space),
            notes_on_timetable(timetable, self.space),
        )
        return Assessment(timetable, objective, metrics, broken, found.journeys, notes)

    def compared(self, metrics: Metrics, baseline: Mapping[str, float | None]) -> Metrics:
        return metrics

    def for_demand(self, demand: Demand) -> "RoutingModel":
        return renewed(self, keeping=("_scope",), case=replace(self.case, demand=demand))

    def outliner(self) -> RoutingOutliner:
        return RoutingOutliner.of(self.space)

    def regular_timetable(self, like: Timetable) -> Timetable:
        routings = regular.through_routings(self.space, self.covers)
        trains = like.section_counts.sum() / self.space.tables.sections[routings].sum()
        return regular.regular_timetable(self.space, routings, trains)

    def problem(self) -> RoutingProblem:
        settings, max_fleet = self.settings, self.case.max_fleet
        shortcut = self.options.shortcut and jax.default_backend() == "cpu"
        prices: Any = (
            np.float64(settings.cost_per_train_min / 60),
            np.float64(settings.unserved_penalty_s / 60),
            np.array([settings.cost_weight, settings.wait_weight], float),
        )
        limit: Any = None if max_fleet is None else np.int32(max_fleet)
        return RoutingProblem(
            self.space.tables,
            self._scope.offers,
            riding.passengers_of(self.case, settings, self.options, self.case.start_s),
            riding.leg_patterns(self.space, shortcut),
            Prices(*prices),
            limit,
            trip_rows(self.space.most_trips),
            one_by_one=shortcut,
        )

    def smooth_problem(self) -> Differentiable:
        raise InputError(
            "solver: gradient cannot apply, since the choice of routings and of headways that fit "
            "together has no slopes to follow; try auto"
        )

    def encode(self, timetable: Timetable) -> Plan:
        return encoding.nearest_plan(timetable, self.space, self._scope.slots)

    def decode(self, genome: Plan) -> Timetable:
        return self.space.timetable(genome)

    def relaxation(self) -> Relaxation:
        return self._scope.relaxation()

    def enumeration(self) -> Enumeration:
        return self._scope.enumeration()

    def good_starts(self) -> list[Plan]:
        return []

    def trade_off(self) -> TradeOff:
        case, routings = self.case, regular.through_routings(self.space, self.covers)
        trains = (case.end_s - case.start_s) // case.max_headway_s
        sparsest = self.assess(regular.regular_timetable(self.space, routings, trains))
        return cost_against_waiting(self.problem(), self.space, sparsest, self._scope.seeds())

    @cached_property
    def _simulator(self) -> TransferSimulator:
        by_clock = riding.passengers_of(self.case, self.settings, self.options, zero_s=0)
        return TransferSimulator(self.case, by_clock, self.settings.walk_s)

    @cached_property
    def _scope(self) -> Scope:
        return Scope(self.space, self.options, self.covers)
