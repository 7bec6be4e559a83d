"""A case before its demand: made from a feed, or copied from a case folder."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from jaxrail.case.folder import load_case
from jaxrail.case.keys import CASE_FORMAT, Duration
from jaxrail.case.settings import NonNegative, Settings
from jaxrail.errors import InputError
from jaxrail.importing.assumptions import assumed_keys, fleet_notes, stray_trips, window_s
from jaxrail.importing.case_tables import case_tables, routings_needed
from jaxrail.importing.gtfs.feed_files import open_feed
from jaxrail.importing.gtfs.kept_fields import field_tables
from jaxrail.importing.gtfs.routes import Route, feed_ids, listing
from jaxrail.importing.gtfs.selection import select
from jaxrail.importing.gtfs.service import network_and_timetable
from jaxrail.importing.gtfs.stations import SAME_NAME, Join, StopChoices
from jaxrail.importing.gtfs.track import find_track
from jaxrail.importing.gtfs.trains import lay_trains
from jaxrail.importing.gtfs.trips import read_day, trip_names
from jaxrail.importing.gtfs.whole_network import whole_network
from jaxrail.importing.ridership.system import System
from jaxrail.importing.section_limits import limit_notes, section_limits
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import Spelling

_REPLACED = "An import has since replaced that demand"

_MOST_NAMED_ROUTES = 4
_USUAL_MAX_ROUTINGS = 3


class Draft(NamedTuple):
    """The keys and files of a new case, before its demand is added."""

    keys: dict[str, Any]  # of case.yaml, before `set`
    files: dict[str, bytes]
    system: System | None
    day: date | None
    source: str
    notes: list[str]  # for case.yaml, and so for every result
    remarks: list[str]  # only printed


@dataclass(frozen=True)
class _Given:
    min_headway_s: Duration | None = None
    max_headway_s: Duration | None = None
    turnaround_s: NonNegative | None = None


def from_feed(
    path: Path,
    routes: Sequence[str],
    wanted: date | None,
    choices: StopChoices,
    given: Settings,
    spelling: Spelling,
    for_demand: bool,
) -> Draft:
    """Draft a case from one day of a feed's chosen routes."""
    numbers = vars(given.validated(_Given, also_allowed=tuple(given.values)))
    stated = {key: value for key, value in (given.values | numbers).items() if value is not None}
    with open_feed(path, spelling) as feed:
        selection = select(feed, routes, wanted, with_others=for_demand)
        day = read_day(feed, selection, choices)
        track = find_track(day, selection)
        trains, turnaround_s, on_trains = lay_trains(day, track)
        network, timetable, notes = network_and_timetable(day, track, trains)
        fields, on_fields = field_tables(feed, selection, day, network, timetable)
        ids, system = feed_ids(feed, selection.routes), None
        if for_demand:
            system, walks = whole_network(feed, day, trains, ids.get("agency_timezone"))
            notes += walks
    assumed = assumed_keys(network, timetable, selection.routes[0].mode, turnaround_s, stated)
    # A stricter limit that the user gives is meant to change the service, and loosens no section.
    usual = assumed_keys(network, timetable, selection.routes[0].mode, turnaround_s, {})
    limits = section_limits(
        timetable,
        min(keys["min_headway_s"] for keys in (usual, assumed | stated)),
        max(keys["max_headway_s"] for keys in (usual, assumed | stated)),
    )
    notes += on_trains + fleet_notes(network, timetable, (assumed | stated)["turnaround_s"])
    if strays := timetable.take(stray_trips(timetable)).train:
        cause = "leave long before or after the rest are kept, but set no window or headway limit"
        notes.append(f"Trips that {cause}: {trip_names(strays)}.")
    start, end = (format_clock(time_s)[:-3] for time_s in window_s(timetable))
    name = _name(selection.routes, ids.get("agency_name"))
    keys = {"format": CASE_FORMAT, "name": name, "start": start, "end": end} | assumed
    first = [f"The timetable in service is the GTFS feed's for {selection.day}."]
    if assumed:
        values = ", ".join(f"{key} {value}" for key, value in assumed.items())
        first.append(f"Assumed: {values}.")
    if (needed := routings_needed(network, timetable)) > _USUAL_MAX_ROUTINGS:
        keys["routing"] = {"max_routings": needed}
    return Draft(
        keys | {"gtfs": ids},
        case_tables(network, timetable, limits) | fields,
        system,
        selection.day,
        f"{path}: {listing(selection.routes)} on {selection.day:%A} {selection.day}",
        first + limit_notes(limits, network) + notes + day.notes,
        selection.notes + _join_lines(day.stops.joins) + on_fields,
    )


