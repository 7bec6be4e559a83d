"""Which of a feed's stops are one station.

A parent station settles it. Other stops are joined by their names and positions, by the way that
trains call at them, and by the feed's blocks. docs/import.md lists the rules.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from jaxrail.case.feed_ids import SCHEMATIC_NOTICE
from jaxrail.errors import InputError, suggestion
from jaxrail.importing.gtfs.stops import Stop, pairs_within, topmost

_SAME_NAME_KM, _FACING_KM, _BLOCK_KM = 0.25, 0.4, 0.8
# For stops whose names share a word, and for those whose names do not.
_OPPOSITE_KM, _DOUBTFUL_KM, _SIDE_BY_SIDE_KM = (0.4, 0.2), (0.1, 0.06), (0.1, 0.05)
# Platforms of one station are nearer to each other than this share of any hop from them.
_SHARE_OF_HOP = 0.6
# Cosines: of each hop to a one-way stop's mean heading, and between two stops' headings.
_ONE_WAY, _OPPOSITE = 0.3, -0.5
_PLATFORM_ENDING = re.compile(
    r"([\s,(-]+((north|south|east|west|in|out)bound( platform)?|[nsew]b"
    r"|(platform|track|gleis|quai|voie|binario|and[eé]n|spoor) \w{1,3}"
    r"|(bay|stand|plat\.?|(bahn)?steig|perr?on|sp[oå]r|läge|laituri) (\d{1,2}[a-z]?|[a-z]\d?))\)?"
    r"|\s*\((\d|[a-z])\))$",
    re.IGNORECASE,
)
SAME_NAME = "the same name"


class Pattern(NamedTuple):
    """The stops of one or more trips, from the first that passengers use to the last."""

    route: str
    stops: tuple[str, ...]


class StopChoices(NamedTuple):
    """The user's `join_stops` and `part_stops`."""

    joined: Sequence[Sequence[str]] = ()
    parted: Sequence[str] = ()


class Join(NamedTuple):
    """Two stops or parent stations of the chosen routes that were taken as one, and why."""

    first: Stop
    second: Stop
    reason: str


@dataclass(frozen=True)
class Stops:
    """The stops that trips call at, and their stations."""

    stops: dict[str, Stop]
    station_of: dict[str, str]  # by stop or parent station
    stations: dict[str, Stop]
    joins: list[Join]

    def is_schematic(self, stations: Iterable[str]) -> bool:
        return any(self.stations[id_].description == SCHEMATIC_NOTICE for id_ in stations)


def find_stations(
    stops: dict[str, Stop],
    chosen: Iterable[Pattern],
    others: Iterable[Pattern],
    block_moves: Counter[tuple[str, str]],
    choices: StopChoices,
) -> Stops:
    """Group stops into stations. Those of the `chosen` patterns do not depend on `others`.

    `block_moves` counts, by pair of stops, the trains that end at one and next leave the other.
    """
    patterns, more = list(dict.fromkeys(chosen)), list(dict.fromkeys(others))
    joiner = _Joiner(stops, {id_ for one in patterns for id_ in one.stops if id_ in stops}, choices)
    joiner.join_by_rules(patterns, block_moves)
    joins = list(joiner.joins)
    if more:
        joiner.settle()
        joiner.join_by_rules(patterns + more, block_moves)
    station_of = {id_: joiner.station(id_) for id_ in stops}
    stations = {id_: joiner.places[id_] for id_ in station_of.values()}
    return Stops(stops, station_of, stations, joins)


def _without_platform(name: str) -> str:
    return _PLATFORM_ENDING.sub("", name) or name


@dataclass
class _Use:
    """How trains call at a station."""

    patterns: set[int] = field(default_factory=set)
    routes: set[str] = field(default_factory=set)
    before: set[str] = field(default_factory=set)  # the stations of their previous calls
    after: set[str] = field(default_factory=set)


