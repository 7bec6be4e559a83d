"""What the pipeline asks of a model."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, Self

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Stage


class Model(ABC):
    """One model on one case: how a timetable is judged, and how a good one is found.

    Its entry in `MODELS` is called with the case, the `model.*` settings, and the timetable that
    was given to start from or to evaluate, if any.
    """

    case: Case  # with the model's own limits and notes added
    objective_unit: str

    @abstractmethod
    def assess(self, timetable: Timetable) -> Assessment:
        """Any timetable's objective, metrics and broken rules, by the full float64 simulation."""

    @abstractmethod
    def baseline(self, like: Timetable) -> Timetable:
        """A regular timetable with the resources of `like`, for a case with none in service."""

    @abstractmethod
    def for_demand(self, demand: Demand) -> "Model":
        """The model for other passengers. It has the same stages, and genomes mean the same."""

    @abstractmethod
    def stages(self, solver: SolverChoice) -> list[Stage]:
        """What that solver runs on this model, in order. Raises `InputError` if it cannot apply."""

    def compared(self, metrics: Metrics, baseline: Metrics) -> Metrics:
        """`metrics`, with any figures that are relative to the baseline's."""
        return metrics

    def replaced(self, keeping: tuple[str, ...] = (), **changes: Any) -> Self:
        """A copy with other attributes. It works out its cached ones afresh, but for `keeping`."""
        other = copy(self)
        for name in set(vars(other)) - set(keeping):
            if isinstance(getattr(type(other), name, None), cached_property):
                delattr(other, name)
        vars(other).update(changes)
        return other
