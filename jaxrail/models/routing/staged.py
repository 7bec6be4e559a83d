"""The first stage of the staged method (section 5.2): routings and headways by static demand.

It knows each pair's total and no clock time. Riders wait half the joint headway of the routings
that take them direct or, if none does, of those that take them nearer. Whoever exceeds the
capacity of the most overloaded section is unserved.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.errors import InputError
from jaxrail.models.routing.enumeration import Enumerator
from jaxrail.models.routing.resources import fleet, trips_of
from jaxrail.models.routing.space import Plan, Space, Tables
from jaxrail.passengers.transfers.patterns import exit_calls, trip_rows
from jaxrail.search.problem import joined, take

_MAX_CELLS = 100_000_000  # sets of routings and headways, times pairs of stations
_CELLS_AT_ONCE = 4_000_000
_TIMINGS_TRIED = 512


def static_front(space: Space, covers: Plan) -> Plan:
    """Those that no other beats on static cost and waiting, of all that have a timetable."""
    enumerator = Enumerator(space, covers.routing.shape[1])
    count = enumerator.census(covers, enumerator.headways).plans
    if count * space.case.network.run_s.size > _MAX_CELLS:
        raise InputError(
            f"model.method: about {count:,.0f} sets of routings and headways are too many "
            "for the staged method; list fewer routings, or lower set.routing.max_routings"
        )
    batches = enumerator.listed(covers, enumerator.headways)
    offers = joined(*batches)
    cost, wait_min = static_figures(space, offers)
    kept, least_min = [], np.inf
    for offer in np.lexsort((wait_min, cost)):
        if wait_min[offer] < least_min and _can_run(space, enumerator, take(offers, offer[None])):
            kept.append(offer)
            least_min = wait_min[offer]
    return take(offers, np.array(kept, int))


def static_figures(space: Space, offers: Any) -> Float[np.ndarray, "2 offers"]:
    """Cost, and penalised waiting in minutes."""
    case, tables, settings = space.case, space.tables, space.settings
    pairs = np.zeros(case.network.run_s.shape)
    np.add.at(pairs, (case.demand.origin, case.demand.destination), case.demand.passengers)
    per_s = tables.runs[offers.routing] / tables.headway_s[offers.headway][..., None]
    trains = per_s * (case.end_s - case.start_s)
    running_min = (trains * tables.running_s[offers.routing]).sum(axis=(1, 2)) / 60
    capacity = np.nan_to_num([*(one.capacity for one in space.candidates), 0], nan=case.capacity)
    room = capacity[:, None, None] * np.isfinite(space.enters_s)
    wait_s, exits, wanting = np.zeros(len(trains)), _exits(space), _section_demand(space, pairs)
    sets, set_of = np.unique(offers.routing, axis=0, return_inverse=True)
    for number, routings in enumerate(sets):
        legs, alike = exits[routings].reshape(-1, *pairs.shape), np.flatnonzero(set_of == number)
        for rows in np.array_split(alike, 1 + len(alike) * legs.size // _CELLS_AT_ONCE):
            each_s = _waits_s(space, legs, per_s[rows].reshape(-1, len(legs)))
            excess = wanting - np.tensordot(trains[rows], room[routings], 2)
            unserved_s = settings.unserved_penalty_s * excess.max(axis=1, initial=0)
            wait_s[rows] = np.tensordot(each_s, pairs, 2) + unserved_s
    return np.array([settings.cost_per_train_min * running_min, wait_s / 60])


def _can_run(space: Space, enumerator: Enumerator, offer: Plan) -> bool:
    """Whether a sample of its timings holds one that keeps the rules."""
    timings, max_fleet = enumerator.census(offer, enumerator.firsts).sample, space.case.max_fleet
    if max_fleet is None or not len(timings.routing):
        return len(timings.routing) > 0
    rows = np.resize(np.random.default_rng(0).permutation(len(timings.routing)), _TIMINGS_TRIED)
    by_leg = space.tables._replace(clash=None, clash_kind=None)
    return bool(_least_fleet(by_leg, take(timings, rows), trip_rows(space.most_trips)) <= max_fleet)


@partial(jax.jit, static_argnums=2)
def _least_fleet(tables: Tables, plans: Plan, rows: int) -> Int[Array, ""]:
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
    per_s: Float[np.ndarray, "offers legs"],
) -> Float[np.ndarray, "offers origins destinations"]:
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
