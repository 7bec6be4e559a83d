"""The `crowding` model on one case."""

from dataclasses import replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.models.assessment import Assessment, common_metrics
from jaxrail.models.crowding import assessment
from jaxrail.models.crowding.bounds import bounds_of
from jaxrail.models.crowding.genome import Shift, ShiftOutliner, nearest_shift, whole_seconds
from jaxrail.models.crowding.line import Line
from jaxrail.models.crowding.moves import load_estimate_for
from jaxrail.models.crowding.paper_solver import RouletteAnnealing
from jaxrail.models.crowding.problem import (
    PER_UNSERVED,
    CrowdingProblem,
    max_deviation_s,
    prices_of,
    too_late_cost,
)
from jaxrail.models.crowding.service import headway_figures
from jaxrail.models.crowding.settings import Options
from jaxrail.models.crowding.starts import regular_service
from jaxrail.models.crowding.trade_off import (
    SearchAfterDescents,
    descents_of,
    deviation_against_peak,
)
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Stage
from jaxrail.passengers.line.tables import line_tables
from jaxrail.runtime.devices import uses_gpu_form
from jaxrail.search.solvers.gradient import Gradient

_HINTS = {
    "running_time": "running times cannot absorb the changing dwell (crowding.run_slack or hold)",
    "cycle_time": "no use of crowding.run_slack meets the cycle bounds",
    "fleet": "the trainsets are too few (less crowding.run_slack shortens its cycles)",
}


class CrowdingModel(Model):
    """Every departure at every station of a peak, for the lowest load (Zhang and Ni 2022)."""

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.line = Line.of(case)
        self.service = regular_service(self.line, self.options)
        self.is_peak = self.options.objective == "peak"
        self.objective_unit = "load factor" if self.is_peak else "Eq. 1"
        self.max_deviation_s = max_deviation_s(self.service)
        self.regular = self.service.regular
        self.case = replace(self.service.case, notes=(*self.line.case.notes, *self._notes()))

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`auto` descends by gradient from the regular timetable; descents also seed a front."""
        if solver.name == "exact":
            raise solver.refusal(
                "the crowding model has no exact method: dwell and loads depend on each other"
            )
        built = solver.built({"gradient": Gradient, "roulette_annealing": RouletteAnnealing})
        starts = list if solver.name == "auto" else None  # no others than the first plan
        return [
            SearchAfterDescents(
                SearchSpace.of(self), built, solver.effort, starts, descents=self._descents
            )
        ]

    def assess(self, timetable: Timetable) -> Assessment:
        found, regular = self._assess_alone(timetable), self._regular.metrics
        compared = {f"regular_{key}": regular[key] for key in ("peak_load", "peak_demand", "fleet")}
        return found._replace(metrics=found.metrics | compared)

    def for_demand(self, demand: Demand) -> "CrowdingModel":
        line = replace(self.line, case=replace(self.line.case, demand=demand))
        service = replace(self.service, line=line)
        return self.replaced(line=line, service=service, case=service.case)

    def outliner(self) -> ShiftOutliner:
        return ShiftOutliner.of(self.service)

    def baseline(self, like: Timetable) -> Timetable:
        return self.regular

    def problem(self) -> CrowdingProblem:
        service, line, case = self.service, self.line, self.case
        regular_s = (service.time_s - case.start_s).astype(float)
        regular_s[..., 0] = -2 * MAX_CLOCK_S
        changes = self.options.through_riders == "change"
        return CrowdingProblem(
            line_tables(
                case.demand,
                line.routes,
                service.through,
                line.short_span,
                case.start_s,
                changes,
                uses_gpu_form(self.options.loading),
            ),
            jnp.asarray(regular_s),
            jnp.asarray(np.float64(case.capacity)),
            bounds_of(service),
            prices_of(service, self.max_deviation_s if self.is_peak else None),
            load_estimate_for(service),
            jnp.asarray(np.bool_(self.options.shortcut)),
        )

    def encode(self, timetable: Timetable) -> Shift:
        return nearest_shift(timetable, self.service)

    def decode(self, genome: Shift) -> Timetable:
        return self.service.timetable(whole_seconds(np.asarray(genome)).astype(int))

    def first_plan(self) -> FirstPlan:
        conflicts = assessment.conflicts(self.service, self._regular.journeys)
        obstacle = f"These cannot all hold: {'; '.join(conflicts)}." if conflicts else None
        regular = np.zeros(self.service.time_s.shape, np.float32)
        return FirstPlan(regular, too_late_cost(self.service), obstacle)

    def trade_off(self) -> TradeOff:
        return deviation_against_peak(
            self.problem(), self.service, self._regular, self.max_deviation_s
        )

    def _descents(self) -> list[CrowdingProblem]:
        return descents_of(self.problem(), self.service, self.max_deviation_s)

    @cached_property
    def _regular(self) -> Assessment:
        return self._assess_alone(self.regular)

    @cached_property
    def _outside_window(self) -> float:
        everyone, kept = (one.case.demand.passengers.sum() for one in (self.line, self.service))
        return round(float(everyone - kept), 6)

    def _assess_alone(self, timetable: Timetable) -> Assessment:
        service, case, weight = self.service, self.service.case, self.options.load_weight
        journeys = service.journeys(timetable)
        mean_s, deviation_s = headway_figures(timetable, service)
        loads = assessment.load_metrics(timetable, journeys, service)
        # Not the boardings, which count twice whoever changes trains.
        served = max(float(case.demand.passengers.sum()) - journeys.unserved, 0)
        metrics = common_metrics(timetable, journeys, case) | {"served": served} | loads
        metrics |= {
            "mean_headway_s": mean_s,
            "headway_deviation_s": deviation_s,
            "weighted_sum": assessment.weighted_sum(loads["peak_load"] or 0, deviation_s, weight),
            "outside_window": self._outside_window,
        }
        metrics |= assessment.time_metrics(timetable, journeys, served)
        metrics |= assessment.stock_metrics(timetable, service)
        peak = loads["peak_demand"] or 0
        objective = peak if self.is_peak else assessment.weighted_sum(peak, deviation_s, weight)
        objective += PER_UNSERVED * journeys.unserved
        over_s = deviation_s - self.max_deviation_s if self.is_peak else 0
        broken = assessment.violations(timetable, journeys, service, mean_s, over_s)
        boarding_s = self.line.s_per_passenger * (journeys.boardings + journeys.alightings)
        extra_s = np.array([boarding_s, 0 * boarding_s])
        return Assessment(timetable, objective, metrics, broken, journeys, extra_needed_s=extra_s)

    def _notes(self) -> list[str]:
        line, notes = self.line, []
        if line.settings.dwell_s_per_passenger is None:
            notes.append(
                f"Dwell is assumed to be dwell_s and {line.s_per_passenger:g} s a passenger."
            )
        if line.case.settings.section("crowding").values.get("run_slack") is None:
            notes.append(
                f"Running times may exceed run_s by an assumed {line.settings.run_slack:.0%} "
                "(crowding.run_slack); the regular timetable uses half of that."
            )
        if hints := [_HINTS[rule] for rule in self._regular.violations if rule in _HINTS]:
            notes.append(f"The search starts from the regular timetable, where {'; '.join(hints)}.")
        if self._outside_window >= 0.5:
            notes.append(
                "Passengers who come before the lead-in train or after the last are left to the "
                f"trains outside the window: {self._outside_window:,.0f}."
            )
        return notes
