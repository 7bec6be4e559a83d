"""Reading every ridership file and sheet into one set of counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.importing.ridership.counts import Counts
from jaxrail.importing.ridership.keys import ROLES, DemandKeys
from jaxrail.importing.ridership.layout import Layout, find_layout, table_header
from jaxrail.importing.ridership.matrices import Matrix, as_table, find_matrices, refuse_overlaps
from jaxrail.importing.ridership.rows import RECORD_INTERVAL_S, RowReader
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.importing.ridership.taps import Taps
from jaxrail.importing.ridership.times import split_dates
from jaxrail.tables.sheet import Row, Sheet, progress_bars
from jaxrail.tables.table import Spelling, Table, open_sheets

_LONGEST_INFERRED_S = 3600


@dataclass(frozen=True)
class Source:
    """One sheet of ridership and how to read it."""

    layout: Layout
    matrices: Table | None = None

    def chunks(self, *only: str) -> Iterator[Table]:
        return self.layout.chunks(*only) if self.matrices is None else iter([self.matrices])

    def dates(self) -> Iterator[str]:
        start, date = self.layout.roles["start"], self.layout.roles.get("date", "")
        with progress_bars(False):
            for table in self.chunks(start, date):
                yield from table.distinct(date)[0]
                yield from split_dates(table, start)[0].distinct(start)[0]

    def description(self) -> list[str]:
        layout = self.layout
        lines = [f"Read {Path(layout.sheet.label).name} as {layout.form}"]
        if self.matrices is None:
            roles = {role: layout.roles[role] for role in (*ROLES, "exits") if role in layout.roles}
            read = ("", *roles.values(), *layout.destinations)
            used = ", ".join(f"{role} = {layout.title(name)}" for role, name in roles.items())
            unread = ", ".join(layout.title(n) for n in layout.header.names if n not in read)
            lines.append(f"  - Columns: {used}." + f" Not read: {unread}." * bool(unread))
        return lines


def find_sources(
    keys: DemandKeys, matcher: StationMatcher, spelling: Spelling, remarks: list[str]
) -> list[Source]:
    """Open the ridership files and find the layout of each sheet that is to be read."""
    sources = [
        s for path in keys.demand_files for s in _in_file(path, keys, matcher, spelling, remarks)
    ]
    first = sources[0].layout
    for layout in (source.layout for source in sources):
        kinds = [(one.form == "entries alone", one.by_exit) for one in (first, layout)]
        if kinds[0] != kinds[1]:
            cause = f"it differs from {first.sheet.label} in having destinations or exit times"
            raise InputError(f"{layout.sheet.label}: {cause}; import the two apart")
    return sources


def read_counts(sources: list[Source], reader: RowReader, label: str, remarks: list[str]) -> int:
    """Fill the reader's counts. Returns the length of the intervals that have no end."""
    counts = reader.counts
    counts.calendar.all_dates = lambda: (date for source in sources for date in source.dates())
    for source in sources:
        for table in source.chunks():
            reader.add(table, source.layout)
    if any(source.layout.form == "unpaired taps" for source in sources):
        entry_kind = reader.taps.entry_kind(label)
        remarks += _remarks_on_codes(reader.taps, entry_kind)
        reader.add_paired_taps(entry_kind)
    remarks += counts.calendar.assumed
    remarks += [f"Rows {kind} are skipped: {rows:,}." for kind, rows in reader.skipped.items()]
    if counts.at_night:
        hour = f"{counts.night_s // 3600:02d}:00"
        remarks.append(f"Times before {hour} end the service day, and are written past 24:00.")
    if reader.binned:
        length_s = reader.interval_s or RECORD_INTERVAL_S
        remarks.append(f"Passengers are counted in intervals of {length_s} s (interval_s=).")
    return _open_length_s(counts, label, remarks)


def _remarks_on_codes(taps: Taps, entry_kind: int) -> list[str]:
    code = next((code for code, kind in taps.codes.items() if kind == entry_kind), None)
    shown = f"marked {code}" if code and len(code) <= 3 else "of the kind that comes first"
    return [f"Taps {shown} are entries, as that pairs the most."] if code else []


def _open_length_s(counts: Counts, label: str, remarks: list[str]) -> int:
    if not counts.open_starts_s:
        return 0
    first_s = min(counts.open_starts_s)
    length_s = math.gcd(*(start_s - first_s for start_s in counts.open_starts_s))
    if not 60 <= length_s <= _LONGEST_INFERRED_S:
        cause = "the counts have no end, and their starts do not show how long they last"
        raise InputError(f"{label}: {cause}; give columns.end= or interval_s=")
    remarks.append(f"Each count lasts {length_s} s, the step between starts (interval_s=).")
    return length_s


def _in_file(
    path: Path, keys: DemandKeys, matcher: StationMatcher, spelling: Spelling, remarks: list[str]
) -> list[Source]:
    sheets = _chosen_sheets(path, keys, spelling)
    tables: list[tuple[Sheet, Row]] = []
    stacks: list[tuple[Sheet, list[Matrix]]] = []
    faults = []
    for sheet in sheets:
        header, fault = table_header(sheet, keys)
        if fault is None:
            tables.append((sheet, header))
        elif matrices := find_matrices(sheet, matcher, remarks):
            stacks.append((sheet, matrices))
        else:
            faults.append((sheet.name, fault))
    if faults and (keys.sheet or len(faults) == len(sheets)):
        raise faults[0][1]
    remarks += [f"Sheet {name} holds no demand that is recognised." for name, _ in faults]
    if tables and len(tables) + len(stacks) > 1 and not keys.sheet:
        names = ", ".join(sheet.name for sheet, _ in (*tables, *stacks))
        cause = "choose one, or a list to add up, with sheet="
        raise InputError(f"{path}: several sheets hold demand ({names}); {cause}")
    every = [matrix for _, matrices in stacks for matrix in matrices]
    for group in [matrices for _, matrices in stacks] if keys.sheet else [every]:
        refuse_overlaps(group, matcher)
    # A lone date in a title may be that of the export.
    dates = {matrix.date for matrix in every}
    dated = len(dates) > 1 or (any(dates) and bool(keys.demand_date))
    sources = [Source(find_layout(*table, keys, matcher, spelling)) for table in tables]
    for sheet, matrices in stacks:
        table = as_table(matrices, spelling, dated)
        roles = {"start" if name == "interval" else name: name for name in table.columns}
        layout = Layout(sheet, matrices[0].header, spelling, "matrices", roles, keys.time_is, False)
        sources.append(Source(layout, table))
    return sources


def _chosen_sheets(path: Path, keys: DemandKeys, spelling: Spelling) -> list[Sheet]:
    sheets = {sheet.name.strip().casefold(): sheet for sheet in open_sheets(path, spelling, True)}
    wanted = dict.fromkeys(name.strip().casefold() for name in keys.sheet)
    for name in keys.sheet:
        if name.strip().casefold() not in sheets:
            names = ", ".join(sheet.name for sheet in sheets.values()) or "none: it is no workbook"
            raise InputError(f"{path}: no sheet {name!r}; it has {names}")
    return [sheets[name] for name in wanted or sheets]
