"""Operating cost against penalised waiting."""

from collections.abc import Sequence

import numpy as np

from jaxrail.models.assessment import Assessment
from jaxrail.models.routing.notes import services_of
from jaxrail.models.routing.problem import RoutingProblem
from jaxrail.models.routing.space import Plan, Space
from jaxrail.models.search_space import TradeOff

_FIGURES = ("trips", "fleet", "unserved", "transfers", "max_load")
_REFERENCE_MARGIN = 1.1


def cost_against_waiting(
    problem: RoutingProblem, space: Space, sparsest: Assessment, seeds: Sequence[Plan]
) -> TradeOff:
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
    return plan.metrics["cost"] or 0, plan.metrics["penalised_wait_min"] or 0
