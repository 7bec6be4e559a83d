"""What a search asks of a solver."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxrail.search.problem import Genome, Problem, Scored

# Islands share their best, and stagnation is judged, at multiples of this many steps.
ROUND_STEPS = 25


class Step(NamedTuple):
    """What a solver is given at each step: the problem, a key, the best so far, and `evaluate`.

    `evaluate` is called once a step. It legalises and scores a batch, and returns the genomes as
    scored: at step 0 those are the first population, whatever it was given.
    """

    problem: Problem
    key: PRNGKeyArray
    number: Int[Array, ""]
    best: Scored
    evaluate: Callable[[Genome], Scored]

    @property
    def starts_round(self) -> Bool[Array, ""]:
        return (self.number % ROUND_STEPS == 1) & (self.number > 1)


class Solver(Protocol):
    """A pytree of settings with two pure functions. Changing a setting compiles nothing."""

    # The fewest members worth a device of their own; None if the population must stay whole.
    min_island: ClassVar[int | None]

    def init(self, problem: Problem, population: Scored) -> Any:
        """The state before step 0. The population's scores are still infinite."""

    def step(self, state: Any, step: Step) -> Any: ...


@runtime_checkable
class FrontSolver(Solver, Protocol):
    """A solver whose scores have `criteria`. The front is gathered from its population."""

    @property
    def seeded(self) -> bool:
        """Whether the model's own good plans go into the first population."""

    def population(self, state: Any) -> Scored: ...
