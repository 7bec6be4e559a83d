"""A shortcut through plain stations: those where no routing ends and no track parts.

On a network without loops, all-stop trains pass such stations in one order and at the same gaps.
So whoever starts there wants the trains that were wanted at the station before, nobody changes,
and a train can be taken through the whole stretch at once.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.cut_off import Moment, Queues
from jaxrail.passengers.event_loop import if_so, put, row
from jaxrail.passengers.transfers.patterns import Patterns, Step
from jaxrail.passengers.transfers.platform import Come, Starters, newly, summed


class Passage(NamedTuple):
    """A train on its way through. `people` and `wait_s` still count those who have got off."""

    taken: Come  # by station and destination
    people: Float[Array, " destinations"]
    wait_s: Float[Array, " destinations"]  # of those who have boarded in this stretch


class _Stop(NamedTuple):
    station: Int[Array, ""]
    time_s: Int[Array, ""]
    moment: Moment


def plain_stations(network: Network, trips: Timetable) -> Bool[np.ndarray, " stations"]:
    """`trips` must stop everywhere, and take the same time over each section and stop."""
    joined, ends = np.isfinite(network.run_s) | np.isfinite(network.run_s.T), trips.ends()
    is_plain = (joined.sum(axis=1) == 2) & (not network.has_loop)
    is_plain[ends.origin] = is_plain[ends.terminus] = False
    return is_plain


def passed(
    starters: Starters,
    patterns: Patterns,
    pattern: Int[Array, ""],
    left: Step,
    wanted: Bool[Array, " destinations"],
    entering: Passage,
) -> Passage:
    """After the plain stops that follow the departure `left`, as `Events` holds it."""

    def calls(number: Int[Array, ""] | int) -> Any:
        return row(patterns.plain_calls, pattern, left.call + 1 + number)

    capacity, start_s = row(patterns.capacity, pattern), left.time_s - calls(-1).departure_s

    def reached(number: Int[Array, ""] | int) -> _Stop:
        time_s = start_s + calls(number).departure_s
        return _Stop(calls(number).station, time_s, starters.moment(time_s))

    def stop(number: Int[Array, ""], carry: tuple[Passage, _Stop]) -> tuple[Passage, _Stop]:
        (train, (here, time_s, now)), is_ahead = carry, calls(number).is_ahead

        # Called afresh for a full train, so that the usual case stores none of these rows.
        def found() -> tuple[Float[Array, " destinations"], Come, Bool[Array, " destinations"]]:
            return jnp.where(is_ahead, train.people, 0), row(train.taken, here), wanted & is_ahead

        def those_who_fit() -> Come:
            riders, taken, served = found()
            queues = Queues(starters.come.people, here, taken.people, served)
            last = queues.cut_off(now, jnp.maximum(capacity - riders.sum(), 0))
            return newly(starters.come_by(here, last), taken, served)

        riders, taken, served = found()
        waiting = newly(starters.come_by(here, now), taken, served)
        boarding = if_so((riders + waiting.people).sum() > capacity, those_who_fit, waiting)
        wait_s = train.wait_s + boarding.people * time_s - boarding.arrival_sum_s
        tables = jax.tree.map(partial(put, index=here), train.taken, summed(taken, boarding))
        # Looked up a stop ahead, since all else there has to wait for it.
        return Passage(tables, train.people + boarding.people, wait_s), reached(number + 1)

    return lax.fori_loop(jnp.int32(0), left.plain_stops, stop, (entering, reached(0)))[0]
