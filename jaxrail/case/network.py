"""Stations, the one-way sections between them, and the paths that they form."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.stop_rules import BARRED, read_stop_rules
from jaxrail.errors import InputError, suggestion
from jaxrail.limits import MAX_STATIONS
from jaxrail.tables.table import Spelling, Table, read_table

ASSUMED_KM_PER_H = 60
_NO_STEP = -9999
PLATFORM_COLUMNS = ("from_stop_id", "to_stop_id")

# By section: the GTFS stop at which its trains start and that at which they end, or "".
Platforms = dict[tuple[int, int], tuple[str, str]]
# By section, for every train: the rule for boarding at its start, and for alighting at its end.
SectionRules = dict[tuple[int, int], tuple[int, int]]


def _unset() -> np.ndarray:
    """The default of an optional column, which `Network` widens to its stations or sections."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Network:
    """Section values are matrices by (from, to), NaN where there is no section or no figure."""

    stations: tuple[str, ...]
    names: tuple[str, ...]
    dwell_s: Float[np.ndarray, " stations"]
    turnback: Bool[np.ndarray, " stations"]
    lat_lon: Float[np.ndarray, "stations 2"]
    run_s: Float[np.ndarray, "stations stations"]
    km: Float[np.ndarray, "stations stations"]
    closed_ends: tuple[int, ...] = ()  # marked as no turnback, where other ends are marked as one
    platforms: Platforms = field(default_factory=dict)
    stop_rules: SectionRules = field(default_factory=dict)
    depot: Bool[np.ndarray, " stations"] | None = None  # None if no station says either way
    tracks: Float[np.ndarray, " stations"] = field(default_factory=_unset)
    junction_headway_s: Float[np.ndarray, " stations"] = field(default_factory=_unset)
    single_track: Bool[np.ndarray, "stations stations"] = field(default_factory=_unset)
    min_headway_s: Float[np.ndarray, "stations stations"] = field(default_factory=_unset)
    max_headway_s: Float[np.ndarray, "stations stations"] = field(default_factory=_unset)

    def __post_init__(self) -> None:
        by_station, by_section = len(self.stations), self.run_s.shape
        for name, nowhere in (
            ("tracks", np.full(by_station, np.nan)),
            ("junction_headway_s", np.full(by_station, np.nan)),
            ("single_track", np.zeros(by_section, bool)),
            ("min_headway_s", np.full(by_section, np.nan)),
            ("max_headway_s", np.full(by_section, np.nan)),
        ):
            if not getattr(self, name).size:
                object.__setattr__(self, name, nowhere)

    @cached_property
    def next_station(self) -> Int[np.ndarray, "stations stations"]:
        """The first step of the quickest path by (origin, destination); negative if none."""
        if not self.has_loop:
            return _shortest_paths(self.run_s)[1]
        # Paths can tie here, and results rest on how SciPy settles that. It is slow to load.
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        _, before = dijkstra(csr_array(np.nan_to_num(self.run_s.T)), return_predecessors=True)
        return before.T

    @cached_property
    def distance_s(self) -> Float[np.ndarray, "stations stations"]:
        """The least running time in whole seconds by (origin, destination); infinite if no way."""
        return _shortest_paths(np.ceil(self.run_s))[0]

    def path(self, origin: int, destination: int) -> list[int]:
        """The stations of the quickest path, both ends included; empty if there is none."""
        stations = [origin]
        while stations[-1] != destination:
            stations.append(int(self.next_station[stations[-1], destination]))
            if stations[-1] < 0:
                return []
        return stations

    @cached_property
    def routes(self) -> tuple[tuple[int, ...], ...]:
        """The paths that no other path contains, longest first: a line's two directions."""
        count = len(self.stations)
        origin, destination = np.nonzero(self.next_station >= 0)
        step = self.next_station[origin, destination]
        # A path is contained in another if it is what remains after that one's first step,
        # or what comes before its last.
        contained = np.zeros((count, count), bool)
        contained[step, destination] = True
        paths = [self.path(o, d) for o, d in np.argwhere((self.next_station >= 0) & ~contained)]
        heads = {(path[0], path[-2]) for path in paths}
        whole = [tuple(map(int, path)) for path in paths if (path[0], path[-1]) not in heads]
        return tuple(sorted(whole, key=len, reverse=True))

    @cached_property
    def barred_pairs(self) -> Bool[np.ndarray, "origins destinations"]:
        """Whose quickest path begins where nobody may board, or ends where nobody may alight."""
        barred = np.zeros(self.run_s.shape, bool)
        for (here, there), (pickup, drop_off) in self.stop_rules.items():
            if pickup == BARRED:
                barred[here] |= self.next_station[here] == there
            if drop_off == BARRED:
                for origin in range(len(barred)):
                    barred[origin, there] |= self.path(origin, there)[-2:] == [here, there]
        return barred

    @property
    def priced_km(self) -> Float[np.ndarray, "stations stations"]:
        """`km`, with a length assumed from the running time where there is none."""
        return np.where(np.isnan(self.km), self.run_s * ASSUMED_KM_PER_H / 3600, self.km)

    @property
    def has_loop(self) -> bool:
        """Whether some pair of stations is joined by two different tracks."""
        joined = np.isfinite(self.run_s) | np.isfinite(self.run_s.T)
        return int(joined.sum()) // 2 >= len(self.stations)

    @property
    def is_one_line(self) -> bool:
        """Whether the sections form a single line, run one way or both from end to end."""
        if self.has_loop:
            return False
        first, last = self.routes[0], self.routes[-1]
        return len(self.routes) <= 2 and last in (first, first[::-1])

    def all_stop_times_s(self, route: tuple[int, ...]) -> Int[np.ndarray, "2 calls"]:
        """Arrivals and departures of a train that leaves at 0 and keeps the minimum times."""
        stations = np.array(route)
        dwell_s = np.ceil(self.dwell_s[stations])
        dwell_s[[0, -1]] = 0
        run_s = np.ceil(np.append(0, self.run_s[stations[:-1], stations[1:]]))
        departure_s = np.cumsum(run_s + dwell_s)
        return np.array([departure_s - dwell_s, departure_s], int)


