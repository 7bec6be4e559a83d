"""The case as this model sees it, and how passengers book a timetable on it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.folder import find_file
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.errors import InputError
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.models.booking.services import Services, services_of
from jaxrail.models.booking.settings import RailwaySettings
from jaxrail.passengers.equilibrium.simulation import Bookings, book, offer_of
from jaxrail.passengers.equilibrium.tables import (
    EquilibriumSettings,
    Market,
    Offer,
    periods_in,
    travellers_of,
)
from jaxrail.tables.clock import format_clock

MAX_GROUP_CELLS = 20_000_000  # groups times the sections of the longest route
# So that a count that is exactly on a step, but for rounding, always takes that step.
_ON_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Railway:
    """A case with its booking settings, services and passengers. Times are whole seconds."""

    case: Case
    settings: RailwaySettings
    services: Services
    market: Market

    @classmethod
    def of(cls, case: Case, gap: float) -> "Railway":
        settings = _checked_settings(case)
        _check_size(case, settings)
        travellers = travellers_of(case.demand, case.network, settings.period_s, case.start_s)
        numbers: Any = np.array(
            [
                settings.crowding_factor,
                settings.crowding_scale,
                gap,
                settings.transfer_s,
                settings.change_penalty_s,
            ],
            float,
        )
        market = Market(travellers, EquilibriumSettings(*numbers[:3]), *numbers[3:])
        railway = cls(case, settings, services_of(case, settings.fare_per_km), market)
        if case.end_s + max(map(railway.slowest_s, railway.services.path)) > MAX_CLOCK_S:
            raise case.settings.error("end", f"trains would run past {format_clock(MAX_CLOCK_S)}")
        if railway.services.listed or case.timetable is not None:
            return railway
        # Nobody asked for these very trains, and max_trips is only a budget.
        room = [railway._room(path) for path in railway.services.path]
        return replace(railway, services=railway.services.within(room))

    def for_demand(self, demand: Demand) -> "Railway":
        case = replace(self.case, demand=demand)
        _check_size(case, self.settings)
        travellers = travellers_of(demand, case.network, self.settings.period_s, case.start_s)
        return replace(self, case=case, market=self.market._replace(travellers=travellers))

    @property
    def headways_s(self) -> tuple[int, int]:
        """Between departures into a section, and between arrivals from it."""
        departing_s, arriving_s = self.case.min_headway_s, self.settings.arrival_headway_s
        return math.ceil(departing_s), math.ceil(departing_s if arriving_s is None else arriving_s)

    @property
    def horizon_s(self) -> int:
        """When every train must have arrived. A narrower window keeps the whole day's."""
        day = self.case.whole_day or self.case
        return max(day.end_s, self.case.end_s) if self.settings.arrive_by_end else MAX_CLOCK_S

    def running_s(self, here: Any, there: Any, starts: Any, stops: Any) -> Int[np.ndarray, "..."]:
        """Eq. 2, over sections that a train enters from a stop or not, and stops after or not."""
        pure_s = np.ceil(self.case.network.run_s[here, there]).astype(int)
        return (
            pure_s
            + starts * self.settings.start_supplement_s
            + stops * self.settings.stop_supplement_s
        )

    def dwell_s(self, station: Any, on_and_off: Any) -> Int[np.ndarray, "..."]:
        """The least dwell for that many passengers (Eq. 3)."""
        step = np.searchsorted(self.settings.dwell_from_passengers, np.add(on_and_off, _ON_STEP))
        by_passengers_s = np.array([0, *self.settings.dwell_steps_s])[step]
        return np.maximum(np.ceil(self.case.network.dwell_s[station]), by_passengers_s).astype(int)

    def slowest_s(self, path: Stations) -> int:
        """From end to end, stopping everywhere for the longest dwell that passengers can need."""
        stations = np.array(path)
        running_s = self.running_s(stations[:-1], stations[1:], True, True)
        return int(running_s.sum() + self.dwell_s(stations[1:-1], np.inf).sum())

    def _room(self, path: Stations) -> int:
        """The trains that can set out in time, a headway apart."""
        last_s = min(self.case.end_s, self.horizon_s - self.slowest_s(path))
        return (last_s - self.case.start_s) // max(self.headways_s) + 1

    def _fares_per_km(self, timetable: Timetable) -> Float[np.ndarray, " trips"]:
        listed = dict(zip(self.services.path, self.services.fare_per_km, strict=True))
        fares = np.zeros(len(timetable))
        for path, trips in timetable.trips_by_path().items():
            fares[trips] = listed.get(path, self.settings.fare_per_km)
        return fares

    def fares(self, timetable: Timetable) -> Float[np.ndarray, " runs"]:
        runs = timetable.runs()
        km = self.case.network.priced_km[runs.station, runs.next_station]
        return self._fares_per_km(timetable)[runs.trip] * km

    def fares_s(self, timetable: Timetable) -> Float[np.ndarray, " runs"]:
        return self.fares(timetable) * 3600 / self.settings.value_of_time_per_h

    def offer(self, timetable: Timetable, trains: int) -> Offer:
        case, fares_s = self.case, self.fares_s(timetable)
        capacity = np.nan_to_num(timetable.capacity, nan=case.capacity)
        return offer_of(timetable, case.network, case.start_s, capacity, fares_s, trains)

    def book(self, timetable: Timetable, gap: float | None = None) -> Bookings:
        """The timetable's equilibrium, in float64."""
        market = self.market.at_gap(np.float64(gap or self.market.terms.gap))
        # Room to spare lets every timetable of a run share one compiled program.
        offer = self.offer(timetable, -(-max(len(timetable), self.services.trains.sum()) // 8) * 8)
        return book(timetable.runs(), offer, market, self.case.network, self.case.start_s)

    def needed_dwell_s(
        self, timetable: Timetable, bookings: Bookings
    ) -> Int[np.ndarray, "trips calls"]:
        """At each stop between a train's ends; elsewhere 0."""
        dwells = timetable.stops & timetable.is_inner
        return dwells * self.dwell_s(timetable.station, bookings.on_and_off(dwells.shape))


def _checked_settings(case: Case) -> RailwaySettings:
    section = case.settings.section("booking")
    settings = section.validated(RailwaySettings)
    counts, steps_s = settings.dwell_from_passengers, settings.dwell_steps_s
    if len(counts) != len(steps_s):
        key = "dwell_steps_s" if "dwell_steps_s" in section.values else "dwell_from_passengers"
        cause = f"dwell_steps_s has {len(steps_s)} values and dwell_from_passengers {len(counts)}"
        raise section.error(key, f"{cause}; give one of each for a step")
    if any(before >= after for before, after in pairwise(counts)):
        raise section.error("dwell_from_passengers", "each must be above the one before")
    if any(before > after for before, after in pairwise(steps_s)):
        raise section.error("dwell_steps_s", "none may be below the one before")
    return settings


def _check_size(case: Case, settings: RailwaySettings) -> None:
    demand_file = find_file(case.folder, "demand.csv")
    if case.network.has_loop:
        cause = "the sections form a loop, and the booking model plans a line or its branches"
        raise InputError(f"{find_file(case.folder, 'sections.csv')}: {cause}. Try model=network")
    if not len(case.demand.passengers):
        raise InputError(f"{demand_file}: nobody travels, so there is nothing to book")
    groups = int(periods_in(case.demand, settings.period_s).sum())
    most = MAX_GROUP_CELLS // (len(case.network.routes[0]) - 1)
    if groups > most:
        raise InputError(
            f"{demand_file}: its rows make {groups:,} periods, and on this network the limit is "
            f"{most:,}; narrow set.start and set.end, or lengthen set.booking.period_s"
        )
