"""One trip's rows made into stations and times that are complete and never run backwards."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.importing.gtfs.stop_times import Call
from jaxrail.importing.gtfs.stops import Stops
from jaxrail.tables.clock import DAY_S, format_clock


class Visit(NamedTuple):
    station: str
    platform: str
    arrival_s: int
    departure_s: int
    stops: bool
    distance: float  # in the feed's own unit, or NaN


@dataclass(frozen=True)
class TripReader:
    """`mended` counts the trips that needed each repair."""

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
