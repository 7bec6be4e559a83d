"""Small networks for the routing tests, and the bridge from them to the reference."""

from itertools import pairwise

import numpy as np

import jaxrail
from experiments.papers.routing_plans import reference_loader
from jaxrail.tables.clock import format_clock
from tests.reference import routing as reference
from tests.support.cases import DEMAND_HEADER, START_S, reference_trips, write_case

# Seven stations each, so that they share compiled programs.
TRACKS = {
    "line": ["abcdefg"],
    "y": ["abcde", "cfg"],
    "tree": ["abcd", "be", "cfg"],
    "loop": ["abcdg", "befd"],
}


def random_network(folder, track, seed, riders=2000.0, two_way=True, turnbacks="bcd", **keys):
    """Lumpy, overlapping, fractional demand between all kinds of pairs."""
    random = np.random.default_rng(seed)
    links = [link for path in TRACKS[track] for link in pairwise(path)]
    links += [link[::-1] for link in links] * two_way
    sections = {link: int(random.integers(2, 7) * 30) for link in links}
    pairs = [(o, d) for d in "abcdefg" for o in _reaching(d, links) if o != d]
    times_s = START_S + np.sort(random.choice(np.arange(-300, 3300), 12, replace=False))
    spans = [
        *pairwise(range(12)),
        *(sorted(random.choice(12, 2, replace=False)) for _ in range(70)),
    ]
    shares = random.exponential(size=len(spans)) ** 2
    demand = DEMAND_HEADER
    for (first, last), share in zip(spans, shares / shares.sum(), strict=True):
        origin, destination = pairs[random.integers(len(pairs))]
        clocks = f"{format_clock(times_s[first])},{format_clock(times_s[last])}"
        demand += f"{origin},{destination},{clocks},{riders * share:.9f}\n"
    return write_case(
        folder,
        "station,dwell_s,turnback\n"
        + "".join(f"{s},30,{'1' * (s in turnbacks)}\n" for s in "abcdefg"),
        "from,to,run_s\n" + "".join(f"{a},{b},{run_s}\n" for (a, b), run_s in sections.items()),
        demand,
        **{"min_headway_s": 120, "max_headway_s": 480} | keys,
    )


def _reaching(destination, links):
    found = {destination}
    for _ in links:
        found |= {here for here, there in links if there in found}
    return sorted(found)


def solved(case, solver="exact", set=None, method="integrated", **keys):
    model = {"name": "routing", "method": method}
    return jaxrail.solve(case, model=model, solver=solver, set=set, **keys)


def reference_loading(model, timetable):
    return reference_loader(model).load(reference_trips(timetable, model.case))


def reference_plans(model):
    """Every plan by brute force, with its trips."""
    case, settings = model.case, model.settings
    sections, dwell, _ = reference.read_case(case.folder)
    paths = [[case.network.stations[s] for s in one.legs[0]] for one in model.space.candidates]
    least_s = max(case.min_headway_s, settings.min_headway_s)
    headways_s = [h for h in range(0, int(case.max_headway_s) + 1, settings.step_s) if h >= least_s]
    track = (sections, dwell, case.start_s, case.end_s)
    two_way = all(link[::-1] in sections for link in sections)
    for plan in reference.all_plans(
        paths,
        *track,
        headways_s,
        settings.step_s,
        settings.max_routings,
        case.min_headway_s,
        two_way,
    ):
        trips = [
            trip
            for index, headway_s, firsts_s in plan
            for path, first_s in zip((paths[index], paths[index][::-1]), firsts_s, strict=False)
            for trip in reference.regular_trips(path, *track, headway_s, first_s, case.capacity)
        ]
        yield plan, trips
