"""Queue loading on a line with through and short-turn trains, differentiable in every departure.

Stations are taken in running order, all trains at once. A station's trains are taken one by one
only if one of them, in some timetable of the batch, would overfill. The batch is the last axis,
which lets a CPU take several timetables with each instruction.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.line.boarding import ByTrain, Taken, board_trains, steps, with_changes
from jaxrail.passengers.line.tables import LineTables, Moment, Queue
from jaxrail.passengers.lookup import recomputed


class LineLoading(NamedTuple):
    """`load` is on leaving. Every figure is 0 where a train does not call."""

    boardings: Float[Array, "directions stations trains batch"]
    alightings: Float[Array, "directions stations trains batch"]
    load: Float[Array, "directions stations trains batch"]
    left_behind: Float[Array, "directions stations trains batch"]


def load_line(
    tables: LineTables,
    time_s: Float[Array, "directions stations trains batch"],
    capacity: Float[Array, "#directions #trains #batch"],
    shortcut: Bool[Array, ""] | bool = True,
) -> LineLoading:
    """`time_s` is each departure, and each arrival where a trip ends. No train passes another.

    Without `shortcut`, trains are taken one by one at every station.
    """
    directions, stations = time_s.shape[:2]
    capacities = jnp.broadcast_to(capacity, time_s[:, 0].shape)
    pattern, through = tables.pattern, tables.pattern.through

    def call(state: tuple[Taken, Taken | None, ByTrain, ByTrain], here: tuple) -> tuple:
        (near, far, load, ending), (direction, position, platform, time_s) = state, here
        first, last = tables.short_span[direction]
        is_shared, goes_on = (first <= position) & (position < last), position < stations - 1
        departs = (through | is_shared) & goes_on
        alightings = jnp.where(~through & (position == last), load, steps(ending))
        staying = load - alightings
        room = jnp.where(departs, jnp.maximum(capacities[direction] - staying, 0), 0)
        # A train that does not call repeats the one before it, and so takes nobody.
        now = platform.time.reaches(jnp.where(is_shared, time_s, pattern.of_last_through(time_s)))
        boarding = board_trains(platform, now, room, pattern, shortcut)
        if tables.changes:
            near, boarding = lax.cond(
                position == last,
                lambda: with_changes(platform, near, time_s, room, pattern, position),
                lambda: (near, boarding),
            )
        has_near = goes_on if far is None else position < last
        near = _with_riders(near, has_near, platform.near, boarding.near, position)
        # Read here for the next station, so that XLA can add to both tables in place.
        ending = near[..., position + 1]
        if far is not None and boarding.far is not None:
            far = _with_riders(far, last < stations - 1, platform.far, boarding.far, position)
            ending = jnp.where(position >= last, far[..., position - last], ending)
        load = jnp.where(departs, staying + boarding.boardings, 0)
        left_behind = jnp.where(departs, boarding.left_behind, 0)
        figures = LineLoading(boarding.boardings, alightings, load, left_behind)
        return (near, far, load, jnp.where(goes_on, ending, 0)), figures

    shape = time_s.shape[2:]
    empty = [
        queue and jnp.zeros((*shape, queue.arrived.shape[-1]), time_s.dtype)
        for queue in (tables.platforms.near, tables.platforms.far)
    ]
    start: Any = (*empty, *jnp.zeros((2, *shape), time_s.dtype))
    # One loop over both directions' platforms: a loop in a loop would copy all its figures.
    platforms = (*jnp.indices((directions, stations)), tables.platforms, time_s)
    platforms = jax.tree.map(lambda table: lax.collapse(table, 0, 2), platforms)
    figures: LineLoading = lax.scan(call, start, platforms)[1]
    return jax.tree.map(lambda figure: figure.reshape(time_s.shape), figures)


def _with_riders(
    taken: Taken, has_any: Bool[Array, ""], queue: Queue, gone: Moment, position: Int[Array, ""]
) -> Taken:
    """The costliest pass, so an empty queue skips it. A direction's first platform starts anew."""

    @recomputed
    def added(taken: Taken) -> Taken:
        return jnp.where(position > 0, taken, 0) + queue.by_destination(gone)

    return lax.cond(has_any, added, lambda taken: taken, taken)
