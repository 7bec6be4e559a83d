"""A toy line on which a short turn pays, and its optimum by trying every plan."""

from functools import cache
from itertools import combinations, pairwise, product

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings
from jaxrail.models.energy.short_turns.model import energy_model
from tests.reference import queue as reference
from tests.support.cases import DEMAND_HEADER, START_S, write_case

GRID_S, END_S, MIN_HEADWAY_S, MAX_HEADWAY_S, TURNAROUND_S = 120, START_S + 960, 240, 480, 60
RUN_S, DWELL_S, CAPACITY = {"AB": 60, "BC": 270}, 30, 100
TOY = {
    "stations": f"station,dwell_s,turnback\nA,{DWELL_S},1\nB,{DWELL_S},1\nC,{DWELL_S},1\n",
    "sections": "from,to,run_s,km\nA,B,60,1\nB,C,270,3\nC,B,270,3\nB,A,60,1\n",
    "demand": DEMAND_HEADER
    + "A,B,08:00,08:12,270\nB,A,08:02,08:15,170.5\nA,C,08:00,08:14,35\nC,A,08:01,08:14,30\n"
    + "B,C,08:04,08:12,20\n",
    "end": "08:16",
    "capacity": CAPACITY,
    "min_headway_s": MIN_HEADWAY_S,
    "max_headway_s": MAX_HEADWAY_S,
    "turnaround_s": TURNAROUND_S,
    "max_trips": 7,
    "max_fleet": 4,
}


def toy(folder, **changes):
    return write_case(folder, **TOY | changes)


def short_turn_model(folder, set=None, given=None, **options):
    settings = model_settings({"name": "energy", "short_turns": True} | options)
    return energy_model(load_case(folder, set), settings, given)


def least_waiting(folder, max_trips, max_fleet):
    """Plans are tried from the least waiting on, until one fits the fleet."""
    down, up = _both_ways(folder)
    wait_min, sections = (
        np.add.outer([plan[n] for plan in down], [plan[n] for plan in up]) for n in (0, 1)
    )
    pairs = np.argwhere(sections <= 2 * max_trips)
    for one, other in pairs[np.argsort(wait_min[tuple(pairs.T)])]:
        if reference.fewest_trainsets(down[one][2] + up[other][2], TURNAROUND_S) <= max_fleet:
            return wait_min[one, other]
    return np.inf


@cache
def _both_ways(folder):
    return [list(_one_way(reference.read_case(folder)[0], line)) for line in ("ABC", "CBA")]


def _one_way(demand, line):
    """A timetable is a set of times for each section. Where both have one, a trip may run on."""
    rows = [row for row in demand if line.index(row[0]) < line.index(row[1])]
    run_s = [RUN_S["".join(sorted(section))] for section in pairwise(line)]
    lead_s = run_s[0] + DWELL_S
    for near, far in product(_spaced(START_S), _spaced(START_S - lead_s)):
        both = sorted(near & far - {END_S})
        for count in range(len(both) + 1):
            for chosen in combinations(both, count):
                through = {*chosen, END_S}
                ends = [(t, 0, 2) for t in through] + [(t, 0, 1) for t in near - through]
                ends += [(t, 1, 2) for t in far - through]
                trips = [_trip(line, run_s, *one) for one in ends]
                loading = reference.load(rows, trips)
                if loading.unserved < 1e-9 and all(t + lead_s <= END_S for t in far - through):
                    yield loading.wait_min, len(near) + len(far), trips


def _spaced(earliest_s):
    """Times at the first station that keep the headways, the last of them at the end."""

    def back_from(times_s):
        if times_s[-1] <= START_S + MAX_HEADWAY_S:
            yield set(times_s)
        for gap_s in range(MIN_HEADWAY_S, MAX_HEADWAY_S + 1, GRID_S):
            if earliest_s <= times_s[-1] - gap_s:
                yield from back_from([*times_s, times_s[-1] - gap_s])

    return list(back_from([END_S]))


def _trip(line, run_s, time_s, first, last):
    middle_s = time_s + run_s[0]
    end_s = middle_s + DWELL_S + run_s[1]
    times_s = [(time_s, time_s), (middle_s, middle_s + DWELL_S), (end_s, end_s)]
    return CAPACITY, [(line[n], *times_s[n], True) for n in range(first, last + 1)]
