"""The model's two sets of settings: choices for a run, and facts about the line."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from jaxrail.case.settings import NonNegative, Positive, Share
from jaxrail.limits import MAX_CLOCK_S, MAX_TRIPS

DEFAULT_S_PER_PASSENGER = 0.02


def _ratio(value: Any) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    match = re.fullmatch(r"\s*(\d{1,4})\s*(?::\s*(\d{1,4})\s*)?", text)
    if not match or not 1 <= int(match[1]) <= MAX_TRIPS:
        raise ValueError(
            f"{text!r} is not full-length to short-turn trains, such as 2:1; "
            "the first is at least 1"
        )
    full, short = int(match[1]), int(match[2] or 1)
    return full // math.gcd(full, short), short // math.gcd(full, short)


def _two(what: str) -> BeforeValidator:
    def as_text(value: Any) -> tuple[str, ...]:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"expected {what}, not {value!r}")
        return tuple(map(str, value))

    return BeforeValidator(as_text)


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"the least, {bounds[0]:g}, is above the most, {bounds[1]:g}")
    return bounds


Bounds = Annotated[tuple[NonNegative, NonNegative], _two("[least, most]"), AfterValidator(_rising)]
Stations = Annotated[tuple[str, str], _two("[station, station]")]


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/crowding.yaml."""

    objective: Literal["peak", "weighted"]
    load_weight: Share
    through_riders: Literal["wait", "change"]
    fleet: Literal["regular", "limit"]
    warm_up: bool
    shortcut: bool
    loading: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class LineSettings:
    """The `crowding` section of case.yaml. None is no limit, or a default that the case gives."""

    headway_s: Annotated[int, Field(ge=1, le=MAX_CLOCK_S)] | None = None
    max_deviation_s: NonNegative | None = None
    short_turn: Stations | None = None
    ratio: Annotated[tuple[int, int], BeforeValidator(_ratio)] | None = None
    rated_capacity: Positive | None = None
    load_limit: Annotated[float, Field(gt=0, le=5)] | None = None
    dwell_s_per_passenger: Annotated[float, Field(ge=0, le=60)] | None = None
    hold: bool = True
    run_slack: Annotated[float, Field(ge=0, le=1)] = 0.1
    full_cycle_s: Bounds | None = None
    short_cycle_s: Bounds | None = None
