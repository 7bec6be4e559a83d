"""The model's settings: choices for a run, and facts about the corridor."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from jaxrail.case.settings import NonNegative, Positive
from jaxrail.limits import MAX_CLOCK_S

MAX_TRAINS = 512


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/lineplan.yaml."""

    shortcut: bool
    loading: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class CorridorSettings:
    """The `lineplan` section of case.yaml. Prices are those of the paper's Table III, if there."""

    max_trains: Annotated[int, Field(ge=1, le=MAX_TRAINS)] | None = None
    max_stops: Annotated[int, Field(ge=2)] | None = None
    window_s: Annotated[int, Field(ge=0, le=MAX_CLOCK_S)] = 300
    step_s: Annotated[int, Field(ge=1, le=MAX_CLOCK_S)] = 60
    arrival_headway_s: NonNegative | None = None
    long_trains: bool = True
    fare_per_km: NonNegative = 0.2805
    value_of_time_per_h: Positive = 30
    short_cost_per_km: NonNegative = 6.8
    long_cost_per_km: NonNegative = 13.6
    unit_cost_per_h: NonNegative = 820
    long_unit_factor: Annotated[float, Field(ge=1, le=2)] = 1.5
    operator_weight: NonNegative = 0.5
    passenger_weight: NonNegative = 0.5
    passenger_scale: Positive = 1
