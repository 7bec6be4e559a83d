"""Parquet files. Rows are numbered as if the header were row 1."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from jaxrail.errors import InputError
from jaxrail.tables.sheet import CHUNK_ROWS, HEADER_SEARCH_ROWS, Block, Row, cell_text, check_rows

_FEW_ROWS = 300
_UNREADABLE = "not a Parquet file that can be read: it is damaged or incomplete"


class Parquet:
    """A Parquet file as a `Sheet`."""

    name = ""

    def __init__(self, path: Path):
        self.path, self.label = path, str(path)
        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                self._header, self._count = Row(1, file.schema_arrow.names), file.metadata.num_rows
        except (pa.ArrowException, OSError):
            raise InputError(f"{path}: {_UNREADABLE}") from None
        check_rows(path, self._count)

    def top_rows(self) -> Iterator[Row]:
        return islice(self.rows(), HEADER_SEARCH_ROWS)

    def rows(self) -> Iterator[Row]:
        yield self._header
        for numbers, columns, _ in self._batches(self._header.cells, _FEW_ROWS):
            for number, *values in zip(numbers, *(c.to_pylist() for c in columns), strict=True):
                yield Row(int(number), [cell_text(value) for value in values])

    def blocks(self, header: Row, wanted: Sequence[int]) -> Iterator[Block]:
        return self._batches([self._header.cells[index] for index in wanted], CHUNK_ROWS)

    def _batches(self, names: list[str], rows: int) -> Iterator[Block]:
        count = 0
        try:
            with pyarrow.parquet.ParquetFile(self.path, pre_buffer=False) as file:
                for batch in file.iter_batches(rows, columns=names, use_threads=False):
                    numbers, count = np.arange(len(batch)) + count + 2, count + len(batch)
                    columns = [_plain(batch.column(name)) for name in names]
                    yield Block(numbers, columns, count / max(1, self._count))
        except (pa.ArrowException, OSError):
            raise InputError(f"{self.path}: {_UNREADABLE}") from None


def _plain(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
        return pa.repeat("", len(values))
    is_text = str(values.type) in ("string", "large_string", "string_view")
    return values.cast(pa.string()).fill_null("") if is_text else values
