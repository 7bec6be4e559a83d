"""Cycle times, the trainsets that they need (Eqs. 12-19), and which trip turns into which."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.fleet import fleet_size, parked_needed
from jaxrail.case.timetable import Timetable
from jaxrail.limits import MAX_NUMBER
from jaxrail.models.crowding.line import Line
from jaxrail.models.crowding.service import Grid, Service

_ROUNDING = 1e-7


class Cycle(NamedTuple):
    """The time to run out, turn, run back and turn. The extremes pair any two opposite trips."""

    shortest_s: float
    mean_s: float
    longest_s: float


class Fleet(NamedTuple):
    """A number of trainsets, counted in two ways."""

    working: float  # the trainsets that the written trips need
    by_cycle: float  # Eq. 16's


class Turnback(NamedTuple):
    """The trips that end and start at a station, as flat grid cells, and its first trainsets."""

    coming: Int[np.ndarray, " arrivals"]
    leaving: Int[np.ndarray, " departures"]
    least_s: float
    parked: int


class Turns(NamedTuple):
    """Pairs of an arrival and the departure that its trainset works next, as flat grid cells."""

    arrival: Int[np.ndarray, " turns"]
    departure: Int[np.ndarray, " turns"]
    least_s: Float[np.ndarray, " turns"]


def cycles(timetable: Timetable, line: Line) -> list[Cycle | None]:
    """Each routing's cycle times (Eqs. 12 and 14); None unless it runs both ways."""
    ends = timetable.ends()
    trip_s = ends.arrival_s - ends.departure_s
    found: list[Cycle | None] = []
    for routing, spans in enumerate(line.spans):
        each_way_s = [
            trip_s[(ends.origin == origin) & (ends.terminus == terminus)]
            for origin, terminus in np.take_along_axis(line.routes, spans, axis=1)
        ]
        if line.is_two_way and all(map(len, each_way_s)):
            summed_s = (sum(map(pick, each_way_s)) for pick in (np.min, np.mean, np.max))
            found.append(Cycle(*(float(s) + line.turning_s(routing) for s in summed_s)))
        else:
            found.append(None)
    return found


def routing_headway_s(headway_s: float, ratio: tuple[int, int], routing: int) -> float:
    """The mean headway of one routing's trains (Eq. 19)."""
    return headway_s * sum(ratio) / ratio[routing]


def trainsets_needed(cycle_s: float, headway_s: float, ratio: tuple[int, int], routing: int) -> int:
    """The trainsets of one routing (Eqs. 17 and 18), rounded up."""
    return math.ceil(cycle_s / routing_headway_s(headway_s, ratio, routing) - _ROUNDING)


def cycle_trainsets(timetable: Timetable, service: Service) -> list[int] | None:
    """By routing. None for a timetable that does not run the service's trips."""
    line, found = service.line, cycles(timetable, service.line)
    if found[0] is None or service.mismatched_trips(timetable):
        return None
    return [
        trainsets_needed(cycle.mean_s, service.headway_s, line.ratio, routing) if cycle else 0
        for routing, cycle in enumerate(found)
    ]


def fleet_of(timetable: Timetable, service: Service) -> Fleet:
    """The trainsets that a timetable needs."""
    working = fleet_size(timetable, service.line.case.turnarounds_s, service.line.case.capacity)
    return Fleet(working, sum(cycle_trainsets(timetable, service) or []))


def fleet_limit(service: Service) -> Fleet:
    """The most trainsets allowed. One taken from a short window's trips does not limit cycles."""
    case = service.line.case
    most = MAX_NUMBER if case.max_fleet is None else case.max_fleet
    limit = Fleet(most, most if case.states_fleet else MAX_NUMBER)
    if service.options.fleet == "regular":
        return Fleet(*map(min, limit, fleet_of(service.regular, service)))
    return limit


def fleet_excess(timetable: Timetable, service: Service) -> float:
    """The trainsets needed beyond the limit; negative where some are spare."""
    return max(np.subtract(fleet_of(timetable, service), fleet_limit(service)))


def turnbacks(service: Service, time_s: Grid) -> Iterator[Turnback]:
    """Where trips start, the termini first. Trainsets leave in the order in which they came."""
    line, in_window = service.line, np.arange(len(service.through)) > 0
    station = np.broadcast_to(line.routes[..., None], time_s.shape)
    starts = service.departs & ~service.arrives & in_window
    ends = service.arrives & ~service.departs & in_window
    for here in sorted(np.unique(station[starts]), key=lambda s: s not in line.routes[:, 0]):
        leaving, coming = (np.flatnonzero(calls & (station == here)) for calls in (starts, ends))
        ready_s = time_s.flat[coming] + line.turnback_s[here]
        parked = parked_needed(ready_s, time_s.flat[leaving])
        yield Turnback(coming, leaving, line.turnback_s[here], parked)


def turns(service: Service, spare_trainsets: int) -> Turns:
    """Trainsets start where the regular timetable needs them, and the spare ones are shared out."""
    places = list(turnbacks(service, service.time_s))
    found: list[tuple] = []
    for number, (coming, leaving, least_s, parked) in enumerate(places):
        parked += (spare_trainsets + len(places) - 1 - number) // len(places)
        found += zip(coming, leaving[max(parked, 0) :], repeat(least_s), strict=False)
    arrival, departure, least_s = np.reshape(found, (-1, 3)).T
    return Turns(arrival.astype(int), departure.astype(int), least_s)
