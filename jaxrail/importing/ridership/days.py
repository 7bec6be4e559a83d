"""Days as whole numbers: a date's ordinal, 0 for none, and below 0 for a label like `weekday`."""

import datetime as dt
from collections.abc import Callable, Iterable

from jaxrail.errors import InputError
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.tables.dates import AmbiguousDate, DateOrder, date_readings, parse_date
from jaxrail.tables.sheet import narrow

UNDATED = 0
_MAX_LABELS = 1_000
_ADVICE = "say which with date_order=dmy or date_order=mdy"


class Calendar:
    """Reads dates, and holds the days that were asked for."""

    def __init__(self, keys: DemandKeys):
        self.order = keys.date_order
        self.assumed: list[str] = []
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

    def name(self, day: int) -> str:
        return dt.date.fromordinal(day).isoformat() if day > 0 else self._spelled.get(day, "")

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
            if _is_digits(text):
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
