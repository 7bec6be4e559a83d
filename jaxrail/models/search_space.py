"""What a model hands to the stages: its candidates, how they are scored, and where to begin."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Assessment
from jaxrail.models.outline import Outliner
from jaxrail.search.problem import Genome, Problem


class FirstPlan(NamedTuple):
    """A candidate that was made without a search, and what is known from making it."""

    genome: Genome
    fixed_cost: float = 0  # what no candidate changes; scores leave it out, lest it swamp float32
    obstacle: str | None = None  # why no candidate can keep the rules, where that is plain
    bound: float | None = None  # a proven lower bound on the objective
    caveat: str | None = "it is only a start"  # why it may not be the optimum; None if it is


class TradeOff(NamedTuple):
    """Two criteria to minimise at once, and how a front of plans is reported.

    `problem` fills `Score.criteria`, which need only rank plans as `values` does. Its violation
    leaves out the `waived` rules, and its objective is the model's. `reference` bounds the
    hypervolume, and depends on the case alone so that runs can be compared.
    """

    problem: Problem
    columns: tuple[str, str]  # of front.csv, whose rows are in order of the first
    labels: tuple[str, str]
    values: Callable[[Assessment], tuple[float, float]]
    settings: Callable[[Assessment], Mapping[str, float | str | None]]  # further columns
    reference: tuple[float, float]
    waived: tuple[str, ...] = ()  # rules that a plan on the front need not keep
    seeds: Sequence[Genome] = ()  # plans to search from, in order along the front


class Searchable(Protocol):
    """A model that has a method for each part of a `SearchSpace`."""

    def encode(self, timetable: Timetable) -> Genome: ...
    def decode(self, genome: Genome) -> Timetable: ...
    def problem(self) -> Problem: ...
    def first_plan(self) -> FirstPlan: ...
    def trade_off(self) -> TradeOff: ...
    def outliner(self) -> Outliner: ...


@dataclass(frozen=True)
class SearchSpace:
    """A model's candidates. Each part is a function, so a stage builds only what it uses."""

    encode: Callable[[Timetable], Genome]  # the candidate nearest to any timetable
    decode: Callable[[Genome], Timetable]
    problem: Callable[[], Problem]
    first_plan: Callable[[], FirstPlan]
    trade_off: Callable[[], TradeOff]
    outliner: Callable[[], Outliner]  # for users' cost terms and moves

    @classmethod
    def of(cls, model: Searchable) -> "SearchSpace":
        """The space made of the model's own methods."""
        return cls(
            model.encode,
            model.decode,
            model.problem,
            model.first_plan,
            model.trade_off,
            model.outliner,
        )
