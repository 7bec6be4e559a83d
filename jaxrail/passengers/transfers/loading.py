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

from jaxrail.passengers.cut_off import Moment
from jaxrail.passengers.event_loop import add_to, as_one_kernel, if_so, put, row
from jaxrail.passengers.lookup import at, computed_once, larger
from jaxrail.passengers.transfers.plain_stations import Leaving, PlainStops, through_plain_stations
from jaxrail.passengers.transfers.platform import (
    NO_GROUP,
    ArrivedRows,
    Groups,
    Platform,
    RiderRows,
    Riders,
    StarterRows,
    Starters,
    Tally,
    TallyRates,
    newly,
)
from jaxrail.passengers.transfers.tables import ARRIVES, CHANGES, STAYS, Patterns, Trips
from jaxrail.passengers.transfers.train_choice import (
    CHANGING,
    STARTING,
    Choices,
    ChoiceTables,
    Events,
    TrainChoice,
    blank_choices,
    choose_trains,
    last_steps,
    unpacked,
)

_SPARE_GROUP, _FIRST_GROUP = NO_GROUP + 1, NO_GROUP + 2
_STATION, _CHANGE, _STOP, _PLAIN_STOPS = range(4)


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


class _Tables(NamedTuple):
    """What the forward pass reads. Steps are numbered through all the patterns."""

    starters: StarterRows
    rates: TallyRates
    fields: Int[Array, "steps 4"]
    capacity: Float[Array, " steps"]
    gets_off: Int[Array, "steps destinations"]
    plain: PlainStops | None

    @classmethod
    def of(cls, passengers: Passengers, patterns: Patterns) -> "_Tables":
        starters, steps, calls = (
            StarterRows.of(passengers.starters),
            patterns.steps,
            patterns.plain_calls,
        )
        stop, plain = steps.call, None
        if calls is not None:
            stop += calls.station.shape[1] * jnp.arange(len(stop), dtype=jnp.int32)[:, None]
            plain = PlainStops.of(calls, starters.arrived.dtype)
        fields = jnp.stack([steps.station, steps.change, stop, steps.plain_stops], axis=2)
        by_step = (
            fields,
            jnp.broadcast_to(patterns.capacity[:, None], stop.shape),
            patterns.gets_off,
        )
        rates = TallyRates.of(passengers.tallies)
        fields, capacity, gets_off = (lax.collapse(one, 0, 2) for one in by_step)
        return cls(starters, rates, fields, capacity, gets_off, plain)


class _State(NamedTuple):
    event: Int[Array, ""]  # the next, counting down
    starters_taken: Float[Array, "stations 2 destinations"]
    changers_taken: Float[Array, "stations people_and_tallies destinations"]
    on_board: Float[Array, "trips people_and_tallies destinations"]
    served: RiderRows
    groups: Groups
    departures: Departures | None


class _Scratch(NamedTuple):
    """The large tables, which one timetable leaves fit for the next. Clearing them is slow."""

    choices: Choices
    on_board: Float[Array, "trips people_and_tallies destinations"]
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
    load: Any = partial(_load_each, patterns=patterns, by_departure=by_departure)
    load = as_one_kernel(load) if one_kernel else load
    served, changers, gone, departures = load(
        *last_steps(patterns, plans),
        _Tables.of(passengers, patterns),
        ChoiceTables.of(patterns, plans.pattern.shape[1]),
        passengers.choice,
    )
    unserved = jax.vmap(left_over)(passengers.starters.arrived.people[:, -1] + changers, gone)
    people, *tallies = served.sum(axis=2).T
    return Loading(Riders(people, tuple(tallies)), unserved, departures)


def left_over(come: Float[Array, "..."], gone: Float[Array, "..."]) -> Float[Array, ""]:
    """How many of those who have come never boarded, leaving out mere rounding."""
    return jnp.where(come - gone > 16 * jnp.finfo(come.dtype).eps * come, come - gone, 0).sum()


def _load_each(
    keys: Int[Array, "plans trips"],
    steps: Int[Array, "plans trips"],
    tables: _Tables,
    choice_tables: ChoiceTables,
    choice: TrainChoice,
    patterns: Patterns,
    by_departure: bool,
) -> tuple[Array, Array, Array, Departures | None]:
    """The served; and by station and destination, those who came to change and all who boarded.

    Only the shapes of `patterns` are read.
    """
    size, (arrived_rows, _, width) = keys.shape[1], tables.starters.arrived.shape
    stations, rows = arrived_rows // len(tables.starters.time_s), tables.rates.rates.shape[1]

    def zeros(*shape: int) -> Float[Array, "..."]:
        return jnp.zeros(shape, tables.starters.arrived.dtype)

    def load(reused: _Scratch, plan: tuple[Array, Array]) -> tuple[_Scratch, Any]:
        count, choices = choose_trains(choice_tables, choice, *plan, reused.choices)
        figures = [zeros(size, patterns.ride.shape[1])] * len(Departures._fields)
        start = _State(
            count - 1,
            zeros(stations, 2, width),
            zeros(stations, rows, width),
            reused.on_board,
            zeros(rows, width),
            reused.groups._replace(latest=jnp.zeros(stations, jnp.int32)),
            Departures(*figures) if by_departure else None,
        )
        happen = partial(_departure_and_changes, tables, choices.events)
        final = lax.while_loop(lambda state: state.event >= 0, happen, start)
        gone = final.starters_taken[:, 0] + final.changers_taken[:, 0]
        changers = at(final.groups.riders, final.groups.latest, 0)
        found = final.served, changers, gone, final.departures
        return _Scratch(choices, final.on_board, final.groups), found

    groups = _FIRST_GROUP + size * len(patterns.changes)
    links = (jnp.zeros(length, jnp.int32) for length in (groups, groups, stations))
    nobody = zeros(size, rows, width), Groups(zeros(groups, rows, width), *links)
    return lax.scan(load, _Scratch(blank_choices(patterns, size), *nobody), (keys, steps))[1]


