"""The `booking` model on one case."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.rules import broken
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment
from jaxrail.models.booking import assessment, starts
from jaxrail.models.booking.assessment import notes_on, obstacle
from jaxrail.models.booking.genome import Genome, TrainOutliner, settled, trains_like
from jaxrail.models.booking.paper import priority
from jaxrail.models.booking.problem import BookingProblem, train_km_against_travel
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.settings import Options
from jaxrail.models.booking.starts import thinned
from jaxrail.models.booking.trains import track_of
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Heuristic, Search, Stage
from jaxrail.runtime.devices import on_cpu, uses_gpu_form

MAX_SEARCH_TRAINS = 1024
_FULL_GAP = 1e-4  # of a search without its shortcut: the least that float32 resolves
_SLOW_ON_A_GPU = (
    "With model.loading=cpu or model.shortcut=false, equilibria are found one by one, which suits "
    "a CPU: try device=cpu."
)
_POWERS = (0.6, 0.45, 0.8)  # of demand, in proportion to which the starts space their trains


class BookingModel(Model):
    """Intercity times and stops, with passengers booking at equilibrium (Zhou et al. 2019)."""

    objective_unit = "passenger-minutes"

    def __init__(self, case: Case, options: Settings, given: Timetable | None = None) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        self.railway = Railway.of(case, self.options.gap)
        self.track = track_of(self.railway)
        # Only the form that takes plans one by one can reach a given gap.
        self._in_parallel = self.options.shortcut and uses_gpu_form(self.options.loading)
        notes = notes_on(self.railway) + [_SLOW_ON_A_GPU] * (not on_cpu() and not self._in_parallel)
        self.case = replace(case, notes=(*case.notes, *notes))

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """`auto` searches from spaced plans; `paper` is the priority heuristic."""
        if solver.name == "exact":
            raise solver.refusal(
                "no method proves an optimum where passengers answer with an equilibrium"
            )
        if solver.algorithm == "gradient":
            raise solver.refusal(
                "stops, dwells and bookings change in steps and have no slopes to follow"
            )
        if solver.algorithm == "priority":
            settings = solver.own_keys(priority.PrioritySettings)
            return [
                Heuristic(SearchSpace.of(self), partial(self._iterations, settings), solver.effort)
            ]
        starts = self.good_starts if solver.name == "auto" else None
        return [Search(SearchSpace.of(self), solver.built(), solver.effort, starts)]

    def assess(self, timetable: Timetable) -> Assessment:
        return assessment.assess(timetable, self.railway)

    def for_demand(self, demand: Demand) -> "BookingModel":
        railway = self.railway.for_demand(demand)
        return self.replaced(case=railway.case, railway=railway)

    def outliner(self) -> TrainOutliner:
        return TrainOutliner(self.track, np.float64(self.case.start_s))

    def baseline(self, like: Timetable) -> Timetable:
        trips, services = like.trips_by_path(), self.railway.services
        counts = np.array([len(trips.get(path, ())) for path in services.path])
        if counts.sum() != len(like):
            counts = services.shared_out(len(like))
        railway = replace(self.railway, services=services._replace(trains=counts))
        return settled(starts.spaced(railway, counts), self.railway, self.track)

    def problem(self) -> BookingProblem:
        return self._problem

    def encode(self, timetable: Timetable) -> Genome:
        return self._problem.genome_of(trains_like(timetable, self.railway))

    def decode(self, genome: Genome) -> Timetable:
        return settled(genome.plan.trains, self.railway, self.track)

    def first_plan(self) -> FirstPlan:
        return FirstPlan(self._spaced(_POWERS[0]), obstacle=obstacle(self.railway))

    def good_starts(self) -> list[Genome]:
        in_service = [] if self.case.timetable is None else [self.encode(self.case.timetable)]
        # Cancelling one train a move, a search of a whole day might never come within the fleet.
        powers = () if self.case.max_fleet is None else (0, _POWERS[0])
        fewer = [self._problem.genome_of(thinned(self.railway, self.track, one)) for one in powers]
        return [*in_service, *map(self._spaced, _POWERS[1:]), *fewer]

    def trade_off(self) -> TradeOff:
        return train_km_against_travel(self._problem, self.railway, _POWERS[0])

    def _iterations(
        self, settings: priority.PrioritySettings, seed: int, start: Timetable | None
    ) -> Iterator[tuple[float, float, Timetable]]:
        for timetable, objective in priority.iterations(self.railway, settings, seed, start):
            yield (
                sum(broken(assessment.excesses(timetable, self.railway)).values()),
                objective,
                timetable,
            )

    def _spaced(self, power: float) -> Genome:
        trains = starts.spaced(self.railway, self.railway.services.trains, power)
        return self._problem.genome_of(trains)

    @cached_property
    def _problem(self) -> BookingProblem:
        if (trains := self.railway.services.trains.sum()) > MAX_SEARCH_TRAINS:
            raise InputError(
                f"{self.case.folder}: {trains:,} trains, and a search of the booking model takes "
                f"at most {MAX_SEARCH_TRAINS:,}; narrow set.start and set.end"
            )
        shortcut = self.options.shortcut
        gap = self.options.search_gap if shortcut else _FULL_GAP
        return BookingProblem.of(self.railway, self.track, gap, shortcut, self._in_parallel)
