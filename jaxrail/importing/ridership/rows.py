"""From a table's cells to counts."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int

from jaxrail.importing.ridership.counts import EXITS, NO_NAME, Counts, Rows
from jaxrail.importing.ridership.headers import is_total
from jaxrail.importing.ridership.intervals import row_times
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.matching import Matcher
from jaxrail.importing.ridership.taps import Taps, card_hashes, tap_gate
from jaxrail.importing.ridership.times import NO_TIME
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.table import Table

RECORD_INTERVAL_S = 300


@dataclass
class RowReader:
    counts: Counts
    taps: Taps
    matcher: Matcher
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
            self._add(rows)

    def add_paired_taps(self, entry_kind: int) -> None:
        for rows in self.taps.trips(entry_kind):
            self._add(rows._replace(end_s=np.full(len(rows.day), NO_TIME)))

    def _add(self, rows: Rows) -> None:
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
