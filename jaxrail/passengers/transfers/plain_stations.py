"""A train's run through plain stations, where no routing ends and no track parts.

All-stop trains pass such stations in one order and at the same gaps. So whoever starts there wants
the trains that were wanted at the station before, and nobody changes. Most stops are of this kind,
so their loop is kept short: all board, and only an overfull train leaves it to put some back.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import add_to, row
from jaxrail.passengers.lookup import computed_once, larger
from jaxrail.passengers.transfers.platform import ArrivedRows, RiderRows, StarterRows, TallyRates
from jaxrail.passengers.transfers.tables import Call

Taken = Float[Array, "stations 2 destinations"]


class PlainStops(NamedTuple):
    """Every pattern's calls in one list."""

    station_and_time: Int[Array, "stops 2"]  # the time is after the trip's start
    is_ahead: Float[Array, "stops destinations"]

    @classmethod
    def of(cls, calls: Call, dtype: jnp.dtype) -> "PlainStops":
        places = jnp.stack([calls.station, calls.departure_s], axis=2)
        return cls(*(lax.collapse(table, 0, 2) for table in (places, calls.is_ahead.astype(dtype))))


class Leaving(NamedTuple):
    """A train as it leaves the stop before a run of plain stations."""

    stop: Int[Array, ""]
    plain_stops: Int[Array, ""]
    time_s: Int[Array, ""]
    capacity: Float[Array, ""]
    is_wanted: Float[Array, " destinations"]


class _Run(NamedTuple):
    stop: Int[Array, ""]  # the last one made
    taken: Taken
    riders: RiderRows
    boarded: ArrivedRows  # at that stop
    is_overfull: Bool[Array, ""]


def through_plain_stations(
    stops: PlainStops,
    starters: StarterRows,
    rates: TallyRates,
    train: Leaving,
    taken: Taken,
    riders: RiderRows,
) -> tuple[Taken, RiderRows]:
    """The last two arguments after the run. The riders still count those who have got off."""
    last = train.stop + train.plain_stops
    start_s = train.time_s - row(stops.station_and_time, train.stop, 1)

    def place(stop: Int[Array, ""]) -> tuple[Int[Array, ""], Int[Array, ""]]:
        return row(stops.station_and_time, stop, 0), start_s + row(stops.station_and_time, stop, 1)

    def with_more(run: _Run, more: ArrivedRows) -> _Run:
        here, time_s = place(run.stop)
        riders = run.riders + rates.of_starters(more, time_s)
        return run._replace(taken=add_to(run.taken, more, here), riders=riders)

    def load(run: _Run) -> Float[Array, ""]:
        return (run.riders[0] * row(stops.is_ahead, run.stop)).sum()

    def take_all(run: _Run) -> _Run:
        stop = run.stop + 1
        here, time_s = place(stop)
        waiting = starters.arrived_by(here, starters.moment(time_s)) - row(run.taken, here)
        boarded = computed_once(train.is_wanted * row(stops.is_ahead, stop) * waiting)
        run = with_more(run._replace(stop=stop, boarded=boarded), boarded)
        return run._replace(is_overfull=load(run) > train.capacity)

    def put_some_back(run: _Run) -> _Run:
        (here, time_s), boarded = place(run.stop), run.boarded
        before = computed_once(row(run.taken, here) - boarded)
        room = larger(train.capacity - load(run) + boarded[0].sum(), 0)
        queues = starters.queues(here, before[0], boarded[0] > 0)
        last_rider = queues.cut_off(starters.moment(time_s), room)
        fit = computed_once(starters.arrived_by(here, last_rider) - before)
        fewer = computed_once(jnp.where((boarded[0] > 0) & (fit[0] > 0), fit, 0) - boarded)
        return with_more(run, fewer)._replace(is_overfull=jnp.array(False))

    def until_overfull(run: _Run) -> _Run:
        run = lax.while_loop(lambda run: (run.stop < last) & ~run.is_overfull, take_all, run)
        return lax.while_loop(lambda run: run.is_overfull, put_some_back, run)

    start = _Run(train.stop, taken, riders, jnp.zeros_like(taken[0]), jnp.array(False))
    end = lax.while_loop(lambda run: run.stop < last, until_overfull, start)
    return end.taken, end.riders
