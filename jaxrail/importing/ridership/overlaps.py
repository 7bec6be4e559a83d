"""Matrices that count the same pair at the same time are two days, or parts and their total."""

from collections import defaultdict
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.importing.ridership.matching import Matcher
from jaxrail.importing.ridership.matrices import Matrix
from jaxrail.importing.ridership.times import parse_interval


def refuse_overlaps(matrices: list[Matrix], matcher: Matcher) -> None:
    def pairs(matrix: Matrix) -> set[tuple[object, object]]:
        counted = (cell for cell in matrix.cells() if cell[3].strip("0.,"))
        return {(matcher.key(origin), matcher.key(to)) for _, origin, to, _ in counted}

    days = defaultdict(list)
    for matrix in matrices:
        with suppress(ValueError):  # reading the matrix will name the fault
            start_s, end_s, _ = parse_interval(matrix.interval, True)
            days[matrix.date].append((start_s, max(end_s, start_s + 1), matrix))
    for day in days.values():
        day.sort(key=lambda item: item[0])
        for at, (_, end_s, first) in enumerate(day):
            for _, _, other in takewhile(lambda item: item[0] < end_s, day[at + 1 :]):  # noqa: B023
                if pairs(first) & pairs(other):
                    same_sheet = first.label == other.label
                    raise InputError(
                        f"{other.label}, row {other.header.number}: {other.interval} already has a "
                        f"matrix in {Path(first.label).name}, row {first.header.number}; "
                        + ("date each, or delete one" if same_sheet else "choose with sheet=")
                    )
