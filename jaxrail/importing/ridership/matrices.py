"""Origin-destination matrices, one an interval, stacked or side by side."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from pathlib import Path

import numpy as np

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import is_margin
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.matrix_labels import INTERVAL, interval_in, origins_down
from jaxrail.importing.ridership.periods import Periods, Span, date_in
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.importing.ridership.times import parse_interval
from jaxrail.limits import MAX_SHEET_CELLS
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.numbers import decimal_mark, looks_numeric, parse_number
from jaxrail.tables.sheet import Row, Sheet
from jaxrail.tables.table import Spelling, Table

_PEEK_ROWS = 300
_TITLE_ROWS = 3
_NO_INTERVAL = (
    "this matrix has no interval; give the hours of its counts with interval=, write them in its "
    "corner, as in 07:30-07:45, or give periods= if its title names a period"
)
_UNCLEAR = (
    "its labels leave its direction unclear; give matrix_rows=origins or matrix_rows=destinations"
)


@dataclass(frozen=True)
class Matrix:
    """One origin-destination matrix of a sheet, with what its titles say."""

    label: str
    header: Row
    column: int  # of the names that run down
    across: list[str]  # empty over a column of sums
    rows: list[Row]
    interval: str = ""  # empty if `interval=` gives it
    is_named: bool = False  # the interval is a period's name
    date: str = ""
    origins_down: bool = True
    direction: str = ""  # how that is known

    def cells(self) -> Iterator[tuple[int, str, str, str]]:
        """Row number, origin, destination and count. Marks on the diagonal are no counts."""
        for row in self.rows:
            down, counts = row.cells[self.column], row.cells[self.column + 1 :]
            for across, count in zip(self.across, counts, strict=False):
                is_mark = down == across and not looks_numeric(count)
                if across and count.lower() not in NO_VALUE and not is_mark:
                    origin, destination = (down, across) if self.origins_down else (across, down)
                    yield row.number, origin, destination, count


def find_matrices(
    sheet: Sheet, keys: DemandKeys, matcher: StationMatcher, periods: Periods, remarks: list[str]
) -> list[Matrix]:
    """Find every matrix of a sheet. A key of codes and names beside them goes to `matcher`."""
    top = _grid(sheet, islice(sheet.rows(), _PEEK_ROWS))
    if next(_places(top, matcher), None) is None:
        return []
    grid, date = _grid(sheet, sheet.rows()), date_in(sheet.name)
    matrices: list[Matrix] = []
    spare = [list(row.cells) for row in grid]  # what no matrix has taken
    votes: set[bool] = set()
    for at, column, width, height in _places(grid, matcher):
        header, body = grid[at], grid[at + 1 : at + 1 + height]
        place, span = (
            f"{sheet.label}, row {header.number}",
            slice(max(0, column - 1), column + 1 + width),
        )
        corner, left = header.cells[column], [spare[at + n][span.start] for n in (0, 1) if column]
        above = spare[max(0, at - _TITLE_ROWS) : at][::-1]
        titles = [corner, *left, *(" ".join(cells[span]).strip() for cells in above)]
        date = next(filter(None, map(date_in, titles)), date)
        matrix = _without_margins(Matrix(sheet.label, header, column, [], body), width, matcher)
        interval, is_named = _interval([*titles, sheet.name], keys, periods)
        if not interval and (not keys.interval or any(other.interval for other in matrices)):
            if matrices or _is_square(matrix, matcher):
                raise InputError(f"{place}: {_NO_INTERVAL}")
            return []  # numbers that head a table's columns may be hours
        margins = header.cells[span.stop - 1] * ("" in matrix.across), body[-1].cells[column]
        margins = margins[0], margins[1] * (len(matrix.rows) < len(body))
        # Like a date, a direction holds until the next one.
        votes = (
            origins_down(corner, left, [c[column : span.stop] for c in above], *margins) or votes
        )
        if len(votes) > 1 and not keys.matrix_rows:
            raise InputError(f"{place}: {_UNCLEAR}")
        down = keys.matrix_rows == "origins" if keys.matrix_rows else False not in votes
        how = "as given" if keys.matrix_rows else "as labelled" if votes else "it is assumed"
        ends = "Origins run down and destinations" if down else "Destinations run down and origins"
        direction = f"{ends} across, {how} (matrix_rows=)."
        matrices.append(
            replace(
                matrix,
                interval=interval,
                is_named=is_named,
                date=date,
                origins_down=down,
                direction=direction,
            )
        )
        # A title serves one matrix.
        for cells in spare[max(0, at - _TITLE_ROWS) : at + 1 + height]:
            cells[column : span.stop] = [""] * (width + 1)
    if untimed := [m for m in matrices if not m.interval and matrices[-1].interval]:
        raise InputError(f"{sheet.label}, row {untimed[0].header.number}: {_NO_INTERVAL}")
    unread = [row._replace(cells=cells) for row, cells in zip(grid, spare, strict=True)]
    remarks += _read_spare_cells(sheet, unread, matrices, matcher)
    return matrices


def _interval(titles: list[str], keys: DemandKeys, periods: Periods) -> tuple[str, bool]:
    """The nearest title's interval or period. Beside `interval=`, a lone time is the export's."""
    for title in titles:
        if spans := periods.in_header(title)[0]:
            return next(name for name, own in periods.by_name.items() if own == spans), True
        if (interval := interval_in(title)) and (not keys.interval or "-" in interval):
            return interval, False
    return "", False


def _without_margins(matrix: Matrix, width: int, matcher: StationMatcher) -> Matrix:
    """Without the rows and columns of sums, known by their labels or by adding up the rest."""
    column, rows = matrix.column, matrix.rows
    names = matrix.header.cells[column + 1 : column + 1 + width]
    down = {row.cells[column] for row in rows}
    # A last column of words holds remarks.
    while (
        names[2:]
        and names[-1] not in down
        and _is_words([r.cells[column + len(names)] for r in rows])
    ):
        names.pop()

    def is_sum(label: str, is_last: bool) -> bool:
        return (is_last or is_margin(label)) and not matcher.candidates(label)

    last_column = last_row = False
    if not matcher.candidates(names[-1]) or not matcher.candidates(rows[-1].cells[column]):
        counts = _numbers([row.cells[column + 1 : column + 1 + len(names)] for row in rows])
        last_column, last_row = _ends_with_sums(counts), _ends_with_sums(counts.T)
    across = [n * (not is_sum(n, last_column and n == names[-1])) for n in names]
    kept = [row for row in rows if not is_sum(row.cells[column], last_row and row is rows[-1])]
    return replace(matrix, across=across, rows=kept)


def _numbers(cells: list[list[str]]) -> np.ndarray:
    mark, numbers = decimal_mark(cell for row in cells for cell in row), np.zeros(np.shape(cells))
    for at, _ in np.ndenumerate(numbers):
        with suppress(ValueError):
            numbers[at] = parse_number(cells[at[0]][at[1]], mark or ".", ".")
    return numbers


def _ends_with_sums(counts: np.ndarray) -> bool:
    """Whether each row's last number is the sum of the others, but for rounding."""
    error = np.abs(counts[:, :-1].sum(axis=1) - counts[:, -1]).sum()
    return bool(min(counts.shape) > 2 and error < 0.01 * counts[:, -1].sum())


