"""Passengers by day, interval and pair of names, added up as the files are read."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.errors import InputError
from jaxrail.importing.ridership.days import UNDATED, Calendar
from jaxrail.limits import MAX_DEMAND_INTERVALS, MAX_DEMAND_NAMES
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.tally import Tally

NO_NAME = 0
EXITS = 1  # the origin of a station's exits, which are no passengers of their own
_NAME_BITS, _TIME_BITS = 16, 18
_SLICE_ROWS = 1_000_000


class CountRows(NamedTuple):
    """Passenger counts as arrays, with origins and destinations that number `Counts.names`.

    An end equal to its start is yet to be inferred.
    """

    day: Int[np.ndarray, " rows"]
    start_s: Int[np.ndarray, " rows"]
    end_s: Int[np.ndarray, " rows"]
    origin: Int[np.ndarray, " rows"]
    destination: Int[np.ndarray, " rows"]
    passengers: Float[np.ndarray, " rows"]

    def take(self, rows: np.ndarray) -> "CountRows":
        return CountRows(*(column[rows] for column in self))


class Counts:
    """Adds up passengers by interval and pair of names, for the days that may be needed.

    What ends by `night_s` belongs to the day before.
    """

    def __init__(self, calendar: Calendar, default_day: int | None, night_s: int):
        self.calendar, self.default_day, self.night_s = calendar, default_day, night_s
        self.names = {"": NO_NAME, "\0exits": EXITS}
        self.untimed = 0.0
        self.has_exits = False
        self.open_starts_s: set[int] = set()
        self._by_day: Counter[tuple[int, bool]] = Counter()  # as written, and whether at night
        self._periods: dict[int, int] = {}
        self._tally = Tally()

    def number(self, name: str) -> int:
        if len(self.names) > MAX_DEMAND_NAMES and name not in self.names:
            raise ValueError(f"more than {MAX_DEMAND_NAMES:,} different names; are these stations?")
        return self.names.setdefault(name, len(self.names))

    def add(self, rows: CountRows) -> None:
        packed = (rows.day << _TIME_BITS | rows.start_s) << _TIME_BITS | rows.end_s
        periods, codes = np.unique(packed, return_inverse=True)
        day, start_s, end_s = _unpacked(periods, _TIME_BITS)
        self.open_starts_s.update(start_s[end_s == start_s].tolist())
        sums = np.bincount(codes, rows.passengers * (rows.origin != EXITS), len(periods))
        self.has_exits |= bool((rows.origin == EXITS).any())
        nights = self._at_night(start_s, end_s)
        for *key, passengers in zip(day.tolist(), nights.tolist(), sums.tolist(), strict=True):
            self._by_day[key[0], key[1]] += passengers
        wanted = self.calendar.wanted or [self.default_day or UNDATED]
        kept = np.isin(day, [UNDATED, *self.calendar.months, *wanted, *(day + 1 for day in wanted)])
        kept |= not self.calendar.wanted and len(self._daytime_days) <= 1
        numbers = np.zeros(len(periods), int)
        numbers[kept] = [
            self._periods.setdefault(p, len(self._periods)) for p in periods[kept].tolist()
        ]
        if len(self._periods) > MAX_DEMAND_INTERVALS:
            cause = f"more than {MAX_DEMAND_INTERVALS:,} different intervals"
            raise InputError(f"demand: {cause}; if each row is one trip, give columns.end=none")
        keys = (numbers[codes] << _NAME_BITS | rows.origin) << _NAME_BITS | rows.destination
        used = kept[codes] & (rows.passengers > 0)
        self._tally.add(keys[used], rows.passengers[used])

    def passengers_by_day(self) -> dict[int, float]:
        """By service day."""
        days: Counter[int] = Counter()
        for (day, night), passengers in sorted(self._by_day.items()):
            days[day - (night and day > 0 and len(self._written_days) > 1)] += passengers
        return dict(days)

    def chosen_days(self, label: str) -> list[int]:
        """Days are never added up, and none is picked from several unasked."""
        wanted, name = self.calendar.wanted, self.calendar.name
        # A night whose day is not in the file does not make a day.
        days = self._daytime_days or self._written_days
        if days == [UNDATED] and len(wanted) <= 1:
            return days
        if days == [UNDATED]:
            raise InputError(
                f"{label}: no column of dates is recognised; name it with columns.date="
            )
        if UNDATED in days:
            raise InputError(f"{label}: some rows have a date and others have none")
        asked = wanted or [self.default_day or UNDATED]
        meant = [self.calendar.meant_by(day, days) if day else [] for day in asked]
        if not wanted and len(days) == 1:
            return days
        if all(len(found) == 1 for found in meant):
            return [found[0] for found in meant]
        absent = [day for day, found in zip(wanted, meant, strict=False) if not found]
        days = next((found for found in meant if len(found) > 1 and not absent), days)
        names = [name(day) for day in sorted(days, key=abs)]
        held = (
            ", ".join(names) if len(names) < 9 else f"{len(names)} days, {names[0]} to {names[-1]}"
        )
        if absent:
            raise InputError(f"{label}: no demand for demand_date={name(absent[0])}; it has {held}")
        raise InputError(f"{label}: it has {held}; choose one, or a list, with demand_date=")

    def of_day(self, wanted: int, open_length_s: int, days: float) -> Iterator[CountRows]:
        """A service day's rows, in slices, divided by the `days` that they add up.

        Times run past 24:00.
        """
        day, start_s, end_s = _unpacked(np.array(list(self._periods), int), _TIME_BITS)
        night = self._at_night(start_s, end_s)
        day = day - (night & (day > 0) & (len(self._written_days) > 1))
        end_s = np.where(end_s == start_s, start_s + open_length_s, end_s) + night * DAY_S
        start_s = start_s + night * DAY_S
        keys, sums = self._tally.totals()
        for first in range(0, len(keys), _SLICE_ROWS):
            part = slice(first, first + _SLICE_ROWS)
            period, origin, destination = _unpacked(keys[part], _NAME_BITS)
            rows = CountRows(
                day[period], start_s[period], end_s[period], origin, destination, sums[part] / days
            )
            yield rows.take(rows.day == wanted)

    @property
    def at_night(self) -> bool:
        return any(night and passengers for (_, night), passengers in self._by_day.items())

    @property
    def _daytime_days(self) -> list[int]:
        return sorted({day for day, night in self._by_day if not night})

    @property
    def _written_days(self) -> list[int]:
        return sorted({day for day, _ in self._by_day})

    def _at_night(self, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        return (start_s < self.night_s) & (end_s <= self.night_s)


def _unpacked(keys: Int[np.ndarray, " rows"], bits: int) -> tuple[np.ndarray, ...]:
    mask = (1 << bits) - 1
    return keys >> 2 * bits, keys >> bits & mask, keys & mask
