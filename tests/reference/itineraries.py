"""A plain simulation of passengers who take the itinerary of least cost, and may be left behind.

It shares no code with the library.

demand: a list of (origin, destination, start_s, end_s, passengers), arriving evenly.
trips: a list of (capacity, calls), the calls (station, arrival_s, departure_s, boards, alights) in
running order. Stations are numbers from 0, since their order settles ties.
"""

import math
from bisect import bisect_right
from collections import defaultdict, namedtuple
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

TIE_S = 1e-6
HEADS, RIDE_S, WAIT_S, CHANGES = range(4)  # the columns of a party, which has a row an origin

Weights = namedtuple("Weights", "wait_weight change_penalty_s change_s", defaults=(2, 300, 120))
# The fields are in the order in which departures from one station follow each other.
Run = namedtuple("Run", "departure_s next_station arrival_s trip call station")


@dataclass
class Outcome:
    """The figures of the served, the unserved and their cost, and the riders by (trip, call)."""

    served: float
    unserved: float
    ride_min: float
    wait_min: float
    changes: float
    cost_min: float
    unserved_cost_min: float
    max_load: float
    loads: dict
    pair_served: np.ndarray
    pair_cost_min: np.ndarray


@dataclass
class Waiting:
    """A party that joins a queue evenly over [from_s, until_s), or all at once off a train."""

    destination: int
    from_s: float
    until_s: float
    party: np.ndarray
    alighted_s: float | None = None

    def share_by(self, time_s, that_instant_too=True):
        if self.alighted_s is None:
            return min(max((time_s - self.from_s) / (self.until_s - self.from_s), 0), 1)
        return float(self.from_s < time_s or (that_instant_too and self.from_s == time_s))


def simulate(demand, trips, closing_s, weights=None):
    """Run the trips against the demand, and return an Outcome."""
    weights = Weights(*(weights or ()))
    stations = 1 + max(
        [call[0] for _, calls in trips for call in calls] + [max(row[:2]) for row in demand]
    )
    runs = [
        Run(here[2], there[0], there[1], trip, call, here[0])
        for trip, (_, calls) in enumerate(trips)
        for call, (here, there) in enumerate(pairwise(calls))
    ]
    order = _running_order(runs)
    plans = {d: _plan(d, trips, order, weights) for d in {row[1] for row in demand}}

    to_come, queues = defaultdict(list), defaultdict(list)
    for row in sorted(demand, key=lambda row: -row[2]):
        origin, destination, start_s, end_s, passengers = row
        party = np.zeros((stations, 4))
        party[origin, HEADS] = passengers
        to_come[origin].append(Waiting(destination, start_s, end_s, party))

    aboard, loads = [{} for _ in trips], {}
    arrived = np.zeros((stations, stations, 4))
    for run in order:
        (capacity, calls), riders, queue = trips[run.trip], aboard[run.trip], queues[run.station]
        while to_come[run.station] and to_come[run.station][-1].from_s < run.departure_s:
            queue.append(to_come[run.station].pop())
        keen = [one for one in queue if run in plans[one.destination][0]]
        others = [one for one in queue if run not in plans[one.destination][0]]
        left = _board(keen, riders, capacity, run.departure_s)
        queues[run.station] = others + left
        loads[run.trip, run.call] = _heads(riders.values())

        for destination, party in list(riders.items()):
            stays = run in plans[destination][1]
            until_s = calls[run.call + 1][2] if stays else run.arrival_s
            party[:, RIDE_S] += party[:, HEADS] * (until_s - run.departure_s)
            if stays:
                continue
            del riders[destination]
            if run.next_station == destination:
                arrived[:, destination] += party
            else:
                ready_s = run.arrival_s + weights.change_s
                changing = Waiting(destination, ready_s, ready_s, party, run.arrival_s)
                queues[run.next_station].append(changing)

    stranded = [one for queue in (*queues.values(), *to_come.values()) for one in queue]
    per_unit_min = np.array([0, 1, weights.wait_weight, weights.change_penalty_s]) / 60
    total = arrived.sum(axis=(0, 1))
    return Outcome(
        served=total[HEADS],
        unserved=_heads(one.party for one in stranded),
        ride_min=total[RIDE_S] / 60,
        wait_min=total[WAIT_S] / 60,
        changes=total[CHANGES],
        cost_min=total @ per_unit_min,
        unserved_cost_min=sum(
            one.party.sum(axis=0) @ per_unit_min
            + _heads([one.party]) * weights.wait_weight * _mean_time_to_s(closing_s, one) / 60
            for one in stranded
        ),
        max_load=max(loads.values(), default=0.0),
        loads=loads,
        pair_served=arrived[..., HEADS],
        pair_cost_min=arrived @ per_unit_min,
    )


