"""What one more trip would save the passengers, for every service at every tick.

Those who stand at a node gain if the new trip gets them there at less cost than their own choice.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.network.railway import Railway
from jaxrail.passengers.itineraries.weights import JourneyWeights
from jaxrail.passengers.nodes.loading import Platforms
from jaxrail.passengers.nodes.tables import NodeTables
from jaxrail.passengers.nodes.ways import NEARLY_S, Ways
from jaxrail.passengers.rows import add_rows, window
from jaxrail.search.problem import take


class Rides(NamedTuple):
    """Rides on a new trip that are worth pricing. A queue is numbered by node and destination."""

    queue: Int[Any, " rides"]
    leaves: Int[Any, " rides"]  # ticks after the pattern's start
    onward_queue: Int[Any, " rides"]
    changes: Int[Any, " rides"]
    cost: Int[Any, " rides"]  # in the loading's units, to add to that of the onward queue
    stretch: Int[Any, " rides"]


class Gains(NamedTuple):
    """A stretch is a part of a pattern between two places where its services begin or end.

    A ride's gain goes to the shortest stretch that covers it, and so to each service over that.
    """

    # For each pattern, node and destination, to the best place to alight. If another pattern
    # joins before that, the ride to there is among the first of `first`, and the best in `further`.
    first: Rides
    further: Rides
    column_stretch: Int[Any, " columns"]  # of each step of the search's own patterns
    stretch_pattern: Int[Any, " stretches"]
    covers: Float[Any, "services stretches"]


def gains_of(railway: Railway, tables: NodeTables, weights: JourneyWeights) -> Gains:
    """List the rides that make progress, judged as if every pattern ran all day."""
    links, services, steps = railway.links, railway.service_tables, tables.steps
    goals, free = tables.come.shape[2], slice(railway.free_services)
    offered = np.column_stack([services.pattern, services.first, services.last])[free]
    ends = [np.unique(offered[offered[:, 0] == one, 1:]) for one in range(railway.free_patterns)]
    stretches: dict[tuple[int, int, int], int] = {}

    def stretch(pattern: int, first: int, last: int) -> int:
        # Beyond the pattern's services, it is a stretch that none covers.
        own = np.array([-1, *ends[pattern], links.exists.shape[1] + 1])
        key = pattern, own[own <= first][-1], own[own > last][0]
        return stretches.setdefault(key, len(stretches))

    def ride(pattern: int, first: int, last: int, goal: int) -> tuple[int, ...]:
        on, off = (first, pattern), (last, pattern)
        arriving = steps.arriving[off] - tables.tick_cost * steps.changes[off]
        cost = steps.boarding[on] + (arriving if steps.end[off] == goal else steps.changing[off])
        queue, onward = steps.start[on] * goals + goal, steps.end[off] * goals + goal
        return (
            queue,
            steps.leaves[on],
            onward,
            steps.changes[off],
            cost,
            stretch(pattern, first, last),
        )

    ways, joins = Ways.of(links, railway.case.network, weights), _joins(railway)
    further, shorter, alone = [], [], []
    for pattern, first in np.argwhere(links.exists[: railway.free_patterns]):
        here, via_s = steps.start[first, pattern], ways.via_s(links, pattern)[first]
        is_useful = tables.is_useful[:, pattern, : via_s.shape[1]]
        via_s[~(is_useful & is_useful[first])] = np.inf
        for goal in np.flatnonzero(np.isfinite(via_s.min(axis=0))).tolist():
            by_last_s = via_s[:, goal]
            is_direct = np.isfinite(by_last_s) & (steps.end[:, pattern] == goal)
            is_fair = by_last_s <= ways.least_s[here, goal] + ways.change_s + NEARLY_S
            if goal == here or not (is_direct | is_fair).any():
                continue
            is_best = is_direct if is_direct.any() else by_last_s <= by_last_s.min() + NEARLY_S
            last = np.flatnonzero(is_best)[-1]
            best, early = ride(pattern, first, last, goal), np.flatnonzero(is_fair & joins[pattern])
            if len(early) and stretch(pattern, first, min(early[0], last)) != best[-1]:
                further.append(best)
                shorter.append(ride(pattern, first, early[0], goal))
            else:
                alone.append(best)
    columns = [
        stretch(pattern, step, step) for pattern, step in np.argwhere(links.exists[: len(ends)])
    ]
    pattern, first, last = np.array(list(stretches), np.int32).reshape(-1, 3).T
    covers = (offered[:, :1] == pattern) & (offered[:, 1:2] <= first) & (last <= offered[:, 2:])
    rides = [
        Rides(*np.array(rows, np.int32).reshape(-1, 6).T) for rows in (shorter + alone, further)
    ]
    return Gains(
        rides[0], rides[1], np.array(columns, np.int32), pattern, covers.astype(np.float32)
    )


def _joins(railway: Railway) -> Bool[np.ndarray, "patterns steps"]:
    """By pattern and step: whether another pattern starts at its end, or joins it there."""
    links = railway.links
    free = slice(railway.free_patterns)
    came_by = np.pad(links.link, ((0, 0), (1, 0)), constant_values=-1)[:, :-1]
    start, end = links.node[:, :-1], links.node[free, 1:]
    others = np.unique(
        np.column_stack([start[free][links.exists[free]], came_by[free][links.exists[free]]]),
        axis=0,
    )
    return ((end[..., None] == others[:, 0]) & (links.link[free, :, None] != others[:, 1])).any(
        axis=2
    )


def stretch_gains_min(
    gains: Gains, tables: NodeTables, platforms: Platforms, start_ticks: int
) -> Float[Array, "stretches starts"]:
    """The minutes saved by the rides of each stretch, if its pattern started at each tick."""
    waiting, least = (table.reshape(-1, table.shape[-1]) for table in platforms)

    def saved(ride: Rides) -> Array:
        own = jnp.minimum(window(least, ride.queue, ride.leaves, start_ticks), tables.stranded)
        onward = window(least, ride.onward_queue, ride.changes, start_ticks)
        each = jnp.maximum(own - onward - ride.cost, 0)
        return tables.unit_min * each * window(waiting, ride.queue, ride.leaves, start_ticks)

    def saved_beyond(both: tuple[Rides, Rides]) -> Array:
        # A service that covers both rides gains the better of them, and not their sum.
        return jnp.maximum(saved(both[0]) - saved(both[1]), 0)

    totals = jnp.zeros((len(gains.stretch_pattern), start_ticks))
    totals = add_rows(totals, gains.first.stretch, saved, gains.first, tables.gain_unit_min)
    both = gains.further, take(gains.first, slice(len(gains.further.queue)))
    return add_rows(totals, gains.further.stretch, saved_beyond, both, tables.gain_unit_min)
