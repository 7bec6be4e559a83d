"""The operator's cost against the passengers'."""

from jaxrail.models.assessment import Assessment
from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.genome import Plan
from jaxrail.models.lineplan.problem import LineplanProblem
from jaxrail.models.search_space import TradeOff

_FIGURES = ("trips", "long_trains", "stops", "wait_min", "ride_min", "occupancy")
_REFERENCE_MARGIN = 1.1
_DEVIATION_SHARE = 1 / 8  # of the period


def operator_against_passengers(
    problem: LineplanProblem, corridor: Corridor, seed: Plan, roomiest: Assessment
) -> TradeOff:
    case, groups = corridor.case, corridor.groups
    all_stop_s = corridor.running_s + corridor.dwell_s.cumsum(axis=1)
    ride_s = (
        all_stop_s[groups.direction, groups.destination]
        - all_stop_s[groups.direction, groups.origin]
    )
    hours = (ride_s + _DEVIATION_SHARE * (case.end_s - case.start_s)) / 3600
    fares = corridor.candidates.fare_per_km.max() * groups.km
    dearest = float((hours * corridor.settings.value_of_time_per_h + fares) @ groups.passengers)
    return TradeOff(
        problem,
        columns=("cost", "passenger_cost"),
        labels=("Operator's cost", "Passengers' cost"),
        values=_values,
        settings=lambda plan: {key: plan.metrics[key] for key in _FIGURES},
        reference=(_REFERENCE_MARGIN * _values(roomiest)[0], dearest),
        seeds=[seed],
    )


def _values(plan: Assessment) -> tuple[float, float]:
    return plan.metrics["cost"] or 0, plan.metrics["passenger_cost"] or 0
