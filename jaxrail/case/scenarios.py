"""Several days' demand in one case: those that a plan is fitted to, and those held out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from jaxrail.case.demand import Demand, joined
from jaxrail.case.settings import Settings
from jaxrail.limits import MAX_SCENARIOS

# On a row that only other scenarios have. It shows in no figure, and keeps the row in every table.
_NOBODY = 1e-12


class Scenario(NamedTuple):
    """One day's demand."""

    label: str
    demand: Demand
    is_held_out: bool


def _labels(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


Labels = Annotated[tuple[str, ...], BeforeValidator(_labels), Field(max_length=MAX_SCENARIOS)]


@dataclass(frozen=True)
class ScenarioKeys:
    """The keys of case.yaml that choose scenarios. By default all are fitted but the held out."""

    scenario: Labels | None = None
    held_out: Labels = ()
    worst_share: Annotated[float, Field(gt=0, le=1)] = 1.0

    @classmethod
    def of(cls, settings: Settings) -> "ScenarioKeys":
        return settings.validated(cls, also_allowed=tuple(settings.values))

    @property
    def wanted(self) -> tuple[str, ...] | None:
        return None if self.scenario is None else (*self.scenario, *self.held_out)

    def among(self, demands: Mapping[str, Demand], settings: Settings) -> list[Scenario]:
        """In the order of the file."""
        for key, labels in (("scenario", self.scenario or ()), ("held_out", self.held_out)):
            for label in (label for label in labels if label not in demands):
                known = ", ".join(map(repr, list(demands)[:10])) if any(demands) else "none"
                raise settings.error(key, f"the demand has no scenario {label!r}; it has {known}")
        if both := set(self.scenario or ()) & set(self.held_out):
            cause = f"{min(both)!r} is in scenario too; change one, as with set.held_out=[]"
            raise settings.error("held_out", cause)
        chosen = [
            Scenario(label, demand, label in self.held_out)
            for label, demand in demands.items()
            if self.wanted is None or label in self.wanted
        ]
        if all(one.is_held_out for one in chosen):
            key = "held_out" if self.held_out else "scenario"
            raise settings.error(key, "no scenario is left to fit a timetable to")
        return chosen


SCENARIO_KEYS = tuple(item.name for item in fields(ScenarioKeys))


def aligned(scenarios: Sequence[Scenario]) -> tuple[Demand, tuple[Scenario, ...]]:
    """The mean of those fitted, and all of them, the fitted now having the rows of that mean.

    Tables made from the same rows have the same shapes, so one compiled program scores them all.
    """
    fitted = [one for one in scenarios if not one.is_held_out]
    if len(fitted) == 1:
        return fitted[0].demand, tuple(scenarios)
    rows = joined(one.demand for one in fitted)
    *keys, passengers = vars(rows).values()
    _, first, row = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    number = np.repeat(np.arange(len(fitted)), [len(one.demand.passengers) for one in fitted])
    counts = np.zeros((len(fitted), len(first)))
    np.add.at(counts, (number, row.ravel()), passengers)
    mean = replace(rows.take(first), passengers=counts.mean(axis=0))
    own = {
        one.label: replace(mean, passengers=np.maximum(count, _NOBODY))
        for one, count in zip(fitted, counts, strict=True)
    }
    return mean, tuple(one._replace(demand=own.get(one.label, one.demand)) for one in scenarios)
