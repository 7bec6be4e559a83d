"""Queue loading with changes of train, event by event: for reported figures, and a CPU's search.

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
from jaxrail.passengers.lookup import at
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
    Choices,
    Events,
    TrainChoice,
    blank_choices,
    choose_trains,
    event_count,
)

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
    """The served with their tallies, the unserved, and any figures by departure."""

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


class _Scratch(NamedTuple):
    """The large tables, which one timetable leaves fit for the next. Clearing them is slow."""

    choices: Choices
    on_board: Riders
    groups: Groups


def load_plans(
    passengers: Passengers,
    patterns: Patterns,
    plans: Trips,
    *,
    by_departure: bool = False,
    one_kernel: bool = True,
) -> Loading:
    """Loads a batch of timetables, each event by event in time order (Eqs. 16-20, 27 and 28).

    They go one by one, so that each does only its own work. `one_kernel` is for a CPU, and cannot
    go under `vmap`.
    """
    load: Any = partial(_load_each, by_departure=by_departure)
    load = as_one_kernel(load) if one_kernel else load
    served, changers, gone, departures = load(
        event_count(patterns, plans), passengers, patterns, plans
    )
    unserved = jax.vmap(left_over)(passengers.starters.arrived.people[:, -1] + changers, gone)
    return Loading(jax.tree.map(partial(jnp.sum, axis=1), served), unserved, departures)


def left_over(come: Float[Array, "..."], gone: Float[Array, "..."]) -> Float[Array, ""]:
    """How many of those who have come never boarded, leaving out mere rounding."""
    return jnp.where(come - gone > 16 * jnp.finfo(come.dtype).eps * come, come - gone, 0).sum()


def _load_each(
    counts: Int[Array, " plans"],
    passengers: Passengers,
    patterns: Patterns,
    plans: Trips,
    by_departure: bool,
) -> tuple[Riders, Array, Array, Departures | None]:
    """The served; and by station and destination, those who came to change and all who boarded."""
    people, size = passengers.starters.arrived.people, plans.pattern.shape[1]
    stations, _, width = people.shape

    def zeros(*shape: int) -> Float[Array, "..."]:
        return jnp.zeros(shape, people.dtype)

    def nobody(*rows: int) -> Riders:
        return Riders(zeros(*rows, width), (zeros(*rows, width),) * len(passengers.tallies))

    def load(reused: _Scratch, plan: tuple[Trips, Array]) -> tuple[_Scratch, Any]:
        trips, count = plan
        choices = choose_trains(patterns, passengers.choice, trips, count, reused.choices)
        none_taken = Arrived(zeros(stations, width), zeros(stations, width))
        figures = [zeros(size, patterns.ride.shape[1])] * len(Departures._fields)
        start = _State(
            none_taken,
            None if patterns.plain_calls is None else none_taken,
            nobody(stations),
            reused.on_board,
            nobody(),
            reused.groups._replace(latest=jnp.zeros(stations, jnp.int32)),
            Departures(*figures) if by_departure else None,
        )
        final = _load(count, passengers, patterns, trips, choices.events, start)
        gone = final.starters_taken.people + final.changers_taken.people
        gone += 0 if final.plain_taken is None else final.plain_taken.people
        changers = at(final.groups.riders.people, final.groups.latest)
        found = final.served, changers, gone, final.departures
        return _Scratch(choices, final.on_board, final.groups), found

    groups = _FIRST_GROUP + size * len(patterns.changes)
    links = (jnp.zeros(length, jnp.int32) for length in (groups, groups, stations))
    blank = _Scratch(blank_choices(patterns, size), nobody(size), Groups(nobody(groups), *links))
    return lax.scan(load, blank, (plans, counts))[1]


def _load(
    count: Int[Array, ""],
    passengers: Passengers,
    patterns: Patterns,
    trips: Trips,
    events: Events,
    start: _State,
) -> _State:
    (starters, _, tallies), changes = passengers, len(patterns.changes)

    def happen(number: Int[Array, ""], state: _State) -> _State:
        trip, step, wanted = row(events, count - 1 - number)
        pattern, start_s = row(trips, trip)
        fields = row(patterns.steps, pattern, step)
        fields = fields._replace(time_s=start_s + fields.time_s)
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
            entering = _ThroughTrain(plain_taken, riders.people, jnp.zeros_like(wait_s))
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
            None if state.departures is None else write(figures, trip, step),
        )

    return run_events(count, happen, start)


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
