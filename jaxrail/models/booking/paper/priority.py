"""Algorithm 1 of Zhou et al. 2019: the fullest train chooses first, and all passengers rebook."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from jaxtyping import Bool, Float, Int
from pydantic import Field

from jaxrail.case.timetable import Stations, Timetable, Trip
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.models.assessment import UNSEATED_S
from jaxrail.models.booking.paper.conflict_graph import NOBODY, ArcKind, Draft, Riders
from jaxrail.models.booking.paper.departure_choice import cost_of, free_middles_s, legs_of, ranked_s
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.settings import Seconds
from jaxrail.passengers.equilibrium.simulation import Bookings


@dataclass(frozen=True)
class PrioritySettings:
    """Their defaults and meanings are in conf/preset/booking_paper.yaml."""

    passenger_free: bool
    accuracy: Annotated[float, Field(ge=1e-10, le=0.1)]
    metropolis_k: Annotated[float, Field(gt=0, le=1e6)]
    missed_change_s: Seconds
    dwell_increment_s: Seconds
    deviation_increment_s: Seconds
    transfer_increment_s: Seconds
    doublings: Annotated[int, Field(ge=0, le=20)]
    tries: Annotated[int, Field(ge=1)]


def iterations(
    railway: Railway, settings: PrioritySettings, seed: int, start: Timetable | None = None
) -> Iterator[tuple[Timetable, float]]:
    """Each iteration's timetable and objective in passenger-minutes, until Eq. 15 holds.

    A train for which no repair finds room is placed all the same, and breaks the rules.
    """
    random = np.random.default_rng(seed)
    if settings.passenger_free:
        timetable = _passenger_free(railway, settings, random)
        yield timetable, _objective_min(railway.book(timetable, settings.accuracy))
        return
    current = _initial(railway, start, random)
    # The initial timetable may have conflicts, so its objective is not one to beat.
    booked, current_min = railway.book(current, settings.accuracy), math.inf
    while True:
        timetable = _rescheduled(railway, settings, current, booked, random)
        bookings = railway.book(timetable, settings.accuracy)
        objective_min = _objective_min(bookings)
        yield timetable, objective_min
        change_min = _costs_min(railway, timetable, bookings) - _costs_min(railway, current, booked)
        if abs(change_min).sum() <= settings.accuracy * railway.market.travellers.passengers.sum():
            return
        # An exponential draw is above x with probability exp(-x): the Metropolis rule.
        if objective_min <= current_min * (1 + settings.metropolis_k * random.exponential()):
            current, booked, current_min = timetable, bookings, objective_min


class _Placer:
    """A1's inner loop. Increments that have grown stay so for the later trains (note 4 of A4)."""

    def __init__(self, draft: Draft, settings: PrioritySettings) -> None:
        self._draft, self._settings = draft, settings
        self._full: set[Stations] = set()
        self._allow(0)

    def place(self, train: int, departures_s: list[int], riders: Riders = NOBODY) -> None:
        draft, tried_s = self._draft, departures_s[: self._settings.tries]
        # Proving that there is no room is slow, so it is done once for a path.
        while draft.paths[train] not in self._full:
            if any(draft.add(train, leave_s, riders) for leave_s in tried_s):
                return
            if self._doublings > self._settings.doublings:
                self._full.add(draft.paths[train])
            else:
                self._allow(self._doublings + 1)
        draft.force(train, departures_s[0])

    def _allow(self, doublings: int) -> None:
        settings, self._doublings = self._settings, doublings
        for limit, increment_s in (
            (ArcKind.DWELL, settings.dwell_increment_s),
            (ArcKind.DEVIATION, settings.deviation_increment_s),
            (ArcKind.TRANSFER, settings.transfer_increment_s),
            (ArcKind.SIDE, 0),
        ):
            allowed_s = MAX_CLOCK_S if doublings > settings.doublings else increment_s << doublings
            self._draft.graph.allowance_s[limit] = allowed_s


def _initial(railway: Railway, start: Timetable | None, random: np.random.Generator) -> Timetable:
    """The trains of `start` that the services have, and the others in the longest free spans."""
    trains, kept_s = initial_patterns(railway, start)
    draft = Draft(railway, trains)
    for train, leave_s in kept_s.items():
        draft.force(train, leave_s)
    for train in fastest_first(railway, trains, random):
        if train not in kept_s:
            draft.force(train, free_middles_s(train, draft, random)[0])
    return draft.timetable()


def _passenger_free(
    railway: Railway, settings: PrioritySettings, random: np.random.Generator
) -> Timetable:
    """Section 5.4. A dwell is lengthened only as the last resort."""
    draft = Draft(railway, initial_patterns(railway, None)[0])
    placer = _Placer(draft, replace(settings, dwell_increment_s=0, doublings=0))
    for train in fastest_first(railway, draft.patterns, random):
        placer.place(train, free_middles_s(train, draft, random))
    return draft.timetable()


