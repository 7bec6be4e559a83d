"""The exact method: bound by free seat allocation, and cut off plans until a greedy one meets it.

A plan's variants have its candidates with other formations, times and stops. They cost nearly the
same, and scoring thousands is quicker than one more solve, so they are cut off together. A column
is a run as a short train or, after all of those, as a long one.
"""

import ctypes
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import Bounds, LinearConstraint, milp

from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.models.lineplan.exact_program import (
    PossibleRuns,
    count_runs,
    every_train,
    planning_program,
    runs_of,
    seating_program,
)

STDOUT = 1

# At this size, a proof takes about a minute.
MAX_RUNS = 600
MAX_FLOWS = 6_000
MAX_ROUNDS = 100
# The plans that one cut removes: fewer, if too many of them would have to be scored.
VARIANTS = (2_000_000, 50_000, 2_000)
MAX_SCORED = 3_000
DEFAULT_TIME_LIMIT_S = 120.0
# Of the cost that a plan can change.
TOLERANCE = 1e-6
SOLVED, INFEASIBLE = 0, 2

# For each train of a plan, the columns that it may take.
Variants = list[Int[np.ndarray, " _"]]


def variants_of(
    corridor: Corridor, runs: PossibleRuns, chosen: Int[np.ndarray, " trains"], most: int
) -> Variants:
    """Up to `most` plans like the chosen one: formations vary first, then shifts, then stops."""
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


def quick_bounds(
    corridor: Corridor, runs: PossibleRuns, variants: Variants
) -> Float[np.ndarray, " plans"]:
    """A lower bound for each variant, in which everyone takes their cheapest train.

    It is infinite if a section has too few seats in all.
    """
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


def trains_of_variant(runs: PossibleRuns, variants: Variants, plan: int) -> list[Train]:
    """The plan at this index of `quick_bounds`, in order of candidate."""
    trains = []
    for columns in reversed(variants):
        plan, choice = divmod(plan, len(columns))
        is_long, run = divmod(columns[choice], len(runs.trains))
        trains.append(runs.trains[run]._replace(is_long=bool(is_long)))
    return sorted(trains, key=lambda train: train.candidate)


class Optimum(NamedTuple):
    """The best plan found, and bounds on the objective.

    No plan's objective is below `bound`, nor with any seat allocation below `free_bound`.
    """

    trains: list[Train] | None
    bound: float | None
    free_bound: float | None
    is_proven: bool
    is_infeasible: bool


@dataclass
class _Incumbent:
    """The best plan scored so far."""

    cost_of: Callable[[list[Train]], float]
    trains: list[Train] | None = None
    cost: float = np.inf

    def score(self, trains: list[Train]) -> None:
        if (cost := self.cost_of(trains)) < self.cost:
            self.trains, self.cost = trains, cost

    def score_all(
        self, corridor: Corridor, runs: PossibleRuns, variants: Variants, deadline_s: float
    ) -> bool:
        """False if it gave up while one of them could still be better."""
        bounds = quick_bounds(corridor, runs, variants)
        hopeful = np.flatnonzero(bounds < self.cost)
        for scored, plan in enumerate(hopeful[np.argsort(bounds[hopeful], kind="stable")]):
            if bounds[plan] >= self.cost:
                break
            if scored == MAX_SCORED or time.monotonic() > deadline_s:
                return False
            self.score(trains_of_variant(runs, variants, plan))
        return True

    def meets(self, bound: float) -> bool:
        return self.trains is not None and bool(self.cost - bound <= TOLERANCE * max(self.cost, 1))


def why_too_large(corridor: Corridor) -> str | None:
    """Why the case is too large for the exact method, as a clause; None if it is not."""
    runs, flows = count_runs(corridor)
    for size, limit, what in (
        (runs, MAX_RUNS, "choices of candidate, stops and departure"),
        (flows, MAX_FLOWS, "pairs of a passenger group and a possible train"),
    ):
        if size > limit:
            shown = f"{size:,}" if size < 10**12 else f"{Decimal(size):.1e}"
            return f"the case has {shown} {what}, and the limit is {limit:,}"
    return None


