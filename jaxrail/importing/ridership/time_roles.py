"""Finds when a table's riders were counted: its times, down or across, and its days or months."""

import re

from jaxrail.importing.ridership.across import date_columns, time_columns
from jaxrail.importing.ridership.columns import Columns, Unrecognised
from jaxrail.importing.ridership.days import is_date, weekdays_of
from jaxrail.importing.ridership.headers import is_average, is_day_type, simplified
from jaxrail.importing.ridership.keys import TimeIs
from jaxrail.importing.ridership.periods import Periods, Span, time_label
from jaxrail.importing.ridership.times import is_time
from jaxrail.tables.dates import parse_month

_SEASONS = ("year", "season", "quarter", "month", "week")
_NO_CLOCK = re.compile(r"(?i)[^:]*(?:[T ](?:0?0:00[:.0]*|12:00[:0]* ?am))?")
_NUMERIC_MOMENT = re.compile(r"\d{9,}|\d{5}[.,]\d*[1-9]\d*")


def settle_start(columns: Columns, periods: Periods) -> TimeIs | None:
    """Leave at most one column of starts, and tell which gate they are at."""
    roles, sample, time_is = columns.roles, columns.sample, columns.keys.time_is
    entry, exit_ = roles.pop("entry", None), roles.pop("exit", None)
    if exit_ and (time_is == "exit" or not (entry or "start" in roles)):
        roles["start"], time_is = exit_, time_is or "exit"
    elif entry:
        roles["start"], time_is = entry, time_is or "entry"
    elif "exit" in roles.get("start", ""):
        time_is = time_is or "exit"
    if "start" in columns.stated:
        return time_is
    start = roles.get("start", "")
    named = [n for n in (start, *columns.unused) if n and sample.share(n, periods.named) > 0.5]
    # Numbers that are in the table of periods could be so by chance.
    if named := [n for n in named if n == start or len(named) == 1 or not sample.is_numeric(n)]:
        roles["start"] = named[0]
    elif not start and "date" in roles and sample.share(roles["date"], _has_clock):
        roles["start"] = roles.pop("date")
    elif start and columns.keys.interval and sample.share(start, _is_date_alone) == 1:
        roles.setdefault("date", roles.pop("start"))
    return time_is


def find_times_across(columns: Columns, periods: Periods) -> None:
    """Take the columns that are headed by times, if none holds times; or else those by dates."""
    roles, sample, stated = columns.roles, columns.sample, columns.stated
    if columns.is_denied("times") or ("passengers" in stated and "times" not in stated):
        return

    def is_time_of_day(cell: str) -> bool:
        is_day = _is_date_alone(cell) or parse_month(cell)
        is_label = (label := time_label(cell)) and (label.is_marked or label.end_s)
        return bool(periods.named(cell) or is_time(cell) or is_label) and not is_day

    mapped = {name for role, name in roles.items() if role in stated}
    titles = {
        name: title
        for name, title in columns.titles.items()
        if title and name not in mapped and (sample.has_numbers(name) or not sample.cells[name])
    }
    start = roles.get("start", "")
    has_times = start and (not sample.cells[start] or sample.share(start, is_time_of_day))
    if "times" in stated or not has_times:
        columns.across = time_columns(titles, columns.keys, periods, columns.remarks)
    if not columns.across and not {"date", "passengers"} & set(roles):
        columns.across = date_columns(titles)
    if columns.across:
        taken = {column.name for column in columns.across}
        columns.drop("passengers", "exits", *(r for r, name in roles.items() if name in taken))
    if columns.across and columns.across[0].spans:
        columns.drop("start", "end")


