"""Small corridors for the lineplan tests, and the bridge from them to the reference."""

from dataclasses import fields
from itertools import pairwise

import numpy as np

from jaxrail.tables.clock import format_clock
from tests.reference import lineplan as reference
from tests.reference.routing import read_case
from tests.support.cases import DEMAND_HEADER, START_S, reference_trips, write_case

LINE = "abcdef"


def random_corridor(folder, seed, riders, two_way=True, **keys):
    """Overlapping windows, fractional and repeated rows, three fares, and stations out of order."""
    random = np.random.default_rng(seed)
    ways = (LINE, LINE[::-1])[: 1 + two_way]
    sections = "".join(
        f"{a},{b},{random.integers(3, 9) * 60},{random.uniform(9, 30):.1f}\n"
        for way in ways
        for a, b in pairwise(way)
    )
    demand = DEMAND_HEADER
    for share in random.dirichlet(np.ones(90)):
        origin, destination = np.array(list(random.choice(ways)))[
            np.sort(random.choice(6, 2, False))
        ]
        from_s = START_S + 900 * random.integers(0, 8)
        window = f"{format_clock(from_s)},{format_clock(from_s + 900 * random.integers(1, 3))}"
        demand += f"{origin},{destination},{window},{riders * share:.6f}\n"
    stations = "station,dwell_s\n" + "".join(f"{s},{random.choice([60, 240])}\n" for s in "cafbed")
    keys = {"end": "10:00", "lineplan": {"max_trains": 7, "arrival_headway_s": 240}} | keys
    write_case(folder, stations, "from,to,run_s,km\n" + sections, demand, **keys)
    rows = ["train,from,to,earliest,max_stops,fare_per_km"]
    for number in range(40):
        way, (first, last) = (
            ways[number % len(ways)],
            [(0, 5), (0, 5), (2, 5), (0, 3)][number // 2 % 4],
        )
        leaves = format_clock(START_S + 170 * number)
        fare = (0.28, 0.3, 0.35)[number % 3]
        rows.append(f"G{number},{way[first]},{way[last]},{leaves},{4 + number % 3},{fare}")
    (folder / "candidates.csv").write_text("\n".join(rows))
    return folder


def reference_trains(model, timetable):
    candidates = model.corridor.candidates
    fares = dict(zip(candidates.name, candidates.fare_per_km, strict=True))
    trips = zip(timetable.train, reference_trips(timetable, model.case), strict=True)
    return [(seats, fares[name], calls) for name, (seats, calls) in trips]


def reference_outcome(model, timetable):
    network, ids = model.case.network, model.case.network.stations
    km = {(ids[a], ids[b]): network.km[a, b] for a, b in np.argwhere(np.isfinite(network.km))}
    values = vars(model.corridor.settings) | {"capacity": model.case.capacity}
    prices = reference.Prices(*(values[item.name] for item in fields(reference.Prices)))
    line, demand = [ids[s] for s in model.corridor.routes[0]], read_case(model.case.folder)[2]
    return reference.evaluate(line, km, demand, reference_trains(model, timetable), prices)
