"""The `lineplan` model on one case."""

import math
from dataclasses import replace
from functools import cached_property

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.folder import find_file
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment
from jaxrail.models.lineplan import assessment, exact, starts
from jaxrail.models.lineplan.assessment import notes_on, obstacle
from jaxrail.models.lineplan.corridor import Corridor, Train, nearest_trains
from jaxrail.models.lineplan.genome import LinePlan, PlanOutliner, plan_of, tables_of, trains_of
from jaxrail.models.lineplan.problem import LineplanProblem, operator_against_passengers
from jaxrail.models.lineplan.settings import Options
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Exact, Search, Stage
from jaxrail.runtime.devices import on_cpu, uses_gpu_form

MAX_SEARCH_CELLS = 20_000_000  # groups times trains


class LineplanModel(Model):
    """Which trains run on a corridor, when, how long and with which stops (Tian et al. 2024)."""

    objective_unit = "weighted cost"

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.corridor = Corridor.of(case)
        self.case = replace(case, notes=(*case.notes, *notes_on(self.corridor)))

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`exact` is the mixed-integer program. `auto` anneals from plans that seat everyone."""
        if solver.name == "exact":
            if reason := exact.why_too_large(self.corridor):
                raise solver.refusal(reason)
            return [Exact(SearchSpace.of(self), self._optimum, is_slow=True)]
        if solver.algorithm == "gradient":
            raise solver.refusal(
                "the choice of trains, stops and formations has no slopes to follow"
            )
        starts = self.good_starts if solver.name == "auto" else None
        return [Search(SearchSpace.of(self), solver.built(), solver.effort, starts)]

    def assess(self, timetable: Timetable) -> Assessment:
        return assessment.assess(timetable, self.corridor)

    def for_demand(self, demand: Demand) -> "LineplanModel":
        corridor = self.corridor.for_demand(demand)
        return self.replaced(keeping=("_long_train_plan",), case=corridor.case, corridor=corridor)

    def outliner(self) -> PlanOutliner:
        return PlanOutliner(tables_of(self.corridor))

    def baseline(self, like: Timetable) -> Timetable:
        return starts.even_all_stop(self.corridor, like)

    def problem(self) -> LineplanProblem:
        groups, trains = len(self.corridor.groups.km), self.corridor.max_trains
        if groups * trains > MAX_SEARCH_CELLS:
            raise InputError(
                f"{find_file(self.case.folder, 'demand.csv')}: {groups:,} groups times {trains} "
                f"trains is past the limit of {MAX_SEARCH_CELLS:,}; narrow set.start and set.end"
            )
        is_gpu_form = uses_gpu_form(self.options.loading)
        in_chunks = self.options.shortcut and on_cpu() and not is_gpu_form
        return LineplanProblem.of(self.corridor, is_gpu_form, in_chunks)

    def encode(self, timetable: Timetable) -> LinePlan:
        return plan_of(nearest_trains(timetable, self.corridor), self.corridor)

    def decode(self, genome: LinePlan) -> Timetable:
        return self.corridor.timetable(trains_of(genome))

    def first_plan(self) -> FirstPlan:
        return FirstPlan(self._long_train_plan, self.corridor.fixed_cost, obstacle(self.corridor))

    def _optimum(self, time_limit_s: float | None) -> FirstPlan:
        def objective_of(trains: list[Train]) -> float:
            found = self.assess(self.corridor.timetable(trains))
            return math.inf if found.violations else found.objective

        start = self.first_plan()
        if start.obstacle:
            return start
        found = exact.optimum(self.corridor, objective_of, time_limit_s)
        if found.is_infeasible:
            how = "" if found.free_bound is None else ", in the greedy order,"
            return start._replace(obstacle=f"No plan seats everyone{how} within the limits.")
        genome = start.genome if found.trains is None else plan_of(found.trains, self.corridor)
        caveat = (
            "it ran out of time or rounds before its bound met the cost of a greedily seated plan"
        )
        return start._replace(
            genome=genome, bound=found.bound, caveat=None if found.is_proven else caveat
        )

    def good_starts(self) -> list[LinePlan]:
        """Where they keep the rules: the same trains but short, and those in service."""
        long, in_service = self._long_train_plan, self.case.timetable
        plans = [long._replace(is_long=long.is_long & False)]
        plans += [] if in_service is None else [self.encode(in_service)]
        timetables = ((plan, self.decode(plan)) for plan in plans)
        return [plan for plan, one in timetables if len(one) and not self.assess(one).violations]

    def trade_off(self) -> TradeOff:
        assessed = self.assess(self.decode(self._long_train_plan))
        return operator_against_passengers(
            self.problem(), self.corridor, self._long_train_plan, assessed
        )

    @cached_property
    def _long_train_plan(self) -> LinePlan:
        return plan_of(starts.evenly_spread_long_trains(self.corridor), self.corridor)
