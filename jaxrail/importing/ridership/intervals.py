"""Each row's day and interval, from the columns that give them between them."""

import re

import numpy as np
from jaxtyping import Int

from jaxrail.importing.ridership.days import UNDATED, Calendar
from jaxrail.importing.ridership.headers import LABEL_HEADERS, plain
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.times import NO_TIME, Times, read_times
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.table import Table

_LATEST_WRAP_S = 6 * 3600


def row_times(
    table: Table, layout: Layout, calendar: Calendar, time_zone: str | None, interval_s: int | None
) -> Times:
    """A moment has no end. A count whose length is not yet known ends at its start."""
    roles = layout.roles
    times = read_times(table, roles["start"], calendar, time_zone)
    day, start_s = times.day, times.start_s
    if name := roles.get("date"):
        parse = calendar.day_or_label if plain(name) in LABEL_HEADERS else calendar.day
        written = table.array(name, parse, UNDATED)
        # A moment's own date stands, except beside a scenario.
        day = np.where((day == UNDATED) | (plain(name) == "scenario"), written, day)
        if day.any():
            table.refuse((day == UNDATED) & (start_s != NO_TIME), name, "the cell is empty")
    if not layout.is_records:
        table.refuse(start_s == NO_TIME, roles["start"], "the cell is empty")
    ends = read_times(table, roles["end"], calendar, time_zone) if "end" in roles else None
    return Times(day, start_s, _ends_s(table, layout, times, ends, interval_s))


def _ends_s(
    table: Table, layout: Layout, times: Times, ends: Times | None, interval_s: int | None
) -> Int[np.ndarray, " rows"]:
    column, start_s, end_s = layout.roles["start"], times.start_s, times.end_s
    is_hour = re.fullmatch("hour(ofday)?|hr|小时", plain(column))
    hourly = times.whole_hours or (is_hour and not (start_s[start_s > 0] % 3600).any())
    if ends is not None:
        column = layout.roles["end"]
        table.refuse(ends.start_s == NO_TIME, column, "the cell is empty")
        end_s = ends.start_s + DAY_S * (ends.day - times.day) * (ends.day > 0) * (times.day > 0)
    given = end_s != NO_TIME
    wraps = given & (end_s <= _LATEST_WRAP_S) & (start_s >= DAY_S // 2)
    end_s = end_s + wraps * DAY_S
    table.refuse(given & (end_s <= start_s), column, "{} does not end after the row's start")
    # 07:00 to 07:14, or to 07:14:59, is a quarter of an hour.
    length_s = end_s - start_s
    end_s += given * ((length_s % 60 == 59) + 60 * ((length_s % 300 == 240) & (length_s > 300)))
    if hourly or not layout.is_records:
        end_s = np.where(given, end_s, start_s + (interval_s or (3600 if hourly else 0)))
    table.refuse(end_s > MAX_CLOCK_S, column, "{} ends past the limit of 48:00")
    return end_s
