"""Which of a sheet's first rows is its header, if it has one, and whether two rows make it up."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from jaxrail.importing.ridership.days import is_date
from jaxrail.importing.ridership.headers import find_roles, gate_in
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.periods import Periods, time_label
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.numbers import looks_numeric
from jaxrail.tables.sheet import Row, Sheet, cell_text, column_name, narrow

EMPTY, NUMBER, MOMENT, TEXT = "empty", "number", "moment", "text"
_CLOCK = re.compile(r"(?i)\(?(\d{1,2}[:h]\d\d|\d{1,4}h?\s?[-\u2013~]\s?\d{1,4}h?$)")
_FAMILIAR = 100  # the score of a row that names its stations and times in the usual words
_LEAST_FILLED = 0.4


def cell_kind(cell: str) -> str:
    """Whether a cell is empty, a number, a date or time, or other text."""
    cell = narrow(cell)
    if cell.lower() in NO_VALUE:
        return EMPTY
    is_moment = _CLOCK.match(cell) or (not cell.isdigit() and len(cell) < 50 and is_date(cell))
    return MOMENT if is_moment else NUMBER if looks_numeric(cell) else TEXT


@dataclass(frozen=True)
class Top:
    """A sheet's header, and the first rows below it. With no header, its cells are all empty."""

    header: Row
    body: list[Row]
    is_familiar: bool = False  # it names its stations and times in the usual words
    has_times: bool = False  # most of its columns of numbers are headed by times
    title: str = ""  # the text above it

    @property
    def has_header(self) -> bool:
        return any(self.header.cells)


def find_top(sheet: Sheet, keys: DemandKeys, matcher: StationMatcher, periods: Periods) -> Top:
    """The row with the most usual headers, times or stations; else the one above the first data."""
    by_separator = defaultdict(list)
    for row in sheet.top_rows():
        if any(cells := [cell_text(cell) for cell in row.cells]):
            by_separator[row.separator].append(row._replace(cells=cells))
    # A column's number says nothing of which row is the header.
    named = {role: name for role, name in keys.columns.items() if not name.isdecimal()}
    readings = [_Rows(rows, named, matcher, periods) for rows in by_separator.values()]
    if not readings:
        return Top(Row(1, []), [])
    return max(readings, key=lambda rows: (rows.best[0], rows.regularity)).top()