def optimum(
    corridor: Corridor, objective_of: Callable[[list[Train]], float], time_limit_s: float | None
) -> Optimum:
    """Solve the program and cut off its plan in rounds, until the best plan is proven.

    `objective_of` seats passengers greedily, and is infinite where a rule is broken.
    """
    deadline_s = time.monotonic() + (DEFAULT_TIME_LIMIT_S if time_limit_s is None else time_limit_s)
    runs, fixed = runs_of(corridor, every_train(corridor)), corridor.fixed_cost
    cost, upper, rows = planning_program(corridor, runs)
    is_choice = np.arange(len(cost)) < 2 * len(runs.trains)
    best = _Incumbent(lambda trains: objective_of(trains) - fixed)
    # Every plan that was cut off costs at least `best.cost`, and every other at least `floor`.
    floor, free_bound, is_closed = -np.inf, None, False
    for round_ in range(MAX_ROUNDS):
        left_s = deadline_s - time.monotonic()
        if left_s <= 0:
            break
        with no_native_output():
            found = milp(
                cost,
                integrality=is_choice,
                bounds=Bounds(0, upper),
                constraints=rows,
                # Presolve and its restarts take longer than they save.
                options={"presolve": False, "time_limit": left_s, "mip_rel_gap": TOLERANCE / 10},
            )
        if found.status == INFEASIBLE:
            floor, is_closed = np.inf, True
            break
        if found.x is None:
            break
        floor = max(floor, found.mip_dual_bound)
        if round_ == 0 and np.isfinite(floor):
            free_bound = float(floor + fixed)
        chosen = np.flatnonzero(found.x[is_choice] > 0.5)
        # The solver's own plan is scored even if the time is up.
        variants = variants_of(corridor, runs, chosen, 1)
        best.score(trains_of_variant(runs, variants, 0))
        for most in VARIANTS:
            wider = variants_of(corridor, runs, chosen, most)
            if best.meets(floor) or best.score_all(corridor, runs, wider, deadline_s):
                variants = wider
                break
        is_closed = best.meets(floor)
        if is_closed or found.status != SOLVED:
            break
        cut = -is_choice.astype(float)
        cut[np.concatenate(variants)] = 1
        rows.append(LinearConstraint(cut, ub=len(chosen) - 1))
    bound = float(min(best.cost, floor) + fixed)
    return Optimum(
        best.trains,
        bound if np.isfinite(bound) else None,
        free_bound,
        is_proven=is_closed and best.trains is not None,
        is_infeasible=is_closed and best.trains is None,
    )


def free_allocation_cost(corridor: Corridor, trains: list[Train]) -> float:
    """The plan's objective with the best allocation: infinite if not all can be seated.

    No other rule is checked.
    """
    if not trains:
        return np.inf if corridor.groups.passengers.any() else 0.0
    cost, upper, rows = seating_program(corridor, runs_of(corridor, trains))
    is_long, lower = np.array([train.is_long for train in trains], bool), np.zeros(len(cost))
    lower[: 2 * len(trains)] = upper[: 2 * len(trains)] = np.r_[~is_long, is_long]
    with no_native_output():
        found = milp(cost, bounds=Bounds(lower, upper), constraints=rows)
    if found.status not in (SOLVED, INFEASIBLE):
        raise RuntimeError(f"the best allocation was not found: {found.message}")
    return float(found.fun + corridor.fixed_cost) if found.status == SOLVED else np.inf


@contextmanager
def no_native_output() -> Iterator[None]:
    """Silence the debugging line that HiGHS prints from C, which no option turns off."""
    _flush_c_streams()
    selected = os.dup(STDOUT)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), STDOUT)
        yield
    finally:
        _flush_c_streams()
        os.dup2(selected, STDOUT)
        os.close(selected)


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
