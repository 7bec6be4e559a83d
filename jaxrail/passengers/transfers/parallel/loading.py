"""Queue loading with changes of train, sequential in platforms only.

Platforms are loaded in the order in which riders reach them, each for all of its trains at once.
Where loops allow no such order, passes forth and back repeat until nothing changes.

Riders are one array, whose axis of `totals` holds their number and then each `Tally` so far.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.cut_off import Moment
from jaxrail.passengers.lookup import at
from jaxrail.passengers.transfers.loading import Loading, Passengers, left_over
from jaxrail.passengers.transfers.parallel.boarding import Queue, cut_offs, gone_after, up_to
from jaxrail.passengers.transfers.parallel.tables import Layout, PlatformTables
from jaxrail.passengers.transfers.parallel.train_choice import (
    Calls,
    in_time_order,
    onward_of,
    onward_waits,
    who_wants,
)
from jaxrail.passengers.transfers.platform import Riders, Tally
from jaxrail.passengers.transfers.tables import DIRECT, FIRST_CHANGE, NO_USE, Trips

_SETTLED_ROUNDINGS = 256  # by which a pass round a loop may change a total and still be the last


class _Trains(NamedTuple):
    """What is known of a platform's departures before anybody boards."""

    station: Int[Array, "*platforms"]
    last_s: Int[Array, "*platforms"]  # the last departure
    time_s: Int[Array, "*platforms slots"]
    moment: Moment
    capacity: Float[Array, "*platforms slots"]
    came_from: Int[Array, "*platforms slots"]  # the train's departure before, counted over all
    stays: Bool[Array, "*platforms slots destinations"]  # of those who left on that
    starters_want: Bool[Array, "*platforms slots destinations"]
    changers_want: Bool[Array, "*platforms slots destinations"]
    interchange: Int[Array, "*platforms"]


class _Groups(NamedTuple):
    """What is known of the groups who change to a platform before anybody boards."""

    ready_s: Int[Array, "*interchanges groups"]
    came_from: Int[Array, "*interchanges groups"]
    gets_off: Bool[Array, "*interchanges groups destinations"]


class _Loaded(NamedTuple):
    on_board: Float[Array, "*platforms slots totals destinations"]  # on leaving
    boarded: Float[Array, "*platforms destinations"]
    changed_to: Float[Array, "*platforms destinations"]


_LoadLevel = Callable[[Int[Array, ""], _Loaded], _Loaded]


def load_in_parallel(
    passengers: Passengers, tables: PlatformTables, trips: Trips, most_sweeps: int | None = None
) -> Loading:
    """Loads one timetable (Eqs. 16-20, 27 and 28). Under `vmap`, a batch takes as many steps.

    It is exact unless `most_sweeps` limits the corrections of each platform's overloads. Then
    some trains may leave over or under capacity, but nobody is lost or counted twice.
    """
    layout, arrived = tables.layout, passengers.starters.arrived.people
    departures = in_time_order(tables.platforms.departure_s, trips, layout.most_departures)
    trains = _trains(passengers, tables, trips, departures)
    groups = _groups(tables, trips, departures)
    platforms, slots, width = trains.stays.shape
    # Each train is exact within as many sweeps as it has destinations, once those before it are.
    sweeps = 2 * slots * width if most_sweeps is None else most_sweeps

    def load_level(groups: _Groups | None, level: Int[Array, ""], loaded: _Loaded) -> _Loaded:
        first = level * layout.width
        found = jax.vmap(partial(_load_platform, passengers, sweeps, loaded.on_board, groups))(
            jax.tree.map(lambda table: lax.dynamic_slice_in_dim(table, first, layout.width), trains)
        )
        return jax.tree.map(
            lambda table, rows: lax.dynamic_update_slice_in_dim(table, rows, first, 0),
            loaded,
            found,
        )

    one_pass = partial(_each_level, layout, partial(load_level, None), partial(load_level, groups))
    shapes = (platforms, slots, 1 + len(passengers.tallies), width), *[(platforms, width)] * 2
    empty = _Loaded(*(jnp.zeros(shape, arrived.dtype) for shape in shapes))
    loaded = _until_settled(one_pass, empty) if layout.is_cyclic else one_pass(empty)

    next_station = jnp.take_along_axis(tables.platforms.next_station, departures.pattern, axis=1)
    arrives = next_station[..., None, None] == jnp.arange(width)
    people, *tallies = jnp.where(arrives, loaded.on_board, 0).sum(axis=(0, 1, 3))
    starting = jnp.where(tables.platforms.serves, arrived[trains.station, -1], 0)
    unserved = left_over(starting + loaded.changed_to, loaded.boarded)
    unserved += jnp.where(tables.has_no_platform, arrived[:, -1], 0).sum()
    return Loading(Riders(people, tuple(tallies)), unserved, None)