class _Rows:
    """The first rows that are not empty, split by one separator."""

    def __init__(
        self, rows: list[Row], named: dict[str, str], matcher: StationMatcher, periods: Periods
    ):
        self.rows, self.named, self.matcher, self.periods = rows, named, matcher, periods
        self.kinds = [list(map(cell_kind, row.cells)) for row in rows]
        self.filled = [sum(map(bool, row.cells)) for row in rows]
        self.usual = sorted(self.filled)[len(rows) // 2]
        # How many cells of each kind are below each row, by column and kind.
        self.below: list[Counter[tuple[int, str]]] = [Counter()]
        for kinds in self.kinds[:0:-1]:
            self.below.insert(0, self.below[0] + Counter(enumerate(kinds)))

    @property
    def regularity(self) -> tuple[int, bool]:
        """The separator gives most rows one width. So may decimal commas, which lose a tie."""
        widths = Counter(len(row.cells) for row in self.rows if len(row.cells) > 1)
        return max(widths.values(), default=0), self.rows[0].separator != ","

    @cached_property
    def best(self) -> tuple[int, int]:
        """The highest score as a header, and the first row that has it."""
        scores = list(map(self._score, range(len(self.rows))))
        return max(scores), scores.index(max(scores))

    def top(self) -> Top:
        score, at = self.best
        if not score:
            full = [at for at in range(len(self.rows)) if self._is_full(at)] or [0]
            first = next((at for at in full if self._is_data(at)), None)
            if first == full[0]:
                width = max(len(row.cells) for row in self.rows[first:])
                number, _, separator, _ = self.rows[first]
                return Top(_keyed(Row(number - 1, [""] * width, separator)), self.rows[first:])
            at = full[0] if first is None else full[full.index(first) - 1]
        header, times = self.rows[at], [] if score >= _FAMILIAR else self._time_labels(at)
        has_times = len(times) > max(1, len(self._over_numbers(at)) / 2)
        title = " ".join(cell for row in self.rows[:at] for cell in row.cells if cell)
        if times and self._has_words_over_numbers(at + 1):
            header, at = _merged(header, self.rows[at + 1]), at + 1
        elif times and at and self._heads_times(at - 1, times):
            header = _merged(self.rows[at - 1], header)
        has_times &= not "".join(times).isdecimal()
        return Top(_keyed(header), self.rows[at + 1 :], score >= _FAMILIAR, has_times, title)

    def _score(self, at: int) -> int:
        row = self.rows[at]
        roles = (
            set(find_roles(row, self.named)) - {"month", "year"} if len(row.cells) > 1 else set()
        )
        if {"origin", "destination", "station"} & roles and {"start", "entry", "exit"} & roles:
            return _FAMILIAR + len(roles)
        if not self._is_full(at) or self._is_data(at):
            return 0
        words = [cell for cell in self._over_numbers(at) if not looks_numeric(cell)]
        stations = sum(bool(self.matcher.candidates(cell)) for cell in words)
        times = self._time_labels(at)
        # Bare numbers may only count the columns, above their real header.
        for_times = len(times) if len(times) < 2 else 4 if "".join(times).isdecimal() else 10
        score = len(roles) + for_times + 2 * (stations > 1)
        return score if score > 1 else 0

    def _is_full(self, at: int) -> bool:
        return self.filled[at] >= max(2, _LEAST_FILLED * self.usual)

    def _kind_below(self, at: int, column: int) -> str:
        kind = max((NUMBER, MOMENT, TEXT), key=lambda kind: self.below[at][column, kind])
        return kind if self.below[at][column, kind] else EMPTY

    def _over_numbers(self, at: int) -> list[str]:
        cells = enumerate(self.rows[at].cells)
        return [cell for column, cell in cells if cell and self._kind_below(at, column) == NUMBER]

    def _time_labels(self, at: int) -> list[str]:
        def is_time(cell: str) -> bool:
            if looks_numeric(cell) and not is_date(cell):
                return False
            return bool(time_label(cell) or is_date(cell) or self.periods.in_header(cell)[0])

        labels = list(filter(is_time, self._over_numbers(at)))
        return labels or list(filter(str.isdecimal, self._over_numbers(at))) * self._counts_up(at)

    def _counts_up(self, at: int) -> bool:
        """Whether the row numbers its columns, or their hours."""
        digits = [cell for cell in self.rows[at].cells if cell.isdecimal()]
        steps = [(int(b) - int(a)) % 24 for a, b in pairwise(c for c in digits if len(c) < 3)]
        clocks = [int(cell[:2]) * 60 + int(cell[2:]) for cell in digits if len(cell) == 4]
        minutes = [(second - first) % (24 * 60) for first, second in pairwise(clocks)]
        is_even = len(minutes) > 1 and set(minutes) in ({15}, {30}, {60})
        return is_even or steps.count(1) >= max(2, len(steps) - 1)

    def _is_data(self, at: int) -> bool:
        """Whether the row is like those below it."""
        cells, kinds = self.rows[at].cells, self.kinds[at]
        below = [self._kind_below(at, column) for column in range(len(cells))]
        later = [row.cells for row in self.rows[at + 1 :] if row.cells != cells]
        names_stations = {"origin", "station"} & set(find_roles(self.rows[at], self.named))
        if not {NUMBER, MOMENT} & set(kinds):  # nor have those below, if it is data
            is_alike = not {NUMBER, MOMENT} & set(below) and not names_stations
            return is_alike and any(map(self.matcher.candidates, cells))
        unlike = [
            column
            for column, (kind, usual) in enumerate(zip(kinds, below, strict=True))
            if EMPTY not in (kind, usual) and 10 * self.below[at][column, kind] < len(later)
        ]
        is_among_data = any(
            usual == kind == MOMENT
            or (usual == kind == TEXT and self.matcher.candidates(cell))
            or (usual == kind == TEXT and any(row[column:][:1] == [cell] for row in later))
            for column, (cell, kind, usual) in enumerate(zip(cells, kinds, below, strict=True))
        )
        if is_among_data:
            return 2 * len(unlike) < len(cells)
        is_numbered = self._counts_up(at) and (set(kinds) != {NUMBER} or cells[0] == "0")
        alike = sum(kind == usual == NUMBER for kind, usual in zip(kinds, below, strict=True))
        return len(unlike) < max(1, alike) and not (is_numbered or names_stations)

    def _has_words_over_numbers(self, at: int) -> bool:
        cells = self._over_numbers(at) if at < len(self.rows) else []
        return len(cells) > 1 and all(cell_kind(cell) == TEXT for cell in cells)

    def _heads_times(self, at: int, times: list[str]) -> bool:
        """Whether the row tells apart the columns of `times` below it."""
        cells = [cell for cell in self._over_numbers(at) if cell in self.rows[at].cells[1:]]
        return bool(cells) and (
            len(set(times)) < len(times) or any(gate_in(cell) is not None for cell in cells)
        )


def _merged(upper: Row, lower: Row) -> Row:
    """Two rows as one header. A cell that is merged over several columns is stored in its first."""
    width, cells, spanning = max(len(upper.cells), len(lower.cells)), [], ""
    for column in range(width):
        above, below = ("".join(row.cells[column : column + 1]) for row in (upper, lower))
        cells.append(f"{above or spanning * bool(below)} {below}".strip())
        spanning = above * bool(below) if above else spanning
    return lower._replace(cells=cells)


def _keyed(header: Row) -> Row:
    """A column whose header is empty or repeated goes by its number."""
    names = [column_name(cell) for cell in header.cells]
    counts = Counter(names)
    keys = [
        name if name and counts[name] == 1 else "#" * (str(number) in counts) + str(number)
        for number, name in enumerate(names, start=1)
    ]
    return header._replace(keys=tuple(keys))
