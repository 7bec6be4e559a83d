"""Load the trains first come, first served, from one queue for each station and destination."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.itineraries.choice import Choices
from jaxrail.passengers.itineraries.events import Events

# A train is full only if more than this many are left behind: fewer is rounding.
_NOBODY = 1e-9


class Changes(NamedTuple):
    """Groups who alight short of their destination, by the departure that takes them on."""

    from_event: Int[np.ndarray, " groups"]
    to_event: Int[np.ndarray, " groups"]  # the number of events, for those whom none takes
    destination: Int[np.ndarray, " groups"]
    passengers: Float[np.ndarray, " groups"]


class Loading(NamedTuple):
    """Who is on each train. Of those who start at a station, it takes all up to `cut_off_s`."""

    boardings: Float[np.ndarray, " events"]
    load: Float[np.ndarray, " events"]
    left_behind: Float[np.ndarray, " events"]
    cut_off_s: Float[np.ndarray, " events"]
    changes: Changes


def load_trains(events: Events, choices: Choices, arrivals: Arrivals, change_s: float) -> Loading:
    """Move the passengers through the day, a batch of departures at a time.

    A train with room empties the queues that choose it. Only for a full one does the order
    within the queues matter.
    """
    count, station_count = choices.boards.shape
    queues = _Queues(events, arrivals, change_s)
    # Those who reach the platform between the departure before and this one.
    joining = np.zeros((count + 1, station_count))
    for station, here in enumerate(events.departures):
        arrived = _arrived_by(arrivals, station, events.departure_s[here])
        joining[here] = np.maximum(np.diff(arrived, axis=0, prepend=0), 0)
    waiting = np.zeros((station_count + 1, station_count))
    on_board = np.zeros((events.trip.max(initial=0) + 1, station_count))
    boardings, load, left_behind = np.zeros((3, count))
    number = np.arange(count)
    for batch in events.batches:
        platform, trip = events.platform[batch], events.trip[batch]
        queueing, riding = waiting[platform] + joining[batch], on_board[trip]
        boarding = queueing * choices.boards[batch]
        staying = riding.sum(axis=1)
        room = np.maximum(events.capacity[batch] - staying, 0)
        wanting = boarding.sum(axis=1)
        for row in (wanting > room + _NOBODY).nonzero()[0].tolist():
            boarding[row] = queues.first_to_come(batch.start + row, boarding[row] > 0, room[row])
            left_behind[batch.start + row] = wanting[row] - room[row]
            wanting[row] = room[row]
        emptied = choices.boards[batch] & (left_behind[batch, None] == 0)
        queues.emptied_by[platform] = np.where(
            emptied, number[batch, None], queues.emptied_by[platform]
        )
        waiting[platform] = np.maximum(queueing - boarding, 0)
        boardings[batch], load[batch] = wanting, staying + wanting
        riding += boarding
        alighting = riding * (choices.alights_after[batch] == number[batch, None])
        on_board[trip] = riding - alighting
        alighting[number[: len(trip)], events.next_station[batch]] = 0
        rows = alighting.any(axis=1).nonzero()[0]
        if len(rows):
            np.add.at(joining, events.connection[batch][rows], alighting[rows])
            queues.set_down(batch.start + rows, alighting[rows])
    changes = queues.changes(choices.boards, left_behind == 0)
    return Loading(boardings, load, left_behind, queues.cut_off_s, changes)


def _arrived_by(
    arrivals: Arrivals, station: int, time_s: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "times destinations"]:
    place = np.interp(time_s, arrivals.time_s, np.arange(len(arrivals.time_s)))
    piece = np.minimum(place.astype(int), len(arrivals.time_s) - 2)
    before, after = arrivals.cumulative[station, piece], arrivals.cumulative[station, piece + 1]
    return before + (place - piece)[:, None] * (after - before)


class _Queues:
    """The order in which passengers reached each platform, and what full trains took of them."""

    def __init__(self, events: Events, arrivals: Arrivals, change_s: float) -> None:
        count, station_count = len(events.run), len(events.departures)
        self.events, self.arrivals = events, arrivals
        self.cut_off_s = events.departure_s.copy()
        # By station and destination: the last train with room, and a full one's latest cut-off.
        self.emptied_by = np.full((station_count + 1, station_count), -1)
        self._taken_until_s = np.full((station_count, station_count), arrivals.time_s[0])
        self._departure_s = np.append(events.departure_s, -np.inf)
        self._ready_s = events.arrival_s + change_s
        by_station = np.lexsort((self._ready_s, events.next_station))
        starts = events.next_station[by_station].searchsorted(np.arange(1, station_count))
        self._feeders = np.split(by_station, starts)
        self._feeders_ready_s = np.split(self._ready_s[by_station], starts)
        # A row for each arrival that sets down changers, less those whom full trains took.
        # Few do, and rows never written take no memory.
        self._changers = np.zeros((count, station_count))
        self._row, self._rows_used = np.full(count, -1), 0
        self._onto_full_trains: list[Changes] = []

    def set_down(
        self, event: Int[np.ndarray, " trains"], changers: Float[np.ndarray, "trains destinations"]
    ) -> None:
        rows = np.arange(self._rows_used, self._rows_used + len(event))
        self._changers[rows], self._row[event] = changers, rows
        self._rows_used += len(event)

    def first_to_come(
        self, event: int, wanted: Bool[np.ndarray, " destinations"], room: float
    ) -> Float[np.ndarray, " destinations"]:
        """Take as many as there is room for from the `wanted` queues, in order of arrival."""
        if room <= _NOBODY:
            self.cut_off_s[event] = -np.inf
            return np.zeros(len(wanted))
        station, now_s = self.events.platform[event], self._departure_s[event]
        emptied_by, demand_s = self.emptied_by[station], self.arrivals.time_s
        front_s = np.maximum(self._taken_until_s[station], self._departure_s[emptied_by])
        since_s = min(front_s[wanted].min(), now_s)

        ready_s = self._feeders_ready_s[station]
        feeder = self._feeders[station][
            ready_s.searchsorted(since_s) : ready_s.searchsorted(now_s, "right")
        ]
        feeder = feeder[(self._row[feeder] >= 0) & (self.events.connection[feeder] <= event)]
        rows, ready_s = self._row[feeder], self._ready_s[feeder]
        is_waiting = wanted & (self.events.connection[feeder, None] > emptied_by)
        changers = self._changers[rows] * is_waiting

        # Between these times the number who have come grows evenly; at them it may jump.
        demand_s = demand_s[demand_s.searchsorted(since_s) : demand_s.searchsorted(now_s)]
        time_s = np.unique(np.concatenate([front_s[wanted], demand_s, ready_s, [now_s]]))
        arrived = _arrived_by(self.arrivals, station, time_s)
        front = np.minimum(time_s.searchsorted(front_s), len(time_s) - 1)
        starters = np.maximum(arrived - arrived[front, np.arange(len(front))], 0) * wanted
        instant = time_s.searchsorted(ready_s)
        jump = np.bincount(instant, changers.sum(axis=1), len(time_s))
        come = starters.sum(axis=1) + jump.cumsum()
        last = min(int(come.searchsorted(room)), len(time_s) - 1)
        beyond_room = come[last] - jump[last] - room
        if beyond_room > 0:
            back = beyond_room / (beyond_room + room - come[last - 1])
            cut_off_s = time_s[last] - back * (time_s[last] - time_s[last - 1])
            boarding, share = starters[last] - back * (starters[last] - starters[last - 1]), 0.0
        else:
            cut_off_s, boarding = time_s[last], starters[last]
            share = 1.0 if jump[last] <= _NOBODY - beyond_room else -beyond_room / jump[last]
        self.cut_off_s[event] = cut_off_s
        self._taken_until_s[station, wanted] = np.maximum(front_s[wanted], cut_off_s)
        if not len(feeder):
            return boarding
        changers *= np.where(instant == last, share, instant < last)[:, None]
        self._changers[rows] -= changers
        group, destination = changers.nonzero()
        to_event = np.full(len(group), event)
        self._onto_full_trains.append(
            Changes(feeder[group], to_event, destination, changers[group, destination])
        )
        return boarding + changers.sum(axis=0)

    def changes(
        self, boards: Bool[np.ndarray, "events destinations"], has_room: Bool[np.ndarray, " events"]
    ) -> Changes:
        """At the day's end. Whom no full train took, the first of their choice with room did."""
        count, parts = len(has_room), list(self._onto_full_trains)
        for here, feeder in zip(self.events.departures, self._feeders, strict=True):
            feeder = feeder[self._row[feeder] >= 0]
            changers = self._changers[self._row[feeder]]
            group, destination = changers.nonzero()
            taken_by = np.full((len(here) + 1, boards.shape[1]), count)
            if len(group):
                takes_all = np.where(boards[here] & has_room[here, None], here[:, None], count)
                taken_by[:-1] = np.minimum.accumulate(takes_all[::-1])[::-1]
            to_event = taken_by[
                here.searchsorted(self.events.connection[feeder[group]]), destination
            ]
            parts.append(
                Changes(feeder[group], to_event, destination, changers[group, destination])
            )
        return Changes(*map(np.concatenate, zip(*parts, strict=True)))
