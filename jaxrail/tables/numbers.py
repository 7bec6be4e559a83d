"""Numbers written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

from jaxrail.limits import MAX_NUMBER

_GROUP_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,\s'\uff0e]*([eE][+-]?\d+)?")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cell gives away, if any does: `1,5` does and `1,500` does not."""
    for cell in cells:
        marks = re.findall(r"[.,]", cell)
        if marks and not _EITHER_MARK.fullmatch(cell):
            only_groups = len(marks) > 1 and len(set(marks)) == 1
            return _other(marks[-1]) if only_groups else marks[-1]
    return None


def parse_number(cell: str, mark: str | None, usual_mark: str | None) -> float:
    """The value of `cell`, given its column's decimal `mark` or, failing that, the usual one."""
    if mark is None and _EITHER_MARK.fullmatch(cell) and cell[-4] != usual_mark:
        raise ValueError(
            f"{cell!r} may have a decimal mark or a thousands separator; "
            "say which is the decimal mark with set.decimal=point or set.decimal=comma"
        )
    mark = mark or "."
    text = _GROUP_SPACES.sub("", cell).replace("\u2212", "-")
    if re.match(rf"[+-]?[1-9]\d{{0,2}}(\{_other(mark)}\d{{3}})+(\{mark}|$)", text):
        text = text.replace(_other(mark), "")
    if _other(mark) in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        raise ValueError(f"{cell!r} is not a number")
    if abs(float(text)) > MAX_NUMBER:
        raise ValueError(f"{cell} is past the limit of {MAX_NUMBER:,.0f}")
    return float(text)


def looks_numeric(cell: str) -> bool:
    """Whether `cell` is meant as a number, whatever its marks."""
    return _NUMERIC.fullmatch(cell) is not None


def number_text(value: float) -> str:
    """A stored number, written so that its point cannot be taken for a thousands separator."""
    text = str(int(value)) if value.is_integer() else repr(value)
    return f"{text}0" if _EITHER_MARK.fullmatch(text) else text


def _other(mark: str) -> str:
    return "," if mark == "." else "."
