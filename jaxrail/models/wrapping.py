"""Models and problems that change a little of another, and pass on all the rest."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from jaxrail.search.problem import Genome, Score

Renewed = TypeVar("Renewed")


def renewed(model: Renewed, keeping: tuple[str, ...] = (), **changes: Any) -> Renewed:
    """A copy with other attributes, which works out its cached ones afresh but for `keeping`."""
    other = copy(model)
    for name in set(vars(other)) - set(keeping):
        if isinstance(getattr(type(other), name, None), cached_property):
            delattr(other, name)
    vars(other).update(changes)
    return other


@dataclass(frozen=True)
class Wrapper:
    inner: Any

    def __getattr__(self, name: str) -> Any:
        if name == "inner" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.inner, name)


@dataclass(frozen=True)
class WrappedProblem(Wrapper):
    """A subclass defines `annotated`. Moves find the inner problem's tables on it."""

    def score(self, genomes: Genome) -> Score:
        return self.annotated(genomes).score


def offering(wrapper: Any, **abilities: Any) -> Any:
    """Set on the instance, where `isinstance` looks for a protocol's methods. None is left out."""
    vars(wrapper).update({name: one for name, one in abilities.items() if one is not None})
    return wrapper
