"""Trains moved, whole, until they keep their headways and pass each other only at stations."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrail.models.booking.trains import Runs, Track
from jaxrail.passengers.lookup import least

Times = Float[Array, " trains"]
_FAR_S = 2.0**18  # over the longest headway, and within int32 for any number of trains


def placed(track: Track, runs: Runs, leave_s: Times) -> Times:
    """Each is put off until clear of the trains before it. If one is then too late, each is
    brought forward until clear of those after it. That can leave some before the window, below 0.
    """
    latest_s = jnp.minimum(track.last_departure_s, track.horizon_s - runs.length_s)

    def one_way(carry: Any) -> Any:
        sign, leave_s = carry
        leave_s = jnp.minimum(jnp.where(sign > 0, jnp.maximum(leave_s, 0), leave_s), latest_s)
        leave_s = _cleared(track, runs, leave_s, sign)
        return jnp.where((leave_s > latest_s).any(), -1, 0), leave_s

    return lax.while_loop(lambda carry: carry[0] != 0, one_way, (1, leave_s))[1]


def _cleared(track: Track, runs: Runs, leave_s: Times, sign: Array) -> Times:
    """Later, in order, if `sign` is 1. Earlier, in reverse order, if it is -1."""
    place = sign * jnp.arange(len(leave_s))
    departure_s, arrival_s = sign * runs.departure_s.T, sign * runs.arrival_s.T

    def clashes(train: Array, at_s: Times) -> tuple[Bool[Array, " trains"], Times]:
        """With whom, and from when it would be behind each in the sections where they clash."""
        apart_s = (
            at_s + departure_s - departure_s[:, train, None],
            at_s + arrival_s - arrival_s[:, train, None],
        )
        from_s = jnp.minimum(apart_s[0] - track.headways_s[0], apart_s[1] - track.headways_s[1])
        until_s = jnp.maximum(apart_s[0] + track.headways_s[0], apart_s[1] + track.headways_s[1])
        clash = (
            runs.on.T & runs.on.T[:, train, None] & (from_s < at_s[train]) & (at_s[train] < until_s)
        )
        clear_s = jnp.where(clash, until_s, -jnp.inf).max(axis=0)
        return clear_s > -jnp.inf, clear_s

    def move(carry: Any) -> Any:
        at_s, doubtful = carry
        train = jnp.where(doubtful, place, len(place)).argmin()
        clash, clear_s = clashes(train, at_s)
        gives_way = clash & (place < place[train])
        at_s = at_s.at[train].max(jnp.where(gives_way, clear_s, -jnp.inf).max())
        doubtful |= clash & (place > place[train])
        return at_s, doubtful.at[train].set(gives_way.any())

    at_s = sign * leave_s
    return (
        sign * lax.while_loop(lambda c: c[1].any(), move, (at_s, _close(track, runs, leave_s)))[0]
    )


def _close(track: Track, runs: Runs, leave_s: Times) -> Bool[Array, " trains"]:
    """The trains that clash with any other."""
    # Where a train does not run, it is put at a time of its own, long before all others.
    away_s = -_FAR_S * (1 + jnp.arange(len(leave_s)))
    times_s = [
        jnp.where(runs.on.T, leave_s + one_s.T, away_s).astype(jnp.int32) for one_s in runs[1:3]
    ]
    headways_s = track.headways_s.astype(jnp.int32)

    def in_section(spare_s: Array, section: Any) -> tuple[Array, None]:
        entering_s, leaving_s = (one_s[:, None] - one_s for one_s in section)
        behind_s, ahead_s = (
            jnp.minimum(sign * entering_s - headways_s[0], sign * leaving_s - headways_s[1])
            for sign in (1, -1)
        )
        return jnp.minimum(spare_s, jnp.maximum(behind_s, ahead_s)), None

    spare_s, _ = lax.scan(in_section, jnp.zeros((len(leave_s),) * 2, jnp.int32), times_s)
    return least(jnp.where(jnp.eye(len(leave_s), dtype=bool), 0, spare_s)) < 0
