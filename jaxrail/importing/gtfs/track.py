"""The track that trips run on, told from the stations at which they call.

A feed has no sections: a train that goes from A to C may pass B, or may have its own track.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, dijkstra

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.routes import listing
from jaxrail.importing.gtfs.selection import Selection
from jaxrail.importing.gtfs.trips import FeedTrip, ServiceDay
from jaxrail.limits import MAX_STATIONS

Matrix = Float[np.ndarray, "stations stations"]
# A run passes the stations that others call at unless it is too quick to: it must take this
# share of their time, or the smaller share where they lie nearly on its straight line.
_LEAST_SHARE, _LEAST_SHARE_IF_STRAIGHT, _STRAIGHT_DETOUR = 0.55, 0.25, 1.25
# Where no trip shows their order, a station lies on a run that it would lengthen by less.
_ON_THE_WAY_DETOUR = 1.1


@dataclass(frozen=True, eq=False)
class Track:
    """Which stations are joined by track, in either direction."""

    stations: tuple[str, ...]  # in order along the line
    straight_km: Matrix
    length: Matrix  # a time; 0 where there is no track

    def way(self, here: int, there: int) -> list[int]:
        return [here, there] if self.length[here, there] else _shortest(self.length, here, there)


def find_track(day: ServiceDay, selection: Selection) -> Track:
    """Infer the track from the trips' calls, running times and the stations' positions."""
    by_length = sorted(day.trips, key=lambda one: (one.listed.direction == "1", -len(one.visits)))
    ids = list(dict.fromkeys(station for trip in by_length for station in trip.stations))
    if len(ids) > MAX_STATIONS:
        raise InputError(
            f"routes: these have {len(ids):,} stations, and a case has at most {MAX_STATIONS}; "
            f"choose fewer of {listing(selection.routes)}"
        )
    number = {id_: index for index, id_ in enumerate(ids)}
    places = [day.stops.stations[id_] for id_ in ids]
    km = np.array([[here.km_to(there) for there in places] for here in places])
    length = _run_times_s(day.trips, number)
    _refuse_apart(length, day.trips, number, selection)
    patterns = {tuple(number[id_] for id_ in trip.stations) for trip in day.trips}
    _drop_runs_past_stops(length, km, patterns)
    _put_stations_on_the_way(length, km)
    order = _along_the_line(length, [number[id_] for id_ in by_length[0].stations])
    both = np.ix_(order, order)
    return Track(tuple(ids[index] for index in order), km[both], length[both])


def _run_times_s(trips: Sequence[FeedTrip], number: dict[str, int]) -> Matrix:
    """From one call to the next, whichever way."""
    times_s = defaultdict(list)
    for trip in trips:
        for here, there in pairwise(trip.visits):
            ends = sorted((number[here.station], number[there.station]))
            times_s[tuple(ends)].append(there.arrival_s - here.departure_s)
    length = np.zeros((len(number), len(number)))
    for (first, last), values in times_s.items():
        length[first, last] = length[last, first] = max(median(values), 1)
    return length


def _refuse_apart(
    length: Matrix, trips: Sequence[FeedTrip], number: dict[str, int], selection: Selection
) -> None:
    part = np.isfinite(dijkstra(csr_array(length))).argmax(axis=1)
    if part.any():
        parts = defaultdict(set)
        for trip in trips:
            parts[part[number[trip.visits[0].station]]].add(trip.listed.route)
        groups = dict.fromkeys(
            listing(route for route in selection.routes if route.id in ids)
            for ids in parts.values()
        )
        raise InputError(
            f"routes: these run on {len(parts)} networks with no station in common, and a case "
            f"holds one. Give routes=[ID,ID] from one of: {'; '.join(sorted(groups))}"
        )


def _drop_runs_past_stops(length: Matrix, km: Matrix, patterns: set[tuple[int, ...]]) -> None:
    """Wherever some trip calls at both ends of a run, and at others between."""
    calls_apart = np.zeros(length.shape, int)
    for pattern in patterns:
        stations = np.array(list(dict.fromkeys(pattern)))
        call, both = np.arange(len(stations)), np.ix_(stations, stations)
        calls_apart[both] = np.maximum(calls_apart[both], np.abs(call[:, None] - call))
    for here, there in _longest_first(calls_apart, (length > 0) & (calls_apart > 1)):
        if way := _other_way(length, here, there):
            is_straight = km[way[:-1], way[1:]].sum() <= _STRAIGHT_DETOUR * km[here, there]
            least = _LEAST_SHARE_IF_STRAIGHT if is_straight else _LEAST_SHARE
            if length[here, there] >= least * length[way[:-1], way[1:]].sum():
                length[here, there] = length[there, here] = 0


def _put_stations_on_the_way(length: Matrix, km: Matrix) -> None:
    """Closes the seeming loops of trains that stop at alternate stations."""
    while (length > 0).sum() // 2 >= len(length):
        for here, there in _longest_first(np.nan_to_num(km), (length > 0) & (km > 0)):
            inner, ends = _other_way(length, here, there)[1:-1], [here, there]
            legs_km = km[np.ix_(inner, ends)]
            is_between = (legs_km < km[here, there]).all(axis=1) & (legs_km > 0).all(axis=1)
            via_km = np.where(is_between, legs_km.sum(axis=1), np.inf)
            if via_km.min(initial=np.inf) <= _ON_THE_WAY_DETOUR * km[here, there]:
                middle = inner[via_km.argmin()]
                shares = length[here, there] * km[middle, ends] / via_km.min()
                parts = np.where(length[middle, ends] > 0, length[middle, ends], shares)
                length[middle, ends] = length[ends, middle] = parts
                length[here, there] = length[there, here] = 0
                break
        else:
            return


def _along_the_line(length: Matrix, main: list[int]) -> list[int]:
    """From the end behind the start of `main`, in its direction; then each branch."""
    from_first, from_last = dijkstra(csr_array(length), indices=[main[0], main[-1]])
    ends = np.flatnonzero((length > 0).sum(axis=1) == 1).tolist() or main[:1]
    start = max(ends, key=lambda end: (round(from_last[end] - from_first[end]), -end))
    return depth_first_order(csr_array(length), start, return_predecessors=False).tolist()


def _longest_first(size: np.ndarray, taken: Bool[np.ndarray, "stations stations"]) -> list[list]:
    return sorted(np.argwhere(np.triu(taken)).tolist(), key=lambda run: -size[run[0], run[1]])


def _other_way(length: Matrix, here: int, there: int) -> list[int]:
    without = length.copy()
    without[here, there] = without[there, here] = 0
    return _shortest(without, here, there)


def _shortest(length: Matrix, here: int, there: int) -> list[int]:
    _, toward = dijkstra(csr_array(length), indices=there, return_predecessors=True)
    way = [here]
    while way[-1] != there and way[-1] >= 0:
        way.append(int(toward[way[-1]]))
    return way if way[-1] == there else []
