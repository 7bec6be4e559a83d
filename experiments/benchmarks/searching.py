"""jaxrail's searches, run on a model whose tables are built, until they are good enough."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings, solver_settings
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.search.loop import Monitor, Progress
from jaxrail.search.population import search


class Goal(NamedTuple):
    """A search ends at a score of `cost`, which leaves out the fixed cost, or after `cap_s`."""

    cost: float
    cap_s: float


class Trail(list[tuple[float, float]]):
    """The seconds and the cost of feasible timetables, as they were found."""

    def reached_s(self, cost: float) -> float:
        return next((seconds for seconds, found in self if found <= cost), np.inf)


class _Enough(Exception):
    pass


def energy_model(case: object, keys: dict | None = None, **options: object) -> EnergyModel:
    return EnergyModel(load_case(case, keys), model_settings({"name": "energy"} | options))


def searched(problem, solver: dict, seed: int, goal: Goal, starts: Sequence = ()) -> list[Progress]:
    """With the solver's default settings, but for those given. Times leave out compiling."""
    settings = solver_settings({"steps": 10**9, "patience": None} | solver, "energy")
    choice, history = SolverChoice(settings, goal.cap_s), []

    def note(row: Progress, share_done: float) -> None:
        history.append(row)
        if row.violation == 0 and row.objective <= goal.cost:
            raise _Enough

    with contextlib.suppress(_Enough):
        search(problem, choice.built(), choice.effort, seed, starts, Monitor(on_progress=note))
    return history
