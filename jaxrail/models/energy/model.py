"""The `energy` model on one case."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.errors import InputError
from jaxrail.case.fleet import fleet_size, trip_equivalents
from jaxrail.case.rules import violations
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.models.energy.dynamic_program import cheapest_departures
from jaxrail.models.energy.figures import energy_metrics, social_profit
from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.headway_bounds import with_headway_bounds
from jaxrail.models.energy.line import SlottedLine
from jaxrail.models.energy.pricing import energy_prices, waiting_prices
from jaxrail.models.energy.problem import EnergyProblem
from jaxrail.models.energy.settings import LineSettings, Options
from jaxrail.models.model import Assessment, Metrics, Relaxation, common_metrics
from jaxrail.passengers.all_stop_tables import all_stop_tables
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.journeys import platform_costs, simulate, train_costs
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.pair_table import FIRST_TRAIN, PairTable, pair_table


class EnergyModel:
    def __init__(self, case: Case, options: Settings) -> None:
        self.options = options.validated(Options, also_allowed=("name",))
        if self.options.short_turns:
            raise options.error("short_turns", "this release plans full-length trips only")
        if case.network.has_loop:
            raise InputError(
                f"{case.folder / 'sections.csv'}: the sections form a loop, and the energy model "
                "needs one path between any two stations to tell where passengers wait"
            )
        self.line_settings = case.settings.section("energy").validated(LineSettings)
        self.arrivals = cumulative_arrivals(case.demand, len(case.network.stations))
        self.case = with_headway_bounds(case, self.line_settings, self.arrivals)
        self.energy_prices = energy_prices(case, self.line_settings)
        is_energy = self.options.objective == "energy"
        self.prices = self.energy_prices if is_energy else waiting_prices(case)
        self.objective_unit = "kJ" if is_energy else "min"
        if None in (self.line_settings.platform_free, self.line_settings.platform_crowded):
            note = "Energy figures rest on assumed platform sizes."
            self.case = replace(self.case, notes=(*case.notes, note))

    def assess(self, timetable: Timetable) -> Assessment:
        case = self.case
        journeys = simulate(timetable, case, self.arrivals)
        platform_kj, queue_cost = (
            platform_costs(journeys, timetable, case, self.arrivals, prices)
            for prices in (self.energy_prices, self.prices)
        )
        objective = queue_cost.sum() + train_costs(journeys, self.prices).sum()
        objective += self.prices.per_unserved * journeys.unserved
        train_kj = train_costs(journeys, self.energy_prices)
        metrics = common_metrics(timetable, journeys, case)
        metrics |= energy_metrics(journeys, platform_kj, train_kj, self.line_settings)
        broken = violations(timetable, case)
        if self.options.trips == "fixed" and case.max_trips is not None:
            wanted = int(case.max_trips) - (int(case.max_trips) % 2 if case.round_trips else 0)
            if (short := wanted - trip_equivalents(timetable, case.network)) > 0:
                broken["trips"] = short
        return Assessment(timetable, float(objective), metrics, broken, journeys)

    def compared(self, metrics: Metrics, baseline: Mapping[str, float | None]) -> Metrics:
        return metrics | {"social_profit": social_profit(metrics, baseline, self.line_settings)}

    def problem(self) -> EnergyProblem:
        return EnergyProblem(
            all_stop_tables(self._legs, self._pairs, self.case.capacity, self.prices),
            self.line.limits,
            jnp.asarray(np.array(self._guide_costs, np.float32)),
            jnp.asarray(np.bool_(self.options.shortcut)),
            self.line.leg_rows,
        )

    def encode(self, timetable: Timetable) -> Departures:
        return self.line.encode(timetable)

    def decode(self, genome: Departures) -> Timetable:
        return self.line.decode(genome)

    def relaxation(self) -> Relaxation:
        """The dynamic program, which knows neither the capacity nor the fleet."""
        case, limits = self.case, self.line.limits
        rows, cost = cheapest_departures(self._by_row([p.cost for p in self._pairs]), limits)
        cost += sum(pair.too_late[-1] for pair in self._pairs)
        genome = self.line.departures(rows)
        excess = self._by_row([pair.excess for pair in self._pairs])
        fleet = fleet_size(self.decode(genome), case.turnaround_s)
        proven = all(map(self._full_trains_never_save, self._legs, self._pairs))
        caveat = None if proven else "it ignores capacity, and full trains might save energy"
        if any(
            table[slots, np.append(FIRST_TRAIN, np.diff(slots))].any()
            for table, slots in zip(excess, rows, strict=True)
        ):
            caveat = "it ignores capacity, and its trains leave passengers behind"
        if case.max_fleet is not None and fleet > case.max_fleet:
            caveat = f"it ignores the fleet, and its timetable needs {fleet} trainsets"
        return Relaxation(genome, float(cost), float(cost) if proven else None, caveat)

    def _full_trains_never_save(self, leg: Leg, pairs: PairTable) -> bool:
        """Whether the pair table is a lower bound even for timetables that leave people behind.

        Someone left behind waits at least the shortest headway more, but may then ride in an
        emptier train. The saving is at most the highest surcharge over the rest of the line.
        """
        limits, crowding = self.line.limits, self.prices.train_crowding
        possible = np.append(
            pairs.first_overloaded[:, limits.min_gap : limits.max_gap + 1],
            pairs.first_overloaded[: limits.latest_first + 1, FIRST_TRAIN],
        )
        if crowding is None or possible.max() < 0:
            return True
        ride_min = leg.run_min[possible[possible >= 0].min() :].sum()
        wait_cost = self.prices.platform_rate * limits.min_gap * self.options.grid_s / 60
        return bool(crowding.highest_rate(self.case.capacity) * ride_min <= wait_cost)

    def good_starts(self) -> list[Departures]:
        return [self.line.departures(cheapest_departures(self._guide_costs, self.line.limits)[0])]

    @cached_property
    def line(self) -> SlottedLine:
        return SlottedLine(self.case, self.options)

    @cached_property
    def _legs(self) -> list[Leg]:
        network = self.case.network
        return [
            Leg.along(route, network, self.arrivals, self.line.slot_s + delay_s)
            for delay_s, route in zip(self.line.leg_delay_s, network.routes, strict=True)
        ]

    @cached_property
    def _pairs(self) -> list[PairTable]:
        return [
            pair_table(leg, int(self.line.limits.max_gap), self.case.capacity, self.prices)
            for leg in self._legs
        ]

    @cached_property
    def _guide_costs(self) -> list[Float[np.ndarray, "slots gaps"]]:
        """Pair costs with a guess for overloads: the excess waits that headway over again."""
        gap_min = np.arange(self.line.limits.max_gap + 2) * self.options.grid_s / 60
        price = self.prices.platform_rate * gap_min
        return self._by_row([p.cost + price * p.excess for p in self._pairs])

    def _by_row(self, by_leg: list[np.ndarray]) -> list[np.ndarray]:
        return [by_leg[0] + by_leg[1]] if self.case.round_trips else by_leg
