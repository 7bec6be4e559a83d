"""The message for a table that cannot be read: its first rows, and the keys that may read them."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Callable

from jaxrail.errors import InputError
from jaxrail.importing.ridership.days import is_date
from jaxrail.importing.ridership.header_row import MOMENT, NUMBER, TEXT, Top, cell_kind
from jaxrail.importing.ridership.headers import find_column, find_roles, is_card, is_total
from jaxrail.importing.ridership.keys import DemandKeys
from jaxrail.importing.ridership.periods import PERIODS_ADVICE, time_label
from jaxrail.importing.ridership.station_names import StationMatcher

_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_CHARACTERS = 4, 12, 24
_HIDDEN = "(hidden)"
_PERIOD_WORD = re.compile(r"(?i)peak|early|midday|morning|evening|night|punta|valle|pointe|峰")


def unrecognised(
    label: str, top: Top, cause: str, keys: DemandKeys, matcher: StationMatcher
) -> InputError:
    """The cause, the first rows as they were split, and the keys that their content suggests."""
    width = len(top.header.cells)
    columns = [[cell for row in top.body for cell in row.cells[at : at + 1]] for at in range(width)]
    titles = [_shown(cell, 80) for cell in top.header.cells if cell]
    if len(titles) > 1:
        cause += f". The row has {', '.join(titles[:30])}"
    elif top.body and not top.has_header:
        cause = f"the file has no header row, and {cause}"
    lines = [f"{label}, row {top.header.number + (not top.has_header and bool(top.body))}: {cause}"]
    if top.body:
        secret = [
            is_card(title) or _may_be_cards(cells, matcher)
            for title, cells in zip(top.header.cells, columns, strict=True)
        ]
        lines += ["Its first rows, as read:", *_first_rows(top, secret)]
        lines += _advice(
            top, [[] if s else c for c, s in zip(columns, secret, strict=True)], keys, matcher
        )
    return InputError("\n".join(lines))


def _shown(cell: str, most: int = _SHOWN_CHARACTERS) -> str:
    if re.search(r"\d{6}", re.sub(r"(?<=\d)[ -](?=\d{4})|[.,]\d+$", "", cell)) and not is_date(
        cell
    ):
        return cell if re.fullmatch(r"\D*[0-2]\d{3} ?- ?[0-2]\d{3}|20\d{4}", cell) else _HIDDEN
    cell = cell if cell.isprintable() else repr(cell)
    return cell if len(cell) <= most else f"{cell[: most - 3]}..."


def _may_be_cards(cells: list[str], matcher: StationMatcher) -> bool:
    """Long single words of one length, which are neither stations nor times."""
    tokens = [
        cell
        for cell in cells
        if re.fullmatch(r"(?![A-Z][a-z]+$)[\w+/=-]{6,}", cell, re.ASCII)
        and not (matcher.candidates(cell) or is_date(cell) or cell_kind(cell) == MOMENT)
    ]
    lengths = Counter(map(len, set(tokens)))
    return 2 * max(lengths.values(), default=0) > len(set(cells)) and not all(
        re.fullmatch(r"(?i)20\d\d-?\d\d|[a-z]+days?|weekends?", token) for token in tokens
    )


def _first_rows(top: Top, secret: list[bool]) -> list[str]:
    count = min(_SHOWN_COLUMNS, len(secret))
    grid = [["column", *map(str, range(1, count + 1))]]
    for row in [top.header] * top.has_header + top.body[:_SHOWN_ROWS]:
        cells = zip(row.cells + [""] * count, secret[:count], strict=False)
        shown = [_HIDDEN if hide and row is not top.header else _shown(c) for c, hide in cells]
        grid.append([f"row {row.number}", *shown])
    widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]
    lines = [
        "".join(f"  {cell}{' ' * (w - _width(cell))}" for cell, w in zip(row, widths, strict=True))
        for row in grid
    ]
    lines[0] += f"  ... {len(secret)}" * (len(secret) > count)
    return [line.rstrip() for line in lines]


def _width(cell: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in cell)


def _advice(
    top: Top, columns: list[list[str]], keys: DemandKeys, matcher: StationMatcher
) -> list[str]:
    header = top.header
    known = {role: header.names.index(n) for role, n in find_roles(header, keys.columns).items()}
    known |= {"origin": known["station"]} if "station" in known and "origin" not in known else {}
    for gate in {"entry", "exit"} & set(known):
        known.setdefault("start", known[gate])
    free = {
        at: values
        for at, cells in enumerate(columns)
        if at not in known.values() and (values := [c for c in cells if c and not is_total(c)])
    }
    counts = [header.cells[at] for at, cells in free.items() if _kind(cells) == NUMBER]
    is_across = sum(bool(time_label(t) or _PERIOD_WORD.search(t)) for t in counts) > 1
    guessed = _guessed_roles(free, known, matcher, is_across)
    typed = [f"columns.{role}={_name(top, at)}" for role, at in guessed.items()]
    if "origin" not in known | guessed:
        return []
    has_times = is_across or "start" in known | guessed or keys.interval
    typed += [] if has_times else ["interval=05:00-24:00"]
    lines = [f"These keys may read it: {shlex.join(typed)}"] if typed else []
    if "destination" in guessed:
        lines.append("Check which is the origin and which the destination.")
    if not has_times:
        lines.append("Put in interval= the hours that the counts cover.")
    named = [*counts * is_across, *(free.get(guessed.get("start", -1)) or ())]
    is_numbered = is_across and "1" in counts
    if not keys.periods and (is_numbered or any(map(_PERIOD_WORD.search, named))):
        lines.append(f"For named or numbered periods, {PERIODS_ADVICE}.")
    return lines


def _guessed_roles(
    free: dict[int, list[str]], known: dict[str, int], matcher: StationMatcher, is_across: bool
) -> dict[str, int]:
    """By what the `free` columns hold, for the roles that are not yet `known`."""
    guessed: dict[str, int] = {}

    def take(role: str, candidates: list[int]) -> None:
        unused = [at for at in candidates if at not in guessed.values()]
        if unused and role not in known | guessed:
            guessed[role] = unused[0]

    def mostly(test: Callable[[str], object], kind: str | None = None) -> list[int]:
        return [
            at
            for at, cells in free.items()
            if kind in (None, _kind(cells)) and 2 * sum(map(bool, map(test, cells))) > len(cells)
        ]

    numbers = [] if is_across else mostly(bool, NUMBER)
    take("date", mostly(lambda cell: is_date(cell) and not re.search(r"\d:\d", cell)))
    if not is_across:
        take("start", mostly(bool, MOMENT) + mostly(_PERIOD_WORD.search, TEXT))
        take("start", mostly(lambda cell: (one := time_label(cell)) and one.is_marked, TEXT))
    stations = [at for at in mostly(bool, TEXT) if any(map(matcher.candidates, free[at]))]
    take("passengers", [at for at in numbers[::-1] if at not in guessed.values()][:1])
    stations = (
        stations
        or [
            at
            for at in numbers
            if all(map(matcher.candidates, free[at])) and len(set(free[at])) > 1
        ][-3:]
    )
    words = [] if "origin" in known else mostly(bool, TEXT)[:2]
    stations = [at for at in stations or words if at not in guessed.values()]
    # A column of ids and one of their names are one end of the trip.
    stations = list({tuple(map(matcher.key, free[at])): at for at in stations}.values())
    take("origin", stations[-2:])
    take("destination", stations[-1:])
    take("start", [at for at in numbers if all(c.isdecimal() and int(c) < 30 for c in free[at])])
    if "start" in guessed and _kind(free[guessed["start"]]) == MOMENT and "passengers" in guessed:
        take("end", [at for at in mostly(bool, MOMENT) if at > guessed["start"]])
    return dict(sorted(guessed.items(), key=lambda item: item[1]))


def _kind(cells: list[str]) -> str:
    return Counter(map(cell_kind, cells)).most_common(1)[0][0]


def _name(top: Top, at: int) -> str:
    """The column's header if that is easily typed and means no other, or else its number."""
    title = top.header.cells[at]
    is_plain = re.fullmatch(r"[A-Za-z][\w ]{0,30}", title, re.ASCII) and _shown(title, 40) == title
    is_own = is_plain and top.header.cells.count(title) == 1 and title.lower() != "none"
    return (
        title if is_own and find_column(top.header, title) == top.header.names[at] else str(at + 1)
    )
