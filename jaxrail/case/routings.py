"""The routings to choose from: those of routings.csv, or every way between two turnbacks."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.folder import find_file
from jaxrail.case.network import Network, find_station
from jaxrail.case.timetable import Stations, is_lap
from jaxrail.errors import InputError
from jaxrail.tables.table import Table, read_table

ROUTINGS_FILE = "routings.csv"
COLUMNS = ("routing", "from", "to", "via", "min_headway_s", "max_headway_s", "capacity")
MAX_CANDIDATES = 200
_MAX_PATH_STEPS = 300_000
_VIA_SEPARATOR = ">"


class Candidate(NamedTuple):
    """A routing that a plan may run.

    `legs` are its path and, if every section of that runs both ways, the reverse.
    """

    name: str
    legs: tuple[Stations, ...]
    min_headway_s: float
    max_headway_s: float
    capacity: float = np.nan


def candidates_of(
    case: Case, min_headway_s: float = 0, step_s: int = 1
) -> tuple[list[Candidate], list[str]]:
    """The case's candidate routings, with notes on where they came from.

    Each must be able to run at a multiple of `step_s`, and at `min_headway_s` or more.
    """
    least_s = max(case.min_headway_s, min_headway_s)
    if (path := find_file(case.folder, ROUTINGS_FILE)).exists():
        table = read_table(path, COLUMNS[:3], case.spelling)
        found = _listed(table, case, least_s, step_s)
        _check_cover(found, case.network, str(path), "add a routing through it")
        return found, table.notes_on_unread(COLUMNS)
    found = _generated(case, least_s)
    remedy = f"mark a turnback at or beyond it, or list the routings in {ROUTINGS_FILE}"
    _check_cover(found, case.network, str(find_file(case.folder, "stations.csv")), remedy)
    note = (
        f"The {len(found)} candidate routings are all the ways between two turnbacks. To rule out "
        f"any that the track cannot run, list them in {ROUTINGS_FILE}."
    )
    return found, [note] * (len(found) > 1)


def _legs(path: Stations, case: Case) -> tuple[Stations, ...]:
    if not np.isfinite(case.network.run_s[path[1:], path[:-1]]).all():
        return (path,)
    # A round trip goes out from the end that stations.csv lists first.
    return (path[::-1], path) if case.round_trips and path[-1] < path[0] else (path, path[::-1])


def _listed(table: Table, case: Case, least_s: float, step_s: int) -> list[Candidate]:
    if len(table) > MAX_CANDIDATES:
        table.fail(MAX_CANDIDATES, "routing", f"a case has at most {MAX_CANDIDATES} routings")
    network, ids = case.network, case.network.stations

    def stations_in(cell: str) -> list[int]:
        names = [cell] if cell in ids else cell.split(_VIA_SEPARATOR)
        try:
            return [find_station(ids, name.strip()) for name in names]
        except ValueError as error:
            raise ValueError(f"{error} For several, write A {_VIA_SEPARATOR} B.") from None

    ends = [table.convert(end, lambda cell: find_station(ids, cell)) for end in ("from", "to")]
    least = table.durations_s("min_headway_s", least_s).clip(case.min_headway_s)
    most = table.durations_s("max_headway_s", case.max_headway_s).clip(0, case.max_headway_s)
    has_none = np.ceil(least / step_s) > most // step_s
    for column in ("max_headway_s", "min_headway_s"):
        cause = f"with {{}}, the routing's limits and the case's leave no multiple of {step_s} s"
        table.refuse(has_none & np.isfinite(table.numbers(column, np.nan)), column, cause)
    capacity = table.numbers("capacity", np.nan)
    table.refuse(capacity == 0, "capacity", "a capacity must be above 0")
    found: list[Candidate] = []
    rows = zip(
        table.convert("routing", str), *ends, table.convert("via", stations_in, []), strict=True
    )
    for index, (name, first, last, via) in enumerate(rows):
        path = [first]
        for station in (*via, last):
            joined = np.isfinite(network.run_s[path[-1], station])
            onward = [station] if joined else network.path(path[-1], station)[1:]
            if not onward and station != path[-1]:
                cause = f"no sections lead from {ids[path[-1]]} to {ids[station]}"
                table.fail(index, "to" if station == last else "via", cause)
            path += onward
        if len(path) == 1 or (len(set(path)) < len(path) and not is_lap(path)):
            cause = "the routing is at a station twice; it runs from one end to another, or a lap"
            table.fail(index, "via" if via else "to", cause)
        for other in found:
            if name == other.name:
                table.fail(index, "routing", f"{name} is listed twice")
            if tuple(path) in other.legs:
                cause = f"the same path as routing {other.name}; one row serves both directions"
                table.fail(index, "to", cause)
        legs = _legs(tuple(path), case)
        found.append(Candidate(name, legs, least[index], most[index], capacity[index]))
    return found


def _generated(case: Case, least_s: float) -> list[Candidate]:
    network, ids = case.network, case.network.stations
    turnbacks = set(np.flatnonzero(network.turnback).tolist()) - set(network.closed_ends)
    walked = list(islice(_simple_paths(network, sorted(turnbacks)), _MAX_PATH_STEPS))
    ways = {_legs(path, case) for path in walked if path[-1] in turnbacks}
    legs = sorted(both for both in ways if both[0][0] < both[0][-1] or len(both) == 1)
    if len(legs) > MAX_CANDIDATES or len(walked) == _MAX_PATH_STEPS:
        raise InputError(
            f"{find_file(case.folder, 'stations.csv')}, column turnback: these turnbacks give over "
            f"{MAX_CANDIDATES} routings; mark fewer, or list the routings in {ROUTINGS_FILE}"
        )
    names = [f"{ids[both[0][0]]} to {ids[both[0][-1]]}" for both in legs]
    repeats = Counter(names)
    return [
        Candidate(
            name if repeats[name] == 1 else f"{name} ({names[: number + 1].count(name)})",
            both,
            least_s,
            case.max_headway_s,
        )
        for number, (name, both) in enumerate(zip(names, legs, strict=True))
    ]


def _simple_paths(network: Network, origins: list[int]) -> Iterator[Stations]:
    onward = [np.flatnonzero(np.isfinite(row)).tolist() for row in network.run_s]
    unfinished: list[Stations] = [(origin,) for origin in origins]
    while unfinished:
        path = unfinished.pop()
        longer = [(*path, station) for station in onward[path[-1]] if station not in path]
        yield from longer
        unfinished += longer


def _check_cover(found: list[Candidate], network: Network, source: str, remedy: str) -> None:
    ids = network.stations
    covered = {section for one in found for leg in one.legs for section in pairwise(leg)}
    reached = {station for section in covered for station in section}
    if missed := [name for number, name in enumerate(ids) if number not in reached]:
        others = f" (nor {', '.join(missed[1:])})" if missed[1:] else ""
        raise InputError(f"{source}: no routing reaches station {missed[0]}{others}; {remedy}")
    for here, there in np.argwhere(np.isfinite(network.run_s)).tolist():
        if (here, there) not in covered:
            raise InputError(
                f"{source}: no routing runs from {ids[here]} to {ids[there]}; {remedy}"
            )
