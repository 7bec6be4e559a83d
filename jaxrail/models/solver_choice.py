"""The `solver.*` settings, as a model reads them to choose its stages."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

import jax

from jaxrail.case.settings import Settings
from jaxrail.configuration import EffortKeys
from jaxrail.errors import InputError
from jaxrail.runtime.devices import on_cpu
from jaxrail.search.loop import Effort
from jaxrail.search.solver import Solver
from jaxrail.search.solvers import ALGORITHMS

Schema = TypeVar("Schema")
POPULATION_PER_CPU, POPULATION_PER_GPU = 64, 1024
_EFFORT_KEYS = tuple(item.name for item in fields(EffortKeys))


@dataclass(frozen=True)
class SolverChoice:
    """A solver's settings, with its preset for the model and the user's keys laid over them."""

    settings: Settings
    time_limit_s: float | None = None  # as the user gave it

    def __post_init__(self) -> None:
        if self.name == "exact" and self.algorithm != "enumeration":
            self.settings.check_keys(("name", *_EFFORT_KEYS))

    @property
    def name(self) -> str:
        return self.settings.values["name"]

    @property
    def algorithm(self) -> str | None:
        return self.settings.values.get("algorithm")

    @cached_property
    def effort(self) -> Effort:
        """The width and the limits of an iterative solver."""
        keys = self.settings.validated(EffortKeys, also_allowed=tuple(self.settings.values))
        usual = (keys.gpu_population or POPULATION_PER_GPU) * jax.device_count()
        if on_cpu():
            usual = keys.cpu_population or POPULATION_PER_CPU * jax.device_count()
        limit_s = self.time_limit_s or keys.default_time_limit_s
        return Effort(keys.population or usual, keys.steps, keys.patience, limit_s)

    def own_keys(self, schema: type[Schema], also_allowed: tuple[str, ...] = ()) -> Schema:
        """The settings beyond those of every solver, checked against a dataclass."""
        return self.settings.validated(schema, ("name", "algorithm", *_EFFORT_KEYS, *also_allowed))

    def built(
        self, more: Mapping[str, type[Solver]] | None = None, also_allowed: tuple[str, ...] = ()
    ) -> Solver:
        """The solver itself: a general one, or one of the `more` that this model can run."""
        known = ALGORITHMS | dict(more or {})
        if self.algorithm in (None, "gradient") and self.algorithm not in known:
            raise self.refusal("this model has no such method")
        if self.algorithm not in known:
            raise self.settings.error("algorithm", f"choose from {', '.join(known)}")
        return self.own_keys(known[self.algorithm], also_allowed)

    def refusal(self, reason: str) -> InputError:
        """The error for a solver that cannot apply to the model or the case."""
        return InputError(f"solver: {self.name} cannot apply, since {reason}; try auto")
