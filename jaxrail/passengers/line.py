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

from jaxrail.passengers.line_tables import LineTables, Moment, Pattern, Platform

ByTrain = Float[Array, "trains batch"]
# Summed over the platforms so far, and over each train and those before it.
Taken = Float[Array, "trains batch destinations"]


class LineLoading(NamedTuple):
    """`load` is on leaving. Every figure is 0 where a train does not call."""

    boardings: Float[Array, "directions stations trains batch"]
    alightings: Float[Array, "directions stations trains batch"]
    load: Float[Array, "directions stations trains batch"]
    left_behind: Float[Array, "directions stations trains batch"]


class _Boarding(NamedTuple):
    """The moments are when the last rider to have gone by each train reached the platform."""

    near: Moment
    far: Moment | None
    boardings: ByTrain
    left_behind: ByTrain


def load_line(
    tables: LineTables,
    time_s: Float[Array, "directions stations trains batch"],
    capacity: Float[Array, "#directions #trains #batch"],
    shortcut: Bool[Array, ""] | bool = True,
) -> LineLoading:
    """`time_s` is each departure, and each arrival where a trip ends. No train passes another.

    Without `shortcut`, trains are taken one by one at every station.
    """
    capacity = jnp.broadcast_to(capacity, time_s[:, 0].shape)
    by_direction = (tables.platforms, tables.short_span, time_s, capacity)
    return LineLoading(*lax.map(lambda one: _load_direction(tables, shortcut, *one), by_direction))


def _load_direction(
    tables: LineTables,
    shortcut: Bool[Array, ""] | bool,
    platforms: Platform,
    short_span: Int[Array, " 2"],
    time_s: Float[Array, "stations trains batch"],
    capacity: ByTrain,
) -> tuple[Float[Array, "stations trains batch"], ...]:
    stations, pattern, (first, last) = len(time_s), tables.pattern, short_span
    through = pattern.through

    def call(state: tuple[Taken, Taken | None, ByTrain, ByTrain], here: tuple) -> tuple:
        (near, far, load, ending), (position, platform, time_s) = state, here
        is_shared = (first <= position) & (position < last)
        departs = (through | is_shared) & (position < stations - 1)
        alightings = jnp.where(~through & (position == last), load, _steps(ending))
        room = jnp.where(departs, jnp.maximum(capacity - load + alightings, 0), 0)
        # A train that does not call repeats the one before it, and so takes nobody.
        now = platform.time.reaches(jnp.where(is_shared, time_s, pattern.of_last_through(time_s)))
        boarding = _board(platform, now, room, pattern, shortcut)
        if tables.changes:
            near, boarding = lax.cond(
                position == last,
                lambda: _with_changes(platform, near, time_s, room, pattern, position),
                lambda: (near, boarding),
            )
        near += platform.near.by_destination(boarding.near)
        # Read here for the next station, so that XLA can add to both tables in place.
        ending = near[..., position + 1]
        if far is not None:
            far += platform.far.by_destination(boarding.far)
            ending = jnp.where(position >= last, far[..., position - last], ending)
        load = jnp.where(departs, load - alightings + boarding.boardings, 0)
        left_behind = jnp.where(departs, boarding.left_behind, 0)
        return (near, far, load, ending), (boarding.boardings, alightings, load, left_behind)

    empty = [
        queue and jnp.zeros((*capacity.shape, queue.arrived.shape[-1]), time_s.dtype)
        for queue in (platforms.near, platforms.far)
    ]
    start: Any = (*empty, *jnp.zeros((2, *capacity.shape), time_s.dtype))
    return lax.scan(call, start, (jnp.arange(stations), platforms, time_s))[1]


