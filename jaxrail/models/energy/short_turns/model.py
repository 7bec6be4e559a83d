"""The `energy` model on one case, with short turns or frozen trips."""

from dataclasses import replace
from functools import cached_property, partial

import jax
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import fleet_size, trip_equivalents
from jaxrail.case.frozen import among, breaches, frozen_part
from jaxrail.case.rules import RULE_UNITS, excesses
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable, all_stop_timetable
from jaxrail.configuration import MAX_STEPS
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.energy.exact import PairCosts
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.energy.pricing import waiting_prices
from jaxrail.models.energy.settings import Options
from jaxrail.models.energy.short_turns.encoding import (
    ServiceOutliner,
    ZonedLine,
    decode,
    encode,
    limits_of,
)
from jaxrail.models.energy.short_turns.estimate import CostEstimate
from jaxrail.models.energy.short_turns.genetic import RestartingGenetic
from jaxrail.models.energy.short_turns.genome import Service, ZoneLimits
from jaxrail.models.energy.short_turns.problem import ShortTurnProblem
from jaxrail.models.energy.short_turns.trade_off import against_waiting
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Search, Stage
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.padding import lookup_size
from jaxrail.passengers.zones.tables import zone_tables
from jaxrail.search.solvers.annealing import Annealing
from jaxrail.tables.clock import format_clock

_ALL_STOP_TIME_SHARE = 0.25
_DEEPENING = 8
# A search that only descends sticks in the first pattern of short turns that it meets.
_ANNEALING = Annealing(0.3, 0.02, cycle_steps=4000, restart_share=0.5)
_REFUSED = {
    "exact": "the dynamic program knows neither short turns, frozen trips nor a front against "
    "the fleet",
    "gradient": "it moves only the times of full-length trips, none of them frozen",
    "binary_ga": "a bit for each departure cannot describe these plans",
}


