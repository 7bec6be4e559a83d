"""The rules that every model has, checked on any timetable."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, ready_again_s, trip_equivalents
from jaxrail.case.operating import operating_excesses
from jaxrail.case.timetable import Runs, Timetable

RULE_UNITS = {
    "min_headway": "s short, in all",
    "max_headway": "s over, in all",
    "running_time": "s out of bounds, in all",
    "dwell": "s out of bounds, in all",
    "overtaking": "pairs of trains",
    "window": "s outside, in all",
    "trips": "from max_trips",
    "fleet": "too many trainsets",
    "depot": "trainsets away from a depot or not returned",
    "tracks": "too many trainsets standing, in all",
    "junction_headway": "s short, in all",
    "platform_gap": "s short, in all",
    "single_track": "s of opposing trains together, in all",
    "frozen": "trips changed or added before freeze_before",
    "pattern": "trips of no known stopping pattern",
    "service_span": "s too late or too early, in all",
    "train_km": "km over the limit",
    "trip_count": "too many trips",
    "held_routes": "trips changed or added",
    "clock_face": "trips missing",
    "routings": "trips more or fewer than planned",
    "cycle_time": "s out of bounds",
    "mean_headway": "s from headway_s",
    "headway_deviation": "s over max_deviation_s",
    "load": "over load_limit",
    "even_headway": "s off one headway a routing, in all",
    "cover": "sections without a train",
    "max_routings": "too many routings",
    "candidates": "unmatched trips",
    "arrival_headway": "s short, in all",
    "stops": "too many stops",
    "max_trains": "too many trains",
    "formation": "trains too long",
    "horizon": "s after end, in all",
    "services": "too many trips",
    "unserved": "passengers without a seat",
}


def violations(timetable: Timetable, case: Case) -> dict[str, float]:
    """The rules that are broken, and by how much, in `RULE_UNITS`."""
    return broken(excesses(timetable, case))


def broken(excess: Mapping[str, ArrayLike]) -> dict[str, float]:
    """Add up each rule's excesses, and keep the rules that have any."""
    totals = {rule: round(float(np.maximum(by, 0).sum()), 6) for rule, by in excess.items()}
    return {rule: amount for rule, amount in totals.items() if amount > 0}


def excesses(timetable: Timetable, case: Case) -> dict[str, ArrayLike]:
    """For each rule, how far each thing that it governs oversteps it. A model may replace some."""
    network, runs = case.network, timetable.runs()
    following, gap_s = headways_s(runs)
    least_s, most_s = case.section_headways_s[:, runs.station, runs.next_station][:, following]
    dwelling, dwell_s = dwells_s(timetable)
    running_s = runs.arrival_s - runs.departure_s
    return {
        "min_headway": least_s - gap_s,
        "max_headway": gap_s - most_s,
        "running_time": network.run_s[runs.station, runs.next_station] - running_s,
        "dwell": network.dwell_s[runs.station[dwelling]] - dwell_s,
        "overtaking": [_overtakings(runs.arrival_s[order]) for order in _by_section(runs)],
        "window": _outside_window_s(timetable, case),
        "trips": over(trip_equivalents(timetable, network), case.max_trips),
        "fleet": over(fleet_size(timetable, case.turnarounds_s, case.capacity), case.max_fleet),
    } | operating_excesses(timetable, case)


def consecutive_runs(runs: Runs) -> tuple[Int[np.ndarray, " gaps"], Int[np.ndarray, " gaps"]]:
    """Each run that another follows into its section, and that other."""
    sections = list(_by_section(runs))
    leading = np.concatenate([order[:-1] for order in sections])
    return leading, np.concatenate([order[1:] for order in sections])


def headways_s(runs: Runs) -> tuple[Int[np.ndarray, " gaps"], Int[np.ndarray, " gaps"]]:
    """Each run that follows another into its section, and the time since that one."""
    leading, following = consecutive_runs(runs)
    return following, runs.departure_s[following] - runs.departure_s[leading]


def arrival_headways_s(runs: Runs) -> Int[np.ndarray, " gaps"]:
    """The times between consecutive arrivals from each section."""
    return headways_s(runs._replace(departure_s=runs.arrival_s))[1]


def dwells_s(timetable: Timetable) -> tuple[Bool[np.ndarray, " runs"], Int[np.ndarray, " stops"]]:
    """The runs that begin at an intermediate stop, and how long each of those stops is."""
    runs = timetable.runs()
    dwelling = timetable.stops[runs.trip, runs.call] & (runs.call > 0)
    return dwelling, (runs.departure_s - timetable.arrival_s[runs.trip, runs.call])[dwelling]


def over(used: float, limit: float | None) -> list[float]:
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
    ready_s = ready_again_s(timetable, case.turnarounds_s)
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
