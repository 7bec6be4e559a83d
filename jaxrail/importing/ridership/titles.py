"""The interval and the date in a matrix's title, or empty text."""

import re

from jaxrail.tables.dates import date_readings
from jaxrail.tables.sheet import narrow

_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d)?(?:\s?[ap]m)?"
INTERVAL = re.compile(rf"(?i)({_CLOCK})(?:\s*(?:[-\u2013\u2014~_]|to|\s)\s*({_CLOCK}))?")
_OTHER_TIME = re.compile(r"\d{1,2}\s?-\s?\d{1,2}|0[.,]\d+")
_COMPACT_INTERVAL = re.compile(
    r"(?<![\d-])([0-2]\d)[.]?([0-5]\d)\s?-\s?([0-2]\d)[.]?([0-5]\d)(?![\d-])"
)
_DATE = re.compile(r"\d{1,4}[-/.年]\d{1,2}[-/.月]\d{1,4}|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{4}")


def interval_in(title: str) -> str:
    title = _COMPACT_INTERVAL.sub(r"\1:\2-\3:\4", _DATE.sub("", narrow(title))).strip()
    if match := INTERVAL.search(title):
        return "-".join(filter(None, match.groups()))
    return title if _OTHER_TIME.fullmatch(title) else ""


def date_in(title: str) -> str:
    return next((text for text in _DATE.findall(narrow(title)) if date_readings(text)), "")
