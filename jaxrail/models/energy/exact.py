"""The dynamic program over pair tables: a proven optimum, or a bound and good starts.

While nobody is left behind, the cost is a sum over pairs of consecutive trains. The cheapest
departures are then a shortest path through the slots, for each number of trains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxrail.case.fleet import fleet_size
from jaxrail.models.energy.fleet_cut import FleetCut
from jaxrail.models.energy.genome import Departures, SlotLimits, SlottedLine
from jaxrail.models.search_space import FirstPlan
from jaxrail.passengers.all_stop.pair_table import FIRST_TRAIN, PairTable, pair_table
from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.prices import Prices

MAX_SEEDS = 256
# Those whom a train leaves also crowd the next. Of 1, 2, 4 and 10, this gave the best starts.
_OVERLOAD_GAPS = 2


class _RowPaths(NamedTuple):
    """One row's shortest paths.

    `least[train, max_gap + slot]` is the least cost so far with that train in that slot.
    """

    least: Float[np.ndarray, "trains max_gap+slots"]
    allowed: Float[np.ndarray, "gaps slots"]  # from the longest gap to the shortest

    @classmethod
    def of(cls, cost: Float[np.ndarray, "slots gaps"], limits: SlotLimits) -> "_RowPaths":
        slots, max_gap, first = len(cost), int(limits.max_gap), int(limits.latest_first) + 1
        allowed = np.ascontiguousarray(cost[:, limits.min_gap : max_gap + 1].T[::-1])
        least = np.full((limits.most, max_gap + slots), np.inf)
        least[0, max_gap : max_gap + first] = cost[:first, FIRST_TRAIN]
        earlier = sliding_window_view(least, slots, axis=1)[:, : len(allowed)]
        for train in range(1, limits.most):
            (earlier[train - 1] + allowed).min(axis=0, out=least[train, max_gap:])
        return cls(least, allowed)

    def slots(self, count: int) -> Int[np.ndarray, " trains"]:
        gaps, slots = self.allowed.shape
        max_gap, found = self.least.shape[1] - slots, [slots - 1]
        for before in self.least[: count - 1][::-1]:
            options = before[found[-1] : found[-1] + gaps] + self.allowed[:, found[-1]]
            found.append(found[-1] - max_gap + int(options.argmin()))
        return np.array(found[::-1])


class CheapestPaths(NamedTuple):
    """The least cost of every choice of train counts that the budget allows."""

    counts: Int[np.ndarray, "choices rows"]
    cost: Float[np.ndarray, " choices"]
    by_row: Sequence[_RowPaths]

    @classmethod
    def of(
        cls, pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: SlotLimits
    ) -> "CheapestPaths":
        rows = [_RowPaths.of(cost, limits) for cost in pair_costs]
        choices = (int(limits.most - limits.fewest) + 1,) * len(rows)
        counts = limits.fewest + np.indices(choices).reshape(len(rows), -1).T
        counts = counts[limits.allows(counts.sum(axis=1))]
        cost = np.sum([row.least[counts[:, n] - 1, -1] for n, row in enumerate(rows)], axis=0)
        return cls(counts, cost, rows)

    def cheapest_of(self, trains: int, most_apart: float = np.inf) -> int | None:
        """The best choice of that many trains in all, the rows at most `most_apart` apart."""
        fits = (self.counts.sum(axis=1) == trains) & (np.ptp(self.counts, axis=1) <= most_apart)
        cost = np.where(fits, self.cost, np.inf)
        return int(cost.argmin()) if np.isfinite(cost.min()) else None

    def slots(self, choice: int) -> list[Int[np.ndarray, " trains"]]:
        return list(map(_RowPaths.slots, self.by_row, self.counts[choice]))


def cheapest_departures(
    pair_costs: Sequence[Float[np.ndarray, "slots gaps"]], limits: SlotLimits
) -> tuple[list[Int[np.ndarray, " trains"]], float]:
    """Each row's slots and their total cost, within headways and budget. Infinite if none fit."""
    paths = CheapestPaths.of(pair_costs, limits)
    if np.isinf(paths.cost.min()):
        return [], np.inf
    return paths.slots(int(paths.cost.argmin())), float(paths.cost.min())


