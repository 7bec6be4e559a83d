"""From timetables to plans and back, and a plan of evenly spaced trains."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.fleet import trainsets, turns
from jaxrail.case.frozen import among, trips_of
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.network.genome import Plan
from jaxrail.models.network.patterns import Stops, part_of, stops_of
from jaxrail.models.network.railway import Railway


def plan_of(
    railway: Railway, service: Int[np.ndarray, " trips"], tick: Int[np.ndarray, " trips"]
) -> Plan:
    """The kept trips with as many of these as fit. One period of them is the clock face's."""
    slots, tables, none = railway.slots, railway.service_tables, len(railway.services)
    tick = tick.clip(tables.opens[service], tables.closes[service] - 1)
    services, ticks = np.full(slots.total, none), np.zeros(slots.total, int)
    services[: slots.kept] = railway.kept_service
    kept_s = railway.rules.kept.ends().departure_s
    ticks[: slots.kept] = (kept_s - railway.grid.zero_s) // railway.step_s
    since = tick - tables.repeats_from[service]
    repeats = (since >= 0) & (tick < tables.repeats_until[service])
    chosen = _best_period(railway, service, np.where(repeats, since, -1))
    for first, room, rows in (
        (slots.kept, slots.repeating, chosen),
        (slots.first_free, slots.total - slots.first_free, ~repeats),
    ):
        rows = np.flatnonzero(rows)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), room)).astype(int)]
        services[first : first + len(rows)] = service[rows]
        ticks[first : first + len(rows)] = tick[rows]
    return Plan.of(services, ticks)


def _best_period(
    railway: Railway, service: Int[np.ndarray, " trips"], since: Int[np.ndarray, " trips"]
) -> Bool[np.ndarray, " trips"]:
    """The period whose trips come nearest to returning each trainset, and to the mean use."""
    tables, period, nodes = (
        railway.service_tables,
        railway.period_ticks,
        len(railway.links.stations),
    )
    mean = tables.uses[service[since >= 0], 0].sum() / max(railway.slots.periods, 1)

    def misfit(rows: np.ndarray) -> float:
        sent, back = (
            np.bincount(end[service[rows]], minlength=nodes)
            for end in (tables.origin, tables.terminus)
        )
        over = tables.uses[service[rows], 0].sum() / max(mean, 1) - 1
        return np.abs(sent - back).sum() + 10 * max(2 * over, -over)

    firsts = range(max(since.max(initial=0) - period + 2, 1))
    return min(((first <= since) & (since < first + period) for first in firsts), key=misfit)


def encode(railway: Railway, timetable: Timetable) -> Plan:
    """Each trip that is not kept, as the service most like it, at the nearest tick.

    Where that would make a trainset miss its next trip, the trip leaves later.
    """
    rules, case, tables = railway.rules, railway.case, railway.service_tables
    is_free = ~among(timetable, rules.kept) & (timetable.ends().departure_s >= rules.freeze_s)
    is_free &= ~np.isin(np.array(timetable.route, str), np.array(rules.held_routes, str))
    offered, nearest = trips_of(railway.trips)[: railway.free_services], dict[Stops, int]()
    service, tick = np.full((2, len(timetable)), -1)
    for row, trip in enumerate(trips_of(timetable) if offered else ()):
        if (stops := stops_of(trip)) not in nearest:
            nearest[stops] = _most_like(trip, offered)
        like = offered[nearest[stops]]
        _, ours, theirs = np.intersect1d(trip.station[:-1], like.station[:-1], return_indices=True)
        if is_free[row] and len(ours):
            by_s = np.median(np.take(trip.departure_s, ours) - np.take(like.departure_s, theirs))
            service[row] = nearest[stops]
            tick[row] = round((by_s - railway.grid.zero_s) / railway.step_s)
    trainset = trainsets(timetable, case.turnaround_s, case.capacity)
    for before, after in zip(*turns(timetable, trainset), strict=True):
        if min(service[before], service[after]) >= 0:
            ready = tick[before] + tables.ready[service[before]]
            tick[after] = max(tick[after], ready - tables.leaves[service[after]])
    return plan_of(railway, service[service >= 0], tick[service >= 0])


