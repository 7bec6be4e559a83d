"""An import from start to finish: check the keys, draft the case, add demand, write."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import yaml

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand, demand_csv
from jaxrail.case.folder import find_folder, load_case
from jaxrail.case.keys import SPELLING_KEYS, spelling_of
from jaxrail.case.scenarios import ScenarioKeys
from jaxrail.case.settings import Settings
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.case.window import narrowed
from jaxrail.errors import InputError
from jaxrail.importing.draft import Draft, as_typed, from_feed, from_folder
from jaxrail.importing.gtfs.stations import StopChoices
from jaxrail.importing.out_folder import check_out, write_case
from jaxrail.importing.printout import case_lines, next_lines, window_lines
from jaxrail.tables.dates import parse_date
from jaxrail.tables.table import Spelling

_DEMAND_KEYS = (
    *("demand_date", "time_is", "aliases", "sheet", "interval_s", "date_order"),
    *("interval", "periods", "days", "matrix_rows", "where"),
)
_LAST_KEYS = ("notes", "gtfs")


def run_import(keys: Mapping[str, Any]) -> tuple[Path, tuple[str, ...]]:
    """Run an import with the arguments of `import_case`; return the folder and lines to print."""
    _check_keys(keys)
    given = Settings({}, "set.").overridden(keys["set"] or {}, "set.")
    spelling = spelling_of(given)
    # They are about the files read, and would misread the ones written.
    stated = {k: v for k, v in given.values.items() if k not in SPELLING_KEYS and v is not None}
    out = Path(keys["out"]).expanduser()
    source = Path(keys["gtfs"]).expanduser() if keys["gtfs"] else find_folder(keys["case"])
    demand_keys = None
    if keys["demand"]:
        from jaxrail.importing.ridership.keys import read_keys

        demand_keys = read_keys(keys)
    check_out(out, [source, *(demand_keys.files if demand_keys else ())])

    draft = _draft(keys, source, given, spelling)
    case = _loaded(draft, stated, out)
    values = Settings(draft.keys, "").overridden(as_typed(stated), "").values
    notes = [*filter(None, [values.pop("notes", None)]), *draft.notes]
    files, lines = dict(draft.files), [f"Read {draft.source}", *case_lines(case)]
    lines += ["", *(f"  - {line}" for line in (*draft.remarks, *draft.notes))]
    if case.whole_day and case.timetable:
        files["timetable.csv"] = timetable_csv(case.timetable, case.network).encode()
    if case.whole_day and "max_trips" in values:
        values["max_trips"] = case.max_trips

    demands: dict[str, Demand] = {}
    if demand_keys and draft.system:
        from jaxrail.importing.ridership.job import import_demand

        found = import_demand(demand_keys, draft.system, spelling, draft.day, keys["progress"])
        whole = found.demands(case.network.stations)
        demands = {label: _in_window(demand, case) for label, demand in whole.items()}
        files["demand.csv"] = demand_csv(demands, case.network.stations)
        ScenarioKeys.of(given).among(demands, given)
        notes += found.notes
        lines += ["", *found.report, *window_lines(case, whole, demands)]
    values |= {"notes": " ".join(map(str, notes))} if notes else {}
    files["case.yaml"] = _case_yaml(values)
    lines += ["", *next_lines(case, out, bool(demands))]
    write_case(out, files, lines)
    return out, tuple(lines)


def _check_keys(keys: Mapping[str, Any]) -> None:
    if bool(keys["gtfs"]) == bool(keys["case"]):
        raise InputError(
            "import takes its stations from one source: give either gtfs=, a GTFS feed, "
            "or case=, a case folder"
        )
    if not keys["out"]:
        raise InputError("out: say which case folder to write, as in out=my-line")
    for key in ("date", "routes", "join_stops", "part_stops"):
        if keys["case"] and keys[key] is not None:
            raise InputError(f"{key}: this chooses from a feed, and case= is taken whole")
    if keys["case"] and not keys["demand"]:
        raise InputError("demand: importing a case folder only adds demand; give demand=")
    columns = [f"columns.{key}" for key, value in (keys["columns"] or {}).items() if value]
    for key in (*(key for key in _DEMAND_KEYS if keys[key] is not None), *columns):
        if not keys["demand"]:
            raise InputError(f"{key}: this describes a ridership file; give demand= too")


def _draft(keys: Mapping[str, Any], source: Path, given: Settings, spelling: Spelling) -> Draft:
    if keys["case"]:
        return from_folder(source)
    choices = StopChoices(
        list(map(_stop_group, _items(keys["join_stops"]))), _ids(keys["part_stops"])
    )
    routes, day = _ids(keys["routes"]), _day(keys["date"])
    return from_feed(source, routes, day, choices, given, spelling, bool(keys["demand"]))


def _items(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | int) else list(value or [])


def _ids(value: Any) -> list[str]:
    return [str(item).strip() for item in _items(value)]


def _stop_group(value: Any) -> list[str]:
    ids = _ids(value.split("+") if isinstance(value, str) else value)
    if len(ids) < 2:
        raise InputError(f"join_stops: {value!r} is one stop; write each station's as ID+ID")
    return ids


def _day(value: Any) -> date | None:
    try:
        if isinstance(value, date):
            return date(value.year, value.month, value.day)
        return None if value is None else parse_date(str(value))
    except ValueError as error:
        raise InputError(f"date: {error}") from None


def _loaded(draft: Draft, stated: Mapping[str, Any], out: Path) -> Case:
    """The draft as every command will read it, which checks `set` and applies its window."""
    # The window comes as an override, so that a narrower one is known as such.
    whole = {key: value for key, value in stated.items() if key not in ("start", "end")}
    values = Settings(draft.keys, "").overridden(as_typed(whole), "").values
    try:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in (draft.files | {"case.yaml": _case_yaml(values)}).items():
                Path(folder, name).write_bytes(content)
            try:
                return load_case(folder, as_typed(stated), with_demand=False)
            except InputError as error:
                raise InputError(str(error).replace(folder, str(out))) from None
    except OSError as error:
        raise InputError(f"{error.filename or tempfile.gettempdir()}: {error.strerror}") from None


def _in_window(demand: Demand, case: Case) -> Demand:
    if (day := case.whole_day) is None:
        return demand
    whole = replace(day, demand=demand, start_s=case.start_s, end_s=case.end_s)
    kept = narrowed(whole, day.start_s, day.end_s).demand
    return kept.take(kept.passengers > 0)


def _case_yaml(values: Mapping[str, Any]) -> bytes:
    ordered = dict(
        sorted(values.items(), key=lambda item: (item[0] in _LAST_KEYS, item[0] == "gtfs"))
    )
    return yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True, width=100).encode()
