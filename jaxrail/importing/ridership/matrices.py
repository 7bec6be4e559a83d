"""Origin-destination matrices, one an interval, stacked or side by side."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import is_total
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.importing.ridership.times import parse_interval
from jaxrail.limits import MAX_SHEET_CELLS
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.dates import date_readings
from jaxrail.tables.numbers import looks_numeric
from jaxrail.tables.sheet import Row, Sheet, narrow
from jaxrail.tables.table import Spelling, Table

_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d)?(?:\s?[ap]m)?"
_OTHER_TIME = re.compile(r"\d{1,2}\s?-\s?\d{1,2}|0[.,]\d+")
_COMPACT_INTERVAL = re.compile(
    r"(?<![\d-])([0-2]\d)[.]?([0-5]\d)\s?-\s?([0-2]\d)[.]?([0-5]\d)(?![\d-])"
)
_DATE = re.compile(r"\d{1,4}[-/.年]\d{1,2}[-/.月]\d{1,4}|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4}")

_PEEK_ROWS = 300
_TITLE_ROWS = 3


@dataclass(frozen=True)
class Matrix:
    """One origin-destination matrix of a sheet, with the interval and date in its title."""

    label: str
    header: Row
    column: int  # of the origins
    destinations: list[str]
    rows: list[Row]
    interval: str
    date: str

    def cells(self) -> Iterator[tuple[int, str, str, str]]:
        """Row number, origin, destination and count. Marks on the diagonal are no counts."""
        for row in self.rows:
            origin, counts = row.cells[self.column], row.cells[self.column + 1 :]
            for destination, count in zip(self.destinations, counts, strict=False):
                is_mark = origin == destination and not looks_numeric(count)
                if count.lower() not in NO_VALUE and not is_mark and not is_total(destination):
                    yield row.number, origin, destination, count


def find_matrices(sheet: Sheet, matcher: StationMatcher, remarks: list[str]) -> list[Matrix]:
    """Find every matrix of a sheet. A key of codes and names beside them goes to `matcher`."""
    top = _grid(sheet, islice(sheet.rows(), _PEEK_ROWS))
    if next(_places(top, matcher.key), None) is None:
        return []
    grid, matrices, date = _grid(sheet, sheet.rows()), [], date_in(sheet.name)
    spare = [list(row.cells) for row in grid]  # what no matrix has taken
    for at, column, width, height in _places(grid, matcher.key):
        header, body = grid[at], grid[at + 1 : at + 1 + height]
        span = slice(max(0, column - 1), column + 1 + width)
        titles = [header.cells[column], *(spare[at + n][span.start] for n in (0, 1) if column)]
        titles += [
            " ".join(cells[span]).strip() for cells in spare[max(0, at - _TITLE_ROWS) : at][::-1]
        ]
        date = next(filter(None, map(date_in, titles)), date)
        interval = next(filter(None, map(interval_in, [*titles, sheet.name])), None)
        if interval is None:
            cause = "this matrix has no interval; write one such as 07:30-07:45 in its corner"
            raise InputError(f"{sheet.label}, row {header.number}: {cause}")
        names = header.cells[column + 1 : span.stop]
        known = {row.cells[column] for row in body}
        # A last column of words holds remarks.
        while (
            names[2:]
            and names[-1] not in known
            and _is_words([row.cells[column + len(names)] for row in body])
        ):
            names.pop()
        rows = [row for row in body if not is_total(row.cells[column])]
        matrices.append(Matrix(sheet.label, header, column, names, rows, interval, date))
        # A title serves one matrix.
        for cells in spare[max(0, at - _TITLE_ROWS) : at + 1 + height]:
            cells[column : span.stop] = [""] * (width + 1)
    left = [row._replace(cells=cells) for row, cells in zip(grid, spare, strict=True)]
    remarks += _read_spare_cells(sheet, left, matrices, matcher)
    return matrices


def as_table(matrices: list[Matrix], spelling: Spelling, dated: bool) -> Table:
    """One row a cell, so that matrices follow the rules of any other table."""
    cells = [(*cell, m.interval, m.date) for m in matrices for cell in m.cells()]
    numbers, *columns = zip(*cells, strict=True) if cells else [()] * 6
    names = ("origin", "destination", "passengers", "interval", "date")[: 4 + dated]
    first = matrices[0]
    named = dict(zip(names, columns, strict=False))
    return Table(first.label, named, numbers, first.header.separator, spelling)


def _grid(sheet: Sheet, rows: Iterable[Row]) -> list[Row]:
    """The rows that are not empty, at one width."""
    grid, width = [], 0
    for row in rows:
        if any(row.cells):
            grid.append(row)
            width = max(width, len(row.cells))
        if len(grid) * width > MAX_SHEET_CELLS:
            raise InputError(f"{sheet.label}: more cells than the limit of {MAX_SHEET_CELLS:,}")
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in grid]


def _places(grid: list[Row], key: Callable[[str], object]) -> Iterator[tuple[int, int, int, int]]:
    """Each matrix's corner, width and height: where names across come again below."""
    taken_until: dict[int, int] = {}
    for at, header in enumerate(grid[:-1]):
        for column in range(len(header.cells) - 2):
            if taken_until.get(column, -1) < at and grid[at + 1].cells[column]:
                names = list(takewhile(bool, header.cells[column + 1 :]))
                below = (row.cells[column:] for row in grid[at + 1 : at + 2 + 2 * len(names)])
                if height := _height(names, below, key):
                    taken_until |= dict.fromkeys(
                        range(column, column + len(names) + 1), at + height
                    )
                    yield at, column, len(names), height


