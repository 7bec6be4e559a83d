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


class Trains(NamedTuple):
    """The arrays of a `Timetable` that loading needs, and whom a trip takes only part way."""

    station: Int[Array, "trips calls"]
    departure_s: Float[Array, "trips calls"]
    stops: Bool[Array, "trips calls"]
    capacity: Float[Array, " trips"]
    also_takes: Bool[Array, "trips destinations"] | None = None


class Loading(NamedTuple):
    """The first four are by departure. `wait_min` is the total for those who board."""

    boardings: Float[Array, "trips calls"]
    load: Float[Array, "trips calls"]
    left_behind: Float[Array, "trips calls"]
    wait_min: Float[Array, "trips calls"]
    unserved: Float[Array, "origins destinations"]
    last_riders: Float[Array, "trips destinations"]  # on board over each trip's last section


class _Moment(NamedTuple):
    """A time, as a stretch between two demand times and the share of it that has passed."""

    piece: Int[Array, ""]
    share: Float[Array, ""]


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
    stop_call = (
        jnp.full((trips, stations), -1)
        .at[jnp.arange(trips)[:, None], jnp.where(trains.stops, trains.station, stations)]
        .set(jnp.arange(calls), mode="drop")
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
        queues = _Queues(
            cumulative,
            origin,
            taken=state.taken[origin],
            served=trains.stops[trip, call] & (stop_call[trip] > call),
        )
        now = _Moment(piece[event], share[event])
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


class _Queues(NamedTuple):
    """One station's queues, as one train finds them."""

    cumulative: Float[Array, "origins times destinations"]
    origin: Int[Array, ""]
    taken: Float[Array, " destinations"]
    served: Bool[Array, " destinations"]

    def growth(self, piece: Int[Array, ""]) -> Float[Array, " destinations"]:
        return self.cumulative[self.origin, piece + 1] - self.cumulative[self.origin, piece]

    def waiting(self, by: _Moment) -> Float[Array, " destinations"]:
        arrived = self.cumulative[self.origin, by.piece] + by.share * self.growth(by.piece)
        return jnp.where(self.served, jnp.maximum(arrived - self.taken, 0), 0)

    def cut_off(self, now: _Moment, room: Float[Array, ""]) -> _Moment:
        """The arrival time of the last passenger who fits."""

        def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1] + 1) // 2
            fits = self.waiting(_Moment(middle, jnp.zeros_like(room))).sum() <= room
            return jnp.where(fits, middle, span[0]), jnp.where(fits, span[1], middle - 1)

        whole_span = (jnp.zeros_like(now.piece), now.piece)
        piece, _ = lax.while_loop(lambda span: span[0] < span[1], halve, whole_span)

        # Within the piece the number waiting is convex and piecewise linear, so Newton's method
        # from the right is exact as soon as a step empties no further queue.
        def newton(state: tuple[Array, Array]) -> tuple[Array, Array]:
            waiting = self.waiting(_Moment(piece, state[0]))
            slope = jnp.where(waiting > 0, self.growth(piece), 0).sum()
            step = jnp.maximum(waiting.sum() - room, 0) / jnp.where(slope > 0, slope, 1)
            share = jnp.maximum(state[0] - step, 0)
            return share, (self.waiting(_Moment(piece, share)) > 0).sum() < (waiting > 0).sum()

        start = (jnp.where(piece == now.piece, now.share, 1), jnp.array(True))
        return _Moment(piece, lax.while_loop(lambda state: state[1], newton, start)[0])


load_trains_compiled = jax.jit(load_trains)
