"""Slow, plain float64 implementations to test the library against. They share no code with it.

demand: a list of (origin, destination, start_s, end_s, passengers), arriving evenly.
trips: a list of (capacity, calls). The calls are (station, arrival_s, departure_s, stops) in
running order, one for every station on the way, with stops False where the train passes.
"""

import csv
import math
import re
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from scipy.integrate import quad

CRUSH_FACTOR = 1.6  # Assumption 1 of Li et al. 2023


@dataclass
class Parcel:
    """People bound for one destination who arrive evenly over [start_s, end_s)."""

    destination: object
    start_s: float
    end_s: float
    per_s: float

    def arrived_by(self, time_s):
        return self.per_s * max(0.0, min(time_s, self.end_s) - self.start_s)


@dataclass
class Loading:
    """Totals, and for [trip][call] the riders who leave that call and those who board at it."""

    served: float
    unserved: float
    wait_min: float
    max_load: float
    loads: list
    boardings: list


class StationQueue:
    """Everyone who starts at one station and has not boarded yet."""

    def __init__(self, parcels):
        self.upcoming = deque(sorted(parcels, key=lambda parcel: parcel.start_s))
        self.waiting = []

    def board(self, departure_s, destinations, room):
        """Remove those who board; return (destination, passengers, mean wait in s) for each."""
        while self.upcoming and self.upcoming[0].start_s < departure_s:
            self.waiting.append(self.upcoming.popleft())
        eligible = [parcel for parcel in self.waiting if parcel.destination in destinations]
        cutoff_s = _last_admitted_arrival_s(eligible, departure_s, room)
        groups = []
        for parcel in eligible:
            until_s = min(cutoff_s, parcel.end_s)
            if until_s > parcel.start_s:
                mean_wait_s = departure_s - (parcel.start_s + until_s) / 2
                groups.append((parcel.destination, parcel.arrived_by(until_s), mean_wait_s))
                parcel.start_s = until_s
        self.waiting = [parcel for parcel in self.waiting if parcel.start_s < parcel.end_s]
        return groups

    def remaining(self):
        return sum(parcel.arrived_by(math.inf) for parcel in [*self.waiting, *self.upcoming])


def _last_admitted_arrival_s(parcels, departure_s, room):
    """The time such that those who arrived before it fill the room, or else the departure."""

    def arrived_by(time_s):
        return sum(parcel.arrived_by(time_s) for parcel in parcels)

    if room <= 0:
        return -math.inf
    if arrived_by(departure_s) <= room:
        return departure_s
    edges_s = sorted({edge_s for parcel in parcels for edge_s in (parcel.start_s, parcel.end_s)})
    # The count is linear between edges, so interpolation is exact.
    before = 0.0
    for left_s, right_s in pairwise(edges_s):
        after = arrived_by(right_s)
        if after > room:
            return left_s + (right_s - left_s) * (room - before) / (after - before)
        before = after
    raise AssertionError("the queue exceeds the room, so some edge must too")


def load(demand, trips):
    """Run the trips against the demand, first come first served, and return a Loading."""
    parcels = defaultdict(list)
    for origin, destination, start_s, end_s, passengers in demand:
        if end_s <= start_s:
            raise ValueError(f"demand from {origin} to {destination} does not end after it starts")
        parcels[origin].append(Parcel(destination, start_s, end_s, passengers / (end_s - start_s)))
    queues = defaultdict(lambda: StationQueue([]))
    queues.update({station: StationQueue(own) for station, own in parcels.items()})

    departures = sorted(
        (departure_s, trip, position)
        for trip, (_, calls) in enumerate(trips)
        for position, (_, _, departure_s, _) in enumerate(calls[:-1])
    )
    riders = [defaultdict(float) for _ in trips]
    loads = [[0.0] * (len(calls) - 1) for _, calls in trips]
    boardings = [[0.0] * (len(calls) - 1) for _, calls in trips]
    wait_s = 0.0
    for departure_s, trip, position in departures:
        capacity, calls = trips[trip]
        station, _, _, stops = calls[position]
        if stops:
            riders[trip].pop(station, None)
            later_stops = {later for later, _, _, halts in calls[position + 1 :] if halts}
            room = capacity - sum(riders[trip].values())
            groups = queues[station].board(departure_s, later_stops, room)
            for destination, passengers, mean_wait_s in groups:
                riders[trip][destination] += passengers
                boardings[trip][position] += passengers
                wait_s += passengers * mean_wait_s
        loads[trip][position] = sum(riders[trip].values(), 0.0)

    return Loading(
        served=sum(map(sum, boardings), 0.0),
        unserved=sum((queue.remaining() for queue in queues.values()), 0.0),
        wait_min=wait_s / 60,
        max_load=max((riding for trip_loads in loads for riding in trip_loads), default=0.0),
        loads=loads,
        boardings=boardings,
    )


