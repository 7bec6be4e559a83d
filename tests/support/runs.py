"""Small runs for the tests of resuming, devices and the cache."""

from tests.support.booking_cases import random_y
from tests.support.cases import random_case
from tests.support.folders import STORED

SOLVER = {"name": "sa", "steps": 60, "population": 32}


def small_case(folder, seed=4, riders=1500):
    return random_case(folder, seed, riders, max_trips=16, max_fleet=5)


CASES = {
    "energy": small_case,
    "crowding": lambda folder: STORED / "crowding-case",
    "routing": lambda folder: STORED / "routing-case",
    "lineplan": lambda folder: STORED / "lineplan-case",
    "booking": lambda folder: random_y(folder, 0),
}
