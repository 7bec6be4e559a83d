"""From a table's cells to counts."""

import re
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int

from jaxrail.case.clock import DAY_S
from jaxrail.case.limits import MAX_CLOCK_S
from jaxrail.case.table import Table
from jaxrail.importing.demand.counts import EXITS, NO_NAME, Counts, Rows
from jaxrail.importing.demand.days import UNDATED
from jaxrail.importing.demand.headers import LABEL_HEADERS, is_total, plain
from jaxrail.importing.demand.layout import Layout
from jaxrail.importing.demand.matching import Matcher
from jaxrail.importing.demand.taps import Taps, card_hashes, tap_gate
from jaxrail.importing.demand.times import NO_TIME, Times, read_times

RECORD_INTERVAL_S = 300
_LATEST_WRAP_S = 6 * 3600


@dataclass
class RowReader:
    counts: Counts
    taps: Taps
    matcher: Matcher
    interval_s: int | None
    time_zone: str | None
    skipped: dict[str, int] = field(default_factory=dict)  # rows that are no passengers, by kind

    def add(self, table: Table, layout: Layout) -> None:
        roles = layout.roles
        if not layout.is_records:
            table = self._without_totals(table, layout)
        if not len(table):
            return
        times = self._times(table, layout)
        origin, destination = (
            table.array(roles[role], self.counts.number, NO_NAME)
            if role in roles
            else np.full(len(table), NO_NAME)
            for role in ("origin", "destination")
        )
        counted = "passengers" in roles
        passengers = table.numbers(roles["passengers"]) if counted else np.ones(len(table))
        rows = Rows(times.day, times.start_s, times.end_s, origin, destination, passengers)
        if layout.form == "unpaired taps":
            self._add_taps(table, layout, rows)
        elif layout.form == "entries alone":
            self._add_entries(table, layout, rows)
        elif layout.destinations:
            for name in layout.destinations:
                number = np.full(len(table), self.counts.number(layout.title(name)))
                self._add(rows._replace(destination=number, passengers=table.numbers(name, 0)))
        else:
            self._add(rows, layout.is_records)

    def add_paired_taps(self, entry_kind: int) -> None:
        for rows in self.taps.trips(entry_kind):
            self._add(rows, is_records=True)

    def _add(self, rows: Rows, is_records: bool = False) -> None:
        if (untimed := rows.start_s == NO_TIME).any():
            self.counts.untimed += rows.passengers[untimed & (rows.origin != EXITS)].sum()
            rows = rows.take(~untimed)
        if is_records:
            length_s = self.interval_s or RECORD_INTERVAL_S
            start_s = rows.start_s // length_s * length_s
            rows = rows._replace(start_s=start_s, end_s=np.minimum(start_s + length_s, MAX_CLOCK_S))
        self.counts.add(rows)

    def _add_taps(self, table: Table, layout: Layout, rows: Rows) -> None:
        kinds = self.taps.kinds(table, layout.roles["tap"])
        self._skip("that are neither an entry nor an exit", kinds < 0)
        self._skip("of taps with no time", (kinds >= 0) & (rows.start_s == NO_TIME))
        used = (kinds >= 0) & (rows.start_s != NO_TIME)
        self.taps.add(rows.take(used), card_hashes(table, layout.roles["card"])[used], kinds[used])

    def _add_entries(self, table: Table, layout: Layout, rows: Rows) -> None:
        exits = rows._replace(origin=np.full(len(table), EXITS), destination=rows.origin)
        if "tap" in layout.roles:
            entering = table.array(layout.roles["tap"], _is_entry)
            self._add(exits.take(~entering), layout.is_records)
            rows = rows.take(entering)
        elif "exits" in layout.roles:
            exits = exits._replace(passengers=table.numbers(layout.roles["exits"], 0))
            self._add(exits, layout.is_records)
        self._add(rows, layout.is_records)

    def _skip(self, kind: str, rows: np.ndarray) -> None:
        if rows.any():
            self.skipped[kind] = self.skipped.get(kind, 0) + int(rows.sum())

    def _without_totals(self, table: Table, layout: Layout) -> Table:
        totals = np.zeros(len(table), bool)
        counts = {layout.roles.get("passengers"), layout.roles.get("exits"), *layout.destinations}
        for name in set(table.columns) - counts:
            totals |= table.array(
                name, lambda c: is_total(c) and not self.matcher.candidates(c), False
            )
        self._skip("of totals", totals)
        return table.take(~totals)

    def _times(self, table: Table, layout: Layout) -> Times:
        roles, calendar = layout.roles, self.counts.calendar
        times = read_times(table, roles["start"], calendar, self.time_zone)
        day, start_s = times.day, times.start_s
        if name := roles.get("date"):
            parse = calendar.day_or_label if plain(name) in LABEL_HEADERS else calendar.day
            written = table.array(name, parse, UNDATED)
            # A moment's own date stands, except beside a scenario.
            day = np.where((day == UNDATED) | (plain(name) == "scenario"), written, day)
            if day.any():
                table.refuse((day == UNDATED) & (start_s != NO_TIME), name, "the cell is empty")
        if layout.is_records:
            return times._replace(day=day)
        table.refuse(start_s == NO_TIME, roles["start"], "the cell is empty")
        return Times(day, start_s, self._ends_s(table, layout, times))

    def _ends_s(self, table: Table, layout: Layout, times: Times) -> Int[np.ndarray, " rows"]:
        column, start_s, end_s = layout.roles["start"], times.start_s, times.end_s
        hourly = times.whole_hours or re.fullmatch("hour(ofday)?|hr|小时", plain(column))
        if "end" in layout.roles:
            column = layout.roles["end"]
            ends = read_times(table, column, self.counts.calendar, self.time_zone)
            table.refuse(ends.start_s == NO_TIME, column, "the cell is empty")
            end_s = ends.start_s + DAY_S * (ends.day - times.day) * (ends.day > 0) * (times.day > 0)
        given = end_s != NO_TIME
        wraps = given & (end_s <= _LATEST_WRAP_S) & (start_s >= DAY_S // 2)
        end_s = end_s + wraps * DAY_S
        table.refuse(given & (end_s <= start_s), column, "{} does not end after the row's start")
        # 07:00 to 07:14, or to 07:14:59, is a quarter of an hour.
        length_s = end_s - start_s
        end_s += (length_s % 60 == 59) + 60 * ((length_s % 300 == 240) & (length_s > 300))
        end_s = np.where(given, end_s, start_s + (self.interval_s or (3600 if hourly else 0)))
        table.refuse(end_s > MAX_CLOCK_S, column, "{} ends past the limit of 48:00")
        return end_s


def _is_entry(cell: str) -> bool:
    if (gate := tap_gate(cell)) is None:
        raise ValueError(f"{cell!r} is neither in nor out")
    return gate
