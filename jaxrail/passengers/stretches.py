"""A shortcut through plain stations: those where no routing ends and no track parts.

On a network without loops, all-stop trains pass such stations in one order and at the same gaps.
So whoever starts there wants the trains that were wanted at the station before, nobody changes,
and a train can be taken through the whole stretch at once.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.cut_off import Moment, Queues
from jaxrail.passengers.event_loop import if_so, row, run_events, write
from jaxrail.passengers.patterns import Patterns, Step
from jaxrail.passengers.platform import Come, Starters, newly, summed


class Passage(NamedTuple):
    """A train on its way through. `people` and `wait_s` still count those who have got off."""

    taken: Come  # by station and destination
    people: Float[Array, " destinations"]
    wait_s: Float[Array, " destinations"]  # of those who have boarded in this stretch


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

    def stop(number: Int[Array, ""], train: Passage) -> Passage:
        here, time_s = calls(number).station, start_s + calls(number).departure_s
        now = starters.moment(time_s)

        # Called afresh for a full train, so that the usual case stores none of these rows.
        def found() -> tuple[Float[Array, " destinations"], Queues]:
            is_ahead, taken = calls(number).is_ahead, row(train.taken.people, here)
            queues = Queues(starters.come.people, here, taken, wanted & is_ahead)
            return jnp.where(is_ahead, train.people, 0), queues

        def cut_off() -> Moment:
            riders, queues = found()
            return queues.cut_off(now, jnp.maximum(capacity - riders.sum(), 0))

        (riders, queues), taken = found(), row(train.taken, here)
        last = if_so((riders + queues.waiting(now)).sum() > capacity, cut_off, now)
        boarding = newly(starters.come_by(here, last), taken, queues.served)
        wait_s = train.wait_s + boarding.people * time_s - boarding.arrival_sum_s
        return Passage(
            write(summed(taken, boarding), here), *write((train.people + boarding.people, wait_s))
        )

    return run_events(left.plain_stops, stop, entering)