def _running_order(runs):
    """By time; a run comes after its station's earlier departures and its trip's earlier runs."""
    by_second, order = defaultdict(list), []
    for run in sorted(runs):
        by_second[run.departure_s].append(run)
    for pending in by_second.values():
        while pending:
            ready = next(
                run
                for run in pending
                if not any(
                    (other.station == run.station and other < run)
                    or (other.trip == run.trip and other.call < run.call)
                    for other in pending
                )
            )
            pending.remove(ready)
            order.append(ready)
    return order


def _plan(destination, trips, order, weights):
    """The runs that those bound there board, and those at whose end they stay on.

    Two itineraries from one platform differ in cost by the same amount however long ago the
    passenger came, so everyone on it with one destination makes the same choice.
    """
    boarded, stayed_on, onward_s = set(), set(), {}
    # By station, latest first: minus each departure's time, and the least cost of taking it or
    # a later one, with the waiting counted from time 0.
    minus_times_s, least_s = defaultdict(list), defaultdict(list)
    for run in reversed(order):
        calls = trips[run.trip][1]
        _, arrival_s, next_departure_s, _, alights = calls[run.call + 1]
        staying_s = next_departure_s - arrival_s + onward_s.get((run.trip, run.call + 1), math.inf)
        leaving_s = math.inf
        if alights and run.next_station == destination:
            leaving_s, staying_s = 0, math.inf
        elif alights:
            ready_s = arrival_s + weights.change_s
            if reachable := bisect_right(minus_times_s[run.next_station], -ready_s):
                leaving_s = least_s[run.next_station][reachable - 1] + weights.change_penalty_s
                leaving_s -= weights.wait_weight * arrival_s
        if staying_s < math.inf and staying_s <= leaving_s + TIE_S:
            stayed_on.add(run)
        onward_s[run.trip, run.call] = arrival_s - run.departure_s + min(staying_s, leaving_s)

        if calls[run.call][3]:
            this_s = weights.wait_weight * run.departure_s + onward_s[run.trip, run.call]
            later_s = least_s[run.station][-1] if least_s[run.station] else math.inf
            if this_s < math.inf and this_s <= later_s + TIE_S:
                boarded.add(run)
            minus_times_s[run.station].append(-run.departure_s)
            least_s[run.station].append(min(this_s, later_s))
    return boarded, stayed_on


def _board(keen, riders, capacity, departure_s):
    """Add to the riders those who find room, first come first served; return the others."""
    room = max(capacity - _heads(riders.values()), 0)
    cutoff_s, share_at_cutoff = _last_admitted(keen, room, departure_s)
    left = []
    for one in keen:
        share = one.share_by(cutoff_s)
        if one.alighted_s is None:
            until_s = min(max(cutoff_s, one.from_s), one.until_s)
            since_s, rest = (one.from_s + until_s) / 2, replace(one, from_s=until_s)
        else:
            share *= share_at_cutoff if one.from_s == cutoff_s else 1
            since_s, rest = one.alighted_s, replace(one)
        if share > 0:
            party = one.party * share
            party[:, WAIT_S] += party[:, HEADS] * (departure_s - since_s)
            party[:, CHANGES] += party[:, HEADS] * (one.alighted_s is not None)
            riders[one.destination] = riders.get(one.destination, 0) + party
        if share < 1:
            rest.party = one.party * (1 - share)
            left.append(rest)
    return left


def _last_admitted(keen, room, departure_s):
    """The time by which the queue fills the room, and the share admitted of those who came then."""
    heads = [_heads([one.party]) for one in keen]

    @cache
    def come_by(time_s, that_instant_too=True):
        shares = (one.share_by(time_s, that_instant_too) for one in keen)
        return sum(count * share for count, share in zip(heads, shares, strict=True))

    if come_by(departure_s) <= room:
        return departure_s, 1
    edges_s = sorted({departure_s, *(s for one in keen for s in (one.from_s, one.until_s))})
    for before_s, edge_s in pairwise([-math.inf, *edges_s]):
        if come_by(edge_s, False) > room:  # the count is linear between edges
            rise = come_by(edge_s, False) - come_by(before_s)
            cutoff_s = before_s + (edge_s - before_s) * (room - come_by(before_s)) / rise
            return cutoff_s, float(cutoff_s < edge_s)
        if come_by(edge_s) > room:
            at_once = come_by(edge_s) - come_by(edge_s, False)
            return edge_s, (room - come_by(edge_s, False)) / at_once
    raise AssertionError("the queue exceeds the room, so it does at some edge")


def _heads(parties):
    return sum(party[:, HEADS].sum() for party in parties)


def _mean_time_to_s(closing_s, waiting):
    """From reaching the platform until closing, and 0 for whoever reaches it later."""
    if waiting.alighted_s is not None:
        return max(closing_s - waiting.alighted_s, 0)
    until_s = min(max(closing_s, waiting.from_s), waiting.until_s)
    return waiting.share_by(closing_s) * (closing_s - (waiting.from_s + until_s) / 2)
