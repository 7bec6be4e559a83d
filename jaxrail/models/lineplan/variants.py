"""The plans with the same candidates as a given one, which the exact method cuts off together.

They cost nearly the same, and scoring thousands is quicker than one more solve. A column is a run
as a short train or, after all of those, as a long one.
"""

from functools import reduce
from math import prod

import numpy as np
from jaxtyping import Float, Int

from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.models.lineplan.runs import Runs

# For each train of a plan, the columns that it may take.
Variants = list[Int[np.ndarray, " _"]]


def variants_of(
    corridor: Corridor, runs: Runs, chosen: Int[np.ndarray, " trains"], most: int
) -> Variants:
    """At most `most` plans: formations vary first, then shifts, then stops."""
    count, formations = len(runs.trains), np.arange(1 + corridor.settings.long_trains)
    stops = np.array([train.stops for train in runs.trains])
    variants, run = [np.array([column]) for column in chosen], chosen % count
    same_candidate = runs.candidate == runs.candidate[run, None]
    same_stops = same_candidate & (stops == stops[run, None]).all(axis=2)
    for alike in (np.arange(count) == run[:, None], same_stops, same_candidate):
        for train, is_alike in enumerate(alike):
            columns = (np.flatnonzero(is_alike) + count * formations[:, None]).ravel()
            if prod(map(len, variants)) // len(variants[train]) * len(columns) <= most:
                variants[train] = columns
    return variants


def quick_bounds(corridor: Corridor, runs: Runs, variants: Variants) -> Float[np.ndarray, " plans"]:
    """Everyone takes their cheapest train. Infinite if a section has too few seats in all."""
    groups, count = corridor.groups, len(runs.trains)

    def over_plans(how: np.ufunc, by_column: Float[np.ndarray, " columns"]) -> np.ndarray:
        each = [by_column[columns] for columns in variants]
        return reduce(lambda so_far, more: how.outer(so_far, more).ravel(), each)

    bounds = over_plans(np.add, runs.operator_cost.T.ravel())
    for group in np.flatnonzero(groups.passengers):
        cost = runs.rider_cost[:, group] * groups.passengers[group]
        bounds += over_plans(np.minimum, np.tile(cost, 2))
    seats = np.repeat([1, 2], count) * corridor.case.capacity
    for direction, section in np.unique([groups.direction, groups.origin], axis=1).T:
        rides = (groups.origin <= section) & (section < groups.destination)
        rides &= groups.direction == direction
        carries = np.tile(np.isfinite(runs.rider_cost[:, rides]).any(axis=1), 2)
        bounds[over_plans(np.add, seats * carries) < groups.passengers @ rides - 1e-6] = np.inf
    return bounds


def trains_of(runs: Runs, variants: Variants, plan: int) -> list[Train]:
    """The plan at this index of `quick_bounds`, in order of candidate."""
    trains = []
    for columns in reversed(variants):
        plan, choice = divmod(plan, len(columns))
        is_long, run = divmod(columns[choice], len(runs.trains))
        trains.append(runs.trains[run]._replace(is_long=bool(is_long)))
    return sorted(trains, key=lambda train: train.candidate)
