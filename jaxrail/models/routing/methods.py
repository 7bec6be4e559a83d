"""The plans that each `model.method` leaves to the solver: how many, which, or why there are none.

The staged method (section 5.2) first chooses routings and headways by static demand: each pair's
total, with no clock time. Riders wait half the joint headway of the routings that take them direct
or, if none does, of those that take them nearer. Whoever exceeds the capacity of the most
overloaded section is unserved.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError, suggestion
from jaxrail.models.routing.exact import Enumerator
from jaxrail.models.routing.genome import RoutingPlan, nearest_plan, trips_of, with_routings
from jaxrail.models.routing.problem import fleet
from jaxrail.models.routing.settings import Options
from jaxrail.models.routing.space import ServiceTables, Space
from jaxrail.models.routing.starts import greedy_cover, regular_timetable, through_routings
from jaxrail.models.search_space import FirstPlan
from jaxrail.models.stages import Listing
from jaxrail.passengers.transfers.tables import exit_calls, trip_rows
from jaxrail.search.problem import joined, take

_HOW = "give routing.in_service and routing.in_service_headways_s in case.yaml"
_MAX_CELLS = 100_000_000  # sets of routings and headways, times pairs of stations
_CELLS_AT_ONCE = 4_000_000
_TIMINGS_TRIED = 512


class MethodPlans:
    """The plans open to the solver under one `model.method`.

    `routing_sets` are the sets of routings, with any headways that the method fixes.
    """

    def __init__(self, space: Space, options: Options, covers: RoutingPlan) -> None:
        self.space, self.options, self.covers = space, options, covers
        self.routing_sets = covers
        if options.method == "timetable_only":
            self.routing_sets = in_service(space)
        if options.method == "staged":
            self.routing_sets = static_front(space, covers)
        self.slots = self.routing_sets.routing.shape[1]
        self._enumerator = Enumerator(space, self.slots)
        self._decisions = self._enumerator.headways + self._enumerator.firsts
        self._count = self._enumerator.count(self.routing_sets, self._decisions)

    def listing(self) -> Listing:
        tables, (plans, is_exact, sample) = self.space.tables, self._count
        departures = (sample.trip_counts(tables) * tables.sections[sample.routing]).sum()
        limits = [f"model.method={self.options.method}"] * (self.options.method != "integrated")
        is_two_way = tables.runs[:, 1].any() and not self.space.case.round_trips
        if is_two_way and self.options.first_departures == "shared":
            limits.append("model.first_departures=shared")
        if self.space.partings.depends_on_other_routings:
            limits.append("keeping junction headways as if every candidate routing ran")
        remedy = "model.first_departures=shared or " if tables.own_first_back.any() else ""
        return Listing(
            plans if plans or is_exact else math.inf,
            is_exact,
            float(departures) / max(len(sample.routing), 1),
            self._enumerator.listed(self.routing_sets, self._decisions),
            restriction=" and ".join(limits),
            remedy=f"{remedy}a lower set.routing.max_routings or set.max_headway_s",
        )

    def first_plan(self) -> FirstPlan:
        """The cheapest plan met in counting them, or else one that shows which rules fail."""
        tables, (plans, is_exact, sample) = self.space.tables, self._count
        if not plans:
            obstacle = self._obstacle() if is_exact else None
            return FirstPlan(self._last_resort(), obstacle=obstacle)
        running_s = (sample.trip_counts(tables) * tables.running_s[sample.routing]).sum(axis=(1, 2))
        return FirstPlan(take(sample, running_s.argmin()))

    def seeds(self) -> list[RoutingPlan]:
        """The baseline's routings at each headway, from the longest."""
        if self.options.method != "integrated" or not len(self.covers.routing):
            return []
        return [self._regular(headway_s) for headway_s in self.space.tables.headway_s[::-1]]

    def _regular(self, headway_s: float) -> RoutingPlan:
        space, routings = self.space, through_routings(self.space, self.covers)
        trains = (space.case.end_s - space.case.start_s) // headway_s
        timetable = regular_timetable(space, routings, trains)
        return nearest_plan(timetable, space, max(self.slots, len(routings)))

    def _last_resort(self) -> RoutingPlan:
        """The sparsest service, to show which rules fail where no plan keeps them."""
        if self.options.method != "timetable_only":
            return self._regular(self.space.tables.headway_s[-1])
        plan: Any = take(self.routing_sets, 0)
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
        limits += ["junction_headway_s"] * bool(space.partings.apart_s.any())
        plans = "plan" if self.options.method == "integrated" else "timing of the service given"
        return f"No {plans} keeps {' and '.join(['min_headway_s', *limits])}."


