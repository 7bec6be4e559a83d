"""The line as this model sees it: two routings, and bounds by station and section."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size
from jaxrail.case.folder import find_file
from jaxrail.case.network import find_station, station_numbers
from jaxrail.case.timetable import Timetable
from jaxrail.models.crowding.settings import DEFAULT_S_PER_PASSENGER, LineSettings
from jaxrail.tables.table import read_table

FULL, SHORT = 0, 1
_USUAL_RATIOS = ((1, 0), (3, 1), (2, 1), (1, 1), (1, 2))
# A need of 30.0000001 s is rounding, and takes 30 s.
_ROUNDING_S = 1e-6


class SectionRange(NamedTuple):
    """A least and a most time for each section."""

    least: Float[np.ndarray, "directions sections"]
    most: Float[np.ndarray, "directions sections"]


@dataclass(frozen=True, eq=False)
class Line:
    """The line's routings, and its bounds on running times and headways.

    Arrays by direction follow its running order: a `position` counts from its first station.
    """

    case: Case
    settings: LineSettings
    routes: Int[np.ndarray, "directions stations"]
    short_span: Int[np.ndarray, "directions 2"]  # the whole line where no train turns short
    ratio: tuple[int, int]
    run_s: SectionRange
    headway_s: SectionRange

    @classmethod
    def of(cls, case: Case) -> "Line":
        settings = case.settings.section("crowding").validated(LineSettings)
        routes = np.array(case.line_routes("crowding"))
        if settings.short_turn is None and (settings.ratio is None or settings.ratio[SHORT]):
            case, settings = _following_service(case, settings)
        ratio = settings.ratio or ((2, 1) if settings.short_turn else (1, 0))
        span = _short_span(case, settings, routes, ratio)
        case = replace(case, turnback_s=_turnback_s(case))
        if case.timetable is not None and not case.states_fleet:
            case = replace(
                case, max_fleet=fleet_size(case.timetable, case.bare_turnarounds_s, case.capacity)
            )
        return cls(case, settings, routes, span, ratio, *_section_bounds(case, settings, routes))

    @property
    def rated_capacity(self) -> float:
        return self.settings.rated_capacity or self.case.capacity

    def rated_capacities(self, timetable: Timetable) -> Float[np.ndarray, " trips"]:
        """A trip with a capacity of its own is rated in proportion."""
        return self.rated_capacity * np.nan_to_num(timetable.capacity / self.case.capacity, nan=1)

    @property
    def s_per_passenger(self) -> float:
        given = self.settings.dwell_s_per_passenger
        return DEFAULT_S_PER_PASSENGER if given is None else given

    @property
    def spans(self) -> Int[np.ndarray, "routings directions 2"]:
        """The first and last position of each routing that runs."""
        whole = np.broadcast_to([0, self.routes.shape[1] - 1], self.short_span.shape)
        return np.array([whole, self.short_span])[: 1 + bool(self.ratio[SHORT])]

    @property
    def is_shared(self) -> Bool[np.ndarray, "directions stations"]:
        """Whether both routings enter the section that begins there."""
        position, (first, last) = np.arange(self.routes.shape[1]), self.short_span.T[..., None]
        return (first <= position) & (position < last)

    @property
    def cycle_bounds_s(self) -> list[tuple[float, float]]:
        """By routing. Trains on a one-way line never come back."""
        given = (self.settings.full_cycle_s, self.settings.short_cycle_s)
        return [bounds or (0, np.inf) for bounds in given[: len(self.spans)] if self.is_two_way]

    @property
    def is_two_way(self) -> bool:
        return len(self.routes) == 2

    @property
    def turnback_s(self) -> Float[np.ndarray, " stations"]:
        return np.broadcast_to(self.case.turnarounds_s, self.routes.shape[1])

    def turning_s(self, routing: int) -> float:
        """The turnback times at a routing's two ends together."""
        return float(self.turnback_s[self.routes[0, self.spans[routing, 0]]].sum())

    def place(self, station: np.ndarray, towards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direction that leads from each station towards another, and its position in it."""
        position = np.argsort(self.routes, axis=1)
        direction = (position[0, towards] < position[0, station]).astype(int)
        return direction, position[direction, station]

    def dwell_needed_s(self, station: np.ndarray, exchanged: np.ndarray) -> Int[np.ndarray, "..."]:
        """Eq. 5, for that many who board and alight, up to whole seconds."""
        need_s = self.case.network.dwell_s[station] + self.s_per_passenger * exchanged
        return np.ceil(need_s - _ROUNDING_S).astype(int)


def _following_service(case: Case, settings: LineSettings) -> tuple[Case, LineSettings]:
    """The commonest short routing in service, in about its ratio to the full-length trips."""
    if case.timetable is None:
        return case, settings
    network, ends = case.network, case.timetable.ends()
    is_short = case.timetable.section_counts < len(network.stations) - 1
    turning = np.sort(np.column_stack([ends.origin, ends.terminus]), axis=1)
    usable = turning[is_short & network.turnback[turning].all(axis=1)]
    if not len(usable):
        return case, settings
    pairs, counts = np.unique(usable, axis=0, return_counts=True)
    share = counts.max() / (counts.max() + (~is_short).sum())
    ratio = settings.ratio or min(_USUAL_RATIOS, key=lambda to: abs(to[SHORT] / sum(to) - share))
    if not ratio[SHORT]:
        return case, settings
    one, other = (network.stations[station] for station in pairs[counts.argmax()])
    mix = "" if settings.ratio else f", {ratio[FULL]}:{ratio[SHORT]} full-length to short"
    note = f"Short turns follow the timetable in service: {one} to {other}{mix}."
    settings = replace(settings, short_turn=(one, other), ratio=ratio)
    return replace(case, notes=(*case.notes, note)), settings


def _short_span(
    case: Case, settings: LineSettings, routes: np.ndarray, ratio: tuple[int, int]
) -> Int[np.ndarray, "directions 2"]:
    section, network = case.settings.section("crowding"), case.network
    ends = list(routes[0, [0, -1]])
    if ratio[SHORT]:
        if settings.short_turn is None:
            raise section.error("ratio", "short-turn trains need short_turn: [station, station]")
        try:
            turning = [find_station(network.stations, name) for name in settings.short_turn]
        except ValueError as error:
            raise section.error("short_turn", str(error)) from None
        for name, station in zip(settings.short_turn, turning, strict=True):
            if not network.turnback[station]:
                able = ", ".join(np.array(network.stations)[network.turnback])
                cause = f"{name} has no turnback in stations.csv; trains can turn at {able}"
                raise section.error("short_turn", cause)
        if turning[0] == turning[1] or set(turning) == set(ends):
            raise section.error("short_turn", "name two different stations, not both termini")
        ends = turning
    return np.sort(np.argsort(routes, axis=1)[:, ends], axis=1)


def _turnback_s(case: Case) -> Float[np.ndarray, " stations"]:
    table = read_table(find_file(case.folder, "stations.csv"), ("station",), case.spelling)
    return table.durations_s("turnback_s", float(case.bare_turnarounds_s)) + case.margins.layover_s


def _section_bounds(
    case: Case, settings: LineSettings, routes: np.ndarray
) -> tuple[SectionRange, SectionRange]:
    """Running times and headways. A section's own headway limits only tighten the case's."""
    network = case.network
    table = read_table(find_file(case.folder, "sections.csv"), ("from", "to"), case.spelling)
    here, there = (station_numbers(network.stations, table, column) for column in ("from", "to"))
    least_run_s = np.ceil(network.run_s[here, there])
    most_run_s = table.durations_s("max_run_s", np.nan)
    run_s = "run_s with running_supplement" if case.margins.running_supplement else "run_s"
    table.refuse(most_run_s < least_run_s, "max_run_s", f"{{}} is below {run_s}, in whole seconds")
    most_run_s = np.where(np.isnan(most_run_s), least_run_s * (1 + settings.run_slack), most_run_s)
    least_gap_s = np.fmax(network.min_headway_s[here, there], case.min_headway_s)
    most_gap_s = np.fmin(network.max_headway_s[here, there], case.max_headway_s)
    table.refuse(
        least_gap_s > case.max_headway_s, "min_headway_s", "{} is above the case's max_headway_s"
    )
    table.refuse(most_gap_s < least_gap_s, "max_headway_s", "{} is below min_headway_s")
    row = np.zeros(network.run_s.shape, int)
    row[here, there] = np.arange(len(table))
    along = row[routes[:, :-1], routes[:, 1:]]
    return (
        SectionRange(least_run_s[along], np.floor(most_run_s[along] + _ROUNDING_S)),
        SectionRange(least_gap_s[along], most_gap_s[along]),
    )