def _is_square(matrix: Matrix, matcher: StationMatcher) -> bool:
    """Whether nearly the same stations run down and across, or words that can only be stations."""
    across = {matcher.key(name) for name in matrix.across if name}
    down = {matcher.key(row.cells[matrix.column]) for row in matrix.rows}
    is_worded = not any(map(looks_numeric, matrix.across))
    return is_worded or len(across & down) >= 0.8 * max(len(across), len(down))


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


def _places(grid: list[Row], matcher: StationMatcher) -> Iterator[tuple[int, int, int, int]]:
    """Each matrix's corner, width and height: where names across come again below."""
    taken_until: dict[int, int] = {}
    for at, header in enumerate(grid[:-1]):
        for column in range(len(header.cells) - 2):
            # A number that follows another cell is a count or an id, and no corner.
            is_inside = column and header.cells[column - 1] and looks_numeric(header.cells[column])
            if not is_inside and taken_until.get(column, -1) < at and grid[at + 1].cells[column]:
                names = list(takewhile(bool, header.cells[column + 1 :]))
                below = (row.cells[column:] for row in grid[at + 1 : at + 2 + 2 * len(names)])
                if height := _height(header.cells[column], names, below, matcher):
                    taken_until |= dict.fromkeys(
                        range(column, column + len(names) + 1), at + height
                    )
                    yield at, column, len(names), height


