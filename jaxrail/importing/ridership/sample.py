"""The first rows of a table, for what its header leaves open."""

import re
from collections.abc import Collection
from dataclasses import replace

from jaxrail.importing.ridership.matching import NO_STATION, Matcher
from jaxrail.importing.ridership.taps import tap_gate
from jaxrail.tables.numbers import looks_numeric
from jaxrail.tables.progress import progress_bars
from jaxrail.tables.sheet import Row, Sheet
from jaxrail.tables.table import Spelling, sheet_chunks

_CELLS = 200
_MOST_KINDS = 20
_SECONDS = re.compile(r"[^:]*\d:\d\d:(?!00)\d\d|\d{5,}")


class Sample:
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

    def has_other_stations(self, name: str, origins: str, matcher: Matcher) -> bool:
        """Whether the column mostly names a station, and not the row's origin."""
        if sum(matcher.station(cell) != NO_STATION for cell in self.cells[name]) < 2:
            return False
        own, origin = (self._table.array(n, matcher.station, NO_STATION) for n in (name, origins))
        return bool(((own != origin) & (own != NO_STATION) & (origin != NO_STATION)).mean() > 0.4)
