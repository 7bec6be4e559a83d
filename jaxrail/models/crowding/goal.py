"""What is minimised: the peak within a limit on deviation, or Eq. 1."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.limits import MAX_CLOCK_S, MAX_NUMBER
from jaxrail.models.crowding.figures import weighted_sum
from jaxrail.models.crowding.headways import headway_figures
from jaxrail.models.crowding.service import Service

# As much as a whole trainload on the peak: far more than stranding anyone can save.
PER_UNSERVED = 1.0
_DEFAULT_DEVIATION_SHARE = 0.1  # of the mean headway
# Of equal peaks the search prefers the more even, at this price for a deviation of one headway.
_TIE_BREAK = 3e-4
_FLOAT32_MARGIN = 2e-5


class Goal(NamedTuple):
    """The search's objective: these prices times their figures. Loads are in passengers."""

    per_peak_passenger: Any
    per_deviation_s: Any
    per_unserved: Any
    max_deviation_s: Any
    max_load: Any
    rated_capacity: Any


def max_deviation_s(service: Service) -> float:
    given_s, in_service = service.line.settings.max_deviation_s, service.case.timetable
    if given_s is not None:
        return given_s
    now_s = 0 if in_service is None else headway_figures(in_service, service)[1]
    return max(_DEFAULT_DEVIATION_SHARE * service.headway_s, now_s)


def goal_of(service: Service, within_s: float | None) -> Goal:
    """The least peak within that deviation; without one, Eq. 1."""
    line, weight = service.line, service.options.load_weight
    per_peak, per_s, most_s = weighted_sum(1, 0, weight), 1 - weight, float(MAX_CLOCK_S)
    if within_s is not None:
        gaps = line.run_s.least.size * (len(service.through) - 1)
        # Half a second beyond the last whole one, summed over all gaps, is safe from rounding.
        per_peak, per_s, most_s = 1, 0, (math.floor(within_s * gaps + 1e-6) + 0.5) / gaps
    most_load = (line.settings.load_limit or math.inf) * line.rated_capacity
    can_bind = most_load < line.case.capacity
    goal = Goal(
        per_peak_passenger=per_peak / line.rated_capacity,
        per_deviation_s=max(per_s, per_peak * _TIE_BREAK / service.headway_s),
        per_unserved=PER_UNSERVED,
        max_deviation_s=most_s,
        max_load=most_load * (1 - _FLOAT32_MARGIN) if can_bind else MAX_NUMBER**2,
        rated_capacity=line.rated_capacity,
    )
    return jax.tree.map(lambda value: jnp.asarray(np.float64(value)), goal)


def too_late_cost(service: Service) -> float:
    """The price of those who come after the last train, which no candidate changes."""
    demand = service.case.demand
    last_s = service.time_s[(*service.line.place(demand.origin, demand.destination), -1)]
    return PER_UNSERVED * float(demand.clipped(last_s, last_s + np.inf).passengers.sum())
