"""An INVENTED network of any size: a grid of crossing lines, with a timetable and peaked demand.

Half the lines run east to west and half north to south, and each crosses all of the other half.
By default that makes 150 stations and 3,000 trips.

    python -m experiments.cases.crossing_lines FOLDER
"""

import argparse
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml

from jaxrail.case.demand import Demand, demand_csv
from jaxrail.case.fleet import trip_equivalents
from jaxrail.case.folder import load_case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import csv_text

_START_H, _HOURS = 5, 18
_DWELL_S, _KM_PER_S = 30, 0.012
_RIDERS_A_TRIP = 600
_SHORT_EVERY = (
    4  # one trip in so many turns short of both ends, while the service is above its mean
)

Place = tuple[int, int]


def write_network(
    folder: Path, lines: int = 10, line_stations: int = 17, trips: int = 3000, seed: int = 0
) -> Path:
    """Write the case. Its timetable keeps every rule and follows the peaks, but times no change."""
    random = np.random.default_rng(seed)
    paths = _grid_paths(lines // 2, line_stations)
    places = sorted({place for path in paths for place in path})
    routes = [tuple(map(places.index, path)) for path in paths]
    ids = [f"x{east}y{north}" for east, north in places]
    turnbacks = {route[call] for route in routes for call in (0, 2, -3, -1)}
    links = [
        (ids[a], ids[b], int(random.integers(75, 165))) for r in routes for a, b in pairwise(r)
    ]
    headway_s = _HOURS * 3600 * 2 * lines / trips
    keys = {
        "format": 1,
        "name": f"An invented network of {len(places)} stations",
        "start": format_clock(_START_H * 3600),
        "end": format_clock((_START_H + _HOURS) * 3600),
        "capacity": 1000,
        "min_headway_s": round(0.3 * headway_s),
        "max_headway_s": round(2.2 * headway_s),
        "turnaround_s": 240,
        "notes": "The network, its timetable and its demand are invented.",
    }
    files = {
        "case.yaml": yaml.safe_dump(keys, sort_keys=False),
        "stations.csv": csv_text(
            ("station", "dwell_s", "turnback", "lat", "lon"),
            (
                (ids[n], _DWELL_S, int(n in turnbacks), 1 + north / 80, 9 + east / 80)
                for n, (east, north) in enumerate(places)
            ),
        ),
        "sections.csv": csv_text(
            ("from", "to", "run_s", "km"),
            (
                (*ends, run_s, round(run_s * _KM_PER_S, 2))
                for here, there, run_s in links
                for ends in ((here, there), (there, here))
            ),
        ),
        "routings.csv": csv_text(
            ("routing", "from", "to", "via"),
            (
                (f"L{n}", ids[route[0]], ids[route[-1]], " > ".join(ids[s] for s in route[1:-1]))
                for n, route in enumerate(routes, 1)
            ),
        ),
    }
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    network = load_case(folder, with_demand=False).network
    timetable = _timetable(network, routes, trips // (2 * lines), random)
    (folder / "timetable.csv").write_text(timetable_csv(timetable, network), "utf-8")
    keys["max_trips"] = math.ceil(trip_equivalents(timetable, network))
    (folder / "case.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), "utf-8")
    demand = _demand(network, np.array(places), _RIDERS_A_TRIP * len(timetable), random)
    (folder / "demand.csv").write_bytes(demand_csv({"": demand}, ids))
    return folder


def _grid_paths(each_way: int, line_stations: int) -> list[list[Place]]:
    """The places of each line. Lines from north to south have one station more."""
    paths = []
    for line in range(each_way):
        across = (line_stations - 2 * each_way + 1) // 2 + 2 * line
        paths.append([(east, across) for east in range(line_stations)])
        paths.append([(across, north) for north in range(line_stations + 1)])
    return paths


def _peak(hour: np.ndarray, at_h: float) -> np.ndarray:
    return np.exp(-((hour - at_h) ** 2) / 2.5)


def _timetable(
    network: Network, routes: list[tuple[int, ...]], each: int, random: np.random.Generator
) -> Timetable:
    hour = np.linspace(_START_H, _START_H + _HOURS, 1000)
    rate = 1 + 0.8 * (_peak(hour, 8) + _peak(hour, 17.5))
    gone, trips = (rate.cumsum() - rate[0]) / rate[1:].sum(), []
    for number, route in enumerate(routes, 1):
        for way, path in (("a", route), ("b", route[::-1])):
            arrival_s, departure_s = network.all_stop_times_s(path)
            leaving_h = np.interp((np.arange(each) + random.random()) / each, gone, hour)
            for turn, leaves_h in enumerate(leaving_h):
                is_short = (
                    turn % _SHORT_EVERY == 0 and np.interp(leaves_h, hour, rate) > rate.mean()
                )
                calls = slice(2, -2) if is_short else slice(None)
                arrives_s, leaves_s = (
                    times_s[calls] + round(leaves_h * 120) * 30
                    for times_s in (arrival_s, departure_s)
                )
                arrives_s[0], leaves_s[-1] = leaves_s[0], arrives_s[-1]
                name = f"L{number}{way}{turn + 1:03d}"
                trips.append(Trip(name, path[calls], arrives_s, leaves_s, route=f"L{number}"))
    return Timetable.from_trips(trips, len(network.stations))


def _demand(
    network: Network, places: np.ndarray, riders: float, random: np.random.Generator
) -> Demand:
    """Hourly and by gravity: from homes to central jobs in the morning, and back in the evening."""
    homes, jobs = random.lognormal(sigma=0.5, size=(2, len(places)))
    jobs *= np.exp(-np.linalg.norm(places - places.mean(axis=0), axis=1) / 4)
    to_work = np.outer(homes, jobs) * np.exp(-network.distance_s / 1500)
    np.fill_diagonal(to_work, 0)
    # The last hour has none, so that most can finish a journey with changes.
    hour = _START_H + np.arange(_HOURS - 1)
    out, back = (0.5 + 3 * _peak(hour + 0.5, at_h) for at_h in (8.3, 18))
    flow = np.multiply.outer(out, to_work) + np.multiply.outer(back, to_work.T)
    period, origin, destination = np.nonzero(flow)
    passengers = (flow[period, origin, destination] * riders / flow.sum()).round(2)
    start_s = 3600.0 * hour[period]
    return Demand(origin, destination, start_s, start_s + 3600, passengers).take(passengers > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the case folder to write; it must be new")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_network(arguments.folder, seed=arguments.seed)
