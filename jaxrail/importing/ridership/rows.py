"""From a table's cells to counts."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from jaxtyping import Float, Int

from jaxrail.importing.ridership.columns import CountColumn
from jaxrail.importing.ridership.counts import EXITS, NO_NAME, CountRows, Counts
from jaxrail.importing.ridership.days import UNDATED
from jaxrail.importing.ridership.headers import is_margin, is_total, simplified, tap_gate
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.periods import Periods, missing_from_end_s, shares
from jaxrail.importing.ridership.station_names import ID_AND_NAME, StationMatcher
from jaxrail.importing.ridership.taps import Taps, card_hashes
from jaxrail.importing.ridership.times import NO_TIME, Times, read_times
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.table import Table

RECORD_INTERVAL_S = 300
_LATEST_WRAP_S = 6 * 3600
# Each row's start and end, and the share of its passengers that they hold.
_Part = tuple[
    Int[np.ndarray, " rows"], Int[np.ndarray, " rows"], Float[np.ndarray, " rows"] | float
]


@dataclass
class RowReader:
    """Adds the rows of tables to `counts`, or to `taps` if they are yet to be paired."""

    counts: Counts
    taps: Taps
    matcher: StationMatcher
    periods: Periods
    interval_s: int | None
    time_zone: str | None
    skipped: dict[str, int] = field(default_factory=dict)  # rows that are no passengers, by kind
    binned: bool = False
    _day_values: dict[tuple[str, str, int], str] = field(default_factory=dict)

    def add(self, table: Table, layout: Layout) -> None:
        table = self._wanted_rows(table, layout)
        if not len(table):
            return
        roles, size = layout.roles, len(table)
        day, parts = self._times(table, layout)
        origin, destination = (self._names(table, layout, e) for e in ("origin", "destination"))
        is_entry = np.ones(size, bool)
        if layout.form == "entries alone" and "tap" in roles:
            is_entry = table.array(roles["tap"], _is_entry)
        for column in layout.counts:
            ends = self._with_station(origin, destination, column, roles)
            if layout.form == "entries alone":
                exits = column.is_exit | ~is_entry
                ends = np.where(exits, EXITS, ends[0]), np.where(exits, ends[0], NO_NAME)
            # Among several columns of counts, an empty cell is none.
            default = None if column.name == roles.get("passengers") else 0
            passengers = table.numbers(column.name, default) if column.name else np.ones(size)
            days = np.full(size, self._header_day(table, column)) if column.date else day
            spans = shares(column.spans or filter(None, [layout.span]))
            stated = [(np.full(size, s.start_s), np.full(size, s.end_s), x) for s, x in spans]
            for start_s, end_s, share in stated or parts:
                rows = CountRows(days, start_s, end_s, *ends, passengers * share)
                if layout.form == "unpaired taps":
                    self._add_taps(table, layout, rows)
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

    def _names(self, table: Table, layout: Layout, end: str) -> Int[np.ndarray, " rows"]:
        """Each row's name for one end of its trip, with the id that stands beside it."""
        column = layout.roles.get(end, "")

        def number(*cells: str) -> int:
            # A station may be called NA.
            given = [c for c in cells if c.lower() not in NO_VALUE or self.matcher.candidates(c)]
            return self.counts.number(ID_AND_NAME.join(given)) if given else NO_NAME

        return _by_row(table, number, column, *filter(None, [layout.names_beside.get(column)]))

    def _with_station(
        self,
        origin: np.ndarray,
        destination: np.ndarray,
        column: CountColumn,
        roles: dict[str, str],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The station that heads a column is the end that the rows do not give."""
        if not column.station:
            return origin, destination
        station = np.full(len(origin), self.counts.number(column.station))
        return (origin, station) if "origin" in roles else (station, destination)

    def _add_taps(self, table: Table, layout: Layout, rows: CountRows) -> None:
        kinds = self.taps.kinds(table, layout.roles["tap"])
        self._skip("that are neither an entry nor an exit", kinds < 0)
        self._skip("of taps with no time", (kinds >= 0) & (rows.start_s == NO_TIME))
        used = (kinds >= 0) & (rows.start_s != NO_TIME)
        self.taps.add(rows.take(used), card_hashes(table, layout.roles["card"])[used], kinds[used])

    def _skip(self, kind: str, rows: np.ndarray) -> None:
        if rows.any():
            self.skipped[kind] = self.skipped.get(kind, 0) + int(rows.sum())

    def _wanted_rows(self, table: Table, layout: Layout) -> Table:
        """Without the rows of totals, and those that `where` leaves out."""
        for name, values in layout.where.items():
            cells, codes = table.distinct(name)
            kept = np.array([cell.casefold() in values for cell in cells], bool)[codes]
            self._skip("that where= leaves out", ~kept)
            table = table.take(kept)
        totals = np.zeros(len(table), bool)
        labels = set() if layout.is_records else set(table.columns)
        for name in labels - {column.name for column in layout.counts}:
            is_station = name in (layout.roles.get("origin"), layout.roles.get("destination"))
            is_sum = is_margin if is_station else is_total
            cells, codes = table.distinct(name)
            sums = [is_sum(cell) and not self.matcher.candidates(cell) for cell in cells]
            totals |= np.array(sums, bool)[codes]
        self._skip("of totals", totals)
        return table.take(~totals)

    def _times(self, table: Table, layout: Layout) -> tuple[Int[np.ndarray, " rows"], list[_Part]]:
        """Each row's day, and its interval if a column gives it.

        A moment has no end. A count whose length is not yet known ends at its start.
        """
        roles, calendar = layout.roles, self.counts.calendar
        day, parts = self._written_days(table, layout), []
        is_timed = np.ones(len(table), bool)
        if layout.has_periods:
            parts = list(self._period_parts(table, roles["start"]))
        elif "start" in roles:
            times = read_times(table, roles["start"], calendar, self.time_zone)
            is_timed = times.start_s != NO_TIME
            # A moment's own date stands, except beside a scenario or in a month's totals.
            if simplified(roles.get("date", "")) != "scenario" and "month" not in roles:
                day = np.where(times.day == UNDATED, day, times.day)
            if not layout.is_records:
                table.refuse(~is_timed, roles["start"], "the cell is empty")
            end = roles.get("end")
            ends = read_times(table, end, calendar, self.time_zone) if end else None
            parts = [(times.start_s, _ends_s(table, layout, times, ends, self.interval_s), 1.0)]
        if "date" in roles and day.any():
            table.refuse((day == UNDATED) & is_timed, roles["date"], "the cell is empty")
        if not any(column.date for column in layout.counts):
            self._check_same_day(table, layout, day)
        return day, parts

    def _written_days(self, table: Table, layout: Layout) -> Int[np.ndarray, " rows"]:
        calendar, roles = self.counts.calendar, layout.roles
        if "month" in roles:
            names = (roles.get(role, "") for role in ("month", "year", "date"))
            return _by_row(table, partial(calendar.month, is_average=layout.is_average), *names)
        if "date" not in roles:
            return np.full(len(table), UNDATED)
        parse = calendar.day_or_label if layout.has_day_types else calendar.day
        return table.array(roles["date"], parse, UNDATED)

    def _header_day(self, table: Table, column: CountColumn) -> int:
        try:
            return self.counts.calendar.day(column.date)
        except ValueError as error:
            table.fail(0, column.name, f"in its header, {error}")

    def _period_parts(self, table: Table, column: str) -> Iterator[_Part]:
        """Each row's first span, then its second, and so on. One that it lacks has no share."""
        cells, codes = table.distinct(column)
        table.array(column, lambda cell: len(self.periods.spans(cell, self.interval_s)))  # or fail
        each = [shares(self.periods.spans(cell, self.interval_s)) for cell in cells]
        for at in range(max(map(len, each))):
            spans, share = zip(*(s[at] if at < len(s) else (s[0][0], 0) for s in each), strict=True)
            start_s, end_s = np.array(spans)[codes].T
            yield start_s, end_s, np.array(share)[codes]

    def _check_same_day(self, table: Table, layout: Layout, day: Int[np.ndarray, " rows"]) -> None:
        """Rows with no date are of different days if an unread year or date differs."""
        undated = np.flatnonzero(day <= UNDATED)
        for name in layout.same_day if len(undated) else ():
            cells, codes = table.distinct(name)
            firsts = np.unique((day * len(cells) + codes)[undated], return_index=True)[1]
            for row in np.sort(undated[firsts]).tolist():
                cell = cells[codes[row]]
                key = layout.sheet.label, name, int(day[row])
                if cell and cell != self._day_values.setdefault(key, cell):
                    cause = f"{cell!r} differs from the rows above, and days are never added up"
                    advice = f"keep one with where={name}=VALUE, or give columns.date={name}"
                    table.fail(row, name, f"{cause}; {advice}")


def _by_row(table: Table, parse: Callable[..., int], *columns: str) -> Int[np.ndarray, " rows"]:
    """`parse` of each row's cells in `columns`. A failure is placed in the first of them."""
    combinations, codes = table.combined(*columns)
    values = []
    for code, cells in enumerate(combinations):
        try:
            values.append(parse(*cells))
        except ValueError as error:
            table.fail(int((codes == code).argmax()), columns[0], str(error))
    return np.array(values)[codes]


def _is_entry(cell: str) -> bool:
    if (gate := tap_gate(cell)) is None:
        raise ValueError(
            f"{cell!r} is neither in nor out; keep the entries with where=COLUMN=VALUE"
        )
    return gate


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
    end_s += given * missing_from_end_s(end_s - start_s)
    if hourly or not layout.is_records:
        end_s = np.where(given, end_s, start_s + (interval_s or (3600 if hourly else 0)))
    table.refuse(end_s > MAX_CLOCK_S, column, "{} ends past the limit of 48:00")
    return end_s
