"""The routing model on a case, and timetables from plans as the paper prints them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.routing_paper import Plan
from jaxrail.case.folder import load_case
from jaxrail.case.timetable import Timetable
from jaxrail.configuration import model_settings
from jaxrail.models.routing.model import RoutingModel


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
