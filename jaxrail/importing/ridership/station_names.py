"""From the names in a ridership file to the network's stations."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import simplified
from jaxrail.importing.ridership.spellings import (
    LineName,
    bare,
    joined_codes,
    joined_names,
    line_words,
    split_line,
    standard,
)
from jaxrail.importing.ridership.system import System
from jaxrail.tables.sheet import Row, unescape
from jaxrail.tables.table import Spelling, open_sheets

NO_STATION = -1
ID_AND_NAME = "\t"  # joins a row's id to the name beside it. No cell holds a tab
_MOST_CONTRADICTED = 0.1
_LONGEST_NAME = 200
_MOST_SHOWN = 12


class Match(NamedTuple):
    """The stations that a name could mean, and the one that it is taken for."""

    candidates: frozenset[int] = frozenset()
    station: int = NO_STATION
    is_loose: bool = False  # only without its line, or by its parts
    is_doubtful: bool = False  # words were dropped that may tell two stations apart


class StationMatcher:
    """Finds the station that a name, id or code in a ridership file stands for.

    It tries ids before names, exact spellings before loose ones, and last a name without its line
    or the parts of a joined one. Nothing is matched by mere likeness.
    """

    def __init__(self, system: System):
        self.stations = system.stations
        chosen = {station for line in system.lines if line.chosen for station in line.stations}
        self.chosen = {n for n, station in enumerate(self.stations) if station.id in chosen}
        ids = [(station.id, n) for n, station in enumerate(self.stations)]
        names = [(station.name, n) for n, station in enumerate(self.stations)]
        others = [(name, n) for n, station in enumerate(self.stations) for name in station.also]
        every = ids + names + others
        codes = [(code, n) for name, n in ids + others for code in joined_codes(name)]
        self._aliases: dict[str, set[int]] = defaultdict(set)
        self._found: dict[str, Match] = {}
        self._tiers = [
            *(_index(str, pairs) for pairs in (ids, names, others)),
            *(_index(loose, every) for loose in (str.casefold, simplified, bare)),
            _index(standard, every + codes),
        ]
        self._by_base: dict[str, list[tuple[LineName, int]]] = defaultdict(list)
        for name, number in names + others:
            split = split_line(name)
            self._by_base[split.base].append((split, number))
        self._routes = [set(map(line_words, s.routes)) - {frozenset()} for s in self.stations]
        self._all_routes = set().union(*self._routes)
        self._walks = {frozenset(walk[:2]) for walk in system.interchanges}

    def match(self, name: str) -> Match:
        direct, aliased = self._direct(name), self._aliases.get(name.casefold())
        if not aliased and (direct.is_loose or not direct.candidates):
            aliased = self._aliases.get(simplified(name))
        return Match(frozenset(aliased), self._one(aliased)) if aliased else direct

    def candidates(self, name: str) -> frozenset[int]:
        return self.match(name).candidates

    def station(self, name: str) -> int:
        """Of stations that share a name, the one on the chosen routes."""
        return self.match(name).station

    def is_name(self, cell: str) -> bool:
        """Whether the cell matches a station by its name, and not by an id or a code."""
        found = [self.stations[number] for number in self.candidates(cell)]
        is_own = any(simplified(station.name) == simplified(cell) for station in found)
        is_id = any(bare(station.id) == bare(cell) for station in found)
        is_code = cell.isascii() and not re.search(r"[a-z]{3}|[A-Z]{5}|[A-Z] [A-Z\d]", cell)
        return bool(found) and (is_own or not (is_id or is_code))

    def key(self, name: str) -> object:
        """Equal for two names of one station, known or not."""
        found = self.match(unescape(name))
        return name.casefold() if found.is_loose or found.station == NO_STATION else found.station

    def hint(self, name: str) -> str:
        """Why a name has no station."""
        name = name.rpartition(ID_AND_NAME)[2]
        if found := self.candidates(name):
            return "could be " + " or ".join(self.stations[n].id for n in sorted(found)[:4])
        known = {simplified(station.name): station for station in self.stations}
        word = simplified(name)
        near = get_close_matches(word, known, n=1, cutoff=0.75)
        near += [other for other in known if len(other) > 4 and other in word]
        return f"near {known[near[0]].name} ({known[near[0]].id})" if near else ""

    def match_all(
        self, names: Sequence[str], is_secret: Callable[[str], bool]
    ) -> tuple[list[int], list[str]]:
        """The station of each of a file's names, and remarks on those that needed judgement."""
        taken, remarks = self._ids_or_names(names, is_secret)
        found = {name: self.match(name) for name in taken}
        spellings = defaultdict(set)
        for name, match in found.items():
            spellings[match.station].add(split_line(name).tags if match.is_doubtful else None)
        # `Richmond (North)` is Richmond, unless the file has another Richmond.
        rivals = {n for n, m in found.items() if m.is_doubtful and len(spellings[m.station]) > 1}
        shown = {
            name: self.stations[match.station]
            for name, match in found.items()
            if match.station != NO_STATION and name not in rivals and not is_secret(name)
        }
        remarks += [
            f"{name} names several stations, and is taken for {station.id} (aliases=)."
            for name, station in shown.items()
            if len(found[name].candidates) > 1
        ]
        loose = [name for name in shown if found[name].is_loose]
        sharing = [found[name].station for name in shown]
        # Those that share a station come first, as they are likeliest to be wrong.
        loose.sort(key=lambda name: sharing.count(found[name].station) == 1)
        if loose:
            pairs = "; ".join(f"{name} as {shown[name].name}" for name in loose[:_MOST_SHOWN])
            more = f"; and {len(loose) - _MOST_SHOWN:,} more" * (len(loose) > _MOST_SHOWN)
            remarks.append(f"Matched without a line, or by their parts (aliases=): {pairs}{more}.")
        return [NO_STATION if name in rivals else found[name].station for name in taken], remarks

    def _ids_or_names(
        self, names: Sequence[str], is_secret: Callable[[str], bool]
    ) -> tuple[list[str], list[str]]:
        """Of each id with a name beside it, the one to trust. Ids may be another system's."""
        pairs = {name: name.split(ID_AND_NAME) for name in names if ID_AND_NAME in name}
        stated = {id_ for id_, _ in pairs.values() if id_.casefold() in self._aliases}
        known = [p for p in pairs.values() if p[1] and p[0] not in stated and self.candidates(p[0])]
        checked = [pair for pair in known if self.candidates(pair[1])]
        wrong = [(i, n) for i, n in checked if not self.candidates(i) & self.candidates(n)]
        are_trusted = len(wrong) <= _MOST_CONTRADICTED * len(checked)

        def trusted(id_: str, name: str) -> str:
            is_right = are_trusted and self.candidates(id_) and (id_, name) not in wrong
            return id_ if is_right or id_ in stated else name

        remarks = []
        if doubted := wrong or ([] if checked else known):
            id_, name = doubted[0]
            own = self.stations[min(self.candidates(id_))].name
            example = f" (its {id_} is {name}, the network's {id_} is {own})"
            example *= not (is_secret(id_) or is_secret(name))
            outcome = "those go by name" if are_trusted else "the names are used, and no id"
            remarks.append(
                f"Warning: the file's ids and names disagree at {len(wrong):,} of {len(checked):,} "
                f"stations{example}; {outcome}."
                if wrong
                else f"Warning: the file's names match no station, so its ids are taken unchecked"
                f"{example}; aliases= matches the names."
            )
        return [trusted(*pairs[name]) if name in pairs else name for name in names], remarks

    def add_same(self, first: str, second: str) -> None:
        """Two names of one station. If they match different ones, a name outweighs an id."""
        known = [name for name in (second, first) if self._direct(name).station != NO_STATION]

        def doubt(name: str) -> tuple[bool, bool]:
            match = self._direct(name)
            return match.is_loose, simplified(self.stations[match.station].name) != simplified(name)

        if known:
            best = min(known, key=doubt)
            self._add_alias(first if best == second else second, self._direct(best).station)

    def read_aliases(self, path: Path, spelling: Spelling) -> None:
        sheet = open_sheets(path, spelling)[0]
        rows = [row for row in sheet.rows() if sum(map(bool, row.cells)) > 1]
        if not rows:
            raise InputError(f"{sheet.label}, row 1: an alias table has two names a row")
        header = next((row for row in rows if {"alias", "station"} <= set(row.names)), None)
        for row in rows:
            if header is None:
                self.add_same(*[unescape(cell) for cell in row.cells if cell][:2])
            elif row.number > header.number:
                self._add_stated(sheet.label, header, row)

    def _add_stated(self, label: str, header: Row, row: Row) -> None:
        cells = dict(zip(header.names, map(unescape, row.cells), strict=False))
        alias, name = cells.get("alias", ""), cells.get("station", "")
        number = self._direct(name).station
        if number == NO_STATION:
            hint = f"; {hint}" if (hint := self.hint(name)) else ""
            place = f"{label}, row {row.number}, column station"
            raise InputError(f"{place}: {name!r} is not one station of the network{hint}")
        self._add_alias(alias, number)

    def _add_alias(self, alias: str, number: int) -> None:
        for key in {alias.casefold(), simplified(alias)} - {""}:
            self._aliases[key].add(number)

    def _direct(self, name: str) -> Match:
        if name not in self._found:
            match = self._whole(name)
            if not match.candidates and len(name) < _LONGEST_NAME and not name.isdecimal():
                match = self._by_parts(name) if joined_codes(name) else self._without_line(name)
                match = (match if match.candidates else self._by_parts(name))._replace(
                    is_loose=True
                )
            self._found[name] = match
        return self._found[name]

    def _whole(self, name: str) -> Match:
        found = (index[key] for spell, index in self._tiers if (key := spell(name)) in index)
        stations = next(found, set())
        return Match(frozenset(stations), self._one(stations))

    def _without_line(self, name: str) -> Match:
        """The tags must not contradict the station's own, nor the routes that call there."""
        own = split_line(name)
        last = re.search(r"[\s._-]+([^\W_]+)$", name)
        if last and own.base not in self._by_base and line_words(last[1]) in self._all_routes:
            own = LineName(standard(name[: last.start()]), line_words(last[1]), True)
        routes = {route for route in self._all_routes if route <= own.tags}
        routes = routes if own.is_line else routes & {own.tags}
        own = own._replace(is_line=own.is_line or bool(routes))
        fitting = [
            (other, number)
            for other, number in (self._by_base.get(own.base, ()) if own.base else ())
            if not routes or routes & self._routes[number] or not self._routes[number]
        ]
        if alike := {number for other, number in fitting if _tags_agree(own.tags, other.tags)}:
            return Match(frozenset(alike), self._of_one_complex(alike))
        fitting = [
            (other, number)
            for other, number in fitting
            if routes & self._routes[number]
            or not (own.tags and other.tags)
            or own.is_line != other.is_line
        ]
        stations = {number for _, number in fitting}
        is_doubtful = not own.is_line or not (routes or any(other.is_line for other, _ in fitting))
        station = self._of_one_complex(stations) if own.tags else self._one(stations)
        return Match(frozenset(stations), station, is_doubtful=is_doubtful)

    def _by_parts(self, name: str) -> Match:
        """`Clark/Lake` is not Lake, so each name must match, unless each has its lines."""
        if codes := joined_codes(name):
            found = [match.station for match in map(self._whole, codes) if match.candidates]
            known = [number for number in found if number != NO_STATION]
            first = min(known, key=lambda number: number not in self.chosen, default=NO_STATION)
            return Match(frozenset(known), first)
        parts = joined_names(name)
        matches = [m if (m := self._whole(p)).candidates else self._without_line(p) for p in parts]
        stations = {number for match in matches for number in match.candidates}
        have_lines = all(split.tags and split.is_line for split in map(split_line, parts))
        if not have_lines and not all(match.candidates for match in matches):
            return Match()
        return Match(frozenset(stations), self._of_one_complex(stations))

    def _one(self, found: set[int]) -> int:
        found = found if len(found) == 1 else found & self.chosen
        return min(found) if len(found) == 1 else NO_STATION

    def _of_one_complex(self, found: set[int]) -> int:
        """If walks join the stations, one on the chosen routes; riders walk to the others."""
        ordered = sorted(found, key=lambda number: (number not in self.chosen, number))
        reached = [self.stations[number].id for number in ordered[:1]]
        for here in reached:
            others = {self.stations[number].id for number in found} - set(reached)
            reached += [there for there in others if frozenset((here, there)) in self._walks]
        return ordered[0] if found and len(reached) == len(found) else NO_STATION


def _tags_agree(tags: frozenset[str], others: frozenset[str]) -> bool:
    """Whether one's words are all among the other's, where `Bak` may stand for `Bakerloo`."""
    fewer, more = sorted((tags, others), key=len)

    def alike(a: str, b: str) -> bool:
        return a == b or (min(len(a), len(b)) > 2 and a.isalpha() and a[: len(b)] == b[: len(a)])

    return bool(fewer) and all(any(alike(word, other) for other in more) for word in fewer)


def _index(
    spell: Callable[[str], str], names: Iterable[tuple[str, int]]
) -> tuple[Callable[[str], str], dict[str, set[int]]]:
    index = defaultdict(set)
    for name, number in names:
        index[spell(name)].add(number)
    index.pop("", None)
    return spell, dict(index)