@dataclass(frozen=True, eq=False)
class PairCosts:
    """A line's pair tables at given prices, and the timetables that are cheapest by them."""

    line: SlottedLine
    arrivals: Arrivals
    prices: Prices

    @cached_property
    def legs(self) -> list[Leg]:
        line, network = self.line, self.line.case.network
        return [
            Leg.along(route, network, self.arrivals, line.slot_s + delay_s)
            for delay_s, route in zip(line.leg_delay_s, network.routes, strict=True)
        ]

    @cached_property
    def tables(self) -> list[PairTable]:
        max_gap, capacity = int(self.line.limits.max_gap), self.line.case.capacity
        return [pair_table(leg, max_gap, capacity, self.prices) for leg in self.legs]

    @cached_property
    def estimated_cost(self) -> list[Float[np.ndarray, "slots gaps"]]:
        """Pair costs by row, where an overload waits some more gaps or, at the end, is stranded."""
        slots, gaps = self.tables[0].cost.shape
        gap_min = np.arange(gaps) * self.line.options.grid_s / 60
        price = np.tile(_OVERLOAD_GAPS * self.prices.platform_rate * gap_min, (slots, 1))
        price[-1] = self.prices.per_unserved
        return self._by_row([table.cost + price * table.excess for table in self.tables])

    def estimated_starts(self) -> list[Departures]:
        """The best by the estimate, again with wider headways, and retimed to fit the fleet."""
        line, limits = self.line, self.line.limits
        found = (
            cheapest_departures(self.estimated_cost, replace(limits, min_gap=min_gap))
            for min_gap in self._least_gaps
        )
        starts = [rows for rows, cost in found if np.isfinite(cost)]
        if starts and not line.fits_fleet(starts[0]):
            needs = [(rows, line.parked_needed(rows)) for rows in starts]
            if (
                retimed := FleetCut(np.array(self.estimated_cost), limits).cheapest(needs)
            ) is not None:
                starts.append(retimed)
        return list(map(line.departures, starts))

    def starts_by_train_count(self) -> list[Departures]:
        """For each number of trains, the best by the estimate of a few that may fit the fleet."""
        line, limits = self.line, self.line.limits
        by_gap = [
            CheapestPaths.of(self.estimated_cost, replace(limits, min_gap=gap))
            for gap in self._least_gaps
        ]
        fewest = len(self.estimated_cost) * limits.fewest
        starts = []
        for trains in np.unique(np.linspace(fewest, limits.budget, MAX_SEEDS).round()):
            # Directions with as many trains as each other need fewer trainsets.
            options = [
                (paths.cost[choice], paths.slots(choice))
                for paths, most_apart in product(by_gap, (np.inf, 1))
                if (choice := paths.cheapest_of(trains, most_apart)) is not None
            ]
            options.sort(key=lambda option: option[0])
            fitting = (rows for _, rows in options if line.fits_fleet(rows))
            if options:
                starts.append(line.departures(next(fitting, options[0][1])))
        return starts

    def relaxation(self) -> FirstPlan:
        """The best timetable if capacity and fleet are ignored, and whether it is still optimal."""
        line, case = self.line, self.line.case
        rows, cost = cheapest_departures(self._by_row([t.cost for t in self.tables]), line.limits)
        genome = line.departures(rows)
        fixed_cost = self.prices.per_unserved * sum(leg.too_late for leg in self.legs)
        proven = all(map(self._full_trains_never_save, self.legs, self.tables))
        caveat = None if proven else "it ignores capacity, and full trains might save energy"
        for excess, slots in zip(self._by_row([t.excess for t in self.tables]), rows, strict=True):
            if excess[slots, np.append(FIRST_TRAIN, np.diff(slots))].any():
                caveat = "it ignores capacity, and its trains leave passengers behind"
        # Decoding takes as long as the program, so only where a quick count leaves any doubt.
        is_one_way = len(line.leg_rows) == 1
        if case.max_fleet is not None and (is_one_way or not line.fits_fleet(rows)):
            fleet = fleet_size(line.decode(genome), case.turnaround_s)
            if fleet > case.max_fleet:
                caveat = f"it ignores the fleet, and its timetable needs {fleet} trainsets"
        bound = cost + fixed_cost if proven else None
        return FirstPlan(genome, fixed_cost, line.obstacle, bound, caveat)

    @property
    def _least_gaps(self) -> Int[np.ndarray, " choices"]:
        """The least headway in slots, and those near the closest that the fleet allows."""
        limits = self.line.limits
        wide = np.ceil(limits.even_gap) - np.arange(3)
        return np.unique(np.clip([0, *wide], limits.min_gap, limits.max_gap).astype(int))

    def _full_trains_never_save(self, leg: Leg, table: PairTable) -> bool:
        """Whether the pair table is a lower bound even for timetables that leave people behind.

        Someone left behind waits at least the shortest headway more, but may then ride in an
        emptier train. The saving is at most the highest surcharge over the rest of the line.
        """
        limits, crowding = self.line.limits, self.prices.train_crowding
        possible = np.append(
            table.first_overloaded[:, limits.min_gap : limits.max_gap + 1],
            table.first_overloaded[: limits.latest_first + 1, FIRST_TRAIN],
        )
        if crowding is None or possible.max() < 0:
            return True
        ride_min = leg.run_min[possible[possible >= 0].min() :].sum()
        wait_cost = self.prices.platform_rate * limits.min_gap * self.line.options.grid_s / 60
        return bool(crowding.highest_rate(self.line.case.capacity) * ride_min <= wait_cost)

    def _by_row(self, by_leg: list[np.ndarray]) -> list[np.ndarray]:
        return [by_leg[0] + by_leg[1]] if self.line.case.round_trips else by_leg