def platform_cost(demand, trips, loading, next_station, rate, kinks=()):
    """Sum over platforms of the integral over minutes of rate(queue length).

    A platform is (station, next station). It counts from its first arrival to the last departure
    of a train that stops there. `kinks` are the queue lengths at which `rate` is not smooth.
    """
    inflow_changes = defaultdict(lambda: defaultdict(float))
    for origin, destination, start_s, end_s, passengers in demand:
        if passengers > 0:
            changes = inflow_changes[origin, next_station(origin, destination)]
            changes[start_s] += passengers / (end_s - start_s)
            changes[end_s] -= passengers / (end_s - start_s)

    boarded = defaultdict(lambda: defaultdict(float))
    for (_, calls), boardings in zip(trips, loading.boardings, strict=True):
        for (call, next_call), passengers in zip(pairwise(calls), boardings, strict=True):
            station, _, departure_s, stops = call
            if stops:
                boarded[station, next_call[0]][departure_s] += passengers

    cost = 0.0
    for platform, boarded_at in boarded.items():
        changes = inflow_changes[platform]
        first_s, last_s = min(changes, default=math.inf), max(boarded_at)
        times_s = sorted(t for t in {*changes, *boarded_at} if first_s <= t <= last_s)
        queue = inflow_per_s = 0.0
        for left_s, right_s in pairwise(times_s):
            queue = max(0.0, queue - boarded_at.get(left_s, 0.0))
            inflow_per_s += changes.get(left_s, 0.0)
            grown = queue + max(0.0, inflow_per_s) * (right_s - left_s)
            cost += _mean_rate(rate, queue, grown, kinks) * (right_s - left_s) / 60
            queue = grown
    return cost


def _mean_rate(rate, low, high, kinks):
    """The mean of `rate` while a queue grows evenly from `low` to `high`."""
    if high - low < 1e-9:
        return rate((low + high) / 2)
    splits = sorted({(kink - low) / (high - low) for kink in kinks if low < kink < high})
    return sum(
        quad(lambda share: rate(low + share * (high - low)), left, right, epsrel=1e-9)[0]
        for left, right in pairwise([0.0, *splits, 1.0])
    )


def train_cost(trips, loading, rate):
    """Sum over the sections run of rate(load) x running minutes. Dwell is free, as in Eq. 19."""
    cost = 0.0
    for (_, calls), loads in zip(trips, loading.loads, strict=True):
        for (call, next_call), riding in zip(pairwise(calls), loads, strict=True):
            departure_s, next_arrival_s = call[2], next_call[1]
            cost += rate(riding) * (next_arrival_s - departure_s) / 60
    return cost


def energy_rate(free, crowded, rates, steepness, growth):
    """Return n -> kJ/min of a group of n people: the integral of Eq. 3 of Li et al. 2023.

    The m-th person spends a0, plus (a1 - a0) / (1 + exp(a (free - m))) if free <= m < crowded,
    or plus a2 exp(c (m - crowded)) from there on, which stops growing at 1.6 x crowded.
    The kinks are therefore at free, crowded and 1.6 x crowded.
    """
    a0, a1, a2 = rates
    c = growth / crowded
    crush = CRUSH_FACTOR * crowded

    def standing_kj_per_min(people):
        if people <= 0:
            return 0.0
        a = steepness / (crowded - free)
        if a == 0:
            return (a1 - a0) * people / 2
        # The logistic's integral from 0, arranged so that a steep curve cannot overflow.
        return (a1 - a0) * (people + math.log1p(math.expm1(-a * people) / 2) / a)

    def crowding_kj_per_min(people):
        if people <= 0:
            return 0.0
        return a2 * people if c == 0 else a2 * math.expm1(c * people) / c

    def group_kj_per_min(people):
        return (
            a0 * people
            + standing_kj_per_min(min(people, crowded) - free)
            + crowding_kj_per_min(min(people, crush) - crowded)
            + a2 * math.exp(c * (crush - crowded)) * max(0.0, people - crush)
        )

    return group_kj_per_min


def fewest_trainsets(trips, turnaround_s):
    """The minimum path cover of the trips: each link in a maximum matching saves a trainset."""
    followers = []
    for trip, (_, calls) in enumerate(trips):
        terminus, arrival_s, _, _ = calls[-1]
        followers.append(
            [
                other
                for other, (_, [(origin, _, departure_s, _), *_]) in enumerate(trips)
                if other != trip and origin == terminus and departure_s >= arrival_s + turnaround_s
            ]
        )
    predecessor = {}

    def link(trip, visited):
        # Trying the free followers first keeps the recursion shallow.
        for follower in sorted(followers[trip], key=lambda other: other in predecessor):
            if follower not in visited:
                visited.add(follower)
                if follower not in predecessor or link(predecessor[follower], visited):
                    predecessor[follower] = trip
                    return True
        return False

    return len(trips) - sum(link(trip, set()) for trip in range(len(trips)))


def read_case(folder):
    """Return (demand, trips or None) of a clean case whose timetable lists passed stations too."""
    folder = Path(folder)
    demand = [
        (
            row["origin"],
            row["destination"],
            _seconds(row["start"]),
            _seconds(row["end"]),
            float(row["passengers"]),
        )
        for row in _rows(folder / "demand.csv")
    ]
    if not (folder / "timetable.csv").exists():
        return demand, None

    settings = (folder / "case.yaml").read_text(encoding="utf-8")
    case_capacity = re.search(r"^capacity:\s*([\d.]+)", settings, re.MULTILINE).group(1)
    trips = {}
    for row in _rows(folder / "timetable.csv"):
        capacity = float(row.get("capacity") or case_capacity)
        _, calls = trips.setdefault(row["train"], (capacity, []))
        stops = row.get("stop") != "0"
        calls.append((row["station"], _seconds(row["arrival"]), _seconds(row["departure"]), stops))
    return demand, list(trips.values())


def _rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        # A leading apostrophe is the format's guard against spreadsheet formulas.
        return [
            {column: text.removeprefix("'") for column, text in row.items()}
            for row in csv.DictReader(file)
        ]


def _seconds(clock):
    hours, minutes, seconds = [*clock.split(":"), "0"][:3]
    return 3600 * int(hours) + 60 * int(minutes) + float(seconds)
