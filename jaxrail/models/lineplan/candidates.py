"""The trains to choose from: those of candidates.csv, or generated for the corridor."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.folder import find_file
from jaxrail.case.network import repeats, station_numbers
from jaxrail.errors import InputError
from jaxrail.models.lineplan.settings import CorridorSettings
from jaxrail.tables.table import Table, read_table

CANDIDATES_FILE = "candidates.csv"
COLUMNS = ("train", "from", "to", "earliest", "latest", "max_stops", "fare_per_km")
MAX_CANDIDATES = 50_000


class Candidates(NamedTuple):
    """The trains that may run, in order of direction, ends and time (Eqs. 9, 10 and 14).

    `first` and `last` count along their direction. A train leaves at `earliest_s` plus from 0 to
    `shifts` steps. Its stops include both its ends.
    """

    name: np.ndarray
    direction: Int[np.ndarray, " candidates"]
    first: Int[np.ndarray, " candidates"]
    last: Int[np.ndarray, " candidates"]
    earliest_s: Int[np.ndarray, " candidates"]
    shifts: Int[np.ndarray, " candidates"]
    max_stops: Int[np.ndarray, " candidates"]
    fare_per_km: Float[np.ndarray, " candidates"]


def candidates_of(
    case: Case, routes: Int[np.ndarray, "directions stations"], settings: CorridorSettings
) -> tuple[Candidates, list[str]]:
    """Read or generate the candidate trains, with notes on where they came from."""
    if (path := find_file(case.folder, CANDIDATES_FILE)).exists():
        table = read_table(path, COLUMNS[:4], case.spelling)
        found, notes = _listed(table, case, routes, settings), table.notes_on_unread(COLUMNS)
        if left_out := len(table) - len(found.name):
            notes.append(f"Candidates left out, as outside start and end: {left_out:,}.")
    else:
        found = _generated(case, routes, settings)
        notes = [f"Without {CANDIDATES_FILE}, {len(found.name):,} candidate trains were generated."]
    order = np.lexsort((found.name, found.earliest_s, found.last, found.first, found.direction))
    return Candidates(*(column[order] for column in found)), notes


def _listed(
    table: Table,
    case: Case,
    routes: Int[np.ndarray, "directions stations"],
    settings: CorridorSettings,
) -> Candidates:
    path = table.path
    if not len(table):
        raise InputError(f"{path}: no rows below the header; remove it to generate candidates")
    if len(table) > MAX_CANDIDATES:
        table.fail(MAX_CANDIDATES, "train", f"a case has at most {MAX_CANDIDATES:,} candidates")
    names = np.array(table.convert("train", str), str)
    table.refuse(repeats(names), "train", "{} is listed twice")
    position = np.argsort(routes[0])
    first, last = (
        position[station_numbers(case.network.stations, table, end)] for end in ("from", "to")
    )
    table.refuse(first == last, "to", "the train starts and ends at {}")
    is_back = first > last
    table.refuse(
        is_back & (len(routes) == 1), "to", "no sections lead from the train's start to {}"
    )
    first, last = np.where(is_back, len(position) - 1 - np.array([first, last]), [first, last])
    (earliest_s,), (latest_s,) = (
        table.clocks_s("earliest"),
        table.clocks_s("latest", default=np.nan),
    )
    table.refuse(latest_s < earliest_s, "latest", "{} is before earliest")
    latest_s = np.where(np.isnan(latest_s), earliest_s + settings.window_s, latest_s)
    max_stops = table.numbers("max_stops", settings.max_stops or len(position))
    table.refuse(
        (max_stops < 2) | (max_stops % 1 > 0),
        "max_stops",
        "{} is no whole number from 2: both ends count",
    )
    # What lies outside the case's window is cut off, and the rest keeps its own grid.
    earliest_s += (
        np.ceil(np.maximum(case.start_s - earliest_s, 0) / settings.step_s) * settings.step_s
    )
    shifts = (np.minimum(latest_s, case.end_s) - earliest_s) // settings.step_s
    if not (shifts >= 0).any():
        raise InputError(f"{path}: no candidate can leave between the case's start and end")
    whole = np.array(
        [is_back, first, last, earliest_s, shifts, np.minimum(max_stops, last - first + 1)], int
    )
    columns = names, *whole, table.numbers("fare_per_km", settings.fare_per_km)
    return Candidates(*(column[shifts >= 0] for column in columns))


def _generated(
    case: Case, routes: Int[np.ndarray, "directions stations"], settings: CorridorSettings
) -> Candidates:
    """Between each end and every turnback, in windows too short to hold two trains."""
    step_s, end = settings.step_s, routes.shape[1] - 1
    steps = max(min(settings.window_s // step_s + 1, int(np.ceil(case.min_headway_s / step_s))), 1)
    earliest_s = np.arange(case.start_s, case.end_s + 1, steps * step_s)
    spans = [
        (direction, *ends)
        for direction, route in enumerate(routes)
        for turn in np.flatnonzero(case.network.turnback[route[:-1]])
        for ends in ((turn, end), (0, turn))
        if ends[0] < ends[1]
    ]
    if len(spans) * len(earliest_s) > MAX_CANDIDATES:
        raise case.settings.section("lineplan").error(
            "step_s",
            f"over {MAX_CANDIDATES:,} candidates would be generated; lengthen it or window_s",
        )
    direction, first, last = np.repeat(spans, len(earliest_s), axis=0).T
    earliest_s = np.tile(earliest_s, len(spans))
    return Candidates(
        np.array([f"C{number + 1:04d}" for number in range(len(first))]),
        direction,
        first,
        last,
        earliest_s,
        np.minimum(steps - 1, (case.end_s - earliest_s) // step_s),
        np.minimum(settings.max_stops or end + 1, last - first + 1),
        np.full(len(first), float(settings.fare_per_km)),
    )
