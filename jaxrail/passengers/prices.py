"""What a minute on a platform or in a train costs. Works on NumPy and JAX arrays alike."""

from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Array

Counts = TypeVar("Counts", np.ndarray, Array)


class Crowding(Protocol):
    """A group's cost a minute beyond the base rate. Must be a pytree."""

    @property
    def free(self) -> Any:
        """The largest group that pays no surcharge."""

    def highest_rate(self, people: float = np.inf) -> float:
        """The most that one person can add to the surcharge of a group of up to `people`."""

    def surcharge(self, people: Counts) -> Counts: ...

    def mean_surcharge(self, before: Counts, after: Counts) -> Counts:
        """The mean while the group grows evenly from `before` to `after`."""


class Prices(NamedTuple):
    """The costs of waiting, riding and going unserved. Rates are per person and minute.

    Queues are priced until their platform's last departure.
    """

    platform_rate: float
    train_rate: float | None  # None where riding is free, so that it is not computed
    per_unserved: float
    platform_crowding: Crowding | None = None
    train_crowding: Crowding | None = None

    def queue_cost(self, before: np.ndarray, after: np.ndarray, minutes: np.ndarray) -> np.ndarray:
        """The cost of queues that each grow evenly from `before` to `after` people."""
        rate = self.platform_rate * (before + after) / 2
        if self.platform_crowding is not None:
            crowded = after > self.platform_crowding.free
            rate[crowded] += self.platform_crowding.mean_surcharge(before[crowded], after[crowded])
        return rate * minutes

    def train_cost(self, load: Counts, minutes: Counts | float, capacity: Any = np.inf) -> Counts:
        """The cost of carrying a load. The surcharge stops growing at `capacity`."""
        rate = load * (0 if self.train_rate is None else self.train_rate)
        if self.train_crowding is not None:
            rate = rate + self.train_crowding.surcharge(load.clip(max=capacity))
        return rate * minutes
