"""Decides a table's form and its columns' roles, from its header and its first rows."""

from dataclasses import replace

from jaxrail.importing.ridership import station_roles, time_roles
from jaxrail.importing.ridership.columns import Columns, CountColumn, Sample, Unrecognised
from jaxrail.importing.ridership.headers import (
    NONE,
    find_column,
    find_roles,
    gate_in,
    is_average,
    is_card,
    is_line,
)
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.layout import Form, Layout
from jaxrail.importing.ridership.periods import Periods
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.tables.numbers import decimal_mark
from jaxrail.tables.sheet import Row, Sheet, narrow
from jaxrail.tables.table import Spelling

_FEW_KINDS = 6


def find_layout(
    sheet: Sheet,
    header: Row,
    keys: DemandKeys,
    matcher: StationMatcher,
    periods: Periods,
    spelling: Spelling,
) -> Layout:
    """Decide a table's form and its columns' roles. Raises `Unrecognised` if either is in doubt."""
    roles = _checked_roles(header, keys)
    gates, sample = len({"entry", "exit"} & set(roles)), Sample(sheet, header, spelling, matcher)
    columns = Columns(header, roles, sample, keys, is_lone="origin" not in roles)
    station_roles.settle_gate_counts(columns)
    time_is = time_roles.settle_start(columns, periods)
    time_roles.find_times_across(columns, periods)
    station_roles.settle_stations(columns)
    time_roles.settle_days(columns)
    span, has_periods = (
        time_roles.stated_interval(columns),
        time_roles.has_periods(columns, periods),
    )
    _settle_tap(columns)
    for end in ("origin", "destination"):
        station_roles.find_names_beside(columns, end)

    is_timed = "start" in roles and not has_periods and sample.has_seconds(roles["start"])
    form, is_records = _form(columns, is_timed, gates)
    columns.drop(*["end"] * (is_records or has_periods or "start" not in roles))
    counts, where = _count_columns(columns, form, sheet.name), _where(header, keys)
    same_day = [name for name in time_roles.days_unread(columns) if name not in where]
    private = is_records or "card" in roles or sample.has_long_numbers()
    _refuse_repeated_headers(columns)
    if form == "entries alone":
        if time_is == "exit":
            cause = "exit times need destinations; with stations alone, the counts must be entries"
            raise Unrecognised(cause)
        _refuse_other_stations(columns)
        _check_rows_added_up(columns, [] if private else [*columns.unused], [*where, *same_day])
    if columns.across and spelling.decimal_mark is None:  # one column may show it for all
        cells = (narrow(cell) for column in counts for cell in sample.cells[column.name])
        spelling = spelling._replace(decimal_mark=decimal_mark(cells))
    cards = sample.cells.get(roles.get("card", ""), ())
    return Layout(
        *(sheet, header, spelling, form, roles, counts, time_is, is_records, span, has_periods),
        has_day_types=time_roles.has_day_types(columns),
        is_average=is_average(f"{sheet.name} {columns.titles.get(counts[0].name, '')}"),
        names_beside=columns.names_beside,
        where=where,
        same_day=tuple(same_day),
        card_lengths=frozenset(map(len, cards)) if private else None,
        remarks=tuple(columns.remarks),
    )


def _checked_roles(header: Row, keys: DemandKeys) -> dict[str, str]:
    roles = find_roles(header, keys.columns)
    for role, name in keys.columns.items():
        if role not in (*roles, "times") and name.lower() != NONE:
            raise Unrecognised(f"no column {name!r}, which columns.{role}= names")
    for role, name in roles.items():
        if role != "card" and is_card(name):
            cause = "names the card numbers, which are never written out"
            raise Unrecognised(f"columns.{role}= {cause}")
    if len(header.cells) < 2:
        raise Unrecognised(station_roles.NO_ORIGIN)
    return roles


def _settle_tap(columns: Columns) -> None:
    """A column tells entries from exits if its cells say so, or if it holds two bare codes."""
    roles, sample = columns.roles, columns.sample
    if "destination" in roles or columns.is_matrix:
        columns.drop("tap")
    elif "tap" not in columns.stated:
        named = roles.pop("tap", None)
        if named and (sample.gates(named) or ("card" in roles and sample.has_two_codes(named))):
            roles["tap"] = named
        elif worded := [name for name in columns.unused if sample.gates(name) == 2]:
            roles["tap"] = worded[0]


