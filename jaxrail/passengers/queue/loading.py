"""Queue loading for any stopping pattern on any network: the definition that fast forms follow.

Departures are taken in time order. A platform is one queue a destination; a train takes, from the
queues that it serves, everyone who came before one cut-off time, set so that it is just full.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.cut_off import Moment, Queues


class Trains(NamedTuple):
    """The arrays of a `Timetable` that loading needs, and whom a trip takes only part way."""

    station: Int[Array, "trips calls"]
    departure_s: Float[Array, "trips calls"]
    stops: Bool[Array, "trips calls"]
    capacity: Float[Array, " trips"]
    also_takes: Bool[Array, "trips destinations"] | None = None
    alights: Bool[Array, "trips calls"] | None = None  # if not at just the `stops`, where all board


class Loading(NamedTuple):
    """The passengers of a loaded timetable. `wait_min` is the total for those who board."""

    boardings: Float[Array, "trips calls"]
    load: Float[Array, "trips calls"]
    left_behind: Float[Array, "trips calls"]
    wait_min: Float[Array, "trips calls"]
    unserved: Float[Array, "origins destinations"]
    last_riders: Float[Array, "trips destinations"]  # on board over each trip's last section


class _State(NamedTuple):
    taken: Float[Array, "origins destinations"]
    taken_arrival_s: Float[Array, "origins destinations"]  # the sum of their arrival times
    on_board: Float[Array, "trips destinations"]
    figures: Float[Array, "events 4"]


def load_trains(arrivals: Arrivals, trains: Trains) -> Loading:
    """Load one timetable. Pure and of fixed shape, so it runs under `jit` and `vmap`."""
    cumulative = jnp.asarray(arrivals.cumulative)
    # Relative times keep sums of arrival times small enough for float32.
    time_s = jnp.asarray(arrivals.time_s - arrivals.time_s[0])
    departure_s = (trains.departure_s - arrivals.time_s[0]).ravel()
    stations, (trips, calls) = cumulative.shape[0], trains.station.shape
    arrival_sums_s = jnp.diff(cumulative, axis=1) * (time_s[:-1] + time_s[1:])[:, None] / 2
    arrival_sums_s = jnp.cumsum(arrival_sums_s, axis=1) - arrival_sums_s
    alights = trains.stops if trains.alights is None else trains.alights
    stop_call = (  # the later of a lap's two calls at its first station
        jnp.full((trips, stations), -1)
        .at[jnp.arange(trips)[:, None], jnp.where(alights, trains.station, stations)]
        .max(jnp.arange(calls), mode="drop")
    )
    if trains.also_takes is not None:
        stop_call = jnp.where(trains.also_takes, calls, stop_call)
    leaves = jnp.pad(trains.station[:, 1:] >= 0, ((0, 0), (0, 1))).ravel()
    order = jnp.argsort(jnp.where(leaves, departure_s, jnp.inf), stable=True)
    piece = jnp.clip(jnp.searchsorted(time_s, departure_s) - 1, 0, len(time_s) - 2)
    share = jnp.clip((departure_s - time_s[piece]) / jnp.diff(time_s)[piece], 0, 1)

    def depart(position: Int[Array, ""], state: _State) -> _State:
        event = order[position]
        trip, call = jnp.divmod(event, calls)
        origin = trains.station[trip, call]
        riders = jnp.where(jnp.arange(stations) == origin, 0, state.on_board[trip])
        room = jnp.maximum(trains.capacity[trip] - riders.sum(), 0)
        queues = Queues(
            cumulative,
            origin,
            taken=state.taken[origin],
            served=trains.stops[trip, call] & (stop_call[trip] > call),
        )
        now = Moment(piece[event], share[event])
        waiting = queues.waiting(now).sum()
        cut = lax.cond(waiting > room, lambda: queues.cut_off(now, room), lambda: now)
        boarding = queues.waiting(cut)
        mean_s = time_s[cut.piece] + cut.share * (time_s[cut.piece + 1] - time_s[cut.piece]) / 2
        sum_s = arrival_sums_s[origin, cut.piece] + cut.share * queues.growth(cut.piece) * mean_s
        arrival_s = jnp.where(boarding > 0, sum_s - state.taken_arrival_s[origin], 0)
        figures = [
            boarding.sum(),
            jnp.minimum((riders + boarding).sum(), trains.capacity[trip]),
            jnp.maximum(waiting - room, 0),
            (boarding * departure_s[event] - arrival_s).sum() / 60,
        ]
        return _State(
            state.taken.at[origin].add(boarding),
            state.taken_arrival_s.at[origin].add(arrival_s),
            state.on_board.at[trip].set(riders + boarding),
            state.figures.at[event].set(jnp.stack(figures)),
        )

    shapes = [(stations, stations), (stations, stations), (trips, stations), (trips * calls, 4)]
    empty = _State(*(jnp.zeros(shape, cumulative.dtype) for shape in shapes))
    final = lax.fori_loop(0, leaves.sum(), depart, empty)
    unserved = cumulative[:, -1] - final.taken
    rounding = 16 * jnp.finfo(unserved.dtype).eps * cumulative[:, -1]
    boardings, load, left_behind, wait_min = final.figures.T.reshape(4, trips, calls)
    unserved = jnp.where(unserved > rounding, unserved, 0)
    return Loading(boardings, load, left_behind, wait_min, unserved, final.on_board)


load_trains_compiled = jax.jit(load_trains)
