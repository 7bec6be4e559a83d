"""Queue loading on a line with through and short-turn trains, differentiable in every departure.

Stations are taken in running order, all trains at once. The CPU form takes a station's trains one
by one if one of them, in some timetable of the batch, would overfill. The GPU form never does
(`sweeps.py`), and takes both directions together. The batch is the last axis, which lets a CPU take
several timetables with each instruction. Where no gradient is needed, a CPU leaves a large batch to
`by_train.py`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.line.by_train import load_by_train, suits
from jaxrail.passengers.line.sweeps import ByTrain, gone_from_one_queue, gone_from_two_queues
from jaxrail.passengers.line.tables import LineTables, Moment, Platform, Queue, ThroughTrains
from jaxrail.passengers.lookup import recomputed

# Summed over the platforms so far, and over each train and those before it.
RidersByDestination = Float[Array, "trains batch destinations"]


class LineLoading(NamedTuple):
    """Passengers by train and station; 0 where it does not call. `load` is on leaving."""

    boardings: Float[Array, "directions stations trains batch"]
    alightings: Float[Array, "directions stations trains batch"]
    load: Float[Array, "directions stations trains batch"]
    left_behind: Float[Array, "directions stations trains batch"]


def load_line(
    tables: LineTables,
    time_s: Float[Array, "directions stations trains batch"],
    capacity: Float[Array, "#directions #trains #batch"],
    shortcut: Bool[Array, ""] | bool = True,
    differentiable: bool = False,
) -> LineLoading:
    """Load every timetable of a batch, first come, first served (Zhang and Ni 2022, Eqs. 20-27).

    `time_s` is each departure, and each arrival where a trip ends. No train passes another. Without
    `shortcut`, the CPU form takes trains one by one at every station. Only a `differentiable`
    loading is sure to have a gradient.
    """
    directions, stations = time_s.shape[:2]
    capacities = jnp.broadcast_to(capacity, time_s[:, 0].shape)
    if not differentiable and suits(tables, *time_s.shape[2:]):
        return LineLoading(*load_by_train(tables, time_s, capacities))
    pattern, through, at_once = tables.pattern, tables.pattern.through, tables.is_gpu_form

    def call(
        state: tuple[RidersByDestination, RidersByDestination | None, ByTrain, ByTrain], here: tuple
    ) -> tuple:
        (near, far, load, ending), (direction, position, platform, time_s) = state, here
        first, last = tables.short_span[direction]
        is_shared, goes_on = (first <= position) & (position < last), position < stations - 1
        departs = (through | is_shared) & goes_on
        alightings = jnp.where(~through & (position == last), load, per_train(ending))
        staying = load - alightings
        room = jnp.where(departs, jnp.maximum(capacities[direction] - staying, 0), 0)
        # A train that does not call repeats the one before it, and so takes nobody.
        now = platform.time.reaches(jnp.where(is_shared, time_s, pattern.of_last_through(time_s)))
        boarding = board_trains(platform, now, room, pattern, shortcut, at_once)
        if tables.changes:
            unchanged = near, boarding

            def changed() -> tuple:
                found = with_changes(
                    platform, unchanged[0], time_s, room, pattern, position, at_once
                )
                return jax.tree.map(partial(jnp.where, position == last), found, unchanged)

            # The test is the same for both directions, so that `vmap` leaves it a real branch.
            turns_here = (position == tables.short_span[:, 1]).any()
            near, boarding = lax.cond(turns_here, changed, lambda: unchanged)
        has_near = at_once or (goes_on if far is None else position < last)
        near = _with_riders(near, has_near, platform.near, boarding.near, position)
        # Read here for the next station, so that XLA can add to both tables in place.
        ending = near[..., position + 1]
        if far is not None and boarding.far is not None:
            has_far = at_once or last < stations - 1
            far = _with_riders(far, has_far, platform.far, boarding.far, position)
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
    if at_once:

        def along(direction: Array, platforms: Platform, time_s: Array) -> LineLoading:
            stops = jnp.full(stations, direction), jnp.arange(stations), platforms, time_s
            return lax.scan(call, start, stops)[1]

        return jax.vmap(along)(jnp.arange(directions), tables.platforms, time_s)
    # One loop over both directions' platforms: a loop in a loop would copy all its figures.
    platforms = (*jnp.indices((directions, stations)), tables.platforms, time_s)
    platforms = jax.tree.map(lambda table: lax.collapse(table, 0, 2), platforms)
    figures: LineLoading = lax.scan(call, start, platforms)[1]
    return jax.tree.map(lambda figure: figure.reshape(time_s.shape), figures)


def _with_riders(
    taken: RidersByDestination,
    has_any: Bool[Array, ""] | bool,
    queue: Queue,
    gone: Moment,
    position: Int[Array, ""],
) -> RidersByDestination:
    """The costliest pass, so an empty queue skips it. A direction's first platform starts anew."""

    @recomputed
    def added(taken: RidersByDestination) -> RidersByDestination:
        return jnp.where(position > 0, taken, 0) + queue.by_destination(gone)

    return added(taken) if has_any is True else lax.cond(has_any, added, lambda taken: taken, taken)


class Boarding(NamedTuple):
    """Who boards at one platform. The moments are when each train's last rider reached it."""

    near: Moment
    far: Moment | None
    boardings: ByTrain
    left_behind: ByTrain