def _board(
    platform: Platform, now: Moment, room: ByTrain, pattern: Pattern, shortcut: Array | bool
) -> _Boarding:
    near, far, far_now = platform.near.total.by(now), None, None
    wanting = _steps(near)
    if platform.far is not None:
        far_now = jax.tree.map(pattern.of_last_through, now)
        far = platform.far.total.by(far_now)
        wanting += _steps(far)
    return lax.cond(
        (wanting > room).any() | jnp.logical_not(shortcut),
        lambda: _in_turn(platform, near, far, room, pattern.through),
        lambda: _Boarding(now, far_now, wanting, jnp.zeros_like(wanting)),
    )


def _in_turn(
    platform: Platform, near: ByTrain, far: ByTrain | None, room: ByTrain, through: Array
) -> _Boarding:
    """`near` and `far` have arrived by each departure. A short-turn train takes the near only."""
    if far is None or platform.far is None:
        gone, boardings, left_behind = _from_one_queue(near, room)
        return _Boarding(platform.near.total.reaches(gone), None, boardings, left_behind)

    def board(gone: tuple[Array, Array], train: tuple) -> tuple:
        (near_gone, far_gone), (near, far, room, through) = gone, train
        far = jnp.where(through, far, far_gone)
        waiting = (near - near_gone) + (far - far_gone)
        fits = waiting <= room
        # A full through train first takes the far whom short-turn trains have passed over.
        in_order = platform.near.total.by(platform.everyone.reaches(near_gone + far_gone + room))
        near_room = jnp.where(through, jnp.maximum(in_order - near_gone, 0), room)
        gone = (
            jnp.where(fits, near, near_gone + near_room),
            jnp.where(fits, far, far_gone + (room - near_room)),
        )
        return gone, (*gone, waiting)

    nobody = jnp.zeros_like(room[0])
    by_train: tuple = lax.scan(board, (nobody, nobody), (near, far, room, through))[1]
    near_gone, far_gone, waiting = by_train
    moments = platform.near.total.reaches(near_gone), platform.far.total.reaches(far_gone)
    return _Boarding(*moments, *_split(waiting, room))


def _from_one_queue(come: ByTrain, room: ByTrain) -> tuple[ByTrain, ByTrain, ByTrain]:
    """How many have gone by each train, board it and are left behind, of those who have come."""

    def board(gone: Array, train: tuple) -> tuple:
        come, room = train
        gone = jnp.where(come - gone <= room, come, gone + room)
        return gone, gone

    gone: Array = lax.scan(board, jnp.zeros_like(room[0]), (come, room))[1]
    return gone, *_split(come - _before(gone), room)


def _with_changes(
    platform: Platform,
    taken: Taken,
    time_s: ByTrain,
    room: ByTrain,
    pattern: Pattern,
    position: Int[Array, ""],
) -> tuple[Taken, _Boarding]:
    """Where short-turn trains end, each one's onward riders join the queue as a group."""
    onward = jnp.where(jnp.arange(taken.shape[2]) > position, _steps(taken), 0)
    set_down = jnp.where(pattern.through[..., None], 0, onward)
    group = set_down.sum(axis=2)
    from_street = platform.everyone.by(platform.time.reaches(time_s))
    come = from_street + ((time_s <= time_s[:, None]) * group).sum(axis=1)
    gone, boardings, left_behind = _from_one_queue(pattern.of_last_through(come), room)
    ahead = from_street + group.cumsum(axis=0) - group
    of_group = jnp.clip(gone[:, None] - ahead, 0, group)
    share = of_group / jnp.where(group > 1e-9, group, 1)
    changed = jnp.einsum("tgb,gbd->tbd", share, set_down, precision="highest")
    entered = platform.everyone.reaches(gone - of_group.sum(axis=1))
    boarding = _Boarding(entered, None, boardings, left_behind)
    return (onward - set_down).cumsum(axis=0) + changed, boarding


def _split(waiting: ByTrain, room: ByTrain) -> tuple[ByTrain, ByTrain]:
    fits = waiting <= room
    return jnp.where(fits, waiting, room), jnp.where(fits, 0, waiting - room)


def _steps(summed: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    """Each train's own part of a sum over it and the trains before."""
    return summed - _before(summed)


def _before(values: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])
