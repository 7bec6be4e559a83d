"""The `energy` model on one case: how it scores a timetable, and the stages that solve it."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from jaxrail.case.baseline import even_timetable
from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import trip_equivalents
from jaxrail.case.rules import violations
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment, Metrics, common_metrics
from jaxrail.models.energy.assessment import energy_metrics, social_profit, with_headway_bounds
from jaxrail.models.energy.exact import PairCosts
from jaxrail.models.energy.genome import Departures, SlotOutliner, SlottedLine
from jaxrail.models.energy.paper_solver import BinaryGenetic
from jaxrail.models.energy.pricing import energy_prices, waiting_prices
from jaxrail.models.energy.problem import EnergyProblem
from jaxrail.models.energy.settings import LineSettings, Options
from jaxrail.models.energy.smooth_problem import SmoothProblem
from jaxrail.models.energy.trade_off import cost_against_waiting
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Exact, Search, Stage
from jaxrail.passengers.all_stop.tables import all_stop_tables, padded_pairs
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.journeys import platform_costs, train_costs
from jaxrail.passengers.queue.simulation import simulate
from jaxrail.runtime.devices import uses_gpu_form
from jaxrail.search.solvers.gradient import Gradient


class EnergyModel(Model):
    """Plans a day's all-stop departures on a line, for least waiting or least bodily energy.

    The objective is Eq. 19 of Li et al. 2023, under the limits of Eqs. 9 to 18.
    """

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.line_settings = case.settings.section("energy").validated(LineSettings)
        self.arrivals = cumulative_arrivals(case.demand, len(case.network.stations))
        self.case = with_headway_bounds(case, self.line_settings)
        self.energy_prices = energy_prices(case, self.line_settings)
        is_energy = self.options.objective == "energy"
        self.prices = self.energy_prices if is_energy else waiting_prices(case)
        self.objective_unit = "kJ" if is_energy else "min"
        if None in (self.line_settings.platform_free, self.line_settings.platform_crowded):
            note = "Energy figures rest on assumed platform sizes."
            self.case = replace(self.case, notes=(*case.notes, note))

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`exact` is the dynamic program. `auto` searches on from it, unless that is proven."""
        if solver.name == "exact":
            return [Exact(SearchSpace.of(self), lambda time_limit_s: self.first_plan())]
        built = solver.built({"gradient": Gradient, "binary_ga": BinaryGenetic})
        space = SearchSpace.of(self)
        if isinstance(built, Gradient):
            space = replace(space, problem=self.smooth_problem)
        starts = self.good_starts if solver.name == "auto" else None
        return [Search(space, built, solver.effort, starts)]

    def assess(self, timetable: Timetable) -> Assessment:
        case = self.case
        journeys = simulate(timetable, case, self.arrivals)
        platform_kj = platform_costs(journeys, timetable, case, self.arrivals, self.energy_prices)
        train_kj = train_costs(journeys, self.energy_prices)
        if self.options.objective == "energy":
            objective = platform_kj.sum() + train_kj.sum()
        else:
            objective = platform_costs(journeys, timetable, case, self.arrivals, self.prices).sum()
        objective += self.prices.per_unserved * journeys.unserved
        metrics = common_metrics(timetable, journeys, case)
        metrics |= energy_metrics(journeys, platform_kj, train_kj, self.line_settings)
        broken = violations(timetable, case)
        if self.options.trips == "fixed" and case.max_trips is not None:
            wanted = int(case.max_trips) - (int(case.max_trips) % 2 if case.round_trips else 0)
            if (short := wanted - trip_equivalents(timetable, case.network)) > 0:
                broken["trips"] = short
        return Assessment(timetable, float(objective), metrics, broken, journeys)

    def compared(self, metrics: Metrics, baseline: Metrics) -> Metrics:
        return metrics | {"social_profit": social_profit(metrics, baseline, self.line_settings)}

    @property
    def for_gpu(self) -> bool:
        return uses_gpu_form(self.options.loading)

    def problem(self) -> EnergyProblem:
        pairs = self._pairs
        return EnergyProblem(
            all_stop_tables(pairs.legs, pairs.tables, self.case.capacity, self.prices),
            self.line.limits,
            padded_pairs(pairs.estimated_cost),
            jax.device_put(np.bool_(self.options.shortcut)),
            self.line.leg_rows,
            for_gpu=self.for_gpu,
        )

    def smooth_problem(self) -> SmoothProblem:
        return SmoothProblem.of(self.problem(), self.line)

    def for_demand(self, demand: Demand) -> "EnergyModel":
        arrivals = cumulative_arrivals(demand, len(self.case.network.stations))
        return self.replaced(case=replace(self.case, demand=demand), arrivals=arrivals)

    def outliner(self) -> SlotOutliner:
        return SlotOutliner.of(self.line)

    def baseline(self, like: Timetable) -> Timetable:
        return even_timetable(self.case, like)

    def encode(self, timetable: Timetable) -> Departures:
        return self.line.encode(timetable)

    def decode(self, genome: Departures) -> Timetable:
        return self.line.decode(genome)

    def first_plan(self) -> FirstPlan:
        return self._pairs.relaxation()

    def good_starts(self) -> list[Departures]:
        return self._pairs.estimated_starts()

    def trade_off(self) -> TradeOff:
        if self.options.trips == "fixed":
            raise InputError(
                "model.trips: with fixed trips every plan costs the operator the same, so there "
                "is no trade-off to find; use model.trips=free, or another solver"
            )
        waiting = self._pairs
        if self.options.objective != "waiting":
            waiting = PairCosts(self.line, self.arrivals, waiting_prices(self.case))
        return cost_against_waiting(self.problem(), self._pairs, waiting)

    @cached_property
    def line(self) -> SlottedLine:
        """The grid of slots. Made only for a search: `assess` takes layouts that this refuses."""
        return SlottedLine(self.case, self.options)

    @cached_property
    def _pairs(self) -> PairCosts:
        return PairCosts(self.line, self.arrivals, self.prices)
