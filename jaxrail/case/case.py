"""A line or network, its demand, its limits and the timetable in service."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxrail.case.demand import Demand
from jaxrail.case.feed_fields import FeedFields
from jaxrail.case.feed_ids import FeedIds
from jaxrail.case.fleet import Turnaround
from jaxrail.case.margins import Margins
from jaxrail.case.network import Network
from jaxrail.case.scenarios import Scenario
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.tables.table import Spelling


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
    margins: Margins
    platform_gap_s: float | None = None
    whole_day: "Case | None" = None  # the case before its window was narrowed
    turnback_s: Turnaround | None = None  # where a model sets `turnaround_s` station by station
    scenarios: tuple[Scenario, ...] = ()  # if there are several; `demand` is the fitted ones' mean
    worst_share: float = 1.0
    feed_ids: FeedIds = field(default_factory=FeedIds)
    feed_fields: FeedFields = field(default_factory=dict)

    @property
    def turnarounds_s(self) -> Turnaround:
        return self.turnaround_s if self.turnback_s is None else self.turnback_s

    @property
    def bare_turnarounds_s(self) -> Turnaround:
        """`turnarounds_s` without the layover: the least that a trainset needs."""
        return np.round(self.turnarounds_s - self.margins.layover_s, 6)

    @property
    def section_headways_s(self) -> Float[np.ndarray, "2 stations stations"]:
        """The least and the greatest headway by (from, to): a section's own, or else the case's."""
        own_s = np.array([self.network.min_headway_s, self.network.max_headway_s])
        return np.where(np.isnan(own_s), [[[self.min_headway_s]], [[self.max_headway_s]]], own_s)

    @property
    def states_fleet(self) -> bool:
        """Whether `max_fleet` was given, and not taken from the timetable in service."""
        return self.settings.values.get("max_fleet") is not None

    @property
    def max_sections(self) -> float:
        """`max_trips` as sections run by all trains together, within the rule's own rounding."""
        longest = len(self.network.routes[0]) - 1
        return math.inf if self.max_trips is None else (self.max_trips + 4e-7) * longest // 1

    def line_routes(self, model: str) -> tuple[tuple[int, ...], ...]:
        """The one or two directions of a single line. Any other layout is refused."""
        if self.network.has_loop:
            cause = f"the sections form a loop, and the {model} model plans one line. "
            cause += "Try model=network"
            raise InputError(f"{self.folder / 'sections.csv'}: {cause}")
        routes = self.network.routes
        if not self.network.is_one_line:
            raise InputError(
                f"{self.folder / 'sections.csv'}: the {model} model plans one line, run one way or "
                "both from end to end; these sections form branches or lack part of a direction. "
                "Try model=network"
            )
        if self.round_trips and len(routes) == 1:
            raise self.settings.error("round_trips", "the line has sections in one direction only")
        return routes

    def turned_s(self, route: tuple[int, ...]) -> int:
        """From an all-stop train's departure until its trainset can leave the other end."""
        return int(self.network.all_stop_times_s(route)[0, -1]) + math.ceil(self.turnaround_s)
