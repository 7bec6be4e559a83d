"""Ridership files in, demand on the chosen routes out."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxrail.case.demand import Demand, check_times
from jaxrail.errors import InputError
from jaxrail.importing.ridership.assignment import RouteAssignment
from jaxrail.importing.ridership.counts import EXITS, Counts
from jaxrail.importing.ridership.days import Calendar
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.periods import Periods, read_periods
from jaxrail.importing.ridership.reading import find_sources, read_counts
from jaxrail.importing.ridership.rows import RowReader
from jaxrail.importing.ridership.station_names import NO_STATION, StationMatcher
from jaxrail.importing.ridership.summary import (
    OTHER_DAYS,
    UNTIMED,
    PassengerLedger,
    case_notes,
    screen_remarks,
)
from jaxrail.importing.ridership.system import System
from jaxrail.importing.ridership.taps import Taps
from jaxrail.limits import MAX_ROWS
from jaxrail.tables.sheet import progress_bars
from jaxrail.tables.table import Spelling

NIGHT_ENDS_S = 3 * 3600


@dataclass(frozen=True)
class ImportedDemand:
    """The demand on the chosen routes, and the account of how it was read."""

    by_scenario: Mapping[str, Demand]  # the one label is "" unless `demand_date` was a list
    stations: tuple[str, ...]  # as `by_scenario` numbers them
    report: tuple[str, ...]  # lines for the screen
    notes: tuple[str, ...]  # sentences for case.yaml
    ledger: PassengerLedger

    @property
    def passengers(self) -> float:
        return _passengers(self.by_scenario)

    @property
    def span_s(self) -> tuple[float, float]:
        days = self.by_scenario.values()
        return min(day.start_s.min() for day in days), max(day.end_s.max() for day in days)

    def demands(self, stations: Sequence[str]) -> dict[str, Demand]:
        """By scenario, numbered as `stations`."""
        number = np.array([stations.index(station) for station in self.stations])
        return {
            label: replace(day, origin=number[day.origin], destination=number[day.destination])
            for label, day in self.by_scenario.items()
        }


def import_demand(
    keys: DemandKeys,
    system: System,
    spelling: Spelling = Spelling(),  # noqa: B008
    service_date: dt.date | None = None,
    progress: bool = False,
) -> ImportedDemand:
    """Read the ridership files, match their names to stations, and assign riders to routes."""
    label = ", ".join(map(str, keys.demand_files))
    matcher, calendar = StationMatcher(system), Calendar(keys)
    if keys.alias_file:
        matcher.read_aliases(keys.alias_file, spelling)
    first_s = system.hours_s[0] if system.hours_s else NIGHT_ENDS_S
    night_s = min(NIGHT_ENDS_S, int(first_s) // 3600 * 3600)
    counts = Counts(calendar, service_date.toordinal() if service_date else None, night_s)
    remarks: list[str] = []
    periods = read_periods(keys.period_file, spelling) if keys.period_file else Periods()
    with progress_bars(progress):
        sources = find_sources(keys, matcher, periods, spelling, remarks)
        taps = Taps(night_s)
        reader = RowReader(counts, taps, matcher, periods, keys.interval_s, system.time_zone)
        open_length_s = read_counts(sources, reader, label, remarks)
    layouts, by_day = [source.layout for source in sources], counts.passengers_by_day()
    if not any(by_day.values()):
        cause = "it counts only exits; with stations alone, the counts must be entries"
        cause = cause if counts.has_exits else "no passengers with a time"
        raise InputError(f"{label}: {cause}" + " in the rows that where= keeps" * bool(keys.where))
    days = counts.chosen_days(label)
    if len(set(days)) < len(days):
        raise InputError(f"{label}: two days of demand_date= are the same in this file")
    added_up = {day: calendar.days_added_up(day, label) for day in days}

    def is_secret(name: str) -> bool:
        return any(layout.may_be_card(name) for layout in layouts)

    names = list(counts.names)
    matched, on_names = matcher.match_all(names[EXITS + 1 :], is_secret)
    station = np.array([NO_STATION] * (EXITS + 1) + matched)
    ledger = PassengerLedger(sum(by_day.values()) + counts.untimed, np.zeros(len(names)))
    ledger.left_out[UNTIMED] += counts.untimed
    taken = sum(by_day[day] / added_up[day] for day in days)
    ledger.left_out[OTHER_DAYS] += round(sum(by_day.values()) - taken, 7)
    chosen = np.array(sorted(matcher.chosen), int)
    assignment = RouteAssignment(system, station, chosen, ledger, label)
    demands = {}
    for day, asked in zip(days, calendar.wanted or days, strict=True):
        rows = counts.of_day(day, open_length_s, added_up[day])
        demands[calendar.name(asked) if keys.as_scenarios else ""] = (
            assignment.of_entries(rows)
            if layouts[0].form == "entries alone"
            else assignment.of_pairs(rows, layouts[0].by_exit)
        )

    unmatched = {int(n): names[n] for n in np.flatnonzero(station == NO_STATION)[EXITS + 1 :]}
    ledger.list_unmatched(unmatched, matcher, is_secret)
    _check_fit(demands, len(chosen), label, ledger)
    notes = case_notes(layouts, calendar, added_up, ledger)
    remarks += on_names + screen_remarks(layouts[0], calendar, by_day, demands, system)
    report = [line for source in sources for line in source.description()]
    report += [*(f"  - {remark}" for remark in notes + remarks), ""]
    report += ledger.unmatched_lines() + ledger.reconciliation(_passengers(demands))
    ids = tuple(system.stations[number].id for number in chosen)
    return ImportedDemand(demands, ids, tuple(report), tuple(notes), ledger)


def _passengers(demands: Mapping[str, Demand]) -> float:
    return float(sum(day.passengers.sum() for day in demands.values()))


def _check_fit(
    demands: Mapping[str, Demand], stations: int, label: str, ledger: PassengerLedger
) -> None:
    """What is written must open as a case."""
    for scenario, day in demands.items():
        if not len(day.passengers):
            cause = f"nobody rides the chosen routes{f' on {scenario}' if scenario else ''}"
            raise InputError(f"{label}: {cause}: {ledger.in_brief()}")
        check_times(len(np.union1d(day.start_s, day.end_s)), stations, label)
    if sum(len(day.passengers) for day in demands.values()) > MAX_ROWS:
        raise InputError(f"{label}: these days make more rows than the limit of {MAX_ROWS:,}")
