"""A line's pair tables, the best timetable by them, and when that is a proven optimum."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.fleet import fleet_size
from jaxrail.models.energy.dynamic_program import Paths, cheapest_departures
from jaxrail.models.energy.fleet_cut import FleetCut
from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.line import SlottedLine
from jaxrail.models.search_space import FirstPlan
from jaxrail.passengers.all_stop.pair_table import FIRST_TRAIN, PairTable, pair_table
from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.prices import Prices

MAX_SEEDS = 256
# Those whom a train leaves also crowd the next. Of 1, 2, 4 and 10, this gave the best starts.
_OVERLOAD_GAPS = 2


@dataclass(frozen=True, eq=False)
class PairCosts:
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
    def guide(self) -> list[Float[np.ndarray, "slots gaps"]]:
        """By row, with a guess for overloads: the excess waits some more gaps, or is stranded."""
        slots, gaps = self.tables[0].cost.shape
        gap_min = np.arange(gaps) * self.line.options.grid_s / 60
        price = np.tile(_OVERLOAD_GAPS * self.prices.platform_rate * gap_min, (slots, 1))
        price[-1] = self.prices.per_unserved
        return self._by_row([table.cost + price * table.excess for table in self.tables])

    def guided_starts(self) -> list[Departures]:
        """The best by the guide, again with wider headways, and retimed to fit the fleet."""
        line, limits = self.line, self.line.limits
        found = (
            cheapest_departures(self.guide, replace(limits, min_gap=min_gap))
            for min_gap in self._least_gaps
        )
        starts = [rows for rows, cost in found if np.isfinite(cost)]
        if starts and not line.fits_fleet(starts[0]):
            needs = [(rows, line.parked_needed(rows)) for rows in starts]
            if (retimed := FleetCut(np.array(self.guide), limits).cheapest(needs)) is not None:
                starts.append(retimed)
        return list(map(line.departures, starts))

    def guided_by_count(self) -> list[Departures]:
        """For each number of trains, the best by the guide among a few that may fit the fleet."""
        line, limits = self.line, self.line.limits
        by_gap = [Paths.of(self.guide, replace(limits, min_gap=gap)) for gap in self._least_gaps]
        fewest = len(self.guide) * limits.fewest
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
        """The dynamic program, which knows neither the capacity nor the fleet."""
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
