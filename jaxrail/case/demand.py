"""Who wants to travel where, and when they reach the platform."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.errors import InputError
from jaxrail.case.limits import MAX_ARRIVAL_CELLS
from jaxrail.case.network import Network, station_numbers
from jaxrail.case.table import Spelling, Table, read_table

DEMAND_COLUMNS = ("origin", "destination", "start", "end", "passengers")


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


def read_demand(path: Path, network: Network, spelling: Spelling, scenario: str | None) -> Demand:
    table = read_table(path, DEMAND_COLUMNS, spelling)
    origin = station_numbers(network.stations, table, "origin")
    destination = station_numbers(network.stations, table, "destination")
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
    demand = Demand(origin, destination, start_s, end_s, passengers)
    demand = demand.take(travelling & _in_scenario(table, scenario))
    times = len(np.union1d(demand.start_s, demand.end_s))
    most_times = MAX_ARRIVAL_CELLS // len(network.stations) ** 2
    if times > most_times:
        raise InputError(
            f"{path}: {times:,} distinct times; with {len(network.stations)} stations the limit "
            f"is {most_times:,}. Count the passengers in longer intervals."
        )
    return demand


def _in_scenario(table: Table, scenario: str | None) -> np.ndarray:
    """Scenarios are different days: adding them up would give a wrong number."""
    labels = table.cells("scenario")
    known = list(dict.fromkeys(labels))
    listed = ", ".join(map(repr, known[:10]))
    if scenario is None and len(known) > 1:
        cause = f"the file holds several scenarios ({listed}); choose one with set.scenario="
        table.fail(labels.index(known[1]), "scenario", cause)
    if scenario is not None and scenario not in known:
        raise InputError(f"{table.path}: no scenario {scenario!r}; it has {listed}")
    return np.array([scenario in (None, label) for label in labels], bool)
