"""The operating rules, checked on any timetable."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, trip_equivalents
from jaxrail.case.timetable import Runs, Timetable

RULE_UNITS = {
    "min_headway": "s short, in all",
    "max_headway": "s over, in all",
    "running_time": "s short, in all",
    "dwell": "s short, in all",
    "overtaking": "pairs of trains",
    "window": "s outside, in all",
    "trips": "from max_trips",
    "fleet": "over max_fleet",
}


def violations(timetable: Timetable, case: Case) -> dict[str, float]:
    """The rules that are broken, and by how much, in `RULE_UNITS`."""
    network, runs = case.network, timetable.runs()
    sections = list(_by_section(runs))
    headways_s = np.concatenate([[], *(np.diff(runs.departure_s[order]) for order in sections)])
    dwell_s = runs.departure_s - timetable.arrival_s[runs.trip, runs.call]
    dwelling = timetable.stops[runs.trip, runs.call] & (runs.call > 0)
    running_s = runs.arrival_s - runs.departure_s
    excess = {
        "min_headway": case.min_headway_s - headways_s,
        "max_headway": headways_s - case.max_headway_s,
        "running_time": network.run_s[runs.station, runs.next_station] - running_s,
        "dwell": (network.dwell_s[runs.station] - dwell_s)[dwelling],
        "overtaking": [_overtakings(runs.arrival_s[order]) for order in sections],
        "window": _outside_window_s(timetable, case),
        "trips": _over(trip_equivalents(timetable, network), case.max_trips),
        "fleet": _over(fleet_size(timetable, case.turnaround_s), case.max_fleet),
    }
    totals = {rule: round(float(np.maximum(over, 0).sum()), 6) for rule, over in excess.items()}
    return {rule: amount for rule, amount in totals.items() if amount > 0}


def _over(used: float, limit: float | None) -> list[float]:
    return [] if limit is None else [used - limit]


def _by_section(runs: Runs) -> Iterator[Int[np.ndarray, " runs"]]:
    """For each section, its runs in order of departure."""
    order = np.lexsort((runs.arrival_s, runs.departure_s, runs.next_station, runs.station))
    new_section = (np.diff(runs.station[order]) != 0) | (np.diff(runs.next_station[order]) != 0)
    yield from np.split(order, np.flatnonzero(new_section) + 1)


def _overtakings(arrival_s: Int[np.ndarray, " runs"]) -> int:
    if (np.diff(arrival_s) >= 0).all():
        return 0
    return int(np.triu(arrival_s[:, None] > arrival_s[None, :]).sum())


def _outside_window_s(timetable: Timetable, case: Case) -> Int[np.ndarray, " trips"]:
    departure_s = timetable.ends().departure_s
    late_s = np.where(_late_return_legs(timetable, case), 0, departure_s - case.end_s)
    return np.maximum(case.start_s - departure_s, late_s)


def _late_return_legs(timetable: Timetable, case: Case) -> Bool[np.ndarray, " trips"]:
    """Trips after `end` that each retrace one that left in time, soon after it has turned."""
    ends = timetable.ends()
    ready_s = ends.arrival_s + case.turnaround_s
    unpaired = ends.departure_s <= case.end_s
    returning = np.zeros(len(timetable), bool)
    late = np.flatnonzero(~unpaired)
    for trip in late[np.argsort(ends.departure_s[late])]:
        layover_s = ends.departure_s[trip] - ready_s
        outbound = np.flatnonzero(
            unpaired
            & (ends.terminus == ends.origin[trip])
            & (ends.origin == ends.terminus[trip])
            & (layover_s >= 0)
            & (layover_s <= case.max_headway_s)
        )
        if len(outbound):
            unpaired[outbound[ready_s[outbound].argmin()]] = False
            returning[trip] = True
    return returning
