"""A column of times: hours, clock times, intervals and moments with dates."""

import contextlib
import datetime as dt
import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int

from jaxrail.importing.ridership.days import UNDATED, Calendar
from jaxrail.importing.ridership.periods import PERIODS_ADVICE
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.clock import DAY_S, SPREADSHEET_DAYS, parse_clock
from jaxrail.tables.dates import (
    SPREADSHEET_EPOCH,
    date_readings,
)
from jaxrail.tables.sheet import narrow
from jaxrail.tables.table import Table

NO_TIME = -1
_UNIX_DAY = dt.date(1970, 1, 1).toordinal()
_DATED = (
    r"^\s*(?:(?P<date>[^:]{5,}?)[T ,_]+)?"
    r"(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,]\d+)?(?P<rest>.*)$"
)
_UTC = re.compile(r"(?i)\s*(z|utc|gmt|\+00(:?00)?)$")
# Without seconds, 07:00-08:00 is an interval.
_OFFSET = re.compile(r"(\s*\+|(?<=:\d\d:\d\d)\s?-)\d\d(:?\d\d)?$")
_RANGE = re.compile(r"(?i)\s*(?:[-\u2013\u2014~]|\bto\b)\s*")
_WHOLE_HOUR = re.compile(r"(?i)(\d{1,2})(?:[.,]0+)?\s*(?:h|hrs?|时|点|([ap]\.?m\.?))?")
_NUMBERED_SLOTS = re.compile("slot|period|interval|bin|band")


class Times(NamedTuple):
    """Each row's day, start and end."""

    day: Int[np.ndarray, " rows"]
    start_s: Int[np.ndarray, " rows"]  # NO_TIME in an empty cell
    end_s: Int[np.ndarray, " rows"]  # NO_TIME unless the cell is an interval
    whole_hours: bool = False


def read_times(table: Table, column: str, calendar: Calendar, time_zone: str | None) -> Times:
    """Parse a column of times, however they are written or stored."""
    times = _stored_moments(table, column, time_zone)
    if times is not None:
        return times
    dates, clocks = split_dates(table, column)
    cells = clocks.distinct(column)[0]
    # Among a spreadsheet's fractions of a day, 1 is midnight.
    in_days = any(re.fullmatch(r"0[.,]\d*[1-9]\d*", cell) for cell in cells[:1000])
    hours = not in_days and not _NUMBERED_SLOTS.search(column)

    def parse(cell: str) -> tuple[int, int, int, int]:
        if in_days and cell in ("0", "1"):
            return int(cell) * DAY_S, NO_TIME, False, UNDATED
        try:
            return *parse_interval(cell, hours), UNDATED
        except ValueError as error:
            if cell.isdecimal() and len(cell) < 4:
                raise ValueError(f"{error}; if it numbers a period, {PERIODS_ADVICE}") from None
            if not date_readings(cell):
                raise
        # A spreadsheet shows midnight as the date alone.
        return 0, NO_TIME, False, calendar.day(cell)

    start_s, end_s, is_utc, bare_day = clocks.array(column, parse, (NO_TIME, NO_TIME, 0, 0)).T
    if bare_day.all():
        table.fail(
            0,
            column,
            "dates with no time of day; name the times with columns.start=, or give interval=",
        )
    day, extra = dates.array(
        column,
        lambda text: (
            (0, SPREADSHEET_DAYS[text]) if text in SPREADSHEET_DAYS else (calendar.day(text), 0)
        ),
        (UNDATED, 0),
    ).T
    day, start_s = day + bare_day, start_s + extra * DAY_S
    if (in_utc := (is_utc > 0) & (day > 0)).any():
        unix_s = (day[in_utc] - _UNIX_DAY) * DAY_S + start_s[in_utc]
        day[in_utc], start_s[in_utc] = _day_and_clock(_local(table, column, unix_s, time_zone))
    whole = hours and all(_WHOLE_HOUR.fullmatch(cell) for cell in cells if cell)
    return Times(day, start_s, end_s, whole)


def is_time(cell: str) -> bool:
    """Whether `read_times` takes the cell, or what follows its date, for a time or an interval."""
    dated = re.match(_DATED, narrow(cell))
    try:
        if dated and (
            not dated["date"] or dated["date"] in SPREADSHEET_DAYS or date_readings(dated["date"])
        ):
            cell = dated["clock"] + dated["rest"]
        parse_interval(cell, True)
    except ValueError:
        return re.fullmatch(r"\d{5,}([.,]\d+)?", cell) is not None
    return True


