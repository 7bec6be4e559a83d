"""Seeded line-planning cases that are small enough for the exact method."""

from itertools import combinations
from pathlib import Path

import numpy as np
import yaml

from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings
from jaxrail.models.lineplan.model import LineplanModel
from jaxrail.tables.clock import format_clock

START_S, SPAN_S, STEP_S, SLOT_S = 7 * 3600, 3600, 180, 900
KM_PER_H = 180


def write_instance(folder: Path, seed: int) -> Path:
    """Even seeds have 6 stations one way. Odd seeds have 5 both ways, and two trains for each."""
    rng = np.random.default_rng(seed)
    is_two_way = seed % 2 == 1
    names = "ABCDE" if is_two_way else "ABCDEF"
    routes = [names, names[::-1]] if is_two_way else [names]
    turnback, km = names[-2 - (not is_two_way)], rng.integers(20, 60, len(names) - 1)
    stations = [(name, 120, int(name in (names[0], turnback, names[-1]))) for name in names]
    sections: list[tuple] = []
    candidates: list[tuple] = []
    demand, busiest = [], 0.0
    for route, lengths_km in zip(routes, (km, km[::-1]), strict=False):
        run_s = lengths_km * 3600 // KM_PER_H
        sections += zip(route[:-1], route[1:], run_s, lengths_km, strict=True)
        passes_s = np.r_[0, run_s.cumsum()]
        short = sorted((route.index(names[0]), route.index(turnback)))
        counts = (3, 2) if is_two_way else (6, 3)
        for (first, last), count in zip(((0, len(route) - 1), short), counts, strict=True):
            for number in range(count):
                steps = (number + rng.random()) * SPAN_S / count // STEP_S
                earliest_s = START_S + passes_s[first] + steps * STEP_S
                window = format_clock(earliest_s), format_clock(earliest_s + 2 * STEP_S)
                # One candidate of each length may stop everywhere, so that all can be carried.
                max_stops = last - first + 1 if number == count // 2 else rng.integers(3, 5)
                fare_per_km = rng.choice([0.2805, 0.31], p=[0.7, 0.3])
                ends = route[first], route[last]
                name = f"T{len(candidates) + 1:02d}"
                candidates.append((name, *ends, *window, max_stops, fare_per_km))
        riders = np.zeros(len(route))
        for origin, destination in combinations(range(len(route)), 2):
            for slot in rng.choice(SPAN_S // SLOT_S, 2, replace=False):
                from_s = START_S + passes_s[origin] + slot * SLOT_S
                window = format_clock(from_s), format_clock(from_s + SLOT_S)
                passengers = rng.integers(20, 120) * (2 if origin == 0 else 1)
                demand.append((route[origin], route[destination], *window, passengers))
                riders[origin:destination] += passengers
        busiest = max(busiest, riders.max())
    max_trains = 4 if is_two_way else 3
    settings = {
        "format": 1,
        "name": f"Small corridor {seed}",
        "start": format_clock(START_S),
        "end": format_clock(START_S + 3 * SPAN_S),
        # Short trains alone cannot carry the busiest section.
        "capacity": int(busiest / (max_trains / len(routes) + 0.7)),
        "min_headway_s": 480,
        "max_headway_s": 4 * SPAN_S,
        "lineplan": {"max_trains": max_trains, "step_s": STEP_S},
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    for table, header, rows in (
        ("stations", "station,dwell_s,turnback", stations),
        ("sections", "from,to,run_s,km", sections),
        ("candidates", "train,from,to,earliest,latest,max_stops,fare_per_km", candidates),
        ("demand", "origin,destination,start,end,passengers", demand),
    ):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (folder / f"{table}.csv").write_text("\n".join(lines) + "\n")
    return folder


def lineplan_model(case, set=None, **options):
    return LineplanModel(load_case(case, set), model_settings({"name": "lineplan"} | options))