def _join_lines(joins: Sequence[Join]) -> list[str]:
    lines = [
        f"Joined {first.id} ({first.name}) and {second.id} ({second.name})"
        f"{f', {1000 * km:,.0f} m apart' if (km := first.km_to(second)) >= 0 else ''}: {reason}."
        for first, second, reason in joins
        if reason != SAME_NAME
    ]
    if same := [f"{one.first.id}+{one.second.id}" for one in joins if one.reason == SAME_NAME]:
        lines.insert(0, f"Joined nearby stops of the same name: {', '.join(same)}.")
    advice = "To keep a stop apart give part_stops=ID; to join others, join_stops=ID+ID."
    return [*lines, advice] if joins else []


def _name(routes: Sequence[Route], agency: str | None) -> str:
    names = list(dict.fromkeys(route.name for route in routes))
    if len(names) > 1:
        return agency if agency and len(names) > _MOST_NAMED_ROUTES else ", ".join(names)
    return ": ".join(dict.fromkeys([names[0], routes[0].long_name or names[0]]))


def from_folder(folder: Path) -> Draft:
    """Draft a case from a case folder, copying every table but the demand as it is."""
    case = load_case(folder, with_demand=False)
    try:
        tables = [path for path in folder.iterdir() if path.suffix.lower() == ".csv"]
        files = {p.name.lower(): p.read_bytes() for p in tables if p.name.lower() != "demand.csv"}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    keys = {
        k: v for k, v in case.settings.values.items() if k not in ("scenario", "held_out", "notes")
    }
    longest_s = case.network.all_stop_times_s(case.network.routes[0])[1, -2]
    system = System.of_network(case.network, (case.start_s, case.end_s + longest_s))
    notes = for_new_demand(case.notes)
    return Draft(as_typed(keys), files, system, None, f"{folder}: {case.name}", notes, [])


def as_typed(value: Any) -> Any:
    """Settings are read as text; this spares numbers their quotes when they are written again."""
    if isinstance(value, dict):
        return {key: as_typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_typed, value))
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, int | float | list):
        return value
    text = str(value)
    if re.fullmatch(r"0|[1-9][0-9]{0,14}", text):
        return int(text)
    if re.fullmatch(r"[0-9]+\.[0-9]+", text) and str(float(text)) == text:
        return float(text)
    return {"true": True, "false": False}.get(text, text)


# What ridership/ and whole_network.py say of the demand that they helped to make.
_OF_AN_IMPORT = (
    "Demand is that of .+?",
    r"Totals (of .+? )?are divided by [\d.]+ days \(days=\)",
    r"Riders with no time are assumed to come evenly over [\d:-]+",
    "Destinations are estimated from station entries, by a gravity model",
    r"Exit times are moved back by the ride, plus \d+ min a train",
    r"\d[\d,.]* riders are assumed to change from or to other routes",
    r"\d[\d,.]* passengers at names that match no station are left out",
    r"Riders may walk in .+? is silent; pairs: [\d,]+",
    r"Riders may change trains within .+?, though transfers\.txt forbids it",
    _REPLACED,
)


def for_new_demand(notes: Iterable[str]) -> list[str]:
    """Remove an import's notes on the old demand. A person's stay, and are marked as past."""
    kept = re.sub(rf"({'|'.join(_OF_AN_IMPORT)})\.( |$)", "", " ".join(notes)).strip()
    return [kept] * bool(kept) + [f"{_REPLACED}."] * ("demand" in kept.lower())
