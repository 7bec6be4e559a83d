"""Demand as groups with a wanted departure time, and the ways they take through a tree."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.case.demand import Demand
from jaxrail.case.network import Network


class Travellers(NamedTuple):
    """A way is a path to a destination. Every tail of a way is one too, and comes before it.

    A turn is two sections in a row. A way of one section has itself as its `tail`, and the last
    `turn`, which leads nowhere. Times count from the case's start. The arrays are NumPy's
    until they are compiled with.
    """

    way: Int[Array, " groups"]
    wanted_s: Float[Array, " groups"]
    passengers: Float[Array, " groups"]
    moment: Int[Array, " groups"]  # flat index into `moments_s`
    moments_s: Float[Array, "sections moments"]  # the distinct times wanted at each section
    path: Int[Array, "ways longest"]  # sections, then -1
    tail: Int[Array, " ways"]
    turn: Int[Array, " ways"]
    turns: Int[Array, "2 turns"]


def sections_of(network: Network) -> Int[np.ndarray, "sections 2"]:
    """From and to, in the order that numbers the sections."""
    return np.argwhere(np.isfinite(network.run_s))


def section_numbers(network: Network) -> Int[np.ndarray, "stations stations"]:
    exists = np.isfinite(network.run_s)
    return np.where(exists, exists.cumsum().reshape(exists.shape) - 1, -1)


def periods_in(demand: Demand, period_s: float) -> Int[np.ndarray, " rows"]:
    return np.ceil((demand.end_s - demand.start_s) / period_s).astype(int)


def travellers_of(demand: Demand, network: Network, period_s: float, start_s: int) -> Travellers:
    """Each row is cut into periods from its own start, and each period wants its midpoint."""
    periods = periods_in(demand, period_s)
    rows = demand.take(np.repeat(np.arange(len(periods)), periods))
    period = np.arange(periods.sum()) - np.repeat(periods.cumsum() - periods, periods)
    from_s = rows.start_s + period * period_s
    until_s = np.minimum(from_s + period_s, rows.end_s)
    passengers = rows.passengers * (until_s - from_s) / (rows.end_s - rows.start_s)

    pairs, pair = np.unique([rows.origin, rows.destination], axis=1, return_inverse=True)
    paths = [_sections_along(network, *one) for one in pairs.T]
    tails = {path[step:] for path in paths for step in range(len(path))}
    ways = {path: n for n, path in enumerate(sorted(tails, key=lambda path: (len(path), path)))}
    way = np.array([ways[path] for path in paths])[pair]
    groups, group = np.unique([way, (from_s + until_s) / 2 - start_s], axis=1, return_inverse=True)
    way, wanted_s = groups[0].astype(int), groups[1]

    longest, turns = max(map(len, ways)), sorted({path[:2] for path in ways if len(path) > 1})
    path = np.array([(*one, *(-1,) * (longest - len(one))) for one in ways])
    turn_numbers = {turn: number for number, turn in enumerate(turns)}
    parts: Any = (
        way,
        wanted_s,
        np.bincount(group, passengers),
        *_moments(path[way, 0], wanted_s, len(sections_of(network))),
        path,
        np.array([ways.get(one[1:], number) for one, number in ways.items()]),
        np.array([turn_numbers.get(one[:2], len(turns)) for one in ways]),
        np.array([*turns, (0, 0)]).T,
    )
    return Travellers(*parts)


def _sections_along(network: Network, origin: int, destination: int) -> tuple[int, ...]:
    here, there = np.transpose(list(pairwise(network.path(origin, destination))))
    return tuple(section_numbers(network)[here, there].tolist())


def _moments(
    section: Int[np.ndarray, " groups"], wanted_s: Float[np.ndarray, " groups"], sections: int
) -> tuple[Int[np.ndarray, " groups"], Float[np.ndarray, "sections moments"]]:
    distinct, moment = np.unique([section, wanted_s], axis=1, return_inverse=True)
    row = distinct[0].astype(int)
    column = np.arange(len(row)) - np.searchsorted(row, row)
    moments_s = np.zeros((sections, column.max() + 1))
    moments_s[row, column] = distinct[1]
    return np.ravel_multi_index((row, column), moments_s.shape)[moment], moments_s
