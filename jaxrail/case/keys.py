"""The keys of case.yaml that every model has."""

import codecs
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from jaxrail.case.scenarios import SCENARIO_KEYS
from jaxrail.case.settings import Clock, NonNegative, Positive, Settings
from jaxrail.limits import MAX_CLOCK_S, MAX_TRIPS
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import Spelling

CASE_FORMAT = 1
MODEL_SECTIONS = ("energy", "crowding", "routing", "lineplan", "booking", "network")
SPELLING_KEYS = ("encoding", "decimal")


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; try cp1252, gbk or cp1251") from None
    return codecs.lookup(name).name


def _a_share(supplement: float) -> float:
    if supplement >= 1:
        raise ValueError(f"{supplement:g} is not a share below 1; for 3%, write 0.03")
    return supplement


Text = Annotated[str, BeforeValidator(str)]
Encoding = Annotated[str, AfterValidator(_known_encoding)]
Duration = Annotated[float, Field(gt=0, le=MAX_CLOCK_S, allow_inf_nan=False)]
Seconds = Annotated[float, Field(ge=0, le=MAX_CLOCK_S, allow_inf_nan=False)]


@dataclass(frozen=True)
class CaseKeys:
    """The checked top-level keys of case.yaml."""

    format: int
    name: Text
    start: Clock
    end: Clock
    capacity: Positive
    min_headway_s: Duration
    max_headway_s: Duration
    seats: NonNegative | None = None
    turnaround_s: Seconds = 0
    layover_s: Seconds = 0
    running_supplement: Annotated[NonNegative, AfterValidator(_a_share)] = 0
    platform_gap_s: Seconds | None = None
    max_trips: Annotated[float, Field(ge=0, le=MAX_TRIPS, allow_inf_nan=False)] | None = None
    max_fleet: Annotated[int, Field(ge=0, le=MAX_TRIPS)] | None = None
    round_trips: bool = False
    notes: Text | None = None


def checked_keys(settings: Settings) -> CaseKeys:
    """Validate the top-level keys, alone and against each other."""
    # The format comes first: a later one may have keys that this release does not know.
    if str(settings.values.get("format") or CASE_FORMAT) not in ("1", "1.0"):
        cause = f"{settings.values['format']} is unknown; this release reads format {CASE_FORMAT}"
        raise settings.error("format", cause)
    keys = settings.validated(
        CaseKeys, also_allowed=(*SPELLING_KEYS, *SCENARIO_KEYS, *MODEL_SECTIONS, "gtfs")
    )
    if keys.end <= keys.start:
        cause = f"{format_clock(keys.end)} is not after start, {format_clock(keys.start)}"
        raise settings.error("end", f"{cause} (after midnight, write 24:10)")
    if keys.max_headway_s < keys.min_headway_s:
        cause = f"{keys.max_headway_s:g} is below min_headway_s, {keys.min_headway_s:g}"
        raise settings.error("max_headway_s", cause)
    return keys


@dataclass(frozen=True)
class _SpellingKeys:
    encoding: Encoding | None = None
    decimal: Literal["point", "comma"] | None = None


def spelling_of(settings: Settings) -> Spelling:
    """Read the encoding and decimal mark that the settings state for the case's files."""
    keys = settings.validated(_SpellingKeys, also_allowed=tuple(settings.values))
    return Spelling(keys.encoding, {"point": ".", "comma": ",", None: None}[keys.decimal])
