"""Columns of counts that are headed by times or dates, with entries told from exits."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from jaxrail.importing.ridership.columns import CountColumn, Unrecognised
from jaxrail.importing.ridership.headers import gate_in, is_margin, simplified
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.periods import (
    HOUR_S,
    PERIODS_ADVICE,
    Periods,
    Span,
    TimeLabel,
    date_in,
    time_label,
    without_date,
)
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.sheet import narrow

_LEAST_BARE_HOURS = 3
_WHOLE_DAY = re.compile(r"(?i)^\D*(?<!after )24[\s_-]*(h|hrs?|hours?|horas)(?![a-z+])[^\d+]*$")


def time_columns(
    titles: Mapping[str, str], keys: DemandKeys, periods: Periods, remarks: list[str]
) -> list[CountColumn]:
    """Those of a table's columns whose headers are times, with entries told from exits."""
    wanted = keys.columns.get("times")
    if wanted is not None:
        text = narrow(wanted).casefold()
        titles = {name: t for name, t in titles.items() if text in narrow(t).casefold()}
    titles = {name: title for name, title in titles.items() if not _is_whole_day(title, titles)}
    columns, labels = {}, {}
    for name, title in titles.items():
        spans, rest = periods.in_header(without_date(title))
        if spans:
            columns[name] = CountColumn(name, spans=spans, date=date_in(title)), rest
        elif label := time_label(title):
            labels[name] = label
    labels = _believable(labels, wanted is not None)
    if labels and all(date_in(titles[n]) and one[:2] == (0, None) for n, one in labels.items()):
        labels = {}  # dates that a spreadsheet shows with midnight
    for name, span in _spans(labels, keys.interval_s).items():
        columns[name] = (
            CountColumn(name, spans=(span,), date=date_in(titles[name])),
            labels[name].rest,
        )
    if not columns:
        if wanted is not None:
            raise Unrecognised(f"no header with a time contains {wanted!r}, as columns.times= asks")
        return []
    order = [name for name in titles if name in columns]
    _refuse_gaps(titles, order)
    gates = {name: gate_in(columns[name][1]) for name in order}
    if wanted is not None and set(gates.values()) == {False}:
        remarks.append(f"The columns with {wanted!r} say exits, but are read as the passengers.")
        gates = dict.fromkeys(order, True)
    entries = [columns[name][0] for name in order if gates[name]]
    # Beside the entries, a column that says neither is their sum with the exits.
    taken = {(column.date, column.spans) for column in entries}
    kept = [columns[n][0] for n in order if gates[n] is not False]
    entries = [c for c in kept if gates[c.name] or (c.date, c.spans) not in taken]
    exits = [replace(columns[name][0], is_exit=True) for name in order if gates[name] is False]
    if opened := [titles[name] for name, label in labels.items() if label.is_open]:
        remarks.append(f"Each of these is taken to last an hour (periods=): {', '.join(opened)}.")
    return [c for series in (entries, exits) for c in _apart(_past_midnight(series), titles)]


def date_columns(titles: Mapping[str, str]) -> list[CountColumn]:
    """Those of a table's columns whose headers are dates."""
    columns = [
        CountColumn(name, gate_in(title) is False, date=date_in(title))
        for name, title in titles.items()
        if date_in(title)
    ]
    if len({(column.date, column.is_exit) for column in columns}) < len(columns):
        raise Unrecognised("several columns count the same day; keep one for each")
    return columns


def _is_whole_day(title: str, titles: Mapping[str, str]) -> bool:
    """`24 hours` is a total, unless it follows `23 hours`."""
    return bool(_WHOLE_DAY.search(title)) and title.replace("24", "23") not in titles.values()


