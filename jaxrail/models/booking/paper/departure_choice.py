"""Algorithm 3: the departures that suit those who booked a train, the best first (Eqs. 19-23)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.paper.conflict_graph import Call, Draft, Riders
from jaxrail.passengers.equilibrium.simulation import Bookings


class Legs(NamedTuple):
    """A leg is an itinerary's ride on one train. Those of an itinerary are consecutive."""

    train: Int[np.ndarray, " legs"]
    on: Int[np.ndarray, " legs"]  # calls of the train
    off: Int[np.ndarray, " legs"]
    ride_s: Int[np.ndarray, " legs"]  # at the least running and dwell times
    is_first: Bool[np.ndarray, " legs"]
    is_last: Bool[np.ndarray, " legs"]
    passengers: Float[np.ndarray, " legs"]
    wanted_s: Float[np.ndarray, " legs"]  # at the itinerary's origin


class DepartureCost(NamedTuple):
    """Eq. 23 for one train. Each term is a time of leaving its origin, and the passengers."""

    ideal: Float[np.ndarray, "deviations 2"]  # without deviation (Eqs. 19 and 20)
    earliest: Float[np.ndarray, "joining 3"]  # that keeps a change, with the wait then (Eq. 21)
    latest: Float[np.ndarray, "leaving 3"]  # likewise (Eq. 22)
    missed_s: float  # the paper's M

    def at(self, leave_s: Int[np.ndarray, " times"]) -> Float[np.ndarray, " times"]:
        """In passenger-seconds."""
        ideal_s, passengers = self.ideal.T
        total_s = np.zeros(len(leave_s))
        for way, changes in ((1, self.earliest), (-1, self.latest)):
            total_s += _ramps_s(way * leave_s, way * ideal_s, passengers)
            limit_s, changing, wait_s = changes.T
            total_s += _ramps_s(
                way * leave_s, way * limit_s, changing, changing * (wait_s - self.missed_s)
            )
            total_s += changing.sum() * self.missed_s
        return total_s

    def splits_s(self) -> Float[np.ndarray, " times"]:
        """The whole seconds either side of every bend and jump."""
        ideal_s, earliest_s, latest_s = self.ideal[:, 0], self.earliest[:, 0], self.latest[:, 0]
        return np.concatenate(
            [
                np.floor(ideal_s),
                np.ceil(ideal_s),
                earliest_s - 1,
                earliest_s,
                latest_s,
                latest_s + 1,
            ]
        )


def legs_of(bookings: Bookings, patterns: Timetable) -> Legs:
    """Cut the booked itineraries into legs."""
    runs, (row, step) = bookings.runs, np.nonzero(bookings.boards)
    first, last = bookings.run[row, step], bookings.run[bookings.alights]
    train, on, off = runs.trip[first], runs.call[first], runs.call[last] + 1
    ride_s = patterns.arrival_s[train, off] - patterns.departure_s[train, on]
    is_first, passengers, wanted_s = step == 0, bookings.passengers[row], bookings.wanted_s[row]
    return Legs(train, on, off, ride_s, is_first, np.roll(is_first, -1), passengers, wanted_s)