def _most_like(trip: Trip, offered: list[Trip]) -> int:
    """The service that differs from the trip in the fewest sections, and then stops."""

    def unlikeness(other: Trip) -> tuple[bool, int, int]:
        way, other_way = (set(pairwise(map(int, one.station))) for one in (trip, other))
        stops, other_stops = (set(pairwise(stops_of(one))) for one in (trip, other))
        return not way & other_way, len(way ^ other_way), len(stops ^ other_stops)

    return min(range(len(offered)), key=lambda number: unlikeness(offered[number]))


def decode(railway: Railway, plan: Plan) -> Timetable:
    """The kept trips as they are, and the others in order of departure."""
    service, tick = (np.asarray(part)[railway.slots.kept :] for part in plan[:2])
    runs, offered = service < len(railway.services), trips_of(railway.trips)
    service, start_s = service[runs], railway.grid.zero_s + railway.step_s * tick[runs].astype(int)
    leaves_s = start_s + railway.trips.departure_s[service, 0]
    names = (name for n in count(1) if (name := f"T{n:03d}") not in railway.rules.kept.train)
    trips = [
        part_of(like, 0, len(like.station) - 1, time_s)._replace(train=next(names))
        for time_s, number in sorted(zip(leaves_s, service, strict=True))
        for like in [offered[number]]
    ]
    whole = Timetable.from_trips(
        [*trips_of(railway.rules.kept), *trips], len(railway.case.network.stations)
    )
    return replace(whole, block=("",) * len(whole))


def even_plan(railway: Railway, sections: float = math.inf) -> Plan:
    """Services that cover every link, at the shortest common headway that the limits allow."""
    tables, case, budget = railway.service_tables, railway.case, railway.rules.budget
    links = [
        set(railway.links.link[tables.pattern[one], tables.first[one] : tables.last[one]].tolist())
        for one in range(railway.free_services)
    ]
    chosen, uncovered = list[int](), set[int]().union(*links)
    ends = list(zip(tables.origin.tolist(), tables.terminus.tolist(), strict=True))
    while uncovered:
        # A service that brings trainsets back comes first.
        out = Counter(ends[one] for one in chosen)
        out -= Counter(ends[one][::-1] for one in chosen)
        useful = [one for one in range(len(links)) if links[one] & uncovered]
        chosen.append(max(useful, key=lambda n: (out[ends[n][::-1]], len(links[n] & uncovered))))
        uncovered -= links[chosen[-1]]
    limits = np.minimum(budget, (sections, math.inf, railway.slots.total - railway.slots.kept))
    limits = limits - tables.uses[railway.kept_service].sum(axis=0)
    window, cycle = (case.end_s - railway.opens_s) // railway.step_s, tables.ready - tables.leaves
    sharing = max(Counter(link for one in chosen for link in links[one]).values(), default=1)
    least = max(
        sharing * case.min_headway_s / railway.step_s,
        cycle[chosen].sum() / max(railway.max_fleet - len(chosen) / 2, 1),
        1,
    )
    affordable = (limits / tables.uses[chosen].sum(axis=0).clip(1)).min()
    each = max(int(min(affordable, window / least)), 1)
    before_end = (
        np.arange(each) * window // each + _stagger(railway, chosen, window // each)[:, None]
    )
    service = np.repeat(np.array(chosen, int), each)
    return plan_of(railway, service, tables.closes[service] - 1 - before_end.ravel())


def _stagger(railway: Railway, chosen: list[int], headway: int) -> Int[np.ndarray, " services"]:
    """How much earlier each service must run, to take its turn on the link that it shares most."""
    tables, links = railway.service_tables, railway.links
    leaves = links.at_starts(links.patterns.departure_s) // railway.step_s
    passing: dict[int, dict[int, int]] = defaultdict(dict)
    for number, one in enumerate(chosen):
        for step in range(tables.first[one], tables.last[one]):
            own = tables.pattern[one], step
            passing[links.link[own]][number] = tables.closes[one] + leaves[own]
    earlier = np.zeros(len(chosen), int)
    for ticks in sorted(passing.values(), key=len):
        for turn, (number, tick) in enumerate(sorted(ticks.items(), key=lambda one: one[1])):
            behind = tick - min(ticks.values()) + turn * headway // len(ticks)
            earlier[number] = behind % max(headway, 1)
    return earlier
