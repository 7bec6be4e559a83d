"""The plans that a method leaves to the solver: how many, which, and why there may be none."""

import math
from typing import Any

import numpy as np

from jaxrail.models.routing import regular
from jaxrail.models.routing.covers import greedy_cover
from jaxrail.models.routing.encoding import nearest_plan
from jaxrail.models.routing.enumeration import Enumerator
from jaxrail.models.routing.in_service import in_service
from jaxrail.models.routing.settings import Options
from jaxrail.models.routing.space import Plan, Space
from jaxrail.models.routing.staged import static_front
from jaxrail.models.search_space import FirstPlan
from jaxrail.models.stages import Listing
from jaxrail.search.problem import take


class Scope:
    """`offers` are the sets of routings, with any headways that the method fixes."""

    def __init__(self, space: Space, options: Options, covers: Plan) -> None:
        self.space, self.options, self.covers = space, options, covers
        self.offers = covers
        if options.method == "timetable_only":
            self.offers = in_service(space)
        if options.method == "staged":
            self.offers = static_front(space, covers)
        self.slots = self.offers.routing.shape[1]
        self._enumerator = Enumerator(space, self.slots)
        self._decisions = self._enumerator.headways + self._enumerator.firsts
        self._census = self._enumerator.census(self.offers, self._decisions)

    def listing(self) -> Listing:
        tables, (plans, is_exact, sample) = self.space.tables, self._census
        departures = (tables.trip_counts(sample) * tables.sections[sample.routing]).sum()
        limits = [f"model.method={self.options.method}"] * (self.options.method != "integrated")
        is_two_way = tables.runs[:, 1].any() and not self.space.case.round_trips
        if is_two_way and self.options.first_departures == "shared":
            limits.append("model.first_departures=shared")
        remedy = "model.first_departures=shared or " if tables.own_first_back.any() else ""
        return Listing(
            plans if plans or is_exact else math.inf,
            is_exact,
            float(departures) / max(len(sample.routing), 1),
            self._enumerator.listed(self.offers, self._decisions),
            restriction=" and ".join(limits),
            remedy=f"{remedy}a lower set.routing.max_routings or set.max_headway_s",
        )

    def first_plan(self) -> FirstPlan:
        """The cheapest plan met in counting them, or else one that shows which rules fail."""
        tables, (plans, is_exact, sample) = self.space.tables, self._census
        if not plans:
            obstacle = self._obstacle() if is_exact else None
            return FirstPlan(self._last_resort(), obstacle=obstacle)
        running_s = (tables.trip_counts(sample) * tables.running_s[sample.routing]).sum(axis=(1, 2))
        return FirstPlan(take(sample, running_s.argmin()))

    def seeds(self) -> list[Plan]:
        """The baseline's routings at each headway, from the longest."""
        if self.options.method != "integrated" or not len(self.covers.routing):
            return []
        return [self._regular(headway_s) for headway_s in self.space.tables.headway_s[::-1]]

    def _regular(self, headway_s: float) -> Plan:
        space, routings = self.space, regular.through_routings(self.space, self.covers)
        trains = (space.case.end_s - space.case.start_s) // headway_s
        timetable = regular.regular_timetable(space, routings, trains)
        return nearest_plan(timetable, space, max(self.slots, len(routings)))

    def _last_resort(self) -> Plan:
        """The sparsest service, to show which rules fail where no plan keeps them."""
        if self.options.method != "timetable_only":
            return self._regular(self.space.tables.headway_s[-1])
        plan: Any = take(self.offers, 0)
        latest = (self.space.tables.trains[plan.headway] > 0).sum(axis=1) - 1
        first = latest * (1 + np.arange(self.slots)) // self.slots
        return plan._replace(first=np.stack([first, first], axis=1).astype(np.int32))

    def _obstacle(self) -> str:
        space, case, tables = self.space, self.space.case, self.space.tables
        if not len(self.covers.routing):
            return (
                f"With routing.max_routings at {space.settings.max_routings}, no plan covers every "
                f"section; {len(greedy_cover(space))} would do."
            )
        sparsest = np.where(tables.allowed, self._enumerator.fewest_trains, np.inf).min(axis=1)
        least = (sparsest * tables.sections.sum(axis=1))[self.covers.routing].sum(axis=1).min()
        if least > tables.max_sections:
            trips = least / (len(case.network.routes[0]) - 1)
            return (
                f"Covering every section within max_headway_s takes {trips:.4g} full-length trips "
                f"or more, and max_trips is {case.max_trips:g}."
            )
        if self.options.method == "staged":
            return "The staged method found no service within the limits; try the integrated one."
        limits = [name for name in ("max_trips", "max_fleet") if getattr(case, name) is not None]
        plans = "plan" if self.options.method == "integrated" else "timing of the service given"
        return f"No {plans} keeps {' and '.join(['min_headway_s', *limits])}."
