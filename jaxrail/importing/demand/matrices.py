"""Origin-destination matrices, one an interval, stacked or side by side."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from jaxrail.case.cells import NO_VALUE
from jaxrail.case.dates import date_readings
from jaxrail.case.errors import InputError
from jaxrail.case.limits import MAX_SHEET_CELLS
from jaxrail.case.sheet import Row, Sheet, narrow, unescape
from jaxrail.case.table import Spelling, Table
from jaxrail.importing.demand.headers import is_total
from jaxrail.importing.demand.matching import NO_STATION, Matcher

_PEEK_ROWS = 300
_TITLE_ROWS = 3
_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d)?(?:\s?[ap]m)?"
_INTERVAL = re.compile(rf"(?i)({_CLOCK})(?:\s*(?:[-\u2013\u2014~_]|to|\s)\s*({_CLOCK}))?")
_OTHER_TIME = re.compile(r"\d{1,2}\s?-\s?\d{1,2}|0[.,]\d+")
_COMPACT_INTERVAL = re.compile(
    r"(?<![\d-])([0-2]\d)[.]?([0-5]\d)\s?-\s?([0-2]\d)[.]?([0-5]\d)(?![\d-])"
)
_DATE = re.compile(r"\d{1,4}[-/.年]\d{1,2}[-/.月]\d{1,4}|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4}")


@dataclass(frozen=True)
class Matrix:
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
                is_mark = origin == destination and not _is_number(count)
                if count.lower() not in NO_VALUE and not is_mark and not is_total(destination):
                    yield row.number, origin, destination, count


def find_matrices(sheet: Sheet, matcher: Matcher) -> list[Matrix]:
    """A key of codes and names beside the matrices is added to the `matcher`."""

    def key(name: str) -> object:
        return name.casefold() if (n := matcher.station(unescape(name))) == NO_STATION else n

    top = _grid(sheet, islice(sheet.rows(), _PEEK_ROWS))
    if next(_places(top, key), None) is None:
        return []
    grid, matrices, date = _grid(sheet, sheet.rows()), [], _date_in(sheet.name)
    spare = [list(row.cells) for row in grid]  # what no matrix has taken
    for at, column, width, height in _places(grid, key):
        header, body = grid[at], grid[at + 1 : at + 1 + height]
        span = slice(max(0, column - 1), column + 1 + width)
        titles = [header.cells[column], *(spare[at + n][span.start] for n in (0, 1) if column)]
        titles += [
            " ".join(cells[span]).strip() for cells in spare[max(0, at - _TITLE_ROWS) : at][::-1]
        ]
        date = next(filter(None, map(_date_in, titles)), date)
        interval = next(filter(None, map(_interval_in, [*titles, sheet.name])), None)
        if interval is None:
            cause = "this matrix has no interval; write one such as 07:30-07:45 in its corner"
            raise InputError(f"{sheet.label}, row {header.number}: {cause}")
        names = header.cells[column + 1 : span.stop]
        rows = [row for row in body if not is_total(row.cells[column])]
        matrices.append(Matrix(sheet.label, header, column, names, rows, interval, date))
        # A title serves one matrix.
        for cells in spare[max(0, at - _TITLE_ROWS) : at + 1 + height]:
            cells[column : span.stop] = [""] * (width + 1)
    _read_spare_cells(sheet, grid, spare, matrices, matcher)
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
            if taken_until.get(column, -1) >= at or not grid[at + 1].cells[column]:
                continue
            names = list(takewhile(bool, header.cells[column + 1 :]))
            if len(names) < 2 or len(set(names)) < len(names):
                continue
            across = {key(name) for name in names if not is_total(name)}
            down: dict[object, list[str]] = {}
            for row in grid[at + 1 : at + 2 + 2 * len(names)]:
                name, counts = row.cells[column], row.cells[column + 1 :][: len(names)]
                is_title = key(name) not in across and not any(map(_is_number, counts))
                if not name or key(name) in down or counts == names or is_title:
                    break
                down[key(name)] = counts
            counts = [
                cell for cells in down.values() for cell in cells if cell.lower() not in NO_VALUE
            ]
            if 2 * len(across & set(down)) >= len(across) and 2 * sum(
                map(_is_number, counts)
            ) >= len(counts):
                taken_until |= dict.fromkeys(range(column, column + len(names) + 1), at + len(down))
                yield at, column, len(names), len(down)


def _read_spare_cells(
    sheet: Sheet, grid: list[Row], spare: list[list[str]], matrices: list[Matrix], matcher: Matcher
) -> None:
    names = {name for matrix in matrices for name in matrix.destinations if not is_total(name)}
    for row, cells in zip(grid, spare, strict=True):
        for index, (first, second) in enumerate(pairwise(cells)):
            if first in names and sum(map(_is_number, cells[index + 1 : index + 4])) > 1:
                cause = "these counts are in no matrix; each needs its row of stations above it"
                raise InputError(f"{sheet.label}, row {row.number}: {cause}")
            for name, other in ((first, second), (second, first)):
                if (
                    name in names
                    and other
                    and not _is_number(other)
                    and not matcher.candidates(name)
                ):
                    matcher.add_same(name, other)


def _interval_in(title: str) -> str:
    title = _COMPACT_INTERVAL.sub(r"\1:\2-\3:\4", _DATE.sub("", narrow(title))).strip()
    if match := _INTERVAL.search(title):
        return "-".join(filter(None, match.groups()))
    return title if _OTHER_TIME.fullmatch(title) else ""


def _date_in(title: str) -> str:
    return next((text for text in _DATE.findall(narrow(title)) if date_readings(text)), "")


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?", narrow(cell)) is not None