def _believable(labels: dict[str, TimeLabel], are_asked_for: bool) -> dict[str, TimeLabel]:
    """`Zone 1` and `15-24` are no times, but `7`, `8`, `9` and `7-8`, `8-9` are."""
    if are_asked_for:
        return labels
    plain = {name: label for name, label in labels.items() if not label.is_marked}
    marked = {name: label for name, label in labels.items() if label.is_marked}
    # 2015 is a time beside 1845, and otherwise a year.
    if any(label.end_s is None for label in marked.values()):
        marked |= {name: label for name, label in plain.items() if label.has_minutes}
    plain = {name: label for name, label in plain.items() if not label.has_minutes}
    ranges = {name: label for name, label in plain.items() if label.end_s}
    starts_s = {label.start_s for label in plain.values()}
    if not any((label.end_s or 0) % DAY_S in starts_s for label in ranges.values()):
        ranges = {}
    if found := marked | ranges:
        ends_s = {
            s for label in found.values() if label.end_s for s in (label.start_s, label.end_s)
        }
        beside = {n for n, one in plain.items() if one.start_s in ends_s and one.rest}
        return {name: label for name, label in labels.items() if name in found or name in beside}
    hours = {
        name: label
        for name, label in plain.items()
        if not simplified(label.rest) or gate_in(label.rest) is not None or len(plain) > 12
    }
    starts = list(dict.fromkeys(label.start_s // HOUR_S for label in hours.values()))
    is_run = all((second - first) % 24 == 1 for first, second in pairwise(starts))
    # A run from 1 may number periods, days or hours that end then.
    return hours if is_run and len(starts) >= _LEAST_BARE_HOURS and starts[0] != 1 else {}


def _spans(labels: dict[str, TimeLabel], interval_s: int | None) -> dict[str, Span]:
    """Among intervals, a lone time at the first one's start means before it, in any language."""
    spans = {name: label.span(interval_s) for name, label in labels.items()}
    if closed := [spans[name] for name, label in labels.items() if label.end_s is not None]:
        for name, label in labels.items():
            if label.end_s is None:
                start_s = label.start_s - HOUR_S * (label.start_s == closed[0].start_s > 0)
                start_s = (
                    spans[name].start_s if label.is_open and start_s == label.start_s else start_s
                )
                spans[name] = Span(max(0, start_s), start_s + HOUR_S)
    return spans


def _refuse_gaps(titles: Mapping[str, str], found: list[str]) -> None:
    """A column among the times whose header is not understood would lose its riders."""
    names = list(titles)
    for name in names[names.index(found[0]) : names.index(found[-1])]:
        if name not in found and not any(map(is_margin, [titles[name], *titles[name].split()])):
            cause = f"the hours of column {titles[name]!r} are not known"
            raise Unrecognised(f"{cause}; {PERIODS_ADVICE}, or keep others with columns.times=")


def _past_midnight(series: list[CountColumn]) -> list[CountColumn]:
    """`00-01` that follows `23-24` is 24:00 on the row's own day."""
    moved = series[:1]
    for column in series[1:]:
        (start_s, end_s), before = column.spans[0], moved[-1]
        gap_s = start_s + DAY_S - before.spans[-1].end_s
        if 0 <= gap_s <= HOUR_S and column.date == before.date and len(column.spans) == 1:
            is_repeat = any((c.spans[0].start_s, c.date) == (start_s, column.date) for c in moved)
            later = Span(start_s + DAY_S, end_s + DAY_S)
            if not is_repeat and end_s <= DAY_S // 2:
                column = replace(column, spans=(later,))
        moved.append(column)
    return moved


def _apart(series: list[CountColumn], titles: Mapping[str, str]) -> list[CountColumn]:
    """Without the sums of other columns. Any other two that overlap would count riders twice."""
    by_date = defaultdict(list)
    for column in series:
        by_date[column.date].append(column)
    kept = []
    for columns in by_date.values():
        parts = [column for column in columns if not _is_sum(column, columns)]
        spans = sorted((span, column.name) for column in parts for span in column.spans)
        for (first, name), (second, other) in pairwise(spans):
            if second.start_s < max(first.end_s, first.start_s + 1):
                raise Unrecognised(
                    f"columns {titles[name]!r} and {titles[other]!r} count the same time; give "
                    "columns.times=TEXT to keep those whose header contains that text"
                )
        kept += parts
    return kept


def _is_sum(column: CountColumn, columns: list[CountColumn]) -> bool:
    """Whether shorter columns fill this one's hours, or all the others lie within them."""
    inside = {
        span
        for other in columns
        for span in other.spans
        if span not in column.spans
        and any(own.start_s <= span.start_s < own.end_s >= span.end_s for own in column.spans)
    }
    covered = {s for span in inside for s in range(span.start_s, span.end_s, 60)}
    is_filled = len(covered) * 60 >= sum(own.end_s - own.start_s for own in column.spans)
    return len(inside) > 1 and (is_filled or len(inside) == len(columns) - 1)
