"""The model's two sets of settings: choices for a run, and what the planner asks of the plan."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from jaxrail.case.settings import Clock, Names, NonNegative, Settings
from jaxrail.limits import MAX_CLOCK_S, MAX_TRIPS
from jaxrail.passengers.itineraries.weights import JourneyWeights

Seconds = Annotated[float, Field(ge=0, le=MAX_CLOCK_S, allow_inf_nan=False)]
_USUAL = JourneyWeights()


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/network.yaml."""

    shortcut: bool
    grid_s: Annotated[int, Field(ge=1, le=3600)] | None = None
    loading: Literal["auto", "cpu", "gpu"] = "auto"
    freeze_before: Clock | None = None


@dataclass(frozen=True)
class NetworkSettings:
    """The `network` section of case.yaml."""

    wait_weight: Annotated[float, Field(ge=0, le=20, allow_inf_nan=False)] = _USUAL.wait_weight
    change_penalty_s: Seconds = _USUAL.change_penalty_s
    change_s: Seconds = _USUAL.change_s
    max_train_km: NonNegative | None = None
    max_trip_count: Annotated[int, Field(ge=0, le=MAX_TRIPS)] | None = None
    span_slack_s: Seconds = 0
    hold_routes: Names | None = None
    clock_face_s: Annotated[int, Field(ge=60, le=MAX_CLOCK_S)] | None = None
    clock_face_start: Clock | None = None
    clock_face_end: Clock | None = None

    @classmethod
    def of(cls, section: Settings) -> "NetworkSettings":
        keys = section.validated(cls)
        for key in ("clock_face_start", "clock_face_end"):
            if keys.clock_face_s is None and getattr(keys, key) is not None:
                raise section.error(key, "also give clock_face_s, the time after which it repeats")
        return keys

    @property
    def weights(self) -> JourneyWeights:
        return JourneyWeights(self.wait_weight, self.change_penalty_s, self.change_s)
