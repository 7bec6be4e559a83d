"""What the cells around a matrix say: its interval, and which way round it is."""

import re
from collections.abc import Iterable, Sequence

from jaxrail.importing.ridership.headers import gate_in, trip_end_in, words_in
from jaxrail.importing.ridership.periods import Span, time_label, without_date

_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d)?(?:\s?[ap]m)?"
INTERVAL = re.compile(rf"(?i)({_CLOCK})(?:\s*(?:[-\u2013\u2014~_]|to|\s)\s*({_CLOCK}))?")
_OTHER_TIME = re.compile(r"\d{1,2}\s?-\s?\d{1,2}|0[.,]\d+")
_COMPACT_INTERVAL = re.compile(
    r"(?<![\d-])([0-2]\d)[.]?([0-5]\d)\s?-\s?([0-2]\d)[.]?([0-5]\d)(?![\d-])"
)
_DOWN = re.compile(r"(?i)\b(rows?|down)\b|\u2193")
_ACROSS = re.compile(r"(?i)\b(columns?|across)\b|(\u2192|->)\s*$")
_CLAUSES = re.compile(r"[,;\\/\uff0f\uff3c]|\band\b|(?<=[\u2192\u2193])")
_LONGEST_LABEL = 6  # words


def interval_in(title: str) -> str:
    """The interval written in a title, or empty text."""
    title = without_date(title).strip()
    # 2023-2024 is no interval.
    title = _COMPACT_INTERVAL.sub(
        lambda found: found.expand(r"\1:\2-\3:\4") * bool(time_label(found[0])), title
    )
    label = time_label(title)
    if label and label.is_marked and label.end_s and not INTERVAL.fullmatch(title):
        return str(Span(label.start_s, label.end_s))
    if match := INTERVAL.search(title):
        return "-".join(filter(None, match.groups()))
    return title if _OTHER_TIME.fullmatch(title) else ""


def origins_down(
    corner: str,
    left: Sequence[str],
    above: Sequence[Sequence[str]],
    last_column: str,
    last_row: str,
) -> set[bool]:
    """Whether the rows are origins, by each label that tells. Both answers mean that it is unclear.

    `above` has the rows over the matrix, nearest first, from the column of its corner on.
    `last_column` and `last_row` are the labels of its margins: rows that add up to exits are exits.
    """
    over_corner, *over_columns = above[0] if above else [""]
    stated = {v for text in (corner, *(c for row in above for c in row)) for v in _with_axes(text)}
    halves = [_end(half) for half in _CLAUSES.split(corner)]
    down = [_end(cell) for cell in left] + [gate_in(last_column)]
    across = [_end(cell) for cell in over_columns] + [gate_in(last_row)]
    if set(halves) == {True, False} and not stated:
        down.append(halves[0])
    elif not stated:
        down.append(_end(corner))
    if any(_end(cell) is not None for cell in over_columns):
        down.append(_end(over_corner))
    votes = stated | {v for v in down if v is not None} | {not v for v in across if v is not None}
    # `Exits` as a title may label the rows, or say when the riders were counted.
    titles = (over_corner, INTERVAL.sub("", corner))
    is_doubtful = any(_end(title) is False and len(words_in(title)) < 3 for title in titles)
    return {True, False} if is_doubtful and not votes else votes


def _end(label: str) -> bool | None:
    is_label = len(words_in(label)) <= _LONGEST_LABEL and not re.search(r"(?i)\d|time|hour", label)
    return trip_end_in(label) if is_label else None


def _with_axes(text: str) -> Iterable[bool]:
    """From clauses such as `exits down` and `columns: origins`."""
    for clause in _CLAUSES.split(INTERVAL.sub("", text)):
        end, down, across = trip_end_in(clause), _DOWN.search(clause), _ACROSS.search(clause)
        if end is not None and bool(down) != bool(across):
            yield end == bool(down)
