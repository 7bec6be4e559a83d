"""The `gtfs_*.csv` files of a case: fields of its feed that only an exported feed uses."""

import contextlib
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

from jaxrail.case.feed_ids import time_zone, web_address
from jaxrail.limits import MAX_NUMBER
from jaxrail.tables.table import Spelling, read_table

# By GTFS table, the columns that say what each row is about.
KEY_COLUMNS = {
    "agency": ("agency_id",),
    "routes": ("route_id",),
    "stops": ("stop_id",),
    "trips": ("route_id",),
    "transfers": ("transfer_type",),
    "feed_info": ("feed_publisher_name", "feed_publisher_url", "feed_lang"),
}
FIELD_FILES = {name: f"gtfs_{name}.csv" for name in KEY_COLUMNS}

FeedRow = dict[str, str]  # without its empty cells
FeedFields = Mapping[str, list[FeedRow]]  # by GTFS table


def _matching(pattern: str, kind: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{text!r} is not {kind}")
        return text

    return check


def _whole_number(text: str) -> str:
    """Spreadsheets and data frames also write 1 as 1.0."""
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer() and 0 <= number <= MAX_NUMBER:
            return str(int(number))
    raise ValueError(f"{text!r} is not a whole number")


# By the end of a column's name. A validator takes any other value for an error.
_CHECKS: dict[tuple[str, ...], Callable[[str], str]] = {
    ("_url",): web_address,
    ("_timezone",): cache(time_zone),
    ("_email",): _matching(r"[^@\s]+@[^@\s]+\.\w+", "an e-mail address"),
    ("_lang",): _matching(r"[A-Za-z]{2,3}(-\w{1,8})*", "a language code, such as en"),
    ("stop_lat", "stop_lon"): _matching(r"-?\d{1,3}(\.\d+)?", "a number of degrees"),
    ("route_sort_order", "transfer_type", "min_transfer_time"): _whole_number,
    ("wheelchair_boarding", "wheelchair_accessible", "_allowed"): _whole_number,
}


def field_check(column: str) -> Callable[[str], str]:
    """The function that returns a valid cell of this column, and raises ValueError for others."""
    return next((check for ends, check in _CHECKS.items() if column.endswith(ends)), str)


def read_feed_fields(paths: Mapping[str, Path], spelling: Spelling) -> FeedFields:
    """Read those of the files that exist, by GTFS table."""
    fields = {}
    for name, path in paths.items():
        if path.exists():
            table = read_table(path, KEY_COLUMNS[name], spelling)
            for column in KEY_COLUMNS[name]:
                table.convert(column, str)
            rows: list[FeedRow] = [{} for _ in range(len(table))]
            for column in table.columns:
                cells = table.cells(column)
                if (check := field_check(column)) is not str:
                    cells = table.convert(column, check, "")
                for row, cell in zip(rows, cells, strict=True):
                    row.update({column: cell} if cell else {})
            fields[name] = rows
    return fields
