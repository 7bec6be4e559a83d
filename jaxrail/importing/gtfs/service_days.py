"""Which services run on which dates."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.tables.dates import parse_date

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ADDED, _REMOVED = 1, 2
# A service may be valid until the year 9999; its first year shows all that it does.
_DAYS_SEARCHED = 366


class _Weekly(NamedTuple):
    service: str
    first: date
    last: date
    weekdays: list[bool]


@dataclass(frozen=True)
class Calendar:
    """The weekly services of calendar.txt and the exceptions of calendar_dates.txt."""

    weekly: list[_Weekly]
    exceptions: Mapping[date, Mapping[str, bool]]  # whether the service then runs

    def services_on(self, day: date) -> set[str]:
        runs = {
            one.service: True
            for one in self.weekly
            if one.first <= day <= one.last and one.weekdays[day.weekday()]
        }
        runs.update(self.exceptions.get(day, {}))
        return {service for service, is_run in runs.items() if is_run}

    def chosen_day(self, wanted: date | None, trips: Mapping[str, int], routes: str) -> date:
        """`wanted` if it has trips; by default, the first weekday with the median number."""
        if wanted and self.services_on(wanted) & trips.keys():
            return wanted
        counts = self._trips_by_day(trips, wanted)
        if not counts:
            raise InputError(f"routes: the feed's calendar has no day with a trip of {routes}")
        if wanted:
            ends = [one.last for one in self.weekly if one.service in trips and any(one.weekdays)]
            nearest = sorted(sorted(counts, key=lambda day: abs(day - wanted))[:4])
            raise InputError(
                f"date: no trip of {routes} runs on {wanted:%A} {wanted}. The feed has them from "
                f"{min(counts)} to {max(*counts, *ends, min(counts))}; the nearest dates are "
                + ", ".join(f"{day} ({day:%a})" for day in nearest)
            )
        counts = {day: count for day, count in counts.items() if day.weekday() < 5} or counts
        median = sorted(counts.values())[len(counts) // 2]
        return min(day for day, count in counts.items() if count == median)

    def _trips_by_day(self, trips: Mapping[str, int], near: date | None) -> dict[date, int]:
        own = Calendar([one for one in self.weekly if one.service in trips], self.exceptions)
        days = set(self.exceptions)
        for first, last in {(one.first, one.last) for one in own.weekly}:
            span = (last - first).days
            offsets = [*range(_DAYS_SEARCHED)]
            if near:
                middle = min((near - first).days, span)
                offsets += range(middle - 7, middle + 8)
            days.update(first + timedelta(offset) for offset in offsets if 0 <= offset <= span)
        counts = {day: sum(trips.get(one, 0) for one in own.services_on(day)) for day in days}
        return {day: count for day, count in counts.items() if count}


def _feed_date(cell: str) -> date:
    """Feeds write 99991231 for no end, which `parse_date` takes for a mistake."""
    try:
        return date.fromisoformat(cell)
    except ValueError:
        return parse_date(cell)


def read_calendar(feed: FeedFiles, services: Container[str]) -> Calendar:
    """Read the dates on which these services run."""
    if "calendar" not in feed and "calendar_dates" not in feed:
        raise InputError(f"{feed.path}: the feed has neither calendar.txt nor calendar_dates.txt")
    weekly: list[_Weekly] = []
    exceptions: dict[date, dict[str, bool]] = defaultdict(dict)
    if "calendar" in feed:
        table = feed.table("calendar", ("service_id", "start_date", "end_date", *_WEEKDAYS))
        table = rows_with(table, "service_id", services)
        dates = (table.convert(column, _feed_date) for column in ("start_date", "end_date"))
        flags = zip(*(table.flags(day, False).tolist() for day in _WEEKDAYS), strict=True)
        weekly += map(_Weekly, table.cells("service_id"), *dates, map(list, flags))
    if "calendar_dates" in feed:
        for table in feed.chunks("calendar_dates", ("service_id", "date", "exception_type")):
            table = rows_with(table, "service_id", services)
            kind = table.numbers("exception_type")
            unknown = (kind != _ADDED) & (kind != _REMOVED)
            table.refuse(unknown, "exception_type", "{} is neither 1 nor 2")
            days, added = table.convert("date", _feed_date), (kind == _ADDED).tolist()
            for service, day, is_added in zip(table.cells("service_id"), days, added, strict=True):
                exceptions[day][service] = is_added
    return Calendar(weekly, dict(exceptions))
