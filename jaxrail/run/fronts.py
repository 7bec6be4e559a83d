"""From assessed timetables to the front that a run reports. No solver is involved."""

from collections.abc import Sequence

import numpy as np

from jaxrail.models.model import Assessment, TradeOff
from jaxrail.outputs.front import Front, FrontPlan
from jaxrail.search.pareto import hypervolume, non_dominated

# Sums that differ only in the order of their terms are compared as equal.
_DIGITS = 12


def front_of(
    trade_off: TradeOff, candidates: Sequence[Assessment], chosen: Assessment, baseline: Assessment
) -> Front:
    """The candidates that keep every rule not waived, and that no other dominates."""
    allowed = [one for one in candidates if set(one.violations) <= set(trade_off.waived)]
    # Of two plans at one point, the better timetable stays.
    allowed.sort(key=lambda one: (bool(one.violations), one.objective))
    values = np.array([trade_off.values(one) for one in allowed], float).reshape(-1, 2)
    rounded = np.array([float(f"{value:.{_DIGITS}g}") for value in values.flat]).reshape(-1, 2)
    kept = non_dominated(rounded)
    return Front(
        trade_off.columns,
        trade_off.labels,
        tuple(trade_off.settings(chosen)),
        [
            FrontPlan(
                tuple(values[n].tolist()), trade_off.settings(allowed[n]), allowed[n].timetable
            )
            for n in kept
        ],
        trade_off.reference,
        hypervolume(values[kept], trade_off.reference),
        trade_off.values(chosen),
        trade_off.values(baseline),
    )
