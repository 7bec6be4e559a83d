"""First come, first served at one platform, for all of its trains at once.

Each train takes those who want it and came before its cut-off. The cut-offs start at the
departures, as if all had room, and sweeps then correct them together. The number who have boarded
by train k is

    boarded[k] = min(boarded[k - 1] + room[k], all who are gone if train k takes everybody),

which is a cumulative sum and a cumulative minimum. Where all want every train, one sweep is exact.
Otherwise each sweep holds still those who do not take a train, and the trains become exact from
the first on, mostly many at a time.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrail.passengers.cut_off import Moment
from jaxrail.passengers.lookup import at
from jaxrail.runtime.devices import on_cpu

_ROUNDINGS = 4  # by which a count may be off and still pass for exact
# Up to this many trains, a maximum over all pairs is one kernel where a running maximum is three.
_MOST_IN_PAIRS = 64


class Queue(NamedTuple):
    """People in order of arrival, counted up to each of some points and evenly in between."""

    people: Float[Array, "points destinations"]
    wants: Bool[Array, "trains destinations"]
    departure: Moment  # of each train: the last place in the queue that it can take


class _Sweep(NamedTuple):
    """The cut-offs so far. The next make the `moving` destinations' counts sum to `target`."""

    cut_offs: list[Moment]  # by queue
    moving: list[Bool[Array, "trains destinations"]]
    target: Float[Array, " trains"]
    is_full: Bool[Array, " trains"]
    is_off: Bool[Array, " trains"]


def cut_offs(
    queues: list[Queue],
    groups_came: Moment | None,
    room: Float[Array, " trains"],
    most_sweeps: int,
) -> list[Moment]:
    """The last place that each train takes in each queue.

    `queues` are those who start here and, at an interchange, the groups who change. Each group is
    one piece of its queue, and `groups_came` are their places among those who start.
    """
    waiting = [up_to(one.people, one.departure) for one in queues]
    # Room beyond all who have come would only cost precision.
    offered = jnp.cumsum(jnp.minimum(room, 2 * _total(waiting)))

    def checked(places: list[Moment], is_first: bool = False) -> _Sweep:
        wants = [one.wants for one in queues]
        reached = [up_to(one.people, place) for one, place in zip(queues, places, strict=True)]
        gone = list(map(gone_after, reached, wants))
        gone_if_roomy = _total(map(jnp.where, wants, waiting, gone))
        over = gone_if_roomy - offered
        least_over = jnp.minimum(lax.cummin(over), 0)
        missing = offered + least_over - _total(gone)
        if is_first:
            # Every cut-off is too late alike, so even those who take other trains will move.
            moving = [jnp.broadcast_to(one.any(axis=0), one.shape) for one in wants]
        else:
            # An earlier cut-off changes nothing for those whom another train took from further on.
            by_queue = zip(wants, reached, gone, strict=True)
            moving = [one & ((missing[:, None] > 0) | (own >= last)) for one, own, last in by_queue]
        target = missing + _total(map(jnp.multiply, moving, reached if is_first else gone))
        rounding = _ROUNDINGS * jnp.finfo(room.dtype).eps * (offered + gone_if_roomy)
        return _Sweep(places, moving, target, least_over < over, jnp.abs(missing) > rounding)

    def swept(state: tuple[Array, _Sweep]) -> tuple[Array, _Sweep]:
        count, sweep = state
        found = _places_of(sweep.target, queues, sweep.moving, groups_came)
        found = _where(sweep.is_full, found, departures)
        return count + 1, checked(_where(sweep.is_off, found, sweep.cut_offs))

    def goes_on(state: tuple[Array, _Sweep]) -> Bool[Array, ""]:
        return (state[0] < most_sweeps) & state[1].is_off.any()

    departures = [one.departure for one in queues]
    start = jnp.int32(0), checked(departures, is_first=True)
    return lax.while_loop(goes_on, swept, start)[1].cut_offs


def up_to(totals: Float[Array, "points ..."], place: Moment) -> Float[Array, "trains ..."]:
    """A queue's running totals at each train's place in it."""
    before, after = at(totals, place.piece), at(totals, place.piece + 1)
    return before + jnp.expand_dims(place.share, range(1, totals.ndim)) * (after - before)


def gone_after(
    reached: Float[Array, "trains ..."], wants: Bool[Array, "trains ..."]
) -> Float[Array, "trains ..."]:
    """A total that grows along a queue, over all who have boarded by each train."""
    taken, train = jnp.where(wants, reached, 0), jnp.arange(len(reached))
    if len(train) > _MOST_IN_PAIRS or on_cpu():
        return lax.cummax(taken, axis=0)
    has_left = jnp.expand_dims(train <= train[:, None], range(2, taken.ndim + 1))
    return jnp.where(has_left, taken, -jnp.inf).max(axis=1)


def _total(by_queue: Iterable[Float[Array, "trains destinations"]]) -> Float[Array, " trains"]:
    return reduce(jnp.add, by_queue).sum(axis=1)


def _places_of(
    target: Float[Array, " trains"],
    queues: list[Queue],
    moving: list[Bool[Array, "trains destinations"]],
    groups_came: Moment | None,
) -> list[Moment]:
    """The last places before which at most `target` of the `moving` stand, in all the queues."""

    def counted(
        mask: Array, people: Float[Array, "points destinations"]
    ) -> Float[Array, "trains points"]:
        return jnp.matmul(mask.astype(people.dtype), people.T, precision=lax.Precision.HIGHEST)

    starters, starting = queues[0], counted(moving[0], queues[0].people)
    if groups_came is None:
        return [_earlier(_place_of(target, starting[:, :-1], starting[:, 1:]), starters.departure)]
    ahead = counted(moving[0], up_to(starters.people, groups_came))
    changing = counted(moving[1], queues[1].people)
    group = _place_of(target, ahead + changing[:, :-1], ahead + changing[:, 1:])
    group = _earlier(group, queues[1].departure)
    left = target - jax.vmap(up_to)(changing, group)
    starter = _earlier(_place_of(left, starting[:, :-1], starting[:, 1:]), starters.departure)
    came = Moment(groups_came.piece[group.piece], groups_came.share[group.piece])
    return [_where(group.share < 1, _earlier(starter, came), starter), group]


def _place_of(
    target: Float[Array, " trains"],
    begins: Float[Array, "trains pieces"],
    ends: Float[Array, "trains pieces"],
) -> Moment:
    """The last piece that begins within the target, and the share of it that is within."""
    piece = (begins[:, 1:] <= target[:, None]).sum(axis=1, dtype=jnp.int32)
    begin, end = (one[jnp.arange(len(piece)), piece] for one in (begins, ends))
    share = (target - begin) / jnp.where(end > begin, end - begin, 1)
    return Moment(piece, jnp.where(target >= end, 1, jnp.maximum(share, 0)))


def _earlier(one: Moment, other: Moment) -> Moment:
    is_earlier = jnp.where(
        one.piece == other.piece, one.share < other.share, one.piece < other.piece
    )
    return _where(is_earlier, one, other)


def _where(condition: Bool[Array, " trains"], one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)