class ShortTurnModel(Model):
    """Plans trips that may turn short, beside any that are frozen.

    Timetables are scored by the all-stop model, whose `assess` takes any.
    """

    def __init__(self, all_stop: EnergyModel, short_turns: bool, given: Timetable | None) -> None:
        self.all_stop, self.short_turns = all_stop, short_turns
        self.case, self.objective_unit = all_stop.case, all_stop.objective_unit
        self.freeze_s = all_stop.options.freeze_before
        self.given = given or self.case.timetable
        self.frozen = Timetable.from_trips([], len(self.case.network.stations))
        if self.freeze_s is not None:
            if self.given is None:
                raise InputError(
                    "model.freeze_before: the case has no timetable.csv whose trips to keep; "
                    "give start="
                )
            self.frozen = frozen_part(self.given, self.case, self.freeze_s)

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`auto` solves for all-stop trains first, and anneals from their plan."""
        if reason := _REFUSED.get(solver.algorithm or solver.name):
            raise solver.refusal(reason)
        starts = self.good_starts if solver.name == "auto" else None
        built = solver.built({"ga": RestartingGenetic})
        search = Search(SearchSpace.of(self), built, solver.effort, starts)
        if solver.name != "auto" or search.finds_front:
            return [search]
        first = [
            replace(stage, time_share=_ALL_STOP_TIME_SHARE, label="all-stop plan")
            for stage in self._all_stop_stages(solver)
        ]
        return [*first, _annealing(search)]

    def assess(self, timetable: Timetable) -> Assessment:
        assessment = self.all_stop.assess(timetable)
        if self.freeze_s is None:
            return assessment
        broken, excused = self.breaches(timetable)
        notes = [f"Trips frozen before {format_clock(self.freeze_s)}: {len(self.frozen)}."]
        if excused:
            amounts = "; ".join(
                f"{rule}, {by:,g} {RULE_UNITS[rule]}" for rule, by in excused.items()
            )
            notes.append(f"Frozen trips alone break rules, which violations leaves out: {amounts}.")
        return assessment._replace(violations=broken, notes=(*assessment.notes, *notes))

    def breaches(self, timetable: Timetable) -> tuple[dict[str, float], dict[str, float]]:
        return breaches(
            timetable, partial(excesses, case=self.case), self.frozen, self.freeze_s or 0
        )

    def compared(self, metrics: Metrics, baseline: Metrics) -> Metrics:
        return self.all_stop.compared(metrics, baseline)

    def problem(self) -> ShortTurnProblem:
        line = self.line
        sections = np.arange(line.section[0, -1])
        zone = np.array([np.searchsorted(row, sections, side="right") - 1 for row in line.section])
        slots = lookup_size(len(line.slot_s) + 2)
        tables = zone_tables(self._legs, zone, line.grid_s / 60, slots)
        return ShortTurnProblem(
            tables.in_gpu_form() if self.all_stop.for_gpu else tables,
            self.all_stop.prices,
            jax.device_put(self.limits),
            CostEstimate.of(tables, self.limits, self.case.capacity),
            for_gpu=self.all_stop.for_gpu,
        )

    def for_demand(self, demand: Demand) -> "ShortTurnModel":
        all_stop = self.all_stop.for_demand(demand)
        return self.replaced(keeping=("line", "limits"), all_stop=all_stop, case=all_stop.case)

    def outliner(self) -> ServiceOutliner:
        return ServiceOutliner.of(self.line, self.limits)

    def baseline(self, like: Timetable) -> Timetable:
        return self.all_stop.baseline(like)

    def encode(self, timetable: Timetable) -> Service:
        is_free = ~among(timetable, self.frozen)
        if self.freeze_s is not None:
            is_free &= timetable.ends().departure_s >= self.freeze_s
        is_broken = bool(self.breaches(timetable)[0])
        return encode(self.line, self.limits, timetable.take(is_free), is_loose=is_broken)

    def decode(self, genome: Service) -> Timetable:
        return decode(self.line, genome.trips)

    def first_plan(self) -> FirstPlan:
        """The sparsest all-stop plan, which needs the fewest trips and trainsets."""
        line = self.line
        leaving_s = line.all_stop.slot_s[:: -int(line.all_stop.limits.max_gap)]
        each_way_s = [leaving_s + delay_s for delay_s in line.all_stop.leg_delay_s]
        genome = self.encode(all_stop_timetable(self.case.network, each_way_s))
        fixed_cost = self.all_stop.prices.per_unserved * self._too_late
        return FirstPlan(genome, fixed_cost, self._obstacle)

    def good_starts(self) -> list[Service]:
        in_service = self.case.timetable
        return [] if in_service is None else [self.encode(in_service)]

    def trade_off(self) -> TradeOff:
        line, waiting, seeds = self.line, waiting_prices(self.case), []
        if self.freeze_s is None:
            pairs = PairCosts(line.all_stop, self.all_stop.arrivals, waiting)
            is_fleet = self.all_stop.options.trade_off == "fleet"
            found = ([] if is_fleet else pairs.starts_by_train_count()) + pairs.estimated_starts()
            seeds = [self.encode(line.all_stop.decode(one)) for one in found]
        return against_waiting(self.problem(), line, waiting, self._too_late, seeds)

    def _all_stop_stages(self, solver: SolverChoice) -> list[Stage]:
        """Looks at the line first, so that one that is refused costs no all-stop search."""
        if not len(self.line.frozen) and self.line.opens_s == self.case.start_s:
            return self.all_stop.stages(solver)
        if not self.short_turns:
            return []
        return ShortTurnModel(self.all_stop, False, self.given).stages(solver)

    @cached_property
    def line(self) -> ZonedLine:
        opens_s = max(self.case.start_s, self.freeze_s or 0)
        return ZonedLine(self.all_stop.line, self.short_turns, self.frozen, opens_s)

    @cached_property
    def limits(self) -> ZoneLimits:
        return limits_of(self.line)

    @cached_property
    def _legs(self) -> list[Leg]:
        line, network = self.line, self.case.network
        return [
            Leg.along(route, network, self.all_stop.arrivals, line.slot_s[1:] + delay_s)
            for route, delay_s in zip(network.routes, line.all_stop.leg_delay_s, strict=True)
        ]

    @cached_property
    def _too_late(self) -> float:
        return sum(leg.too_late for leg in self._legs)

    @property
    def _obstacle(self) -> str | None:
        case, frozen = self.case, self.frozen
        if self.freeze_s is None:
            return self.all_stop.line.obstacle
        fleet = fleet_size(frozen, case.turnaround_s, case.capacity)
        trips = trip_equivalents(frozen, case.network)
        if case.max_fleet is not None and fleet > case.max_fleet:
            return f"The frozen trips alone need {fleet} trainsets; max_fleet is {case.max_fleet}."
        if case.max_trips is not None and trips + len(case.network.routes) > case.max_trips + 1e-6:
            return (
                f"The frozen trips count as {trips:g}, and one more must leave each way "
                f"at the end; max_trips is {case.max_trips:g}."
            )
        return None


def _annealing(search: Search) -> Search:
    """The search as annealing, with the same evaluations on fewer members for more steps."""
    effort = search.effort
    least = min(effort.population, 8 * jax.device_count())
    members = max(effort.population // _DEEPENING, least)
    times = effort.population // members
    steps = min(effort.steps * times, MAX_STEPS)
    cycle_steps = min(steps + 1, _ANNEALING.cycle_steps)
    # From a good start, gains come only once the chains have cooled.
    patience = effort.patience and max(effort.patience * times, cycle_steps)
    deep = replace(effort, population=members, steps=steps, patience=patience)
    return replace(search, solver=replace(_ANNEALING, cycle_steps=cycle_steps), effort=deep)


def energy_model(
    case: Case, settings: Settings, given: Timetable | None = None
) -> EnergyModel | ShortTurnModel:
    """Build the `energy` model: the all-stop one, unless the options ask for more."""
    options = settings.validated(Options, also_allowed=("name",))
    network = case.network
    ends = [end for route in network.routes for end in (route[0], route[-1])]
    short_turns = options.short_turns and bool(np.delete(network.turnback, ends).any())
    if options.short_turns and not short_turns:
        note = "No station between the ends is a turnback, so every trip is full-length."
        case = replace(case, notes=(*case.notes, note))
    all_stop = EnergyModel(case, settings)
    if not short_turns and options.freeze_before is None and options.trade_off == "train_km":
        return all_stop
    if options.trips == "fixed":
        cause = "short turns, frozen trips and a front against the fleet need model.trips=free"
        raise settings.error("trips", cause)
    if (options.freeze_before or 0) > case.end_s:
        cause = f"it is after end, {format_clock(case.end_s)}, so nothing is left to plan"
        raise settings.error("freeze_before", cause)
    return ShortTurnModel(all_stop, short_turns, given)
