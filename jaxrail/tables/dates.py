"""Calendar dates, however they are spelled."""

import datetime as dt
import re
from typing import Literal

DateOrder = Literal["dmy", "mdy"]
SPREADSHEET_EPOCH = dt.date(1899, 12, 30)

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_DECORATION = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b|[t ]\d{1,2}:\d\d.*"
)


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


def parse_date(text: str, order: DateOrder | None = None) -> dt.date:
    """The date in `text`. A weekday before it and a time after it are ignored."""
    readings = date_readings(text)
    if order is None and len(set(readings.values())) > 1:
        raise AmbiguousDate(f"{text!r} may have the day or the month first")
    date = readings.get(order) if order else next(iter(readings.values()), None)
    if date is None:
        first = f" with the {'day' if order == 'dmy' else 'month'} first" if readings else ""
        raise ValueError(f"{text!r} is not a date{first}; write YYYY-MM-DD")
    return date


def date_readings(text: str) -> dict[DateOrder, dt.date]:
    """The date under each order of day and month that gives one."""
    text = _DECORATION.sub("", text.lower()).strip(" ,")
    if re.fullmatch(r"[3-6]\d{4}([.,]0*)?", text):
        date = SPREADSHEET_EPOCH + dt.timedelta(int(text[:5]))
        return {"dmy": date, "mdy": date}
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text)
    parts = list(compact.groups()) if compact else re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3:
        return {}
    first, second, third = parts
    orders: dict[DateOrder, tuple[str, str, str]]
    if len(first) == 4 and first.isdigit():
        orders = {"dmy": (first, second, third), "mdy": (first, second, third)}
    elif first.isalpha():
        orders = {"dmy": (third, first, second), "mdy": (third, first, second)}
    elif second.isalpha() or re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text):
        # Those who write dates with points put the day first.
        orders = {"dmy": (third, second, first), "mdy": (third, second, first)}
    else:
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    dates = {order: _date(*parts) for order, parts in orders.items()}
    return {order: date for order, date in dates.items() if date}


def parse_month(text: str) -> tuple[int, int] | None:
    """The year and month in `2025-08`, `202508`, `08/2025`, `Aug 2025` or a date on the 1st."""
    if firsts := {date for date in date_readings(text).values() if date.day == 1}:
        return min(firsts).year, min(firsts).month
    compact = re.fullmatch(r"(\d{4})M?(\d\d)(?:\.0)?", text.strip())
    parts = list(compact.groups()) if compact else re.findall(r"[0-9]+|[a-z]+", text.lower())
    if len(parts) != 2:
        return None
    year, month = parts if len(parts[0]) == 4 and parts[0].isdigit() else parts[::-1]
    date = _date(year, month, "1") if len(year) == 4 or month.isalpha() else None
    return (date.year, date.month) if date else None


def _date(year: str, month: str, day: str) -> dt.date | None:
    named = [str(n) for n, name in enumerate(_MONTHS, 1) if month[2:] and name.startswith(month)]
    try:
        date = dt.date(int(year) + 2000 * (len(year) == 2), int((*named, month)[0]), int(day))
    except (ValueError, OverflowError):
        return None
    return date if 1970 <= date.year < 2200 else None
