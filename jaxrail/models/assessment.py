"""A timetable's figures from the full simulation, and those that every model reports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.fleet import fleet_size, train_km, trip_equivalents
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.journeys import Journeys

# Where everyone must travel, whoever cannot loses this long, so that it never looks cheap.
UNSEATED_S = 24 * 3600


Metrics = dict[str, float | None]


class Assessment(NamedTuple):
    """A timetable's figures, from the full simulation."""

    timetable: Timetable
    objective: float
    metrics: Metrics
    violations: dict[str, float]
    journeys: Journeys
    notes: tuple[str, ...] = ()  # shown if it is the result
    by_scenario: Sequence["Assessment"] = ()  # those fitted, if there are several
    # What the model needs beyond `dwell_s` before each run, and `run_s` in it: no slack for delay.
    extra_needed_s: Float[np.ndarray, "2 runs"] | float = 0


def common_metrics(timetable: Timetable, journeys: Journeys, case: Case) -> Metrics:
    """The metrics of result.json that are the same in every model."""
    return {
        "trips": len(timetable),
        "train_km": train_km(timetable, case.network),
        "fleet": fleet_size(timetable, case.turnarounds_s, case.capacity),
        "served": float(journeys.boardings.sum()),
        "unserved": journeys.unserved,
        "wait_min": float(journeys.wait_min.sum()),
        "max_load": float(journeys.load.max(initial=0)),
        "trip_equivalents": trip_equivalents(timetable, case.network),
        "left_behind": float(journeys.left_behind.sum()),
    }
