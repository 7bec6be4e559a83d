"""A network reduced to its nodes, the stations where trains differ, and the links between them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations, Timetable

# Up to this many stations, all are nodes. On loops, stations are nodes up to the second count.
_ALL_NODES, _LOOP_NODES = 16, 40


@dataclass(frozen=True, eq=False)
class Links:
    """Stopping patterns cut at the nodes. A step is one pattern's passage over one link.

    Past a pattern's end, `call` and `node` repeat its last entry.
    """

    patterns: Timetable
    stations: Int[np.ndarray, " nodes"]
    paths: tuple[Stations, ...]  # by link, which is one-way
    call: Int[np.ndarray, "patterns steps+1"]
    node: Int[np.ndarray, "patterns steps+1"]
    link: Int[np.ndarray, "patterns steps"]
    exists: Bool[np.ndarray, "patterns steps"]

    @classmethod
    def of(cls, patterns: Timetable, is_node: Bool[np.ndarray, " stations"]) -> "Links":
        ways = [row[row >= 0] for row in patterns.station]
        calls = [np.flatnonzero(is_node[way]) for way in ways]
        width = max(map(len, calls))
        call = np.array([np.pad(own, (0, width - len(own)), "edge") for own in calls])
        exists, numbers = np.diff(call) > 0, dict[Stations, int]()
        link = np.zeros(exists.shape, int)
        for pattern, step in np.argwhere(exists):
            path = tuple(ways[pattern][call[pattern, step] : call[pattern, step + 1] + 1].tolist())
            link[pattern, step] = numbers.setdefault(path, len(numbers))
        node = (is_node.cumsum() - 1)[np.take_along_axis(patterns.station, call, axis=1)]
        return cls(patterns, np.flatnonzero(is_node), tuple(numbers), call, node, link, exists)

    def at_starts(self, by_call: Any) -> Any:
        """A value of each pattern's calls, at the node where each step begins."""
        return np.take_along_axis(by_call, self.call[:, :-1], axis=1)

    def at_ends(self, by_call: Any) -> Any:
        """A value of each pattern's calls, at the node where each step ends."""
        return np.take_along_axis(by_call, self.call[:, 1:], axis=1)

    def steps_on(self, link: int) -> tuple[Int[np.ndarray, " steps"], Int[np.ndarray, " steps"]]:
        """The patterns that run over a link, and the step at which each does."""
        pattern, step = np.nonzero(self.exists & (self.link == link))
        return pattern, step

    def times_on(self, link: int) -> Int[np.ndarray, "2 steps stations"]:
        """The arrivals and departures of those patterns, at each of the link's stations."""
        pattern, step = self.steps_on(link)
        calls = pattern[:, None], self.call[pattern, step, None] + np.arange(len(self.paths[link]))
        return np.array([self.patterns.arrival_s[calls], self.patterns.departure_s[calls]])


def nodes_of(
    patterns: Timetable, network: Network, wanted: Bool[np.ndarray, " stations"]
) -> Bool[np.ndarray, " stations"]:
    """The wanted stations, and all others at which the choice of trains can change.

    Every train that enters a link then stops at each station inside it and, if there is any, at
    both its ends. So those stations' passengers can be counted at the ends.
    """
    runs, ends, count = patterns.runs(), patterns.ends(), len(network.stations)
    joined = np.zeros((count, count), bool)
    joined[runs.station, runs.next_station] = joined[runs.next_station, runs.station] = True
    is_served = joined.sum(axis=1) > 0
    if is_served.sum() <= _ALL_NODES:
        return is_served
    boards, alights = patterns.boards_and_alights(network)
    is_limited = np.zeros(count, bool)
    is_limited[runs.station[~boards[runs.trip, runs.call]]] = True
    is_limited[runs.next_station[~alights[runs.trip, runs.call + 1]]] = True
    is_node = wanted | is_limited | joined[is_limited].any(axis=0) | (joined.sum(axis=1) != 2)
    is_node[ends.origin] = is_node[ends.terminus] = True

    # On a loop, a passenger inside a link could set off either way.
    on_loop = np.array([not is_node[one] and _is_on_loop(joined, one) for one in range(count)])
    stride = math.ceil(on_loop.sum() / max(_LOOP_NODES - is_node.sum(), 1))
    for way in patterns.station:
        since_node = 0
        for station in way[way >= 0]:
            since_node += 1
            is_node[station] |= on_loop[station] and since_node >= stride
            since_node *= not is_node[station]
    return is_node & is_served


def _is_on_loop(joined: Bool[np.ndarray, "stations stations"], station: int) -> bool:
    """Whether a station's two neighbours are also joined by another way."""
    one, other = np.flatnonzero(joined[station])
    is_other, reached = np.arange(len(joined)) != station, np.arange(len(joined)) == one
    while ((further := reached | (joined[reached].any(axis=0) & is_other)) != reached).any():
        reached = further
    return bool(reached[other])
