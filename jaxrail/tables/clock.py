"""Clock times, as whole seconds since the midnight that starts the service day."""

import re

from jaxrail.limits import MAX_CLOCK_S

DAY_S = 86_400

_CLOCK = re.compile(
    r"(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?", re.IGNORECASE
)
# Four decimals or more, so that "1.30" is never taken for a fraction of a day.
_DAY_FRACTION = re.compile(r"[01][.,]\d{4,}|0[.,]\d{1,3}")
_DATE_THEN_CLOCK = re.compile(r"(.*\d{2}.*?)[T ,]+(\d{1,2}:\d\d.*)")
# Spreadsheets show a bare time as a moment on their day zero, and 24:10 on the day after.
SPREADSHEET_DAYS = {"1899-12-30": 0, "1899-12-31": 0, "1900-01-00": 0, "1900-01-01": 1}


def parse_clock(text: str) -> int:
    """Seconds for `HH:MM[:SS]`, a 12-hour time or a spreadsheet's fraction of a day."""
    text = text.strip()
    if _DAY_FRACTION.fullmatch(text):
        return round(float(text.replace(",", ".")) * DAY_S)
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is not a time; write HH:MM or HH:MM:SS")
    hours, minutes = int(match[1]), int(match[2])
    seconds = float((match[3] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 60 or (match[4] and hours > 12):
        raise ValueError(f"{text!r} is not a time of day")
    if match[4]:
        hours = hours % 12 + (12 if match[4].lower() == "p" else 0)
    total_s = round(hours * 3600 + minutes * 60 + seconds)
    if total_s > MAX_CLOCK_S:
        raise ValueError(f"{text!r} is past the limit of {format_clock(MAX_CLOCK_S)}")
    return total_s


def parse_dated_clock(text: str) -> tuple[str, int]:
    """The date as spelled (empty if there is none) and the clock time that follows it."""
    match = _DATE_THEN_CLOCK.fullmatch(text)
    if not match:
        return "", parse_clock(text)
    date, clock_s = match[1], parse_clock(match[2])
    if date in SPREADSHEET_DAYS:
        return "", clock_s + SPREADSHEET_DAYS[date] * DAY_S
    return date, clock_s


def format_clock(time_s: float) -> str:
    """`HH:MM:SS`, running past 24:00 after midnight."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
