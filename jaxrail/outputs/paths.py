"""The track as paths: from end to end for diagrams, and between junctions for maps."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations, is_lap


def joined(network: Network) -> Bool[np.ndarray, "stations stations"]:
    """Where there is track, whichever way it is run."""
    return np.isfinite(network.run_s) | np.isfinite(network.run_s.T)


def is_single_line(network: Network) -> bool:
    """Whether the network is one line without branches or loops."""
    routes = network.routes
    return len(routes) <= 2 and routes[-1] in (routes[0], routes[0][::-1]) and not network.has_loop


def paths_from(costs: Float[np.ndarray, "stations stations"], start: int) -> list[Stations]:
    """The cheapest path to each station within reach, cheapest first. A cost of 0 is no link."""
    # Slow to load, and a single line does without it.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    total, before = dijkstra(csr_array(costs), indices=start, return_predecessors=True)
    paths: dict[int, Stations] = {start: (start,)}
    for station in np.argsort(total, kind="stable")[1 : np.isfinite(total).sum()].tolist():
        paths[station] = (*paths[before[station]], station)
    return list(paths.values())


def end_to_end_paths(network: Network, run: Iterable[Stations] = ()) -> list[Stations]:
    """Paths that between them hold all the track, and each path in `run` whole."""
    if is_single_line(network):
        return [network.routes[0]]
    unseen, run_s = joined(network), np.nan_to_num(network.run_s)
    is_end = unseen.sum(axis=1) == 1
    paths: list[Stations] = []

    def extended(path: Stations, times_s: Float[np.ndarray, "stations stations"]) -> Stations:
        free_s = times_s.copy()
        free_s[:, path] = 0
        onward = max(
            paths_from(free_s, path[-1]),
            key=lambda on: (is_end[on[-1]], unseen[on[:-1], on[1:]].sum(), len(on)),
        )
        return path if len(onward) == 1 else extended(path + onward[1:], times_s)

    def add(seed: Stations) -> None:
        path = seed if is_lap(seed) else extended(extended(seed, run_s)[::-1], run_s.T)[::-1]
        unseen[path[:-1], path[1:]] = unseen[path[1:], path[:-1]] = False
        is_two_way = run_s[path[1:], path[:-1]].all()
        paths.append(min(path, path[::-1]) if is_two_way else path)

    for seed in sorted(run, key=len, reverse=True):
        if not any(holds(path, seed) for path in paths):
            add(seed)
    for here, there in np.argwhere(run_s).tolist():
        if unseen[here, there]:
            add((here, there))
    return paths


def holds(path: Stations, part: Stations) -> bool:
    """Whether `part` is a stretch of the path, run either way."""
    ways = (part, part[::-1])
    return any(way[0] in path and path[path.index(way[0]) :][: len(way)] == way for way in ways)


def corridors(network: Network) -> list[Stations]:
    """The track, cut at its junctions. A ring with none ends where it starts."""
    left = joined(network)
    is_plain = left.sum(axis=1) == 2
    found = []
    for start in np.argsort(is_plain, kind="stable").tolist():
        while left[start].any():
            path = [start]
            while len(path) == 1 or (is_plain[path[-1]] and path[-1] != start):
                path.append(int(left[path[-1]].argmax()))
                left[path[-2], path[-1]] = left[path[-1], path[-2]] = False
            found.append(tuple(path))
    return found


def directions(network: Network, path: Stations) -> list[list[tuple[int, int]]]:
    """The sections along a path, then those against it, if it has any."""
    both = (
        [section for section in pairwise(way) if np.isfinite(network.run_s[section])]
        for way in (path, path[::-1])
    )
    return [sections for sections in both if sections]
