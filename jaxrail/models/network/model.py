"""The `network` model on one case."""

import math
from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import formations
from jaxrail.case.frozen import trips_of
from jaxrail.case.operating import stabling_limits
from jaxrail.case.rules import RULE_UNITS
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment, common_metrics
from jaxrail.models.model import Model
from jaxrail.models.network import encoding
from jaxrail.models.network.genome import Plan, PlanOutliner, legalised
from jaxrail.models.network.kept import frozen_trips, held_trips, kept_span
from jaxrail.models.network.patterns import KnownTrips, part_of
from jaxrail.models.network.problem import NetworkProblem
from jaxrail.models.network.railway import Railway
from jaxrail.models.network.rules import Budget, ClockFace, Rules
from jaxrail.models.network.settings import NetworkSettings, Options
from jaxrail.models.network.solver import Rerouting
from jaxrail.models.network.tables import Tables
from jaxrail.models.outline import outline_of
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Search, Stage
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import Stranding
from jaxrail.passengers.nodes.tables import NodeTables, node_tables
from jaxrail.runtime.devices import uses_gpu_form
from jaxrail.search.solvers.annealing import Annealing

# Beyond waiting until the last train could arrive, the unserved pay for this many changes.
_STRANDED_CHANGES = 4
_FEW_NODES = 16
_SMALL_PLAN_CHAINS = 64
_SMALL_PLAN_ANNEALING = Annealing(1.0, 0.01, cycle_steps=500, restart_share=0.02)
_FRONT_COLUMNS = ("trips", "fleet", "journey_cost_min", "unserved")
_REFUSED = {
    "exact": "no exact method is known for a network's journeys",
    "gradient": "it cannot change which trips are run",
}