def _form(columns: Columns, is_timed: bool, gates: int) -> tuple[Form, bool]:
    """The form, and whether each row is one moment. `gates` counts the columns of gate times."""
    roles, sample = columns.roles, columns.sample
    counted = "passengers" in roles or bool(columns.across)
    is_moment = is_timed or gates > counted
    if "end" in roles:  # of an interval, unless the row is plainly one trip
        is_moment = is_timed and (not counted or "card" in roles)
    is_records = is_moment or not counted
    numeric = [*filter(sample.is_numeric, columns.unread), *filter(None, [roles.get("exits")])]
    if numeric and not (counted or is_moment or "card" in roles or "passengers" in columns.stated):
        raise Unrecognised(
            "no column of passengers is recognised; name it with columns.passengers= "
            f"({', '.join(numeric[:30])}), or say that each row is one with columns.passengers=none"
        )
    if columns.is_matrix:
        return "matrices", is_records
    if "destination" in roles:
        return "fare-card trips" if is_records else "counts by pair", is_records
    is_taps = is_records and {"card", "tap", "start"} <= set(roles)
    return "unpaired taps" if is_taps else "entries alone", is_records


def _count_columns(columns: Columns, form: Form, sheet_name: str) -> tuple[CountColumn, ...]:
    """The columns of passengers. Only entries alone have a use for those of exits."""
    roles, across = columns.roles, columns.across
    passengers = roles.get("passengers", "")
    if passengers and columns.sample.is_running_count(passengers, roles["origin"]):
        cause = "holds the gates' running counters; subtract each reading from the next"
        raise Unrecognised(f"column {columns.title(passengers)} {cause}")
    if form != "entries alone":
        columns.drop("exits")
        if across and all(column.is_exit for column in across):
            raise Unrecognised("its columns count exits; give columns.times=TEXT and time_is=exit")
        across = [column for column in across if not column.is_exit]
    elif gate_in(sheet_name) is False and "times" not in columns.stated:
        across = [replace(c, is_exit=not gate_in(columns.titles[c.name])) for c in across]
    exits = [CountColumn(roles["exits"], is_exit=True)] if "exits" in roles else []
    return (*(across or [CountColumn(passengers)]), *exits)


def _refuse_other_stations(columns: Columns) -> None:
    sample, origin = columns.sample, columns.roles.get("origin")
    for name in columns.unread if origin and "destination" not in columns.stated else ():
        is_count = columns.is_lone and sample.is_numeric(name)
        if origin and not is_count and sample.has_other_stations(name, origin):
            advice = f"give columns.destination={name}, or columns.destination=none"
            raise Unrecognised(f"column {name} holds stations too; {advice}")


def _check_rows_added_up(columns: Columns, unused: list[str], settled: list[str]) -> None:
    """Rows that only an unread column tells apart are added up, which is wrong for in and out."""
    roles, sample = columns.roles, columns.sample
    if "origin" not in roles or "tap" in {*roles, *columns.stated}:
        return
    known = [roles[role] for role in ("origin", "start", "date", "month") if role in roles]
    known += settled
    for name in unused:
        kinds, title = sample.cells[name], columns.title(name)
        if not 2 <= len(kinds) <= _FEW_KINDS:
            continue
        if sample.combinations([*known, name]) >= 1.8 * sample.combinations(known):
            rows = f"rows differ only in column {title} ({', '.join(kinds)})"
            if columns.across and len(kinds) <= 3 and not is_line(title):
                advice = f"keep the entries with where={title}=VALUE, or add all up with"
                raise Unrecognised(f"{rows}; {advice} columns.tap=none")
            columns.remarks.append(f"Some {rows}, and are added up (where=).")


def _refuse_repeated_headers(columns: Columns) -> None:
    for role, name in columns.roles.items():
        title = columns.titles[name]
        if title and role not in columns.stated and columns.header.cells.count(title) > 1:
            advice = f"give the number of one with columns.{role}="
            raise Unrecognised(f"column {title} appears twice; {advice}")


def _where(header: Row, keys: DemandKeys) -> dict[str, set[str]]:
    where: dict[str, set[str]] = {}
    for condition in keys.where:
        given, _, value = condition.partition("=")
        name = find_column(header, given.strip())
        if name is None:
            raise Unrecognised(f"no column {given!r}, which where= names")
        where.setdefault(name, set()).add(value.strip().casefold())
    return where
