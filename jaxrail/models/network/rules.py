"""The model's rules, checked on any timetable."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxrail.case.case import Case
from jaxrail.case.frozen import among, breaches, trips_of
from jaxrail.case.network import Network
from jaxrail.case.operating import StablingLimits, stabling_excesses
from jaxrail.case.rules import broken, excesses
from jaxrail.case.timetable import Timetable
from jaxrail.models.network.kept import Span
from jaxrail.models.network.patterns import KnownTrips, stops_of
from jaxrail.models.network.settings import NetworkSettings
from jaxrail.tables.clock import format_clock


class Budget(NamedTuple):
    """What trips use up, or the limits on that. An infinite limit is none."""

    sections: float
    metres: float
    trips: float

    @classmethod
    def used_by(cls, timetable: Timetable, network: Network) -> "Budget":
        runs = timetable.runs()
        metres = section_metres(network)[runs.station, runs.next_station].sum()
        return cls(len(runs.trip), int(metres), len(timetable))

    @classmethod
    def of(cls, case: Case, settings: NetworkSettings) -> "Budget":
        """The stated limits. Unless the case states `max_trips`, the others are today's."""
        usual = cls(case.max_sections, math.inf, math.inf)
        if case.timetable and case.settings.values.get("max_trips") is None:
            usual = cls.used_by(case.timetable, case.network)
        km, trips = settings.max_train_km, settings.max_trip_count
        metres = usual.metres if km is None else round(1000 * km)
        return cls(case.max_sections, metres, usual.trips if trips is None else trips)


def section_metres(network: Network) -> Int[np.ndarray, "stations stations"]:
    """Whole numbers, so that the search and the rule add them up alike."""
    return np.round(1000 * np.nan_to_num(network.priced_km)).astype(int)


class ClockFace(NamedTuple):
    """The trips that leave in `[start_s, end_s)` repeat every `period_s`."""

    period_s: int
    start_s: int
    end_s: int

    @classmethod
    def of(cls, case: Case, settings: NetworkSettings, opens_s: int) -> "ClockFace | None":
        if (period_s := settings.clock_face_s) is None:
            return None
        start_s = max(settings.clock_face_start or 0, opens_s)
        end_s = min(settings.clock_face_end or math.inf, case.end_s + 1)
        if end_s - start_s <= period_s:
            hours = f"from {format_clock(start_s)} to {format_clock(min(end_s, case.end_s))}"
            cause = f"nothing can repeat after {period_s} s in the time to plan, {hours}"
            raise case.settings.section("network").error("clock_face_s", cause)
        return cls(period_s, start_s, int(end_s))

    def covers(self, leaves_s: ArrayLike) -> Bool[np.ndarray, "..."]:
        return (self.start_s <= np.asarray(leaves_s)) & (np.asarray(leaves_s) < self.end_s)

    def unmatched(self, timetable: Timetable) -> int:
        """How many like trips are missing, one period before or after each."""
        trips = Counter(
            (trip.departure_s[0], stops_of(trip), tuple(np.diff(trip.departure_s)))
            for trip in trips_of(timetable.take(self.covers(timetable.departure_s[:, 0])))
        )
        return sum(
            max(count - trips[leaves_s + by_s, stops, times_s], 0)
            for (leaves_s, stops, times_s), count in trips.items()
            for by_s in (-self.period_s, self.period_s)
            if self.covers(leaves_s + by_s)
        )


@dataclass(frozen=True, eq=False)
class Rules:
    """Everything that a plan must keep."""

    known: KnownTrips
    budget: Budget
    stabling: StablingLimits
    span: Span
    clock_face: ClockFace | None
    frozen: Timetable
    freeze_s: int
    held: Timetable
    held_routes: tuple[str, ...]
    kept: Timetable  # the frozen, the held, and then the first and last trains that the span needs

    def breaches(self, timetable: Timetable) -> tuple[dict[str, float], dict[str, float]]:
        """The rules that are broken and, apart, what frozen and held trips break by themselves."""
        case, is_held = self.known.case, among(timetable, self.held)
        found, excused = breaches(timetable, self._by_trip, self.frozen, self.freeze_s, is_held)
        used = Budget.used_by(timetable, case.network)
        spanned = Span.of(timetable, len(case.network.stations))
        is_added = np.isin(np.array(timetable.route, str), np.array(self.held_routes, str))
        is_added &= ~is_held & ~among(timetable, self.frozen)
        whole_day: dict[str, ArrayLike] = {
            **stabling_excesses(timetable, case, self.stabling),
            "service_span": self.span.missed_s(spanned, case.end_s - case.start_s),
            "train_km": [(used.metres - self.budget.metres) / 1000],
            "trip_count": [used.trips - self.budget.trips],
            "held_routes": [len(self.held) - is_held.sum() + is_added.sum()],
        }
        if self.clock_face:
            free = timetable.take(~among(timetable, self.kept))
            whole_day["clock_face"] = [self.clock_face.unmatched(free)]
        return found | broken(whole_day), excused

    def _by_trip(self, timetable: Timetable) -> dict[str, ArrayLike]:
        common = excesses(timetable, self.known.case) | self.known.excesses(timetable)
        return {rule: by for rule, by in common.items() if rule not in ("depot", "tracks")}
