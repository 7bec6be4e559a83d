"""Random networks that set every operating rule, with an untidy timetable in service."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxrail.case.folder import load_case
from tests.support.cases import with_column
from tests.support.networks import LAYOUTS, random_network

# Routes that start at a junction, and one that ends where it began.
RULED_LAYOUTS = (*LAYOUTS.values(), ("ABCD", "ABE", "BCD", "BE", "FBC"))


def ruled_case(folder, seed, columns=("depot", "tracks"), **keys):
    """Even seeds have whole minutes, and so many ties. Trips have two formations."""
    random, layout = np.random.default_rng(seed), RULED_LAYOUTS[seed // 2 % len(RULED_LAYOUTS)]
    grid_s = 1 if seed % 2 else 60
    keys = {"platform_gap_s": 60 * (seed % 3), "turnaround_s": 120 * (seed % 5 > 0)} | keys
    ids = random_network(folder, layout, seed, trips=9, grid_s=grid_s, **keys).network.stations
    sections = sorted({pair for way in layout for pair in pairwise(way.upper())})

    def some(keys, share, values):
        return {key: random.choice(values) for key in keys if random.random() < share}

    for table, column, cells in (
        ("stations", "depot", some(ids, 0.9, [0, 1])),
        ("stations", "tracks", some(ids, 0.8, [0, 1, 2])),
        ("stations", "junction_headway_s", some(ids, 0.9, [120, 300, 450.5])),
        ("sections", "single_track", some(sections, 0.5, [1])),
        ("sections", "min_headway_s", some(sections, 0.4, [0, 0, 200])),
    ):
        if column in columns or column not in ("depot", "tracks"):
            with_column(folder, table, column, cells)
    case = load_case(folder)
    planned, inner = case.timetable, case.timetable.is_inner
    # Some runs and dwells are slower than the least, and some quicker.
    run_s = grid_s * random.integers(-50 // grid_s, 70 // grid_s + 1, inner.shape)
    run_s[:, 0], dwell_s = 0, 60 * (random.random(inner.shape) < 0.2) * inner * planned.stops
    later_s = (run_s + dwell_s).cumsum(axis=1)
    untidy = replace(
        planned,
        arrival_s=planned.arrival_s + later_s - dwell_s,
        departure_s=planned.departure_s + later_s,
        capacity=random.choice([np.nan, case.capacity, 50], len(planned)),
    )
    return replace(case, timetable=untidy)


def by_station(values):
    """The cells that are filled, by station number."""
    return {at: value for at, value in enumerate(values.tolist()) if np.isfinite(value)}


def sections_where(matrix):
    return set(map(tuple, np.argwhere(matrix).tolist()))
