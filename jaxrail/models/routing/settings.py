"""The model's two sets of settings: choices for a run, and facts about the network."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from jaxrail.case.settings import Names, NonNegative, Positive, listed
from jaxrail.limits import MAX_CLOCK_S

MAX_ROUTINGS = 8


Seconds = Annotated[int, Field(ge=0, le=MAX_CLOCK_S)]
Headway = Annotated[int, Field(ge=1, le=MAX_CLOCK_S)]
Weight = Annotated[float, Field(ge=0, le=1e6, allow_inf_nan=False)]


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/routing.yaml."""

    choice: Literal["threshold", "least_wait"]
    method: Literal["integrated", "staged", "timetable_only"]
    first_departures: Literal["each_end", "shared"]
    shortcut: bool
    loading: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class NetworkSettings:
    """The `routing` section of case.yaml. The defaults are those of the paper's Table 10."""

    max_routings: Annotated[int, Field(ge=1, le=MAX_ROUTINGS)] = 3
    step_s: Headway = 60
    min_headway_s: NonNegative = 0
    cost_per_train_min: Positive = 60
    walk_s: Annotated[int, Field(ge=0, le=3600)] = 120
    threshold_s: Seconds = 120
    transfer_weight: Annotated[float, Field(ge=0, le=100, allow_inf_nan=False)] = 1
    transfer_penalty_s: Seconds = 0
    unserved_penalty_s: NonNegative = 1800
    cost_weight: Weight = 1
    wait_weight: Weight = 1
    in_service: Names | None = None
    in_service_headways_s: Annotated[list[Headway], BeforeValidator(listed)] | None = None


@dataclass(frozen=True)
class EnumerationKeys:
    """The `solver.*` key of the solvers that may enumerate."""

    max_departures: Annotated[float, Field(ge=0)]