class _Joiner:
    """Starts with each parent station or stop as a station, and joins them pair by pair."""

    def __init__(self, stops: dict[str, Stop], chosen: set[str], choices: StopChoices) -> None:
        joined = [id_ for ids in choices.joined for id_ in ids]
        for key, ids in (("join_stops", joined), ("part_stops", choices.parted)):
            for id_ in (id_ for id_ in ids if id_ not in stops):
                hint = suggestion(id_, stops)
                raise InputError(f"{key}: no trip that was read calls at a stop {id_!r}.{hint}")
        self.parted, self.joins = set(choices.parted), list[Join]()
        self.into = {
            id_: id_ if id_ in self.parted else topmost(stop, stops).id
            for id_, stop in stops.items()
        }
        self.parents = {station for id_, station in self.into.items() if station != id_}
        self.places = {id_: stop for id_, stop in stops.items() if self.into[id_] == id_}
        for id_, stop in sorted(stops.items(), key=lambda item: item[0] not in chosen):
            if not (place := self.places[self.into[id_]]).has_position:
                self.places[place.id] = place._replace(lat=stop.lat, lon=stop.lon)
        self.chosen, self.settled = {self.into[id_] for id_ in chosen}, set[str]()
        self.rank = {
            id_: (id_ not in self.chosen, id_ not in self.parents, row)
            for row, id_ in enumerate(self.places)
        }
        for ids in choices.joined:
            for first, second in pairwise(ids):
                if self.station(first) != self.station(second):
                    self._join(self.station(first), self.station(second), "named in join_stops")

    def station(self, id_: str) -> str:
        while self.into[id_] != id_:
            id_ = self.into[id_]
        return id_

    def settle(self) -> None:
        """From now on the chosen stations keep their names, and stay apart from each other."""
        self.settled = set(map(self.station, self.chosen))

    def join_by_rules(self, patterns: list[Pattern], block_moves: Counter[tuple[str, str]]) -> None:
        """Apply the surest rule that still joins anything, until none does."""
        while True:
            view = _Evidence(self, patterns, block_moves)
            rules: dict[str, Callable[[str, str], bool]] = {
                SAME_NAME: view.are_namesakes,
                "the feed's blocks end at one and go on from the other": view.are_linked_by_blocks,
                "trips only end at one and only start at the other": view.are_one_terminus,
                "called at in opposite directions": view.face_each_other,
                "side by side at one place on the line": view.are_side_by_side,
            }
            pairs, taken = view.near_pairs(), set[str]()
            for reason, holds in rules.items():
                for first, second in pairs:
                    # What is known of a station is out of date once it has been joined.
                    if first not in taken and second not in taken and holds(first, second):
                        self._join(first, second, reason)
                        taken |= {first, second}
                if taken:
                    break
            else:
                return

    def _join(self, one: str, other: str, reason: str) -> None:
        first, second = (
            self.places[id_] for id_ in sorted((one, other), key=self.rank.__getitem__)
        )
        self.into[second.id] = first.id
        if second.id in self.chosen:
            self.joins.append(Join(first, second, reason))
        if first.id not in self.settled and first.id not in self.parents:
            self.places[first.id] = first._replace(name=_without_platform(first.name))


