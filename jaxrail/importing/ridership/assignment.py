"""Assigns journeys to their quickest way through the network, and keeps the chosen routes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxrail.case.demand import Demand, DemandSum, most_times
from jaxrail.errors import InputError
from jaxrail.importing.ridership import summary as causes
from jaxrail.importing.ridership.counts import EXITS, NO_NAME, CountRows
from jaxrail.importing.ridership.gravity import with_destinations
from jaxrail.importing.ridership.station_names import NO_STATION
from jaxrail.importing.ridership.summary import PassengerLedger
from jaxrail.importing.ridership.system import BOARDING_S, System
from jaxrail.limits import MAX_CLOCK_S, MAX_DEMAND_STATIONS, MAX_ROWS

_FINE_STEP_S, _COARSE_STEP_S = 60, 300
_LONG_INTERVAL_S = 1800

_SERVICE_DAY_S = 18 * 3600


class Leg(NamedTuple):
    """For each pair, a ride on the chosen routes, if its share is above 0."""

    origin: Int[np.ndarray, " pairs"]
    destination: Int[np.ndarray, " pairs"]
    share: Float[np.ndarray, " pairs"]
    remaining_s: Float[np.ndarray, " pairs"]  # from reaching its platform to the journey's end


class QuickestJourneys:
    """The quickest journeys from `origins` (sorted station numbers) to every station.

    Each edge of the graph is one ride with no change, or one walk.
    """

    def __init__(self, system: System, origins: Int[np.ndarray, " origins"]):
        self._count, self._origins = len(system.stations), origins
        numbers = {station.id: number for number, station in enumerate(system.stations)}
        edges = np.concatenate([_rides(system, numbers), _walks(system, numbers)], axis=1)
        # Between two stations that a train joins, those who paid a fare rode.
        self._pairs, first = np.unique(edges[0].astype(int), return_index=True)
        cost_s, self._time_s, self._share = edges[1:, first]
        ends = np.array(np.divmod(self._pairs, self._count), np.int32)  # as SciPy 1.14 needs
        graph = csr_array((cost_s, tuple(ends)), (self._count,) * 2)
        self._before = dijkstra(graph, indices=origins, return_predecessors=True)[1]

    def journeys(
        self, origin: Int[np.ndarray, " pairs"], destination: Int[np.ndarray, " pairs"]
    ) -> tuple[Float[np.ndarray, " pairs"], list[Leg]]:
        """The time from gate to gate, infinite if there is no way, and the legs, last first."""
        row, here = np.searchsorted(self._origins, origin), destination
        time_s = np.where(self._before[row, here] < 0, np.inf, 0)
        legs: list[Leg] = []
        while (going := (before := self._before[row, here].astype(int)) >= 0).any():
            edge = np.searchsorted(self._pairs, before * self._count + here)
            time_s = time_s + going * self._time_s[edge]
            share, until = going * self._share[edge], here
            if legs:  # a change within the chosen routes is the case's own affair
                joined = (share == 1) & (legs[-1].share == 1)
                until = np.where(joined, legs[-1].destination, here)
                legs[-1].share[joined] = 0
            legs.append(Leg(before, until, share, time_s))
            here = np.where(going, before, here)
        return time_s, legs


def _rides(system: System, numbers: dict[str, int]) -> Float[np.ndarray, "4 edges"]:
    """Pair, cost, time and the chosen routes' share, for stations that a train joins.

    Passengers take the first train among the quickest lines, adding a slower one so long as riding
    it beats waiting for those (Chriqui and Robillard's common lines).
    """
    parts = [np.zeros((5, 0))]
    for line in system.lines:
        station, times_s = np.array([numbers[s] for s in line.stations]), np.array(line.times_s)
        first, last = np.triu_indices(len(station), 1)
        pair, ones = station[first] * len(numbers) + station[last], np.ones(len(first))
        rides = [pair, times_s[last] - times_s[first], line.trips * ones, line.chosen * ones]
        rides.append(np.isin(first, line.no_pickup) | np.isin(last, line.no_drop_off))
        parts.append(np.array(rides)[:, (station[first] != station[last]) & (line.trips > 0)])
    every = np.concatenate(parts, axis=1)
    # Riders whom no train may carry stay with the chosen routes, where they count as unserved.
    is_open = every[4] == 0
    every = every[:4, is_open | ((every[3] == 1) & ~np.isin(every[0], every[0, is_open]))]
    pair, ride_s, trips, chosen = every[:, np.lexsort(every[1::-1])]
    pairs, first, edge = np.unique(pair, return_index=True, return_inverse=True)

    def before(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values) - values
        return sums - sums[first][edge]

    half_day_s = _SERVICE_DAY_S / 2
    trips = trips * (ride_s * before(trips) < half_day_s + before(trips * ride_s))
    total, riding_s, own = (np.bincount(edge, trips * v, len(pairs)) for v in (1, ride_s, chosen))
    time_s = riding_s / total + BOARDING_S
    return np.array([pairs, time_s + half_day_s / total, time_s, own / total])


def _walks(system: System, numbers: dict[str, int]) -> Float[np.ndarray, "4 edges"]:
    walks = [
        (numbers[start] * len(numbers) + numbers[end], max(1, walk_s), walk_s, 0)
        for start, end, walk_s in system.interchanges
        if start != end and start in numbers and end in numbers
    ]
    return np.array(sorted(walks), float).reshape(-1, 4).T


class RouteAssignment:
    """Turns a day's counts into demand on the chosen routes, and enters all others in `ledger`.

    `station` is that of each name. The demand returned numbers its stations as `chosen`.
    """

    def __init__(
        self,
        system: System,
        station: Int[np.ndarray, " names"],
        chosen: Int[np.ndarray, " chosen"],
        ledger: PassengerLedger,
        label: str,
    ):
        self.station, self.chosen, self.ledger, self.label = station, chosen, ledger, label
        self.used = np.union1d(station[station != NO_STATION], chosen)
        if len(self.used) > MAX_DEMAND_STATIONS:
            most = f"the limit is {MAX_DEMAND_STATIONS:,}"
            raise InputError(f"{label}: demand at {len(self.used):,} stations; {most}")
        self.paths, self.count = QuickestJourneys(system, self.used), len(system.stations)

    def of_pairs(self, day: Iterable[CountRows], by_exit: bool) -> Demand:
        return self._assigned((self._matched(rows, paired=True) for rows in day), by_exit)

    def of_entries(self, day: Iterable[CountRows]) -> Demand:
        return self._assigned(self._estimated(list(day)), by_exit=False)

    def _estimated(self, parts: list[CountRows]) -> Iterator[Demand]:
        if not parts:
            return
        rows = CountRows(*map(np.concatenate, zip(*parts, strict=True)))
        entries = self._matched(rows.take(rows.origin != EXITS), paired=False)
        exits = self._demand(rows.take(rows.origin == EXITS))
        if len(entries.passengers) * len(self.used) > MAX_ROWS:
            cause = f"its estimate would have more rows than the limit of {MAX_ROWS:,}"
            raise InputError(f"{self.label}: {cause}; count the entries in longer intervals")
        if len(entries.passengers):
            origin, destination = np.meshgrid(self.used, self.used, indexing="ij")
            journey_s = self.paths.journeys(origin.ravel(), destination.ravel())[0]
            exits = exits.take(exits.destination != NO_STATION)
            yield from with_destinations(entries, exits, self.used, journey_s.reshape(origin.shape))

    def _demand(self, rows: CountRows) -> Demand:
        ends = self.station[rows.origin], self.station[rows.destination]
        return Demand(*ends, rows.start_s, rows.end_s, rows.passengers)

    def _matched(self, rows: CountRows, paired: bool) -> Demand:
        demand, by_name = self._demand(rows), self.ledger.by_name
        by_name += np.bincount(rows.origin, rows.passengers, len(by_name))
        elsewhere = rows.passengers * (rows.destination != rows.origin)
        by_name += np.bincount(rows.destination, elsewhere, len(by_name))
        faults = {
            causes.NO_ORIGIN: rows.origin == NO_NAME,
            causes.NO_DESTINATION: paired & (rows.destination == NO_NAME),
            causes.UNMATCHED: (demand.origin == NO_STATION)
            | paired & (demand.destination == NO_STATION),
            causes.SAME_STATION: demand.origin == demand.destination,
        }
        kept = np.ones(len(rows.day), bool)
        for cause, faulty in faults.items():
            self._leave_out(cause, demand, kept & faulty)
            kept &= ~faulty
        return demand.take(kept)

    def _leave_out(self, cause: str, demand: Demand, rows: Bool[np.ndarray, " rows"]) -> None:
        self.ledger.left_out[cause] += demand.passengers[rows].sum()

    def _assigned(self, parts: Iterable[Demand], by_exit: bool) -> Demand:
        summed = DemandSum()
        for demand in parts:
            pairs, pair = np.unique(
                demand.origin * self.count + demand.destination, return_inverse=True
            )
            origin, destination = np.divmod(pairs, self.count)
            journey_s, legs = self.paths.journeys(origin, destination)
            passengers = np.bincount(pair, demand.passengers, len(pairs))
            shares = np.array([np.zeros(len(pairs)), *(leg.share for leg in legs)])
            riding, joined = shares.max(axis=0), np.isfinite(journey_s)
            self._leave_out(causes.NO_WAY, demand, ~joined[pair])
            self.ledger.left_out[causes.OTHER_ROUTES] += passengers @ (joined - riding)
            self.ledger.boarding_again += passengers @ (shares.sum(axis=0) - riding)
            for leg in legs:
                is_part = (leg.origin != origin) | (leg.destination != destination)
                self.ledger.changing += passengers @ (leg.share * is_part)
                rows = leg.share[pair] > 0
                part, at = demand.take(rows), pair[rows]
                shift_s = (0 if by_exit else journey_s[at]) - leg.remaining_s[at]
                ends = (
                    np.searchsorted(self.chosen, end[at]) for end in (leg.origin, leg.destination)
                )
                start_s, end_s = self._moved(part, shift_s)
                summed.add(
                    Demand(next(ends), next(ends), start_s, end_s, part.passengers * leg.share[at])
                )
        return summed.total()

    def _moved(self, demand: Demand, shift_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shifts are rounded, since a case's tables grow with its distinct times."""
        length_s = demand.end_s - demand.start_s
        has_room = most_times(len(self.chosen)) > MAX_CLOCK_S // _FINE_STEP_S
        step_s = np.where(has_room & (length_s < _LONG_INTERVAL_S), _FINE_STEP_S, _COARSE_STEP_S)
        start_s = (demand.start_s + np.rint(shift_s / step_s) * step_s).clip(
            0, MAX_CLOCK_S - length_s
        )
        return start_s, start_s + length_s