def split_dates(table: Table, column: str) -> tuple[Table, Table]:
    """The column's dates and its clock times apart, which leaves few distinct cells to parse."""
    values = table.stored(column)
    encoded = pc.dictionary_encode(values, null_encoding="encode")
    texts = encoded.dictionary
    if not pa.types.is_string(values.type):
        texts = pa.array(table.distinct(column)[0], pa.string())
    elif not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
    parts = pc.extract_regex(texts, _DATED)
    date, clock, rest = (pc.struct_field(parts, name) for name in ("date", "clock", "rest"))
    clock = pc.coalesce(pc.binary_join_element_wise(clock, rest, ""), texts)
    date, clock = date.fill_null("").take(encoded.indices), clock.take(encoded.indices)
    return replace(table, columns={column: date}), replace(table, columns={column: clock})


@lru_cache(maxsize=200_000)
def parse_interval(cell: str, hours: bool) -> tuple[int, int, bool]:
    """Start, end (or NO_TIME), and whether they are in UTC. Another offset marks local time."""
    text, is_utc = _UTC.subn("", narrow(cell))
    parts = _RANGE.split(_OFFSET.sub("", text))
    if len(parts) > 2 or not all(parts):
        raise ValueError(f"{cell!r} is not a time; write HH:MM or HH:MM:SS")
    times_s = []
    for part in parts:
        if (whole := _WHOLE_HOUR.fullmatch(part)) and (hours or len(parts) == 2):
            part = f"{whole[1]}:00{whole[2] or ''}"
        times_s.append(parse_clock(part))
    # 7:00-7:15 pm
    if parts[-1].lower().endswith("pm") and parts[0][-1].isdigit():
        times_s[0] += DAY_S // 2 * (times_s[0] + DAY_S // 2 < times_s[1])
    return times_s[0], times_s[1] if len(parts) == 2 else NO_TIME, bool(is_utc)


def _stored_moments(table: Table, column: str, time_zone: str | None) -> Times | None:
    """The whole column at once, if it is timestamps, ISO text, Unix times or serial days."""
    values = table.stored(column)
    if pa.types.is_string(values.type):
        values = pc.if_else(pc.is_in(values, pa.array(NO_VALUE)), None, values)
        first = str(next(iter(values.drop_null()), ""))
        is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+", first)
        if not is_iso and not re.fullmatch(r"\d{5,}([.,]\d+)?", first):
            return None
        try:
            kind = pa.timestamp("ns") if is_iso else pa.float64()
            values = (values if is_iso else pc.replace_substring(values, ",", ".")).cast(kind)
        except pa.ArrowInvalid:
            return None
    given = values.is_valid().to_numpy(zero_copy_only=False)
    if pa.types.is_timestamp(values.type):
        zone = values.type.tz
        per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[values.type.unit]
        unix_s = values.cast(pa.int64()).drop_null().to_numpy() // per_s
        if not (unix_s % DAY_S).any() or unix_s.min() < DAY_S or unix_s.max() > 7e9:
            return None
        if zone:
            is_utc = zone in ("UTC", "Etc/UTC", "+00:00")
            unix_s = _local(table, column, unix_s, time_zone if is_utc else zone)
        return _times(unix_s, given)
    if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
        return None
    numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    given = ~np.isnan(numbers)
    numbers = numbers[given]
    low, high = numbers.min(initial=np.inf), numbers.max(initial=0)
    if 3e4 <= low <= high < 7e4 and (numbers % 1).any():
        offset_s = (SPREADSHEET_EPOCH.toordinal() - _UNIX_DAY) * DAY_S
        return _times(np.rint(numbers * DAY_S).astype(int) + offset_s, given)
    for per_s in (1, 1000):
        if 1e9 <= low / per_s <= high / per_s < 4e9:
            return _times(_local(table, column, (numbers // per_s).astype(int), time_zone), given)
    if 1.97e13 <= low <= high < 2.2e13:
        with contextlib.suppress(pa.ArrowInvalid):
            digits = pa.array(numbers.astype(int)).cast(pa.string())
            return _times(
                pc.strptime(digits, "%Y%m%d%H%M%S", "s").cast(pa.int64()).to_numpy(), given
            )
    return None


def _local(
    table: Table, column: str, unix_s: Int[np.ndarray, " rows"], time_zone: str | None
) -> Int[np.ndarray, " rows"]:
    moments = pd.DatetimeIndex(unix_s.astype("datetime64[s]"), tz="UTC")
    try:
        moments = moments.tz_convert(time_zone or "unknown")
    except (KeyError, ValueError):
        table.fail(0, column, "times in UTC, and no feed gives a time zone; export local times")
    return moments.tz_localize(None).to_numpy().astype(int)


def _day_and_clock(unix_s: Int[np.ndarray, " rows"]) -> Int[np.ndarray, "2 rows"]:
    return np.array([unix_s // DAY_S + _UNIX_DAY, unix_s % DAY_S])


def _times(unix_s: Int[np.ndarray, " given"], given: Bool[np.ndarray, " rows"]) -> Times:
    day, start_s = np.zeros(len(given), int), np.full(len(given), NO_TIME)
    day[given], start_s[given] = _day_and_clock(unix_s)
    return Times(day, start_s, np.full(len(given), NO_TIME))
