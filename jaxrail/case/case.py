"""A line or network, its demand, its limits and the timetable in service."""

import math
from dataclasses import dataclass
from pathlib import Path

from jaxrail.case.demand import Demand
from jaxrail.case.network import Network
from jaxrail.case.settings import Settings
from jaxrail.case.table import Spelling
from jaxrail.case.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Case:
    """A case folder as read, overrides applied. A limit of None is no limit."""

    name: str
    start_s: int
    end_s: int
    capacity: float
    seats: float
    min_headway_s: float
    max_headway_s: float
    turnaround_s: float
    max_trips: float | None
    max_fleet: int | None
    round_trips: bool
    network: Network
    demand: Demand
    timetable: Timetable | None
    notes: tuple[str, ...]
    folder: Path
    spelling: Spelling
    settings: Settings  # each model validates its own section
    whole_day: "Case | None" = None  # the case before its window was narrowed

    def turned_s(self, route: tuple[int, ...]) -> int:
        """From an all-stop train's departure until its trainset can leave the other end."""
        return int(self.network.all_stop_times_s(route)[0, -1]) + math.ceil(self.turnaround_s)