def _height(names: list[str], below: Iterable[list[str]], key: Callable[[str], object]) -> int:
    """How many rows belong to a matrix with these names across; 0 if they head none."""
    stations = [name for name in names if not is_total(name)]
    if len(set(stations)) < max(2, len(stations)) or any(map(INTERVAL.match, names)):
        return 0
    across, down, numeric = set(map(key, stations)), set(), 0
    for name, *cells in below:
        counts = [looks_numeric(c) for c in cells[: len(names)] if c.lower() not in NO_VALUE]
        is_header = cells[: len(stations)] == stations or interval_in(name) or not any(counts)
        if not name or key(name) in down or (is_header and key(name) not in across):
            break
        down.add(key(name))
        numeric += 2 * sum(counts) - len(counts)
    return len(down) if 2 * len(across & down) >= len(across) and numeric >= 0 else 0


def _is_words(cells: list[str]) -> bool:
    return any(map(str.isalpha, "".join(cells))) and not any(map(looks_numeric, cells))


def _read_spare_cells(
    sheet: Sheet, spare: list[Row], matrices: list[Matrix], matcher: StationMatcher
) -> list[str]:
    """Learn the key of codes and names, and let no count go unread in silence."""
    names = {name for matrix in matrices for name in matrix.destinations if not is_total(name)}
    for row in spare:
        for index, (first, second) in enumerate(pairwise(row.cells)):
            if first in names and sum(map(looks_numeric, row.cells[index + 1 : index + 4])) > 1:
                cause = "these counts are in no matrix; each needs its row of stations above it"
                raise InputError(f"{sheet.label}, row {row.number}: {cause}")
            for name, other in ((first, second), (second, first)):
                if name in names and not looks_numeric(other) and not matcher.candidates(name):
                    matcher.add_same(name, other)
    rows = [row.number for row in spare for c in row.cells if looks_numeric(c) and c not in names]
    place = f"{Path(sheet.label).name}, from row {min(rows, default=0)}"
    return [f"Numbers outside the matrices are not read: {len(rows):,} in {place}."] if rows else []


INTERVAL = re.compile(rf"(?i)({_CLOCK})(?:\s*(?:[-\u2013\u2014~_]|to|\s)\s*({_CLOCK}))?")


def interval_in(title: str) -> str:
    """The interval written in a title, or empty text."""
    title = _COMPACT_INTERVAL.sub(r"\1:\2-\3:\4", _DATE.sub("", narrow(title))).strip()
    if match := INTERVAL.search(title):
        return "-".join(filter(None, match.groups()))
    return title if _OTHER_TIME.fullmatch(title) else ""


def date_in(title: str) -> str:
    """The date written in a title, or empty text."""
    return next((text for text in _DATE.findall(narrow(title)) if date_readings(text)), "")


def refuse_overlaps(matrices: list[Matrix], matcher: StationMatcher) -> None:
    """Refuse matrices that count one pair at one time: two days, or parts and their total."""

    def pairs(matrix: Matrix) -> set[tuple[object, object]]:
        counted = (cell for cell in matrix.cells() if cell[3].strip("0.,"))
        return {(matcher.key(origin), matcher.key(to)) for _, origin, to, _ in counted}

    days = defaultdict(list)
    for matrix in matrices:
        with suppress(ValueError):  # reading the matrix will name the fault
            start_s, end_s, _ = parse_interval(matrix.interval, True)
            days[matrix.date].append((start_s, max(end_s, start_s + 1), matrix))
    for day in days.values():
        day.sort(key=lambda item: item[0])
        for at, (_, end_s, first) in enumerate(day):
            for _, _, other in takewhile(lambda item: item[0] < end_s, day[at + 1 :]):  # noqa: B023
                if pairs(first) & pairs(other):
                    same_sheet = first.label == other.label
                    raise InputError(
                        f"{other.label}, row {other.header.number}: {other.interval} already has a "
                        f"matrix in {Path(first.label).name}, row {first.header.number}; "
                        + ("date each, or delete one" if same_sheet else "choose with sheet=")
                    )
