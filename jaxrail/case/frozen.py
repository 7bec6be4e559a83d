"""Trips that have already left: which they are, and how the rules treat them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxrail.case.case import Case
from jaxrail.case.fleet import trainsets
from jaxrail.case.rules import broken, consecutive_runs
from jaxrail.case.timetable import Timetable, Trip

# These hold for the day as a whole, whichever trips use them up.
_RESOURCES = ("trips", "fleet")


def frozen_part(given: Timetable, case: Case, before_s: int) -> Timetable:
    """The trips that leave before that time and, where trains run round trips, their returns."""
    ends = given.ends()
    is_frozen = ends.departure_s < before_s
    if case.round_trips:
        position = np.argsort(case.line_routes("energy")[0])
        is_outbound = position[ends.origin] < position[ends.terminus]
        trainset = trainsets(given, case.turnaround_s, case.capacity)
        order = np.lexsort((ends.departure_s, trainset))
        trip, then = order[:-1], order[1:]
        returns = (trainset[trip] == trainset[then]) & is_outbound[trip] & ~is_outbound[then]
        is_frozen[then[returns & is_frozen[trip]]] = True
    return given.take(is_frozen)


def trips_of(timetable: Timetable) -> list[Trip]:
    return [
        Trip(
            timetable.train[row],
            timetable.station[row, :calls],
            timetable.arrival_s[row, :calls],
            timetable.departure_s[row, :calls],
            timetable.stops[row, :calls],
            timetable.capacity[row],
            timetable.route[row],
            timetable.block[row],
            None if timetable.stop_rules is None else timetable.stop_rules[row, :calls],
        )
        for row, calls in enumerate(timetable.section_counts + 1)
    ]


def among(timetable: Timetable, frozen: Timetable) -> Bool[np.ndarray, " trips"]:
    """Which trips are frozen ones, to the second. Names are not compared."""

    def contents(trips: Timetable) -> list[bytes]:
        parts = (trips.station, trips.arrival_s, trips.departure_s, trips.stops)
        return [row.tobytes() for row in np.column_stack([*parts, np.nan_to_num(trips.capacity)])]

    left, is_frozen = Counter(contents(frozen)), np.zeros(len(timetable), bool)
    for row, content in enumerate(contents(timetable)):
        is_frozen[row] = left[content] > 0
        left[content] -= 1
    return is_frozen


def breaches(
    timetable: Timetable,
    excesses: Callable[[Timetable], dict[str, ArrayLike]],
    frozen: Timetable,
    before_s: int,
    is_held: Bool[np.ndarray, " trips"] | bool = False,
) -> tuple[dict[str, float], dict[str, float]]:
    """The rules that are broken, and apart from those, what frozen and held trips alone break."""
    is_frozen, excess = among(timetable, frozen), excesses(timetable)
    is_settled = is_frozen | is_held
    past = excesses(timetable.take(is_settled)) if is_settled.any() else {}
    # Other trips may run between two frozen ones, and so mend the gap.
    runs = timetable.runs()
    is_past = np.logical_and(*(is_settled[runs.trip[one]] for one in consecutive_runs(runs)))
    past["max_headway"] = np.where(is_past, excess["max_headway"], 0)
    excused = broken({rule: by for rule, by in past.items() if rule not in _RESOURCES})
    remaining = {rule: by - excused.get(rule, 0) for rule, by in broken(excess).items()}
    added = ~is_frozen & (timetable.ends().departure_s < before_s)
    return broken(remaining | {"frozen": len(frozen) - is_frozen.sum() + added.sum()}), excused


def with_frozen_blocks(timetable: Timetable, frozen: int, case: Case) -> Timetable:
    """If the first `frozen` trips all name a block, their trainsets go on under those names."""
    if not frozen or not all(timetable.block[:frozen]):
        return timetable
    order = np.argsort(timetable.departure_s[:frozen, 0], kind="stable")
    latest = {timetable.block[row]: row for row in order}
    is_open = np.isin(np.arange(len(timetable)), list(latest.values()))
    is_open[frozen:] = True
    # Each block's latest trip stands for it, and leaves too early to share a trainset.
    onward = timetable.take(is_open)
    onward.departure_s[: len(latest), 0] = -1
    trainset = trainsets(onward, case.turnaround_s, case.capacity)
    unused = (name for number in count(1) if (name := f"B{number:02d}") not in latest)
    names = [*onward.block[: len(latest)], *(next(unused) for _ in range(trainset.max()))]
    blocks = (names[number] for number in trainset[len(latest) :])
    return replace(timetable, block=(*timetable.block[:frozen], *blocks))
