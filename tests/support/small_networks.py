"""Networks so small that every timetable can be tried, and the bridge to the enumerator.

None has a timetable in service. Times are whole minutes, and trains have room for everyone.
"""

import csv
import math

import numpy as np

from experiments.cases.plain_trips import numbered_demand
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.tables.clock import format_clock
from tests.reference import network_optimum
from tests.support.cases import DEMAND_HEADER, START_S, write_case

UNSERVED_PRICE_S = 4 * 300


def crossing_lines(folder, **keys):
    """W-X-E crosses N-X-S. The best train to S waits for those who change off the one from W."""
    demand = {"WE": (0, 2, 40), "WS": (0, 2, 30), "NS": (0, 2, 50), "EW": (0, 3, 20)}
    keys = {"end": "08:06", "max_trips": 3, "max_fleet": 3} | keys
    _write(folder, {"WX": 3, "XE": 2, "NX": 1, "XS": 2}, "", demand, keys)
    (folder / "routings.csv").write_text("routing,from,to\nacross,W,E\ndown,N,S\n", "utf-8")
    return folder


def trunk_with_a_short_turn(folder, turnbacks="B", **keys):
    """A-B-C, busy between A and B. The best plan turns a trainset at B."""
    demand = {"AB": (0, 6, 120), "BA": (0, 5, 60), "AC": (0, 6, 10)}
    keys = {"end": "08:06", "max_trips": 2, "max_fleet": 2} | keys
    return _write(folder, {"AB": 2, "BC": 3}, turnbacks, demand, keys)


def single_track_line(folder, single_track=1, **keys):
    """A-B-C-D on one track, with loops at B and C, where trains can cross within their dwell."""
    demand = {"AD": (0, 9, 90), "DA": (0, 8, 70), "BD": (2, 10, 20), "CA": (3, 9, 30)}
    keys = {"end": "08:10", "max_trips": 4, "max_fleet": 4} | keys
    return _write(folder, {"AB": 2, "BC": 2, "CD": 3}, "", demand, keys, single_track)


SMALL_NETWORKS = {
    one.__name__: one for one in (crossing_lines, trunk_with_a_short_turn, single_track_line)
}


def _write(folder, run_min, turnbacks, demand, keys, single_track=""):
    """`demand` has each pair's first and last minute after 08:00, and its passengers."""
    stations = "station,dwell_s,turnback\n" + "".join(
        f"{id_},60,{1 if id_ in turnbacks else ''}\n" for id_ in dict.fromkeys("".join(run_min))
    )
    sections = "from,to,run_s,km,single_track\n" + "".join(
        f"{here},{there},{60 * minutes},{minutes},{single_track}\n"
        for ends, minutes in run_min.items()
        for here, there in (ends, ends[::-1])
    )
    rows = DEMAND_HEADER + "".join(
        f"{pair[0]},{pair[1]},{_clock(first)},{_clock(last)},{passengers}\n"
        for pair, (first, last, passengers) in demand.items()
    )
    usual = {"capacity": 1000, "min_headway_s": 180, "max_headway_s": 600, "turnaround_s": 60}
    return write_case(folder, stations, sections, rows, **usual | keys)


def _clock(minute):
    return format_clock(START_S + 60 * minute)


def plain_railway(case):
    """A case as the enumerator takes it. Routings must follow the quickest path."""
    network, routings = case.network, list(case.network.routes)
    if (path := case.folder / "routings.csv").exists():
        rows = csv.DictReader(path.read_text("utf-8").splitlines())
        ends = [[network.stations.index(row[end]) for end in ("from", "to")] for row in rows]
        routings = [tuple(network.path(*way)) for one in ends for way in (one, one[::-1])]

    def where(marks):
        return set(np.flatnonzero(marks).tolist())

    def by_station(values):
        return {station: values[station] for station in where(np.isfinite(values))}

    def by_section(values):
        sections = np.argwhere(np.isfinite(network.run_s)).tolist()
        return {(here, there): math.ceil(values[here, there]) for here, there in sections}

    return network_optimum.Railway(
        routings,
        where(network.turnback),
        by_section(network.run_s),
        network.dwell_s.astype(int).tolist(),
        case.capacity,
        case.start_s,
        case.end_s,
        *map(by_section, case.section_headways_s),
        case.turnaround_s,
        int(case.max_sections),
        case.max_fleet or math.inf,
        None if network.depot is None else where(network.depot),
        by_station(network.tracks),
        by_station(network.junction_headway_s),
        case.platform_gap_s,
        tuple(map(tuple, np.argwhere(network.single_track).tolist())),
    )


def closing_s(case):
    """`end`, and then the longest trip that the case allows."""
    railway = plain_railway(case)
    trips = (network_optimum.all_stop_trip(railway, path, case.end_s) for path in railway.routings)
    return max(calls[-1][1] for _, calls in trips)


def enumerated(case):
    """The case's Optimum, at the default weights and the network model's price of the unserved."""
    railway, demand = plain_railway(case), numbered_demand(case)
    return network_optimum.optimum(railway, demand, closing_s(case), UNSERVED_PRICE_S)


def as_timetable(trips, case):
    rows = [Trip(f"T{n}", *np.array(calls).T[:3]) for n, (_, calls) in enumerate(trips, 1)]
    return Timetable.from_trips(rows, len(case.network.stations))
