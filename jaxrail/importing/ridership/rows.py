"""From a table's cells to counts."""

import re
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int

from jaxrail.importing.ridership.counts import EXITS, NO_NAME, CountRows, Counts
from jaxrail.importing.ridership.headers import LABEL_HEADERS, is_total, simplified
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.importing.ridership.taps import Taps, card_hashes, tap_gate
from jaxrail.importing.ridership.times import NO_TIME, UNDATED, Calendar, Times, read_times
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.table import Table

_LATEST_WRAP_S = 6 * 3600

RECORD_INTERVAL_S = 300


@dataclass
class RowReader:
    """Adds the rows of tables to `counts`, or to `taps` if they are yet to be paired."""

    counts: Counts
    taps: Taps
    matcher: StationMatcher
    interval_s: int | None
    time_zone: str | None
    skipped: dict[str, int] = field(default_factory=dict)  # rows that are no passengers, by kind
    binned: bool = False

    def add(self, table: Table, layout: Layout) -> None:
        roles = layout.roles
        if not layout.is_records:
            table = self._without_totals(table, layout)
        if not len(table):
            return
        times = row_times(table, layout, self.counts.calendar, self.time_zone, self.interval_s)
        origin, destination = (
            self._names(table, roles.get(end, "")) for end in ("origin", "destination")
        )
        counted = "passengers" in roles
        passengers = table.numbers(roles["passengers"]) if counted else np.ones(len(table))
        rows = CountRows(times.day, times.start_s, times.end_s, origin, destination, passengers)
        if layout.form == "unpaired taps":
            self._add_taps(table, layout, rows)
        elif layout.form == "entries alone":
            self._add_entries(table, layout, rows)
        elif layout.destinations:
            for name in layout.destinations:
                number = np.full(len(table), self.counts.number(layout.title(name)))
                self._add(rows._replace(destination=number, passengers=table.numbers(name, 0)))
        else:
            self._add(rows)

    def add_paired_taps(self, entry_kind: int) -> None:
        for rows in self.taps.trips(entry_kind):
            self._add(rows._replace(end_s=np.full(len(rows.day), NO_TIME)))

    def _add(self, rows: CountRows) -> None:
        if (untimed := rows.start_s == NO_TIME).any():
            self.counts.untimed += rows.passengers[untimed & (rows.origin != EXITS)].sum()
            rows = rows.take(~untimed)
        if (moments := rows.end_s == NO_TIME).any():
            length_s = self.interval_s or RECORD_INTERVAL_S
            start_s = np.minimum(rows.start_s, MAX_CLOCK_S - 1) // length_s * length_s
            end_s = np.where(moments, np.minimum(start_s + length_s, MAX_CLOCK_S), rows.end_s)
            rows = rows._replace(start_s=np.where(moments, start_s, rows.start_s), end_s=end_s)
            self.binned = True
        self.counts.add(rows)

    def _names(self, table: Table, column: str) -> Int[np.ndarray, " rows"]:
        """A station may be called NA."""
        cells, codes = table.distinct(column)
        numbers = []
        for code, cell in enumerate(cells):
            is_empty = cell.lower() in NO_VALUE and not self.matcher.candidates(cell)
            try:
                numbers.append(NO_NAME if is_empty else self.counts.number(cell))
            except ValueError as error:
                table.fail(int((codes == code).argmax()), column, str(error))
        return np.array(numbers)[codes]

    def _add_taps(self, table: Table, layout: Layout, rows: CountRows) -> None:
        kinds = self.taps.kinds(table, layout.roles["tap"])
        self._skip("that are neither an entry nor an exit", kinds < 0)
        self._skip("of taps with no time", (kinds >= 0) & (rows.start_s == NO_TIME))
        used = (kinds >= 0) & (rows.start_s != NO_TIME)
        self.taps.add(rows.take(used), card_hashes(table, layout.roles["card"])[used], kinds[used])

    def _add_entries(self, table: Table, layout: Layout, rows: CountRows) -> None:
        exits = rows._replace(origin=np.full(len(table), EXITS), destination=rows.origin)
        if "tap" in layout.roles:
            entering = table.array(layout.roles["tap"], _is_entry)
            self._add(exits.take(~entering))
            rows = rows.take(entering)
        elif "exits" in layout.roles:
            exits = exits._replace(passengers=table.numbers(layout.roles["exits"], 0))
            self._add(exits)
        self._add(rows)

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


def _is_entry(cell: str) -> bool:
    if (gate := tap_gate(cell)) is None:
        raise ValueError(f"{cell!r} is neither in nor out")
    return gate


def row_times(
    table: Table, layout: Layout, calendar: Calendar, time_zone: str | None, interval_s: int | None
) -> Times:
    """Each row's day and interval, from its columns of dates, starts and ends.

    A moment has no end. A count whose length is not yet known ends at its start.
    """
    roles = layout.roles
    times = read_times(table, roles["start"], calendar, time_zone)
    day, start_s = times.day, times.start_s
    if name := roles.get("date"):
        parse = calendar.day_or_label if simplified(name) in LABEL_HEADERS else calendar.day
        written = table.array(name, parse, UNDATED)
        # A moment's own date stands, except beside a scenario.
        day = np.where((day == UNDATED) | (simplified(name) == "scenario"), written, day)
        if day.any():
            table.refuse((day == UNDATED) & (start_s != NO_TIME), name, "the cell is empty")
    if not layout.is_records:
        table.refuse(start_s == NO_TIME, roles["start"], "the cell is empty")
    ends = read_times(table, roles["end"], calendar, time_zone) if "end" in roles else None
    return Times(day, start_s, _ends_s(table, layout, times, ends, interval_s))


def _ends_s(
    table: Table, layout: Layout, times: Times, ends: Times | None, interval_s: int | None
) -> Int[np.ndarray, " rows"]:
    column, start_s, end_s = layout.roles["start"], times.start_s, times.end_s
    is_hour = re.fullmatch("hour(ofday)?|hr|小时", simplified(column))
    hourly = times.whole_hours or (is_hour and not (start_s[start_s > 0] % 3600).any())
    if ends is not None:
        column = layout.roles["end"]
        table.refuse(ends.start_s == NO_TIME, column, "the cell is empty")
        end_s = ends.start_s + DAY_S * (ends.day - times.day) * (ends.day > 0) * (times.day > 0)
    given = end_s != NO_TIME
    wraps = given & (end_s <= _LATEST_WRAP_S) & (start_s >= DAY_S // 2)
    end_s = end_s + wraps * DAY_S
    table.refuse(given & (end_s <= start_s), column, "{} does not end after the row's start")
    # 07:00 to 07:14, or to 07:14:59, is a quarter of an hour.
    length_s = end_s - start_s
    end_s += given * ((length_s % 60 == 59) + 60 * ((length_s % 300 == 240) & (length_s > 300)))
    if hourly or not layout.is_records:
        end_s = np.where(given, end_s, start_s + (interval_s or (3600 if hourly else 0)))
    table.refuse(end_s > MAX_CLOCK_S, column, "{} ends past the limit of 48:00")
    return end_s
