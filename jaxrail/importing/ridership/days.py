"""The days of a ridership file: dates, labels such as `weekday`, and the days of a month."""

import datetime as dt
import re
from calendar import monthrange
from collections.abc import Callable, Iterable
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.ridership.headers import simplified
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.tables.dates import AmbiguousDate, DateOrder, date_readings, parse_date, parse_month
from jaxrail.tables.sheet import narrow

UNDATED = 0
_MAX_LABELS = 10_000
_ADVICE = "say which with date_order=dmy or date_order=mdy"
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_TYPES = {
    "weekday weekdays workday workdays workingday wkdy monfri mondayfriday mondaytofriday "
    "laborable laboral werktag 平日 工作日 평일": range(5),
    "weekend weekends satsun saturdaysunday findesemana wochenende 周末 週末 주말": range(5, 7),
    **{f"{name} {name}s {name[:3]}": range(day, day + 1) for day, name in enumerate(_WEEK)},
}
_WEEKDAYS = {simplified(word): days for words, days in _DAY_TYPES.items() for word in words.split()}


def weekdays_of(day_type: str) -> range | None:
    """The days of the week, from Monday as 0, that a label such as `Weekends/Holiday` means."""
    word = simplified(day_type)
    off = _WEEKDAYS.get(re.sub("(and|or)?(public)?holidays?$", "", word))
    return off if off and off.start >= 5 else _WEEKDAYS.get(word)


def is_date(cell: str) -> bool:
    """Whether the cell can only be a date. A serial day could be an id; 07:30:00 is a time."""
    is_other = re.match(r"\d{5}([.,]0*)?$|\W*\d\d?:\d\d", narrow(cell))
    return not is_other and bool(date_readings(narrow(cell)))


class Month(NamedTuple):
    """The days of one month, or those of one type in it, whose counts are added up in a file."""

    year: int
    month: int
    day_type: str
    is_average: bool

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02d} {self.day_type}".strip()

    def dates(self) -> list[dt.date]:
        """None of them if the type is not known. Nor are public holidays."""
        weekdays = (weekdays_of(self.day_type) or ()) if self.day_type else range(7)
        days = range(1, monthrange(self.year, self.month)[1] + 1)
        dates = (dt.date(self.year, self.month, day) for day in days)
        return [date for date in dates if date.weekday() in weekdays]

    def is_meant_by(self, text: str) -> bool:
        """Whether `text` gives this month, this type of day, or both."""
        month, day_type = _month_and_rest(text)
        weekdays = weekdays_of(day_type)
        is_type = simplified(day_type) in ("", simplified(self.day_type)) or (
            weekdays is not None and weekdays == weekdays_of(self.day_type)
        )
        return is_type and month in (None, (self.year, self.month))


class Calendar:
    """Reads dates, and holds the days that were asked for.

    A day is a date's ordinal, 0 for none, and below 0 for a label like `weekday` or a `Month`.
    """

    def __init__(self, keys: DemandKeys):
        self.order, self._stated_days = keys.date_order, keys.days
        self.assumed: list[str] = []
        self.months: dict[int, Month] = {}
        # Every date in the files, for when the first ones leave the order open.
        self.all_dates: Callable[[], Iterable[str]] = tuple
        self._labels: dict[str, int] = {}
        self._spelled: dict[int, str] = {}
        self.wanted = list(dict.fromkeys(map(self._wanted_day, keys.demand_date)))

    def day(self, text: str) -> int:
        text = narrow(text)
        readings = date_readings(text)
        if self.order is None and len(readings) == 1:
            self.order = next(iter(readings))
        if self.order is None and len(set(readings.values())) > 1:
            self.order = self._order_in_files(text)
        return parse_date(text, self.order).toordinal()

    def day_or_label(self, text: str) -> int:
        return self.day(text) if date_readings(text) or _is_digits(text) else self._label(text)

    def month(self, text: str, year: str, day_type: str, is_average: bool) -> int:
        found = parse_month(narrow(text)) or parse_month(narrow(f"{year} {text}"))
        if found is None:
            raise ValueError(f"{text!r} is not a month of a year; write YYYY-MM")
        month = Month(*found, day_type, is_average)
        day = self._label(str(month))
        self.months.setdefault(day, month)
        return day

    def name(self, day: int) -> str:
        return dt.date.fromordinal(day).isoformat() if day > 0 else self._spelled.get(day, "")

    def meant_by(self, wanted: int, days: list[int]) -> list[int]:
        """Of a file's `days`, the one that is wanted, or else the months that could be."""
        if wanted in days:
            return [wanted]
        months = [(day, self.months[day]) for day in days if day in self.months]
        if wanted > 0:
            return [day for day, month in months if dt.date.fromordinal(wanted) in month.dates()]
        return [day for day, month in months if month.is_meant_by(self.name(wanted))]

    def days_added_up(self, day: int, label: str) -> float:
        """How many days' riders the counts of `day` hold."""
        month = self.months.get(day)
        if self._stated_days or month is None or month.is_average:
            return self._stated_days or 1
        if not month.dates():
            cause = f"the number of days in {month} is not known; give it with days="
            raise InputError(f"{label}: {cause}, or days=1 if the counts are averages")
        return len(month.dates())

    def _label(self, text: str) -> int:
        if len(self._labels) > _MAX_LABELS:
            raise ValueError(f"more than {_MAX_LABELS:,} different labels; is this the day?")
        day = self._labels.setdefault(text.casefold(), -1 - len(self._labels))
        self._spelled.setdefault(day, text)
        return day

    def _wanted_day(self, text: str) -> int:
        try:
            return parse_date(text, self.order).toordinal()
        except AmbiguousDate as error:
            raise InputError(f"demand_date: {error}; write YYYY-MM-DD") from None
        except ValueError as error:
            if _is_digits(_month_and_rest(text)[1]):
                raise InputError(f"demand_date: {error}") from None
            return self._label(text)

    def _order_in_files(self, text: str) -> DateOrder:
        days: dict[DateOrder, set[int]] = {"dmy": set(), "mdy": set()}
        for other in self.all_dates():
            readings = date_readings(narrow(other))
            if len(readings) == 1:
                return next(iter(readings))
            for order, date in readings.items():
                days[order].add(date.toordinal())
        fitting = [order for order in days if days[order].issuperset(self.wanted)]
        if self.wanted and len(fitting) == 1:
            first = "day" if fitting[0] == "dmy" else "month"
            self.assumed.append(f"Dates have the {first} first, as only then is demand_date there.")
            return fitting[0]
        if not self.wanted and len(days["dmy"]) == 1:
            self.assumed.append("The one date has the day first, which changes no figure.")
            return "dmy"
        raise AmbiguousDate(f"{text!r} may have the day or the month first; {_ADVICE}")


def _is_digits(text: str) -> bool:
    """A faulty date or a card number, rather than a label."""
    return sum(map(str.isdigit, text)) > 5


def _month_and_rest(text: str) -> tuple[tuple[int, int] | None, str]:
    first, _, rest = text.strip().partition(" ")
    if month := parse_month(text):
        return month, ""
    return (month, rest) if (month := parse_month(first)) else (None, text)