def board_trains(
    platform: Platform,
    now: Moment,
    room: ByTrain,
    pattern: ThroughTrains,
    shortcut: Array | bool,
    at_once: bool,
) -> Boarding:
    """Fill each train from the platform's queues, first come, first served."""
    near, far, far_now = platform.near.total.by(now), None, None
    if platform.far is not None:
        far_now = jax.tree.map(pattern.of_last_through, now)
        far = platform.far.total.by(far_now)
    if at_once:
        return _board_from_queues(platform, near, far, room, pattern.through, at_once)
    wanting = per_train(near if far is None else near + far)
    return lax.cond(
        (wanting > room).any() | jnp.logical_not(shortcut),
        recomputed(lambda: _board_from_queues(platform, near, far, room, pattern.through, at_once)),
        lambda: Boarding(now, far_now, wanting, jnp.zeros_like(wanting)),
    )


def _board_from_queues(
    platform: Platform,
    near: ByTrain,
    far: ByTrain | None,
    room: ByTrain,
    through: Array,
    at_once: bool,
) -> Boarding:
    """`near` and `far` have arrived by each departure. A short-turn train takes the near only."""
    if far is None or platform.far is None:
        gone, boardings, left_behind = _from_one_queue(near, room, at_once)
        return Boarding(platform.near.total.reaches(gone), None, boardings, left_behind)

    def board(gone: Float[Array, "2 batch"], train: tuple) -> tuple:
        (near_gone, far_gone), (near, far, room, through) = gone, train
        far = jnp.where(through, far, far_gone)
        fits = (near - near_gone) + (far - far_gone) <= room
        # A full through train first takes the far whom short-turn trains have passed over.
        in_order = platform.near_among_first(near_gone + far_gone + room)
        near_room = jnp.where(through, jnp.maximum(in_order - near_gone, 0), room)
        near_gone = jnp.where(fits, near, near_gone + near_room)
        far_gone = jnp.where(fits, far, far_gone + (room - near_room))
        # As one array, since this loop's time goes by its number of arrays and not their size.
        gone = jnp.stack([near_gone, far_gone])
        return gone, gone

    if at_once:
        curves = platform.everyone, platform.far.total
        near_gone, far_gone = gone_from_two_queues(*curves, through, near, far, room)
    else:
        nobody = jnp.zeros((2, room.shape[1]), room.dtype)
        by_train: Array = lax.scan(board, nobody, (near, far, room, through))[1]
        near_gone, far_gone = by_train[:, 0], by_train[:, 1]
    waiting = near - _before(near_gone) + jnp.where(through, far - _before(far_gone), 0)
    moments = platform.near.total.reaches(near_gone), platform.far.total.reaches(far_gone)
    return Boarding(*moments, *_split(waiting, room))


def _from_one_queue(
    arrived: ByTrain, room: ByTrain, at_once: bool
) -> tuple[ByTrain, ByTrain, ByTrain]:
    """How many have gone by each train, board it and are left behind, of those who have come."""

    def board(gone: Array, train: tuple) -> tuple:
        arrived, room = train
        gone = jnp.where(arrived - gone <= room, arrived, gone + room)
        return gone, gone

    if at_once:
        gone = gone_from_one_queue(arrived, room)
    else:
        gone = lax.scan(board, jnp.zeros_like(room[0]), (arrived, room))[1]
    return gone, *_split(arrived - _before(gone), room)


def with_changes(
    platform: Platform,
    taken: RidersByDestination,
    time_s: ByTrain,
    room: ByTrain,
    pattern: ThroughTrains,
    position: Int[Array, ""],
    at_once: bool,
) -> tuple[RidersByDestination, Boarding]:
    """Where short-turn trains end, each one's onward riders join the queue as a group."""
    onward = jnp.where(jnp.arange(taken.shape[2]) > position, per_train(taken), 0)
    set_down = jnp.where(pattern.through[..., None], 0, onward)
    group = set_down.sum(axis=2)
    from_street = platform.everyone.by(platform.time.reaches(time_s))
    arrived = from_street + ((time_s <= time_s[:, None]) * group).sum(axis=1)
    gone, boardings, left_behind = _from_one_queue(pattern.of_last_through(arrived), room, at_once)
    ahead = from_street + group.cumsum(axis=0) - group
    of_group = jnp.clip(gone[:, None] - ahead, 0, group)
    share = of_group / jnp.where(group > 1e-9, group, 1)
    changed = jnp.einsum("tgb,gbd->tbd", share, set_down, precision="highest")
    entered = platform.everyone.reaches(gone - of_group.sum(axis=1))
    boarding = Boarding(entered, None, boardings, left_behind)
    return (onward - set_down).cumsum(axis=0) + changed, boarding


def _split(waiting: ByTrain, room: ByTrain) -> tuple[ByTrain, ByTrain]:
    fits = waiting <= room
    return jnp.where(fits, waiting, room), jnp.where(fits, 0, waiting - room)


def per_train(summed: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    """Each train's own part of a sum over it and the trains before."""
    return summed - _before(summed)


def _before(values: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    # Joined to a row of zeros, they would be compiled to scalar code.
    is_first = jnp.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)) == 0
    return jnp.where(is_first, 0, jnp.roll(values, 1, axis=0))