def settle_days(columns: Columns) -> None:
    """Leave a column of dates, or one of months with perhaps one of day types, or neither."""
    roles, sample, stated = columns.roles, columns.sample, columns.stated
    if "date" in roles and "month" not in {*roles, *stated} and _has_months(columns, roles["date"]):
        roles["month"] = roles.pop("date")
    if "month" in roles and "month" in stated:
        columns.drop(*["date"] * (not has_day_types(columns)))
        return
    date, start, month = (roles.get(role, "") for role in ("date", "start", "month"))
    is_dated = (
        any(column.date for column in columns.across)
        or (date and sample.share(date, lambda cell: is_date(cell) or cell.isdecimal()))
        or (start and sample.share(start, lambda c: is_date(c) or _NUMERIC_MOMENT.fullmatch(c)))
    )
    year = "".join(sample.cells[roles["year"]][:1]) if "year" in roles else ""
    has_year = month and sample.share(month, lambda c: parse_month(c) or parse_month(f"{year} {c}"))
    if has_year and not is_dated:
        return
    columns.drop("month", "year")
    if is_dated:
        return
    months = [name for name in columns.unread if name == month or _has_months(columns, name)]
    if months and "month" not in stated and not columns.keys.days:
        _doubt_totals(columns, months[0], has_year=months[0] != month)
    dates = [name for name in columns.unused if sample.share(name, _is_date_alone) == 1]
    if len(dates) == 1 and not (start or date or "date" in stated):
        roles["date"] = dates[0]


def _doubt_totals(columns: Columns, name: str, has_year: bool) -> None:
    title = columns.title(name)
    advice = f"columns.month={title}" if has_year else "days="
    if is_average(columns.titles.get(columns.roles.get("passengers", ""), "")):
        return
    if "start" not in columns.roles:
        raise Unrecognised(
            f"column {title} holds months; give {advice} if the counts are their totals, "
            "or columns.month=none if they are one day's"
        )
    columns.remarks.append(f"Counts are taken for one day's; for a month's totals, give {advice}.")


def stated_interval(columns: Columns) -> Span | None:
    """The hours of a table that has no times, which only `interval=` can give."""
    if "start" in columns.roles or any(column.spans for column in columns.across):
        return None
    if columns.keys.span is None:
        only = ", only dates with no time of day" * ("date" in columns.roles)
        raise Unrecognised(
            f"no column of times is recognised{only}; name it with columns.start=, "
            "or give the hours of every count with interval="
        )
    return columns.keys.span


def has_periods(columns: Columns, periods: Periods) -> bool:
    """Whether the starts are labels, such as `AM Peak` or `07시-08시`, and not plain times."""
    start, sample = columns.roles.get("start"), columns.sample

    def is_label(cell: str) -> bool:
        return not (is_time(cell) or is_date(cell) or re.fullmatch(r"[\d.,:]+", cell))

    if start is None or sample.share(start, periods.named):
        return start is not None
    is_open = sample.share(start, lambda cell: (label := time_label(cell)) and label.is_open)
    return "end" not in columns.roles and (sample.share(start, is_label) > 0.5 or is_open > 0)


def has_day_types(columns: Columns) -> bool:
    """Whether the column of dates may hold labels, such as `weekday`."""
    name = columns.roles.get("date")
    if name is None:
        return False
    return is_day_type(name) or not columns.sample.share(name, re.compile(r"\d").search)


def days_unread(columns: Columns) -> list[str]:
    """The columns that look like days, months or seasons, and have no role."""
    return [
        name
        for name in ([] if columns.is_denied("date") else columns.unused)
        if simplified(name) in _SEASONS
        or _has_months(columns, name)
        or columns.sample.share(name, lambda cell: weekdays_of(cell) or _is_date_alone(cell)) > 0.5
    ]


def _has_clock(cell: str) -> bool:
    return not _NO_CLOCK.fullmatch(cell) or bool(_NUMERIC_MOMENT.fullmatch(cell))


def _is_date_alone(cell: str) -> bool:
    return is_date(cell) and not _has_clock(cell)


def _has_months(columns: Columns, name: str) -> bool:
    """Six digits could also be ids, which are many or match stations."""
    sample = columns.sample
    is_month = sample.share(name, lambda cell: parse_month(cell) and not is_date(cell)) == 1
    is_few = 2 * len(sample.cells[name]) <= max(2, len(sample)) and not sample.stations(name)
    return is_month and (is_few or not sample.is_numeric(name))
