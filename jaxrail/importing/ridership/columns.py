"""A table's columns while their roles are settled, and what its first rows hold."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jaxrail.importing.ridership.headers import NONE, is_card, is_total, tap_gate
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.periods import Span
from jaxrail.importing.ridership.station_names import NO_STATION, StationMatcher
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.numbers import looks_numeric
from jaxrail.tables.sheet import Row, Sheet, narrow, progress_bars
from jaxrail.tables.table import Spelling, sheet_chunks

_CELLS = 200
_MOST_KINDS = 20
_SECONDS = re.compile(r"[^:]*\d:\d\d:(?!00)\d\d|\d{5,}")
_LEAST_COUNTER = 10_000


class Unrecognised(Exception):
    """Why a table's layout is not clear. The message adds its first rows."""


@dataclass(frozen=True)
class CountColumn:
    """A column of counts, and what its header says of them. With no name, each row counts one."""

    name: str
    is_exit: bool = False
    spans: tuple[Span, ...] = ()
    date: str = ""
    station: str = ""


class Sample:
    """The first chunk of a table, and in `cells` each column's first distinct values."""

    def __init__(self, sheet: Sheet, header: Row, spelling: Spelling, matcher: StationMatcher):
        self.matcher = matcher
        with progress_bars(False):
            self._table = next(sheet_chunks(sheet, header, header.names, spelling))
        few = {name: self._table.stored(name).unique()[:_CELLS] for name in self._table.columns}
        distinct = replace(self._table, columns=few).distinct
        self.cells = {
            name: [c for c in dict.fromkeys(distinct(name)[0]) if c.lower() not in NO_VALUE]
            for name in few
        }

    def __len__(self) -> int:
        return len(self._table)

    def share(self, name: str, holds: Callable[[str], object]) -> float:
        """Of the column's distinct values, totals aside, the share for which `holds` is true."""
        cells = [cell for cell in self.cells[name] if not is_total(cell)]
        return sum(bool(holds(cell)) for cell in cells) / max(1, len(cells))

    def is_numeric(self, name: str) -> bool:
        return self.share(name, lambda cell: looks_numeric(narrow(cell))) == 1

    def has_numbers(self, name: str) -> bool:
        """Whether the column is meant to be numbers, though some cells may be faulty."""
        return self.share(name, lambda cell: looks_numeric(narrow(cell))) >= 0.5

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

    def stations(self, name: str) -> int:
        """How many of the column's distinct values match a station."""
        return sum(bool(self.matcher.candidates(cell)) for cell in self.cells[name])

    def has_other_stations(self, name: str, origins: str) -> bool:
        """Whether the column mostly names a station, and not the row's origin."""
        if self.stations(name) < (1 if len(self) == 1 else 2):
            return False
        own, origin = (
            self._table.array(column, self.matcher.station, NO_STATION)
            for column in (name, origins)
        )
        return bool(((own != origin) & (own != NO_STATION) & (origin != NO_STATION)).mean() > 0.4)

    def combinations(self, names: Iterable[str]) -> int:
        """How many different rows these columns have between them."""
        return len(self._table.combined(*names)[0])

    def is_running_count(self, name: str, stations: str) -> bool:
        """Whether the column is a gate's counter, which grows a little from row to row."""
        if not self.is_numeric(name) or not all(map(str.isdecimal, self.cells[name])):
            return False
        values = self._table.array(name, lambda cell: float(cell) if cell.isdecimal() else 0, 0)
        same = np.diff(self._table.distinct(stations)[1]) == 0
        growth, before = np.diff(values)[same], values[:-1][same]
        grows = (growth >= 0) & (growth < 0.02 * before) & (before > _LEAST_COUNTER)
        return bool(len(grows) > 3 and grows.mean() > 0.7 and (growth[grows] > 0).mean() > 0.5)


@dataclass
class Columns:
    """A table's columns while their roles are settled, one question at a time."""

    header: Row
    roles: dict[str, str]
    sample: Sample
    keys: DemandKeys
    is_lone: bool  # its header of stations does not say that they are origins
    across: list[CountColumn] = field(default_factory=list)
    names_beside: dict[str, str] = field(default_factory=dict)  # by column of ids
    remarks: list[str] = field(default_factory=list)

    @cached_property
    def titles(self) -> dict[str, str]:
        """Each column's header as written, by its name."""
        return dict(zip(self.header.names, self.header.cells, strict=True))

    @property
    def stated(self) -> Collection[str]:
        """The roles that the user has given to a column, or to none."""
        return self.keys.columns.keys()

    @property
    def unused(self) -> list[str]:
        used = {*self.roles.values(), *self.names_beside.values(), *(c.name for c in self.across)}
        return [name for name in self.titles if name not in used and not is_card(name)]

    @property
    def unread(self) -> list[str]:
        """The unused columns that have a header, as one without may only number the rows."""
        return [name for name in self.unused if self.titles[name] or not any(self.header.cells)]

    @property
    def is_matrix(self) -> bool:
        has_stations_down = bool({"origin", "destination"} & set(self.roles))
        return has_stations_down and any(column.station for column in self.across)

    def title(self, name: str) -> str:
        return self.titles[name] or name

    def is_denied(self, role: str) -> bool:
        return self.keys.columns.get(role, "").lower() == NONE

    def drop(self, *roles: str) -> None:
        for role in roles:
            self.roles.pop(role, None)