def _trains(
    passengers: Passengers, tables: PlatformTables, trips: Trips, departures: Calls
) -> _Trains:
    platforms, (trip, pattern, time_s) = tables.platforms, departures
    own = jnp.arange(len(trip))[:, None], pattern
    ride, previous = platforms.ride[own], platforms.previous[own]
    onward_s = onward_of(onward_waits(tables, passengers.choice, trips, departures), ride, trip)
    choose = jax.vmap(partial(who_wants, passengers.choice))
    return _Trains(
        platforms.station,
        jnp.where(pattern >= 0, time_s, 0).max(axis=1),
        time_s,
        jax.vmap(jax.vmap(passengers.starters.moment))(time_s),
        tables.capacity[pattern],
        _departure_of(trip, previous, departures),
        (ride != NO_USE) & (previous >= 0)[..., None],
        *choose(time_s[..., None], ride == DIRECT, onward_s),
        platforms.interchange,
    )


def _groups(tables: PlatformTables, trips: Trips, departures: Calls) -> _Groups:
    interchanges = tables.interchanges
    trip, pattern, ready_s = in_time_order(interchanges.ready_s, trips, tables.layout.most_groups)
    own = jnp.arange(len(trip))[:, None]
    previous = interchanges.previous[own, pattern]
    gets_off = tables.platforms.ride[previous, pattern] == FIRST_CHANGE + own[..., None]
    return _Groups(ready_s, _departure_of(trip, previous, departures), gets_off)


def _departure_of(
    trip: Int[Array, "*calls"], platform: Int[Array, "*calls"], departures: Calls
) -> Int[Array, "*calls"]:
    """The number of a trip's departure from a platform, counted over all platforms' slots."""
    slot = (departures.trip[platform] == trip[..., None]).argmax(axis=-1)
    return jnp.maximum(platform, 0) * departures.trip.shape[1] + slot


def _each_level(
    layout: Layout, load_plain: _LoadLevel, load_with_changers: _LoadLevel, loaded: _Loaded
) -> _Loaded:
    """One pass. Levels with changers take twice the work, so each kind has its own loop."""
    levels = np.arange(len(layout.has_changers), dtype=np.int32)
    levels = np.append(levels, levels[-2:0:-1]) if layout.is_cyclic else levels
    has_changers = np.array(layout.has_changers)[levels]

    def between(first: Any, end: Any, load: _LoadLevel, loaded: _Loaded) -> _Loaded:
        return lax.fori_loop(
            first, end, lambda n, so_far: load(jnp.array(levels)[n], so_far), loaded
        )

    if has_changers.all() or not has_changers.any():
        load = load_with_changers if has_changers.any() else load_plain
        return between(0, len(levels), load, loaded)

    def run_of_each(loaded: _Loaded, edges: Any) -> tuple[_Loaded, None]:
        first, middle, end = edges
        loaded = between(first, middle, load_plain, loaded)
        return between(middle, end, load_with_changers, loaded), None

    turns = np.flatnonzero(np.diff(has_changers, prepend=False))
    edges = np.array([0, *turns, *[len(levels)] * (2 - len(turns) % 2)], np.int32)
    return lax.scan(run_of_each, loaded, (edges[:-1:2], edges[1::2], edges[2::2]))[0]


