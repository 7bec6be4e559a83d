"""The cheapest retiming by a pair table that fits the fleet, as a minimum cut.

A pair's cost is a sum of ties, one for every two slots that lie between its trains, plus terms that
no timetable changes. Ties are not negative, since waiting and crowding grow faster than a gap does.
Every rule says that if one train leaves in some slot or later, so does another in some other slot.
With a node for each such statement, the true ones are the source's side of a minimum cut.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.models.energy.genome import SlotLimits
from jaxrail.passengers.all_stop.pair_table import FIRST_TRAIN

_TRUE, _FALSE = 0, 1  # the source and the sink
# SciPy's capacities are 32-bit integers.
_TYPICAL_TIE, _MOST_COST, _UNCUTTABLE = 1 << 12, 1 << 24, 1 << 29
_MOST_EDGES = 600_000
_MOST_CUTS = 20

Slots = Int[np.ndarray, " trains"]  # of every row, one after the other


class MinimumLags(NamedTuple):
    """Each of the trains `after` leaves at least `slots` later than its train `before`."""

    before: Int[np.ndarray, " pairs"]
    after: Int[np.ndarray, " pairs"]
    slots: int


@dataclass(frozen=True, eq=False)
class TimingRules:
    """The limits on given numbers of trains, each as a least lag from one departure to another."""

    limits: SlotLimits
    counts: Int[np.ndarray, " rows"]
    parked: Int[np.ndarray, " rows"]

    @cached_property
    def row(self) -> Int[np.ndarray, " trains"]:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def first(self) -> Int[np.ndarray, " rows"]:
        return self.counts.cumsum() - self.counts

    @cached_property
    def place(self) -> Int[np.ndarray, " trains"]:
        return np.arange(len(self.row)) - self.first[self.row]

    @cached_property
    def lags(self) -> list[MinimumLags]:
        later = np.flatnonzero(self.place > 0)
        return [
            MinimumLags(later - 1, later, int(self.limits.min_gap)),
            MinimumLags(later, later - 1, -int(self.limits.max_gap)),
            *self._turns,
        ]

    @cached_property
    def span(self) -> tuple[Slots, Slots] | None:
        """The earliest and the latest timetable that keep the rules. None if there is none."""
        limits, counts = self.limits, self.counts
        if (self.parked < 0).any() or (counts - self.parked > counts[::-1]).any():
            return None
        is_last = self.place == counts[self.row] - 1
        earliest = self._pushed(np.where(is_last, limits.last_slot, 0), 1)
        latest = np.where(self.place == 0, limits.latest_first, limits.last_slot)
        return None if (earliest > latest).any() else (earliest, self._pushed(latest, -1))

    def nearest_legal(self, slots: Slots) -> Slots:
        """Halfway between pushing trains later and pushing them earlier: that keeps every lag."""
        assert self.span is not None
        slots = slots.clip(*self.span)
        return (self._pushed(slots, 1) + self._pushed(slots, -1)) // 2

    def rows(self, slots: Slots) -> list[Slots]:
        return np.split(slots, self.first[1:])

    @cached_property
    def _turns(self) -> list[MinimumLags]:
        """Trainsets leave a terminus in the order in which they came, after those parked there."""
        turns = []
        for row, other in enumerate(reversed(range(len(self.counts)))):
            come = np.arange(self.counts[row] - self.parked[row])
            leaving = self.first[row] + self.parked[row] + come
            turns.append(
                MinimumLags(self.first[other] + come, leaving, int(self.limits.turn[other]))
            )
        return turns

    def _pushed(self, slots: Slots, sign: int) -> Slots:
        """The nearest on one side that keeps the lags; or one outside the day, if none does."""
        gaps = (int(self.limits.min_gap), int(self.limits.max_gap))[::sign]
        # Pushing earlier is pushing later with time negated.
        times, before = sign * slots.astype(int), np.zeros(0, int)
        end = self.limits.last_slot if sign > 0 else 0
        while not np.array_equal(times, before) and times.max() <= end:
            before = times.copy()
            for row in self.rows(times):
                least, most = (sign * gap * np.arange(len(row)) for gap in gaps)
                row[:] = np.maximum.accumulate(row - least) + least
                row[:] = np.maximum.accumulate((row - most)[::-1])[::-1] + most
            for turn in self._turns:
                pushing, pushed = (turn.before, turn.after)[::sign]
                times[pushed] = np.maximum(times[pushed], times[pushing] + turn.slots)
        return sign * times


Edges = tuple[Any, Any, Any]  # tails, heads and capacities, which broadcast together


class Retimed(NamedTuple):
    cost: float
    slots: Slots
    rules: TimingRules


@dataclass(frozen=True, eq=False)
class FleetCut:
    """Retimes a timetable's trains at least cost, so that the fleet can run them."""

    pair_cost: Float[np.ndarray, "rows slots gaps"]
    limits: SlotLimits

    def cheapest(self, starts: Sequence[tuple[list[Slots], np.ndarray]]) -> list[Slots] | None:
        """From the first timetable whose trains can fit. Each comes with its need at each end.

        A cut moves trains by up to half a mean headway. It is repeated while they go that far, and
        then while moving a parked trainset to the other end helps. None if no start's trains can
        fit, or if the grid is so fine that a cut would be slow.
        """
        best = next(filter(None, self._first_fits(starts)), None)
        if best is None:
            return None
        max_gap, reach = int(self.limits.max_gap), self._reach(best.rules)
        if len(best.slots) * (max_gap + 2 * reach) * max_gap > _MOST_EDGES:
            return None
        changes = [0, 1, -1] if len(best.rules.parked) == 2 else [0]
        for _ in range(_MOST_CUTS):
            change, *changes = changes
            parked = best.rules.parked + change * np.array([1, -1])[: len(self.pair_cost)]
            centre = self._fitted(best.slots, replace(best.rules, parked=parked))
            if centre and (found := self._cut(centre)).cost < best.cost:
                best, went_far = found, abs(found.slots - centre.slots).max() == reach
                changes = [0] * int(went_far) + ([change] if change else changes)
            if not changes:
                break
        return best.rules.rows(best.slots)

    def _first_fits(
        self, starts: Sequence[tuple[list[Slots], np.ndarray]]
    ) -> Iterator[Retimed | None]:
        fleet = int(self.limits.fleet)
        for rows, needed in starts:
            for first in (round(fleet * needed[0] / needed.sum()), self.limits.even_parked[0]):
                parked = np.array([first, fleet - first])[: len(rows)]
                rules = TimingRules(self.limits, np.array(list(map(len, rows))), parked)
                yield self._fitted(np.concatenate(rows), rules)

    def _reach(self, rules: TimingRules) -> int:
        return max(int(self.limits.last_slot // rules.counts.max()) // 2, 3)

    def _fitted(self, slots: Slots, rules: TimingRules) -> Retimed | None:
        return None if rules.span is None else self._priced(rules.nearest_legal(slots), rules)

    def _priced(self, slots: Slots, rules: TimingRules) -> Retimed:
        gap = np.where(rules.place > 0, np.diff(slots, prepend=0), FIRST_TRAIN)
        return Retimed(float(self.pair_cost[rules.row, slots, gap].sum()), slots, rules)

    @cached_property
    def _ties(self) -> Float[np.ndarray, "rows slots distances"]:
        """By the later slot, and how far before it the other lies."""
        growth = np.diff(self.pair_cost[..., : self.limits.max_gap + 1])
        return np.pad(growth[:, 1:, 1:] - growth[:, :-1, :-1], ((0, 0), (1, 0), (1, 0))).clip(0)

    def _cut(self, centre: Retimed) -> Retimed:
        _, slots, rules = centre
        assert rules.span is not None
        cost, last_slot, max_gap = self.pair_cost, self.limits.last_slot, self.limits.max_gap
        reach = self._reach(rules)
        low, high = (slots - reach).clip(*rules.span), (slots + reach).clip(*rules.span)
        ends = 2 + (high - low).cumsum()
        step, trains = np.arange(1, 2 * reach + 1), np.arange(len(slots))

        def from_slot(train: np.ndarray, slot: np.ndarray) -> np.ndarray:
            """The node for: that train leaves in that slot or later."""
            node = np.where(slot > high[train], _FALSE, ends[train] - 1 - high[train] + slot)
            return np.where(slot <= low[train], _TRUE, node)

        typical = np.median(self._ties[self._ties > 0]) if self._ties.any() else 1

        def whole(costs: np.ndarray) -> np.ndarray:
            return (costs * (_TYPICAL_TIE / typical)).clip(0, _MOST_COST).round()

        train, distance = trains[rules.place > 0, None, None], np.arange(max_gap)
        slot = low[train] + np.arange(1 - max_gap, 2 * reach + 1)[:, None]
        ties = whole(self._ties[rules.row[train], slot.clip(0, last_slot), distance])
        edges: list[Edges] = [(from_slot(train, slot), from_slot(train - 1, slot - distance), ties)]

        # A first train takes everyone so far, but spares the next the slots before its own.
        train = rules.first[:, None]
        row, slot = rules.row[train], low[train] + step
        at = slot.clip(max=last_slot)
        delay = cost[row, at, FIRST_TRAIN] - cost[row, at - 1, FIRST_TRAIN] - cost[row, at, 1]
        edges.append((from_slot(train, slot), _FALSE, whole(delay)))
        edges.append((_TRUE, from_slot(train, slot), whole(-delay)))

        for before, after, lag in [(trains, trains, -1), *rules.lags]:
            slot = low[before, None] + step
            implied = from_slot(after[:, None], slot + lag)
            edges.append((from_slot(before[:, None], slot), implied, _UNCUTTABLE))
        true_so_far = _source_side(edges, ends[-1]).cumsum()
        return self._priced(low + np.diff(true_so_far[np.append(1, ends - 1)]), rules)


def _source_side(edges: list[Edges], nodes: int) -> Bool[np.ndarray, " nodes"]:
    from scipy.sparse import csgraph, csr_array  # slow to import, and few runs get here

    flat = [[part.ravel() for part in np.broadcast_arrays(*some)] for some in edges]
    tail, head, capacity = map(np.concatenate, zip(*flat, strict=True))
    can_cut = (tail != _FALSE) & (head != _TRUE) & (tail != head) & (capacity > 0)
    tail, head, capacity = tail[can_cut], head[can_cut], capacity[can_cut]
    # What would flow from the source to a node and straight on to the sink changes no cut.
    pull = np.bincount(head, capacity * (tail == _TRUE), nodes)
    pull -= np.bincount(tail, capacity * (head == _FALSE), nodes)
    node: Int[np.ndarray, " inner"] = np.arange(2, nodes)
    inner, pull = (tail != _TRUE) & (head != _FALSE), pull[node]
    tail = np.append(tail[inner], np.where(pull > 0, _TRUE, node))
    head = np.append(head[inner], np.where(pull > 0, node, _FALSE))
    ends = tail.astype(np.int32), head.astype(np.int32)  # as SciPy 1.14 needs
    graph = csr_array((np.append(capacity[inner], abs(pull)), ends), (nodes, nodes))
    graph = graph.minimum(_UNCUTTABLE).astype(np.int32)
    unused = graph - csgraph.maximum_flow(graph, _TRUE, _FALSE).flow > 0
    reached = csgraph.breadth_first_order(unused, _TRUE, return_predecessors=False)
    return np.isin(np.arange(nodes), reached)
