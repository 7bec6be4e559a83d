"""Headway deviation against peak load."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from jaxrail.models.crowding.goal import PER_UNSERVED, goal_of
from jaxrail.models.crowding.problem import CrowdingProblem
from jaxrail.models.crowding.service import Service
from jaxrail.models.model import Assessment, TradeOff

# A front reaches twice max_deviation_s, or this share of the mean headway if that is more.
_WIDEST_SHARE = 0.1
_SETTINGS = ("max_load", "left_behind", "unserved", "fleet", "wait_min", "weighted_sum")
_SEED_SHARES = np.array([0.1, 0.3, 0.6, 1, 2])  # of max_deviation_s
_REFERENCE_MARGIN = 1.01  # so that the regular timetable counts too


def deviation_against_peak(
    problem: CrowdingProblem, service: Service, regular: Assessment, most_s: float
) -> TradeOff:
    """`most_s` is the model's limit on deviation."""
    widest_s = max(_WIDEST_SHARE * service.headway_s, 2 * most_s)
    seeded_s = np.union1d((most_s or widest_s / 2) * _SEED_SHARES, [widest_s])
    return TradeOff(
        replace(problem, front_deviation_s=jnp.asarray(np.float64(widest_s))),
        columns=("headway_deviation_s", "peak_load"),
        labels=("Headway deviation, s", "Peak load"),
        values=_values,
        settings=lambda plan: {key: plan.metrics[key] for key in _SETTINGS},
        reference=(widest_s, _REFERENCE_MARGIN * _values(regular)[1]),
        waived=("headway_deviation",),
        descents=[replace(problem, goal=goal_of(service, within_s)) for within_s in seeded_s],
    )


def _values(plan: Assessment) -> tuple[float, float]:
    peak = (plan.metrics["peak_demand"] or 0) + PER_UNSERVED * plan.journeys.unserved
    return plan.metrics["headway_deviation_s"] or 0, peak
