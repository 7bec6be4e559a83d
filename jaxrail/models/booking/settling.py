"""Between plans and timetables. A plan's dwells are settled against those who book it."""

from itertools import count

import jax
import numpy as np
from jaxtyping import Array, Int

from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.booking.placement import placed
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.rules import violations
from jaxrail.models.booking.trains import Runs, Track, Trains, runs_of
from jaxrail.passengers.equilibrium.travellers import section_numbers

_FREE_ROUNDS = 3


def settled(trains: Trains, railway: Railway, track: Track) -> Timetable:
    """Every dwell is long enough for the passengers of this very timetable.

    Dwells move passengers, who in turn set the dwells. After a few rounds dwells may only grow,
    which must come to an end. Of the timetables on the way that keep the rule, the best is taken:
    first by the other rules, since a changed dwell can break a connection or cost a trainset.
    """
    trains = jax.tree.map(np.asarray, trains)
    found: list[tuple[float, float, Timetable]] = []
    for rounds in count():
        timetable, train = timetable_of(trains, railway, track)
        bookings = railway.book(timetable)
        trip, call = np.nonzero(timetable.stops & timetable.is_inner)
        at = train[trip], timetable.station[trip, call]
        needed_s = railway.needed_dwell_s(timetable, bookings)[trip, call]
        if (needed_s <= trains.dwell_s[at]).all():
            violation = sum(violations(timetable, railway, bookings).values())
            found.append((violation, bookings.travel_s, timetable))
        dwell_s = trains.dwell_s.copy()
        dwell_s[at] = np.maximum(
            needed_s, (trains.hold_s if rounds < _FREE_ROUNDS else dwell_s)[at]
        )
        if (dwell_s == trains.dwell_s).all():
            break
        trains = trains._replace(dwell_s=dwell_s)
    return min(found, key=lambda one: one[:2])[2]


def timetable_of(
    trains: Trains, railway: Railway, track: Track
) -> tuple[Timetable, Int[np.ndarray, " trips"]]:
    """With the plan's own dwells, and which of its trains each trip is."""
    case, numbers = railway.case, section_numbers(railway.case.network)
    runs, leave_s = jax.device_get(_placed(track, trains))
    leave_s = np.maximum(case.start_s + leave_s.astype(int), 0)
    order = np.lexsort((trains.service, leave_s))
    order, trips = order[np.asarray(trains.runs)[order]], []
    for number, train in enumerate(order, start=1):
        path = railway.services.path[trains.service[train]]
        at = train, numbers[path[:-1], path[1:]]
        departure_s, arrival_s = (leave_s[train] + s[at].astype(int) for s in runs[1:3])
        times_s = np.append(departure_s[0], arrival_s), np.append(departure_s, arrival_s[-1])
        trips.append(Trip(f"T{number:03d}", path, *times_s, np.append(runs.boards[at], True)))
    return Timetable.from_trips(trips, len(case.network.stations)), order


@jax.jit
def _placed(track: Track, trains: Trains) -> tuple[Runs, Array]:
    runs = runs_of(track, trains)
    return runs, placed(track, runs, trains.leave_s)
