"""stop_times.txt: each wanted trip's rows, made into calls whose times never run backwards."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.stops import Stops
from jaxrail.tables.clock import DAY_S, format_clock, parse_dated_clock

MAX_CALLS = 2_000_000


class Call(NamedTuple):
    """A row of stop_times.txt. A figure that the feed leaves blank is NaN."""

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
    """Read the wanted trips' rows, in order. A faulty trip is dropped unless it is chosen."""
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


class Visit(NamedTuple):
    """A trip's stay at one station, with both its times."""

    station: str
    platform: str
    arrival_s: int
    departure_s: int
    stops: bool
    distance: float  # in the feed's own unit, or NaN


@dataclass(frozen=True)
class TripReader:
    """Turns a trip's rows into visits. `mended` counts the trips that needed each repair."""

    path: Path
    stops: Stops
    mended: Counter[str] = field(default_factory=Counter)

    def visits(self, calls: list[Call]) -> list[Visit]:
        """From the first stop at which anyone boards or alights to the last; empty if it is one."""
        for call in calls:
            if call.stop not in self.stops.station_of:
                raise call.error(self.path, "stop_id", f"stops.txt has no stop {call.stop!r}")
        for before, call in pairwise(calls):
            if call.sequence == before.sequence and call.stop != before.stop:
                cause = f"the trip has {call.sequence:g} in row {before.row} too"
                raise call.error(self.path, "stop_sequence", cause)
        visits: list[Visit] = []
        times_s = self._filled_s(calls, self._given_s(calls)) if len(calls) > 1 else []
        for call, (arrival_s, departure_s) in zip(calls, times_s, strict=False):
            station, stops = (
                self.stops.station_of[call.stop],
                not (call.no_pickup and call.no_drop_off),
            )
            if visits and visits[-1].station == station:
                same = visits.pop()
                arrival_s, stops = same.arrival_s, stops or same.stops
            visits.append(Visit(station, call.stop, arrival_s, departure_s, stops, call.distance))
        self.mended["one_way_stops"] += any(c.no_pickup != c.no_drop_off for c in calls[1:-1])
        stopping = [number for number, visit in enumerate(visits) if visit.stops]
        return visits[stopping[0] : stopping[-1] + 1] if len(stopping) > 1 else []

    def _given_s(self, calls: list[Call]) -> Float[np.ndarray, "calls 2"]:
        """Arrivals and departures, with a day added after a jump back to 00:00."""
        times_s, latest_s, days = [], -math.inf, 0
        for call in calls:
            given = {"arrival_time": call.arrival_s, "departure_time": call.departure_s}
            for column, time_s in given.items():
                if math.isnan(time_s):
                    time_s = call.departure_s if column == "arrival_time" else call.arrival_s
                time_s += days * DAY_S
                if time_s < latest_s - DAY_S / 2:
                    days, time_s = days + 1, time_s + DAY_S
                if time_s < latest_s:
                    cause = f"{format_clock(time_s)} is before the trip's {format_clock(latest_s)}"
                    raise call.error(self.path, column, cause)
                latest_s = latest_s if math.isnan(time_s) else time_s
                times_s.append(time_s)
        self.mended["wrapped"] += days > 0
        return np.reshape(times_s, (-1, 2))

    def _filled_s(
        self, calls: list[Call], times_s: Float[np.ndarray, "calls 2"]
    ) -> list[list[int]]:
        is_blank = np.isnan(times_s[:, 0])
        for end in (0, -1):
            if is_blank[end]:
                cause = "a trip's first and last stops need times"
                raise calls[end].error(self.path, "departure_time", cause)
        if is_blank.any():
            self.mended["blank"] += 1
            for first, last in pairwise(np.flatnonzero(~is_blank)):
                if last > first + 1:
                    along = self._along(calls[first : last + 1])
                    span_s = times_s[first, 1], times_s[last, 0]
                    times_s[first + 1 : last] = np.interp(along[1:-1], along[[0, -1]], span_s)[
                        :, None
                    ]
        return times_s.round().astype(int).tolist()

    def _along(self, calls: list[Call]) -> Float[np.ndarray, " calls"]:
        """By the feed's distances, else by straight lines, else evenly."""
        stops = [self.stops.stops[call.stop] for call in calls]
        straight_km = np.cumsum([0, *(here.km_to(there) for here, there in pairwise(stops))])
        for along in (np.array([call.distance for call in calls]), straight_km):
            if (np.diff(along) > 0).all():
                return along
        return np.arange(len(calls), dtype=float)
