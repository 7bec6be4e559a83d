"""Two ways to take a block of trains through every station, adding each one's riders by section.

`board(station, through)` is given the riders from earlier stations. It says how many have boarded
there and how many are left. Both sweeps return the riders of the last two trains, and each train's
left behind over all stations. Riders are summed over a train and all before it.
"""

from collections.abc import Callable
from itertools import pairwise

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.all_stop.tables import Platforms
from jaxrail.passengers.event_loop import add_to, row
from jaxrail.passengers.lookup import at, extremes, smaller

Board = Callable[[Array, Array], tuple[Float[Array, " trains*batch"], Float[Array, "trains batch"]]]
Swept = tuple[Float[Array, "2*batch sections"], Float[Array, "trains batch"]]

# With so many sections to go, those behind are dropped from the rows.
_SECTIONS_AHEAD = (16, 0)


def sweep_by_group(
    platforms: Platforms, leg: Int[Array, ""], board: Board, shape: tuple[int, ...]
) -> Swept:
    """For coarse demand: the few groups that hold any train's last rider are taken one by one."""
    (trains, batch), sections, groups = shape, platforms.share.shape[1], platforms.group_count

    def call(station: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        (on_board, left_so_far), platform = state, leg * sections + station
        boarded, left = board(station, row(on_board.reshape(sections, -1), station))
        ends = row(platforms.group_end.reshape(-1, groups), platform)

        def add_train(train: Int[Array, ""], on_board: Array) -> Array:
            own = row(boarded.reshape(shape), train)
            first, last = (platform * groups + (ends < end).sum() for end in extremes(own))

            def add_group(group: Int[Array, ""], on_board: Array) -> Array:
                # The first group's line counts all before it too.
                start = jnp.where(group == first, 0, row(platforms.group_end, group - 1))
                people = smaller(own, row(platforms.group_end, group)) - smaller(own, start)

                def add_section(section: Int[Array, ""], on_board: Array) -> Array:
                    intercept, share = row((platforms.intercept, platforms.share), group, section)
                    riders = jnp.where(group == first, intercept, 0) + people * share
                    return add_to(on_board, riders, section * trains + train)

                return lax.fori_loop(station, sections, add_section, on_board)

            return lax.fori_loop(first, last + 1, add_group, on_board)

        return lax.fori_loop(0, trains, add_train, on_board), left_so_far + left

    start = jnp.zeros((sections * trains, batch), jnp.float32), jnp.zeros(shape, jnp.float32)
    on_board, left = lax.fori_loop(0, sections, call, start)
    return on_board.reshape(sections, -1)[:, -2 * batch :].T, left


def sweep_by_timetable(
    platforms: Platforms, leg: Int[Array, ""], board: Board, shape: tuple[int, ...]
) -> Swept:
    """For any demand: each train of each timetable looks up the group of its last rider."""
    (trains, batch), sections = shape, platforms.share.shape[1]

    def call(station: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        (on_board, left_so_far), passed = state, sections - state[0].shape[1]
        column = (station - passed).astype(jnp.uint32)
        through = lax.dynamic_index_in_dim(on_board, column, 1, allow_negative_indices=False)
        boarded, left = board(station, through)
        group = platforms.group_of(leg * sections + station, boarded)
        intercept, share = (
            at(table, group)[:, passed:] for table in (platforms.intercept, platforms.share)
        )
        return on_board + (intercept + boarded[:, None] * share), left_so_far + left

    on_board, carried = jnp.zeros((trains * batch, sections), jnp.float32), []
    left = jnp.zeros(shape, jnp.float32)
    for first, last in pairwise([0, *(sections - n for n in _SECTIONS_AHEAD if n < sections)]):
        on_board, left = lax.fori_loop(first, last, call, (on_board, left))
        carried.append(on_board[-2 * batch :, : last - first])
        on_board = on_board[:, last - first :]
    return jnp.concatenate(carried, axis=1), left
