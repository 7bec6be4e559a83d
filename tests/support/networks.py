"""Small networks of every layout: plain ones, and random ones with a timetable in service."""

from itertools import pairwise, permutations

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.tables.clock import format_clock
from tests.support.cases import DEMAND_HEADER, START_S, write_case
from tests.support.reports import numbers

# A letter is a station. A word is a route's stopping pattern, run both ways: capitals are stops.
LAYOUTS = {
    "crossing lines": ("ABCDE", "FGCHI"),
    "trunk with branches": ("ACDEF", "BCDEG", "CDE"),
    "ring": ("ABCDEFA", "GBC"),
    "expresses": ("ABCDEFG", "AbcDefG", "ABCD"),
    "grid": ("ABCDE", "FBGH", "IGDJ"),
}
HOURS = 2


def random_network(folder, layout, seed, *, riders=3000.0, trips=6, grid_s=1, **keys):
    """Write and load a two-hour case with `trips` uneven trips each way on each route.

    `layout` is a key of LAYOUTS, or patterns spelt like them. Every seed has the same stations and
    trips. Times are multiples of `grid_s`; 60 makes many ties. The timetable may break headways,
    and its expresses overtake. `keys` go to case.yaml. The default capacity has room for all;
    about 40 overloads it.
    """
    random, patterns = np.random.default_rng(seed), LAYOUTS.get(layout, layout)
    ways = [(f"R{n + 1}", way) for n, word in enumerate(patterns) for way in (word, word[::-1])]
    stations = sorted(set("".join(patterns).upper()))
    ends = {way[0] for _, way in ways}

    def on_grid(low_s, high_s):
        return int(random.integers(low_s, high_s)) // grid_s * grid_s

    dwell_s = {station: on_grid(0, 75) for station in stations}
    run_s = {section: on_grid(60, 300) for _, way in ways for section in pairwise(way.upper())}
    rows = ["train,station,arrival,departure,stop,route\n"]
    for number, (route, way) in enumerate(ways):
        for trip in range(trips):
            time_s = START_S + on_grid(*(3600 * HOURS * n // trips for n in (trip, trip + 1)))
            for call, station in enumerate(way.upper()):
                arrival_s = time_s + (run_s[way[call - 1].upper(), station] if call else 0)
                stops = way[call].isupper()
                time_s = arrival_s + dwell_s[station] * (stops and 0 < call < len(way) - 1)
                clocks = f"{format_clock(arrival_s)},{format_clock(time_s)}"
                rows.append(f"T{number}-{trip},{station},{clocks},{stops:d},{route}\n")
    defaults = {
        "name": "Random network",
        "end": format_clock(START_S + 3600 * HOURS),
        "capacity": 100_000,
        "min_headway_s": 60,
        "max_headway_s": 3600,
    }
    write_case(
        folder,
        "station,dwell_s,turnback\n"
        + "".join(f"{s},{dwell_s[s]},{s in ends:d}\n" for s in stations),
        "from,to,run_s,km\n" + "".join(f"{a},{b},{s},{s / 80}\n" for (a, b), s in run_s.items()),
        _random_demand(random, stations, riders),
        "".join(rows),
        **defaults | keys,
    )
    return load_case(folder, None)


def _random_demand(random, stations, riders):
    """Lumpy, overlapping and fractional: two rows for each pair of stations."""
    times_s = START_S + np.sort(random.choice(3600 * HOURS, 12, replace=False))
    pairs = 2 * list(permutations(stations, 2))
    shares, rows = random.exponential(size=len(pairs)) ** 2, [DEMAND_HEADER]
    for (origin, destination), share in zip(pairs, shares / shares.sum(), strict=True):
        start, end = map(format_clock, np.sort(random.choice(times_s, 2, replace=False)))
        rows.append(f"{origin},{destination},{start},{end},{riders * share:.9f}\n")
    return "".join(rows)


def network_case(folder, words, two_way=True, demand="a,b,08:00,09:00,60\n"):
    sections = [section for word in words.split() for section in pairwise(word)]
    sections += [section[::-1] for section in sections] * two_way
    return load_case(
        write_case(
            folder,
            "station,dwell_s\n" + "".join(f"{s},30\n" for s in sorted(set(words) - {" "})),
            "from,to,run_s,km\n" + "".join(f"{a},{b},120,1.5\n" for a, b in sections),
            DEMAND_HEADER + demand,
        ),
        None,
    )


def service(case, *patterns):
    """Each pattern is a path, a label and the minutes after 08:00 at which its trips leave."""
    trips = []
    for word, label, *minutes in patterns:
        for minute in minutes:
            times_s = case.network.all_stop_times_s(numbers(word)) + START_S + 60 * minute
            trips.append(Trip(f"{word}{minute}", numbers(word), *times_s, route=label))
    return Timetable.from_trips(trips, len(case.network.stations))
