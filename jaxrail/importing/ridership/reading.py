"""Reading every ridership file and sheet into one set of counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.importing.ridership.columns import CountColumn, Unrecognised
from jaxrail.importing.ridership.counts import Counts
from jaxrail.importing.ridership.header_row import Top, find_top
from jaxrail.importing.ridership.headers import is_average, is_many_days
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.matrices import Matrix, as_table, find_matrices, refuse_overlaps
from jaxrail.importing.ridership.periods import Periods
from jaxrail.importing.ridership.recognition import find_layout
from jaxrail.importing.ridership.rows import RECORD_INTERVAL_S, RowReader
from jaxrail.importing.ridership.station_names import StationMatcher
from jaxrail.importing.ridership.taps import Taps
from jaxrail.importing.ridership.times import split_dates
from jaxrail.importing.ridership.unrecognised import unrecognised
from jaxrail.tables.sheet import Sheet, progress_bars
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
        start, date = (self.layout.roles.get(role, "") for role in ("start", "date"))
        yield from (column.date for column in self.layout.counts)
        with progress_bars(False):
            for table in self.chunks(start, date) if start or date else ():
                yield from table.distinct(date)[0]
                yield from split_dates(table, start)[0].distinct(start)[0]

    def description(self) -> list[str]:
        layout = self.layout
        lines = [*(layout.description() if self.matrices is None else ()), *layout.remarks]
        title = f"Read {Path(layout.sheet.label).name} as {layout.form}"
        return [title, *(f"  - {line}" for line in lines)]


def find_sources(
    keys: DemandKeys,
    matcher: StationMatcher,
    periods: Periods,
    spelling: Spelling,
    remarks: list[str],
) -> list[Source]:
    """Open the ridership files and find the layout of each sheet that is to be read."""
    sources = [
        source
        for path in keys.demand_files
        for source in _in_file(path, keys, matcher, periods, spelling, remarks)
    ]
    if keys.interval and not any(source.layout.span for source in sources):
        cause = "it has times of its own, so interval= does not apply"
        advice = "set.start= and set.end= keep some hours, and interval_s= is a count's length"
        raise InputError(f"{sources[0].layout.sheet.label}: {cause}; {advice}")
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
        advice = "give columns.end= or interval_s=, or interval= if its times are only dates"
        raise InputError(f"{label}: {cause}; {advice}")
    remarks.append(f"Each count lasts {length_s} s, the step between starts (interval_s=).")
    return length_s


def _in_file(
    path: Path,
    keys: DemandKeys,
    matcher: StationMatcher,
    periods: Periods,
    spelling: Spelling,
    remarks: list[str],
) -> list[Source]:
    sheets = _chosen_sheets(path, keys, spelling)
    tables: list[Layout] = []
    stacks: list[tuple[Sheet, list[Matrix]]] = []
    faults: list[tuple[str, InputError]] = []
    titles = {}
    for sheet in sheets:
        top = find_top(sheet, keys, matcher, periods)
        titles[sheet.name] = top.title
        found = _in_sheet(sheet, top, keys, matcher, periods, spelling, remarks)
        if isinstance(found, Layout):
            tables.append(found)
        elif isinstance(found, list):
            stacks.append((sheet, found))
        elif top.is_familiar or periods.in_header(sheet.name)[0]:  # it is meant to hold demand
            raise found
        else:
            faults.append((sheet.name, found))
    if faults and (keys.sheet or len(faults) == len(sheets)):
        # Of several sheets, the one for which there is advice is likeliest to be meant.
        raise max((fault for _, fault in faults), key=lambda one: str(one).count("\n"))
    remarks += [f"Sheet {name} holds no demand that is recognised." for name, _ in faults]
    # A sheet of times across, or with none, beside one that has its own is usually a summary.
    timed = [layout for layout in tables if "start" in layout.roles]
    if not keys.sheet and (timed or any(matrices[0].interval for _, matrices in stacks)):
        remarks += [f"Sheet {t.sheet.name} is not read (sheet=)." for t in tables if t not in timed]
        tables = timed
    if tables and len(tables) + len(stacks) > 1 and not keys.sheet:
        names = ", ".join([*(t.sheet.name for t in tables), *(sheet.name for sheet, _ in stacks)])
        cause = "choose one, or a list to add up, with sheet="
        raise InputError(f"{path}: several sheets hold demand ({names}); {cause}")
    every = [matrix for _, matrices in stacks for matrix in matrices]
    for group in [matrices for _, matrices in stacks] if keys.sheet else [every]:
        refuse_overlaps(group, matcher, periods)
    # A lone date in a title may be that of the export.
    dates = {matrix.date for matrix in every}
    dated = len(dates) > 1 or (any(dates) and bool(keys.demand_date))
    stacked = [_of_matrices(sheet, matrices, dated, keys, spelling) for sheet, matrices in stacks]
    sources = [*map(Source, tables), *stacked]
    for layout in (source.layout for source in sources if not keys.days):
        remarks += _doubt_one_day(layout, titles[layout.sheet.name])
    return sources


def _in_sheet(
    sheet: Sheet,
    top: Top,
    keys: DemandKeys,
    matcher: StationMatcher,
    periods: Periods,
    spelling: Spelling,
    remarks: list[str],
) -> Layout | list[Matrix] | InputError:
    """The sheet as one table or as matrices, whichever its top suggests first, or why neither."""
    is_table = top.is_familiar or {"origin", "destination"} <= set(keys.columns)
    matrices = partial(find_matrices, sheet, keys, matcher, periods, remarks)
    if not (is_table or top.has_times) and (found := matrices()):
        return found
    try:
        return find_layout(sheet, top.header, keys, matcher, periods, spelling)
    except Unrecognised as error:
        fault = unrecognised(sheet.label, top, str(error), keys, matcher)
    except InputError as error:
        fault = error
    return (top.has_times and not is_table and matrices()) or fault


def _doubt_one_day(layout: Layout, title: str) -> list[str]:
    """Counts with no date are one day's, unless a title, header or sheet's name says otherwise."""
    name, passengers = layout.sheet.name, layout.counts[0].name
    is_dated = {"date", "month"} & set(layout.roles) or layout.counts[0].date
    words = f"{name} {title} {passengers}" if not is_dated else passengers
    is_total = layout.span and not is_dated and "total" in name.lower() and not is_average(name)
    if "month" in layout.roles or not (is_many_days(words) or is_total):
        return []
    if "start" in layout.roles:
        return ["Counts are taken for one day's; for the totals of several, give days=."]
    cause = "its titles suggest the totals of many days; say how many with days=, or give days=1"
    raise InputError(f"{layout.sheet.label}: {cause}")


def _of_matrices(
    sheet: Sheet, matrices: list[Matrix], dated: bool, keys: DemandKeys, spelling: Spelling
) -> Source:
    table = as_table(matrices, spelling, dated)
    roles = {"start" if name == "interval" else name: name for name in table.columns}
    layout = Layout(
        *(sheet, matrices[0].header, spelling, "matrices", roles, (CountColumn("passengers"),)),
        time_is=keys.time_is,
        span=None if matrices[0].interval else keys.span,
        has_periods=any(matrix.is_named for matrix in matrices),
        remarks=tuple(dict.fromkeys(matrix.direction for matrix in matrices)),
    )
    if layout.span:
        del roles["start"]
    return Source(layout, table)


def _chosen_sheets(path: Path, keys: DemandKeys, spelling: Spelling) -> list[Sheet]:
    sheets = {sheet.name.strip().casefold(): sheet for sheet in open_sheets(path, spelling, True)}
    wanted = dict.fromkeys(name.strip().casefold() for name in keys.sheet)
    for name in keys.sheet:
        if name.strip().casefold() not in sheets:
            names = ", ".join(sheet.name for sheet in sheets.values()) or "none: it is no workbook"
            raise InputError(f"{path}: no sheet {name!r}; it has {names}")
    return [sheets[name] for name in wanted or sheets]
