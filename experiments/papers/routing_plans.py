"""The routing model on a case, and timetables from plans as the paper prints them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.papers.routing_figures import Plan
from jaxrail import Result, solve
from jaxrail.case.folder import load_case
from jaxrail.case.timetable import Timetable
from jaxrail.configuration import model_settings
from jaxrail.models.routing.model import RoutingModel
from tests.reference import routing as reference


def routing_model(
    case: str | Path, set: Mapping[str, Any] | None = None, **options: Any
) -> RoutingModel:
    return RoutingModel(load_case(case, set), model_settings({"name": "routing"} | options))


def paper_timetable(model: RoutingModel, plan: Plan) -> Timetable:
    """Trains leave up to and including the period's last minute."""
    case, names = model.case, [one.name for one in model.space.candidates]
    return model.space.timetable_of(
        {
            (names.index(str(routing)), 0): np.arange(
                case.start_s + 60 * first, case.end_s + 1, 60 * headway
            )
            for routing, (headway, first) in plan.items()
        }
    )


def solved(case: str | Path, set: Mapping[str, Any] | None = None, **options: Any) -> Result:
    """The exact optimum and front."""
    result = solve(case, model={"name": "routing"} | options, solver="exact", set=set)
    if not result.feasible:
        raise SystemExit(f"{case}: {result.violations}")
    return result


def points(result: Result) -> np.ndarray:
    return result.front[["cost", "wait_min"]].to_numpy()


def beyond(front: np.ndarray) -> tuple[float, float]:
    """A reference point just past a front's two ends, so that little area comes for free."""
    cost, wait_min = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    return cost, wait_min


def plan_words(plan: Plan) -> str:
    return ", ".join(f"{routing} every {headway}" for routing, (headway, _) in plan.items())


def result_words(result: Result) -> str:
    """The routings and their headways in minutes."""
    front = result.front
    row = front[front.cost == result.metrics["cost"]].iloc[0]
    lists = (str(cell).split("; ") for cell in (row.routings, row.headways_s))
    return ", ".join(f"{name} every {int(s) / 60:g}" for name, s in zip(*lists, strict=True))


def reference_loader(model: RoutingModel) -> reference.Loader:
    """The plain Python reference, set up with the model's case and rules."""
    sections, _, demand = reference.read_case(model.case.folder)
    names = ("walk_s", "threshold_s", "transfer_weight", "transfer_penalty_s", "unserved_penalty_s")
    rules = {name: getattr(model.settings, name) for name in names}
    return reference.Loader(sections, demand, reference.Rules(choice=model.options.choice, **rules))
