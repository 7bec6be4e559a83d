"""The way that passengers take through the whole network, and its parts on the chosen routes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxrail.importing.ridership.system import System

# For each train taken: the wait for it, and the walk from it to the gates or the next platform.
BOARDING_S = 300
_SERVICE_DAY_S = 18 * 3600


class Leg(NamedTuple):
    """For each pair, a ride on the chosen routes, if its share is above 0."""

    origin: Int[np.ndarray, " pairs"]
    destination: Int[np.ndarray, " pairs"]
    share: Float[np.ndarray, " pairs"]
    remaining_s: Float[np.ndarray, " pairs"]  # from reaching its platform to the journey's end


class Paths:
    """Each edge is one ride with no change, or one walk. `origins` are sorted station numbers."""

    def __init__(self, system: System, origins: Int[np.ndarray, " origins"]):
        self._count, self._origins = len(system.stations), origins
        numbers = {station.id: number for number, station in enumerate(system.stations)}
        edges = np.concatenate([_rides(system, numbers), _walks(system, numbers)], axis=1)
        # Between two stations that a train joins, those who paid a fare rode.
        self._pairs, first = np.unique(edges[0].astype(int), return_index=True)
        cost_s, self._time_s, self._share = edges[1:, first]
        graph = csr_array((cost_s, np.divmod(self._pairs, self._count)), (self._count,) * 2)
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
    parts = [np.zeros((4, 0))]
    for line in system.lines:
        station, times_s = np.array([numbers[s] for s in line.stations]), np.array(line.times_s)
        first, last = np.triu_indices(len(station), 1)
        pair, ones = station[first] * len(numbers) + station[last], np.ones(len(first))
        rides = [pair, times_s[last] - times_s[first], line.trips * ones, line.chosen * ones]
        parts.append(np.array(rides)[:, (station[first] != station[last]) & (line.trips > 0)])
    every = np.concatenate(parts, axis=1)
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
        for station, other, walk_s in system.interchanges
        for start, end in ((station, other), (other, station))
        if start != end and start in numbers and end in numbers
    ]
    return np.array(sorted(walks), float).reshape(-1, 4).T
