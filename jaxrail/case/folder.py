"""Reading a case folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxrail.case.case import Case
from jaxrail.case.demand import NO_DEMAND, read_demands
from jaxrail.case.feed_fields import FIELD_FILES, read_feed_fields
from jaxrail.case.feed_ids import FeedIds
from jaxrail.case.fleet import fleet_size, trip_equivalents
from jaxrail.case.keys import checked_keys, spelling_of
from jaxrail.case.margins import Margins
from jaxrail.case.network import Network, read_network
from jaxrail.case.scenarios import Scenario, ScenarioKeys, aligned
from jaxrail.case.settings import Clock, Settings, read_settings
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.case.window import narrowed
from jaxrail.errors import InputError
from jaxrail.tables.clock import format_clock

BUNDLED = Path(__file__).parent / "bundled"
# By name, since a case folder may also hold notes, logs and other timetables.
_TABLES = ("stations", "sections", "demand", "timetable", "routings", "candidates", "services")
CASE_FILES = ("case.yaml", *(f"{name}.csv" for name in _TABLES))
DEFAULT_SEAT_SHARE = 0.2
_EARLY_S = 3600


def load_case(
    case: str | Path, set: Mapping[str, Any] | None = None, with_demand: bool = True
) -> Case:
    """Read a case folder or a bundled case. `set` overrides keys of its `case.yaml`."""
    folder, overrides = find_folder(case), dict(set or {})
    written, settings = _read_settings(folder, overrides)
    keys, spelling = checked_keys(settings), spelling_of(settings)
    network = _read_network(folder, settings)
    margins = Margins(keys.running_supplement, keys.layover_s, network.run_s)
    network = replace(network, run_s=margins.with_supplement(network.run_s))
    in_service = find_file(folder, "timetable.csv")
    choice, scenarios = ScenarioKeys.of(settings), [Scenario("", NO_DEMAND, False)]
    if with_demand:
        demands = read_demands(_demand_file(folder), network, spelling, choice.wanted)
        scenarios = choice.among(demands, settings)
    mean, on_its_rows = aligned(scenarios)
    loaded = Case(
        name=keys.name,
        start_s=keys.start,
        end_s=keys.end,
        capacity=keys.capacity,
        seats=DEFAULT_SEAT_SHARE * keys.capacity if keys.seats is None else keys.seats,
        min_headway_s=keys.min_headway_s,
        max_headway_s=keys.max_headway_s,
        turnaround_s=keys.turnaround_s + keys.layover_s,
        max_trips=keys.max_trips,
        max_fleet=keys.max_fleet,
        round_trips=keys.round_trips,
        network=network,
        demand=mean,
        timetable=read_timetable(in_service, network, spelling) if in_service.exists() else None,
        notes=(keys.notes,) if keys.notes else (),
        folder=folder,
        spelling=spelling,
        settings=settings,
        margins=margins,
        platform_gap_s=keys.platform_gap_s,
        feed_ids=settings.section("gtfs").validated(FeedIds),
        feed_fields=read_feed_fields(
            {name: find_file(folder, file) for name, file in FIELD_FILES.items()}, spelling
        ),
        scenarios=on_its_rows if len(scenarios) > 1 else (),
        worst_share=choice.worst_share,
    )
    loaded = _scenarios_within_window(loaded, scenarios, written)
    if overrides.get("max_trips") is not None:
        loaded = replace(loaded, max_trips=keys.max_trips)
    loaded = replace(loaded, notes=(*loaded.notes, *own_rule_notes(loaded)))
    return _with_baseline_limits(_with_early_demand_noted(loaded))


def load_network(case: str | Path, set: Mapping[str, Any] | None = None) -> Network:
    """Read only a case's stations and sections, without its margins."""
    folder = find_folder(case)
    return _read_network(folder, _read_settings(folder, dict(set or {}))[1])


def _read_settings(folder: Path, overrides: dict[str, Any]) -> tuple[Settings, Settings]:
    """case.yaml as written, and with the overrides."""
    encoding = spelling_of(Settings(overrides, "set.")).encoding
    written = read_settings(find_file(folder, "case.yaml"), encoding)
    return written, written.overridden(overrides, "set.")


def _read_network(folder: Path, settings: Settings) -> Network:
    keys = checked_keys(settings)
    return read_network(
        find_file(folder, "stations.csv"),
        find_file(folder, "sections.csv"),
        spelling_of(settings),
        (keys.min_headway_s, keys.max_headway_s),
    )


