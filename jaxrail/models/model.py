"""What the API asks of a model, and the figures that every model reports."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import fleet_size, train_km, trip_equivalents
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.models.outline import Outliner
from jaxrail.passengers.journeys import Journeys
from jaxrail.search.problem import Differentiable, Genome, Problem

Metrics = dict[str, float | None]
# Where everyone must travel, whoever cannot loses this long, so that it never looks cheap.
UNSEATED_S = 24 * 3600


class Assessment(NamedTuple):
    """A timetable's figures, from the full simulation."""

    timetable: Timetable
    objective: float
    metrics: Metrics
    violations: dict[str, float]
    journeys: Journeys
    notes: tuple[str, ...] = ()  # shown if it is the result
    by_scenario: Sequence["Assessment"] = ()  # those fitted, if there are several


class Relaxation(NamedTuple):
    """The exact optimum of the problem without its awkward limits.

    `bound` is a proven lower bound, or None. `fixed_cost` is the part of the objective that no
    candidate changes: scores leave it out, lest it swamp float32. `caveat` says what was left out
    that matters here, and is None when the genome is the true optimum. `obstacle` says why no
    candidate can be feasible, where that is plain.
    """

    genome: Genome
    bound: float | None
    fixed_cost: float
    caveat: str | None
    obstacle: str | None


class TradeOff(NamedTuple):
    """Two criteria to minimise at once, and how a front of plans is reported.

    `problem` fills `Score.criteria`, which need only rank plans as `values` does. Its violation
    leaves out the `waived` rules, and its objective is that of `Model.problem`. `reference` bounds
    the hypervolume, and depends on the case alone so that runs can be compared.
    """

    problem: Problem
    columns: tuple[str, str]  # of front.csv, whose rows are in order of the first
    labels: tuple[str, str]
    values: Callable[[Assessment], tuple[float, float]]
    settings: Callable[[Assessment], Mapping[str, float | str | None]]  # further columns
    reference: tuple[float, float]
    waived: tuple[str, ...] = ()  # rules that a plan on the front need not keep
    seeds: Sequence[Genome] = ()  # plans to search from, in order along the front
    descents: Sequence[Differentiable] = ()  # whose optima, by gradient, are further seeds


class Enumeration(NamedTuple):
    """All plans that might keep the rules. `plans` is infinite where it cannot be estimated."""

    plans: float
    is_exact: bool  # the count, and not an estimate
    departures_each: float  # from stations, in the mean plan
    batches: Iterable[Genome]
    restriction: str  # the settings, if any, that leave out plans of the model
    remedy: str  # the settings that make the space smaller


@runtime_checkable
class Enumerable(Protocol):
    """A model whose exact method is to try every plan."""

    def enumeration(self) -> Enumeration:
        """Quick: no batch is made until it is asked for."""


@runtime_checkable
class Provable(Protocol):
    """A model whose exact method is too slow to run before every search."""

    def optimum(self, time_limit_s: float | None) -> Relaxation: ...


@runtime_checkable
class Prescriptive(Protocol):
    """A model whose paper prescribes a heuristic that no general solver resembles."""

    def iterations(
        self, settings: Settings, seed: int, start: Timetable | None
    ) -> Iterator[tuple[float, float, Timetable]]:
        """Violation, objective and timetable, until it converges. `settings` are its own keys."""


@runtime_checkable
class Continuing(Protocol):
    """A model that may keep part of a given timetable as it is."""

    def continuing(self, given: Timetable | None) -> "Model":
        """`given` is the start of a search, or the timetable to evaluate."""


@runtime_checkable
class Widening(Protocol):
    """A model whose plans include all those of a simpler one, which `auto` solves first."""

    def narrower(self) -> "Model | None": ...


class Model(Protocol):
    """One paper's model on one case."""

    case: Case  # with the model's own limits and notes added
    objective_unit: str
    why_not_exact: str | None  # where `relaxation` is no method worth asking for

    def assess(self, timetable: Timetable) -> Assessment: ...

    def compared(self, metrics: Metrics, baseline: Mapping[str, float | None]) -> Metrics:
        """`metrics` with the figures that are relative to a baseline."""

    def for_demand(self, demand: Demand) -> "Model":
        """The same candidates, with the same meaning, for other passengers."""

    def outliner(self) -> Outliner: ...

    def problem(self) -> Problem: ...

    def smooth_problem(self) -> Differentiable:
        """Raises `InputError`, before any heavy work, where the model has no slopes to follow."""

    def regular_timetable(self, like: Timetable) -> Timetable:
        """The baseline of a case with no timetable in service, at the resources of `like`."""

    def encode(self, timetable: Timetable) -> Genome:
        """The candidate nearest to any timetable."""

    def decode(self, genome: Genome) -> Timetable: ...

    def relaxation(self) -> Relaxation: ...

    def good_starts(self) -> list[Genome]:
        """Candidates from which `auto` searches."""

    def trade_off(self) -> TradeOff:
        """Raises `InputError`, before any heavy work, where the options leave nothing to trade."""


def common_metrics(timetable: Timetable, journeys: Journeys, case: Case) -> Metrics:
    return {
        "trips": len(timetable),
        "train_km": train_km(timetable, case.network),
        "fleet": fleet_size(timetable, case.turnarounds_s),
        "served": float(journeys.boardings.sum()),
        "unserved": journeys.unserved,
        "wait_min": float(journeys.wait_min.sum()),
        "max_load": float(journeys.load.max(initial=0)),
        "trip_equivalents": trip_equivalents(timetable, case.network),
        "left_behind": float(journeys.left_behind.sum()),
    }
