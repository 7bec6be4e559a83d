"""The one table reader, and the escaping that keeps written text from becoming a formula."""

import csv
import io
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool

from jaxrail.errors import InputError
from jaxrail.tables.cells import Spelling, Table
from jaxrail.tables.delimited import Delimited
from jaxrail.tables.sheet import Row, Sheet, check_rows, escape, unescape, with_progress
from jaxrail.tables.text import (
    WORKBOOK_SIGNATURES,
    Member,
    TextFile,
    check_size,
    file_member,
    zipped_text,
)

__all__ = ["Spelling", "Table", "csv_text", "read_chunks", "read_table", "unescape"]


def read_table(
    path: Path,
    required: Sequence[str],
    spelling: Spelling,
    member: Member | None = None,
    optional: Sequence[str] | None = None,
) -> Table:
    """Read a file whose header, possibly below a title, has the `required` columns.

    With `optional`, other columns are not read. A `member` is a machine's CSV file, such as a
    feed's: nothing in it is escaped, spare cells are ignored, and `path` only names it.
    """
    chunks = list(read_chunks(path, required, spelling, member, optional, large=False))
    columns = {n: pa.concat_arrays([c.stored(n) for c in chunks]) for n in chunks[0].columns}
    row_numbers = np.concatenate([chunk.row_numbers for chunk in chunks])
    return replace(chunks[0], columns=columns, row_numbers=row_numbers)


def read_chunks(
    path: Path,
    required: Sequence[str],
    spelling: Spelling,
    member: Member | None = None,
    optional: Sequence[str] | None = None,
    large: bool = True,
) -> Iterator[Table]:
    """`read_table` in one or more parts, for a file of any size within the limits."""
    if member is None:
        sheets = open_sheets(path, spelling, large)
    else:
        check_size(path, member.size, large)
        sheets = [Delimited(TextFile(path, member, spelling.encoding, large), ragged=True)]

    def lacking(header: Row) -> list[str]:
        names = header.names
        return [name for name in required if name not in names]

    headers = [(sheet, find_header(sheet, lambda row: len(lacking(row)))) for sheet in sheets]
    sheet, header = min(headers, key=lambda found: len(lacking(found[1])))
    if missing := lacking(header):
        raise InputError(
            f"{sheet.label}, row {header.number}: no column {', '.join(missing)}; "
            f"the header needs {', '.join(required)}"
        )
    wanted = header.names if optional is None else (*required, *optional)
    for table in sheet_chunks(sheet, header, wanted, spelling):
        yield replace(table, escaped=member is None)


def open_sheets(path: Path, spelling: Spelling, large: bool = False) -> Sequence[Sheet]:
    """Open a CSV, Excel or Parquet file. Its content tells the format, whatever it is called."""
    member, head = file_member(path, large)
    if head.startswith(WORKBOOK_SIGNATURES) and (zipped := zipped_text(path)):
        check_size(path, zipped.size, large)
        member = zipped
    elif head.startswith(WORKBOOK_SIGNATURES):
        from jaxrail.tables.workbook import worksheets

        return worksheets(path)
    if head.startswith(b"PAR1"):
        from jaxrail.tables.parquet import Parquet

        return [Parquet(path)]
    return [Delimited(TextFile(path, member, spelling.encoding, large))]


def find_header(sheet: Sheet, lacking: Callable[[Row], int]) -> Row:
    """The first of the top rows that lacks least."""
    return min(sheet.top_rows(), key=lacking, default=Row(1, []))


def sheet_chunks(
    sheet: Sheet, header: Row, wanted: Collection[str], spelling: Spelling
) -> Iterator[Table]:
    """The `wanted` columns that the header has, less empty rows and repeats of the header."""
    indices = [index for index, name in enumerate(header.names) if name and name in wanted]
    names, titles = ([cells[index] for index in indices] for cells in (header.names, header.cells))
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{sheet.label}, row {header.number}: column {name} appears twice")
    table = Table(
        sheet.label, dict.fromkeys(names, ()), np.zeros(0, int), header.separator, spelling
    )
    rows = 0
    for numbers, columns, _ in with_progress(sheet.label, sheet.blocks(header, indices)):
        rows += len(numbers)
        check_rows(sheet.label, rows)
        spare = _rows_equal(columns, [""] * len(names)) | _rows_equal(columns, titles)
        cells = dict(zip(names, columns, strict=True))
        yield replace(table, columns=cells, row_numbers=numbers).take(~spare)
    if not rows:
        yield table


def _rows_equal(columns: list[pa.Array], cells: list[str]) -> Bool[np.ndarray, " rows"]:
    equal = np.ones(len(columns[0]), bool)
    for values, cell in zip(columns, cells, strict=True):
        if not equal.any():
            break
        if pa.types.is_string(values.type):
            same = pc.equal(pc.utf8_trim_whitespace(values), cell.strip())
        else:
            same = pc.and_(pc.is_null(values, nan_is_null=True), not cell)
        equal &= same.to_numpy(zero_copy_only=False)
    return equal


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text cell can be taken for a formula. `read_table` undoes the escaping."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([escape(cell) for cell in row] for row in rows)
    return buffer.getvalue()
