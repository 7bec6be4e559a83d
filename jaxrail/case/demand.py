"""Who wants to travel where, and when they reach the platform."""

import io
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float, Int

from jaxrail.case.network import Network, find_station
from jaxrail.errors import InputError
from jaxrail.limits import MAX_ARRIVAL_CELLS, MAX_SCENARIOS
from jaxrail.tables.clock import format_clock
from jaxrail.tables.sheet import CHUNK_ROWS
from jaxrail.tables.table import Spelling, Table, csv_text, read_chunks
from jaxrail.tables.tally import Tally

DEMAND_COLUMNS = ("origin", "destination", "start", "end", "passengers")
_KEY_BITS = (13, 13, 18, 18)
_CHUNKS_AS_WRITTEN = 8


@dataclass(frozen=True, eq=False)
class Demand:
    """Each row's passengers arrive evenly over `[start_s, end_s)`. Rows may overlap."""

    origin: Int[np.ndarray, " rows"]
    destination: Int[np.ndarray, " rows"]
    start_s: Float[np.ndarray, " rows"]
    end_s: Float[np.ndarray, " rows"]
    passengers: Float[np.ndarray, " rows"]

    def take(self, rows: np.ndarray) -> "Demand":
        return Demand(*(column[rows] for column in vars(self).values()))

    def clipped(
        self, from_s: Float[np.ndarray, " rows"], until_s: Float[np.ndarray, " rows"]
    ) -> "Demand":
        """Those of each row who arrive between its two times."""
        start_s, end_s = np.maximum(self.start_s, from_s), np.minimum(self.end_s, until_s)
        passengers = self.passengers * (end_s - start_s) / (self.end_s - self.start_s)
        kept = Demand(self.origin, self.destination, start_s, end_s, passengers)
        return kept.take(end_s > start_s)


NO_DEMAND = Demand(*np.zeros((2, 0), int), *np.zeros((3, 0)))


class DemandSum:
    """Adds up rows that have the same stations and whole-second times."""

    def __init__(self) -> None:
        self._tally = Tally()

    def add(self, demand: Demand) -> None:
        keys = np.zeros(len(demand.passengers), np.int64)
        for column, bits in zip(vars(demand).values(), _KEY_BITS, strict=False):
            keys = keys << bits | column.astype(np.int64)
        self._tally.add(keys, demand.passengers)

    def total(self) -> Demand:
        keys, passengers = self._tally.totals()
        origin, destination, start_s, end_s = (
            (keys >> sum(_KEY_BITS[index + 1 :]) & (1 << bits) - 1).astype(kind)
            for index, (bits, kind) in enumerate(
                zip(_KEY_BITS, (int, int, float, float), strict=True)
            )
        )
        return Demand(origin, destination, start_s, end_s, passengers)


def most_times(stations: int) -> int:
    """How many distinct times a case's demand may have."""
    return MAX_ARRIVAL_CELLS // stations**2


def check_times(times: int, stations: int, source: Path | str) -> None:
    if times > (most := most_times(stations)):
        raise InputError(
            f"{source}: {times:,} distinct times; with {stations} stations the limit is "
            f"{most:,}. Count the passengers in longer intervals."
        )


def read_demands(
    path: Path, network: Network, spelling: Spelling, wanted: Collection[str] | None
) -> dict[str, Demand]:
    """Read demand.csv by scenario, with rows only in those `wanted`.

    A file without scenarios has the one label "". The rows are as written; in a file of many
    chunks, equal rows are added up.
    """
    parts: dict[str, list[Demand]] = {}
    sums: dict[str, DemandSum] = defaultdict(DemandSum)
    times, chunks = np.zeros(0), 0
    for table in read_chunks(path, DEMAND_COLUMNS, spelling, optional=("scenario",)):
        demand, (labels, codes) = _checked(table, network), table.distinct("scenario")
        chunks, parts = chunks + 1, parts | {label: [] for label in labels if label not in parts}
        if wanted is None:
            _check_scenarios(table, parts)
        for code, label in enumerate(labels):
            if wanted is None or label in wanted:
                own = demand.take((demand.passengers > 0) & (codes == code))
                times = np.union1d(times, np.union1d(own.start_s, own.end_s))
                sums[label].add(own)
                parts[label] += [own] * (chunks <= _CHUNKS_AS_WRITTEN)
        check_times(len(times), len(network.stations), path)
    return {
        label: sums[label].total() if chunks > _CHUNKS_AS_WRITTEN else joined(own)
        for label, own in (parts or {"": []}).items()
    }


def joined(demands: Iterable[Demand]) -> Demand:
    columns = zip(*(vars(one).values() for one in (NO_DEMAND, *demands)), strict=True)
    return Demand(*map(np.concatenate, columns))


def _checked(table: Table, network: Network) -> Demand:
    origin, destination = (
        table.array(column, lambda cell: find_station(network.stations, cell)).astype(int)
        for column in ("origin", "destination")
    )
    start_s, end_s = table.clocks_s("start", "end")
    passengers = table.numbers("passengers")
    table.refuse(
        end_s <= start_s, "end", "{} is not after the row's start (after midnight, write 24:10)"
    )
    travelling = passengers > 0
    table.refuse(travelling & (origin == destination), "destination", "{} is also the origin")
    table.refuse(
        travelling & (network.next_station[origin, destination] < 0),
        "destination",
        "no sections lead from the origin to {}; sections.csv needs one row a direction",
    )
    return Demand(origin, destination, start_s, end_s, passengers)


def _check_scenarios(table: Table, known: Collection[str]) -> None:
    """Where all are fitted. A row without one might belong to any."""
    labels, codes = table.distinct("scenario")
    if "" in known and len(known) > 1:
        first = int((codes == labels.index("")).argmax()) if "" in labels else 0
        table.fail(first, "scenario", "some rows name a scenario and others do not; fill them in")
    if len(known) > MAX_SCENARIOS:
        raise InputError(
            f"{table.path}: more than the limit of {MAX_SCENARIOS} scenarios; choose some with "
            "set.scenario=[A,B]"
        )


def demand_csv(demands: Mapping[str, Demand], stations: Sequence[str]) -> bytes:
    """`demand.csv` for demand by scenario. The one label "" writes no `scenario` column."""
    labelled = list(demands) != [""]
    file = io.BytesIO()
    file.write(csv_text([*DEMAND_COLUMNS, *["scenario"] * labelled], []).encode())
    ids = pa.array([csv_text([], [[station]])[1:-1] for station in stations])
    for label, whole in demands.items():
        ending = csv_text([], [["", label]])[1:] if labelled else "\n"
        for first in range(0, len(whole.passengers), CHUNK_ROWS):
            part = whole.take(np.arange(first, min(first + CHUNK_ROWS, len(whole.passengers))))
            counts = pa.array(part.passengers.round(6)).cast(pa.string())
            # 1.234 could be read as thousands.
            counts = pc.replace_substring_regex(counts, r"(\.\d{3})$", r"\10")
            rows = pc.binary_join_element_wise(
                *(ids.take(column) for column in (part.origin, part.destination)),
                *(_clocks(column) for column in (part.start_s, part.end_s)),
                pc.binary_join_element_wise(counts, ending, ""),
                ",",
            )
            file.write("".join(rows.to_pylist()).encode())
    return file.getvalue()


def _clocks(times_s: Float[np.ndarray, " rows"]) -> pa.Array:
    encoded = pa.array(times_s).dictionary_encode()
    return pa.array(map(format_clock, encoded.dictionary.to_pylist())).take(encoded.indices)
