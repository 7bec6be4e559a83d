"""Who boards each train at one platform of a line, in every timetable of a batch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.line.tables import Moment, Pattern, Platform
from jaxrail.passengers.lookup import recomputed

ByTrain = Float[Array, "trains batch"]
# Summed over the platforms so far, and over each train and those before it.
Taken = Float[Array, "trains batch destinations"]


class Boarding(NamedTuple):
    """The moments are when the last rider to have gone by each train reached the platform."""

    near: Moment
    far: Moment | None
    boardings: ByTrain
    left_behind: ByTrain


def board_trains(
    platform: Platform, now: Moment, room: ByTrain, pattern: Pattern, shortcut: Array | bool
) -> Boarding:
    near, far, far_now = platform.near.total.by(now), None, None
    if platform.far is not None:
        far_now = jax.tree.map(pattern.of_last_through, now)
        far = platform.far.total.by(far_now)
    wanting = steps(near if far is None else near + far)
    return lax.cond(
        (wanting > room).any() | jnp.logical_not(shortcut),
        recomputed(lambda: _in_turn(platform, near, far, room, pattern.through)),
        lambda: Boarding(now, far_now, wanting, jnp.zeros_like(wanting)),
    )


def _in_turn(
    platform: Platform, near: ByTrain, far: ByTrain | None, room: ByTrain, through: Array
) -> Boarding:
    """`near` and `far` have arrived by each departure. A short-turn train takes the near only."""
    if far is None or platform.far is None:
        gone, boardings, left_behind = _from_one_queue(near, room)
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

    nobody = jnp.zeros((2, room.shape[1]), room.dtype)
    by_train: Array = lax.scan(board, nobody, (near, far, room, through))[1]
    near_gone, far_gone = by_train[:, 0], by_train[:, 1]
    waiting = near - _before(near_gone) + jnp.where(through, far - _before(far_gone), 0)
    moments = platform.near.total.reaches(near_gone), platform.far.total.reaches(far_gone)
    return Boarding(*moments, *_split(waiting, room))


def _from_one_queue(come: ByTrain, room: ByTrain) -> tuple[ByTrain, ByTrain, ByTrain]:
    """How many have gone by each train, board it and are left behind, of those who have come."""

    def board(gone: Array, train: tuple) -> tuple:
        come, room = train
        gone = jnp.where(come - gone <= room, come, gone + room)
        return gone, gone

    gone: Array = lax.scan(board, jnp.zeros_like(room[0]), (come, room))[1]
    return gone, *_split(come - _before(gone), room)


def with_changes(
    platform: Platform,
    taken: Taken,
    time_s: ByTrain,
    room: ByTrain,
    pattern: Pattern,
    position: Int[Array, ""],
) -> tuple[Taken, Boarding]:
    """Where short-turn trains end, each one's onward riders join the queue as a group."""
    onward = jnp.where(jnp.arange(taken.shape[2]) > position, steps(taken), 0)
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
    boarding = Boarding(entered, None, boardings, left_behind)
    return (onward - set_down).cumsum(axis=0) + changed, boarding


def _split(waiting: ByTrain, room: ByTrain) -> tuple[ByTrain, ByTrain]:
    fits = waiting <= room
    return jnp.where(fits, waiting, room), jnp.where(fits, 0, waiting - room)


def steps(summed: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    """Each train's own part of a sum over it and the trains before."""
    return summed - _before(summed)


def _before(values: Float[Array, "trains batch ..."]) -> Float[Array, "trains batch ..."]:
    # Joined to a row of zeros, they would be compiled to scalar code.
    is_first = jnp.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)) == 0
    return jnp.where(is_first, 0, jnp.roll(values, 1, axis=0))
