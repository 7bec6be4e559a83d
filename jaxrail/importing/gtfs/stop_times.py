"""stop_times.txt: the rows of the wanted trips, in order and parsed."""

import math
from collections import defaultdict
from collections.abc import Callable, Container
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.tables.clock import parse_dated_clock

MAX_CALLS = 2_000_000


class Call(NamedTuple):
    """A figure that the feed leaves blank is NaN."""

    sequence: float
    row: int
    stop: str
    arrival_s: float
    departure_s: float
    distance: float  # in the feed's own unit
    no_pickup: bool
    no_drop_off: bool

    def error(self, path: Path, column: str, cause: str) -> InputError:
        return InputError(f"{path}, row {self.row}, column {column}: {cause}")


def _number(cell: str) -> float:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def _sequence(cell: str) -> float:
    if math.isnan(number := _number(cell)):
        raise ValueError(f"{cell!r} is not a number")
    return number


def clock_s(cell: str) -> float:
    return parse_dated_clock(cell)[1] if cell else math.nan


def _is_barred(cell: str) -> bool:
    return _number(cell) == 1


_PARSERS: dict[str, Callable[[str], Any]] = {
    "stop_sequence": _sequence,
    "stop_id": str,
    "arrival_time": clock_s,
    "departure_time": clock_s,
    "shape_dist_traveled": _number,
    "pickup_type": _is_barred,
    "drop_off_type": _is_barred,
}
_REQUIRED = ("trip_id", "stop_sequence", "stop_id")


def read_calls(
    feed: FeedFiles, wanted: Container[str], chosen: Container[str]
) -> dict[str, list[Call]]:
    """By trip. A wanted trip that is not chosen is dropped if it cannot be read."""
    calls: dict[str, list[Call]] = defaultdict(list)
    parsers = {column: cache(partial(_or_error, parse)) for column, parse in _PARSERS.items()}
    optional = [column for column in _PARSERS if column not in _REQUIRED]
    faulty, count = set(), 0
    for table in feed.chunks("stop_times", _REQUIRED, optional):
        table = rows_with(table, "trip_id", wanted)
        if (count := count + len(table)) > MAX_CALLS:
            cause = f"the day's trips have more rows than the limit of {MAX_CALLS:,}"
            raise InputError(f"{table.path}: {cause}")
        trips, columns = table.cells("trip_id"), []
        for column, parse in parsers.items():
            columns.append(list(map(parse, table.cells(column))))
            for row, value in enumerate(columns[-1]):
                if isinstance(value, ValueError):
                    if trips[row] in chosen:
                        table.fail(row, column, str(value))
                    faulty.add(trips[row])
        parsed = map(Call, columns[0], map(int, table.row_numbers), *columns[1:])
        for trip, call in zip(trips, parsed, strict=True):
            calls[trip].append(call)
    return {trip: sorted(rows) for trip, rows in calls.items() if trip not in faulty}


def _or_error(parse: Callable[[str], Any], cell: str) -> Any:
    try:
        return parse(cell)
    except ValueError as error:
        return error
