"""What the table reader asks of a file format, a cell's text, and the progress bar."""

import datetime as dt
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from jaxrail.errors import InputError
from jaxrail.limits import MAX_ROWS
from jaxrail.tables.clock import format_clock
from jaxrail.tables.numbers import number_text

_SHOWN = ContextVar("shown", default=True)

HEADER_SEARCH_ROWS = 30
CHUNK_ROWS = 500_000
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LINE_BREAKS = str.maketrans("\n\r\t", "   ")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_SPREADSHEET_DAY_ZERO = dt.datetime(1899, 12, 31)


class Row(NamedTuple):
    """One row's cells as text, and its number from 1."""

    number: int
    cells: list[str]
    separator: str = ""
    keys: tuple[str, ...] = ()  # the columns' names, where a header's cells do not give them

    @property
    def names(self) -> list[str]:
        return list(self.keys) or [column_name(cell) for cell in self.cells]


class Block(NamedTuple):
    """Consecutive rows of some columns, as stored."""

    row_numbers: Int[np.ndarray, " rows"]
    columns: list[pa.Array]
    share_read: float


class Sheet(Protocol):
    """A CSV file, a Parquet file or one sheet of a workbook."""

    label: str  # for messages
    name: str  # empty outside a workbook

    def top_rows(self) -> Iterator[Row]:
        """The rows that may be the header, under each separator that may be the file's."""

    def rows(self) -> Iterator[Row]:
        """Every row, for a sheet that has no one header."""

    def blocks(self, header: Row, wanted: Sequence[int]) -> Iterator[Block]:
        """The `wanted` columns below `header`."""


def check_rows(label: object, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{label}: more rows than the limit of {MAX_ROWS:,}")


def column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", narrow(cell).strip().lower())


def narrow(cell: str) -> str:
    """Full-width digits and marks, as East Asian keyboards type them, made ordinary."""
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def unescape(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:2] in _FORMULA_STARTS else cell


def cell_text(value: object) -> str:
    """A cell of any type as a clean CSV file would have it."""
    if isinstance(value, str):
        return (value if value.isprintable() else value.translate(_LINE_BREAKS)).strip()
    if isinstance(value, float):
        return "" if math.isnan(value) else number_text(value)
    if isinstance(value, bytes):
        return cell_text(value.decode(errors="replace"))
    if isinstance(value, dt.date) and value.year <= 1900:  # a spreadsheet's 24:10
        value = dt.datetime.fromisoformat(value.isoformat()) - _SPREADSHEET_DAY_ZERO
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value.replace(tzinfo=None)) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return format_clock(value.total_seconds())
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)


@contextmanager
def progress_bars(shown: bool) -> Iterator[None]:
    """Whether files read inside this block may draw a bar on the terminal."""
    token = _SHOWN.set(shown)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def with_progress(label: str, blocks: Iterable[Block]) -> Iterator[Block]:
    """Pass the blocks on, with a bar on the terminal if there are several."""
    with ExitStack() as stack:
        bar = None
        for count, block in enumerate(blocks):
            if count == 1 and block.share_read < 1 and _SHOWN.get() and sys.stderr.isatty():
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                task = bar.add_task(f"Reading {escape(Path(label).name)}", total=1)
            if bar is not None:
                bar.update(task, completed=block.share_read)
            yield block
