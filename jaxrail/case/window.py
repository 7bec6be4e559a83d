"""Cutting a case down to part of its day."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable


def narrowed(case: Case, whole_start_s: int, whole_end_s: int) -> Case:
    """Keep the trips that leave within the case's window, and the demand that they serve.

    The case still holds the trips and demand of its folder's whole window. An end of the window
    that has not moved inwards drops no trip.
    """
    case = replace(case, whole_day=replace(case, start_s=whole_start_s, end_s=whole_end_s))
    from_s = case.start_s if case.start_s > whole_start_s else -np.inf
    until_s = case.end_s if case.end_s < whole_end_s else np.inf
    if case.timetable is None:
        share = (min(case.end_s, whole_end_s) - max(case.start_s, whole_start_s)) / (
            whole_end_s - whole_start_s
        )
        budget = None if case.max_trips is None else int(case.max_trips * share + 1e-9)
        return replace(case, demand=_demand_in_reach(case, from_s, until_s), max_trips=budget)
    leaving_s = _leaving_s(case.timetable, case)
    kept = (leaving_s >= from_s) & (leaving_s <= until_s)
    if not kept.any():
        raise case.settings.error("start", "no trip of timetable.csv leaves between start and end")
    demand = demand_served(case.demand, case.timetable, kept, case.network)
    return replace(case, timetable=case.timetable.take(kept), demand=demand, max_trips=None)


def _leaving_s(timetable: Timetable, case: Case) -> Int[np.ndarray, " trips"]:
    """When each trip leaves; a round trip's return leg goes with its outbound leg."""
    ends = timetable.ends()
    leaving_s = ends.departure_s.copy()
    if not case.round_trips:
        return leaving_s
    order, routes = np.argsort(leaving_s, kind="stable"), case.network.routes
    groups = [(order, routes[0][0])]
    if len(routes) > 2:
        low, high = np.sort([ends.origin[order], ends.terminus[order]], axis=0)
        groups = [(order[(low == a) & (high == b)], a) for a, b in set(zip(low, high, strict=True))]
    for trips, home in groups:
        is_outbound = ends.origin[trips] == home
        if 2 * is_outbound.sum() == len(trips):
            leaving_s[trips[~is_outbound]] = leaving_s[trips[is_outbound]]
    return leaving_s


def demand_served(
    demand: Demand, timetable: Timetable, kept: Bool[np.ndarray, " trips"], network: Network
) -> Demand:
    """The passengers whose first train is one of those kept.

    Where no train goes all the way, that is the first to leave in their direction.
    """
    runs, (boarding_call, alighting_call) = timetable.runs(), _open_calls(timetable, network)
    pair = demand.origin * len(network.stations) + demand.destination
    order = np.argsort(pair, kind="stable")
    pieces = [(np.zeros(0, int), np.zeros(0), np.zeros(0))]
    for rows in np.split(order, np.flatnonzero(np.diff(pair[order])) + 1) if len(order) else []:
        origin, destination = demand.origin[rows[0]], demand.destination[rows[0]]
        boarding, towards = boarding_call[:, origin], network.next_station[origin, destination]
        trips = np.flatnonzero((boarding >= 0) & (alighting_call[:, destination] > boarding))
        departure_s = timetable.departure_s[trips, boarding[trips]]
        if not len(trips):
            leaves = (runs.station == origin) & (runs.next_station == towards)
            leaves &= timetable.stops[runs.trip, runs.call]
            trips, departure_s = runs.trip[leaves], runs.departure_s[leaves]
        by_time = np.argsort(departure_s, kind="stable")
        edges_s = np.append(-np.inf, departure_s[by_time])
        changes = np.flatnonzero(np.diff(kept[trips[by_time]], prepend=False, append=False))
        for from_s, until_s in edges_s[changes].reshape(-1, 2):
            pieces.append((rows, np.full(len(rows), from_s), np.full(len(rows), until_s)))
    rows, from_s, until_s = map(np.concatenate, zip(*pieces, strict=True))
    return demand.take(rows).clipped(from_s, until_s)


def _open_calls(timetable: Timetable, network: Network) -> Int[np.ndarray, "2 trips stations"]:
    """By trip and station number, the call at which to board, and that to alight at; or -1."""
    runs, (boards, alights) = timetable.runs(), timetable.boards_and_alights(network)
    calls = np.full((2, len(timetable), len(network.stations)), -1)
    first, last = (runs.trip, runs.call), (runs.trip, runs.call + 1)
    calls[0, runs.trip, runs.station] = np.where(boards[first], runs.call, -1)
    calls[1, runs.trip, runs.next_station] = np.where(alights[last], runs.call + 1, -1)
    return calls


def _demand_in_reach(case: Case, from_s: float, until_s: float) -> Demand:
    """The passengers who arrive while all-stop trains that leave in the window come through."""
    network, demand = case.network, case.demand
    delay_s = np.full(network.run_s.shape, np.inf)
    for route in network.routes:
        reached_s = network.all_stop_times_s(route)[1].astype(float)
        if case.round_trips and route[-1] < route[0] and route[::-1] in network.routes:
            reached_s += case.turned_s(route[::-1])
        for call, origin in enumerate(route):
            onward = (origin, list(route[call + 1 :]))
            delay_s[onward] = np.minimum(delay_s[onward], reached_s[call])
    shift_s = delay_s[demand.origin, demand.destination]
    return demand.clipped(from_s + shift_s, until_s + shift_s)
