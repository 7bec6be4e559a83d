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

from jaxrail.case.timetable import Stations, is_lap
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
# The same on a lap, where the far side of a narrow ring is near; and for a station dead in line.
_ON_A_LAP_DETOUR, _IN_LINE_DETOUR = 1.02, 1.005
_MOST_SAVED_BY_PASSING_S = 240  # at one station
_WALKING_KM = 0.5


@dataclass(frozen=True, eq=False)
class Track:
    """Which stations are joined by track, in either direction."""

    stations: tuple[str, ...]  # in order along the line
    straight_km: Matrix
    length: Matrix  # a time; 0 where there is no track

    def way(self, here: int, there: int) -> list[int]:
        return [here, there] if self.length[here, there] else _shortest(self.length, here, there)


class _Calls:
    """What the order of the trips' calls shows of the track."""

    def __init__(self, trips: Sequence[FeedTrip], number: dict[str, int]) -> None:
        self.routes: dict[Stations, set[str]] = defaultdict(set)  # by stopping pattern
        for trip in trips:
            self.routes[tuple(number[id_] for id_ in trip.stations)].add(trip.listed.route)
        self.on_a_lap, self.apart = np.zeros((2, len(number), len(number)), int)
        for pattern in self.routes:
            stations = np.array(list(dict.fromkeys(pattern)))
            call, both = np.arange(len(stations)), np.ix_(stations, stations)
            self.apart[both] = np.maximum(self.apart[both], np.abs(call[:, None] - call))
            if pattern[0] in pattern[1:] and is_lap(
                lap := pattern[: pattern.index(pattern[0], 1) + 1]
            ):
                self.on_a_lap[lap[:-1], lap[1:]] = self.on_a_lap[lap[1:], lap[:-1]] = 1

    def has_own_route(self, here: int, there: int, between: Sequence[int]) -> bool:
        """Whether some route makes this run, and never calls at the stations between."""
        running, calling = set[str](), set[str]()
        for pattern, routes in self.routes.items():
            if {(here, there), (there, here)} & set(pairwise(pattern)):
                running |= routes
            if set(between) & set(pattern):
                calling |= routes
        return bool(running - calling)

    def meet_from_one_side(self, here: int, there: int, junction: int) -> bool:
        """Whether trains from both go on from `junction` the same way, and none calls at all three.

        A train from one to the other would then have to reverse there.
        """
        beyond: dict[int, set[int]] = {here: set(), there: set()}
        for pattern in self.routes:
            if junction not in pattern or not (ends := beyond.keys() & pattern):
                continue
            if len(ends) == 2:
                return False
            call = pattern.index(junction) + (
                1 if pattern.index(*ends) < pattern.index(junction) else -1
            )
            beyond[ends.pop()].update(pattern[call : call + 1] if call >= 0 else ())
        return bool(beyond[here] & beyond[there])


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
    _refuse_apart(length, km, day.trips, number, selection)
    calls = _Calls(day.trips, number)
    _drop_runs_past_stops(length, km, calls)
    _put_stations_on_the_way(length, km, calls)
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
    length: Matrix,
    km: Matrix,
    trips: Sequence[FeedTrip],
    number: dict[str, int],
    selection: Selection,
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
        advice = f"Give routes=[ID,ID] from one of: {'; '.join(sorted(groups))}"
        if len(groups) == 1:
            advice = "Say which stops are one station"
        gaps_km = np.where(part[:, None] != part, km, np.nan)
        if np.isfinite(gaps_km).any() and (len(groups) == 1 or np.nanmin(gaps_km) < _WALKING_KM):
            ids = [list(number)[n] for n in np.unravel_index(np.nanargmin(gaps_km), km.shape)]
            apart = f"{1000 * np.nanmin(gaps_km):,.0f} m apart"
            advice += f". To join the nearest two, {apart}, give join_stops={'+'.join(ids)}"
        elif len(groups) == 1:
            advice += ", as in join_stops=ID+ID"
        raise InputError(
            f"routes: these run on {len(parts)} networks with no station in common, and a case "
            f"holds one. {advice}"
        )


def _drop_runs_past_stops(length: Matrix, km: Matrix, calls: _Calls) -> None:
    """Wherever some trip calls at both ends of a run, and at others between."""
    may_pass = (length > 0) & (calls.apart > 1) & (calls.on_a_lap == 0)
    for here, there in _longest_first(calls.apart, may_pass):
        if way := _other_way(length, here, there):
            way_km, way_s = (size[way[:-1], way[1:]].sum() for size in (km, length))
            could_pass = way_km <= _IN_LINE_DETOUR * km[here, there] or not (
                way_s - length[here, there] > _MOST_SAVED_BY_PASSING_S * (len(way) - 2)
                and calls.has_own_route(here, there, way[1:-1])
            )
            is_straight = way_km <= _STRAIGHT_DETOUR * km[here, there]
            least = _LEAST_SHARE_IF_STRAIGHT if is_straight and could_pass else _LEAST_SHARE
            if length[here, there] >= least * way_s:
                length[here, there] = length[there, here] = 0


def _put_stations_on_the_way(length: Matrix, km: Matrix, calls: _Calls) -> None:
    """Closes the seeming loops of trains that stop at alternate stations."""
    while (length > 0).sum() // 2 >= len(length):
        for here, there in _longest_first(np.nan_to_num(km), (length > 0) & (km > 0)):
            inner, ends = _other_way(length, here, there)[1:-1], [here, there]
            legs_km = km[np.ix_(inner, ends)]
            is_between = (legs_km < km[here, there]).all(axis=1) & (legs_km > 0).all(axis=1)
            via_km = np.where(is_between, legs_km.sum(axis=1), np.inf)
            detour = via_km.min(initial=np.inf) / km[here, there]
            if (
                detour <= (_ON_A_LAP_DETOUR if calls.on_a_lap[here, there] else _ON_THE_WAY_DETOUR)
                and (detour <= _IN_LINE_DETOUR or not _is_too_quick(length, here, there, inner))
                and not any(calls.meet_from_one_side(here, there, one) for one in inner)
            ):
                middle = inner[via_km.argmin()]
                shares = length[here, there] * km[middle, ends] / via_km.min()
                parts = np.where(length[middle, ends] > 0, length[middle, ends], shares)
                length[middle, ends] = length[ends, middle] = parts
                length[here, there] = length[there, here] = 0
                break
        else:
            return


def _is_too_quick(length: Matrix, here: int, there: int, inner: list[int]) -> bool:
    """Whether a triangle's side is run too quickly to be a way over the other two."""
    other_s = length[inner[0], [here, there]].sum()
    return len(inner) == 1 and bool(length[here, there] < _LEAST_SHARE * other_s)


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
