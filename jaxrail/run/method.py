"""A solver's settings, checked, and what running it yields."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, NamedTuple

import jax
from pydantic import Field

from jaxrail.case.settings import Settings
from jaxrail.configuration import EffortKeys, RunKeys
from jaxrail.models.model import Assessment
from jaxrail.outputs.front import Front
from jaxrail.search.course import Effort, Progress
from jaxrail.search.solver import FrontSolver, Solver
from jaxrail.search.solvers import ALGORITHMS

POPULATION_PER_DEVICE = 64
_EFFORT_KEYS = tuple(item.name for item in fields(EffortKeys))


@dataclass(frozen=True)
class _EnumerationKeys:
    max_departures: Annotated[float, Field(ge=0)]


class Plan(NamedTuple):
    best: Assessment
    bound: float | None
    history: list[Progress]
    stopped_by: str
    compile_s: float
    notes: tuple[str, ...] = ()
    candidates: Sequence[Assessment] = ()  # for a front, besides `best`
    front: Front | None = None
    baseline: Assessment | None = None  # filled in last, by `plan`


class Method(NamedTuple):
    """An exact method has no `solver`. With `max_departures`, a space that small is enumerated.

    `heuristic` holds the settings of a model's own algorithm, which the model checks.
    """

    name: str
    solver: Solver | None = None
    effort: Effort | None = None
    max_departures: float | None = None
    time_limit_s: float | None = None
    heuristic: Settings | None = None

    @classmethod
    def of(cls, settings: Settings, run: RunKeys) -> "Method":
        name, algorithm = settings.values["name"], settings.values.get("algorithm")
        common = ("name", "algorithm", *_EFFORT_KEYS)
        if algorithm == "enumeration":
            most = settings.validated(_EnumerationKeys, common).max_departures
            return cls(name, max_departures=most, time_limit_s=run.time_limit_s)
        if name == "exact":
            settings.check_keys(("name", *_EFFORT_KEYS))
            return cls(name, time_limit_s=run.time_limit_s)
        if algorithm not in (*ALGORITHMS, "priority"):
            raise settings.error("algorithm", f"choose from {', '.join(ALGORITHMS)}")
        given = tuple(settings.values)
        keys = settings.validated(EffortKeys, also_allowed=given)
        population = keys.population or POPULATION_PER_DEVICE * jax.device_count()
        effort = Effort(
            population, keys.steps, keys.patience, run.time_limit_s or keys.default_time_limit_s
        )
        if algorithm == "priority":
            own = {key: value for key, value in settings.values.items() if key not in common}
            return cls(name, effort=effort, heuristic=replace(settings, values=own))
        may_enumerate = name == "auto" and algorithm == "nsga2" and "max_departures" in given
        solver = settings.validated(
            ALGORITHMS[algorithm], common + ("max_departures",) * may_enumerate
        )
        limit = (
            settings.validated(_EnumerationKeys, given).max_departures if may_enumerate else None
        )
        return cls(name, solver, effort, limit, run.time_limit_s)

    @property
    def limit_s(self) -> float | None:
        return self.effort.time_limit_s if self.effort else self.time_limit_s

    @property
    def is_exact(self) -> bool:
        return self.solver is None and self.heuristic is None

    @property
    def finds_front(self) -> bool:
        return isinstance(self.solver, FrontSolver) or self.max_departures is not None
