"""Cells by column, and the rules by which they become numbers, flags and times."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float, Int

from jaxrail.errors import InputError
from jaxrail.limits import MAX_CLOCK_S, MAX_NUMBER
from jaxrail.tables.clock import parse_dated_clock
from jaxrail.tables.numbers import decimal_mark, parse_number
from jaxrail.tables.sheet import cell_text, narrow, unescape

NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"}
_FLAG_WORDS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_MANY_CELLS = 5_000


class Spelling(NamedTuple):
    """What a user has said about files that could be read in two ways."""

    encoding: str | None = None
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Table:
    """A file or a chunk of it. Every conversion that fails names file, row and column.

    Each distinct cell is parsed once, which is what makes large files quick.
    """

    path: Path | str
    columns: Mapping[str, pa.Array]  # as stored; lists of text will do
    row_numbers: Sequence[int] | Int[np.ndarray, " rows"]
    separator: str
    spelling: Spelling
    escaped: bool = True
    private: bool = False  # any cell may be a card number, so messages quote none
    settled: dict[str, str] = field(default_factory=dict)  # shared by the chunks of a file

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: Bool[np.ndarray, " rows"]) -> "Table":
        if rows.all():
            return self
        mask = pa.array(rows)
        columns = {name: self.stored(name).filter(mask) for name in self.columns}
        return replace(self, columns=columns, row_numbers=np.asarray(self.row_numbers)[rows])

    def fail(self, index: int, column: str, cause: str) -> NoReturn:
        if self.private:
            cause = re.sub(r"""(?<!\w)(['"]).*\1""", "the cell", cause)
            if cell := self.cell(index, column):
                either = f"{re.escape(cell)}|{re.escape(narrow(cell))}"
                cause = re.sub(rf"(?<!\S)({either})(?!\S)", "the cell", cause)
        place = f"{self.path}, row {self.row_numbers[index]}, column {column}"
        raise InputError(f"{place}: {cause}") from None

    def refuse(self, bad: Bool[np.ndarray, " rows"], column: str, cause: str) -> None:
        """Fail at the first bad row. `{}` in `cause` stands for its cell."""
        if bad.any():
            index = int(bad.argmax())
            self.fail(index, column, cause.replace("{}", self.cell(index, column)))

    def notes_on_unread(self, known: Sequence[str]) -> list[str]:
        """For a table whose optional columns are easily misspelt."""
        unread = ", ".join(name for name in self.columns if name not in known)
        note = f"{Path(self.path).name}: ignored {unread}. Its columns are {', '.join(known)}."
        return [note] if unread else []

    def stored(self, column: str) -> pa.Array:
        values = self.columns.get(column)
        if values is None:
            return pa.repeat("", len(self))
        return values if isinstance(values, pa.Array) else pa.array(values, pa.string())

    def cell(self, index: int, column: str) -> str:
        return self._texts(self.stored(column).slice(index, 1))[0]

    def cells(self, column: str) -> list[str]:
        cells, codes = self.distinct(column)
        return [cells[code] for code in codes.tolist()]

    def distinct(self, column: str) -> tuple[list[str], Int[np.ndarray, " rows"]]:
        """The cells as they first appear, and each row's. Cells that differ in spaces repeat."""
        encoded = pc.dictionary_encode(self.stored(column), null_encoding="encode")
        return self._texts(encoded.dictionary), encoded.indices.to_numpy()

    def combined(self, *columns: str) -> tuple[list[tuple[str, ...]], Int[np.ndarray, " rows"]]:
        """`distinct`, for the cells that several columns have in one row."""
        parts = [self.distinct(column) for column in columns]
        if len(parts) == 1:
            return [(cell,) for cell in parts[0][0]], parts[0][1]
        codes, first = np.zeros(len(self), np.int64), np.zeros(0, int)
        for cells, own in parts:
            _, first, codes = np.unique(codes * len(cells) + own, True, True)
        values = ([cells[code] for code in own[first].tolist()] for cells, own in parts)
        return list(zip(*values, strict=True)), codes

    def convert(self, column: str, parse: Callable[[str], Any], default: Any = None) -> list[Any]:
        """`parse` of each cell. An empty cell takes `default`, and fails if there is none."""
        values, codes = self._parsed(column, parse, default)
        return [values[code] for code in codes.tolist()]

    def array(self, column: str, parse: Callable[[str], Any], default: Any = None) -> np.ndarray:
        """`convert`, for numbers."""
        values, codes = self._parsed(column, parse, default)
        return np.array(values, None if values else bool)[codes]

    def numbers(
        self, column: str, default: float | None = None, signed: bool = False
    ) -> Float[np.ndarray, " rows"]:
        key, usual = f"decimal mark of {column}", None if self.separator == ";" else "."
        values = self._plain_numbers(column, self.settled.get(key))
        if values is None:
            cells = [narrow(cell) for cell in self.distinct(column)[0]]
            mark = self.settled.get(key) or decimal_mark(cells) or self.spelling.decimal_mark
            values = self.array(
                column, lambda cell: parse_number(narrow(cell), mark, usual), default
            )
            if any("." in cell or "," in cell for cell in cells):
                self.settled[key] = mark or "."
        if not signed:
            self.refuse(values < 0, column, "{} is negative")
        return values.astype(float)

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

        return self.array(column, parse, default).astype(bool)

    def clocks_s(
        self, *columns: str, default: float | None = None
    ) -> Float[np.ndarray, "columns rows"]:
        """Clock times. A date before them is ignored so long as it is the same throughout."""

        def parse(cell: str) -> int:
            date, clock_s = parse_dated_clock(narrow(cell))
            if date and date != self.settled.setdefault("date", date):
                raise ValueError(
                    f"{cell!r} is not on {self.settled['date']}; a case holds one service day, "
                    "with times after midnight written as 24:10"
                )
            return clock_s

        return np.array([self.array(column, parse, default) for column in columns], float)

    def _texts(self, values: pa.Array) -> list[str]:
        cells = [cell_text(value) for value in values.to_pylist()]
        return [unescape(cell) for cell in cells] if self.escaped else cells

    def _parsed(
        self, column: str, parse: Callable[[str], Any], default: Any
    ) -> tuple[list[Any], Int[np.ndarray, " rows"]]:
        cells, codes = self.distinct(column)
        values = []
        for code, cell in enumerate(cells):
            try:
                if default is not None and cell.lower() in NO_VALUE:
                    values.append(default)
                elif cell:
                    values.append(parse(cell))
                else:
                    raise ValueError("the cell is empty")
            except ValueError as error:
                self.fail(int((codes == code).argmax()), column, str(error))
        return values, codes

    def _plain_numbers(self, column: str, mark: str | None) -> Float[np.ndarray, " rows"] | None:
        """A long column at once, if it is stored as numbers or its decimal mark is known."""
        values = self.stored(column)
        if len(values) < _MANY_CELLS:
            return None
        if pa.types.is_string(values.type) and mark:
            if mark == ",":  # a point then fails below, and is left to the full rules
                values = pc.replace_substring(pc.replace_substring(values, ".", "?"), ",", ".")
        elif not pa.types.is_floating(values.type):
            return None
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
            if (np.abs(numbers) <= MAX_NUMBER).all():
                return numbers
        return None
