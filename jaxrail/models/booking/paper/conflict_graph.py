"""A timetable as a graph of times (Tables 4 and 5), and its repair (Algorithms 4 and 5)."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.railway import Railway
from jaxrail.models.junctions import partings

# The one fixed node. Arcs from it stand for those of the horizon's ends and of wanted times.
_MIDNIGHT = 0

# The node at the other end, the least weight, and which allowance lowers that.
_Arc = tuple[int, int, int]


class ArcKind(IntEnum):
    """What an arc protects. All but a rule can be loosened."""

    RULE = 0
    DWELL = 1
    DEVIATION = 2
    TRANSFER = 3
    SIDE = 4  # a departure stays on its side of a wanted time


class ConflictGraph:
    """Times, and the least differences between them.

    A node's weight is a time, and an arc's is its head's less its tail's.

    A greatest weight is held as a least weight of the reverse arc, so each of Eqs. 24 and 25 has
    one case. Arc weights are not stored, so Eqs. 30-33 follow from Eqs. 28 and 29.
    """

    def __init__(self, times_s: Iterable[int], fixed: Iterable[int]) -> None:
        self.times_s, self.fixed = list(times_s), frozenset(fixed)
        self.allowance_s = [0] * len(ArcKind)
        self._after: defaultdict[int, list[_Arc]] = defaultdict(list)
        self._before: defaultdict[int, list[_Arc]] = defaultdict(list)
        self._new: list[tuple[int, int, int, int]] = []

    def at_least(self, tail: int, head: int, least_s: int, limit: ArcKind = ArcKind.RULE) -> None:
        self._after[tail].append((head, least_s, limit))
        self._before[head].append((tail, least_s, limit))
        self._new.append((tail, head, least_s, limit))

    def at_most(self, tail: int, head: int, most_s: int, limit: ArcKind = ArcKind.RULE) -> None:
        self.at_least(head, tail, -most_s, limit)

    def repair(self) -> bool:
        """Whether the arcs added since the last repair can all be met.

        If they cannot, they are dropped and every time is as it was.
        """
        new, self._new = self._new, []
        were_s: dict[int, int] = {}
        if all(
            self._widen(tail, head, least_s - self.allowance_s[limit], were_s)
            for tail, head, least_s, limit in new
        ):
            return True
        for node, time_s in were_s.items():
            self.times_s[node] = time_s
        for tail, head, *_ in new:
            self._after[tail].pop()
            self._before[head].pop()
        return False

    def _widen(self, tail: int, head: int, least_s: int, were_s: dict[int, int]) -> bool:
        """Eqs. 26-29: the tail goes earlier and the head later, in turns, until both are stuck."""
        times_s = self.times_s
        while (short_s := least_s - times_s[head] + times_s[tail]) > 0:
            left_s = short_s
            for node, other, way in ((tail, head, -1), (head, tail, 1)):
                nodes, by_s = self._movable(node, other, way, left_s)
                for moved in nodes:
                    were_s.setdefault(moved, times_s[moved])
                    times_s[moved] += way * by_s
                if not (left_s := left_s - by_s):
                    return True
            if left_s == short_s:
                return False
        return True

    def _movable(self, node: int, other: int, way: int, wanted_s: int) -> tuple[set[int], int]:
        """The nodes that must move with this one (Algorithm 4), and how far (Eqs. 24-27).

        None can if a fixed node is among them, or the conflict's other end, which would follow.
        """
        times_s, allowance_s, fixed = self.times_s, self.allowance_s, self.fixed
        arcs = self._after if way > 0 else self._before
        if node in fixed:
            return set(), 0
        nodes, pending, loose = {node}, [node], []
        while pending:
            here = pending.pop()
            for there, least_s, limit in arcs[here]:
                if there in nodes:
                    continue
                slack_s = way * (times_s[there] - times_s[here]) - least_s + allowance_s[limit]
                if slack_s >= wanted_s:
                    continue
                if slack_s > 0:
                    loose.append((there, slack_s))
                elif there in fixed or there == other:
                    return set(), 0
                else:
                    nodes.add(there)
                    pending.append(there)
        return nodes, min((s for there, s in loose if there not in nodes), default=wanted_s)


Call = tuple[int, int]  # a train, and the number of a station along its path


class Riders(NamedTuple):
    """What the passengers of a train ask of a repair."""

    wanted_s: Mapping[int, Sequence[float]]  # sorted, by the call at which they set out
    changes: Sequence[tuple[Call, Call]]  # off and on, with trains that are already placed


NOBODY = Riders({}, ())


class Draft:
    """A timetable that is made one train at a time.

    `patterns` has every train's stops and least times, as if it left at 0.
    """

    def __init__(self, railway: Railway, patterns: Timetable) -> None:
        self.railway, self.patterns = railway, patterns
        self.graph = ConflictGraph([0] * (1 + 2 * patterns.station.size), [_MIDNIGHT])
        self.is_placed = np.zeros(len(patterns), bool)
        self._calls = patterns.station.shape[1]
        self.paths = [tuple(s for s in row if s >= 0) for row in patterns.station.tolist()]
        times_s = np.stack([patterns.arrival_s, patterns.departure_s], axis=-1)
        self._offsets_s = [times_s[n, : len(p)].ravel().tolist() for n, p in enumerate(self.paths)]
        # The departure nodes of each section: of all trains, and in order of those kept apart.
        self._entries: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        self._orders: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        self._partings = partings(self.paths, railway.case.network)
        self._in_graph = np.zeros(len(patterns), bool)

    def arrival_s(self, train: int, call: int) -> int:
        return self.graph.times_s[self._arrival(train, call)]

    def departure_s(self, train: int, call: int) -> int:
        return self.graph.times_s[self._arrival(train, call) + 1]

    def window_s(self, train: int) -> tuple[int, int]:
        """The first and last departure that arrive in time, or the first alone if none does."""
        case, last_s = self.railway.case, self.railway.horizon_s - self._offsets_s[train][-1]
        return case.start_s, max(min(case.end_s, last_s), case.start_s)

    def taken_s(self, train: int) -> list[int]:
        """When the trains placed so far enter this one's first section."""
        return [self.graph.times_s[node] for node in self._entries[self.paths[train][:2]]]

    def force(self, train: int, leave_s: int) -> None:
        """Places a train outside the graph, whatever it conflicts with."""
        self._set_times(train, leave_s)
        self._record(train)

    def add(self, train: int, leave_s: int, riders: Riders = NOBODY) -> bool:
        """Places a train and repairs the timetable (A4), or changes nothing and says so."""
        self._set_times(train, leave_s)
        self._own_arcs(train)
        places = self._interval_arcs(train)
        self._junction_arcs(train)
        self._passenger_arcs(train, riders)
        if not self.graph.repair():
            return False
        for order, place, node in places:
            order.insert(place, node)
        self._in_graph[train] = True
        self._record(train)
        return True

    def timetable(self) -> Timetable:
        """In order of departure."""
        patterns = self.patterns
        times_s = np.reshape(self.graph.times_s[1:], (*patterns.station.shape, 2))
        order = np.argsort(times_s[:, 0, 1], kind="stable")
        return replace(
            patterns,
            station=patterns.station[order],
            arrival_s=times_s[order, :, 0],
            departure_s=times_s[order, :, 1],
            stops=patterns.stops[order],
            train=tuple(f"T{number + 1:03d}" for number in range(len(order))),
        )

    def _arrival(self, train: int, call: int) -> int:
        """The node of an arrival. That of the departure is the next."""
        return 1 + 2 * (train * self._calls + call)

    def _set_times(self, train: int, leave_s: int) -> None:
        first, offsets_s = self._arrival(train, 0), self._offsets_s[train]
        self.graph.times_s[first : first + len(offsets_s)] = [leave_s + s for s in offsets_s]

    def _record(self, train: int) -> None:
        self.is_placed[train] = True
        for call, section in enumerate(pairwise(self.paths[train])):
            self._entries[section].append(self._arrival(train, call) + 1)

    def _own_arcs(self, train: int) -> None:
        """Section, dwell and horizon arcs."""
        graph, case, first = self.graph, self.railway.case, self._arrival(train, 0)
        offsets_s, stops = self._offsets_s[train], self.patterns.stops[train].tolist()
        for step, (from_s, until_s) in enumerate(pairwise(offsets_s)):
            is_dwell = step % 2 == 0 and stops[step // 2] and 0 < step < len(offsets_s) - 2
            node, limit = first + step, ArcKind.DWELL if is_dwell else ArcKind.RULE
            graph.at_least(node, node + 1, until_s - from_s)
            graph.at_most(node, node + 1, until_s - from_s, limit)
        graph.at_least(_MIDNIGHT, first, case.start_s)
        graph.at_most(_MIDNIGHT, first, case.end_s)
        graph.at_most(_MIDNIGHT, first + len(offsets_s) - 1, self.railway.horizon_s)

    def _interval_arcs(self, train: int) -> list[tuple[list[int], int, int]]:
        """To its neighbours. Arrivals take the order of departures, so a crossing is a conflict."""
        graph, places = self.graph, []
        departing_s, arriving_s = self.railway.headways_s
        for call, section in enumerate(pairwise(self.paths[train])):
            order, node = self._orders[section], self._arrival(train, call) + 1
            place = bisect_right(order, graph.times_s[node], key=graph.times_s.__getitem__)
            nodes = [*order[max(place - 1, 0) : place], node, *order[place : place + 1]]
            for ahead, behind in pairwise(nodes):
                graph.at_least(ahead, behind, departing_s)
                graph.at_least(ahead + 1, behind + 1, arriving_s)
            places.append((order, place, node))
        return places

    def _junction_arcs(self, train: int) -> None:
        """To the nearest train each side of it, on each path that parts from its own (Eq. 4)."""
        graph = self.graph
        for _, call, apart_s in self._partings:
            node = self._arrival(train, int(call[train])) + 1
            by_path: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
            for other in np.flatnonzero(self._in_graph & (apart_s[train] > 0)).tolist():
                by_path[self.paths[other]].append(self._arrival(other, int(call[other])) + 1)
            for nodes in by_path.values():
                nodes = sorted([*nodes, node], key=graph.times_s.__getitem__)
                place = nodes.index(node)
                for ahead, behind in pairwise(nodes[max(place - 1, 0) : place + 2]):
                    graph.at_least(ahead, behind, int(apart_s[train].max()))

    def _passenger_arcs(self, train: int, riders: Riders) -> None:
        """Deviation and transfer arcs. Increments count from the times before the repair."""
        graph, least_s = self.graph, self.railway.settings.transfer_s
        for call, wanted_s in riders.wanted_s.items():
            node = self._arrival(train, call) + 1
            time_s = graph.times_s[node]
            # Of those who leave late, and of those who leave early, the nearest bind.
            if late := bisect_right(wanted_s, time_s):
                graph.at_least(_MIDNIGHT, node, math.ceil(wanted_s[late - 1]), ArcKind.SIDE)
                graph.at_most(_MIDNIGHT, node, time_s, ArcKind.DEVIATION)
            if late < len(wanted_s):
                graph.at_most(_MIDNIGHT, node, math.floor(wanted_s[late]), ArcKind.SIDE)
                graph.at_least(_MIDNIGHT, node, time_s, ArcKind.DEVIATION)
        for off, on in riders.changes:
            tail, head = self._arrival(*off), self._arrival(*on) + 1
            # A3 has already charged for a change that this departure breaks.
            if (between_s := graph.times_s[head] - graph.times_s[tail]) >= least_s:
                graph.at_least(tail, head, least_s)
                graph.at_most(tail, head, between_s, ArcKind.TRANSFER)
