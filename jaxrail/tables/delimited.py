"""CSV files, whatever separates their cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from jaxrail.errors import InputError
from jaxrail.limits import MAX_ROWS
from jaxrail.tables.sheet import HEADER_SEARCH_ROWS, Block, Row, cell_text, check_rows
from jaxrail.tables.text import TextFile

_SEPARATORS = ",;\t|"


class Delimited:
    """A CSV file as a `Sheet`. With `ragged`, cells beyond the header's are ignored."""

    name = ""

    def __init__(self, file: TextFile, ragged: bool = False):
        self.file, self.ragged, self.label = file, ragged, str(file.path)
        if file.member.size > 2 * MAX_ROWS:
            lines = -HEADER_SEARCH_ROWS
            for raw, _ in file.raw_blocks():
                lines += int(np.count_nonzero(np.frombuffer(raw, np.uint8) == ord("\n")))
                check_rows(self.label, lines)

    def top_rows(self) -> Iterator[Row]:
        for number, line in enumerate(self._top_lines, start=1):
            for separator in _SEPARATORS:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                yield Row(number, cells, separator)

    def rows(self) -> Iterator[Row]:
        # The separator gives most rows the same width. So may decimal commas, which lose a tie.
        shapes = Counter((r.separator, len(r.cells)) for r in self.top_rows() if len(r.cells) > 1)
        separator = max(shapes, key=lambda s: (shapes[s], s[0] != ","), default=(",", 0))[0]
        first = 1
        for text, _ in self.file.blocks():
            for number, cells in self._split(text, separator, first):
                yield Row(number, [cell_text(cell) for cell in cells], separator)
            first += text.count("\n")

    def blocks(self, header: Row, wanted: Sequence[int]) -> Iterator[Block]:
        first = 1
        for text, share_read in self.file.blocks():
            while first <= header.number and text:
                text, first = text.partition("\n")[2], first + 1
            lines = text.count("\n") + (not text.endswith("\n"))
            if text:
                numbers = np.arange(first, first + lines)
                columns = _regular_columns(text, header, wanted)
                if columns is None or len(columns[0]) != lines:
                    numbers, columns = self._any_columns(text, header, wanted, first)
                yield Block(numbers, columns, share_read)
                first += lines

    @cached_property
    def _top_lines(self) -> list[str]:
        top = "".join(text[:100_000] for text, _ in islice(self.file.blocks(), 2))
        return top[:100_000].split("\n")[:HEADER_SEARCH_ROWS]

    def _any_columns(
        self, text: str, header: Row, wanted: Sequence[int], first: int
    ) -> tuple[np.ndarray, list[pa.Array]]:
        width = len(header.cells)
        numbers, cells = [], []
        for number, row in self._split(text, header.separator, first):
            if len(row) != width:
                if not self.ragged and any(map(str.strip, row[width:])):
                    raise InputError(
                        f"{self.label}, row {number}: more cells than the header has columns; "
                        f"put quotes around text that contains {header.separator!r}"
                    )
                row = row[:width] + [""] * (width - len(row))
            numbers.append(number)
            cells += row
        return np.array(numbers), [pa.array(cells[index::width], pa.string()) for index in wanted]

    def _split(self, text: str, separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        number = first
        try:
            for row in reader:
                following = first + reader.line_num
                # An unclosed quote would silently swallow the rows below it.
                may_be_open = following > number + 1 or (row and "\n" in row[-1])
                if may_be_open and any("\n" in cell and cell.count(separator) > 1 for cell in row):
                    raise csv.Error("a quote is opened and not closed")
                yield number, row
                number = following
        except csv.Error as error:
            raise InputError(f"{self.label}, row {number}: {error}") from None


def _regular_columns(text: str, header: Row, wanted: Sequence[int]) -> list[pa.Array] | None:
    """Arrow's much quicker split, if every row has the header's width."""
    if '"' in text and ' "' in text:  # Arrow keeps a quote that follows a space
        return None
    names, raw = [str(index) for index in range(len(header.cells))], text.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(raw),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[index] for index in wanted],
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]