def _shortest_paths(
    length: Float[np.ndarray, "stations stations"],
) -> tuple[Float[np.ndarray, "stations stations"], Int[np.ndarray, "stations stations"]]:
    """Their lengths and first steps, by Floyd and Warshall. A NaN is no link."""
    total = np.where(np.isnan(length), np.inf, length)
    step = np.where(np.isnan(length), _NO_STEP, np.arange(len(length))).astype(np.int32)
    np.fill_diagonal(total, 0)
    for via in range(len(length)):
        through = total[:, via, None] + total[via]
        step = np.where(through < total, step[:, via, None], step)
        total = np.minimum(total, through)
    return total, step


def find_station(stations: tuple[str, ...], name: str) -> int:
    """A station's number. Letter case matters only between ids that differ by it."""
    if name in stations:
        return stations.index(name)
    alike = [number for number, id_ in enumerate(stations) if id_.casefold() == name.casefold()]
    if len(alike) != 1:
        raise ValueError(
            f"unknown station {name!r}, not in stations.csv.{suggestion(name, stations)}"
        )
    return alike[0]


def station_numbers(
    stations: tuple[str, ...], table: Table, column: str
) -> Int[np.ndarray, " rows"]:
    """Read a column of station ids as their numbers."""
    return np.array(table.convert(column, lambda cell: find_station(stations, cell)), int)


