"""Wiring from a model that can list its plans to the exact optimum and front."""

import math
from time import perf_counter

from jaxrail.errors import InputError
from jaxrail.models.model import Enumerable, Enumeration, Model
from jaxrail.run.method import Method, Plan
from jaxrail.search.course import INTERRUPTED, Progress, Watch
from jaxrail.search.exhaustive import score_all
from jaxrail.search.problem import Problem

# Well below what one core does. It is fixed so that `auto` chooses alike on every machine.
_DEPARTURES_PER_S = 500_000


def enumeration_for(model: Model, method: Method) -> Enumeration | None:
    """None where the method searches instead. Raises `InputError` where it cannot."""
    if method.max_departures is None:
        return None
    if not isinstance(model, Enumerable):
        raise InputError("solver.max_departures: this model cannot list its plans")
    found, most = model.enumeration(), method.max_departures
    departures = found.plans * max(found.departures_each, 1)
    if method.solver is not None:
        in_time = _DEPARTURES_PER_S * (method.time_limit_s or math.inf)
        return found if 0 < departures <= min(most, in_time) else None
    if departures > most:
        raise InputError(
            f"solver: {method.name} cannot apply, since there are {size_of(found)}, past "
            f"solver.max_departures ({most:,.0f}). Use solver=nsga2, or shrink the space with "
            f"{found.remedy}"
        )
    return found if departures else None


def size_of(found: Enumeration) -> str:
    if math.isinf(found.plans):
        return "too many combinations to find the few plans among them"
    plans = f"{found.plans:,.0f}" if found.is_exact else f"about {float(f'{found.plans:.2g}'):,.0f}"
    return f"{plans} plans of {found.departures_each:,.0f} departures each"


def enumerated(
    model: Model,
    problem: Problem,
    found: Enumeration,
    method: Method,
    watch: Watch,
    began: float,
) -> Plan:
    def report(row: Progress) -> None:
        watch.on_progress(row, row.evaluations / found.plans)

    outcome = score_all(problem, found.batches, method.time_limit_s, report, watch)
    last = outcome.history[-1]
    compile_s = perf_counter() - began - last.search_s + outcome.resumed_s
    best, *front = (model.assess(model.decode(one)) for one in (outcome.genome, *outcome.front))
    plan = Plan(best, None, outcome.history, outcome.stopped_by, compile_s, candidates=front)
    if outcome.stopped_by in ("time_limit", INTERRUPTED):
        note = f"Only some of the {size_of(found)} were tried, so the front is not exact."
        return plan._replace(notes=(note,))
    if best.violations:
        note = "No plan keeps every limit: all that might were tried."
        return plan._replace(stopped_by="relaxation", notes=(note,))
    if found.restriction:
        note = f"All {last.evaluations:,} plans that {found.restriction} allows were tried."
        return plan._replace(notes=(f"{note} Others may be better.",))
    note = f"All {last.evaluations:,} plans were tried, so the front is exact."
    return plan._replace(bound=best.objective, notes=(note,))
