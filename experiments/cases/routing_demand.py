"""One-way networks with routings, and the parts from which their demand is reconstructed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

Pair = tuple[str, str]


@dataclass(frozen=True)
class Layout:
    """A network without cycles. Routings are lists of stations, by the paper's numbers."""

    dwell_s: dict[str, int]
    run_s: dict[Pair, int]
    routings: dict[int, list[str]]
    km: dict[Pair, float] | None = None

    def paths_from(self, origin: str) -> list[list[str]]:
        onward = [self.paths_from(end) for start, end in self.run_s if start == origin]
        return [[origin]] + [[origin, *path] for paths in onward for path in paths]

    def leaves_after_s(self, path: list[str]) -> int:
        """From leaving a path's first station to leaving its last."""
        return sum(self.run_s[start, end] + self.dwell_s[end] for start, end in pairwise(path))

    def journeys(self) -> dict[Pair, list[str]]:
        """The quickest path of every pair that has one."""
        quickest: dict[Pair, list[str]] = {}
        for origin in self.dwell_s:
            for path in sorted(self.paths_from(origin)[1:], key=self.leaves_after_s):
                quickest.setdefault((origin, path[-1]), path)
        return quickest

    def lags_s(self, path: list[str], numbers: tuple[int, ...], walk_s: int) -> list[int]:
        """For each leg of a journey: when to set out for the train that starts at time 0.

        A leg takes the routing among `numbers` that goes furthest, then the one that comes first.
        """
        legs = []
        for routing in (self.routings[n] for n in numbers if path[0] in self.routings[n]):
            at = routing.index(path[0])
            shared = max(n for n in range(1, len(path) + 1) if routing[at : at + n] == path[:n])
            legs.append((shared, self.leaves_after_s(routing[: at + 1])))
        shared, lag_s = min(legs, key=lambda leg: (-leg[0], leg[1]))
        if shared == len(path):
            return [lag_s]
        ready_s = self.leaves_after_s(path[:shared]) - self.dwell_s[path[shared - 1]] + walk_s
        later = self.lags_s(path[shared - 1 :], numbers, walk_s)
        return [lag_s] + [later_s - ready_s for later_s in later]

    def arrival_periods(
        self, plans: list[tuple[int, ...]], last_train_s: int, walk_s: int, interval_s: int
    ) -> dict[Pair, range]:
        """The starts of each pair's intervals: while every one of `plans` can carry it all the way.

        Trains leave their routing's first station within the period, so a far station sees its
        first train late, and a routing that starts midway ends early. The paper's short waits and
        few unserved leave no room for passengers outside these times.
        """
        periods = {}
        for pair, path in self.journeys().items():
            lags_s = [lag_s for plan in plans for lag_s in self.lags_s(path, plan, walk_s)]
            from_s = max(lags_s) // 60 * 60
            count = round((last_train_s + min(lags_s) - from_s) / interval_s)
            if count >= 3:
                periods[pair] = range(from_s, from_s + count * interval_s, interval_s)
        return periods


def gravity(
    layout: Layout, periods: dict[Pair, range], pull: dict[str, float], trip_s: int, seed: int
) -> dict[Pair, float]:
    """Relative sizes: more for stations with pull, near pairs and long arrival periods."""
    random = np.random.RandomState(seed)  # its stream is frozen across NumPy releases
    journeys = layout.journeys()
    sizes = {}
    for (origin, destination), period in periods.items():
        nearness = np.exp(-layout.leaves_after_s(journeys[origin, destination]) / trip_s)
        both = pull.get(origin, 1) * pull.get(destination, 1)
        sizes[origin, destination] = both * nearness * len(period) * random.lognormal(0, 0.2)
    return sizes


def scaled(sizes: dict[Pair, float], total: float) -> dict[Pair, float]:
    factor = total / sum(sizes.values())
    return {pair: size * factor for pair, size in sizes.items()}


def spread_over_time(
    riders: dict[Pair, float], periods: dict[Pair, range], peak: float, width: float
) -> list[tuple[str, str, int, int, float]]:
    """Demand rows under a bell, whose peak and width are shares of each pair's period."""
    rows = []
    for pair, period in periods.items():
        middle = (np.arange(len(period)) + 0.5) / len(period)
        bell = np.exp(-(((middle - peak) / width) ** 2) / 2)
        counts = (riders[pair] * bell / bell.sum()).round(2)
        rows += [
            (*pair, start_s, start_s + period.step, float(count))
            for start_s, count in zip(period, counts, strict=True)
            if count
        ]
    return rows
