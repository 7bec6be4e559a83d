"""The model's settings: choices for a run, and facts about the railway."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from jaxrail.case.settings import NonNegative, Positive
from jaxrail.limits import MAX_CLOCK_S

Seconds = Annotated[int, Field(ge=0, le=MAX_CLOCK_S)]
Gap = Annotated[float, Field(ge=1e-10, le=0.1)]


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/booking.yaml."""

    shortcut: bool
    gap: Gap
    search_gap: Annotated[float, Field(ge=1e-4, le=0.1)]
    loading: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class RailwaySettings:
    """The `booking` section of case.yaml."""

    start_supplement_s: Seconds = 0
    stop_supplement_s: Seconds = 0
    dwell_from_passengers: tuple[Positive, ...] = ()
    dwell_steps_s: tuple[Seconds, ...] = ()
    arrival_headway_s: Annotated[float, Field(ge=0, le=MAX_CLOCK_S)] | None = None
    arrive_by_end: bool = False
    period_s: Annotated[int, Field(ge=1, le=MAX_CLOCK_S)] = 300
    transfer_s: Seconds = 180
    change_penalty_s: Annotated[float, Field(ge=0, le=MAX_CLOCK_S)] = 1
    fare_per_km: Annotated[NonNegative, Field(le=1e6)] = 0.3
    value_of_time_per_h: Positive = 30
    crowding_factor: Annotated[float, Field(ge=1e-3, le=1e3)] = 1
    crowding_scale: Annotated[float, Field(ge=1e-3, le=10)] = 0.025
