"""The hours that a label stands for: `07시-08시`, `0500-0515`, `before 6am` or `AM Peak`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import gate_in, simplified, words_in
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.clock import DAY_S, format_clock
from jaxrail.tables.dates import date_readings
from jaxrail.tables.sheet import narrow, unescape
from jaxrail.tables.table import Spelling, open_sheets

HOUR_S = 3600
PERIODS_ADVICE = "give periods=, a table with the columns period, start and end"
_LATEST_HOUR = 30
_TIME = re.compile(
    r"(?i)(?<!\d)(?:(?P<hour>\d{1,2})"
    r"(?:(?:[:.h]|[时時시点點]\s?)(?P<minute>[0-5]\d)(?![时時시点點])(?::(?P<second>[0-5]\d))?|\.0)?"
    r"|(?P<hhmm>[0-2]\d[0-5]\d))(?!\d)(?:\s*(?P<half>[ap])\.?\s?m(?![a-z])\.?)?"
)
_DATE = re.compile(
    r"(?<![\d.:])(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{4}[年년] ?\d{1,2}[月월] ?\d{1,2}[日일]?"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4})(?![\d:])"
)
_HOUR_WORD = re.compile(
    r"(?i)[时時시点點]|(?<![^\W\d_])"
    r"(h|hs|hrs?|hours?|horas?|heures?|uhr|uur|ore|kl|godz|saat|jam|giờ|ч|час\w*)(?![^\W\d_])"
)
_AFTERNOON = re.compile(r"(?i)(?<![a-z])(pm|afternoon|evening)(?![a-z])|오후|午後|下午")
_BEFORE = re.compile(
    r"(?i)^\s*[<~-]|이전|前$|まで|\b(before|until|pre|antes|hasta|avant|vor|bis)\b"
)
_AFTER = re.compile(r"(?i)^\s*>|[+~-]\s*$|이후|以[后後降]|\b(after|post|después|après|nach|ab)\b")


class Span(NamedTuple):
    """An interval of the service day. An end equal to its start is yet to be inferred."""

    start_s: int
    end_s: int

    def __str__(self) -> str:
        return "-".join(format_clock(time_s).removesuffix(":00") for time_s in self)


class TimeLabel(NamedTuple):
    """The one or two times in a label, and its other words."""

    start_s: int
    end_s: int | None
    rest: str
    has_minutes: bool
    is_marked: bool  # as a time, by minutes, am or pm, or a word for hours; 2015 is not

    def span(self, interval_s: int | None) -> Span:
        """The label's interval. What comes before or after a time is given an hour."""
        if self.end_s is not None:
            return Span(self.start_s, self.end_s)
        if _BEFORE.search(self.rest) and self.start_s:
            return Span(max(0, self.start_s - HOUR_S), self.start_s)
        usual_s = HOUR_S * (self.is_open or not self.has_minutes)
        return Span(self.start_s, self.start_s + (interval_s or usual_s))

    @property
    def is_open(self) -> bool:
        return self.end_s is None and any(word.search(self.rest) for word in (_BEFORE, _AFTER))


def date_in(label: str) -> str:
    """The date written in a label or a title, or empty text."""
    return next((m[0] for m in _DATE.finditer(narrow(label)) if date_readings(m[0])), "")


def without_date(label: str) -> str:
    date = date_in(label)
    return narrow(label).replace(date, " ") if date else narrow(label)


