"""Which form a table of ridership has, from its header and its first rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NoReturn

from jaxrail.case.errors import InputError
from jaxrail.case.progress import progress_bars
from jaxrail.case.sheet import Row, Sheet
from jaxrail.case.table import Spelling, Table, find_header, sheet_chunks
from jaxrail.importing.demand.headers import find_roles, is_card, is_total, plain
from jaxrail.importing.demand.keys import DemandKeys, TimeIs
from jaxrail.importing.demand.matching import NO_STATION, Matcher
from jaxrail.importing.demand.taps import tap_gate

Form = Literal["counts by pair", "matrices", "fare-card trips", "unpaired taps", "entries alone"]
ONE_A_ROW = "1"
_SAMPLE_CELLS = 200


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    header: Row
    spelling: Spelling
    form: Form
    roles: dict[str, str]  # origin and start; perhaps the other keys of `columns`, and exits
    time_is: TimeIs | None
    is_records: bool  # a row is a moment, not an interval
    destinations: tuple[str, ...] = ()  # columns that are named after stations
    card_lengths: frozenset[int] = frozenset()

    def chunks(self, *only: str) -> Iterator[Table]:
        roles = {role: name for role, name in self.roles.items() if role != "card"}
        if self.form == "unpaired taps":
            roles = self.roles
        # A row of totals may say so in its first cell only.
        first = () if self.is_records else self.header.names[:1]
        wanted = only or (*roles.values(), *self.destinations, *first)
        for table in sheet_chunks(self.sheet, self.header, wanted, self.spelling):
            yield replace(table, private=self.is_records)

    def title(self, name: str) -> str:
        return self.header.cells[self.header.names.index(name)].strip()


def table_header(sheet: Sheet, keys: DemandKeys) -> tuple[Row, InputError | None]:
    """The row most like a header, and what keeps it from being one."""
    header = find_header(sheet, lambda row: -len(find_roles(row, keys.columns)))
    roles = find_roles(header, keys.columns)
    absent = [
        r for r, n in keys.columns.items() if r not in roles and (r, n) != ("passengers", "1")
    ]
    if absent:
        cause = f"no column {keys.columns[absent[0]]!r}, which columns.{absent[0]}= names"
    elif not {"origin", "station"} & set(roles):
        cause = "no column of origins or stations is recognised; name it with columns.origin="
    elif not {"start", "entry", "exit", "date"} & set(roles):
        cause = "no column of times is recognised; name it with columns.start="
    else:
        return header, None
    # Without a header this row is data, and may hold a card number.
    titles = [cell.strip() for cell in header.cells if cell.strip()]
    if len(titles) > 1 and not any(sum(map(str.isdigit, title)) > 2 for title in titles):
        cause += f". The row has {', '.join(titles[:30])}"
    return header, InputError(f"{sheet.label}, row {header.number}: {cause}")


def find_layout(
    sheet: Sheet, header: Row, keys: DemandKeys, matcher: Matcher, spelling: Spelling
) -> Layout:
    def fail(cause: str) -> NoReturn:
        raise InputError(f"{sheet.label}, row {header.number}: {cause}")

    roles = find_roles(header, keys.columns)
    for role, name in roles.items():
        if role != "card" and is_card(name):
            fail(f"columns.{role}= names the card numbers, which are never written out")
    once = [
        name for name in header.names if header.names.count(name) == 1 or name in roles.values()
    ]
    with progress_bars(False):
        sample = next(sheet_chunks(sheet, header, once, spelling))
    sample = replace(sample, private=True)
    cells = {name: _some_cells(sample, name) for name in sample.columns}
    unread = [name for name in cells if name not in roles.values() and not is_card(name)]
    is_gate = "entry" in roles or "exit" in roles
    time_is = _settle_roles(roles, keys.time_is)
    if "destination" in roles:
        roles.pop("tap", None)
    elif "tap" not in keys.columns:
        _settle_tap(roles, unread, cells)

    stations = {name: [matcher.station(cell) for cell in cells[name]] for name in cells}
    across = tuple(name for name in unread if not is_total(name))
    if "destination" in roles or sum(matcher.station(n) != NO_STATION for n in across) < 2:
        across = ()
    counted = "passengers" in roles or bool(across)
    form: Form = "matrices" if across else "entries alone"
    if "destination" in roles:
        form = "counts by pair" if counted else "fare-card trips"
    elif "card" in roles and "tap" in roles:
        form = "unpaired taps"

    times = cells[roles["start"]]
    to_the_second = any(t.count(":") == 2 and ":00" not in t[t.rfind(":") :] for t in times)
    is_moment = is_gate and "hour" not in roles["start"] and "end" not in roles and not counted
    is_records = (
        not counted or "card" in roles or is_moment or (to_the_second and "end" not in roles)
    )
    if not counted and "card" not in roles and keys.columns.get("passengers") != ONE_A_ROW:
        numeric = [name for name in unread if cells[name] and all(map(_is_number, cells[name]))]
        if numeric and not to_the_second and not is_moment:
            fail(
                f"no column of passengers is recognised; name it with columns.passengers= "
                f"({', '.join(numeric)}), or say that each row is one with columns.passengers=1"
            )
    if form == "entries alone":
        for name in (name for name in unread if not all(map(_is_number, cells[name]))):
            matched = [number for number in stations[name] if number != NO_STATION]
            if len(set(matched)) > 1 and _differ(sample, name, roles["origin"], matcher):
                fail(f"column {name} holds stations too; name it with columns.destination=")
        if time_is == "exit":
            fail("time_is=exit needs destinations; with stations alone, the counts must be entries")
    if is_records:
        roles.pop("end", None)
    if form != "entries alone":
        roles.pop("exits", None)
    lengths = frozenset(map(len, cells.get(roles.get("card", ""), ())))
    return Layout(sheet, header, spelling, form, roles, time_is, is_records, across, lengths)


def _settle_roles(roles: dict[str, str], time_is: TimeIs | None) -> TimeIs | None:
    """Leave one origin and one start, and tell which gate the start is at."""
    roles.setdefault("origin", roles.pop("station", ""))
    entry, exit_ = roles.pop("entry", None), roles.pop("exit", None)
    if exit_ and (time_is == "exit" or not (entry or "start" in roles)):
        roles["start"], time_is = exit_, time_is or "exit"
    elif entry:
        roles["start"], time_is = entry, time_is or "entry"
    elif "start" not in roles:
        roles["start"] = roles.pop("date")
    elif "exit" in roles["start"]:
        time_is = time_is or "exit"
    return time_is


def _settle_tap(roles: dict[str, str], unread: list[str], cells: dict[str, list[str]]) -> None:
    """A column tells entries from exits if its cells say so, or if it holds two bare codes."""
    named = roles.pop("tap", None)
    for name in filter(None, (named, *unread)):
        gates = {tap_gate(cell) for cell in cells[name]} - {None}
        coded = "card" in roles and 0 < len(cells[name]) <= 2 and max(map(len, cells[name])) <= 2
        if (len(gates) == 2 and len(cells[name]) < 20) or (name == named and (gates or coded)):
            roles["tap"] = name
            return


def _some_cells(sample: Table, name: str) -> list[str]:
    few = replace(sample, columns={name: sample.stored(name).unique()[:_SAMPLE_CELLS]})
    return [cell for cell in dict.fromkeys(few.distinct(name)[0]) if cell]


def _differ(sample: Table, name: str, other: str, matcher: Matcher) -> bool:
    first, second = (sample.array(n, matcher.station, NO_STATION) for n in (name, other))
    return bool(((first != second) & (first != NO_STATION) & (second != NO_STATION)).mean() > 0.4)


def _is_number(cell: str) -> bool:
    return plain(cell).isdigit()
