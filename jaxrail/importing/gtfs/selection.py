"""The routes, the date and so the trips that an import takes from a feed."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.routes import Route, chosen_routes, listing, read_routes
from jaxrail.importing.gtfs.service_days import read_calendar
from jaxrail.limits import MAX_TRIPS

_COLUMNS = ("route_id", "service_id", "trip_id")
# Other routes only show demand its ways through the network, for which a sample will do.
_MOST_OTHER_TRIPS = 20_000


class TripRow(NamedTuple):
    """A row of trips.txt. It stands for `weight` trips, if it is one of a sample."""

    route: str
    direction: str
    block: str
    is_chosen: bool
    weight: int


@dataclass(frozen=True)
class Selection:
    """The service day, the chosen routes that run on it, and their trips by id."""

    day: date
    routes: list[Route]
    trips: dict[str, TripRow]
    notes: list[str]
    with_others: bool


def select(feed: FeedFiles, names: Sequence[str], day: date | None, with_others: bool) -> Selection:
    """Choose the service day and list its trips on the named routes.

    `with_others` adds the feed's other trips: by rail only, if the chosen ones are.
    """
    routes = read_routes(feed)
    chosen = chosen_routes(routes, names)
    is_rail = all(route.is_rail for route in chosen.values())
    others = {id_ for id_, one in routes.items() if with_others and (one.is_rail or not is_rail)}
    counts: Counter[tuple[str, str]] = Counter()
    for table in feed.chunks("trips", _COLUMNS):
        table = rows_with(table, "route_id", others | chosen.keys())
        counts.update(zip(table.cells("route_id"), table.cells("service_id"), strict=True))
    calendar = read_calendar(feed, {service for _, service in counts})
    by_service: Counter[str] = Counter()
    for (route, service), count in counts.items():
        by_service.update({service: count} if route in chosen else {})
    taken = calendar.chosen_day(day, by_service, listing(chosen.values()) if names else "any route")
    services, running = calendar.services_on(taken), Counter[str]()
    for (route, service), count in counts.items():
        running[route] += count * (service in services)

    kept = [route for route in chosen.values() if running[route.id]]
    check_trip_count(sum(running[route.id] for route in kept), kept, taken)
    notes = [] if day else [f"No date= was given, so the feed's {taken:%A} {taken} was taken."]
    if names and (idle := [route for route in chosen.values() if route not in kept]):
        notes.append(f"No trip of {listing(idle)} runs on that date.")
    if not names and len(routes) > len(chosen):
        notes.append("No routes= were given, so the feed's rail routes were taken.")
    stride = sum(running[id_] for id_ in others - chosen.keys()) // _MOST_OTHER_TRIPS + 1
    weights = dict.fromkeys(others, stride) | dict.fromkeys(chosen, 1)
    return Selection(taken, kept, _listed(feed, services, weights, chosen), notes, with_others)


def check_trip_count(count: int, routes: Iterable[Route], day: date) -> None:
    """Refuse more trips than a case can hold."""
    if count > MAX_TRIPS:
        raise InputError(
            f"routes: at least {count:,} trips run on {day}, and a case has at most {MAX_TRIPS:,}; "
            f"choose fewer of {listing(routes)}"
        )


def _listed(
    feed: FeedFiles, services: set[str], weights: Mapping[str, int], chosen: Mapping[str, Route]
) -> dict[str, TripRow]:
    trips: dict[str, TripRow] = {}
    seen: Counter[tuple[str, str]] = Counter()
    labels = ("direction_id", "block_id")
    for table in feed.chunks("trips", _COLUMNS, labels):
        table = rows_with(rows_with(table, "route_id", weights), "service_id", services)
        rows = zip(*map(table.cells, ("trip_id", "route_id", *labels)), strict=True)
        for row, (id_, route, direction, block) in enumerate(rows):
            if route in chosen and (not id_ or id_ in trips):
                cause = f"{id_} is listed twice" if id_ else "the cell is empty"
                table.fail(row, "trip_id", cause)
            if seen[route, direction] % weights[route] == 0:
                trips[id_] = TripRow(route, direction[:1], block, route in chosen, weights[route])
            seen[route, direction] += 1
    return trips