@lru_cache(maxsize=10_000)
def time_label(label: str) -> TimeLabel | None:
    """Read the times in a label by their digits, so that its language does not matter."""
    text = without_date(label).strip()
    found = list(_TIME.finditer(text))
    clocks = [match for match in found if match["minute"] or match["hhmm"]]
    # Beside a clock time, a bare number is a line's or a period's, unless a dash joins the two.
    between = text[found[0].end() : found[1].start()] if len(found) == 2 else ""
    is_range = re.search(r"[-\u2013~]|to", between) and not any(m["hhmm"] for m in found)
    found = clocks if clocks and not is_range else found
    if not 1 <= len(found) <= 2:
        return None
    rest = f"{text[: found[0].start()]} {text[found[-1].end() :]}".strip()
    times_s = [_seconds(match) for match in found]
    halves = [match["half"] and match["half"].lower() for match in found]
    if re.search(r"\d{3}", rest) or max(times_s) > _LATEST_HOUR * HOUR_S:
        return None
    if not any(halves) and _AFTERNOON.search(rest):
        times_s = [time_s + DAY_S // 2 * (HOUR_S <= time_s < DAY_S // 2) for time_s in times_s]
    elif halves == [None, "p"] and times_s[0] + DAY_S // 2 < times_s[1]:
        times_s[0] += DAY_S // 2
    start_s, end_s = times_s[0], _end_s(*times_s) if len(found) == 2 else None
    are_years = all(re.fullmatch(r"(19|20)\d\d", match["hhmm"] or "") for match in found)
    if end_s is not None and (end_s <= start_s or (are_years and end_s - start_s < 300)):
        return None
    is_marked = bool(clocks or any(halves) or _HOUR_WORD.search(text))
    return TimeLabel(start_s, end_s, rest, bool(clocks), is_marked and bool(end_s or not are_years))


def _seconds(match: re.Match[str]) -> int:
    hour, minute = divmod(int(match["hhmm"]), 100) if match["hhmm"] else (int(match["hour"]), 0)
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    return hour * HOUR_S + (minute + int(match["minute"] or 0)) * 60 + int(match["second"] or 0)


def _end_s(start_s: int, end_s: int) -> int:
    end_s += DAY_S * (end_s <= 7 * HOUR_S and start_s >= 15 * HOUR_S)
    return end_s + missing_from_end_s(end_s - start_s)


def missing_from_end_s(length_s: Any) -> Any:
    """07:00 to 07:14, or to 07:14:59, is a quarter of an hour. Takes a number or an array."""
    return (length_s % 60 == 59) + 60 * ((length_s % 300 == 240) & (length_s > 300))


def stated_span(text: str) -> Span:
    """An interval as a user states it. One that ends by 05:00 may end on the next day."""
    times = list(_TIME.finditer(narrow(text)))
    if len(times) != 2 or re.search(r"\d", _TIME.sub("", narrow(text))):
        raise ValueError(f"{text!r} is not an interval such as 07:00-08:00")
    start_s, end_s = map(_seconds, times)
    if (label := time_label(text)) and label.end_s:
        start_s, end_s = label.start_s, label.end_s
    elif end_s <= min(start_s, 5 * HOUR_S):
        end_s += DAY_S
    if not start_s < end_s <= MAX_CLOCK_S:
        raise ValueError(f"{text!r} must end after it starts, and by 48:00")
    return Span(start_s, end_s)


@dataclass(frozen=True)
class Periods:
    """The user's table of named periods. A name may have several spans, as off-peak often has."""

    by_name: dict[str, tuple[Span, ...]] = field(default_factory=dict)

    def named(self, label: str) -> tuple[Span, ...]:
        return self.by_name.get(simplified(label), ())

    def in_header(self, header: str) -> tuple[tuple[Span, ...], str]:
        """The spans of the longest name in a header or title, and its other words."""
        words = words_in(header)
        runs = [(a, b) for a in range(len(words)) for b in range(a + 1, min(a + 8, len(words)) + 1)]
        for first, last in sorted(runs, key=lambda run: run[0] - run[1]):
            name, rest = "".join(words[first:last]), " ".join(words[:first] + words[last:])
            # A period's number could be anything else among other words.
            if name in self.by_name and not (name.isdigit() and rest and gate_in(rest) is None):
                return self.by_name[name], rest
        return (), header

    def spans(self, cell: str, interval_s: int | None) -> tuple[Span, ...]:
        """The hours of a cell: those in the table, or else those that it spells out."""
        label = time_label(cell)
        if spans := self.named(cell):
            return spans
        if label and (label.is_marked or label.end_s or label.is_open):
            return (label.span(interval_s),)
        if self.by_name:
            raise ValueError(f"{cell!r} is not in the table of periods=; add it with its hours")
        raise ValueError(f"{cell!r} is not a time; if it names a period, {PERIODS_ADVICE}")


def shares(spans: Iterable[Span]) -> list[tuple[Span, float]]:
    """Each span with its share of a period's riders, by its length."""
    lengths_s = [(span, max(1, span.end_s - span.start_s)) for span in spans]
    return [(span, length_s / sum(s for _, s in lengths_s)) for span, length_s in lengths_s]


def read_periods(path: Path, spelling: Spelling) -> Periods:
    """Read rows of a name and its hours, in one cell or two, below any title or header."""
    sheet = open_sheets(path, spelling)[0]
    by_name: dict[str, tuple[Span, ...]] = {}
    order: list[int] = []
    for row in sheet.rows():
        cells = [unescape(row.cells[n]) for n in order if n < len(row.cells)] or row.cells
        name, *times = [cell for cell in cells if cell] or [""]
        if {"period", "start", "end"} <= set(row.names):
            order = [row.names.index(column) for column in ("period", "start", "end")]
        elif name and (by_name or order or any(re.match(r"\d\d?([:h-]|$)", t) for t in times)):
            try:
                is_whole = times and len(_TIME.findall(narrow(times[0]))) > 1
                span = stated_span("-".join(times[: 1 if is_whole else 2]))
            except ValueError as error:
                raise InputError(f"{sheet.label}, row {row.number}: {error}") from None
            known = by_name.get(simplified(name), ())
            by_name[simplified(name)] = tuple(dict.fromkeys((*known, span)))
    if not by_name:
        raise InputError(
            f"{sheet.label}, row 1: a table of periods has a name, start and end a row"
        )
    return Periods(by_name)
