"""Any model, fitted to several demand scenarios, and its timetables scored on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.models.model import Assessment, Metrics, Model, Relaxation, TradeOff
from jaxrail.models.scenario_problem import ScenarioProblem, tail_weights
from jaxrail.models.wrapping import Wrapper, offering

_HIGHEST = ("max_load", "equilibrium_gap")  # over the scenarios; other metrics are means
_NOT_EXACT = "it proves an optimum for one demand, and the case fits several (see set.scenario)"


def over_scenarios(model: Model, seats_everyone: bool) -> Any:
    """The model itself, unless its case fits several."""
    fitted = [one for one in model.case.scenarios if not one.is_held_out]
    if len(fitted) < 2:
        return model
    days = [model.for_demand(one.demand) for one in fitted]
    inner: Any = model

    def narrower() -> Any:
        return (simpler := inner.narrower()) and over_scenarios(simpler, seats_everyone)

    return offering(
        ScenarioModel(model, days, seats_everyone),
        enumeration=getattr(model, "enumeration", None),
        iterations=getattr(model, "iterations", None),
        narrower=narrower if hasattr(model, "narrower") else None,
    )


@dataclass(frozen=True)
class ScenarioModel(Wrapper):
    """`inner` has the mean demand. It shapes the plans, and the rules that depend on demand."""

    days: Sequence[Model]
    seats_everyone: bool

    @cached_property
    def case(self) -> Case:
        case, share = self.inner.case, self.inner.case.worst_share
        aim = "their mean" if share == 1 else f"the mean of their worst {100 * share:g}%"
        note = (
            f"Fitted to {len(self.days)} scenarios. The objective is {aim}, the other figures are "
            "means, and the charts show the mean demand."
        )
        return replace(case, notes=(*case.notes, note))

    @property
    def why_not_exact(self) -> str | None:
        return None if "enumeration" in vars(self) else self.inner.why_not_exact or _NOT_EXACT

    def assess(self, timetable: Timetable) -> Assessment:
        planned, days = self.inner.assess(timetable), [day.assess(timetable) for day in self.days]
        unserved = max(one.violations.get("unserved", 0) for one in (planned, *days))
        return planned._replace(
            objective=self._tail([day.objective for day in days]),
            metrics=_merged([day.metrics for day in days]),
            violations=planned.violations | ({"unserved": unserved} if unserved else {}),
            by_scenario=days,
        )

    def problem(self) -> ScenarioProblem:
        return self._scored_on_all(self.inner.problem(), lambda day: day.problem())

    def smooth_problem(self) -> ScenarioProblem:
        return self._scored_on_all(self.inner.smooth_problem(), lambda day: day.smooth_problem())

    def relaxation(self) -> Relaxation:
        """The mean demand's plan. No plan beats each scenario's own bound on that scenario."""
        relaxed, bounds = self.inner.relaxation(), [one.bound for one in self._relaxed]
        return relaxed._replace(
            bound=None if None in bounds else self._tail(bounds),
            fixed_cost=float(np.mean([one.fixed_cost for one in self._relaxed])),
            caveat="it is that of the mean demand",
        )

    def trade_off(self) -> TradeOff:
        planned = self.inner.trade_off()

        def values(plan: Assessment) -> tuple[float, float]:
            first, second = map(_mean, zip(*map(planned.values, plan.by_scenario), strict=True))
            return first, second

        problem = self._scored_on_all(planned.problem, lambda day: day.trade_off().problem)
        return planned._replace(problem=problem, values=values)

    def _scored_on_all(self, mean: Any, problem_of: Callable[[Model], Any]) -> ScenarioProblem:
        days, fixed_costs = map(problem_of, self.days), [one.fixed_cost for one in self._relaxed]
        return ScenarioProblem.of(
            mean, list(days), fixed_costs, self.case.worst_share, self.seats_everyone
        )

    def _tail(self, costs: Sequence[Any]) -> float:
        return float(tail_weights(len(costs), self.case.worst_share) @ np.sort(costs))

    @cached_property
    def _relaxed(self) -> list[Relaxation]:
        return [day.relaxation() for day in self.days]


def scenario_figures(
    model: Model, best: Assessment, baseline: Assessment
) -> list[dict[str, Any]] | None:
    """The `scenarios` of result.json. Held-out scenarios are simulated here, and nowhere else."""
    fitted, rows = zip(best.by_scenario, baseline.by_scenario, strict=True), []
    for label, demand, is_held_out in model.case.scenarios:
        if is_held_out or not best.by_scenario:
            day = model.for_demand(demand)
            ours, theirs = day.assess(best.timetable), day.assess(baseline.timetable)
        else:
            ours, theirs = next(fitted)
        rows.append(
            {
                "scenario": label,
                "held_out": is_held_out,
                "objective": ours.objective,
                "violations": ours.violations,
                "metrics": ours.metrics,
                "baseline": theirs.metrics | {"objective": theirs.objective},
            }
        )
    return rows or None


def _merged(days: Sequence[Metrics]) -> Metrics:
    def merged(key: str) -> float | None:
        known = [value for day in days if (value := day[key]) is not None]
        return None if not known else max(known) if key in _HIGHEST else _mean(known)

    return {key: merged(key) for key in days[0]}


def _mean(values: Sequence[float]) -> float:
    """A figure that no scenario changes stays exactly as it is."""
    return values[0] if len(set(values)) == 1 else float(np.mean(values))
