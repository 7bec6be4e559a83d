"""Every way in which a candidate can run, with its times and costs: the exact method's columns."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.models.lineplan.corridor import Corridor, Train


class Runs(NamedTuple):
    """A run is a train of either formation. Costs are weighted, and omit the least fares."""

    trains: list[Train]
    candidate: Int[np.ndarray, " runs"]
    direction: Int[np.ndarray, " runs"]
    arrival_s: Float[np.ndarray, "runs stations"]  # NaN beyond its ends
    departure_s: Float[np.ndarray, "runs stations"]
    operator_cost: Float[np.ndarray, "runs 2"]  # short, long
    rider_cost: Float[np.ndarray, "runs groups"]  # of one passenger; infinite if it cannot serve


def count_runs(corridor: Corridor) -> tuple[int, int]:
    """The runs, and the pairs of a run and a group that it serves. Lists neither."""
    candidates, groups = corridor.candidates, corridor.groups
    kinds, kind = np.unique(
        [candidates.direction, candidates.first, candidates.last, candidates.max_stops],
        axis=1,
        return_inverse=True,
    )
    departures = np.bincount(kind.ravel(), candidates.shifts + 1).astype(int)
    wanted = np.zeros((*corridor.routes.shape, corridor.routes.shape[1]), int)
    np.add.at(wanted, groups[:3], 1)
    runs = flows = 0
    # Python's integers, since a long line has more stop patterns than 64 bits can count.
    for (direction, first, last, max_stops), times in zip(
        kinds.T.tolist(), departures.tolist(), strict=True
    ):
        within = wanted[direction, first : last + 1, first : last + 1]
        by_inner_stops = (
            within[0, -1],
            within[0, :-1].sum() + within[1:, -1].sum(),
            within[1:-1, 1:-1].sum(),
        )
        patterns = [
            sum(comb(last - first - 1 - fixed, more) for more in range(max_stops - 1 - fixed))
            for fixed in range(3)
        ]
        runs += times * patterns[0]
        flows += times * sum(a * int(b) for a, b in zip(patterns, by_inner_stops, strict=True))
    return runs, flows


def every_train(corridor: Corridor) -> list[Train]:
    """All short, in order of candidate, stops and shift."""
    candidates, positions = corridor.candidates, np.arange(corridor.routes.shape[1])
    return [
        Train(candidate, shift, np.isin(positions, (first, *inner, last)), False)
        for candidate, (first, last) in enumerate(
            zip(candidates.first, candidates.last, strict=True)
        )
        for count in range(candidates.max_stops[candidate] - 1)
        for inner in combinations(range(first + 1, last), count)
        for shift in range(candidates.shifts[candidate] + 1)
    ]


def runs_of(corridor: Corridor, trains: list[Train]) -> Runs:
    candidates, groups, settings = corridor.candidates, corridor.groups, corridor.settings
    candidate = np.array([train.candidate for train in trains])
    direction, first, last = (
        column[candidate] for column in (candidates.direction, candidates.first, candidates.last)
    )
    times_s = np.full((2, len(trains), corridor.routes.shape[1]), np.nan)
    for run, train in enumerate(trains):
        times_s[:, run, first[run] : last[run] + 1] = corridor.times_s(train)
    arrival_s, departure_s = times_s

    km = corridor.at_km[direction, last] - corridor.at_km[direction, first]
    hours = (np.nanmax(arrival_s, axis=1) - np.nanmin(departure_s, axis=1)) / 3600
    operator_cost = np.outer(km, [settings.short_cost_per_km, settings.long_cost_per_km])
    operator_cost += np.outer(settings.unit_cost_per_h * hours, [1, settings.long_unit_factor])

    leaves_s = departure_s[:, groups.origin]
    deviation_s = np.maximum(np.maximum(groups.from_s - leaves_s, leaves_s - groups.until_s), 0)
    spent_h = (arrival_s[:, groups.destination] - leaves_s + deviation_s) / 3600
    extra_fare = np.outer(candidates.fare_per_km[candidate], groups.km) - corridor.least_fares
    rider_cost = corridor.weights[1] * (extra_fare + settings.value_of_time_per_h * spent_h)
    stops: Bool[np.ndarray, "runs stations"] = np.array([train.stops for train in trains], bool)
    serves = stops[:, groups.origin] & stops[:, groups.destination]
    serves &= (direction[:, None] == groups.direction) & np.isfinite(spent_h)
    return Runs(
        trains,
        candidate,
        direction,
        arrival_s,
        departure_s,
        corridor.weights[0] * operator_cost,
        np.where(serves, rider_cost, np.inf),
    )
