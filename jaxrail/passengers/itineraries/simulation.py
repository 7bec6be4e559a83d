"""A timetable's full simulation of least-cost itineraries, in float64."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.passengers.arrivals import Arrivals, cumulative_arrivals
from jaxrail.passengers.itineraries.choice import Choices, least_cost_choices
from jaxrail.passengers.itineraries.events import Events, ordered_events
from jaxrail.passengers.itineraries.loading import Changes, load_trains
from jaxrail.passengers.itineraries.weights import JourneyWeights
from jaxrail.passengers.journeys import Connections, ItineraryFigures, Journeys


def simulate_itineraries(
    timetable: Timetable, case: Case, weights: JourneyWeights, closing_s: float
) -> Journeys:
    """Simulate passengers who each take the itinerary of least cost, on trains that can fill.

    Nobody foresees a full train. Boarding is first come, first served, and those left behind
    choose again. The unserved wait until `closing_s`. docs/network-journeys.md has the rules.
    `boardings` counts a passenger on every train taken; `wait_min` is of the served alone.
    """
    station_count = len(case.network.stations)
    arrivals = cumulative_arrivals(case.demand, station_count)
    events = ordered_events(timetable, case, weights.change_s)
    choices = least_cost_choices(events, weights)
    loading = load_trains(events, choices, arrivals, weights.change_s)
    prospects = _Prospects(events, choices, loading.changes, weights)
    tally = _Tally(events, weights, closing_s)
    tally.add_changes(loading.changes, prospects)
    for origin in np.unique(case.demand.origin).tolist():
        starts = _starts(origin, events, choices, loading.cut_off_s, arrivals, closing_s)
        tally.add_starts(origin, starts, prospects)
    event = np.argsort(events.run)
    return Journeys(
        timetable.runs(),
        boardings=loading.boardings[event],
        load=loading.load[event],
        left_behind=loading.left_behind[event],
        wait_min=tally.wait_s[event] / 60,
        unserved=tally.unserved,
        itineraries=tally.figures(
            _connections(events, loading.changes, timetable.runs(), weights.change_s)
        ),
    )


class _Starts(NamedTuple):
    """One origin's passengers, in groups by first train and destination; and those left over."""

    event: Int[np.ndarray, " groups"]
    destination: Int[np.ndarray, " groups"]
    passengers: Float[np.ndarray, " groups"]
    wait_s: Float[np.ndarray, " groups"]  # of all in the group together
    unserved: float
    unserved_wait_s: float


def _starts(
    origin: int,
    events: Events,
    choices: Choices,
    cut_off_s: Float[np.ndarray, " events"],
    arrivals: Arrivals,
    closing_s: float,
) -> _Starts:
    """Cut an origin's arrival curves at the cut-offs of the trains that its passengers choose."""
    knot_s, arrived = arrivals.time_s, arrivals.cumulative[origin]
    growth, length_s = np.diff(arrived, axis=0), np.diff(knot_s)
    time_sums_s = np.zeros_like(arrived)
    time_sums_s[1:] = (growth * (knot_s[:-1] + length_s / 2)[:, None]).cumsum(axis=0)

    def come_by(time_s: np.ndarray, destination: np.ndarray) -> Float[np.ndarray, "2 groups"]:
        """How many have come, and the sum of the times at which they did."""
        time_s = time_s.clip(knot_s[0], knot_s[-1])
        piece = knot_s[1:-1].searchsorted(time_s)
        more = growth[piece, destination] * (time_s - knot_s[piece]) / length_s[piece]
        more_s = more * (time_s + knot_s[piece]) / 2
        return np.array(
            [arrived[piece, destination] + more, time_sums_s[piece, destination] + more_s]
        )

    here, wanted = events.departures[origin], np.flatnonzero(arrived[-1])
    taken_until_s = np.full((len(wanted), len(here) + 1), -np.inf)
    taken_until_s[:, 1:] = np.where(choices.boards[here][:, wanted].T, cut_off_s[here], -np.inf)
    taken_until_s = np.maximum.accumulate(taken_until_s, axis=1)
    queue, departure = np.nonzero(taken_until_s[:, 1:] > taken_until_s[:, :-1])
    event, destination = here[departure], wanted[queue]
    taken = come_by(cut_off_s[event], destination)
    taken[:, 1:] -= taken[:, :-1] * (queue[1:] == queue[:-1])
    wait_s = np.maximum(taken[0] * events.departure_s[event] - taken[1], 0)

    end_s = taken_until_s[:, -1]
    gone = come_by(end_s, wanted)
    unserved = np.maximum(come_by(np.full(len(wanted), np.inf), wanted)[0] - gone[0], 0).sum()
    left, left_s = (come_by(np.maximum(end_s, closing_s), wanted) - gone).sum(axis=1)
    some = taken[0] > 0
    groups = event[some], destination[some], taken[0, some], wait_s[some]
    return _Starts(*groups, float(unserved), max(float(left * closing_s - left_s), 0))


class _Leg(NamedTuple):
    """What lies ahead of a passenger who boards."""

    ride_s: Float[np.ndarray, " groups"]  # on this train
    served: Float[np.ndarray, " groups"]  # the chance of reaching the destination
    cost_s: Float[np.ndarray, " groups"]  # the mean cost from here on, the unserved counted as 0