class _Evidence:
    """The tests of whether two stations, as they now are, should be one."""

    def __init__(
        self, joiner: _Joiner, patterns: list[Pattern], block_moves: Counter[tuple[str, str]]
    ) -> None:
        self.joiner, self.uses = joiner, defaultdict[str, _Use](_Use)
        station_of = {id_: joiner.station(id_) for id_ in joiner.into}
        for number, (route, stops) in enumerate(patterns):
            calls = [
                id_ for id_, _ in groupby(station_of[id_] for id_ in stops if id_ in station_of)
            ]
            for id_ in calls:
                self.uses[id_].patterns.add(number)
                self.uses[id_].routes.add(route)
            for here, there in pairwise(calls):
                self.uses[here].after.add(there)
                self.uses[there].before.add(here)
        self.places = {id_: joiner.places[id_] for id_ in self.uses}
        self.names = {
            id_: _without_platform(one.name).casefold() for id_, one in self.places.items()
        }
        self.named_with = _by_word(self.names)
        self.moves, self.endings = Counter[tuple[str, str]](), Counter[str]()
        for (last, first), count in block_moves.items():
            if last in station_of and first in station_of:
                self.moves[station_of[last], station_of[first]] += count
                self.endings[station_of[last]] += count

    def near_pairs(self) -> list[tuple[str, str]]:
        """Those on one route first, then the nearest first."""
        free = [place for id_, place in self.places.items() if id_ not in self.joiner.parted]
        pairs = [
            *pairs_within(free, _FACING_KM),
            *(ends for ends in self.moves if ends[0] != ends[1]),
        ]
        return sorted(
            (
                (one, other)
                for one, other in pairs
                if not {one, other} <= self.joiner.settled
                and not {one, other} & self.joiner.parted
                and {one, other} <= self.places.keys()
                and self._km(one, other) <= _BLOCK_KM
            ),
            key=lambda ends: (not self._share_a_route(*ends), self._km(*ends), ends),
        )

    def are_namesakes(self, one: str, other: str) -> bool:
        return (
            self.names[one] == self.names[other]
            and self._km(one, other) <= _SAME_NAME_KM
            and not self._are_on_one_trip(one, other)
            and not self._are_both_parents(one, other)
        )

    def are_linked_by_blocks(self, last: str, first: str) -> bool:
        """Most trains that end at `last` next leave from `first`, and none runs between them."""
        is_dead_end = not self.uses[last].after and not self.uses[first].before
        return (
            2 * self.moves[last, first] > self.endings[last]
            and not self._are_on_one_trip(last, first)
            and (is_dead_end or self._are_close(last, first, _OPPOSITE_KM))
        )

    def are_one_terminus(self, one: str, other: str) -> bool:
        """Either end of a line, or the two ends of a lap."""
        if not self._share_a_route(one, other) or not any(
            not self.uses[last].after and not self.uses[first].before
            for last, first in ((one, other), (other, one))
        ):
            return False
        if self._are_on_one_trip(one, other):
            return self._are_close(one, other, _OPPOSITE_KM)
        is_doubtful = self._are_both_parents(one, other) and self.names[one] != self.names[other]
        return self._km(one, other) <= (_DOUBTFUL_KM[0] if is_doubtful else _FACING_KM)

    def face_each_other(self, one: str, other: str) -> bool:
        """Each is served one way only, and the two ways are opposite."""
        if not (self._heading(one, other) * self._heading(other, one).conjugate()).real < _OPPOSITE:
            return False
        if not self._share_a_route(one, other) and not self._retrace(one, other):
            return False
        if self.names[one] == self.names[other]:
            return self._km(one, other) <= _FACING_KM
        # The two sides of a loop also face each other, and parents say that stations differ.
        is_doubtful = self._are_on_one_trip(one, other) or self._are_both_parents(one, other)
        return self._are_close(one, other, _DOUBTFUL_KM if is_doubtful else _OPPOSITE_KM)

    def are_side_by_side(self, one: str, other: str) -> bool:
        """Trains to or from one neighbour use either, as at a terminus with several tracks."""
        return (
            bool(self._neighbours(one) & self._neighbours(other))
            and not self._are_on_one_trip(one, other)
            and not self._are_both_parents(one, other)
            and (self._share_a_route(one, other) or self._share_a_word(one, other))
            and self._are_close(one, other, _SIDE_BY_SIDE_KM)
        )

    def _km(self, one: str, other: str) -> float:
        return self.places[one].km_to(self.places[other])

    def _neighbours(self, station: str) -> set[str]:
        return self.uses[station].before | self.uses[station].after

    def _are_on_one_trip(self, one: str, other: str) -> bool:
        return not self.uses[one].patterns.isdisjoint(self.uses[other].patterns)

    def _are_both_parents(self, one: str, other: str) -> bool:
        return {one, other} <= self.joiner.parents

    def _share_a_route(self, one: str, other: str) -> bool:
        return not self.uses[one].routes.isdisjoint(self.uses[other].routes)

    def _share_a_word(self, one: str, other: str) -> bool:
        """One that no name further off has, and so not "Station" or the street of the line."""
        return self.names[one] == self.names[other] or any(
            all(self._km(one, third) <= _FACING_KM for third in self.named_with[word])
            for word in set(_words(self.names[one])).intersection(_words(self.names[other]))
        )

    def _are_close(self, one: str, other: str, reach_km: tuple[float, float]) -> bool:
        km = self._km(one, other)
        hops_km = [
            self._km(end, next_)
            for end in (one, other)
            for next_ in self._neighbours(end) - {one, other}
        ]
        is_near = km <= reach_km[0 if self._share_a_word(one, other) else 1]
        return is_near and km < _SHARE_OF_HOP * min(hops_km, default=0)

    def _heading(self, station: str, apart_from: str) -> complex:
        """The direction in which all its trains go, as a unit; 0 if they go in several."""
        place, use = self.places[station], self.uses[station]
        hops = [self.places[id_].heading_to(place) for id_ in sorted(use.before - {apart_from})]
        hops += [place.heading_to(self.places[id_]) for id_ in sorted(use.after - {apart_from})]
        mean = sum(hops) / (abs(sum(hops)) or 1)
        return mean if all((hop * mean.conjugate()).real > _ONE_WAY for hop in hops) else 0

    def _retrace(self, one: str, other: str) -> bool:
        """Trains go on from one to about where the other's come from: a route for each way."""
        return any(
            self._km(onward, back) <= _FACING_KM
            for first, second in ((one, other), (other, one))
            for onward in self.uses[first].after
            for back in self.uses[second].before
        )


def _words(name: str) -> Iterator[str]:
    return (word for word in re.findall(r"\w+", name) if len(word) > 2)


def _by_word(names: Mapping[str, str]) -> dict[str, list[str]]:
    stations = defaultdict(list)
    for id_, name in names.items():
        for word in _words(name):
            stations[word].append(id_)
    return stations
