"""The one CSV reader, and the escaping that keeps written text from becoming a formula."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.clock import parse_dated_clock
from jaxrail.case.errors import InputError
from jaxrail.case.limits import MAX_CLOCK_S
from jaxrail.case.numbers import decimal_mark, parse_number
from jaxrail.case.text import read_text

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_ROWS = 30
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LINE_BREAKS = str.maketrans("\n\t", "  ")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_FLAG_WORDS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


class Spelling(NamedTuple):
    """What a user has said about files that could be read in two ways."""

    encoding: str | None = None
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Table:
    """Text cells by column. Every conversion that fails names file, row and column."""

    path: Path
    columns: dict[str, list[str]]
    row_numbers: list[int]
    separator: str
    spelling: Spelling

    def __len__(self) -> int:
        return len(self.row_numbers)

    def fail(self, index: int, column: str, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, row {self.row_numbers[index]}, column {column}: {cause}")

    def refuse(self, bad: Bool[np.ndarray, " rows"], column: str, cause: str) -> None:
        """Fail at the first bad row. `{}` in `cause` stands for its cell."""
        if bad.any():
            index = int(bad.argmax())
            self.fail(index, column, cause.replace("{}", self.cells(column)[index]))

    def notes_on_unread(self, known: Sequence[str]) -> list[str]:
        """For a table whose optional columns are easily misspelt."""
        unread = ", ".join(name for name in self.columns if name not in known)
        note = f"{self.path.name}: ignored {unread}. Its columns are {', '.join(known)}."
        return [note] if unread else []

    def cells(self, column: str) -> list[str]:
        return self.columns.get(column) or [""] * len(self)

    def convert(self, column: str, parse: Callable[[str], Any], default: Any = None) -> list[Any]:
        """`parse` of each cell. An empty cell takes `default`, and fails if there is none."""
        cells = self.cells(column)
        parsed = {}
        for cell in dict.fromkeys(cells):
            if default is not None and cell.lower() in _NO_VALUE:
                parsed[cell] = default
                continue
            try:
                if not cell:
                    raise ValueError("the cell is empty")
                parsed[cell] = parse(cell)
            except ValueError as error:
                self.fail(cells.index(cell), column, str(error))
        return [parsed[cell] for cell in cells]

    def numbers(
        self, column: str, default: float | None = None, signed: bool = False
    ) -> Float[np.ndarray, " rows"]:
        mark = (
            decimal_mark(map(_narrow, dict.fromkeys(self.cells(column))))
            or self.spelling.decimal_mark
        )
        usual = None if self.separator == ";" else "."
        values = np.array(
            self.convert(column, lambda cell: parse_number(_narrow(cell), mark, usual), default),
            float,
        )
        if not signed:
            self.refuse(values < 0, column, "{} is negative")
        return values

    def durations_s(self, column: str, default: float | None = None) -> Float[np.ndarray, " rows"]:
        seconds = self.numbers(column, default)
        self.refuse(seconds > MAX_CLOCK_S, column, f"{{}} is past the limit of {MAX_CLOCK_S:,} s")
        return seconds

    def flags(self, column: str, default: bool) -> Bool[np.ndarray, " rows"]:
        def parse(cell: str) -> bool:
            with contextlib.suppress(ValueError):
                value = float(_FLAG_WORDS.get(cell.lower(), cell.replace(",", ".")))
                if value in (0, 1):
                    return value == 1
            raise ValueError(f"{cell!r} is neither 1 nor 0")

        return np.array(self.convert(column, parse, default), bool)

    def clocks_s(
        self, *columns: str, default: float | None = None
    ) -> Float[np.ndarray, "columns rows"]:
        """Clock times. A date before them is ignored so long as it is the same throughout."""
        dates: list[str] = []

        def parse(cell: str) -> int:
            date, clock_s = parse_dated_clock(_narrow(cell))
            if date and not dates:
                dates.append(date)
            if date and date != dates[0]:
                raise ValueError(
                    f"{cell!r} is not on {dates[0]}; a case holds one service day, "
                    "with times after midnight written as 24:10"
                )
            return clock_s

        return np.array([self.convert(column, parse, default) for column in columns], float)


def read_table(path: Path, required: Sequence[str], spelling: Spelling) -> Table:
    """Read a CSV file whose header, possibly below a title, has the `required` columns."""
    text = read_text(path, spelling.encoding)
    separator, header_row, header = _find_header(path, text, required)
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"{path}, row {header_row}: column {name} appears twice")
    width = max(index for index, name in enumerate(header) if name) + 1
    rows, row_numbers = [], []
    for row_number, row in _rows(path, text, separator, skip=header_row):
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, row {row_number}: more cells than the header has columns; "
                f"put quotes around text that contains {separator!r}"
            )
        if any(row[:width]):
            rows.append(row + [""] * (width - len(row)))
            row_numbers.append(row_number)
    columns = {name: [row[index] for row in rows] for index, name in enumerate(header) if name}
    return Table(path, columns, row_numbers, separator, spelling)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text cell can be taken for a formula. `read_table` undoes the escaping."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_escape(cell) for cell in row] for row in rows)
    return buffer.getvalue()


def _narrow(cell: str) -> str:
    """Full-width digits and marks, as East Asian keyboards type them, made ordinary."""
    return cell.translate(_FULL_WIDTH)


def _escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def unescape(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:2] in _FORMULA_STARTS else cell


def _rows(path: Path, text: str, separator: str, skip: int) -> Iterable[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text, newline=None), skip, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row_number = skip + 1
    try:
        for row in reader:
            # An unclosed quote would silently swallow the rows below it.
            if any("\n" in cell and cell.count(separator) > 1 for cell in row):
                raise csv.Error("a quote is opened and not closed")
            cells = (cell if cell.isprintable() else cell.translate(_LINE_BREAKS) for cell in row)
            yield row_number, [unescape(cell.strip()) for cell in cells]
            row_number = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {row_number}: {error}") from None


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[str, int, list[str]]:
    nearest: tuple[int, int, list[str]] = (0, 1, [])
    lines = islice(io.StringIO(text[:100_000], newline=None), _HEADER_SEARCH_ROWS)
    for row_number, line in enumerate(lines, start=1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]
            found = len(set(required) & set(header))
            if found == len(required):
                return separator, row_number, header
            if found > nearest[0]:
                nearest = (found, row_number, header)
    missing = [name for name in required if name not in nearest[2]]
    raise InputError(
        f"{path}, row {nearest[1]}: no column {', '.join(missing)}; "
        f"the header needs {', '.join(required)}"
    )
