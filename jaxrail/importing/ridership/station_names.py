"""From the names in a ridership file to the network's stations."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import simplified
from jaxrail.importing.ridership.system import System
from jaxrail.tables.sheet import Row, unescape
from jaxrail.tables.table import Spelling, open_sheets

NO_STATION = -1


def _bare(name: str) -> str:
    """Without the word for station, or the leading zeros that a spreadsheet drops."""
    name = re.sub(r"(?i)\s+((metro|subway)\s+)?(station|stn\.?)$|站$|^0+(?=\d+$)", "", name)
    return simplified(re.sub(r"(?<=\d)\.0+$", "", name))


class StationMatcher:
    """Finds the station that a name, id or code in a ridership file stands for.

    It tries ids before names, and exact spellings before loose ones. It never guesses.
    """

    def __init__(self, system: System):
        self.stations = system.stations
        chosen = {station for line in system.lines if line.chosen for station in line.stations}
        self.chosen = {n for n, station in enumerate(self.stations) if station.id in chosen}
        ids = [(station.id, n) for n, station in enumerate(self.stations)]
        names = [(station.name, n) for n, station in enumerate(self.stations)]
        others = [(name, n) for n, station in enumerate(self.stations) for name in station.also]
        self._aliases: dict[str, set[int]] = defaultdict(set)
        self._found: dict[str, set[int]] = {}
        self._tiers = [
            *(_index(str, pairs) for pairs in (ids, names, others)),
            *(_index(loose, ids + names + others) for loose in (str.casefold, simplified, _bare)),
        ]

    def candidates(self, name: str) -> set[int]:
        if found := self._aliases.get(name.casefold()):
            return found
        return self._direct(name) or self._aliases.get(simplified(name), set())

    def station(self, name: str) -> int:
        """Of stations that share a name, the one on the chosen routes."""
        return self._one(self.candidates(name))

    def key(self, name: str) -> object:
        """Equal for two names of one station, known or not."""
        return name.casefold() if (n := self.station(unescape(name))) == NO_STATION else n

    def hint(self, name: str) -> str:
        """Why a name has no station."""
        if found := self.candidates(name):
            return "could be " + " or ".join(self.stations[n].id for n in sorted(found)[:4])
        known = {simplified(station.name): station for station in self.stations}
        word = simplified(name)
        near = get_close_matches(word, known, n=1, cutoff=0.75)
        near += [other for other in known if len(other) > 4 and other in word]
        return f"near {known[near[0]].name} ({known[near[0]].id})" if near else ""

    def add_same(self, first: str, second: str) -> None:
        """Two names of one station. If they match different ones, a name outweighs an id."""
        found = [(self._one(self._direct(name)), name) for name in (second, first)]
        found = [(number, name) for number, name in found if number != NO_STATION]
        if found:
            number, known = min(
                found, key=lambda f: simplified(self.stations[f[0]].name) != simplified(f[1])
            )
            self._add_alias(first if known == second else second, number)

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
        number = self._one(self._direct(name))
        if number == NO_STATION:
            hint = f"; {hint}" if (hint := self.hint(name)) else ""
            place = f"{label}, row {row.number}, column station"
            raise InputError(f"{place}: {name!r} is not one station of the network{hint}")
        self._add_alias(alias, number)

    def _add_alias(self, alias: str, number: int) -> None:
        for key in {alias.casefold(), simplified(alias)} - {""}:
            self._aliases[key].add(number)

    def _direct(self, name: str) -> set[int]:
        if name not in self._found:
            found = (index[key] for spell, index in self._tiers if (key := spell(name)) in index)
            self._found[name] = next(found, set())
        return self._found[name]

    def _one(self, found: set[int]) -> int:
        found = found if len(found) == 1 else found & self.chosen
        return min(found) if len(found) == 1 else NO_STATION


def _index(
    spell: Callable[[str], str], names: Iterable[tuple[str, int]]
) -> tuple[Callable[[str], str], dict[str, set[int]]]:
    index = defaultdict(set)
    for name, number in names:
        index[spell(name)].add(number)
    index.pop("", None)
    return spell, dict(index)
