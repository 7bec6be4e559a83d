"""The services that a case allows, and which can share track (Eqs. 11-13 and section 4.3).

A service is a headway and a first departure, both in steps of the grid. A leg is one direction of
a routing. Two legs keep the same distance in time along a stretch that they share, so they clash
if their departures from their own termini lie certain numbers of steps apart. Many pairs of legs
have the same such lags, and share one table. Legs that part at a junction clash there likewise.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.case.routings import Candidate
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.limits import MAX_CLOCK_S, MAX_TRIPS
from jaxrail.models.junctions import partings
from jaxrail.models.routing.settings import NetworkSettings
from jaxrail.tables.clock import format_clock

_MAX_TABLE_CELLS = 200_000_000
Lags = tuple[int, ...]


class LegPartings(NamedTuple):
    """When each leg leaves each junction, after its own departure, and the headways there."""

    leaves_s: Float[np.ndarray, "routings 2 junctions"]
    apart_s: Float[np.ndarray, "routings 2 routings 2 junctions"]  # 0 where two do not part

    @classmethod
    def of(cls, case: Case, candidates: list[Candidate]) -> "LegPartings":
        legs = [leg for one in candidates for leg in (*one.legs, ())[:2]] + [(), ()]
        found, shape = partings(legs, case.network), (len(candidates) + 1, 2)
        leaves_s = np.zeros((len(legs), len(found)))
        apart_s = np.zeros((len(legs), *leaves_s.shape))
        for junction, (_, call, between_s) in enumerate(found):
            apart_s[..., junction] = between_s
            for leg in np.flatnonzero(call):
                leaves_s[leg, junction] = case.network.all_stop_times_s(legs[leg])[1, call[leg]]
        return cls(leaves_s.reshape(*shape, -1), apart_s.reshape(*shape, *shape, -1))

    @property
    def depends_on_other_routings(self) -> bool:
        """Whether a leg starts at a junction, where the rule gives it the side of other trips."""
        return bool(((self.leaves_s == 0) & self.apart_s.any(axis=(2, 3))).any())


class ServiceTables(NamedTuple):
    """The legs and services of a case, as arrays that a compiled search can read.

    Each table by routing has a last row for an unused slot, which has no legs.
    """

    runs: Bool[Array, "routings 2"]
    origin: Int[Array, "routings 2"]  # a number for each station and formation
    terminus: Int[Array, "routings 2"]
    sections: Int[Array, "routings 2"]
    running_s: Int[Array, "routings 2"]
    delay_s: Int[Array, "routings 2"]  # of a round trip's return leg
    turned_s: Int[Array, "routings 2"]  # from a leg's departure until its trainset is free
    allowed: Bool[Array, "routings headways"]
    clash_kind: Int[Array, "routings 2 routings 2"]  # 0 never clashes
    clash: Bool[Array, "kinds headways firsts headways firsts"]
    trains: Int[Array, "headways firsts"]  # 0 where there is no such service
    headway_s: Int[Array, " headways"]
    step_s: Int[Array, ""]
    own_first_back: Bool[Array, " routings"]
    max_sections: Float[Array, ""]  # run by all trips: `max_trips` in the longest route's


@dataclass(frozen=True, eq=False)
class Space:
    """A case's candidate routings, with the tables of their services."""

    case: Case
    settings: NetworkSettings
    candidates: list[Candidate]
    headways: range  # in steps
    tables: Any  # `ServiceTables` of NumPy arrays
    enters_s: Float[np.ndarray, "routings 2 sections"]  # after the leg's departure; NaN if never
    partings: LegPartings

    @classmethod
    def of(
        cls, case: Case, settings: NetworkSettings, candidates: list[Candidate], shared_first: bool
    ) -> "Space":
        step_s, count = settings.step_s, len(candidates) + 1
        bounds_s = np.array([(one.min_headway_s, one.max_headway_s) for one in candidates]).T
        least, most = np.ceil(bounds_s[0] / step_s), np.floor(bounds_s[1] / step_s)
        for one in (one for one, fails in zip(candidates, least > most, strict=True) if fails):
            raise case.settings.section("routing").error(
                "step_s",
                f"routing {one.name} needs a headway from {one.min_headway_s:g} to "
                f"{one.max_headway_s:g} s, and no multiple of {step_s} s is one",
            )
        headways = range(int(least.min()), int(most.max()) + 1)
        allowed = np.ones((count, len(headways)), bool)
        allowed[:-1] = (least[:, None] <= headways) & (headways <= most[:, None])
        by_leg, enters_s = _leg_tables(case, candidates)
        parting, delay_s = LegPartings.of(case, candidates), by_leg[4][..., None]
        delayed = parting._replace(leaves_s=parting.leaves_s + delay_s)
        lags, clash_kind = _clash_kinds(enters_s + delay_s, delayed, step_s, case.min_headway_s)
        period, services = (case.end_s - case.start_s) // step_s, len(headways) * (headways[-1] + 1)
        if services * max(services * len(lags), 8 * period) > _MAX_TABLE_CELLS:
            raise case.settings.section("routing").error(
                "step_s",
                f"steps of {step_s} s give {services:,} services a routing, too many to tabulate; "
                "use longer steps, a lower max_headway_s or fewer routings",
            )
        leaves = departure_steps(headways, period)
        runs = by_leg[2] > 0
        tables: tuple = (
            runs,
            *by_leg,
            allowed,
            clash_kind,
            np.array([clash_table(leaves, one) for one in lags]),
            leaves.sum(axis=-1, dtype=np.int32),
            np.array(headways, np.int32) * np.int32(step_s),
            np.int32(step_s),
            runs[:, 1] & (not shared_first and not case.round_trips),
            np.float64(case.max_sections),
        )
        return cls(case, settings, candidates, headways, ServiceTables(*tables), enters_s, parting)

    @property
    def most_trips(self) -> int:
        """The most trips in any plan that keeps the rules."""
        tables = self.tables
        by_slots = self.settings.max_routings * tables.runs.sum(axis=1).max() * tables.trains.max()
        by_budget = tables.max_sections / tables.sections[tables.runs].min()
        return int(min(by_slots, by_budget, MAX_TRIPS))

    @property
    def most_trains(self) -> Int[np.ndarray, "stations stations"]:
        """The most trains on each section in any plan that keeps the rules."""
        case, exists = self.case, np.isfinite(self.case.network.run_s)
        enters_s = (self.enters_s + self.tables.delay_s[..., None]).reshape(-1, exists.sum())
        span_s = case.end_s - case.start_s + np.nanmax(enters_s, 0) - np.nanmin(enters_s, 0)
        legs = np.minimum(np.isfinite(enters_s).sum(axis=0), self.settings.max_routings)
        most = np.zeros(exists.shape, int)
        most[exists] = np.minimum(span_s // case.min_headway_s + 1, legs * self.tables.trains.max())
        return most.clip(max=self.most_trips)

    def with_capacities(self, timetable: Timetable) -> Timetable:
        """Trips that state no capacity get that of their routing, if it has its own."""
        own = {leg: one.capacity for one in self.candidates for leg in one.legs}
        capacity = timetable.capacity.copy()
        for path, trips in timetable.trips_by_path().items():
            capacity[trips] = np.nan_to_num(capacity[trips], nan=own.get(path, np.nan))
        is_same = np.array_equal(capacity, timetable.capacity, equal_nan=True)
        return timetable if is_same else replace(timetable, capacity=capacity)

    def timetable_of(self, departures_s: dict[tuple[int, int], np.ndarray]) -> Timetable:
        """All-stop trips, given their departures by (routing, direction)."""
        trips: list[Trip] = []
        for (routing, way), leaving_s in departures_s.items():
            one = self.candidates[routing]
            times_s = self.case.network.all_stop_times_s(one.legs[way])
            for time_s in leaving_s:
                name, (arrival_s, departure_s) = f"T{len(trips) + 1:03d}", times_s + time_s
                trips.append(
                    Trip(name, one.legs[way], arrival_s, departure_s, True, one.capacity, one.name)
                )
        return Timetable.from_trips(trips, len(self.case.network.stations))


def _leg_tables(
    case: Case, candidates: list[Candidate]
) -> tuple[Int[np.ndarray, "6 routings 2"], Float[np.ndarray, "routings 2 sections"]]:
    """The tables from `origin` to `turned_s`, and `enters_s`."""
    exists = np.isfinite(case.network.run_s)
    section = exists.cumsum().reshape(exists.shape) - 1
    by_leg = np.zeros((6, len(candidates) + 1, 2), np.int32)
    enters_s = np.full((len(candidates) + 1, 2, exists.sum()), np.nan)
    capacity = np.nan_to_num([one.capacity for one in candidates], nan=case.capacity)
    # A trainset runs on only with a routing of its own formation.
    formation = np.unique(capacity, return_inverse=True)[1] * len(exists)
    for routing, one in enumerate(candidates):
        for way, leg in enumerate(one.legs):
            arrival_s, departure_s = case.network.all_stop_times_s(leg)
            delay_s = case.turned_s(one.legs[0]) if way and case.round_trips else 0
            if case.end_s + delay_s + arrival_s[-1] > MAX_CLOCK_S:
                cause = f"routing {one.name} would run past {format_clock(MAX_CLOCK_S)}"
                raise case.settings.error("end", cause)
            running_s = (arrival_s[1:] - departure_s[:-1]).sum()
            ends = formation[routing] + [leg[0], leg[-1]]
            figures = *ends, len(leg) - 1, running_s, delay_s, case.turned_s(leg)
            by_leg[:, routing, way] = figures
            enters_s[routing, way, section[leg[:-1], leg[1:]]] = departure_s[:-1]
    return by_leg, enters_s


def _clash_kinds(
    enters_s: Float[np.ndarray, "routings 2 sections"],
    parting: LegPartings,
    step_s: int,
    safety_s: float,
) -> tuple[list[Lags], Int[np.ndarray, "routings 2 routings 2"]]:
    kinds: dict[Lags, int] = {(): 0}
    kind = np.zeros(enters_s.shape[:2] * 2, np.int32)
    for ours in np.ndindex(enters_s.shape[:2]):
        ahead_s = enters_s[ours] - enters_s
        ahead_s[ours[0]] = np.nan
        at_junctions_s, apart_s = parting.leaves_s[ours] - parting.leaves_s, parting.apart_s[ours]
        for other in np.argwhere(np.isfinite(ahead_s).any(axis=-1) | apart_s.any(axis=-1)).tolist():
            lags = clashing_lags(ahead_s[*other], step_s, safety_s)
            for gap_s, least_s in zip(at_junctions_s[*other], apart_s[*other], strict=True):
                lags = tuple(sorted({*lags, *clashing_lags(gap_s[None], step_s, least_s)}))
            kind[*ours, *other] = kinds.setdefault(lags, len(kinds))
    return list(kinds), kind


def departure_steps(headways: range, period: int) -> Bool[np.ndarray, "headways firsts steps"]:
    """The steps at which each service's trains leave.

    The first leaves within one headway (Eq. 6), the last at `period` at the latest (Eq. 24).
    """
    headway, first, step = np.ix_(headways, range(headways[-1] + 1), range(period + 1))
    return (first <= headway) & (step >= first) & ((step - first) % headway == 0)


def clashing_lags(ahead_s: Float[np.ndarray, " sections"], step_s: int, safety_s: float) -> Lags:
    """The gaps between two legs' departures, in steps, that break the safety headway.

    `ahead_s` is how much longer one leg takes than the other to each section; NaN if apart.
    """
    lags: set[int] = set()
    for gap_s in set(ahead_s[np.isfinite(ahead_s)].tolist()):
        least = int(np.floor((gap_s - safety_s) / step_s)) + 1
        lags.update(range(least, int(np.ceil((gap_s + safety_s) / step_s))))
    return tuple(sorted(lags))


def clash_table(
    leaves: Bool[np.ndarray, "headways firsts steps"], lags: Lags
) -> Bool[np.ndarray, "headways firsts headways firsts"]:
    """Whether the other leg's service, on the last two axes, leaves one of `lags` after ours."""
    steps = leaves.shape[-1]
    services = leaves.reshape(-1, steps)
    barred = np.zeros_like(services)
    for lag in lags:
        if abs(lag) < steps:
            barred[:, max(lag, 0) : steps + min(lag, 0)] |= services[
                :, max(-lag, 0) : steps - max(lag, 0)
            ]
    shared = barred.astype(np.float32) @ services.astype(np.float32).T
    return (shared > 0).reshape(leaves.shape[:2] * 2)


def compatible(
    clash: Bool[np.ndarray, "*kinds headways firsts headways firsts"],
    trains: Int[np.ndarray, "headways firsts"],
) -> Bool[np.ndarray, "*kinds headways headways"]:
    """The compatibility matrix: whether any first departures keep two headways apart."""
    return (~clash & (trains > 0)[:, :, None, None] & (trains > 0)).any(axis=(-3, -1))


def compatibility_matrix(
    headways: range, period: int, safety: float
) -> Bool[np.ndarray, "headways headways"]:
    """The paper's own case: two routings that leave one terminus. All times are in steps."""
    leaves = departure_steps(headways, period)
    clash = clash_table(leaves, clashing_lags(np.zeros(1), 1, safety))
    return compatible(clash, leaves.sum(axis=-1))
