"""Small cases for the crowding model, and the bridge from them to its reference."""

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings
from jaxrail.models.crowding.model import CrowdingModel
from tests import reference_crowding
from tests.cases import random_case

SHORT_TURNS = {"short_turn": ["s1", "s3"], "headway_s": 300, "dwell_s_per_passenger": 0.1}


def crowding_model(folder, set=None, **options):
    return CrowdingModel(load_case(folder, set), model_settings({"name": "crowding"} | options))


def turning_case(folder, seed, riders=3000.0, crowding=None, **keys):
    """Six stations at which any train may turn, with twelve trains each way."""
    random_case(folder, seed, riders, crowding=SHORT_TURNS | (crowding or {}), **keys)
    header, *rows = (folder / "stations.csv").read_text().splitlines()
    (folder / "stations.csv").write_text(
        "\n".join([f"{header},turnback", *(f"{r},1" for r in rows)])
    )
    return folder


def random_shift(model, seed, spread_s=40):
    """Trains move as a whole, and a little from station to station."""
    random = np.random.default_rng(seed)
    directions, stations, trains = model.service.time_s.shape
    whole_s = random.uniform(-spread_s, spread_s, (directions, 1, trains))
    drift_s = random.uniform(-1, 1, (directions, stations, trains)) * spread_s / 20
    shift = np.round(whole_s + drift_s.cumsum(axis=1))
    shift[..., [0, -1]] = 0
    return shift.astype(np.float32)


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
