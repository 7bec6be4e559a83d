"""Every plan that covers the network and keeps the safety headway and trip budget (section 6).

Plans grow one decision at a time: the set of routings, each routing's headway, pruned by
compatibility, and then each leg's first departure. The same steps list the plans, or estimate
their number from a sample.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.limits import MAX_TRIPS
from jaxrail.models.routing.genome import FREE, UNUSED, RoutingPlan, with_routings
from jaxrail.models.routing.space import Space, compatible
from jaxrail.search.problem import take

MAX_SETS_TRIED, MAX_COVERS = 3_000_000, 50_000
Decision = Callable[[RoutingPlan], RoutingPlan]
_MOST_CHILDREN = 400_000  # of one step, which bounds the memory


def covering_sets(space: Space) -> RoutingPlan:
    """The sets of routings that run on every section (Eqs. 21 and 22), the smallest first."""
    count = len(space.candidates)
    slots = min(space.settings.max_routings, count)
    tried = sum(math.comb(count, size) for size in range(1, slots + 1))
    found = [_covers(space, size, slots) for size in range(1, slots + 1) if tried <= MAX_SETS_TRIED]
    if not found or sum(map(len, found)) > MAX_COVERS:
        raise space.case.settings.section("routing").error(
            "max_routings",
            f"up to {slots} of {count} routings make {tried:,} sets, too many to try; "
            "lower it, or list fewer routings in routings.csv",
        )
    return with_routings(np.concatenate(found))


def _covers(space: Space, size: int, slots: int) -> Int[np.ndarray, "covers slots"]:
    # Sections that the same routings use are one for this purpose.
    uses = np.packbits(np.unique(np.isfinite(space.enters_s).any(axis=1), axis=1), axis=1)
    members = chain.from_iterable(combinations(range(len(space.candidates)), size))
    sets = np.fromiter(members, np.int16).reshape(-1, size)
    for byte in uses.T:
        sets = sets[np.bitwise_or.reduce(byte[sets], axis=1) == np.bitwise_or.reduce(byte)]
    return np.pad(sets, ((0, 0), (0, slots - size)), constant_values=UNUSED)


class PlanCount(NamedTuple):
    """The number of plans, counted or estimated, and a sample of them."""

    plans: float
    is_exact: bool
    sample: RoutingPlan


class Enumerator:
    """Lists or counts the plans that follow from a batch of partly decided ones."""

    def __init__(self, space: Space, slots: int) -> None:
        self.tables: Any = space.tables
        self.compatible = compatible(self.tables.clash, self.tables.trains)
        trains = self.tables.trains
        self.fewest_trains = np.where(trains > 0, trains, MAX_TRIPS).min(axis=1)
        self.max_fleet = np.inf if space.case.max_fleet is None else space.case.max_fleet
        self.most_parents = _MOST_CHILDREN // self.tables.trains.shape[1]
        ways = range(self.tables.runs.sum(axis=1).max())
        self.headways: list[Decision] = [partial(self._headway, slot) for slot in range(slots)]
        self.firsts: list[Decision] = [
            partial(self._first, slot, way) for way in ways for slot in range(slots)
        ]

    def listed(self, plans: RoutingPlan, decisions: list[Decision]) -> Iterator[RoutingPlan]:
        """Batches in a fixed but scattered order, so that the first few are a fair spread."""
        order = np.random.default_rng(0).permutation(len(plans.routing))
        # A dead end gives an empty batch, so that the caller can look at the clock.
        for start in range(0, len(order) or 1, self.most_parents):
            some = take(plans, order[start : start + self.most_parents])
            yield from self.listed(decisions[0](some), decisions[1:]) if decisions else [some]

    def count(self, plans: RoutingPlan, decisions: list[Decision]) -> PlanCount:
        """Counts the plans, from a random sample wherever a decision gives too many."""
        random, weight = np.random.default_rng(0), 1.0
        for decide in decisions:
            if (count := len(plans.routing)) > self.most_parents:
                plans = take(plans, random.choice(count, self.most_parents, replace=False))
                weight *= count / self.most_parents
            plans = decide(plans)
        return PlanCount(weight * len(plans.routing), weight == 1, plans)

    def _headway(self, slot: int, plans: Any) -> RoutingPlan:
        tables, routing, given = self.tables, plans.routing[:, slot], plans.headway[:, slot]
        given = np.where(routing == UNUSED, 0, given)[:, None]
        fits = tables.allowed[routing] & (
            (given == FREE) | (given == np.arange(len(tables.trains)))
        )
        for other in range(slot):
            kinds = tables.clash_kind[plans.routing[:, other], :, routing].reshape(-1, 4)
            fits &= self.compatible[kinds, plans.headway[:, other, None]].all(axis=1)
        parent, headway = np.nonzero(fits)
        plans = take(plans, parent)
        plans.headway[:, slot] = headway
        routing, headway = plans.routing[:, : slot + 1], plans.headway[:, : slot + 1, None]
        trains = self.fewest_trains[headway] * tables.runs[routing]
        # As the window ends, each train that left within a leg's time still holds a trainset.
        busy = np.minimum(trains, tables.turned_s[routing] // tables.headway_s[headway])
        fleet = (busy * (tables.delay_s[routing] == 0)).sum(axis=(1, 2))
        return take(plans, self._is_within_budget(routing, trains) & (fleet <= self.max_fleet))

    def _first(self, slot: int, way: int, plans: Any) -> RoutingPlan:
        tables, routing, headway = self.tables, plans.routing[:, slot], plans.headway[:, slot]
        is_free = tables.own_first_back[routing] if way else routing != UNUSED
        is_same = np.arange(tables.trains.shape[1]) == plans.first[:, slot, :1]
        fits = np.where(is_free[:, None], tables.trains[headway] > 0, is_same)
        for other_way, other in np.ndindex(2, plans.routing.shape[1]):
            if (other_way, other) < (way, slot):
                kind = tables.clash_kind[plans.routing[:, other], other_way, routing, way]
                service = plans.headway[:, other], plans.first[:, other, other_way]
                fits &= ~tables.clash[kind, *service, headway]
        parent, first = np.nonzero(fits)
        plans = take(plans, parent)
        plans.first[:, slot, way:] = first[:, None]
        slots, ways = np.ogrid[: plans.routing.shape[1], :2]
        is_set = (ways < way) | ((ways == way) & (slots <= slot))
        fewest = self.fewest_trains[plans.headway][..., None] * tables.runs[plans.routing]
        trains = np.where(is_set, plans.trip_counts(tables), fewest)
        return take(plans, self._is_within_budget(plans.routing, trains))

    def _is_within_budget(
        self, routing: Int[np.ndarray, "plans slots"], trains: Int[np.ndarray, "plans slots 2"]
    ) -> Bool[np.ndarray, " plans"]:
        sections = (trains * self.tables.sections[routing]).sum(axis=(1, 2))
        return (sections <= self.tables.max_sections) & (trains.sum(axis=(1, 2)) <= MAX_TRIPS)