def in_service(space: Space) -> RoutingPlan:
    """The routings and headways that run now, as a batch of one plan without first departures."""
    case, section = space.case, space.case.settings.section("routing")
    if space.settings.in_service:
        headways_s = _from_settings(space)
    elif case.timetable is not None:
        headways_s = _from_timetable(case.timetable, space)
    else:
        raise InputError(f"model.method: timetable_only keeps the service that runs now; {_HOW}")
    if len(headways_s) > space.settings.max_routings:
        cause = f"{len(headways_s)} routings are in service, more than this allows"
        raise section.error("max_routings", cause)
    routings, ids = sorted(headways_s), case.network.stations
    idle = np.isnan(space.enters_s[routings]).all(axis=(0, 1))
    for here, there in np.argwhere(np.isfinite(case.network.run_s))[idle]:
        raise section.error(
            "in_service", f"no routing in service runs from {ids[here]} to {ids[there]}"
        )
    choice: Any = with_routings(np.array([routings]))
    for slot, routing in enumerate(routings):
        allowed_s = space.tables.headway_s[space.tables.allowed[routing]]
        if headways_s[routing] not in allowed_s:
            raise section.error(
                "in_service_headways_s" if space.settings.in_service else "step_s",
                f"routing {space.candidates[routing].name} is in service every "
                f"{headways_s[routing]} s, but may have only multiples of routing.step_s, "
                f"{space.settings.step_s}, from {allowed_s[0]} to {allowed_s[-1]}",
            )
        choice.headway[0, slot] = space.tables.headway_s.tolist().index(headways_s[routing])
    return choice


def _from_settings(space: Space) -> dict[int, int]:
    names, headways_s = space.settings.in_service or [], space.settings.in_service_headways_s or []
    section, known = space.case.settings.section("routing"), [one.name for one in space.candidates]
    if len(headways_s) != len(names):
        raise section.error("in_service_headways_s", "give one headway for each of in_service")
    for name in names:
        if name not in known:
            hint = f" Known: {', '.join(known)}." if len(known) <= 12 else suggestion(name, known)
            raise section.error("in_service", f"no routing {name!r}.{hint}")
        if names.count(name) > 1:
            raise section.error("in_service", f"routing {name} is listed twice")
    return dict(zip(map(known.index, names), headways_s, strict=True))


def _from_timetable(timetable: Timetable, space: Space) -> dict[int, int]:
    routing_of = {leg: number for number, one in enumerate(space.candidates) for leg in one.legs}
    gaps_s: dict[int | None, set[int]] = {}
    for path, trips in timetable.trips_by_path().items():
        leaving_s = np.sort(timetable.departure_s[trips, 0])
        gaps_s.setdefault(routing_of.get(path), set()).update(np.diff(leaving_s).tolist())
    headways_s = {n: min(gaps) for n, gaps in gaps_s.items() if n is not None and len(gaps) == 1}
    if len(headways_s) < len(gaps_s):
        raise InputError(
            "model.method: timetable_only keeps candidate routings at one headway each, and "
            f"timetable.csv is not such a service; {_HOW}"
        )
    return headways_s


def static_front(space: Space, covers: RoutingPlan) -> RoutingPlan:
    """The staged method's choices: those that can run and that none beats on static figures."""
    enumerator = Enumerator(space, covers.routing.shape[1])
    count = enumerator.count(covers, enumerator.headways).plans
    if count * space.case.network.run_s.size > _MAX_CELLS:
        raise InputError(
            f"model.method: about {count:,.0f} sets of routings and headways are too many "
            "for the staged method; list fewer routings, or lower set.routing.max_routings"
        )
    batches = enumerator.listed(covers, enumerator.headways)
    choices = joined(*batches)
    cost, wait_min = static_figures(space, choices)
    kept, least_min = [], np.inf
    for choice in np.lexsort((wait_min, cost)):
        if wait_min[choice] < least_min and _can_run(
            space, enumerator, take(choices, choice[None])
        ):
            kept.append(choice)
            least_min = wait_min[choice]
    return take(choices, np.array(kept, int))


