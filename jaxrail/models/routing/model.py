"""The `routing` model on one case."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxrail.case.baseline import even_timetable
from jaxrail.case.case import Case
from jaxrail.case.errors import InputError
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.models.model import Assessment, Enumeration, Metrics, Relaxation, TradeOff
from jaxrail.models.routing import encoding, regular, riding, rules
from jaxrail.models.routing.candidates import candidates_of
from jaxrail.models.routing.covers import covering_sets, with_routings
from jaxrail.models.routing.enumeration import Census, Enumerator
from jaxrail.models.routing.notes import notes_on, obstacle
from jaxrail.models.routing.problem import Prices, RoutingProblem
from jaxrail.models.routing.settings import NetworkSettings, Options
from jaxrail.models.routing.space import Plan, Space
from jaxrail.models.routing.staged import static_front
from jaxrail.passengers.patterns import trip_rows
from jaxrail.passengers.transfer_journeys import TransferSimulator
from jaxrail.search.problem import Differentiable, take

_FRONT_FIGURES = ("trips", "fleet", "unserved", "transfers", "max_load")
_REFERENCE_MARGIN = 1.1


class RoutingModel:
    objective_unit = "cost and minutes, weighted"
    why_not_exact = None

    def __init__(self, case: Case, options: Settings) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.settings = case.settings.section("routing").validated(NetworkSettings)
        is_shared = self.options.first_departures == "shared"
        self.space = Space.of(case, self.settings, candidates_of(case, self.settings), is_shared)
        self.covers = covering_sets(self.space)
        self.case = replace(case, notes=(*case.notes, *notes_on(self.space, self.options)))
        by_clock = riding.passengers_of(case, self.settings, self.options, zero_s=0)
        self._simulator = TransferSimulator(case, by_clock, self.settings.walk_s)

    def assess(self, timetable: Timetable) -> Assessment:
        found = self._simulator.simulate(timetable)
        metrics = riding.metrics_of(timetable, found, self.space)
        objective = self.settings.cost_weight * (metrics["cost"] or 0)
        objective += self.settings.wait_weight * (metrics["penalised_wait_min"] or 0)
        broken = rules.violations(timetable, self.space)
        return Assessment(timetable, objective, metrics, broken, found.journeys)

    def compared(self, metrics: Metrics, baseline: Mapping[str, float | None]) -> Metrics:
        return metrics

    def regular_timetable(self, like: Timetable) -> Timetable:
        routings = regular.through_routings(self.space, self.covers)
        if len(routings) == 1:
            return even_timetable(self.case, like)
        trains = like.section_counts.sum() / self.space.tables.sections[routings].sum()
        return regular.regular_timetable(self.space, routings, trains)

    def problem(self) -> RoutingProblem:
        settings, max_fleet = self.settings, self.case.max_fleet
        prices: Any = (
            np.float64(settings.cost_per_train_min / 60),
            np.float64(settings.unserved_penalty_s / 60),
            np.array([settings.cost_weight, settings.wait_weight], float),
        )
        limit: Any = None if max_fleet is None else np.int32(max_fleet)
        return RoutingProblem(
            self.space.tables,
            self._offers,
            riding.passengers_of(self.case, settings, self.options, self.case.start_s),
            riding.leg_patterns(self.space),
            Prices(*prices),
            limit,
            trip_rows(self.space.most_trips),
            one_by_one=self.options.shortcut and jax.default_backend() == "cpu",
        )

    def smooth_problem(self) -> Differentiable:
        raise InputError(
            "solver: gradient cannot apply, since the choice of routings and of headways that fit "
            "together has no slopes to follow; try auto"
        )

    def encode(self, timetable: Timetable) -> Plan:
        return encoding.nearest_plan(timetable, self.space, self._offers.routing.shape[1])

    def decode(self, genome: Plan) -> Timetable:
        return self.space.timetable(genome)

    def relaxation(self) -> Relaxation:
        census, tables = self._census, self.space.tables
        if census.plans:
            running_s = tables.trip_counts(census.sample) * tables.running_s[census.sample.routing]
            cheapest = take(census.sample, running_s.sum(axis=(1, 2)).argmin())
            return Relaxation(cheapest, None, 0, "it has none", None)
        reason = obstacle(self.space, self.options, self.covers) if census.is_exact else None
        return Relaxation(self._last_resort(), None, 0, "it has none", reason)

    def enumeration(self) -> Enumeration:
        census, tables, enumerator = self._census, self.space.tables, self._enumerator
        departures = (
            tables.trip_counts(census.sample) * tables.sections[census.sample.routing]
        ).sum()
        remedy = "model.first_departures=shared or " if tables.own_first_back.any() else ""
        return Enumeration(
            census.plans if census.plans or census.is_exact else math.inf,
            census.is_exact,
            float(departures) / max(len(census.sample.routing), 1),
            enumerator.listed(self._offers, enumerator.headways + enumerator.firsts),
            is_whole=self.options.method == "integrated",
            remedy=f"{remedy}a lower set.routing.max_routings or set.max_headway_s",
        )

    def good_starts(self) -> list[Plan]:
        return []

    def trade_off(self) -> TradeOff:
        def values(plan: Assessment) -> tuple[float, float]:
            return plan.metrics["cost"] or 0, plan.metrics["penalised_wait_min"] or 0

        def settings(plan: Assessment) -> dict[str, float | str | None]:
            figures = {key: plan.metrics[key] for key in _FRONT_FIGURES}
            return {**encoding.described(plan.timetable, self.space), **figures}

        case, tables = self.case, self.space.tables
        period_s, routings = (
            case.end_s - case.start_s,
            regular.through_routings(self.space, self.covers),
        )
        sparsest = regular.regular_timetable(self.space, routings, period_s / case.max_headway_s)
        densest_s = np.nansum(np.ceil(case.network.run_s)) * (period_s // case.min_headway_s + 1)
        by_budget_s = tables.max_sections * (tables.running_s / tables.sections.clip(1)).max()
        most_cost = self.settings.cost_per_train_min * float(min(densest_s, by_budget_s)) / 60
        return TradeOff(
            self.problem(),
            columns=("cost", "wait_min"),
            labels=("Operating cost", "Waiting with penalties, min"),
            values=values,
            settings=settings,
            reference=(
                _REFERENCE_MARGIN * most_cost,
                _REFERENCE_MARGIN * values(self.assess(sparsest))[1],
            ),
        )

    @cached_property
    def _offers(self) -> Plan:
        """The sets of routings, and any fixed headways, that the method leaves to the solver."""
        slots = self.covers.routing.shape[1]
        if self.options.method == "timetable_only":
            return encoding.in_service(self.space, slots)
        if self.options.method == "staged":
            return static_front(self.space, Enumerator(self.space, slots), self.covers)
        return self.covers

    @cached_property
    def _enumerator(self) -> Enumerator:
        return Enumerator(self.space, self._offers.routing.shape[1])

    @cached_property
    def _census(self) -> Census:
        return self._enumerator.census(
            self._offers, self._enumerator.headways + self._enumerator.firsts
        )

    def _last_resort(self) -> Plan:
        """The sparsest service, to show which rules fail where no plan keeps them."""
        is_kept = self.options.method == "timetable_only"
        routings = np.array([regular.through_routings(self.space, self.covers)])
        plan: Any = take(self._offers if is_kept else with_routings(routings), 0)
        allowed = self.space.tables.allowed[plan.routing]
        headway = (
            plan.headway if is_kept else (allowed * np.arange(allowed.shape[1])).argmax(axis=1)
        )
        steps = np.minimum(
            np.array(self.space.headways)[headway],
            (self.case.end_s - self.case.start_s) // self.settings.step_s,
        )
        first = steps * (1 + np.arange(len(steps))) // len(steps)
        return plan._replace(
            headway=headway.astype(np.int32),
            first=np.stack([first, first], axis=1).astype(np.int32),
        )
