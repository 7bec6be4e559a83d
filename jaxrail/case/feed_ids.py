"""What a case remembers of its GTFS feed: the `gtfs` section of case.yaml."""

import re
import zoneinfo
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

# In `stop_desc` of an exported feed. An import knows by it that the positions are not real.
SCHEMATIC_NOTICE = "Schematic position: the case gives no coordinates"


def web_address(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/]+\S*", text, re.IGNORECASE):
        raise ValueError(f"{text!r} is not a web address; write it with https://")
    return text


def time_zone(text: str) -> str:
    """The zone's name in its proper letter case. Unchecked where the system has no list."""
    known = {name.casefold(): name for name in zoneinfo.available_timezones()}
    if known and text.casefold() not in known:
        raise ValueError(f"{text!r} is not a time zone; write one like Asia/Kolkata")
    return known.get(text.casefold(), text)


def colour(text: str) -> str:
    if not re.fullmatch(r"#?[0-9a-fA-F]{6}", text):
        raise ValueError(f"{text!r} is not a colour; write six hexadecimal digits, in quotes")
    return text.lstrip("#")


_Text = Annotated[str, BeforeValidator(str)]
_Address = Annotated[_Text, AfterValidator(web_address)]
_Colour = Annotated[_Text, AfterValidator(colour)]


@dataclass(frozen=True)
class FeedRoute:
    """A row of routes.txt. It names its agency only if that is not the case's."""

    __pydantic_config__ = ConfigDict(extra="forbid")

    route_id: _Text
    route_short_name: _Text | None = None
    route_long_name: _Text | None = None
    route_type: Annotated[int, Field(ge=0, le=1799)] | None = None
    route_color: _Colour | None = None
    route_text_color: _Colour | None = None
    agency_id: _Text | None = None
    agency_name: _Text | None = None
    agency_url: _Address | None = None


@dataclass(frozen=True)
class FeedIds:
    """The agency and routes that an exported feed names."""

    agency_id: _Text = "agency"
    agency_name: _Text | None = None
    agency_url: _Address = "https://example.com"
    agency_timezone: Annotated[_Text, AfterValidator(time_zone)] = "Etc/UTC"
    routes: tuple[FeedRoute, ...] = ()