def read_network(
    stations_path: Path,
    sections_path: Path,
    spelling: Spelling,
    headways_s: tuple[float, float] = (0, np.inf),
) -> Network:
    """Read stations.csv and sections.csv, which must form one network.

    `headways_s` are the case's least and greatest, for sections that lack their own.
    """
    table = read_table(stations_path, ("station", "dwell_s"), spelling)
    if not 2 <= len(table) <= MAX_STATIONS:
        raise InputError(
            f"{stations_path}: {len(table)} stations; a case has from 2 to {MAX_STATIONS}"
        )
    stations = tuple(table.convert("station", str))
    table.refuse(repeats(np.array(stations)), "station", "{} is listed twice")
    lat, lon = (table.numbers(column, np.nan, signed=True) for column in ("lat", "lon"))
    table.refuse(np.abs(lat) > 90, "lat", "{} is not a latitude")
    table.refuse(np.abs(lon) > 180, "lon", "{} is not a longitude")
    sections = _read_sections(sections_path, stations, spelling, headways_s)
    joined = np.isfinite(sections["run_s"]) | np.isfinite(sections["run_s"].T)
    apart = np.isinf(_shortest_paths(np.where(joined, 1, np.nan))[0][joined.any(axis=1).argmax()])
    table.refuse(apart, "station", f"no section in {sections_path.name} joins {{}} to the rest")
    is_end, marked = joined.sum(axis=1) == 1, table.flags("turnback", False)
    closed = is_end & ~table.flags("turnback", True) & marked[is_end].any()
    depot, tracks = table.flags("depot", False), table.numbers("tracks", np.nan)
    table.refuse(tracks % 1 > 0, "tracks", "{} is not a whole number")
    return Network(
        stations=stations,
        names=tuple(name or id_ for name, id_ in zip(table.cells("name"), stations, strict=True)),
        dwell_s=table.durations_s("dwell_s"),
        turnback=marked | is_end,
        lat_lon=np.column_stack([lat, lon]),
        closed_ends=tuple(np.flatnonzero(closed).tolist()),
        depot=depot if _has_flag(table, "depot").any() else None,
        tracks=tracks,
        junction_headway_s=table.durations_s("junction_headway_s", np.nan),
        **sections,
    )


def _has_flag(table: Table, column: str) -> Bool[np.ndarray, " rows"]:
    return table.flags(column, False) == table.flags(column, True)


def _read_sections(
    path: Path, stations: tuple[str, ...], spelling: Spelling, headways_s: tuple[float, float]
) -> dict[str, Any]:
    """The fields of `Network` that sections.csv gives."""
    table = read_table(path, ("from", "to", "run_s"), spelling)
    start, end = (station_numbers(stations, table, column) for column in ("from", "to"))
    table.refuse(start == end, "to", "the section starts and ends at {}")
    table.refuse(repeats(start * len(stations) + end), "to", "this section is listed twice")
    run_s = table.durations_s("run_s")
    table.refuse(run_s == 0, "run_s", "a running time must be above 0")
    least_s, most_s = _own_headways_s(table, *headways_s)
    matrices = np.full((4, len(stations), len(stations)), np.nan)
    matrices[:, start, end] = run_s, table.numbers("km", np.nan), least_s, most_s
    single_track, is_single = np.zeros(matrices.shape[1:], bool), table.flags("single_track", False)
    single_track[start, end] = is_single
    denied = single_track[end, start] & ~is_single & _has_flag(table, "single_track")
    table.refuse(denied, "single_track", "{}, but the opposite direction's row says single track")
    rows = np.column_stack([start, end, read_stop_rules(table)]).tolist()
    rules = {(here, there): (on, off) for here, there, on, off in rows if on or off}
    return dict(zip(("run_s", "km", "min_headway_s", "max_headway_s"), matrices, strict=True)) | {
        "single_track": single_track | single_track.T,
        "platforms": _platforms(table, stations, start.tolist(), end.tolist()),
        "stop_rules": rules,
    }


def _own_headways_s(
    table: Table, case_least_s: float, case_most_s: float
) -> Float[np.ndarray, "2 rows"]:
    least_s, most_s = (table.durations_s(f"{end}_headway_s", np.nan) for end in ("min", "max"))
    table.refuse(most_s == 0, "max_headway_s", "must be above 0; leave it empty for the case's")
    crossed = most_s < np.nan_to_num(least_s, nan=case_least_s)
    table.refuse(crossed, "max_headway_s", "{} is below min_headway_s")
    crossed = np.isnan(most_s) & (least_s > case_most_s)
    table.refuse(crossed, "min_headway_s", "{} is above the case's max_headway_s")
    return np.array([least_s, most_s])


def _platforms(
    table: Table, stations: tuple[str, ...], start: list[int], end: list[int]
) -> Platforms:
    station_of = {station: number for number, station in enumerate(stations)}
    for column, numbers in zip(PLATFORM_COLUMNS, (start, end), strict=True):
        for row, (stop, number) in enumerate(zip(table.cells(column), numbers, strict=True)):
            if stop and station_of.setdefault(stop, number) != number:
                table.fail(row, column, f"{stop} is a stop of {stations[station_of[stop]]}")
    rows = zip(start, end, *map(table.cells, PLATFORM_COLUMNS), strict=True)
    return {(here, there): (first, last) for here, there, first, last in rows if first or last}


def repeats(values: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """Mark each value that has appeared before."""
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated
