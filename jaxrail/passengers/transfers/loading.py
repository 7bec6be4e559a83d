"""Queue loading with changes of train, on any network.

Each rider's waiting is added up from train to train, and is counted on reaching the destination.
So whoever is stranded on the way adds nothing to the figures of the served.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.cut_off import Moment, Queues
from jaxrail.passengers.event_loop import as_one_kernel, if_so, put, row, run_events, write
from jaxrail.passengers.transfers.platform import (
    NO_GROUP,
    Arrived,
    Groups,
    Platform,
    Riders,
    Starters,
    Tally,
    newly,
    only,
    summed,
)
from jaxrail.passengers.transfers.tables import ARRIVES, CHANGES, STAYS, Patterns, Step, Trips
from jaxrail.passengers.transfers.train_choice import (
    CHANGING,
    STARTING,
    TrainChoice,
    choose_trains,
    event_count,
)
from jaxrail.runtime.devices import on_cpu

_SPARE_GROUP, _FIRST_GROUP = NO_GROUP + 1, NO_GROUP + 2


class Passengers(NamedTuple):
    """Who travels, how they choose, and what is to be added up for them."""

    starters: Starters
    choice: TrainChoice
    tallies: tuple[Tally, ...]


class Departures(NamedTuple):
    """The figures of each departure. `wait_s` is that of those who start here and board."""

    boardings: Float[Array, "trips steps"]
    load: Float[Array, "trips steps"]
    left_behind: Float[Array, "trips steps"]
    wait_s: Float[Array, "trips steps"]


class Loading(NamedTuple):
    served: Riders
    unserved: Float[Array, ""]
    departures: Departures | None


class _State(NamedTuple):
    starters_taken: Arrived  # by station and destination
    plain_taken: Arrived | None  # the same, at plain stations
    changers_taken: Riders
    on_board: Riders  # by trip and destination
    served: Riders  # by destination
    groups: Groups
    departures: Departures | None


def load_plans(passengers: Passengers, patterns: Patterns, plans: Trips) -> Loading:
    """Loads a batch of timetables one by one, so that each does only its own work."""
    counts, load = event_count(patterns, plans), partial(load_trips, passengers, patterns)
    return lax.map(lambda plan: load(*plan, one_kernel=on_cpu()), (plans, counts))


def load_trips(
    passengers: Passengers,
    patterns: Patterns,
    trips: Trips,
    count: Int[Array, ""],
    *,
    by_departure: bool = False,
    one_kernel: bool = False,
) -> Loading:
    """Loads one timetable, event by event in time order (Eqs. 16-20, 27 and 28).

    It runs under `jit` and, unless as `one_kernel`, under `vmap`.
    """
    load = partial(_load, by_departure=by_departure)
    final = (as_one_kernel(load) if one_kernel else load)(count, passengers, patterns, trips)
    come = (
        passengers.starters.arrived.people[:, -1] + final.groups.riders.people[final.groups.latest]
    )
    gone = final.starters_taken.people + final.changers_taken.people
    gone += 0 if final.plain_taken is None else final.plain_taken.people
    return Loading(jax.tree.map(jnp.sum, final.served), left_over(come, gone), final.departures)


def left_over(come: Float[Array, "..."], gone: Float[Array, "..."]) -> Float[Array, ""]:
    """How many of those who have come never boarded, leaving out mere rounding."""
    return jnp.where(come - gone > 16 * jnp.finfo(come.dtype).eps * come, come - gone, 0).sum()


def _load(
    count: Int[Array, ""],
    passengers: Passengers,
    patterns: Patterns,
    trips: Trips,
    by_departure: bool,
) -> _State:
    starters, choice, tallies = passengers
    events = choose_trains(patterns, choice, trips, count)
    stations, _, width = starters.arrived.people.shape
    size, changes = len(trips.pattern), len(patterns.changes)

    def happen(number: Int[Array, ""], state: _State) -> _State:
        trip, pattern, step, fields, wanted = row(events, count - 1 - number)
        here, time_s, groups = fields.station, fields.time_s, state.groups
        riders, latest = row(state.on_board, trip), row(groups.latest, here)
        started, changed = row((state.starters_taken, state.changers_taken), here)
        queues = Queues(starters.arrived.people, here, started.people, wanted & STARTING > 0)
        platform = Platform(starters, queues, groups, changed.people, wanted & CHANGING > 0)

        now, capacity = starters.moment(time_s), row(patterns.capacity, pattern)

        def up_to(last_starter: Moment, changers: Riders) -> tuple[Arrived, Riders]:
            starting = newly(starters.arrived_by(here, last_starter), started, queues.served)
            return starting, newly(changers, changed, platform.served)

        def those_who_fit() -> tuple[Arrived, Riders]:
            room = jnp.maximum(capacity - riders.people.sum(), 0)
            last_starter, *last_changer = platform.cut_off(now, latest, room)
            return up_to(last_starter, platform.changers_up_to(*last_changer))

        waiting = up_to(now, row(groups.riders, latest))
        excess = (riders.people + waiting[0].people + waiting[1].people).sum() - capacity
        starting, changing = if_so((excess > 0) & (fields.departs == 1), those_who_fit, waiting)
        wait_s = starting.people * time_s - starting.arrival_sum_s
        riders = summed(riders, _boarded(tallies, starting.people, wait_s, changing, time_s))

        plain_taken = state.plain_taken
        if plain_taken is not None:
            entering = _ThroughTrain(plain_taken, riders.people, zeros(width))
            plain_taken, people, more_s = _through_plain_stations(
                starters, patterns, pattern, fields, queues.served, entering
            )
            more = tuple(one.per_origin_wait_s * more_s for one in tallies)
            riders = Riders(people, summed(riders.tallies, more))

        gets_off = row(patterns.gets_off, pattern, step)
        group = _FIRST_GROUP + trip * changes + fields.change
        group = jnp.where(fields.change < 0, _SPARE_GROUP, group)
        figures = Departures(
            (starting.people + changing.people).sum(),
            jnp.minimum(riders.people.sum(), capacity),
            jnp.maximum(excess, 0),
            wait_s.sum(),
        )
        return _State(
            write(summed(started, starting), here),
            write(plain_taken),
            write(summed(changed, changing), here),
            write(only(gets_off == STAYS, riders), trip),
            write(summed(state.served, only(gets_off == ARRIVES, riders))),
            _with_group(groups, group, fields, only(gets_off == CHANGES, riders), tallies),
            write(figures, trip, step) if by_departure else None,
        )

    def zeros(*shape: int) -> Float[Array, "..."]:
        return jnp.zeros(shape, starters.time_s.dtype)

    def nobody(*rows: int) -> Riders:
        return Riders(zeros(*rows, width), (zeros(*rows, width),) * len(tallies))

    groups = _FIRST_GROUP + size * changes
    links = (jnp.zeros(length, jnp.int32) for length in (groups, groups, stations))
    figures = [zeros(size, patterns.ride.shape[1])] * len(Departures._fields)
    none_taken = Arrived(zeros(stations, width), zeros(stations, width))
    empty = _State(
        none_taken,
        None if patterns.plain_calls is None else none_taken,
        nobody(stations),
        nobody(size),
        nobody(),
        Groups(nobody(groups), *links),
        Departures(*figures) if by_departure else None,
    )
    return run_events(count, happen, empty)


def _boarded(
    tallies: tuple[Tally, ...],
    starting: Float[Array, " destinations"],
    wait_s: Float[Array, " destinations"],
    changing: Riders,
    time_s: Int[Array, ""],
) -> Riders:
    """Those who start, with their waiting, and those who change, whose waiting ends now."""
    waits = (
        one.per_origin_wait_s * wait_s + one.per_transfer_wait_s * changing.people * time_s
        for one in tallies
    )
    return summed(changing, Riders(starting, tuple(waits)))


def _with_group(
    groups: Groups,
    group: Int[Array, ""],
    fields: Step,
    set_down: Riders,
    tallies: tuple[Tally, ...],
) -> Groups:
    """A departure notes who will change at its next stop. They join the chain once there."""
    joins, latest, time_s = fields.departs == 0, row(groups.latest, fields.station), fields.time_s
    people, so_far = row(groups.riders, group)
    walked = tuple(
        total + people * (one.per_transfer - one.per_transfer_wait_s * time_s)
        for total, one in zip(so_far, tallies, strict=True)
    )
    joined = summed(row(groups.riders, latest), Riders(people, walked))
    # Groups that come at the same instant are one.
    previous = jnp.where(row(groups.time_s, latest) == time_s, row(groups.previous, latest), latest)
    return Groups(
        write(jax.tree.map(partial(jnp.where, joins), joined, set_down), group),
        write(previous, group),
        write(time_s, group),
        write(jnp.where(joins, group, latest), fields.station),
    )


class _ThroughTrain(NamedTuple):
    """A train on its way through. `people` and `wait_s` still count those who have got off."""

    taken: Arrived  # by station and destination
    people: Float[Array, " destinations"]
    wait_s: Float[Array, " destinations"]  # of those who have boarded in this stretch


class _Stop(NamedTuple):
    station: Int[Array, ""]
    time_s: Int[Array, ""]
    moment: Moment


def _through_plain_stations(
    starters: Starters,
    patterns: Patterns,
    pattern: Int[Array, ""],
    left: Step,
    wanted: Bool[Array, " destinations"],
    entering: _ThroughTrain,
) -> _ThroughTrain:
    """Takes a train through the plain stations that follow the departure `left`.

    All-stop trains pass such stations in one order and at the same gaps. So whoever starts there
    wants the trains that were wanted at the station before, and nobody changes.
    """

    def calls(number: Int[Array, ""] | int) -> Any:
        return row(patterns.plain_calls, pattern, left.call + 1 + number)

    capacity, start_s = row(patterns.capacity, pattern), left.time_s - calls(-1).departure_s

    def reached(number: Int[Array, ""] | int) -> _Stop:
        time_s = start_s + calls(number).departure_s
        return _Stop(calls(number).station, time_s, starters.moment(time_s))

    def stop(
        number: Int[Array, ""], carry: tuple[_ThroughTrain, _Stop]
    ) -> tuple[_ThroughTrain, _Stop]:
        (train, (here, time_s, now)), is_ahead = carry, calls(number).is_ahead

        # Called afresh for a full train, so that the usual case stores none of these rows.
        def found() -> tuple[Float[Array, " destinations"], Arrived, Bool[Array, " destinations"]]:
            return jnp.where(is_ahead, train.people, 0), row(train.taken, here), wanted & is_ahead

        def those_who_fit() -> Arrived:
            riders, taken, served = found()
            queues = Queues(starters.arrived.people, here, taken.people, served)
            last = queues.cut_off(now, jnp.maximum(capacity - riders.sum(), 0))
            return newly(starters.arrived_by(here, last), taken, served)

        riders, taken, served = found()
        waiting = newly(starters.arrived_by(here, now), taken, served)
        boarding = if_so((riders + waiting.people).sum() > capacity, those_who_fit, waiting)
        wait_s = train.wait_s + boarding.people * time_s - boarding.arrival_sum_s
        tables = jax.tree.map(partial(put, index=here), train.taken, summed(taken, boarding))
        # Looked up a stop ahead, since all else there has to wait for it.
        return _ThroughTrain(tables, train.people + boarding.people, wait_s), reached(number + 1)

    return lax.fori_loop(jnp.int32(0), left.plain_stops, stop, (entering, reached(0)))[0]
