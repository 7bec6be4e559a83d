"""A slow float64 reference for the train loading and indicators of Zhang and Ni (2022).

It shares no code with the package, so that the two can be checked against each other.
Equation numbers are the paper's. Passengers are a fluid, and times may be fractional.

line:   station ids in order.
demand: rows of (origin, destination, start_s, end_s, passengers), arriving evenly.
trips:  for each trip its (station, arrival_s, departure_s) in running order. A trip goes either
        way along the line, stops everywhere between its two ends, and takes some time to run.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

# Mean headway in seconds: (full-length, short-turn) trainsets, when they run two to one.
TABLE_4_FLEET = {
    170: (30, 10),
    165: (31, 10),
    160: (32, 10),
    155: (33, 11),
    150: (34, 11),
    145: (35, 12),
    140: (36, 12),
    135: (38, 12),
    130: (39, 13),
    125: (41, 13),
    120: (42, 14),
}


@dataclass
class Loading:
    """What the trains carried. The lists are indexed [trip][call], the last call included."""

    boardings: list[list[float]]
    alightings: list[list[float]]
    loads: list[list[float]]  # on leaving
    left_behind: list[list[float]]  # would have boarded this train, and found no room
    served: float = 0.0  # reached their destination
    unserved: float = 0.0  # still on a platform, be it their first or one where they changed
    wait_min: float = 0.0  # over every boarding
    ride_min: float = 0.0  # Eq. 37


@dataclass(frozen=True)
class _Party:
    """People with one destination who reach a platform evenly, or at once if start == end."""

    destination: Hashable
    start_s: float
    end_s: float
    size: float

    def split(self, time_s, share=1.0):
        """Return (those who come before time_s, the rest).

        If all come at once, exactly at time_s, then `share` of them count as coming before.
        """
        if self.start_s == self.end_s == time_s:
            cut_s, fraction = time_s, share
        elif time_s >= self.end_s:
            cut_s, fraction = self.end_s, 1.0
        elif time_s <= self.start_s:
            cut_s, fraction = self.start_s, 0.0
        else:
            cut_s, fraction = time_s, (time_s - self.start_s) / (self.end_s - self.start_s)
        early = _Party(self.destination, self.start_s, cut_s, self.size * fraction)
        return early, _Party(self.destination, cut_s, self.end_s, self.size - early.size)


def _arrived(parties, time_s, share=1.0):
    return math.fsum(party.split(time_s, share)[0].size for party in parties)


def _cutoff(parties, departure_s, room):
    """Eq. 22: when the last to board came, and the share that fits of a group that came then."""
    if _arrived(parties, departure_s) <= room:
        return departure_s, 1.0
    # The count of arrivals is linear between these times, and jumps at one where a group comes.
    times = {t for party in parties for t in (party.start_s, party.end_s) if t < departure_s}
    last_s, last_count = None, 0.0
    for time_s in [*sorted(times), departure_s]:
        before, after = _arrived(parties, time_s, 0.0), _arrived(parties, time_s, 1.0)
        if before > room:
            fraction = (room - last_count) / (before - last_count)
            cut_s = min(last_s + fraction * (time_s - last_s), time_s)
            # Groups at last_s are in and those at time_s are out, even if cut_s lands on one.
            return cut_s, 1.0 if cut_s < time_s else 0.0
        if after > room:
            return time_s, (room - before) / (after - before)
        last_s, last_count = time_s, after
    raise AssertionError("more people came than fit, so the train must have filled")


def load(line, demand, trips, capacity, change_at_turnback=False):
    """Load the trains first come, first served (Eqs. 20-27), and return a `Loading`.

    By default people board only a trip that reaches their destination. With `change_at_turnback`
    they board any trip going their way, and if it ends short they queue again where it ends, from
    its arrival time. All who reach a platform at the same instant board in proportion.
    """
    position = {station: index for index, station in enumerate(line)}

    def platform(station, towards):
        return station, position[towards] > position[station]

    queues = defaultdict(list)
    for origin, destination, start_s, end_s, passengers in demand:
        if origin == destination or end_s < start_s or passengers < 0:
            raise ValueError(f"bad demand from {origin!r} to {destination!r} at {start_s} s")
        queues[platform(origin, destination)].append(
            _Party(destination, start_s, end_s, passengers)
        )

    departures = []
    for k, trip in enumerate(trips):
        steps = {position[there[0]] - position[here[0]] for here, there in pairwise(trip)}
        if steps not in ({1}, {-1}):
            raise ValueError(f"trip {k} does not run one way, stopping everywhere")
        for i, (here, there) in enumerate(pairwise(trip)):
            if not here[1] <= here[2] < there[1]:
                raise ValueError(f"the times of trip {k} do not advance at call {i}")
            departures.append((here[2], k, i))

    result = Loading(*([[0.0] * len(trip) for trip in trips] for _ in range(4)))
    aboard = [defaultdict(float) for _ in trips]  # for each trip, its riders by destination
    for departure_s, k, i in sorted(departures):
        trip, riders = trips[k], aboard[k]
        station = trip[i][0]
        next_station, next_arrival_s, next_departure_s = trip[i + 1]
        here = platform(station, next_station)

        ahead = {call[0] for call in trip[i + 1 :]}
        willing = [p for p in queues[here] if change_at_turnback or p.destination in ahead]
        waiting = [p for p in queues[here] if not (change_at_turnback or p.destination in ahead)]
        room = max(capacity - math.fsum(riders.values()), 0.0)
        cutoff_s, share = _cutoff(willing, departure_s, room)
        for party in willing:
            boarding, rest = party.split(cutoff_s, share)
            riders[party.destination] += boarding.size
            result.boardings[k][i] += boarding.size
            mean_arrival_s = (boarding.start_s + boarding.end_s) / 2
            result.wait_min += boarding.size * (departure_s - mean_arrival_s) / 60
            result.left_behind[k][i] += _arrived([rest], departure_s)
            if rest.size > 0:
                waiting.append(rest)
        queues[here] = waiting
        result.loads[k][i] = math.fsum(riders.values())

        ends = i + 2 == len(trip)
        until_s = next_arrival_s if ends else next_departure_s
        result.ride_min += result.loads[k][i] * (until_s - departure_s) / 60

        # Who alights at the next call is settled now. Those who change there can join its queue
        # already, because no train takes anyone before the time at which they come.
        home = riders.pop(next_station, 0.0)
        result.served += home
        result.alightings[k][i + 1] = home
        if ends:
            for destination, size in riders.items():
                result.alightings[k][i + 1] += size
                queues[platform(next_station, destination)].append(
                    _Party(destination, next_arrival_s, next_arrival_s, size)
                )

    result.unserved = math.fsum(party.size for queue in queues.values() for party in queue)
    return result


def dwell_s(boardings, alightings, least_dwell_s, seconds_per_passenger):
    """Eq. 5, for one call."""
    return least_dwell_s + seconds_per_passenger * (boardings + alightings)


def headway_figures(directions):
    """Eqs. 3-4: (mean headway, mean deviation from it), in seconds.

    `directions` holds each direction's trips in running order, led by a full-length train that
    ran just before the window. Every trip takes one slot, so on a section that short-turn trips
    do not run, a gap spans several slots and is compared with that many mean headways.
    """
    gaps = []  # (seconds, slots)
    for trips in directions:
        departures = defaultdict(list)
        for slot, trip in enumerate(trips):
            for here, there in pairwise(trip):
                departures[here[0], there[0]].append((here[2], slot))
        for section in departures.values():
            gaps += [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(section)]
    if not gaps:
        raise ValueError("a headway needs two trips in one direction")
    slots = sum(m for _, m in gaps)
    mean_s = math.fsum(gap_s for gap_s, _ in gaps) / slots
    return mean_s, math.fsum(abs(gap_s - m * mean_s) for gap_s, m in gaps) / slots


def load_figures(trips, loading, rated_capacity, shared_sections):
    """Eqs. 2, 39 and 40: peak and mean load factors, over all runs, shared ones and the rest.

    A run is one trip over one section, and each counts once. `shared_sections` holds directed
    (from, to) pairs. A figure over no runs is None.
    """
    factors = {"": [], "shared_": [], "unshared_": []}
    for trip, loads in zip(trips, loading.loads, strict=True):
        for i, (here, there) in enumerate(pairwise(trip)):
            part = "shared_" if (here[0], there[0]) in shared_sections else "unshared_"
            for prefix in ("", part):
                factors[prefix].append(loads[i] / rated_capacity)
    figures = {}
    for prefix, values in factors.items():
        figures[f"{prefix}peak_load"] = max(values) if values else None
        figures[f"{prefix}mean_load"] = fmean(values) if values else None
    return figures


def trainsets_required(full_cycle_s, short_cycle_s, mean_headway_s, full, short):
    """Eqs. 17-19: (full-length, short-turn) trainsets, when they run `full` to `short`."""
    pattern_s = (full + short) * mean_headway_s
    # The tolerance keeps rounding noise in a computed headway from costing a whole trainset.
    return (
        math.ceil(full_cycle_s * full / pattern_s - 1e-9),
        math.ceil(short_cycle_s * short / pattern_s - 1e-9),
    )
