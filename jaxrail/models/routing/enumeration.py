"""Every plan that keeps the safety headway and the trip budget (section 6).

Plans grow one decision at a time: each routing's headway, pruned by compatibility, and then each
leg's first departure. The same steps list them, or estimate their number from a sample.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.limits import MAX_TRIPS
from jaxrail.models.routing.compatibility import compatible
from jaxrail.models.routing.space import FREE, UNUSED, Plan, Space
from jaxrail.search.problem import take

Decision = Callable[[Plan], Plan]
_MOST_CHILDREN = 400_000  # of one step, which bounds the memory


class Census(NamedTuple):
    plans: float
    is_exact: bool
    sample: Plan


class Enumerator:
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

    def listed(self, plans: Plan, decisions: list[Decision]) -> Iterator[Plan]:
        """Batches in a fixed but scattered order, so that the first few are a fair spread."""
        order = np.random.default_rng(0).permutation(len(plans.routing))
        # A dead end gives an empty batch, so that the caller can look at the clock.
        for start in range(0, len(order) or 1, self.most_parents):
            some = take(plans, order[start : start + self.most_parents])
            yield from self.listed(decisions[0](some), decisions[1:]) if decisions else [some]

    def census(self, plans: Plan, decisions: list[Decision]) -> Census:
        random, weight = np.random.default_rng(0), 1.0
        for decide in decisions:
            if (count := len(plans.routing)) > self.most_parents:
                plans = take(plans, random.choice(count, self.most_parents, replace=False))
                weight *= count / self.most_parents
            plans = decide(plans)
        return Census(weight * len(plans.routing), weight == 1, plans)

    def _headway(self, slot: int, plans: Any) -> Plan:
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

    def _first(self, slot: int, way: int, plans: Any) -> Plan:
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
        trains = np.where(is_set, tables.trip_counts(plans), fewest)
        return take(plans, self._is_within_budget(plans.routing, trains))

    def _is_within_budget(
        self, routing: Int[np.ndarray, "plans slots"], trains: Int[np.ndarray, "plans slots 2"]
    ) -> Bool[np.ndarray, " plans"]:
        sections = (trains * self.tables.sections[routing]).sum(axis=(1, 2))
        return (sections <= self.tables.max_sections) & (trains.sum(axis=(1, 2)) <= MAX_TRIPS)