class _Prospects:
    """What becomes of the riders of one train with one destination, who are perfectly mixed."""

    def __init__(
        self, events: Events, choices: Choices, changes: Changes, weights: JourneyWeights
    ) -> None:
        self._events, self._alights_after = events, choices.alights_after
        shape = choices.boards.shape
        keys, group = np.unique(
            changes.from_event * shape[1] + changes.destination, return_inverse=True
        )
        # Those who alight together to change are a group. Group 0 has arrived.
        group, size = group + 1, len(keys) + 1
        self._group = np.zeros(shape, np.int32)
        self._group.flat[keys] = np.arange(1, size)
        share = changes.passengers / np.bincount(group, changes.passengers)[group]
        goes_on = changes.to_event < shape[0]
        stranded = np.bincount(group, share * ~goes_on, size)
        group, share = group[goes_on], share[goes_on]
        from_event, to_event, destination, _ = (column[goes_on] for column in changes)
        wait_s = events.departure_s[to_event] - events.arrival_s[from_event]
        change_cost_s = weights.wait_weight * wait_s + weights.change_penalty_s
        self._lost: np.ndarray = np.zeros(size)
        self._cost_s: np.ndarray = np.zeros(size)
        # Each round settles the journeys with one more change ahead.
        while True:
            leg = self.on_boarding(to_event, destination)
            lost = stranded + np.bincount(group, share * (1 - leg.served), size)
            cost_s = np.bincount(group, share * (leg.served * change_cost_s + leg.cost_s), size)
            if np.array_equal([lost, cost_s], [self._lost, self._cost_s], equal_nan=True):
                break
            self._lost, self._cost_s = lost, cost_s

    def on_boarding(
        self, event: Int[np.ndarray, " groups"], destination: Int[np.ndarray, " groups"]
    ) -> _Leg:
        last = self._alights_after[event, destination]
        group = self._group[last, destination]
        ride_s = self._events.arrival_s[last] - self._events.departure_s[event]
        served = np.maximum(1 - self._lost[group], 0)
        return _Leg(ride_s, served, served * ride_s + self._cost_s[group])


class _Tally:
    """Adds up each wait and the ride after it, apart for the served and the unserved."""

    def __init__(self, events: Events, weights: JourneyWeights, closing_s: float) -> None:
        self._events, self._weights, self._closing_s = events, weights, closing_s
        station_count = len(events.departures)
        self.wait_s, self.unserved = np.zeros(len(events.run)), 0.0
        self._ride_s = self._unserved_cost_s = 0.0
        self._pair_served, self._pair_cost_s = np.zeros((2, station_count, station_count))
        self._changes, self._change_wait_s = np.zeros((2, station_count))

    def add_starts(self, origin: int, starts: _Starts, prospects: _Prospects) -> None:
        leg = prospects.on_boarding(starts.event, starts.destination)
        self._add_legs(starts.event, starts.passengers, starts.wait_s, leg, penalty_s=0)
        self._add_unserved(starts.unserved, starts.unserved_wait_s)
        cost_s = self._weights.wait_weight * starts.wait_s * leg.served
        cost_s += starts.passengers * leg.cost_s
        np.add.at(self._pair_served[origin], starts.destination, starts.passengers * leg.served)
        np.add.at(self._pair_cost_s[origin], starts.destination, cost_s)

    def add_changes(self, changes: Changes, prospects: _Prospects) -> None:
        events = self._events
        goes_on = changes.to_event < len(events.run)
        stranded, since_s = changes.passengers * ~goes_on, events.arrival_s[changes.from_event]
        self._add_unserved(stranded.sum(), stranded @ np.maximum(self._closing_s - since_s, 0))
        from_event, to_event, destination, passengers = (column[goes_on] for column in changes)
        wait_s = passengers * (events.departure_s[to_event] - events.arrival_s[from_event])
        leg = prospects.on_boarding(to_event, destination)
        self._add_legs(to_event, passengers, wait_s, leg, self._weights.change_penalty_s)
        np.add.at(self._changes, events.platform[to_event], passengers * leg.served)
        np.add.at(self._change_wait_s, events.platform[to_event], wait_s * leg.served)

    def _add_legs(
        self,
        event: Int[np.ndarray, " groups"],
        passengers: Float[np.ndarray, " groups"],
        wait_s: Float[np.ndarray, " groups"],
        leg: _Leg,
        penalty_s: float,
    ) -> None:
        np.add.at(self.wait_s, event, wait_s * leg.served)
        self._ride_s += float((passengers * leg.served) @ leg.ride_s)
        spent_s = self._weights.wait_weight * wait_s + passengers * (leg.ride_s + penalty_s)
        self._unserved_cost_s += float(spent_s @ (1 - leg.served))

    def _add_unserved(self, passengers: float, wait_s: float) -> None:
        self.unserved += float(passengers)
        self._unserved_cost_s += self._weights.wait_weight * float(wait_s)

    def figures(self, connections: Connections) -> ItineraryFigures:
        weights, wait_s, changes = self._weights, self.wait_s.sum(), self._changes.sum()
        cost_s = self._ride_s + weights.wait_weight * wait_s + weights.change_penalty_s * changes
        return ItineraryFigures(
            served=float(self._pair_served.sum()),
            ride_min=self._ride_s / 60,
            wait_min=float(wait_s) / 60,
            changes=float(changes),
            cost_min=float(cost_s) / 60,
            unserved_cost_min=self._unserved_cost_s / 60,
            pair_served=self._pair_served,
            pair_cost_min=self._pair_cost_s / 60,
            station_changes=self._changes,
            station_change_wait_min=self._change_wait_s / 60,
            connections=connections,
        )


def _connections(events: Events, changes: Changes, runs: Runs, change_s: float) -> Connections:
    count = len(events.run)
    from_event, to_event, _, passengers = (one[changes.to_event < count] for one in changes)
    keys, link = np.unique(
        events.run[from_event] * count + events.run[to_event], return_inverse=True
    )
    from_run, to_run = np.divmod(keys, max(count, 1))
    spare_s = runs.departure_s[to_run] - runs.arrival_s[from_run] - float(change_s)
    return Connections(from_run, to_run, np.bincount(link, passengers).astype(float), spare_s)
