"""Ridership files in, demand on the chosen routes out."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxrail.case.clock import format_clock
from jaxrail.case.demand import Demand, most_times
from jaxrail.case.errors import InputError
from jaxrail.case.limits import MAX_ROWS
from jaxrail.case.progress import progress_bars
from jaxrail.case.table import Spelling
from jaxrail.importing.demand.counts import EXITS, Counts
from jaxrail.importing.demand.days import Calendar
from jaxrail.importing.demand.keys import DemandKeys
from jaxrail.importing.demand.layout import Layout
from jaxrail.importing.demand.ledger import OTHER_DAYS, UNMATCHED, UNTIMED, Ledger, amount
from jaxrail.importing.demand.matching import NO_STATION, Matcher
from jaxrail.importing.demand.paths import BOARDING_S
from jaxrail.importing.demand.projection import Projection
from jaxrail.importing.demand.reading import find_sources, read_counts
from jaxrail.importing.demand.rows import RowReader
from jaxrail.importing.demand.system import System
from jaxrail.importing.demand.taps import Taps

NIGHT_ENDS_S = 3 * 3600


@dataclass(frozen=True)
class ImportedDemand:
    by_scenario: Mapping[str, Demand]  # the one label is "" unless `demand_date` was a list
    stations: tuple[str, ...]  # as `by_scenario` numbers them
    report: tuple[str, ...]  # lines for the screen
    notes: tuple[str, ...]  # sentences for case.yaml
    ledger: Ledger

    @property
    def scenario(self) -> str | None:
        return next(iter(self.by_scenario)) or None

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
    label = ", ".join(map(str, keys.demand_files))
    matcher, calendar = Matcher(system), Calendar(keys)
    if keys.alias_file:
        matcher.read_aliases(keys.alias_file, spelling)
    first_s = system.hours_s[0] if system.hours_s else NIGHT_ENDS_S
    night_s = min(NIGHT_ENDS_S, int(first_s) // 3600 * 3600)
    counts = Counts(calendar, service_date.toordinal() if service_date else None, night_s)
    remarks: list[str] = []
    with progress_bars(progress):
        sources = find_sources(keys, matcher, spelling, remarks)
        reader = RowReader(counts, Taps(night_s), matcher, keys.interval_s, system.time_zone)
        open_length_s = read_counts(sources, reader, label, remarks)
    layouts, by_day = [source.layout for source in sources], counts.passengers_by_day()
    if not any(by_day.values()):
        raise InputError(f"{label}: no passengers with a time")
    days = counts.chosen_days(label)

    names = list(counts.names)
    station = np.array([NO_STATION] * (EXITS + 1) + list(map(matcher.station, names[EXITS + 1 :])))
    ledger = Ledger(sum(by_day.values()) + counts.untimed, np.zeros(len(names)))
    ledger.left_out[UNTIMED] += counts.untimed
    ledger.left_out[OTHER_DAYS] += sum(total for day, total in by_day.items() if day not in days)
    chosen = np.array(sorted(matcher.chosen), int)
    projection = Projection(system, station, chosen, ledger, label)
    demands = {}
    for day, asked in zip(days, calendar.wanted or days, strict=True):
        rows = counts.of_day(day, open_length_s)
        demands[calendar.name(asked) if keys.as_scenarios else ""] = (
            projection.of_entries(rows)
            if layouts[0].form == "entries alone"
            else projection.of_pairs(rows, _by_exit(layouts[0]))
        )

    unmatched = np.flatnonzero(station == NO_STATION)[EXITS + 1 :].tolist()
    listing = ledger.unmatched(
        names, unmatched, matcher, lambda name: any(one.may_be_card(name) for one in layouts)
    )
    listing += ledger.reconciliation(_passengers(demands))
    _check_fit(demands, len(chosen), label, listing)
    notes = _notes(layouts[0], [calendar.name(day) for day in days], ledger)
    remarks += _remarks(layouts[0], demands, system, matcher, names)
    report = [line for source in sources for line in source.description()]
    report += [*(f"  - {remark}" for remark in notes + remarks), ""]
    ids = tuple(system.stations[number].id for number in chosen)
    return ImportedDemand(demands, ids, (*report, *listing), tuple(notes), ledger)


def _passengers(demands: Mapping[str, Demand]) -> float:
    return float(sum(day.passengers.sum() for day in demands.values()))


def _by_exit(layout: Layout) -> bool:
    return layout.time_is == "exit" and layout.form != "unpaired taps"


def _check_fit(
    demands: Mapping[str, Demand], stations: int, label: str, listing: list[str]
) -> None:
    """What is written must open as a case."""
    for scenario, day in demands.items():
        if not len(day.passengers):
            cause = f"nobody rides the chosen routes{f' on {scenario}' if scenario else ''}"
            raise InputError("\n".join([f"{label}: {cause}", *listing]))
        times, most = len(np.union1d(day.start_s, day.end_s)), most_times(stations)
        if times > most:
            raise InputError(
                f"{label}: {times:,} distinct times; with {stations} stations the limit is "
                f"{most:,}. Count the passengers in longer intervals."
            )
    if sum(len(day.passengers) for day in demands.values()) > MAX_ROWS:
        raise InputError(f"{label}: these days make more rows than the limit of {MAX_ROWS:,}")


def _notes(layout: Layout, days: list[str], ledger: Ledger) -> list[str]:
    notes = [f"Demand is that of {', '.join(days)}."] if any(days) else []
    if layout.form == "entries alone":
        notes.append("Destinations are estimated from station entries, by a gravity model.")
    if _by_exit(layout):
        notes.append(f"Exit times are moved back by the ride, plus {BOARDING_S // 60} min a train.")
    if ledger.changing:
        riders = amount(round(ledger.changing))
        notes.append(f"{riders} riders are assumed to change from or to other routes.")
    if ledger.left_out[UNMATCHED]:
        riders = amount(ledger.left_out[UNMATCHED])
        notes.append(f"{riders} passengers at names that match no station are left out.")
    return notes


def _remarks(
    layout: Layout,
    demands: Mapping[str, Demand],
    system: System,
    matcher: Matcher,
    names: list[str],
) -> list[str]:
    remarks = []
    if layout.time_is is None and layout.form not in ("unpaired taps", "entries alone"):
        remarks.append("Times are taken to be those of entry; for exits, give time_is=exit.")
    if layout.form == "entries alone" and "card" in layout.roles and "tap" not in layout.roles:
        remarks.append(
            "Every tap is taken for an entry; columns.tap= names a column of in and out."
        )
    for name in names:
        if len(matcher.candidates(name)) > 1 and (number := matcher.station(name)) != NO_STATION:
            own = system.stations[number].id
            remarks.append(f"{name} names several stations, and is taken for {own} (aliases=).")
    if system.hours_s:
        first_s, last_s = system.hours_s
        outside = sum(
            day.passengers[(day.end_s <= first_s) | (day.start_s >= last_s)].sum()
            for day in demands.values()
        )
        if outside:
            hours = f"{format_clock(first_s)} to {format_clock(last_s)}"
            remarks.append(f"{amount(outside)} riders come outside {hours}, and are kept.")
    return remarks
