"""The crowding model on a case, and random candidates for it."""

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings
from jaxrail.models.crowding.model import CrowdingModel


def crowding_model(folder, set=None, **options):
    return CrowdingModel(load_case(folder, set), model_settings({"name": "crowding"} | options))


def random_shift(model, seed, spread_s=40):
    """Trains move as a whole, and a little from station to station."""
    random = np.random.default_rng(seed)
    directions, stations, trains = model.service.time_s.shape
    whole_s = random.uniform(-spread_s, spread_s, (directions, 1, trains))
    drift_s = random.uniform(-1, 1, (directions, stations, trains)) * spread_s / 20
    shift = np.round(whole_s + drift_s.cumsum(axis=1))
    shift[..., [0, -1]] = 0
    return shift.astype(np.float32)