def _until_settled(one_pass: Callable[[_Loaded], _Loaded], empty: _Loaded) -> _Loaded:
    """Repeats a pass until it changes no more than rounding does."""

    def again(state: tuple[_Loaded, Array, Array]) -> tuple[_Loaded, Array, Array]:
        loaded = one_pass(state[0])
        before, after = state[0].on_board, loaded.on_board
        rounding = _SETTLED_ROUNDINGS * jnp.finfo(after.dtype).eps * after.max(axis=(0, 1, 3))
        has_changed = (jnp.abs(after - before) > rounding[:, None]).any()
        # Riders only go forward in time, so each pass settles one more departure at least.
        return loaded, state[1] + 1, has_changed & (state[1] < math.prod(after.shape[:2]))

    return lax.while_loop(lambda state: state[2], again, (empty, jnp.int32(0), jnp.array(True)))[0]


def _load_platform(
    passengers: Passengers,
    most_sweeps: int,
    on_board: Float[Array, "platforms slots totals destinations"],
    groups: _Groups | None,
    trains: _Trains,
) -> _Loaded:
    """A queue's tallies count each wait as if it lasted until the last train, so they only grow."""
    starters, _, tallies = passengers
    rates = Tally(*(jnp.array([0, *rate])[:, None] for rate in zip(*tallies, strict=True)))
    on_board = on_board.reshape(-1, *on_board.shape[2:])
    riders = jnp.where(trains.stays[:, None], at(on_board, trains.came_from), 0)
    room = jnp.maximum(trains.capacity - riders[:, 0].sum(axis=1), 0)

    queues = [Queue(starters.arrived.people[trains.station], trains.starters_want, trains.moment)]
    came = None
    if groups is not None:
        changers, ready_s = _changers(groups, trains, on_board, rates)
        ready = (ready_s <= trains.time_s[:, None]).sum(axis=1, dtype=jnp.int32)
        last_ready = Moment(jnp.maximum(ready - 1, 0), (ready > 0).astype(room.dtype))
        queues.append(Queue(changers[:, 0], trains.changers_want, last_ready))
        came = jax.vmap(starters.moment)(ready_s)
    places = cut_offs(queues, came, room, most_sweeps)

    def with_boarders(riders: Array, gone: Array, per_wait_s: Array) -> Array:
        new = gone - jnp.pad(gone[:-1], ((1, 0), (0, 0), (0, 0)))
        early_s = jnp.maximum(trains.last_s - trains.time_s, 0)[:, None, None]
        return riders + (new - per_wait_s * early_s * new[:, :1])

    people, arrival_sum_s = jax.vmap(partial(starters.arrived_by, trains.station))(places[0])
    waited = rates.per_origin_wait_s * (people * trains.last_s - arrival_sum_s)[:, None]
    is_people = jnp.arange(1 + len(tallies))[:, None] == 0
    gone = gone_after(jnp.where(is_people, people[:, None], waited), trains.starters_want[:, None])
    riders, boarded = with_boarders(riders, gone, rates.per_origin_wait_s), gone[-1, 0]
    if groups is None:
        return _Loaded(riders, boarded, jnp.zeros_like(boarded))
    gone = gone_after(up_to(changers, places[1]), trains.changers_want[:, None])
    riders = with_boarders(riders, gone, rates.per_transfer_wait_s)
    return _Loaded(riders, boarded + gone[-1, 0], changers[-1, 0])


def _changers(
    groups: _Groups,
    trains: _Trains,
    on_board: Float[Array, "departures totals destinations"],
    rates: Tally,
) -> tuple[Float[Array, "groups+1 totals destinations"], Int[Array, " groups"]]:
    """The running totals of the groups who change to a platform, and when each group is there."""
    ready_s, came_from, gets_off = (part[trains.interchange] for part in groups)
    riders = jnp.where(gets_off[:, None] & (trains.interchange >= 0), at(on_board, came_from), 0)
    wait_s = jnp.maximum(trains.last_s - ready_s, 0)[:, None, None]
    riders += riders[:, :1] * (rates.per_transfer + rates.per_transfer_wait_s * wait_s)
    # Groups that come at the same instant are one.
    last_alike = (ready_s <= ready_s[:, None]).sum(axis=1) - 1
    return jnp.pad(at(jnp.cumsum(riders, axis=0), last_alike), ((1, 0), (0, 0), (0, 0))), ready_s
