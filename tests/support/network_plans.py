"""The network model on test cases, and random plans for it."""

import numpy as np

from jaxrail.configuration import model_settings
from jaxrail.models.network.encoding import plan_of
from jaxrail.run.job import JobInput


def network_model(folder, set=None, start=None, **options):
    return JobInput.read(folder, model_settings({"name": "network"} | options), set, start).model()


def random_plan(model, random, trips, both_ways=False):
    """That many trips of any service, at any times that they may have. It may break any rule."""
    tables = model.railway.service_tables
    service = random.integers(len(model.services), size=trips)
    if both_ways:
        ends = list(zip(tables.origin, tables.terminus, strict=True))
        service = np.append(service, [ends.index(ends[one][::-1]) for one in service])
    tick = random.integers(tables.opens[service], tables.closes[service])
    _, distinct = np.unique([tables.pattern[service], tick], axis=1, return_index=True)
    return plan_of(model.railway, service[distinct], tick[distinct])
