"""The `crowding` model on one case."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size
from jaxrail.case.limits import MAX_CLOCK_S, MAX_NUMBER
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.models.crowding import figures, rules
from jaxrail.models.crowding.encoding import nearest_shift
from jaxrail.models.crowding.guide import guide_for
from jaxrail.models.crowding.limit_tables import limits_of
from jaxrail.models.crowding.limits import Shift, whole_seconds
from jaxrail.models.crowding.line import Line
from jaxrail.models.crowding.problem import CrowdingProblem, Goal
from jaxrail.models.crowding.regular import regular_service
from jaxrail.models.crowding.settings import DEFAULT_DEVIATION_SHARE, Options
from jaxrail.models.model import Assessment, Metrics, Relaxation, TradeOff, common_metrics
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.line_tables import line_tables

# As much as a whole trainload on the peak: far more than stranding anyone can save.
PER_UNSERVED = 1.0
# Of equal peaks the search prefers the more even, at this price for a deviation of one headway.
_TIE_BREAK = 3e-4
# A front reaches twice max_deviation_s, or this share of the mean headway if that is more.
_FRONT_DEVIATION_SHARE = 0.1
_FRONT_SETTINGS = ("max_load", "left_behind", "unserved", "fleet", "wait_min", "weighted_sum")
_SEED_SHARES = (0.1, 0.3, 0.6, 1)  # of max_deviation_s
_REFERENCE_MARGIN = 1.01  # so that the regular timetable counts too
_HINTS = {
    "running_time": "running times cannot absorb the changing dwell (crowding.run_slack or hold)",
    "cycle_time": "no use of crowding.run_slack meets the cycle bounds",
    "fleet": "the trainsets are too few (less crowding.run_slack shortens its cycles)",
}


class CrowdingModel:
    why_not_exact = "the crowding model has no exact method: dwell and loads depend on each other"

    def __init__(self, case: Case, options: Settings) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.line = Line.of(case)
        self.service = regular_service(self.line, self.options)
        self.is_peak = self.options.objective == "peak"
        self.objective_unit = "load factor" if self.is_peak else "Eq. 1"
        given_s = self.line.settings.max_deviation_s
        default_s = DEFAULT_DEVIATION_SHARE * self.service.headway_s
        if case.timetable is not None:
            default_s = max(default_s, figures.headway_figures(case.timetable, self.service)[1])
        self.max_deviation_s = default_s if given_s is None else given_s
        self.regular = self.service.timetable()
        self._regular_journeys = self.service.journeys(self.regular)
        kept = self.service.case.demand.passengers.sum()
        self._outside_window = round(float(case.demand.passengers.sum() - kept), 6)
        self.case = replace(self.service.case, notes=(*self.line.case.notes, *self._notes()))

    def assess(self, timetable: Timetable) -> Assessment:
        service = self.service
        journeys = service.journeys(timetable)
        mean_s, deviation_s = figures.headway_figures(timetable, service)
        peak_demand, loads = self._peak_demand(journeys), figures.load_metrics(journeys, service)
        served = max(float(self.case.demand.passengers.sum()) - journeys.unserved, 0)
        weight = self.options.load_weight
        metrics = common_metrics(timetable, journeys, self.case) | {"served": served} | loads
        metrics |= {
            "peak_demand": peak_demand,
            "regular_peak_load": float(self._regular_journeys.load.max())
            / self.line.rated_capacity,
            "regular_peak_demand": self._peak_demand(self._regular_journeys),
            "regular_fleet": fleet_size(self.regular, self.case.turnarounds_s),
            "mean_headway_s": mean_s,
            "headway_deviation_s": deviation_s,
            "weighted_sum": figures.weighted_sum(loads["peak_load"] or 0, deviation_s, weight),
            "outside_window": self._outside_window,
        }
        metrics |= figures.time_metrics(timetable, journeys, served)
        metrics |= figures.stock_metrics(timetable, service)
        objective = peak_demand
        if not self.is_peak:
            objective = figures.weighted_sum(peak_demand, deviation_s, weight)
        over_s = deviation_s - self.max_deviation_s if self.is_peak else 0
        broken = rules.violations(timetable, journeys, service, mean_s, over_s)
        objective += PER_UNSERVED * journeys.unserved
        return Assessment(timetable, objective, metrics, broken, journeys)

    def compared(self, metrics: Metrics, baseline: Mapping[str, float | None]) -> Metrics:
        return metrics

    def regular_timetable(self, like: Timetable) -> Timetable:
        return self.regular

    def problem(self) -> CrowdingProblem:
        service, line, case = self.service, self.line, self.case
        regular_s = (service.time_s - case.start_s).astype(float)
        regular_s[..., 0] = -2 * MAX_CLOCK_S
        changes = self.options.through_riders == "change"
        return CrowdingProblem(
            line_tables(
                case.demand, line.routes, service.through, line.short_span, case.start_s, changes
            ),
            jnp.asarray(regular_s),
            jnp.asarray(np.float64(case.capacity)),
            limits_of(service),
            self._goal(self.max_deviation_s if self.is_peak else None),
            guide_for(service),
            jnp.asarray(np.bool_(self.options.shortcut)),
        )

    def smooth_problem(self) -> CrowdingProblem:
        return self.problem()

    def encode(self, timetable: Timetable) -> Shift:
        return nearest_shift(timetable, self.service)

    def decode(self, genome: Shift) -> Timetable:
        return self.service.timetable(whole_seconds(np.asarray(genome)).astype(int))

    def relaxation(self) -> Relaxation:
        conflicts = rules.conflicts(self.service, self._regular_journeys)
        obstacle = f"These cannot all hold: {'; '.join(conflicts)}." if conflicts else None
        regular = np.zeros(self.service.time_s.shape, np.float32)
        return Relaxation(regular, None, self._too_late_cost, "it has none", obstacle)

    def good_starts(self) -> list[Shift]:
        return []

    def trade_off(self) -> TradeOff:
        problem, headway_s = self.problem(), self.service.headway_s
        widest_s = max(_FRONT_DEVIATION_SHARE * headway_s, 2 * self.max_deviation_s)
        regular = self.assess(self.regular)
        seeded_s = [*(self.max_deviation_s or widest_s / 2) * np.array(_SEED_SHARES), widest_s]

        def values(plan: Assessment) -> tuple[float, float]:
            stranding = PER_UNSERVED * plan.journeys.unserved
            return plan.metrics["headway_deviation_s"] or 0, self._peak_demand(
                plan.journeys
            ) + stranding

        return TradeOff(
            replace(problem, front_deviation_s=jnp.asarray(np.float64(widest_s))),
            columns=("headway_deviation_s", "peak_load"),
            labels=("Headway deviation, s", "Peak load"),
            values=values,
            settings=lambda plan: {key: plan.metrics[key] for key in _FRONT_SETTINGS},
            reference=(widest_s, _REFERENCE_MARGIN * values(regular)[1]),
            waived=("headway_deviation",),
            descents=[replace(problem, goal=self._goal(most_s)) for most_s in seeded_s],
        )

    def _peak_demand(self, journeys: Journeys) -> float:
        """Eq. 2, counting those whom a full train leaves behind, so that it rises on past full."""
        return float((journeys.load + journeys.left_behind).max()) / self.line.rated_capacity

    @cached_property
    def _too_late_cost(self) -> float:
        demand = self.case.demand
        last_s = self.service.time_s[(*self.line.place(demand.origin, demand.destination), -1)]
        return PER_UNSERVED * float(demand.clipped(last_s, last_s + np.inf).passengers.sum())

    def _goal(self, max_deviation_s: float | None) -> Goal:
        """The least peak within that deviation; without one, Eq. 1."""
        line, weight = self.line, self.options.load_weight
        per_peak, per_s, most_s = figures.weighted_sum(1, 0, weight), 1 - weight, float(MAX_CLOCK_S)
        if max_deviation_s is not None:
            gaps = line.run_s.least.size * (len(self.service.through) - 1)
            # Half a second beyond the last whole one, summed over all gaps, is safe from rounding.
            most_s = (math.floor(max_deviation_s * gaps + 1e-6) + 0.5) / gaps
            per_peak, per_s = 1, 0
        most_load = (line.settings.load_limit or math.inf) * line.rated_capacity
        goal = Goal(
            per_peak_passenger=per_peak / line.rated_capacity,
            per_deviation_s=max(per_s, per_peak * _TIE_BREAK / self.service.headway_s),
            per_unserved=PER_UNSERVED,
            max_deviation_s=most_s,
            max_load=most_load * (1 - 2e-5) if most_load < self.case.capacity else 1e3 * MAX_NUMBER,
            rated_capacity=line.rated_capacity,
        )
        return jax.tree.map(lambda value: jnp.asarray(np.float64(value)), goal)

    def _notes(self) -> list[str]:
        notes = []
        if self.line.settings.dwell_s_per_passenger is None:
            notes.append(
                f"Dwell is assumed to be dwell_s and {self.line.s_per_passenger:g} s a passenger."
            )
        broken = rules.violations(
            self.regular, self._regular_journeys, self.service, self.service.headway_s, 0
        )
        if hints := [_HINTS[rule] for rule in broken if rule in _HINTS]:
            notes.append(f"The search starts from the regular timetable, where {'; '.join(hints)}.")
        if self._outside_window >= 0.5:
            notes.append(
                "Passengers who come before the lead-in train or after the last are left to the "
                f"trains outside the window: {self._outside_window:,.0f}."
            )
        return notes