def _departure_and_changes(tables: _Tables, events: Events, state: _State) -> _State:
    """The next event, which is a departure, and the changes that follow it."""
    state, trips = _depart(tables, events, state), len(state.on_board)

    def is_change(state: tuple[Array, Groups]) -> Bool[Array, ""]:
        return (state[0] >= 0) & ~unpacked(row(events.key, state[0]), trips)[1]

    def join(state: tuple[Array, Groups]) -> tuple[Array, Groups]:
        """Those whom a departure has noted reach the platform, and join its chain."""
        event, groups = state
        (time_s, _, trip), step = unpacked(row(events.key, event), trips), row(events.step, event)
        here, group = row(tables.fields, step, _STATION), _group(tables, groups, trips, trip, step)
        latest = computed_once(row(groups.latest, here))
        walked = tables.rates.after_walking(row(groups.riders, group), time_s)
        # Groups that come at the same instant are one.
        is_one = row(groups.time_s, latest) == time_s
        previous = computed_once(jnp.where(is_one, row(groups.previous, latest), latest))
        # No link is negative. The tests make XLA read both tables first, and so write in place.
        return event - 1, Groups(
            put(groups.riders, computed_once(row(groups.riders, latest) + walked), group),
            put(groups.previous, previous, group),
            put(groups.time_s, jnp.where(previous < 0, 0, time_s), group),
            put(groups.latest, jnp.where(latest < 0, 0, group), here),
        )

    event, groups = lax.while_loop(is_change, join, (state.event, state.groups))
    return state._replace(event=event, groups=groups)


def _group(tables: _Tables, groups: Groups, trips: int, trip: Array, step: Array) -> Int[Array, ""]:
    """The group of those who change at this step, or at the stop that it leads to."""
    change, changes = (
        row(tables.fields, step, _CHANGE),
        (len(groups.time_s) - _FIRST_GROUP) // trips,
    )
    return jnp.where(change < 0, _SPARE_GROUP, _FIRST_GROUP + trip * changes + change)


def _depart(tables: _Tables, events: Events, state: _State) -> _State:
    """Board a train, take it to its next step, and note who gets off by then."""
    starters, rates, groups, trips = (
        tables.starters,
        tables.rates,
        state.groups,
        len(state.on_board),
    )
    key, step = row((events.key, events.step), state.event)
    (time_s, _, trip), field = unpacked(key, trips), partial(row, tables.fields, step)
    here, capacity, now = field(_STATION), row(tables.capacity, step), starters.moment(time_s)
    riders = computed_once(row(state.on_board, trip))

    def wanted_by(who: int) -> Bool[Array, " destinations"]:
        return row(events.wanted, state.event).astype(jnp.int32) & who > 0

    def up_to(last_starter: Moment, changers: RiderRows) -> tuple[ArrivedRows, RiderRows]:
        started, changed = row((state.starters_taken, state.changers_taken), here)
        starting = newly(starters.arrived_by(here, last_starter), started, wanted_by(STARTING))
        return starting, newly(changers, changed, wanted_by(CHANGING))

    def those_who_fit() -> tuple[ArrivedRows, RiderRows]:
        started, changed = row((state.starters_taken, state.changers_taken), here, 0)
        queues = starters.queues(here, started, wanted_by(STARTING))
        platform = Platform(starters, queues, groups, changed, wanted_by(CHANGING))
        room = larger(capacity - riders[0].sum(), 0)
        last_starter, *last_changer = platform.cut_off(now, row(groups.latest, here), room)
        return up_to(last_starter, platform.changers_up_to(*last_changer))

    waiting = up_to(now, row(groups.riders, row(groups.latest, here)))
    waiting = jax.tree.map(computed_once, waiting)
    excess = (riders[0] + waiting[0][0] + waiting[1][0]).sum() - capacity
    starting, changing = if_so(excess > 0, those_who_fit, waiting)
    taken = add_to(state.starters_taken, starting, here)
    leaving = riders + rates.of_starters(starting, time_s) + rates.of_changers(changing, time_s)
    if tables.plain is not None:
        is_wanted = wanted_by(STARTING).astype(capacity.dtype)
        train = Leaving(field(_STOP), field(_PLAIN_STOPS), time_s, capacity, is_wanted)
        taken, leaving = through_plain_stations(
            tables.plain, starters, rates, train, taken, leaving
        )

    def those_who(does: int) -> RiderRows:
        return jnp.where(row(tables.gets_off, step) == does, leaving, 0)

    departures = state.departures
    if departures is not None:
        figures = Departures(
            (starting[0] + changing[0]).sum(),
            jnp.minimum(leaving[0].sum(), capacity),
            jnp.maximum(excess, 0),
            (starting[0] * time_s - starting[1]).sum(),
        )
        place = trip, step % departures.load.shape[1]
        departures = jax.tree.map(lambda *one: put(*one, *place), departures, figures)
    set_down = put(groups.riders, those_who(CHANGES), _group(tables, groups, trips, trip, step))
    return _State(
        state.event - 1,
        taken,
        add_to(state.changers_taken, changing, here),
        put(state.on_board, those_who(STAYS), trip),
        state.served + those_who(ARRIVES),
        groups._replace(riders=set_down),
        departures,
    )
