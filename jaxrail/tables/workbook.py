"""Excel workbooks, .xlsx and .xls."""

import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxrail.errors import InputError
from jaxrail.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from jaxrail.tables.sheet import CHUNK_ROWS, HEADER_SEARCH_ROWS, Block, Row, cell_text

_UNREADABLE = "not a workbook that can be read: it is damaged, has a password, or is an archive"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


class Worksheet:
    """One sheet of a workbook as a `Sheet`."""

    def __init__(self, path: Path, book: CalamineWorkbook, name: str):
        self.label, self.name = f"{path}, sheet {name}", name
        self._sheet = book.get_sheet_by_name(name)

    def top_rows(self) -> Iterator[Row]:
        return islice((row for row in self.rows() if any(row.cells)), HEADER_SEARCH_ROWS)

    def rows(self) -> Iterator[Row]:
        if self._sheet.start is not None:
            for number, values in enumerate(self._sheet.iter_rows(), start=1):
                yield Row(number, [unicodedata.normalize("NFC", cell_text(v)) for v in values])

    def blocks(self, header: Row, wanted: Sequence[int]) -> Iterator[Block]:
        below = islice(self.rows(), header.number, None)
        while rows := list(islice(below, CHUNK_ROWS // 10)):
            columns = [pa.array([row.cells[index] for row in rows]) for index in wanted]
            share_read = min(1, rows[-1].number / (self._sheet.total_height + 1))
            yield Block(np.array([row.number for row in rows]), columns, share_read)


def worksheets(path: Path) -> list[Worksheet]:
    """The sheets that show when the workbook is opened."""
    try:
        if zipfile.is_zipfile(path):
            _check_unpacked_size(path)
        # From a stream, so that the content decides the format and the file's name does not.
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheets = [
            Worksheet(path, book, sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except (CalamineError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        sheets = []
    except BaseException as error:  # calamine panics at some damage, with a class that it hides
        if type(error).__name__ != "PanicException":
            raise
        sheets = []
    if not sheets:
        raise InputError(f"{path}: {_UNREADABLE}")
    return sheets


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_WORKBOOK_BYTES:
            most = f"{MAX_WORKBOOK_BYTES // 10**6} MB"
            raise InputError(f"{path}: unpacks to more than the limit of {most}; save it as CSV")
        cells = 0
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                cells += _spanned_cells(archive.read(name))
        if cells > MAX_SHEET_CELLS:
            raise InputError(
                f"{path}: its sheets span {cells:,} cells, past the limit of {MAX_SHEET_CELLS:,}; "
                "delete stray cells far from the table, or save it as CSV"
            )


def _spanned_cells(xml: bytes) -> int:
    letters, row = set(), b"0"
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        row = cell[2]
    widths = (sum((c - 64) * 26**at for at, c in enumerate(name[::-1])) for name in letters)
    return max(widths, default=0) * int(row)