class NetworkModel(Model):
    """Plans every trip of a day on any layout, for the least cost of the passengers' journeys."""

    objective_unit = "min"

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.settings = settings = NetworkSettings.of(case.settings.section("network"))
        known, freeze_s = KnownTrips.of(case), self.options.freeze_before
        held_routes = tuple(settings.hold_routes or ())
        frozen, held = frozen_trips(case, given, freeze_s), held_trips(case, held_routes, freeze_s)
        self.opens_s = max(case.start_s, freeze_s or 0)
        self.patterns, self.services = known.patterns(held_routes)
        self.step_s = self.options.grid_s or _usual_step_s(self.patterns, case, settings)
        settled = [*trips_of(frozen), *trips_of(held)]
        span, outermost, on_span = kept_span(
            known,
            settled,
            *self._extremes(case),
            opens_s=self.opens_s,
            slack_s=settings.span_slack_s,
        )
        self.rules = Rules(
            known,
            Budget.of(case, settings),
            stabling_limits(case),
            span,
            ClockFace.of(case, settings, self.opens_s),
            frozen,
            freeze_s or 0,
            held,
            held_routes,
            Timetable.from_trips([*settled, *outermost], len(case.network.stations)),
        )
        longest_s, weights = int(known.trips.ends().arrival_s.max()), settings.weights
        # Where waiting is cheaper than riding, the price must still be above any ride's.
        riding_s = 2 * longest_s * max(1 - weights.wait_weight, 0)
        last_s = case.timetable.ends().arrival_s.max() if case.timetable else 0
        self.stranding = Stranding(
            max(case.end_s + longest_s, int(last_s)),
            _STRANDED_CHANGES * weights.change_penalty_s + riding_s,
        )
        self.case = replace(
            case, notes=(*case.notes, *known.notes, *on_span, *_on_formations(case))
        )

    def assess(self, timetable: Timetable) -> Assessment:
        closing_s, each_s = self.stranding
        journeys = simulate_itineraries(timetable, self.case, self.settings.weights, closing_s)
        figures = journeys.itineraries
        assert figures is not None
        metrics = common_metrics(timetable, journeys, self.case) | {
            "served": figures.served,
            "wait_min": figures.wait_min,
            "journey_cost_min": figures.cost_min,
            "ride_min": figures.ride_min,
            "changes": figures.changes,
        }
        objective = figures.cost_min + figures.unserved_cost_min + journeys.unserved * each_s / 60
        violations, excused = self.rules.breaches(timetable)
        return Assessment(timetable, objective, metrics, violations, journeys, self._notes(excused))

    def baseline(self, like: Timetable) -> Timetable:
        return self.decode(encoding.even_plan(self.railway, int(like.section_counts.sum())))

    def for_demand(self, demand: Demand) -> "NetworkModel":
        case = replace(self.case, demand=demand)
        return self.replaced(case=case, railway=self.railway, _first=self._first)

    def stages(self, solver: SolverChoice) -> list[Stage]:
        if reason := _REFUSED.get(solver.algorithm or solver.name):
            raise solver.refusal(reason)
        if (face := self.rules.clock_face) and face.period_s % self.step_s:
            cause = f"it must be a multiple of model.grid_s, {self.step_s}"
            raise self.case.settings.section("network").error("clock_face_s", cause)
        if not self.services:
            raise InputError("network.hold_routes: every route is held, so nothing is left to plan")
        self.railway.check_size()
        search = Search(SearchSpace.of(self), solver.built({"rerouting": Rerouting}), solver.effort)
        if not isinstance(search.solver, Rerouting):
            return [search]
        if self.railway.slots.is_small:
            return [_wide_annealing(search)]
        return [replace(search, solver=search.solver.ending_at(search.effort.steps))]

    def encode(self, timetable: Timetable) -> Plan:
        return encoding.encode(self.railway, timetable)

    def decode(self, genome: Plan) -> Timetable:
        railway = self.railway
        period = railway.period_ticks
        if railway.slots.repeating:
            plan = jax.tree.map(jax.numpy.asarray, genome)
            genome = legalised(plan, railway.service_tables, railway.slots, period)
        return encoding.decode(railway, genome)

    def problem(self) -> NetworkProblem:
        return NetworkProblem(self._tables)

    def first_plan(self) -> FirstPlan:
        return FirstPlan(self._first, self._riders[1], self._obstacle)

    def trade_off(self) -> TradeOff:
        network = self.case.network

        def values(plan: Assessment) -> tuple[float, float]:
            return Budget.used_by(plan.timetable, network).metres / 1000, plan.objective

        longest_m = self.railway.service_tables.uses[:, 1].max()
        most_m = min(self.rules.budget.metres, self.railway.slots.total * longest_m)
        nobody_served = self.assess(Timetable.from_trips([], len(network.stations)))
        is_measured = np.isfinite(network.km[np.isfinite(network.run_s)]).all()
        return TradeOff(
            NetworkProblem(self._tables, for_front=True),
            columns=("cost", "wait_min"),
            labels=("Train-km" if is_measured else "Train-km, assumed", "Journey cost, min"),
            values=values,
            settings=lambda plan: {key: plan.metrics[key] for key in _FRONT_COLUMNS},
            reference=(1.1 * float(most_m) / 1000, nobody_served.objective),
        )

    def outliner(self) -> PlanOutliner:
        railway = self.railway
        services = outline_of(railway.trips, len(self.case.network.stations))
        services = replace(services, departure_s=services.departure_s + railway.grid.zero_s)
        with_none = jax.tree.map(lambda table: np.concatenate([table, 0 * table[:1]]), services)
        with_none = replace(with_none, departs=with_none.departs > 0)
        return PlanOutliner(with_none, np.float32(self.step_s), railway.slots)

    @cached_property
    def railway(self) -> Railway:
        return Railway.of(
            self.rules,
            (self.patterns, self.services),
            step_s=self.step_s,
            opens_s=self.opens_s,
            closing_s=math.ceil(self.stranding.closing_s),
            all_nodes=not self.options.shortcut,
        )

    @cached_property
    def _first(self) -> Plan:
        in_service = self.case.timetable
        return self.encode(in_service) if in_service else encoding.even_plan(self.railway)

    @cached_property
    def _riders(self) -> tuple[NodeTables, float]:
        railway = self.railway
        is_thorough = len(railway.links.stations) <= _FEW_NODES and railway.slots.is_small
        return node_tables(
            self.case,
            railway.links,
            railway.grid,
            self.settings.weights,
            self.stranding,
            is_thorough=is_thorough or not self.options.shortcut,
            for_gpu=uses_gpu_form(self.options.loading),
        )

    @cached_property
    def _tables(self) -> Tables:
        return Tables.of(self.railway, self._riders[0], self.settings.weights, self._first)

    @property
    def _obstacle(self) -> str | None:
        used, budget = Budget.used_by(self.rules.kept, self.case.network), self.rules.budget
        if any(np.greater(used, budget)):
            return "The frozen, held, first and last trips alone are over the limit on trips or km."
        return None

    def _extremes(self, case: Case) -> tuple[list[Trip], list[Trip]]:
        """Each service at the earliest and at the latest time of the grid that it may leave."""
        earliest, latest, step_s = [], [], self.step_s
        for number, first, last in self.services:
            pattern = self.patterns[number]
            on_grid_s = case.start_s + pattern.departure_s[first]
            from_s = self.opens_s + (on_grid_s - self.opens_s) % step_s
            earliest.append(part_of(pattern, first, last, from_s))
            latest.append(
                part_of(pattern, first, last, case.end_s - (case.end_s - on_grid_s) % step_s)
            )
        return earliest, latest

    def _notes(self, excused: dict[str, float]) -> tuple[str, ...]:
        rules = self.rules
        notes = [f"Frozen trips: {len(rules.frozen)}."] * (self.options.freeze_before is not None)
        notes += [f"Trips of held routes: {len(rules.held)}."] * bool(rules.held_routes)
        if excused:
            amounts = "; ".join(
                f"{rule}, {by:,g} {RULE_UNITS[rule]}" for rule, by in excused.items()
            )
            notes.append(f"Those trips alone break rules, which violations leaves out: {amounts}.")
        return tuple(notes)


def _wide_annealing(search: Search) -> Search:
    """For a small plan, whose steps cost little: annealing on enough chains to find the best."""
    effort = search.effort
    population = max(effort.population, _SMALL_PLAN_CHAINS)
    patience = effort.patience or 2 * _SMALL_PLAN_ANNEALING.cycle_steps
    wide = replace(effort, population=population, patience=patience)
    return replace(search, solver=_SMALL_PLAN_ANNEALING, effort=wide)


def _usual_step_s(patterns: list[Trip], case: Case, settings: NetworkSettings) -> int:
    """A minute if all times are whole minutes. If not, half of one, which rounds them less."""
    at_stops = (np.array(one[2:4])[:, np.array(one.stops)] for one in patterns)
    times_s = [time_s for both in at_stops for time_s in both.flat]
    times_s += [case.turnaround_s, case.min_headway_s, settings.clock_face_s or 0]
    return 30 if np.any(np.remainder(times_s, 60)) else 60


def _on_formations(case: Case) -> list[str]:
    if case.timetable is None or (formations(case.timetable, case.capacity) == case.capacity).all():
        return []
    return [
        f"Some trips in service have a capacity of their own. New trips carry {case.capacity:g}."
    ]
