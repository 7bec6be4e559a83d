"""The base of problems that score another problem's candidates differently."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from jaxtyping import PRNGKeyArray

from jaxrail.search.problem import Genome, Move, Score, Scored


@dataclass(frozen=True)
class InnerMove:
    """A move of the inner problem, called with the wrapper."""

    move: Move

    def __call__(self, problem: "WrappedProblem", key: PRNGKeyArray, genome: Genome) -> Genome:
        return self.move(problem.inner, key, genome)


@dataclass(frozen=True)
class WrappedProblem(ABC):
    """Varies candidates as `inner` does. A subclass says how they are scored."""

    inner: Any

    @abstractmethod
    def annotated(self, genomes: Genome) -> Scored:
        """The scores, with the genomes as the inner problem's scoring left them."""

    @property
    def moves(self) -> tuple[Move, ...]:
        return tuple(map(InnerMove, self.inner.moves))

    @property
    def destroys(self) -> tuple[Move, ...]:
        return tuple(map(InnerMove, self.inner.destroys))

    @property
    def repairs(self) -> tuple[Move, ...]:
        return tuple(map(InnerMove, self.inner.repairs))

    def sample(self, key: PRNGKeyArray) -> Genome:
        return self.inner.sample(key)

    def crossover(self, key: PRNGKeyArray, base: Genome, mate: Genome) -> Genome:
        return self.inner.crossover(key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Genome) -> Genome:
        return self.inner.legalise(key, genome)

    def score(self, genomes: Genome) -> Score:
        return self.annotated(genomes).score


def unwrapped(problem: Any) -> Any:
    """The model's own problem, for a solver that needs more of it than `Problem` offers."""
    return unwrapped(problem.inner) if isinstance(problem, WrappedProblem) else problem
