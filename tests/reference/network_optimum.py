"""The best timetable of a tiny network, by trying every one on a 60 s grid.

It shares no code with the library. Stations are numbers, and trips are as `itineraries` takes them.
"""

import math
from collections import namedtuple
from dataclasses import dataclass, field
from itertools import combinations, pairwise

from tests.reference import itineraries, operating

GRID_S = 60

Optimum = namedtuple("Optimum", "cost_min trips timetables")


@dataclass(frozen=True)
class Railway:
    """A case. Values of sections are by (from, to), and `routings` has each direction's path."""

    routings: list
    turnbacks: set
    run_s: dict
    dwell_s: list
    capacity: float
    start_s: int
    end_s: int
    min_headway_s: dict
    max_headway_s: dict
    turnaround_s: float
    max_sections: int  # run by all trips together
    max_fleet: float = math.inf
    depots: set | None = None
    tracks: dict = field(default_factory=dict)
    junction_headway_s: dict = field(default_factory=dict)
    platform_gap_s: float | None = None
    single_track: tuple = ()


def optimum(railway, demand, closing_s, unserved_price_s, weights=None):
    """The least cost, a timetable that has it, and how many timetables keep the rules."""
    scored = [
        (cost_min(demand, trips, closing_s, unserved_price_s, weights), trips)
        for trips in every_timetable(railway)
    ]
    return Optimum(*min(scored, default=(math.inf, None)), len(scored))


def cost_min(demand, trips, closing_s, unserved_price_s, weights=None):
    """The journey cost of the served and the unserved, with a fixed price for each of those."""
    found = itineraries.simulate(demand, trips, closing_s, weights)
    return found.cost_min + found.unserved_cost_min + found.unserved * unserved_price_s / 60


def every_timetable(railway):
    """Each set of one or more all-stop trips, between turnbacks of a routing, within the rules."""
    paths = {
        routing[first : last + 1]
        for routing in railway.routings
        for first, last in combinations(range(len(routing)), 2)
        if {routing[first], routing[last]} <= railway.turnbacks
    }
    choices = [
        all_stop_trip(railway, path, leaves_s)
        for leaves_s in range(railway.start_s, railway.end_s + 1, GRID_S)
        for path in sorted(paths)
    ]

    def extended(trips, first_choice, sections_left):
        for number in range(first_choice, len(choices)):
            more, left = [*trips, choices[number]], sections_left - len(choices[number][1]) + 1
            if left >= 0 and not _is_beyond_repair(railway, more):
                if _keeps_the_other_rules(railway, more):
                    yield more
                yield from extended(more, number, left)

    return extended([], 0, railway.max_sections)


def all_stop_trip(railway, path, leaves_s):
    calls = [(path[0], leaves_s, leaves_s, True, True)]
    for here, there in pairwise(path):
        arrival_s = calls[-1][2] + railway.run_s[here, there]
        dwell_s = railway.dwell_s[there] if len(calls) < len(path) - 1 else 0
        calls.append((there, arrival_s, arrival_s + dwell_s, True, True))
    return railway.capacity, calls


def _headways_s(trips):
    for section, runs in operating.runs_by_section(trips).items():
        for first, then in pairwise(runs):
            yield section, then[0] - first[0]


def _is_beyond_repair(railway, trips):
    """Whether they break a rule that no trip leaving later could mend."""
    parallel = [section for section, least_s in railway.min_headway_s.items() if least_s == 0]
    gap_s = railway.platform_gap_s
    return (
        any(headway_s < railway.min_headway_s[at] for at, headway_s in _headways_s(trips))
        or len(operating.trainsets(trips, railway.turnaround_s)) > railway.max_fleet
        or operating.single_track(trips, railway.single_track)
        or (gap_s is not None and operating.platform_gap(trips, gap_s, parallel))
        or (
            railway.junction_headway_s
            and operating.junction_headway(trips, railway.junction_headway_s)
        )
    )


def _keeps_the_other_rules(railway, trips):
    turnaround_s, depots = railway.turnaround_s, railway.depots
    return not (
        any(headway_s > railway.max_headway_s[at] for at, headway_s in _headways_s(trips))
        or (depots is not None and operating.depot(trips, turnaround_s, depots))
        or (railway.tracks and operating.tracks(trips, turnaround_s, railway.tracks, depots or ()))
    )
