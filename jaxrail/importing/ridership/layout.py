"""Which form a table of ridership has, from its header and its first rows."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NoReturn

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import find_roles, is_card, is_total
from jaxrail.importing.ridership.keys import DemandKeys, TimeIs
from jaxrail.importing.ridership.station_names import NO_STATION, StationMatcher
from jaxrail.importing.ridership.taps import tap_gate
from jaxrail.tables.numbers import looks_numeric
from jaxrail.tables.sheet import Row, Sheet, progress_bars
from jaxrail.tables.table import Spelling, Table, find_header, sheet_chunks

_CELLS = 200
_MOST_KINDS = 20
_SECONDS = re.compile(r"[^:]*\d:\d\d:(?!00)\d\d|\d{5,}")

Form = Literal["counts by pair", "matrices", "fare-card trips", "unpaired taps", "entries alone"]
NONE = "none"  # as a column's name: the table has no such column


@dataclass(frozen=True)
class Layout:
    """How to read one table: its form, its header and the role of each column."""

    sheet: Sheet
    header: Row
    spelling: Spelling
    form: Form
    roles: dict[str, str]  # origin and start; perhaps the other keys of `columns`, and exits
    time_is: TimeIs | None
    is_records: bool  # a row is a moment, not an interval
    destinations: tuple[str, ...] = ()  # columns that are named after stations
    card_lengths: frozenset[int] | None = None  # None if no cell can be a card number

    @property
    def by_exit(self) -> bool:
        return self.time_is == "exit" and self.form != "unpaired taps"

    def chunks(self, *only: str) -> Iterator[Table]:
        roles = {role: name for role, name in self.roles.items() if role != "card"}
        if self.form == "unpaired taps":
            roles = self.roles
        # A row of totals may say so in its first cell only.
        first = () if self.is_records else self.header.names[:1]
        wanted = only or (*roles.values(), *self.destinations, *first)
        for table in sheet_chunks(self.sheet, self.header, wanted, self.spelling):
            yield replace(table, private=self.card_lengths is not None)

    def may_be_card(self, name: str) -> bool:
        """A row that has slipped by a cell puts its card number where a station should be."""
        digits = sum(map(str.isdigit, name))
        if self.card_lengths:
            return digits >= 8 or (digits > 0 and len(name) in self.card_lengths)
        return digits >= (10 if self.card_lengths is None else 6)

    def title(self, name: str) -> str:
        return self.header.cells[self.header.names.index(name)].strip()


def table_header(sheet: Sheet, keys: DemandKeys) -> tuple[Row, InputError | None]:
    """The row most like a header, and what keeps it from being one."""
    header = find_header(sheet, lambda row: -len(find_roles(row, keys.columns)))
    roles = find_roles(header, keys.columns)
    absent = [
        role for role, name in keys.columns.items() if role not in roles and name.lower() != NONE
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
    sheet: Sheet, header: Row, keys: DemandKeys, matcher: StationMatcher, spelling: Spelling
) -> Layout:
    """Decide a table's form and its columns' roles, or refuse it if either is in doubt."""

    def fail(cause: str) -> NoReturn:
        raise InputError(f"{sheet.label}, row {header.number}: {cause}")

    roles = find_roles(header, keys.columns)
    for role, name in roles.items():
        if role != "card" and is_card(name):
            fail(f"columns.{role}= names the card numbers, which are never written out")
    sample = Sample(sheet, header, roles.values(), spelling)
    unread = [name for name in sample.cells if name not in roles.values() and not is_card(name)]
    gates, is_lone = len({"entry", "exit"} & set(roles)), "origin" not in roles
    time_is = _settle_roles(roles, keys.time_is)
    if "destination" in roles:
        roles.pop("tap", None)
    elif "tap" not in keys.columns:
        _settle_tap(roles, unread, sample)
    across = tuple(name for name in unread if not is_total(name))
    if "destination" in roles or sum(matcher.station(n) != NO_STATION for n in across) < 2:
        across = ()

    counted = "passengers" in roles or bool(across)
    is_timed = sample.has_seconds(roles["start"])
    is_moment = is_timed or gates > counted
    if "end" in roles:  # of an interval, unless the row is plainly one trip
        is_moment = is_timed and (not counted or "card" in roles)
    is_records = is_moment or not counted
    form: Form = "matrices" if across else "entries alone"
    if "destination" in roles:
        form = "fare-card trips" if is_records else "counts by pair"
    elif is_records and "card" in roles and "tap" in roles:
        form = "unpaired taps"

    numeric = ", ".join(filter(sample.is_numeric, unread))
    if numeric and not (counted or is_moment or "card" in roles or "passengers" in keys.columns):
        fail(
            f"no column of passengers is recognised; name it with columns.passengers= ({numeric}), "
            "or say that each row is one with columns.passengers=none"
        )
    if form == "entries alone" and time_is == "exit":
        fail("exit times need destinations; with stations alone, the counts must be entries")
    if form == "entries alone" and "destination" not in keys.columns:
        for name in (name for name in unread if not (is_lone and sample.is_numeric(name))):
            if sample.has_other_stations(name, roles["origin"], matcher):
                advice = f"give columns.destination={name}, or columns.destination=none"
                fail(f"column {name} holds stations too; {advice}")
    unused = {"end": is_records, "exits": form != "entries alone"}
    roles = {role: name for role, name in roles.items() if not unused.get(role)}
    private = is_records or "card" in roles or sample.has_long_numbers()
    lengths = frozenset(map(len, sample.cells.get(roles.get("card", ""), ()))) if private else None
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


def _settle_tap(roles: dict[str, str], unread: list[str], sample: "Sample") -> None:
    """A column tells entries from exits if its cells say so, or if it holds two bare codes."""
    named = roles.pop("tap", None)
    if named and (sample.gates(named) or ("card" in roles and sample.has_two_codes(named))):
        roles["tap"] = named
    elif worded := [name for name in unread if sample.gates(name) == 2]:
        roles["tap"] = worded[0]


class Sample:
    """The first rows of a table, to settle what its header leaves open."""

    def __init__(self, sheet: Sheet, header: Row, needed: Collection[str], spelling: Spelling):
        names = [name for name in header.names if header.names.count(name) == 1 or name in needed]
        with progress_bars(False):
            self._table = next(sheet_chunks(sheet, header, names, spelling))
        few = {name: self._table.stored(name).unique()[:_CELLS] for name in self._table.columns}
        distinct = replace(self._table, columns=few).distinct
        self.cells = {name: [c for c in dict.fromkeys(distinct(name)[0]) if c] for name in few}

    def is_numeric(self, name: str) -> bool:
        return bool(self.cells[name]) and all(map(looks_numeric, self.cells[name]))

    def has_seconds(self, name: str) -> bool:
        return any(map(_SECONDS.match, self.cells[name]))

    def has_long_numbers(self) -> bool:
        """Cards, perhaps, under a header that does not say so."""
        cells = (cell for cells in self.cells.values() for cell in cells if cell.isalnum())
        return any(sum(map(str.isdigit, cell)) > 8 for cell in cells)

    def gates(self, name: str) -> int:
        """How many of entry and exit the column's words name."""
        cells = self.cells[name] if len(self.cells[name]) < _MOST_KINDS else []
        return len({tap_gate(cell) for cell in cells} - {None})

    def has_two_codes(self, name: str) -> bool:
        return 0 < len(self.cells[name]) <= 2 and max(map(len, self.cells[name])) <= 2

    def has_other_stations(self, name: str, origins: str, matcher: StationMatcher) -> bool:
        """Whether the column mostly names a station, and not the row's origin."""
        if sum(matcher.station(cell) != NO_STATION for cell in self.cells[name]) < 2:
            return False
        own, origin = (self._table.array(n, matcher.station, NO_STATION) for n in (name, origins))
        return bool(((own != origin) & (own != NO_STATION) & (origin != NO_STATION)).mean() > 0.4)