def _height(
    corner: str, names: list[str], below: Iterable[list[str]], matcher: StationMatcher
) -> int:
    """How many rows belong to a matrix with these names across; 0 if they head none."""
    stations, key = [name for name in names if not is_margin(name)], matcher.key
    if len(set(stations)) < max(2, len(stations)) or any(map(INTERVAL.match, names)):
        return 0
    # A few rows of an ordinary table may pass for a matrix, but then its corner is a station too.
    if matcher.candidates(corner) and not interval_in(corner):
        return 0
    across, rows = set(map(key, stations)), list(below)
    if 2 * len(across & {key(row[0]) for row in rows}) < len(across):
        return 0
    down, numeric, words = set(), 0, 0
    for name, *cells in rows:
        counts = [looks_numeric(c) for c in cells[: len(names)] if c.lower() not in NO_VALUE]
        is_header = cells[: len(stations)] == stations or interval_in(name) or not any(counts)
        if not name or key(name) in down or (is_header and key(name) not in across):
            break
        down.add(key(name))
        numeric += 2 * sum(counts) - len(counts)
        words += bool(matcher.candidates(cells[0])) and not looks_numeric(cells[0])
    shared, are_known = len(across & down), all(map(matcher.candidates, stations))
    is_matrix = 2 * shared >= len(across) and (shared > 1 or are_known) and numeric >= 0
    return len(down) if is_matrix and not words and key(corner) not in across | down else 0


def _is_words(cells: list[str]) -> bool:
    return any(map(str.isalpha, "".join(cells))) and not any(map(looks_numeric, cells))


def _read_spare_cells(
    sheet: Sheet, spare: list[Row], matrices: list[Matrix], matcher: StationMatcher
) -> list[str]:
    """Learn the key of codes and names, and let no count go unread in silence."""
    names = {name for matrix in matrices for name in matrix.across if name}
    # More numbers than a table of summaries beside the matrix would have.
    least = max(2, len(names) // 4)
    for row in spare:
        for index, (first, second) in enumerate(pairwise(row.cells)):
            if (
                first in names
                and sum(map(looks_numeric, row.cells[index + 1 : index + 2 + least])) >= least
            ):
                cause = "these counts are in no matrix; each needs its row of stations above it"
                raise InputError(f"{sheet.label}, row {row.number}: {cause}")
            for name, other in ((first, second), (second, first)):
                if name in names and not looks_numeric(other) and not matcher.candidates(name):
                    matcher.add_same(name, other)
    rows = [row.number for row in spare for c in row.cells if looks_numeric(c) and c not in names]
    place = f"{Path(sheet.label).name}, from row {min(rows, default=0)}"
    return [f"Numbers outside the matrices are not read: {len(rows):,} in {place}."] if rows else []


def refuse_overlaps(matrices: list[Matrix], matcher: StationMatcher, periods: Periods) -> None:
    """Refuse matrices that count one pair at one time: two days, or parts and their total."""

    def pairs(matrix: Matrix) -> set[tuple[object, object]]:
        counted = (cell for cell in matrix.cells() if cell[3].strip("0.,"))
        return {(matcher.key(origin), matcher.key(to)) for _, origin, to, _ in counted}

    days: dict[str, list[tuple[int, int, Matrix]]] = defaultdict(list)
    for matrix in matrices:
        with suppress(ValueError):  # reading the matrix will name the fault
            spans = periods.named(matrix.interval) or [
                Span(*parse_interval(matrix.interval or "0", True)[:2])
            ]
            days[matrix.date] += [
                (start_s, max(end_s, start_s + 1), matrix) for start_s, end_s in spans
            ]
    for day in days.values():
        day.sort(key=lambda item: item[0])
        for at, (_, end_s, first) in enumerate(day):
            for _, _, other in takewhile(lambda item: item[0] < end_s, day[at + 1 :]):  # noqa: B023
                if first is not other and pairs(first) & pairs(other):
                    raise InputError(_overlap(first, other))


def _overlap(first: Matrix, other: Matrix) -> str:
    advice = "date each, or delete one" if first.label == other.label else "choose with sheet="
    return (
        f"{other.label}, row {other.header.number}: {other.interval or 'the interval'} already has "
        f"a matrix in {Path(first.label).name}, row {first.header.number}; {advice}"
    )
