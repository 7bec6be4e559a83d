"""The line's loading for a CPU's search: train after train, in a batch of similar timetables.

A train leaves a platform at much the same time in each of them, so its riders come from the same
few pieces of the demand. Those pieces are taken one by one, for the whole batch at once. Nothing
is then looked up for a single timetable, and one train's riders stay in the fastest cache.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import add_to, as_one_kernel, put, row
from jaxrail.passengers.line.tables import LineTables
from jaxrail.passengers.lookup import computed_once, extremes, larger, smaller
from jaxrail.runtime.devices import on_cpu

ByTimetable = Float[Array, " batch"]
OnBoard = Float[Array, "destinations batch"]
Figures = tuple[Float[Array, "... trains batch"], ...]
Span = tuple[Int[Array, ""], Int[Array, ""]]  # the first, and one past the last

LEAST_BATCH = 16
_MOST_PIECES_A_TRAIN = 2
_TIME, _EVERYONE, _NEAR, _FAR = range(4)


class _Piece(NamedTuple):
    """One curve between two demand times."""

    start: Float[Array, "..."]
    end: Float[Array, "..."]
    growth: Float[Array, "..."]
    per_growth: Float[Array, "..."]


class _Demand(NamedTuple):
    """A platform's curves, in one array because a loop's time goes by its number of arrays."""

    curves: Float[Array, "platforms pieces curves fields"]
    riders: dict[int, Float[Array, "platforms pieces destinations"]]  # by queue

    def piece(self, curve: int, platform: Array, piece: Array) -> _Piece:
        fields = range(len(_Piece._fields))
        return _Piece(*(row(self.curves, platform, piece, curve, field) for field in fields))


class _Gone(NamedTuple):
    """How many have left a queue, and the first piece in which any timetable has someone left."""

    people: Float[Array, "*platforms batch"]
    piece: Int[Array, "*platforms"]


def suits(tables: LineTables, trains: int, batch: int) -> bool:
    """Whether this form applies, and is the quicker: its time grows with the pieces a train."""
    has_few_pieces = tables.platforms.time.knots.shape[-1] <= _MOST_PIECES_A_TRAIN * trains
    applies = on_cpu() and not (tables.is_gpu_form or tables.changes)
    return applies and has_few_pieces and batch >= LEAST_BATCH


def load_by_train(
    tables: LineTables,
    time_s: Float[Array, "directions stations trains batch"],
    capacity: Float[Array, "directions trains batch"],
) -> Figures:
    """The fields of a `LineLoading`, where nobody changes trains. It has no gradient."""
    time, everyone, near, far = tables.platforms
    queues = {_NEAR: near} if far is None else {_NEAR: near, _FAR: far}
    curves = time, everyone, *(queue.total for queue in queues.values())
    knots, growth = (jnp.stack(part, axis=-1) for part in zip(*curves, strict=True))
    pieces = _Piece(
        knots, jnp.roll(knots, -1, axis=2), growth, jnp.where(growth > 0, 1 / growth, 0)
    )
    demand = _Demand(jnp.stack(pieces, axis=-1), {key: one.growth for key, one in queues.items()})
    first, last = (
        (end_s[..., None] >= time.knots[:, :, None, 1:-1]).sum(axis=3, dtype=jnp.int32)
        for end_s in (time_s.min(axis=3), time_s.max(axis=3))
    )
    by_platform = demand, time_s, jnp.stack([first, last + 1], axis=-1)
    figures = as_one_kernel(_load_trains)(
        jnp.int32(len(time_s) * time_s.shape[2]),
        *jax.tree.map(lambda table: lax.collapse(table, 0, 2), by_platform),
        tables.short_span.astype(jnp.int32),
        tables.pattern.through[:, 0],
        capacity,
    )
    return tuple(figure.reshape(time_s.shape) for figure in figures)


def _load_trains(
    trips: Int[Array, ""],
    demand: _Demand,
    time_s: Float[Array, "platforms trains batch"],
    pieces_of_time: Int[Array, "platforms trains 2"],
    short_span: Int[Array, "directions 2"],
    runs_through: Bool[Array, " trains"],
    capacities: Float[Array, "directions trains batch"],
) -> Figures:
    platforms, trains, batch = time_s.shape
    stations = platforms // len(short_span)

    def zeros(*shape: int) -> Float[Array, "... batch"]:
        return jnp.zeros((*shape, batch), time_s.dtype)

    def run(trip: Int[Array, ""], state: tuple[dict[int, _Gone], Figures]) -> tuple:
        direction, train = lax.div(trip, jnp.int32(trains)), lax.rem(trip, jnp.int32(trains))
        through, capacity = row(runs_through, train), row(capacities, direction, train)
        first, last = row(short_span, direction)
        origin = direction * stations
        first_far = last + 1 if _FAR in demand.riders else jnp.int32(stations)

        def call(platform: Int[Array, ""], state: tuple) -> tuple:
            (all_gone, figures), on_board, staying, alightings, gone = state
            position, (now, later) = platform - origin, row(pieces_of_time, platform, train)
            leaves_s, room = (
                row(time_s, platform, train),
                computed_once(larger(capacity - staying, 0)),
            )
            come = _along(demand, platform, _TIME, tuple(gone), leaves_s, (now, later))
            parts, left = _boarding(demand, platform, later, come, gone, room, through)
            ways = {_NEAR: (position + 1, first_far, 0), _FAR: (first_far, stations, first_far)}
            for queue, part in parts.items():
                until = later if queue == _NEAR else jnp.where(through, later, 0)
                on_board, gone[queue] = _board(
                    demand, platform, queue, until, ways[queue], on_board, gone[queue], part
                )
            boardings = reduce(jnp.add, parts.values())
            load = staying + boardings
            found = boardings, alightings, load, left
            figures = tuple(put(*one, platform, train) for one in zip(figures, found, strict=True))
            all_gone = jax.tree.map(lambda *one: put(*one, platform), all_gone, gone)
            # Read here for the next station, so that XLA can write to both tables in place.
            alightings, gone = row(on_board, position + 1), row(all_gone, platform + 1)
            return (all_gone, figures), on_board, load - alightings, alightings, gone

        start = origin + jnp.where(through, 0, first)
        end = origin + jnp.where(through, stations - 1, last)
        empty = state, zeros(stations), zeros(), zeros(), row(state[0], start)
        (gone, (on, off, *others)), _, _, alightings, _ = lax.fori_loop(start, end, call, empty)
        return gone, (on, put(off, alightings, end, train), *others)

    nobody = _Gone(zeros(platforms), jnp.zeros(platforms, jnp.int32))
    # Equal arrays would be filled once and then copied, which is slower.
    blank = tuple(jnp.full_like(time_s, trips < -number) for number in range(4))
    start = dict.fromkeys(demand.riders, nobody), blank
    return lax.fori_loop(jnp.int32(0), trips, run, start)[1]


def _boarding(
    demand: _Demand,
    platform: Int[Array, ""],
    end_piece: Int[Array, ""],
    come: dict[int, ByTimetable],
    gone: dict[int, _Gone],
    room: ByTimetable,
    through: Bool[Array, ""],
) -> tuple[dict[int, ByTimetable], ByTimetable]:
    """How many board from each queue, and how many are left behind."""
    waiting = computed_once(larger(come[_NEAR] - gone[_NEAR].people, 0))
    near = smaller(waiting, room)
    if _FAR not in come:
        return {_NEAR: near}, waiting - near
    far = through.astype(room.dtype) * larger(come[_FAR] - gone[_FAR].people, 0)
    waiting = computed_once(waiting + far)
    boardings = smaller(waiting, room)
    # A full through train first takes the far whom short-turn trains have passed over.
    is_cut = through & (extremes(waiting - boardings)[1] > 0)
    pieces = jnp.where(is_cut, jnp.minimum(gone[_NEAR].piece, gone[_FAR].piece), end_piece)
    last_rider = gone[_NEAR].people + gone[_FAR].people + room
    in_order = _along(demand, platform, _EVERYONE, (_NEAR,), last_rider, (pieces, end_piece))
    near = computed_once(smaller(larger(in_order[_NEAR] - gone[_NEAR].people, 0), near))
    return {_NEAR: near, _FAR: boardings - near}, waiting - boardings


def _along(
    demand: _Demand,
    platform: Int[Array, ""],
    known: int,
    wanted: tuple[int, ...],
    value: ByTimetable,
    pieces: Span,
) -> dict[int, ByTimetable]:
    """The `wanted` curves where the `known` one has that value, within those pieces."""

    def add_piece(number: Int[Array, ""], sums: dict[int, Array]) -> dict[int, Array]:
        of = partial(demand.piece, platform=platform, piece=number)
        share = smaller(larger(value - of(known).start, 0), of(known).growth) * of(known).per_growth
        return {curve: total + share * of(curve).growth for curve, total in sums.items()}

    before = {curve: demand.piece(curve, platform, pieces[0]).start for curve in wanted}
    return lax.fori_loop(*pieces, add_piece, jax.tree.map(partial(jnp.full_like, value), before))


def _board(
    demand: _Demand,
    platform: Int[Array, ""],
    queue: int,
    end_piece: Int[Array, ""],
    destinations: tuple[Any, Any, Any],
    on_board: OnBoard,
    gone: _Gone,
    boardings: ByTimetable,
) -> tuple[OnBoard, _Gone]:
    """Add the next so many of a queue to a train's riders, by destination.

    `destinations` are the first, one past the last, and the one that the queue numbers 0.
    """
    people, (nearest, beyond, zero) = gone.people + boardings, destinations
    (least, most), piece_at = extremes(people), partial(demand.piece, queue, platform)

    def add_piece(state: tuple) -> tuple:
        number, first, on_board = state
        piece = piece_at(number)
        share = smaller(people, piece.end) - larger(gone.people, piece.start)
        share = larger(share, 0) * piece.per_growth

        def add_riders(destination: Int[Array, ""], on_board: OnBoard) -> OnBoard:
            riders = row(demand.riders[queue], platform, number, destination - zero)
            return add_to(on_board, share * riders, destination)

        on_board = lax.fori_loop(nearest, jnp.int32(beyond), add_riders, on_board)
        return number + 1, first + (piece.end <= least), on_board

    def has_riders(state: tuple) -> Bool[Array, ""]:
        return (state[0] < end_piece) & (piece_at(state[0]).start < most)

    _, first, on_board = lax.while_loop(has_riders, add_piece, (gone.piece, gone.piece, on_board))
    return on_board, _Gone(people, first)
