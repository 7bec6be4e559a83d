"""`timetable.csv`, read and written."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.network import Network, station_numbers
from jaxrail.case.stop_rules import RULE_COLUMNS, read_stop_rules, rule_cells
from jaxrail.case.timetable import Timetable, Trip, is_lap
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import Spelling, Table, csv_text, read_table

_COLUMNS = ("train", "station", "arrival", "departure")


def read_timetable(path: Path, network: Network, spelling: Spelling) -> Timetable:
    """Read a timetable, filling in the stations that its trains pass without a row."""
    table = read_table(path, _COLUMNS, spelling)
    rows_by_train = defaultdict(list)
    for row, train in enumerate(table.convert("train", str)):
        rows_by_train[train].append(row)
    if not 1 <= len(rows_by_train) <= MAX_TRIPS:
        raise InputError(
            f"{path}: {len(rows_by_train):,} trains; a timetable has from 1 to {MAX_TRIPS:,}"
        )
    station = station_numbers(network.stations, table, "station")
    times_s = _times_s(table)
    stops, rules = table.flags("stop", True), read_stop_rules(table)
    capacity = table.numbers("capacity", np.nan)
    table.refuse(capacity == 0, "capacity", "a capacity must be above 0")
    labels: dict[str, list] = {
        "capacity": [None if np.isnan(value) else value for value in capacity],
        "route": table.cells("route"),
        "block": table.cells("block"),
    }
    trips = []
    for train, rows in rows_by_train.items():
        *calls, row_of = _calls(table, rows, network, station, times_s)
        has_row = row_of >= 0
        given = {name: _one_value(table, rows, name, values) for name, values in labels.items()}
        given = {name: value for name, value in given.items() if value}
        given |= {"stops": stops[row_of] & has_row, "stop_rules": rules[row_of] * has_row[:, None]}
        trips.append(Trip(train, *calls, **given))
    return Timetable.from_trips(trips, len(network.stations))


def timetable_csv(timetable: Timetable, network: Network) -> str:
    """Write a timetable. Optional columns appear only where they say something."""
    trip, call = np.nonzero(timetable.station >= 0)
    columns: dict[str, list] = {
        "train": [timetable.train[row] for row in trip],
        "station": [network.stations[number] for number in timetable.station[trip, call]],
        "arrival": list(map(format_clock, timetable.arrival_s[trip, call].tolist())),
        "departure": list(map(format_clock, timetable.departure_s[trip, call].tolist())),
    }
    if not timetable.stops[trip, call].all():
        columns["stop"] = timetable.stops[trip, call].astype(int).tolist()
    if timetable.stop_rules is not None:
        rules = zip(RULE_COLUMNS, timetable.stop_rules[trip, call].T, strict=True)
        columns |= {name: rule_cells(codes) for name, codes in rules if codes.any()}
    if any(timetable.route):
        columns["route"] = [timetable.route[row] for row in trip]
    if np.isfinite(timetable.capacity).any():
        columns["capacity"] = ["" if np.isnan(v) else v for v in timetable.capacity[trip].tolist()]
    if any(timetable.block):
        columns["block"] = [timetable.block[row] for row in trip]
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def _times_s(table: Table) -> Float[np.ndarray, "rows 2"]:
    """Arrival and departure; where one is blank it equals the other."""
    times_s = table.clocks_s("arrival", "departure", default=np.nan).T
    times_s = np.where(np.isnan(times_s), times_s[:, ::-1], times_s)
    table.refuse(np.isnan(times_s[:, 0]), "departure", "the row has no time")
    table.refuse(
        times_s[:, 1] < times_s[:, 0],
        "departure",
        "{} is before the arrival (after midnight, write 24:10)",
    )
    return times_s


def _calls(
    table: Table,
    rows: list[int],
    network: Network,
    station: Int[np.ndarray, " rows"],
    times_s: Float[np.ndarray, "rows 2"],
) -> Int[np.ndarray, "4 calls"]:
    """One train's stations, arrivals, departures and rows. A station filled in has row -1."""
    if len(rows) < 2:
        table.fail(rows[0], "train", "this train has only one row")
    first_s = int(times_s[rows[0], 1])
    calls = [(int(station[rows[0]]), first_s, first_s, rows[0])]
    visited = {calls[0][0]}
    for before, row in pairwise(rows):
        here, there = int(station[before]), int(station[row])
        left_s, (arrival_s, departure_s) = int(times_s[before, 1]), map(int, times_s[row])
        path = [here, there] if np.isfinite(network.run_s[here, there]) else None
        path = path or network.path(here, there)
        if not path:
            table.fail(row, "station", f"no sections lead here from {network.stations[here]}")
        ends_lap = row == rows[-1] and is_lap([*(call[0] for call in calls), *path[1:]])
        if here == there or (visited.intersection(path[1:]) and not ends_lap):
            cause = "a train is one one-way trip, or one lap of a ring, in running order"
            table.fail(row, "station", f"the train is at a station twice; {cause}")
        if arrival_s < left_s:
            cause = "before the train leaves its previous station (after midnight, write 24:10)"
            table.fail(row, "arrival", f"{format_clock(arrival_s)} is {cause}")
        visited.update(path)
        if len(path) > 2:
            elapsed_s = np.cumsum(np.ceil(network.run_s[path[:-1], path[1:]]).astype(int))
            passing_s = left_s + elapsed_s * (arrival_s - left_s) // elapsed_s[-1]
            calls += [(s, t, t, -1) for s, t in zip(path[1:-1], passing_s, strict=False)]
        calls.append((there, arrival_s, arrival_s if row == rows[-1] else departure_s, row))
    return np.array(calls).T


def _one_value(table: Table, rows: list[int], column: str, values: list) -> Any:
    given = [row for row in rows if values[row]]
    for row in given:
        if values[row] != values[given[0]]:
            table.fail(row, column, f"the train's {column} differs from that in its earlier rows")
    return values[given[0]] if given else None