def cost_of(train: int, legs: Legs, draft: Draft, missed_s: float) -> tuple[DepartureCost, Riders]:
    """What each departure of a train costs its passengers, and what they ask of a repair.

    Every change needs the least transfer time, which Eqs. 21 and 22 leave out.
    """
    transfer_s = draft.railway.settings.transfer_s
    arrival_s, departure_s = draft.patterns.arrival_s[train], draft.patterns.departure_s[train]
    own = np.flatnonzero(legs.train == train)
    first = own[legs.is_first[own]]
    ideal_s = legs.wanted_s[first] - departure_s[legs.on[first]]
    ideal = list(zip(ideal_s, legs.passengers[first], strict=True))
    earliest, latest = [], []
    changes: set[tuple[Call, Call]] = set()
    for leg in own[~legs.is_first[own]].tolist():
        other, rides_s, count = _nearest_placed(leg, -1, legs, draft)
        on, wait_s = int(legs.on[leg]), count * transfer_s
        lead_s = rides_s + wait_s - departure_s[on]
        if other is None:
            ideal.append((legs.wanted_s[leg] + lead_s, legs.passengers[leg]))
            continue
        off = int(legs.train[other]), int(legs.off[other])
        earliest.append((draft.arrival_s(*off) + lead_s, legs.passengers[leg], wait_s))
        if count == 1:
            changes.add((off, (train, on)))
    for leg in own[~legs.is_last[own]].tolist():
        other, rides_s, count = _nearest_placed(leg, 1, legs, draft)
        if other is None:
            continue
        onward, wait_s = (int(legs.train[other]), int(legs.on[other])), count * transfer_s
        lead_s = rides_s + wait_s + arrival_s[legs.off[leg]]
        latest.append((draft.departure_s(*onward) - lead_s, legs.passengers[leg], wait_s))
        if count == 1:
            changes.add(((train, int(legs.off[leg])), onward))
    wanted_s = {
        call: np.sort(legs.wanted_s[first[legs.on[first] == call]]).tolist()
        for call in np.unique(legs.on[first]).tolist()
    }
    terms = np.reshape(ideal, (-1, 2)), np.reshape(earliest, (-1, 3)), np.reshape(latest, (-1, 3))
    return DepartureCost(*terms, missed_s), Riders(wanted_s, sorted(changes))


def ranked_s(cost: DepartureCost, train: int, draft: Draft, was_s: int) -> list[int]:
    """The better end of each linear piece, the best first. Ties go to the nearest to `was_s`."""
    splits_s = _within_window_s(np.append(cost.splits_s(), draft.taken_s(train)), train, draft)
    order = np.lexsort((abs(splits_s - was_s), cost.at(splits_s).round(3)))
    rank = np.argsort(order)
    best = np.minimum(rank[:-1], rank[1:]) if len(rank) > 1 else rank
    return splits_s[order[np.unique(best)]].tolist()


def free_middles_s(train: int, draft: Draft, random: np.random.Generator) -> list[int]:
    """The middles of the spans between departures at its origin, the longest first."""
    edges_s = _within_window_s(np.array(draft.taken_s(train)), train, draft)
    order = np.lexsort((random.random(len(edges_s) - 1), -np.diff(edges_s)))
    return ((edges_s[:-1] + edges_s[1:]) // 2)[order].tolist() or edges_s.tolist()


def _within_window_s(
    times_s: Float[np.ndarray, " times"], train: int, draft: Draft
) -> Int[np.ndarray, " splits"]:
    """Sorted, with the window's ends."""
    window_s = draft.window_s(train)
    return np.unique(np.append(times_s, window_s).clip(*window_s)).astype(int)


def _nearest_placed(leg: int, way: int, legs: Legs, draft: Draft) -> tuple[int | None, int, int]:
    """The itinerary's nearest leg that way on a placed train; the riding and changes up to it."""
    is_end, rides_s, count = legs.is_last if way > 0 else legs.is_first, 0, 0
    while not is_end[leg]:
        leg, count = leg + way, count + 1
        if draft.is_placed[legs.train[leg]]:
            return leg, rides_s, count
        rides_s += legs.ride_s[leg]
    return None, rides_s, count


def _ramps_s(
    times_s: Int[np.ndarray, " times"],
    from_s: Float[np.ndarray, " terms"],
    slope: Float[np.ndarray, " terms"],
    jump_s: Float[np.ndarray, " terms"] | float = 0,
) -> Float[np.ndarray, " times"]:
    """The sum of terms that are 0 until `from_s`, jump there, and then rise."""
    order = np.argsort(from_s)
    begun = np.searchsorted(from_s[order], times_s, side="right")
    slopes, bases_s = (np.append(0, x[order].cumsum()) for x in (slope, jump_s - slope * from_s))
    return slopes[begun] * times_s + bases_s[begun]
