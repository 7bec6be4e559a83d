"""The tables of a case that a feed gives."""

from collections import Counter
from itertools import pairwise

import numpy as np

from jaxrail.case.network import PLATFORM_COLUMNS, Network
from jaxrail.case.stop_rules import RULE_COLUMNS, USUAL, rule_cells
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.importing.section_limits import SectionLimits
from jaxrail.tables.table import csv_text


def case_tables(network: Network, timetable: Timetable, limits: SectionLimits) -> dict[str, bytes]:
    """Write stations.csv, sections.csv, timetable.csv and, at junctions, routings.csv."""
    texts = {
        "stations.csv": _stations_csv(network),
        "sections.csv": _sections_csv(network, limits),
        "timetable.csv": timetable_csv(timetable, network),
    }
    # Otherwise a plan could run trains between lines that only share a station.
    if _has_junctions(network):
        texts["routings.csv"] = _routings_csv(network, _routings(network, timetable))
    return {name: text.encode() for name, text in texts.items()}


def routings_needed(network: Network, timetable: Timetable) -> int:
    """How many of the feed's routings are enough to serve every section."""
    paths = _routings(network, timetable) if _has_junctions(network) else []
    served = [{ends for way in _ways(network, path) for ends in pairwise(way)} for path in paths]
    left, count = set[tuple[int, int]]().union(*served), 0
    while left:
        left, count = min((left - sections for sections in served), key=len), count + 1
    return count


def _has_junctions(network: Network) -> bool:
    joined = np.isfinite(network.run_s) | np.isfinite(network.run_s.T)
    return network.has_loop or bool(joined.sum(axis=1).max() > 2)


def _ways(network: Network, path: Stations) -> list[Stations]:
    is_two_way = np.isfinite(network.run_s[path[1:], path[:-1]]).all()
    return [path, path[::-1]] if is_two_way else [path]


def _routings(network: Network, timetable: Timetable) -> list[Stations]:
    """The paths that trips take. One stands for both directions."""
    return sorted({min(_ways(network, path)) for path in timetable.trips_by_path()})


def _routings_csv(network: Network, paths: list[Stations]) -> str:
    rows, seen = [], Counter[str]()
    for path in paths:
        first, *between, last = (network.stations[station] for station in path)
        seen[name := f"{first} to {last}"] += 1
        via = " > ".join(between) if network.has_loop else ""
        rows.append((name if seen[name] == 1 else f"{name} ({seen[name]})", first, last, via))
    return csv_text(("routing", "from", "to", "via"), rows)


def _stations_csv(network: Network) -> str:
    rows = (
        (id_, name, int(dwell_s), int(turnback), *map(_cell, lat_lon.round(7)))
        for id_, name, dwell_s, turnback, lat_lon in zip(
            network.stations,
            network.names,
            network.dwell_s,
            network.turnback,
            network.lat_lon,
            strict=True,
        )
    )
    return csv_text(("station", "name", "dwell_s", "turnback", "lat", "lon"), rows)


def _sections_csv(network: Network, limits: SectionLimits) -> str:
    """Down the line, then back."""
    sections = np.argwhere(np.isfinite(network.run_s)).tolist()
    sections.sort(key=lambda ends: (0, ends[1]) if ends[0] < ends[1] else (1, -ends[0]))
    platforms = PLATFORM_COLUMNS if network.platforms else ()
    rules = RULE_COLUMNS if network.stop_rules else ()
    headways = {column: own for column, own in limits._asdict().items() if own}
    rows = (
        (
            network.stations[here],
            network.stations[there],
            int(network.run_s[here, there]),
            _cell(network.km[here, there].round(3)),
            *(own.get((here, there), "") for own in headways.values()),
            *network.platforms.get((here, there), [""] * len(platforms)),
            *rule_cells(network.stop_rules.get((here, there), [USUAL] * len(rules))),
        )
        for here, there in sections
    )
    return csv_text(("from", "to", "run_s", "km", *headways, *platforms, *rules), rows)


def _cell(number: float) -> float | str:
    return "" if np.isnan(number) else float(number)
