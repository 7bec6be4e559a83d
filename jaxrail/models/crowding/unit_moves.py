"""The paper's neighbours (Eqs. 31-33): every headway and running time changes by -1, 0 or 1 s.

It names no operators, so these are ours: each is a pattern of such changes.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.crowding.limits import Shift

if TYPE_CHECKING:
    from jaxrail.models.crowding.problem import CrowdingProblem


class _Drawn(NamedTuple):
    """A second earlier or later in one direction, and masks of trains and stations."""

    second: Float[Array, "directions 1 1"]
    train: Bool[Array, " trains"]
    run_of_trains: Bool[Array, " trains"]
    station: Bool[Array, "stations 1"]
    onwards: Bool[Array, "stations 1"]


def _draw(key: PRNGKeyArray, shift: Shift) -> _Drawn:
    directions, stations, trains = shift.shape
    way, side, one, other, where = jax.random.uniform(key, (5,))
    is_way = jnp.arange(directions)[:, None, None] == jnp.floor(way * directions)
    one, other = (1 + jnp.floor(draw * (trains - 2)) for draw in (one, other))
    train, station = jnp.arange(trains), jnp.arange(stations)[:, None] - jnp.floor(where * stations)
    return _Drawn(
        is_way * jnp.where(side < 0.5, -1.0, 1.0),
        train == one,
        (train >= jnp.minimum(one, other)) & (train <= jnp.maximum(one, other)),
        station == 0,
        station >= 0,
    )


def two_headways(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    """One headway gains a second from another, at every station."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.run_of_trains


def neighbouring_headways(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train


def one_running_time(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train * drawn.onwards


def running_times(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    """Consecutive trains, on one section."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.run_of_trains * drawn.onwards


def one_departure(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    """A train gains on one section what it loses on the next."""
    drawn = _draw(key, shift)
    return shift + drawn.second * drawn.train * drawn.station


def many_headways(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Shift:
    """Every headway of a run of trains, at random."""
    draw_key, coin_key = jax.random.split(key)
    drawn = _draw(draw_key, shift)
    moved = jax.random.bernoulli(coin_key, shape=shift.shape[-1:])
    return shift + drawn.second * drawn.run_of_trains * moved


UNIT_MOVES = (
    two_headways,
    neighbouring_headways,
    many_headways,
    one_running_time,
    running_times,
    one_departure,
)