def static_figures(space: Space, choices: Any) -> Float[np.ndarray, "2 choices"]:
    """Cost, and penalised waiting in minutes, by static demand."""
    case, tables, settings = space.case, space.tables, space.settings
    pairs = np.zeros(case.network.run_s.shape)
    np.add.at(pairs, (case.demand.origin, case.demand.destination), case.demand.passengers)
    per_s = tables.runs[choices.routing] / tables.headway_s[choices.headway][..., None]
    trains = per_s * (case.end_s - case.start_s)
    running_min = (trains * tables.running_s[choices.routing]).sum(axis=(1, 2)) / 60
    capacity = np.nan_to_num([*(one.capacity for one in space.candidates), 0], nan=case.capacity)
    room = capacity[:, None, None] * np.isfinite(space.enters_s)
    wait_s, exits, wanting = np.zeros(len(trains)), _exits(space), _section_demand(space, pairs)
    sets, set_of = np.unique(choices.routing, axis=0, return_inverse=True)
    for number, routings in enumerate(sets):
        legs, alike = exits[routings].reshape(-1, *pairs.shape), np.flatnonzero(set_of == number)
        for rows in np.array_split(alike, 1 + len(alike) * legs.size // _CELLS_AT_ONCE):
            each_s = _waits_s(space, legs, per_s[rows].reshape(-1, len(legs)))
            excess = wanting - np.tensordot(trains[rows], room[routings], 2)
            unserved_s = settings.unserved_penalty_s * excess.max(axis=1, initial=0)
            wait_s[rows] = np.tensordot(each_s, pairs, 2) + unserved_s
    return np.array([settings.cost_per_train_min * running_min, wait_s / 60])


def _can_run(space: Space, enumerator: Enumerator, choice: RoutingPlan) -> bool:
    """Whether a sample of its timings holds one that keeps the rules."""
    timings, max_fleet = enumerator.count(choice, enumerator.firsts).sample, space.case.max_fleet
    if max_fleet is None or not len(timings.routing):
        return len(timings.routing) > 0
    rows = np.resize(np.random.default_rng(0).permutation(len(timings.routing)), _TIMINGS_TRIED)
    by_leg = space.tables._replace(clash=None, clash_kind=None)
    return bool(_least_fleet(by_leg, take(timings, rows), trip_rows(space.most_trips)) <= max_fleet)


@partial(jax.jit, static_argnums=2)
def _least_fleet(tables: ServiceTables, plans: RoutingPlan, rows: int) -> Int[Array, ""]:
    return jax.vmap(lambda plan: fleet(tables, plan, trips_of(tables, plan, rows)))(plans).min()


def _exits(space: Space) -> Int[np.ndarray, "routings 2 origins destinations"]:
    """Where a rider gets off each leg; -1 if it is of no use."""
    distance_s = space.case.network.distance_s
    exits = np.full((*space.tables.runs.shape, *distance_s.shape), -1, np.int16)
    for routing, one in enumerate(space.candidates):
        for way, leg in enumerate(map(np.array, one.legs)):
            of_use, call = exit_calls(distance_s[leg])
            exits[routing, way, leg[:-1]] = np.where(of_use, leg[call], -1)
    return exits


def _waits_s(
    space: Space,
    exits: Int[np.ndarray, "legs origins destinations"],
    per_s: Float[np.ndarray, "choices legs"],
) -> Float[np.ndarray, "choices origins destinations"]:
    destination = np.arange(exits.shape[-1])
    direct = exits == destination
    taken = np.where(direct.any(axis=0), direct, exits >= 0)
    rate = per_s[:, :, None, None] * taken
    joint_s = 1 / np.where(taken.any(axis=0), rate.sum(axis=1), np.inf)
    onward_s = np.zeros_like(joint_s)
    # Each round settles the journeys with one more change.
    for _ in destination:
        change_s = (
            space.settings.transfer_penalty_s + (joint_s / 2 + onward_s)[:, exits, destination]
        )
        before_s, onward_s = onward_s, (rate * ~direct * change_s).sum(axis=1) * joint_s
        if (before_s == onward_s).all():
            break
    return joint_s / 2 + space.settings.transfer_weight * onward_s


def _section_demand(
    space: Space, pairs: Float[np.ndarray, "origins destinations"]
) -> Float[np.ndarray, " sections"]:
    network = space.case.network
    riders = np.zeros(pairs.shape)
    for origin, destination in np.argwhere(pairs):
        for section in pairwise(network.path(origin, destination)):
            riders[section] += pairs[origin, destination]
    return riders[np.isfinite(network.run_s)]
