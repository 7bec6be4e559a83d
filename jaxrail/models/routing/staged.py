"""The first stage of the staged method (section 5.2): routings and headways by static demand.

It knows each pair's total and no clock time. Riders wait half the joint headway of the routings
that take them direct or, if none does, of those that take them nearer. Whoever exceeds the
capacity of the most overloaded section is unserved.
"""

from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.errors import InputError
from jaxrail.models.routing.enumeration import Enumerator
from jaxrail.models.routing.space import Plan, Space
from jaxrail.passengers.patterns import exit_calls
from jaxrail.search.problem import take

_MAX_CELLS = 100_000_000  # sets of routings and headways, times pairs of stations


def static_front(space: Space, enumerator: Enumerator, covers: Plan) -> Plan:
    """Those that no other beats on static cost and waiting, of all that have a timetable."""
    census, stations = (
        enumerator.census(covers, enumerator.headways),
        len(space.case.network.stations),
    )
    if census.plans * stations**2 > _MAX_CELLS:
        raise InputError(
            f"model.method: about {census.plans:,.0f} sets of routings and headways are too many "
            "for the staged method; list fewer routings, or lower set.routing.max_routings"
        )
    batches = [take(covers, slice(0)), *enumerator.listed(covers, enumerator.headways)]
    offers = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    cost, wait_min = static_figures(space, offers)
    kept, least_min = [], np.inf
    for offer in np.lexsort((wait_min, cost)):
        if wait_min[offer] < least_min and _has_timetable(enumerator, take(offers, offer[None])):
            kept.append(offer)
            least_min = wait_min[offer]
    return take(offers, np.array(kept, int))


def static_figures(space: Space, offers: Any) -> Float[np.ndarray, "2 offers"]:
    """Cost, and penalised waiting: infinite for a service that needs too many trainsets."""
    case, tables, settings = space.case, space.tables, space.settings
    pairs = np.zeros(case.network.run_s.shape)
    np.add.at(pairs, (case.demand.origin, case.demand.destination), case.demand.passengers)
    per_s = tables.runs[offers.routing] / tables.headway_s[offers.headway][..., None]
    trains = per_s * (case.end_s - case.start_s)
    cost = (
        settings.cost_per_train_min * (trains * tables.running_s[offers.routing]).sum((1, 2)) / 60
    )

    wait_s, exits = np.zeros(len(cost)), _exits(space)
    sets, set_of = np.unique(offers.routing, axis=0, return_inverse=True)
    for number, routings in enumerate(sets):
        rows = set_of.ravel() == number
        legs = exits[routings].reshape(-1, *pairs.shape)
        wait_s[rows] = (_waits_s(space, legs, per_s[rows].reshape(-1, len(legs))) * pairs).sum(
            (1, 2)
        )
    capacity = np.nan_to_num([*(one.capacity for one in space.candidates), 0], nan=case.capacity)
    room = np.einsum(
        "osw,oswk->ok",
        trains * capacity[offers.routing, None],
        np.isfinite(space.enters_s)[offers.routing],
    )
    wait_s += settings.unserved_penalty_s * (_section_demand(space, pairs) - room).max(
        axis=1, initial=0
    )

    cycle_s = np.where(tables.runs[:, 1], tables.turned_s.sum(axis=1), case.end_s - case.start_s)
    fleet = np.minimum(cycle_s[offers.routing] * per_s[..., 0], trains.sum(axis=2)).sum(axis=1)
    return np.array([cost, np.where(fleet <= (case.max_fleet or np.inf), wait_s / 60, np.inf)])


def _has_timetable(enumerator: Enumerator, offer: Plan) -> bool:
    return len(enumerator.census(offer, enumerator.firsts).sample.routing) > 0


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
