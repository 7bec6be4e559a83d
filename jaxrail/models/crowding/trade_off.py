"""Headway deviation against peak load."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np

from jaxrail.configuration import solver_settings
from jaxrail.models.assessment import Assessment
from jaxrail.models.crowding.problem import PER_UNSERVED, CrowdingProblem, prices_of
from jaxrail.models.crowding.service import Service
from jaxrail.models.search_space import TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Search, StageInput
from jaxrail.runtime.processes import SINGLE_PROCESS
from jaxrail.search.population import search
from jaxrail.search.problem import Genome
from jaxrail.search.solvers.gradient import Gradient

# A front reaches twice max_deviation_s, or this share of the mean headway if that is more.
_WIDEST_SHARE = 0.1
_SETTINGS = ("max_load", "left_behind", "unserved", "fleet", "wait_min", "weighted_sum")
_SEED_SHARES = np.array([0.1, 0.3, 0.6, 1, 2])  # of max_deviation_s
_DESCENT_STARTS = 2
_REFERENCE_MARGIN = 1.01  # so that the regular timetable counts too


def deviation_against_peak(
    problem: CrowdingProblem, service: Service, regular: Assessment, most_s: float
) -> TradeOff:
    """The trade-off, where `most_s` is the model's limit on deviation."""
    widest_s = _widest_s(service, most_s)
    return TradeOff(
        replace(problem, front_deviation_s=jnp.asarray(np.float64(widest_s))),
        columns=("headway_deviation_s", "peak_load"),
        labels=("Headway deviation, s", "Peak load"),
        values=_values,
        settings=lambda plan: {key: plan.metrics[key] for key in _SETTINGS},
        reference=(widest_s, _REFERENCE_MARGIN * _values(regular)[1]),
        waived=("headway_deviation",),
    )


def descents_of(problem: CrowdingProblem, service: Service, most_s: float) -> list[CrowdingProblem]:
    """The problem at several limits on deviation, along the front."""
    widest_s = _widest_s(service, most_s)
    seeded_s = np.union1d((most_s or widest_s / 2) * _SEED_SHARES, [widest_s])
    return [replace(problem, prices=prices_of(service, within_s)) for within_s in seeded_s]


@dataclass(frozen=True)
class SearchAfterDescents(Search):
    """A search whose front, if it finds one, starts from the optimum of each descent."""

    descents: Callable[[], list[CrowdingProblem]] = field(kw_only=True)

    def front_seeds(self, trade_off: TradeOff, given: StageInput) -> tuple[list[Genome], float]:
        """They take half of the time limit at most."""
        problems = self.descents()
        settings = solver_settings({"name": "gradient", "population": _DESCENT_STARTS}, "")
        choice = SolverChoice(
            settings, given.time_limit_s and given.time_limit_s / 2 / len(problems)
        )
        solver = choice.built({"gradient": Gradient})
        alone = replace(given.monitor.without_checkpoints(), processes=SINGLE_PROCESS)
        found = [search(one, solver, choice.effort, given.seed, (), alone) for one in problems]
        return [one.genome for one in found], sum(one.history[-1].search_s for one in found)


def _widest_s(service: Service, most_s: float) -> float:
    return max(_WIDEST_SHARE * service.headway_s, 2 * most_s)


def _values(plan: Assessment) -> tuple[float, float]:
    peak = (plan.metrics["peak_demand"] or 0) + PER_UNSERVED * plan.journeys.unserved
    return plan.metrics["headway_deviation_s"] or 0, peak
