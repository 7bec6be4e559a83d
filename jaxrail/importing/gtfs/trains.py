"""A feed's trips as a case's trains: cut where they return, and joined where they run on."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from jaxrail.case.timetable import is_lap
from jaxrail.importing.gtfs.selection import TripRow
from jaxrail.importing.gtfs.stop_times import Visit
from jaxrail.importing.gtfs.track import Track
from jaxrail.importing.gtfs.transfers import MUST_ALIGHT, STAY_SEATED
from jaxrail.importing.gtfs.trips import FeedTrip, ServiceDay

_USUAL_TURNAROUND_S, _LONGEST_TURNAROUND_S = 300, 600
_LONGEST_DWELL_S = 120
_REVERSAL = -0.5  # the cosine between the headings into a junction and out of it


class Leg(NamedTuple):
    """From one call of a trip to the next. `way` includes both, and the stations passed."""

    way: list[int]
    start: Visit
    end: Visit

    @property
    def run_s(self) -> int:
        return self.end.arrival_s - self.start.departure_s


class Train(NamedTuple):
    """A run that is at no station twice, or one lap of a ring."""

    trip_id: str
    listed: TripRow
    legs: list[Leg]

    @property
    def path(self) -> list[int]:
        return _path(self.legs)

    def layover_s(self, then: "Train") -> int:
        return then.legs[0].start.departure_s - self.legs[-1].end.arrival_s

    def followed_by(self, then: "Train") -> "Train":
        arriving, leaving = self.legs[-1].end, then.legs[0].start
        stay = arriving._replace(departure_s=leaving.departure_s, pickup=leaving.pickup)
        return self._replace(legs=[*self.legs[:-1], self.legs[-1]._replace(end=stay), *then.legs])


class Trains(NamedTuple):
    """The day's trains, the least time in which the feed turns one, and notes on the changes."""

    trains: list[Train]
    turnaround_s: int
    notes: list[str]


def lay_trains(day: ServiceDay, track: Track) -> Trains:
    """Cut each trip before it returns to a station, and join the trips of a through train."""
    number, way = {id_: n for n, id_ in enumerate(track.stations)}, cache(track.way)
    pieces = [
        Train(trip.id, trip.listed, legs)
        for trip in day.trips
        for legs in _one_way_pieces(trip, number, way)
    ]
    goes_on = _onward_test(pieces, day, track)
    trains = _joined(pieces, _continuations(pieces, day, goes_on))
    notes = []
    if cuts := len(pieces) - len(day.trips):
        notes.append(f"Trips were cut where they head back to a station; cuts: {cuts:,}.")
    if joins := len(pieces) - len(trains):
        notes.append(f"Trips that one train runs straight through were joined; joins: {joins:,}.")
    return Trains(trains, _turnaround_s(trains, goes_on), notes)


def _path(legs: Sequence[Leg]) -> list[int]:
    return [legs[0].way[0], *(station for leg in legs for station in leg.way[1:])]


def _is_one_train(path: list[int]) -> bool:
    return len(set(path)) == len(path) or is_lap(path)


def _one_way_pieces(
    trip: FeedTrip, number: dict[str, int], way: Callable[[int, int], list[int]]
) -> Iterator[list[Leg]]:
    legs: list[Leg] = []
    visited: set[int] = set()
    for here, there in pairwise(trip.visits):
        leg = Leg(way(number[here.station], number[there.station]), here, there)
        may_return = visited.intersection(leg.way[1:]) or (legs and leg.way[0] == legs[0].way[0])
        if may_return and not _is_one_train(_path([*legs, leg])):
            yield legs
            legs, visited = [], set()
        legs.append(leg)
        visited.update(leg.way)
    yield legs


def _onward_test(
    trains: Sequence[Train], day: ServiceDay, track: Track
) -> Callable[[Train, Train], bool]:
    """Make the test of whether a train that ends at a station goes on from it without reversing."""
    paths = {tuple(train.path) for train in trains}
    through = {path[call : call + 3] for path in paths for call in range(len(path) - 2)}
    places = [day.stops.stations[id_] for id_ in track.stations]

    def goes_on(first: Train, then: Train) -> bool:
        if not _is_one_train(first.path + then.path[1:]):
            return False
        before, here, after = move = (*first.path[-2:], then.path[1])
        if (track.length[here] > 0).sum() == 2 or {move, move[::-1]} & through:
            return True
        into, out = places[before].heading_to(places[here]), places[here].heading_to(places[after])
        return (into * out.conjugate()).real > _REVERSAL

    return goes_on


def _meet(first: Train, then: Train) -> bool:
    return first.legs[-1].way[-1] == then.legs[0].way[0] and first.layover_s(then) >= 0


def _in_blocks(trains: Sequence[Train]) -> Iterator[tuple[int, int]]:
    """Each train whose block next leaves from where it ends, and that next train."""
    blocks = defaultdict(list)
    for number, train in enumerate(trains):
        if train.listed.block:
            blocks[train.listed.block].append((train.legs[0].start.departure_s, number))
    for block in blocks.values():
        for (_, first), (_, then) in pairwise(sorted(block)):
            if _meet(trains[first], trains[then]):
                yield first, then


def _turnaround_s(trains: Sequence[Train], goes_on: Callable[[Train, Train], bool]) -> int:
    pairs = ((trains[first], trains[then]) for first, then in _in_blocks(trains))
    turns_s = [first.layover_s(then) for first, then in pairs if not goes_on(first, then)]
    return min(*turns_s, _LONGEST_TURNAROUND_S) if turns_s else _USUAL_TURNAROUND_S


def _continuations(
    trains: Sequence[Train], day: ServiceDay, goes_on: Callable[[Train, Train], bool]
) -> dict[int, int]:
    """By train, the one that it runs on as. transfers.txt overrules the blocks."""
    last_piece = {train.trip_id: number for number, train in enumerate(trains)}
    first_piece = {train.trip_id: number for number, train in reversed(list(enumerate(trains)))}
    links = {
        (last_piece[one.from_trip_id], first_piece[one.to_trip_id]): one.transfer_type
        for one in day.transfers
        if one.transfer_type in (STAY_SEATED, MUST_ALIGHT)
        and {one.from_trip_id, one.to_trip_id} <= last_piece.keys()
    }
    ending, starting = (Counter(link[end] for link in links) for end in (0, 1))
    longest_s = max(_turnaround_s(trains, goes_on) - 1, _LONGEST_DWELL_S)
    return {
        first: then
        for first, then in _in_blocks(trains)
        if first not in ending
        and then not in starting
        and trains[first].layover_s(trains[then]) <= longest_s
        and goes_on(trains[first], trains[then])
    } | {
        first: then
        for (first, then), kind in links.items()
        # Trains that are coupled or divided stay the trips that they are.
        if kind == STAY_SEATED
        and ending[first] == starting[then] == 1
        and _meet(trains[first], trains[then])
    }


def _joined(trains: Sequence[Train], continuations: dict[int, int]) -> list[Train]:
    """In the order given. A joined train has the id, route and block of its first trip."""
    joined = dict(enumerate(trains))
    for number in sorted(joined, key=lambda number: trains[number].legs[0].start.departure_s):
        then = continuations.get(number)
        while number in joined and then is not None:
            if not _is_one_train(joined[number].path + trains[then].path[1:]):
                break
            joined[number] = joined[number].followed_by(joined.pop(then))
            then = continuations.get(then)
    return list(joined.values())
