"""Small cases for the crowding model, and the bridge from them to its reference."""

from itertools import pairwise, permutations

import numpy as np

from experiments.cases.crowding_instances import crowding_model
from tests.reference import crowding as reference_crowding
from tests.reference.crowding_optimum import least_peak
from tests.support.cases import DEMAND_HEADER, random_case, write_case

SHORT_TURNS = {"short_turn": ["s1", "s3"], "headway_s": 300, "dwell_s_per_passenger": 0.1}
PER_S = np.random.default_rng(3).integers(1, 20, (4, 4)) / 100
CAPACITY, MAX_DEVIATION_S = 1000, 5


def turning_case(folder, seed, riders=3000.0, crowding=None, **keys):
    """Six stations at which any train may turn, with twelve trains each way."""
    random_case(folder, seed, riders, crowding=SHORT_TURNS | (crowding or {}), **keys)
    header, *rows = (folder / "stations.csv").read_text().splitlines()
    (folder / "stations.csv").write_text(
        "\n".join([f"{header},turnback", *(f"{r},1" for r in rows)])
    )
    return folder


def plain_trips(timetable):
    calls = zip(timetable.station, timetable.arrival_s, timetable.departure_s, strict=True)
    return [
        [tuple(map(int, call)) for call in zip(*columns, strict=True) if call[0] >= 0]
        for columns in calls
    ]


def reference_loading(model, timetable):
    demand = list(
        zip(*(column.tolist() for column in vars(model.case.demand).values()), strict=True)
    )
    return reference_crowding.load(
        model.line.routes[0].tolist(),
        demand,
        plain_trips(timetable),
        model.case.capacity,
        model.options.through_riders == "change",
    )


def steady_case(folder):
    """Demand is steady, so only the through train behind each short-turn one is overloaded."""
    demand = "".join(
        f"{o},{d},07:00,10:00,{PER_S[o, d] * 10800}\n" for o, d in permutations(range(4), 2)
    )
    crowding = {"short_turn": [0, 2], "ratio": "2:1", "headway_s": 300, "hold": False}
    crowding |= {
        "run_slack": 0.2,
        "dwell_s_per_passenger": 0.037,
        "max_deviation_s": MAX_DEVIATION_S,
    }
    return write_case(
        folder,
        "station,dwell_s,turnback\n" + "".join(f"{s},20,1\n" for s in range(4)),
        "from,to,run_s\n" + "".join(f"{a},{b},100\n{b},{a},100\n" for a, b in pairwise(range(4))),
        DEMAND_HEADER + demand,
        end="08:30",
        capacity=CAPACITY,
        min_headway_s=260,
        crowding=crowding,
    )


def steady_optimum(folder, max_deviation_s):
    service = crowding_model(folder).service
    calls = service.departs | service.arrives
    directions = [
        [
            list(zip(route[on], time_s[on], strict=True))
            for time_s, on in zip(times.T, own.T, strict=True)
        ]
        for route, times, own in zip(service.line.routes, service.time_s, calls, strict=True)
    ]
    return (
        least_peak(directions, PER_S, (100, 120), 20, 0.037, (260, 900), max_deviation_s) / CAPACITY
    )
