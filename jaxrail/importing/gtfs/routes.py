"""A feed's routes and agencies, and what an exported feed will keep of them."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxrail.case.feed_ids import colour, time_zone, web_address
from jaxrail.errors import InputError, suggestion
from jaxrail.importing.gtfs.feed_files import FeedFiles

_MOST_LISTED = 40
# The basic route types, then the extended ones by their hundreds.
_MODES = {0: "tram", 1: "metro", 2: "train", 5: "tram", 7: "tram", 12: "metro"}
_EXTENDED_MODES = {1: "train", 3: "train", 4: "metro", 5: "metro", 6: "metro", 9: "tram"}


class Route(NamedTuple):
    """A row of routes.txt."""

    id: str
    short_name: str
    long_name: str
    agency: str
    colour: str
    text_colour: str
    type: int | None

    @property
    def mode(self) -> str:
        number = 1 if self.type is None else self.type
        return _MODES.get(number) or _EXTENDED_MODES.get(number // 100, "bus")

    @property
    def is_rail(self) -> bool:
        return self.mode != "bus"

    @property
    def name(self) -> str:
        return self.short_name or self.long_name or self.id


def read_routes(feed: FeedFiles) -> dict[str, Route]:
    """Read routes.txt, by route id."""
    table = feed.table("routes", ("route_id",))
    if not len(table):
        raise InputError(f"{table.path}: no routes")
    texts = ("route_short_name", "route_long_name", "agency_id", "route_color", "route_text_color")
    types = [
        None if number < 0 else int(number) for number in table.numbers("route_type", -1, True)
    ]
    routes = map(Route, table.convert("route_id", str), *map(table.cells, texts), types)
    return {route.id: route for route in routes}


def chosen_routes(routes: Mapping[str, Route], names: Sequence[str]) -> dict[str, Route]:
    """Find the routes that the user named, by id or else by name.

    By default these are all rail routes, or all routes if none is by rail.
    """
    if not names:
        return {id_: route for id_, route in routes.items() if route.is_rail} or dict(routes)
    chosen = {}
    for name in names:
        found = [routes[name]] if name in routes else []
        for field in ("id", "short_name", "long_name"):
            found = found or [
                one for one in routes.values() if getattr(one, field).casefold() == name.casefold()
            ]
        if not found:
            hint = suggestion(name, [*routes, *(route.name for route in routes.values())])
            known = listing(sorted(routes.values(), key=lambda route: not route.is_rail))
            raise InputError(f"routes: the feed has no route {name!r}.{hint} It has {known}")
        chosen.update({route.id: route for route in found})
    return chosen


def listing(routes: Iterable[Route]) -> str:
    """Name routes for a message."""
    names = [one.id if one.name == one.id else f"{one.id} ({one.name})" for one in routes]
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def feed_ids(feed: FeedFiles, routes: Sequence[Route]) -> dict[str, Any]:
    """The `gtfs` section of case.yaml. Values that would spoil an exported feed are left out."""
    agencies = _agencies(feed)
    main = agencies.get(routes[0].agency) or next(iter(agencies.values()), {})
    described = []
    for route in routes:
        agency = agencies.get(route.agency, main)
        row = {
            "route_id": route.id,
            "route_short_name": route.short_name,
            "route_long_name": route.long_name,
            "route_type": route.type,
            "route_color": if_valid(colour, route.colour),
            "route_text_color": if_valid(colour, route.text_colour),
        }
        row |= {} if agency is main else {**agency, "agency_timezone": ""}
        described.append(_given(row))
    return _given(main) | {"routes": described}


def _agencies(feed: FeedFiles) -> dict[str, dict[str, str]]:
    if "agency" not in feed:
        return {}
    table = feed.table("agency", ("agency_name",))
    columns = ("agency_id", "agency_name", "agency_url", "agency_timezone")
    rows = list(zip(*map(table.cells, columns), strict=True))
    zones = {zone: if_valid(time_zone, zone) for zone in {row[-1] for row in rows}}
    agencies = {}
    for id_, name, url, zone in rows:
        address = if_valid(web_address, url if "://" in url else f"https://{url}")
        agencies[id_] = dict(zip(columns, (id_, name, address, zones[zone]), strict=True))
    return agencies


def if_valid(check: Callable[[str], str], text: str) -> str:
    """What `check` makes of the text, or nothing if it raises ValueError."""
    with contextlib.suppress(ValueError):
        return check(text)
    return ""


def _given(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if value not in ("", None)}
