"""The exact method: bound by free allocation, and cut off plans until the greedy one meets it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.models.lineplan.program import planning_program, seating_program
from jaxrail.models.lineplan.quiet import no_native_output
from jaxrail.models.lineplan.runs import Runs, count_runs, every_train, runs_of
from jaxrail.models.lineplan.variants import Variants, quick_bounds, trains_of, variants_of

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


class Optimum(NamedTuple):
    """No plan's objective is below `bound`, nor with any allocation below `free_bound`."""

    trains: list[Train] | None
    bound: float | None
    free_bound: float | None
    is_proven: bool
    is_infeasible: bool


@dataclass
class _Best:
    """The best plan scored so far."""

    cost_of: Callable[[list[Train]], float]
    trains: list[Train] | None = None
    cost: float = np.inf

    def score(self, trains: list[Train]) -> None:
        if (cost := self.cost_of(trains)) < self.cost:
            self.trains, self.cost = trains, cost

    def score_all(
        self, corridor: Corridor, runs: Runs, variants: Variants, deadline_s: float
    ) -> bool:
        """False if it gave up while one of them could still be better."""
        bounds = quick_bounds(corridor, runs, variants)
        hopeful = np.flatnonzero(bounds < self.cost)
        for scored, plan in enumerate(hopeful[np.argsort(bounds[hopeful], kind="stable")]):
            if bounds[plan] >= self.cost:
                break
            if scored == MAX_SCORED or time.monotonic() > deadline_s:
                return False
            self.score(trains_of(runs, variants, plan))
        return True

    def meets(self, bound: float) -> bool:
        return self.trains is not None and bool(self.cost - bound <= TOLERANCE * max(self.cost, 1))


def why_too_large(corridor: Corridor) -> str | None:
    """A clause to follow "exact cannot apply, since"."""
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
    """`objective_of` seats passengers greedily, and is infinite where a rule is broken."""
    deadline_s = time.monotonic() + (DEFAULT_TIME_LIMIT_S if time_limit_s is None else time_limit_s)
    runs, fixed = runs_of(corridor, every_train(corridor)), corridor.fixed_cost
    cost, upper, rows = planning_program(corridor, runs)
    is_choice = np.arange(len(cost)) < 2 * len(runs.trains)
    best = _Best(lambda trains: objective_of(trains) - fixed)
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
        best.score(trains_of(runs, variants, 0))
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
