"""Algorithms 4 and 5: times as a weighted directed graph, and the removal of its conflicts."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum

# The node at the other end, the least weight, and which allowance lowers that.
_Arc = tuple[int, int, int]


class Limit(IntEnum):
    """What an arc protects. All but a rule can be loosened."""

    RULE = 0
    DWELL = 1
    DEVIATION = 2
    TRANSFER = 3
    SIDE = 4  # a departure stays on its side of a wanted time


class Graph:
    """A node's weight is a time, and an arc's is its head's less its tail's.

    A greatest weight is held as a least weight of the reverse arc, so each of Eqs. 24 and 25 has
    one case. Arc weights are not stored, so Eqs. 30-33 follow from Eqs. 28 and 29.
    """

    def __init__(self, times_s: Iterable[int], fixed: Iterable[int]) -> None:
        self.times_s, self.fixed = list(times_s), frozenset(fixed)
        self.allowance_s = [0] * len(Limit)
        self._after: defaultdict[int, list[_Arc]] = defaultdict(list)
        self._before: defaultdict[int, list[_Arc]] = defaultdict(list)
        self._new: list[tuple[int, int, int, int]] = []

    def at_least(self, tail: int, head: int, least_s: int, limit: Limit = Limit.RULE) -> None:
        self._after[tail].append((head, least_s, limit))
        self._before[head].append((tail, least_s, limit))
        self._new.append((tail, head, least_s, limit))

    def at_most(self, tail: int, head: int, most_s: int, limit: Limit = Limit.RULE) -> None:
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
