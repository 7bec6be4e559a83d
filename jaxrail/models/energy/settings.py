"""The model's two sets of settings: choices for a run, and facts about the line."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from jaxrail.case.settings import Clock, NonNegative, Positive, Share

Rates = tuple[Positive, Positive, Positive]


@dataclass(frozen=True)
class Options:
    """The `model.*` keys. Their defaults are in conf/model/energy.yaml."""

    objective: Literal["energy", "waiting"]
    trips: Literal["free", "fixed"]
    grid_s: Annotated[int, Field(ge=1, le=3600)]
    shortcut: bool
    short_turns: bool
    loading: Literal["auto", "cpu", "gpu"] = "auto"
    freeze_before: Clock | None = None
    trade_off: Literal["train_km", "fleet"] = "train_km"


@dataclass(frozen=True)
class LineSettings:
    """The `energy` section of case.yaml. None stands for a default that depends on the case."""

    # Table 5: sitting or free standing, standing, standing in a crowd.
    train_kj_per_min: Rates = (1.5, 2.6, 6.7)
    platform_kj_per_min: Rates = (4.5, 7.8, 20.1)
    # The paper gives none of these.
    train_crowded: Positive | None = None
    platform_free: NonNegative | None = None
    platform_crowded: Positive | None = None
    standing_steepness: Annotated[float, Field(ge=1, le=1e4)] = 20.0
    crowding_growth: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    # Eqs. 13 and 14.
    load_factor: Share | None = None
    platform_limit: Positive | None = None
    # Sections 6.2 and 6.5.
    rush_hours: tuple[tuple[Clock, Clock], ...] = ((7 * 3600, 9 * 3600), (17 * 3600, 19 * 3600))
    commuter_share: Share = 0.5
    daily_wage: NonNegative = 200.0
    round_trip_cost: NonNegative = 50_000.0
