"""Cases for the benchmark: invented lines of any size, and a case with other demand."""

import csv
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml

from jaxrail.case.folder import load_case
from jaxrail.tables.clock import format_clock

_START_H, _HOURS = 5, 18
_RIDERS = 500_000
_PEAK_LOAD = 1.3  # of evenly spaced trains, as a share of their capacity
_DEMAND_HEADER = "origin,destination,start,end,passengers\n"


def write_line(folder: Path, stations: int, trips: int, demand: int = 1) -> Path:
    """A day with two peaks. `demand` multiplies the passengers, and the periods of their counts."""
    random, periods = np.random.default_rng(0), _HOURS * demand
    hour = _START_H + (np.arange(periods) + 0.5) / demand
    profile = 1 + sum(1.5 * np.exp(-((hour - peak) ** 2) / 2) for peak in (8.5, 18))
    size = random.lognormal(sigma=0.5, size=stations)
    flow = np.outer(size, size) * ~np.eye(stations, dtype=bool)
    flow *= _RIDERS * demand / flow.sum() / profile.sum()
    busiest = max(flow[:section, section:].sum() for section in range(1, stations)) * profile.max()
    headway_s = _HOURS * 3600 * 2 / trips
    keys = {
        "format": 1,
        "name": f"An invented line of {stations} stations",
        "start": format_clock(_START_H * 3600),
        "end": format_clock((_START_H + _HOURS) * 3600),
        "capacity": round(busiest * periods / (trips / 2) / _PEAK_LOAD),
        "min_headway_s": round(0.4 * headway_s),
        "max_headway_s": round(2.1 * headway_s),
        "turnaround_s": 300,
        "max_trips": trips,
        "max_fleet": round(1.4 * 2 * (140 * (stations - 1) + 300) / headway_s),
    }
    clocks = [format_clock(_START_H * 3600 + 3600 * n // demand) for n in range(periods + 1)]
    rows = (
        f"s{origin},s{destination},{start},{end},{flow[origin, destination] * share:.4f}\n"
        for (start, end), share in zip(pairwise(clocks), profile, strict=True)
        for origin, destination in np.argwhere(flow).tolist()
    )
    links = (f"s{a},s{b},110\ns{b},s{a},110\n" for a, b in pairwise(range(stations)))
    files = {
        "case.yaml": yaml.safe_dump(keys),
        "stations.csv": "station,dwell_s\n" + "".join(f"s{n},30\n" for n in range(stations)),
        "sections.csv": "from,to,run_s\n" + "".join(links),
        "demand.csv": _DEMAND_HEADER + "".join(rows),
    }
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    return folder


def with_other_demand(source: Path, folder: Path, seed: int) -> Path:
    """Each station's entries change by some 5%, each row by some 10%, and one row in 50 goes."""
    case, random = load_case(source), np.random.default_rng(seed)
    demand, names = case.demand, case.network.stations
    factor = random.lognormal(sigma=0.05, size=len(names))[demand.origin]
    factor *= random.lognormal(sigma=0.1, size=len(factor)) * (random.random(len(factor)) > 0.02)
    columns = demand.origin, demand.destination, demand.start_s, demand.end_s
    shutil.copytree(case.folder, folder, copy_function=shutil.copyfile)
    with (folder / "demand.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(_DEMAND_HEADER)
        csv.writer(file).writerows(
            (names[origin], names[to], format_clock(start_s), format_clock(end_s), f"{riders:.3f}")
            for origin, to, start_s, end_s, riders in zip(
                *columns, demand.passengers * factor, strict=True
            )
            if riders
        )
    return folder