def own_rule_notes(case: Case) -> list[str]:
    """Name the stations at which only some trips in service restrict boarding or alighting."""
    if case.timetable is None or case.timetable.stop_rules is None:
        return []
    stations = sorted(set(case.timetable.station[case.timetable.stop_rules.any(axis=2)].tolist()))
    note = (
        f"Some trips in service restrict boarding or alighting at "
        f"{', '.join(case.network.names[one] for one in stations)}. New trips will not, unless "
        "sections.csv is given the rule."
    )
    return [note] if stations else []


def find_folder(case: str | Path) -> Path:
    """A case folder wins over a bundled name; a mere folder of that name does not."""
    folder = Path(case).expanduser()
    bundled = sorted(path.name for path in BUNDLED.iterdir() if path.is_dir())
    if folder.name.lower() == "case.yaml":
        folder = folder.parent
    if folder.is_dir() and find_file(folder, "case.yaml").exists():
        return folder
    if str(case) in bundled:
        return BUNDLED / case
    if folder.is_dir():
        raise InputError(f"{folder}: not a case folder, as it has no case.yaml")
    raise InputError(f"{folder}: no such case folder. Bundled cases: {', '.join(bundled)}")


def find_file(folder: Path, name: str) -> Path:
    try:
        alike = sorted(path for path in folder.iterdir() if path.name.lower() == name)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return alike[0] if alike and folder / name not in alike else folder / name


def find_timetable(given: str | Path, case_folder: Path) -> Path:
    """A timetable file, a run folder's timetable, or a file of that name in the case folder."""
    path = Path(given).expanduser()
    if path.is_dir():
        path /= "timetable.csv"
    return case_folder / path if not path.exists() and (case_folder / path).is_file() else path


def _demand_file(folder: Path) -> Path:
    path = find_file(folder, "demand.csv")
    if not path.exists():
        advice = f"write one, or run jaxrail import case={folder} demand=FILE out=NEW"
        raise InputError(f"{path}: No such file or directory; {advice}")
    return path


def _scenarios_within_window(whole: Case, scenarios: list[Scenario], written: Settings) -> Case:
    """A narrower window cuts each scenario in its own way, and so changes their mean."""
    case = _within_window(whole, written)
    if not case.scenarios:
        return case
    if case is not whole:
        scenarios = [
            one._replace(demand=_within_window(replace(whole, demand=one.demand), written).demand)
            for one in scenarios
        ]
        mean, on_its_rows = aligned(scenarios)
        case = replace(case, demand=mean, scenarios=on_its_rows)
    for label in (one.label for one in scenarios if not len(one.demand.passengers)):
        cause = f"nobody travels in {label!r} between start and end; list those to use"
        raise case.settings.error("scenario", cause)
    return case


@dataclass(frozen=True)
class _Window:
    start: Clock | None = None
    end: Clock | None = None


def _within_window(case: Case, written: Settings) -> Case:
    whole = written.validated(_Window, also_allowed=tuple(written.values))
    start_s = case.start_s if whole.start is None else whole.start
    end_s = case.end_s if whole.end is None else whole.end
    if case.start_s >= end_s or case.end_s <= start_s:
        day = f"{format_clock(start_s)} to {format_clock(end_s)}"
        raise case.settings.error("start", f"the window lies outside the case's day, {day}")
    return narrowed(case, start_s, end_s) if case.start_s > start_s or case.end_s < end_s else case


def _with_early_demand_noted(case: Case) -> Case:
    """Such passengers wait for hours, and are usually those after midnight written as 00:10."""
    early = case.demand.passengers[case.demand.end_s <= case.start_s - _EARLY_S].sum()
    note = (
        f"{early:,.0f} passengers in demand.csv come over an hour before start, and wait for the "
        "first train. If they come after midnight, write their times as 24:10."
    )
    return replace(case, notes=(*case.notes, note)) if early else case


def _with_baseline_limits(case: Case) -> Case:
    if case.timetable is None:
        return case
    if case.max_trips is None:
        case = replace(case, max_trips=int(trip_equivalents(case.timetable, case.network)))
    assert case.timetable is not None
    if case.max_fleet is None:
        fleet = fleet_size(case.timetable, case.bare_turnarounds_s, case.capacity)
        case = replace(case, max_fleet=fleet)
    return case
