"""The crowding model's line loading as a tuned numba event loop: the benchmark's rival.

It reads the same tables of arrivals as jaxrail. Through riders wait for a through train.

- Riders are summed over a train and all before it, so boarding adds one interpolated row.
- Rows are whole vectors. Their width is no constant, or LLVM would unroll them into scalar code.
- A pointer follows the time of day, so nothing is searched unless a train fills.
"""

from collections.abc import Callable

import jax
import numpy as np
from numba import float32, get_num_threads, njit, prange, uint64
from numpy.typing import NDArray

from jaxrail.passengers.line.tables import LineTables

_OPTIONS = {"fastmath": True, "error_model": "numpy"}
# Without reference counts, which every view of an array would otherwise cost.
_helper = njit(_nrt=False, forceinline=True, **_OPTIONS)


@_helper
def _by(knots, piece, share):
    return knots[piece] + share * (knots[piece + uint64(1)] - knots[piece])


@_helper
def _reaches(knots, value, piece):
    """The moment, no later than in `piece`, at which a curve has that value."""
    while piece > 0 and knots[piece] > value:
        piece -= uint64(1)
    growth = knots[piece + uint64(1)] - knots[piece]
    return piece, (value - knots[piece]) / growth if growth > 0 else float32(0)


def loader(tables: LineTables, capacity: float) -> Callable[[NDArray], NDArray]:
    """From times by [timetable, direction, station, train] to three figures for each timetable.

    They are the peak of load and left behind, the sum of loads, and that of all who get on or off.
    """
    assert not tables.changes and tables.platforms.far is not None
    time, everyone, near, far = jax.device_get(tables.platforms)
    spans, through = np.asarray(tables.short_span, np.int64), np.asarray(tables.pattern.through)
    near_width, far_width = near.arrived.shape[-1], far.arrived.shape[-1]
    curves = time.knots, everyone.knots, near.total.knots, far.total.knots
    rows = near.arrived, near.growth, far.arrived, far.growth
    arrays = tuple(np.array(one, np.float32) for one in (*curves, *rows))

    @_helper
    def direction(way, time_s, arrays, span, through, room, near_on, far_on, loads, figures):
        times, alls, nears, fars, near_rows, near_growth, far_rows, far_growth = arrays
        zero, one, (first, last) = float32(0), uint64(1), span
        near_on[:], far_on[:], loads[:] = 0, 0, 0
        peak, carried, exchanged = figures[0], zero, zero
        for station in range(len(time_s)):
            here, is_shared = uint64(station), first <= station < last
            knots_s, near_come, far_come = times[way, here], nears[way, here], fars[way, here]
            piece = near_piece = far_piece = uint64(0)
            near_share = far_share = near_gone = far_gone = ended = zero
            for train in range(uint64(len(loads))):
                ending = (
                    near_on[train, here] if station <= last else far_on[train, station - last - 1]
                )
                alighting = (
                    loads[train] if station == last and not through[train] else ending - ended
                )
                load, ended, boarding = loads[train] - alighting, ending, zero
                if (through[train] or is_shared) and station < len(time_s) - 1:
                    now_s = time_s[here, train]
                    while knots_s[piece + one] <= now_s:
                        piece += one
                    share = (now_s - knots_s[piece]) / (knots_s[piece + one] - knots_s[piece])
                    near_now = _by(near_come, piece, share)
                    far_now = _by(far_come, piece, share) if through[train] else far_gone
                    waiting, free = (near_now - near_gone) + (far_now - far_gone), room - load
                    peak = max(peak, load + waiting)
                    if waiting <= free:
                        boarding, near_gone, far_gone = waiting, near_now, far_now
                        near_piece, near_share = piece, share
                        if through[train]:
                            far_piece, far_share = piece, share
                    else:
                        boarding = near_room = max(free, zero)
                        if through[train]:
                            cut = _reaches(alls[way, here], near_gone + far_gone + boarding, piece)
                            near_room = max(_by(near_come, cut[0], cut[1]) - near_gone, zero)
                        near_gone, far_gone = near_gone + near_room, far_gone + boarding - near_room
                        near_piece, near_share = _reaches(near_come, near_gone, piece)
                        far_piece, far_share = _reaches(far_come, far_gone, piece)
                    load += boarding
                else:
                    load = zero
                loads[train] = load
                carried, exchanged = carried + load, exchanged + boarding + alighting
                if station < last:
                    for to in range(uint64(near_on.shape[1])):
                        near_on[train, to] += (
                            near_rows[way, here, near_piece, to]
                            + near_share * near_growth[way, here, near_piece, to]
                        )
                for to in range(uint64(far_on.shape[1])):
                    far_on[train, to] += (
                        far_rows[way, here, far_piece, to]
                        + far_share * far_growth[way, here, far_piece, to]
                    )
        figures[0], figures[1], figures[2] = peak, figures[1] + carried, figures[2] + exchanged

    @njit(parallel=True, **_OPTIONS)
    def load(time_s, arrays, spans, through, room, threads):
        count, directions, _, trains = time_s.shape
        figures = np.zeros((count, 3), np.float32)
        for thread in prange(threads):
            near_on = np.empty((trains, near_width), np.float32)
            far_on, loads = np.empty((trains, far_width), np.float32), np.empty(trains, np.float32)
            for one in range(thread * count // threads, (thread + 1) * count // threads):
                for way in range(directions):
                    line = uint64(way), time_s[one, way], arrays, (spans[way, 0], spans[way, 1])
                    direction(*line, through, room, near_on, far_on, loads, figures[one])
        return figures

    constants = arrays, spans, through[:, 0].copy(), np.float32(capacity), get_num_threads()
    return lambda time_s: load(time_s, *constants)
