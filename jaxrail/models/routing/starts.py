"""The baseline: the fewest, longest routings, all equally often and evenly interleaved."""

import numpy as np
from jaxtyping import Int

from jaxrail.case.timetable import Timetable
from jaxrail.models.routing.genome import UNUSED, RoutingPlan
from jaxrail.models.routing.space import Space


def greedy_cover(space: Space) -> list[int]:
    """Few routings, though maybe not the fewest, that cover every section."""
    uses = np.isfinite(space.enters_s).any(axis=1)
    chosen: list[int] = []
    while (left := ~uses[chosen].any(axis=0)).any():
        chosen.append(int((uses & left).sum(axis=1).argmax()))
    return sorted(chosen)


def through_routings(space: Space, covers: RoutingPlan) -> list[int]:
    """The fewest routings that cover the network, and of those the longest."""
    if not len(routing := np.asarray(covers.routing)):
        return greedy_cover(space)
    sections = space.tables.sections[routing].sum(axis=(1, 2))
    best = routing[np.lexsort((-sections, (routing != UNUSED).sum(axis=1)))[0]]
    return best[best != UNUSED].tolist()


def regular_timetable(space: Space, routings: list[int], trains: float) -> Timetable:
    """An even timetable with about `trains` on every leg. The first leg's last leaves at `end`."""
    case, tables = space.case, space.tables
    period_s = case.end_s - case.start_s
    # The two directions may differ by a train, unless they share track or trainsets.
    is_joined = case.round_trips or tables.clash_kind[routings, 0][:, routings, 1].any()
    both_ways = (
        2 * round(trains) if is_joined or not tables.runs[routings, 1].all() else round(2 * trains)
    )
    counts = np.maximum((both_ways + np.array([1, 0])) // 2, 1)
    earlier_s: dict[tuple[int, int], int] = {}
    for routing in routings:
        for way in np.flatnonzero(tables.runs[routing]).tolist():
            if way and case.round_trips:
                by_s = earlier_s[routing, 0] - tables.delay_s[routing, way]
            else:
                by_s = _clearest_s(space, (routing, way), earlier_s, period_s / counts[way])
            earlier_s[routing, way] = by_s
    even_s = [case.start_s + period_s * np.arange(1, count + 1) // count for count in counts]
    return space.timetable_of({leg: even_s[leg[1]] - by_s for leg, by_s in earlier_s.items()})


def _clearest_s(
    space: Space, leg: tuple[int, int], earlier_s: dict[tuple[int, int], int], headway_s: float
) -> int:
    """How much earlier the leg should run, to keep furthest from those already placed."""
    by_s: Int[np.ndarray, " choices"] = np.arange(max(int(headway_s), 1))
    clear_s = np.full(len(by_s), np.inf)
    for other, other_by_s in earlier_s.items():
        at_junctions_s = space.partings.leaves_s[leg] - space.partings.leaves_s[other]
        parts = space.partings.apart_s[*leg, *other] > 0
        ahead_s = np.append(space.enters_s[leg] - space.enters_s[other], at_junctions_s[parts])
        ahead_s += other_by_s
        for gap_s in np.unique(ahead_s[np.isfinite(ahead_s)]):
            clear_s = np.minimum(
                clear_s, np.abs((gap_s - by_s + headway_s / 2) % headway_s - headway_s / 2)
            )
    return int(clear_s.argmax())