def _rescheduled(
    railway: Railway,
    settings: PrioritySettings,
    timetable: Timetable,
    bookings: Bookings,
    random: np.random.Generator,
) -> Timetable:
    draft = Draft(railway, booked_patterns(railway, timetable, bookings))
    placer, legs = _Placer(draft, settings), legs_of(bookings, draft.patterns)
    carried = np.bincount(legs.train, legs.passengers, len(timetable))
    for train in np.lexsort((random.random(len(carried)), -carried)).tolist():
        if carried[train]:
            cost, riders = cost_of(train, legs, draft, settings.missed_change_s)
            was_s = timetable.departure_s[train, 0]
            placer.place(train, ranked_s(cost, train, draft, was_s), riders)
        else:  # Eq. 23 is 0 at all times
            placer.place(train, free_middles_s(train, draft, random))
    return draft.timetable()


def _objective_min(bookings: Bookings) -> float:
    return (bookings.travel_s + float(bookings.unserved.sum()) * UNSEATED_S) / 60


def _costs_min(
    railway: Railway, timetable: Timetable, bookings: Bookings
) -> Float[np.ndarray, " groups"]:
    """What each group bears in all, fares and crowding included, for Eq. 15."""
    settings, fare_s = railway.settings, railway.fares_s(timetable)
    cost_s = (
        bookings.deviation_s
        + bookings.ride_s
        + bookings.transfer_s
        + (bookings.boards.sum(axis=1) - 1) * settings.change_penalty_s
        + ((fare_s + bookings.crowding_s)[bookings.run] * (bookings.run >= 0)).sum(axis=1)
    )
    served_s = np.bincount(bookings.group, bookings.passengers * cost_s, len(bookings.unserved))
    return (served_s + bookings.unserved * UNSEATED_S) / 60


def initial_patterns(railway: Railway, start: Timetable | None) -> tuple[Timetable, dict[int, int]]:
    """The services' trains, and the departures of those taken from `start`. Others stop everywhere.

    Where `start` has too many on a path, they are thinned evenly.
    """
    services = railway.services
    paths = [p for p, n in zip(services.path, services.trains, strict=True) for _ in range(n)]
    untimed = Timetable.from_trips(
        [Trip("", path, [0], [0]) for path in paths], len(railway.case.network.stations)
    )
    trains = _timed(railway, untimed, untimed.stops, railway.dwell_s(untimed.station, 0))
    kept_s: dict[int, int] = {}
    if start is None:
        return trains, kept_s
    given = start.trips_by_path()
    for path, rows in trains.trips_by_path().items():
        trips = np.array(given.get(path, []), int)
        trips = trips[np.argsort(start.departure_s[trips, 0], kind="stable")]
        picks = np.linspace(0, len(trips) - 1, min(len(trips), len(rows))).round().astype(int)
        for row, trip in zip(rows, trips[picks], strict=False):
            here, there = np.s_[row, : len(path)], np.s_[trip, : len(path)]
            kept_s[row] = int(start.departure_s[trip, 0])
            trains.stops[here] = start.stops[there]
            trains.arrival_s[here] = start.arrival_s[there] - kept_s[row]
            trains.departure_s[here] = start.departure_s[there] - kept_s[row]
    return trains, kept_s


def booked_patterns(railway: Railway, timetable: Timetable, bookings: Bookings) -> Timetable:
    """Each train stops where passengers got on or off it, for as long as they need."""
    on_and_off = bookings.on_and_off(timetable.station.shape)
    stops = (timetable.station >= 0) & ((on_and_off > 0) | ~timetable.is_inner)
    return _timed(railway, timetable, stops, railway.dwell_s(timetable.station, on_and_off))


def fastest_first(railway: Railway, trains: Timetable, random: np.random.Generator) -> list[int]:
    """The fastest first, then the longest. In whole km/h, lest rounded running times decide."""
    runs, network = trains.runs(), railway.case.network
    km, running_s = (
        np.bincount(runs.trip, table[runs.station, runs.next_station])
        for table in (network.priced_km, network.run_s)
    )
    km_per_h = np.round(3600 * km / running_s)
    return np.lexsort((random.random(len(km)), -km.round(6), -km_per_h)).tolist()


def _timed(
    railway: Railway,
    trains: Timetable,
    stops: Bool[np.ndarray, "trips calls"],
    dwell_s: Int[np.ndarray, "trips calls"],
) -> Timetable:
    runs, dwell_s = trains.runs(), dwell_s * (stops & trains.is_inner)
    here, there = (runs.trip, runs.call), (runs.trip, runs.call + 1)
    running_s = np.zeros_like(dwell_s)
    running_s[there] = railway.running_s(runs.station, runs.next_station, stops[here], stops[there])
    departure_s = (running_s + dwell_s).cumsum(axis=1)
    return replace(trains, arrival_s=departure_s - dwell_s, departure_s=departure_s, stops=stops)
