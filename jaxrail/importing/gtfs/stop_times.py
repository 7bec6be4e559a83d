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

from jaxrail.case.stop_rules import BARRED, USUAL
from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.stations import Stops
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
    pickup: int  # GTFS's codes
    drop_off: int

    @property
    def stops(self) -> bool:
        return (self.pickup, self.drop_off) != (BARRED, BARRED)

    @property
    def leaves_s(self) -> float:
        return self.arrival_s if math.isnan(self.departure_s) else self.departure_s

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


def _stop_rule(cell: str) -> int:
    return int(code) if (code := _number(cell)) in (1, 2, 3) else USUAL


_PARSERS: dict[str, Callable[[str], Any]] = {
    "stop_sequence": _sequence,
    "stop_id": str,
    "arrival_time": clock_s,
    "departure_time": clock_s,
    "shape_dist_traveled": _number,
    "pickup_type": _stop_rule,
    "drop_off_type": _stop_rule,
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
    pickup: int
    drop_off: int
    distance: float  # in the feed's own unit, or NaN

    @property
    def stops(self) -> bool:
        return (self.pickup, self.drop_off) != (BARRED, BARRED)


def _laxer(rule: int, other: int) -> int:
    return min(rule, other, key=lambda code: (code == BARRED, code))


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
            station, rules = self.stops.station_of[call.stop], (call.pickup, call.drop_off)
            if visits and visits[-1].station == station:
                same = visits.pop()
                arrival_s = same.arrival_s
                rules = _laxer(same.pickup, call.pickup), _laxer(same.drop_off, call.drop_off)
            visits.append(Visit(station, call.stop, arrival_s, departure_s, *rules, call.distance))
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
                    between = calls[first : last + 1]
                    along = self._along([(call.stop, call.distance) for call in between])
                    span_s = times_s[first, 1], times_s[last, 0]
                    times_s[first + 1 : last] = np.interp(along[1:-1], along[[0, -1]], span_s)[
                        :, None
                    ]
        return times_s.round().astype(int).tolist()

    def with_timed_hops(self, visits: list[Visit]) -> list[Visit]:
        """Give each hop of no time a share, by distance, of the time of the hops on either side."""
        if all(there.arrival_s > here.departure_s for here, there in pairwise(visits)):
            return visits
        self.mended["hops"] += 1
        times_s = np.array([(visit.arrival_s, visit.departure_s) for visit in visits])
        run_s, dwell_s = times_s[1:, 0] - times_s[:-1, 1], np.diff(times_s)[:, 0]
        along = self._along([(visit.platform, visit.distance) for visit in visits])
        shares = np.convolve(run_s == 0, np.ones(3))[1:-1] > 0
        for first, last in np.flatnonzero(np.diff(shares, prepend=False, append=False)).reshape(
            -1, 2
        ):
            if not run_s[first:last].any():  # the feed has put the running times in the dwells
                dwell_s[first + 1 : last] = 0
            inner = np.s_[first + 1 : last]
            running_s = times_s[last, 0] - times_s[first, 1] - dwell_s[inner].sum()
            part = (along[inner] - along[first]) / (along[last] - along[first])
            times_s[inner, 1] = (
                times_s[first, 1] + (part * running_s).round() + dwell_s[inner].cumsum()
            )
            times_s[inner, 0] = times_s[inner, 1] - dwell_s[inner]
        return [
            visit._replace(arrival_s=arrival_s, departure_s=departure_s)
            for visit, (arrival_s, departure_s) in zip(visits, times_s.tolist(), strict=True)
        ]

    def _along(self, calls: list[tuple[str, float]]) -> Float[np.ndarray, " calls"]:
        """Place stops by the feed's distance of each; else by straight lines, else evenly."""
        stops = [self.stops.stops[stop] for stop, _ in calls]
        straight_km = np.cumsum([0, *(here.km_to(there) for here, there in pairwise(stops))])
        for along in (np.array([distance for _, distance in calls]), straight_km):
            if (np.diff(along) > 0).all():
                return along
        return np.arange(len(calls), dtype=float)
