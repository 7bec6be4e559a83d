"""A case's passengers, moved to the nodes and onto a grid of times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.demand import Demand
from jaxrail.case.network import Network
from jaxrail.passengers.nodes.links import Links

HOUR_S = 3600


class Grid(NamedTuple):
    """Tick n is at `zero_s + n * step_s` on the clock."""

    zero_s: int
    step_s: int
    ticks: int

    @property
    def time_s(self) -> Int[np.ndarray, " ticks"]:
        return self.zero_s + self.step_s * np.arange(self.ticks)


class NodeDemand(NamedTuple):
    """Demand between nodes.

    Somebody who starts inside a link counts as reaching the node behind in time for the same
    trains, and somebody bound for a station inside one as riding on to the node ahead.
    """

    come: Float[np.ndarray, "origins ticks destinations"]  # by each tick; all, by the last
    early_s: float  # the time by which they come before the tick at which they count, in all
    extra_ride_s: float  # the riding that the move to the nodes adds, in all
    left_out: Demand  # those whom no pattern can carry
    peak_share: Float[np.ndarray, "links hours"]  # of a link's riders, on its busiest section


def node_demand(demand: Demand, network: Network, links: Links, grid: Grid) -> NodeDemand:
    """Move each passenger along the quickest path over the sections that some pattern runs."""
    count, nodes = len(network.stations), len(links.stations)
    link_of, head_s, tail_s = np.full((count, count), -1), *np.zeros((2, count, count))
    for link, path in enumerate(links.paths):
        sections = path[:-1], path[1:]
        arrival_s, departure_s = links.times_on(link)[:, 0]  # of the commonest pattern
        link_of[sections] = link
        head_s[sections] = departure_s[:-1] - departure_s[0]
        tail_s[sections] = arrival_s[-1] - arrival_s[1:]
    onward = replace(network, run_s=np.where(link_of < 0, np.nan, network.run_s)).next_station
    has_path = onward[demand.origin, demand.destination] >= 0
    rows, left_out = demand.take(has_path), demand.take(~has_path)
    before, peak_share = _follow_paths(rows, onward, link_of, len(links.paths))

    first = rows.origin, onward[rows.origin, rows.destination]
    last = before[rows.origin, rows.destination], rows.destination
    ends = np.searchsorted(links.stations, [(path[0], path[-1]) for path in links.paths])
    pair = ends[link_of[first], 0] * nodes + ends[link_of[last], 1]
    rows = replace(rows, start_s=rows.start_s - head_s[first], end_s=rows.end_s - head_s[first])
    come = _come_by_tick(rows, pair, nodes * nodes, grid)
    counted_s = np.diff(come.sum(axis=0), prepend=0) @ grid.time_s
    return NodeDemand(
        come.reshape(nodes, nodes, -1).transpose(0, 2, 1),
        float(counted_s - rows.passengers @ (rows.start_s + rows.end_s) / 2),
        float(rows.passengers @ (head_s[first] + tail_s[last])),
        left_out,
        peak_share,
    )


def _come_by_tick(
    rows: Demand, pair: Int[np.ndarray, " rows"], pairs: int, grid: Grid
) -> Float[np.ndarray, "pairs ticks"]:
    """Each row is a ramp up and a ramp down, which are summed by their second differences."""
    width = grid.ticks + 2
    per_tick = rows.passengers / (rows.end_s - rows.start_s) * grid.step_s
    bends = np.zeros(pairs * width)
    for time_s, rate in ((rows.start_s, per_tick), (rows.end_s, -per_tick)):
        exact = (time_s - grid.zero_s) / grid.step_s
        tick = np.ceil(exact).clip(0, grid.ticks).astype(int)
        for later, share in enumerate((tick - exact, 1 - tick + exact)):
            bends += np.bincount(pair * width + tick + later, rate * share, len(bends))
    come = bends.reshape(pairs, width)[:, : grid.ticks].cumsum(axis=1).cumsum(axis=1)
    come[:, -1] = np.bincount(pair, rows.passengers, pairs)
    return come


def _follow_paths(
    rows: Demand,
    onward: Int[np.ndarray, "stations stations"],
    link_of: Int[np.ndarray, "stations stations"],
    link_count: int,
) -> tuple[Int[np.ndarray, "stations stations"], Float[np.ndarray, "links hours"]]:
    """The last station but one of each pair's path, and `NodeDemand.peak_share`."""
    count, hour = len(onward), ((rows.start_s + rows.end_s) / 2 // HOUR_S).astype(int)
    pairs, row_pair = np.unique(rows.origin * count + rows.destination, return_inverse=True)
    hourly = np.zeros((len(pairs), 49))
    np.add.at(hourly, (row_pair, hour), rows.passengers)
    hourly += np.roll(hourly, 1, axis=1)  # many are still travelling in the next hour
    origin, destination = np.divmod(pairs, count)
    on_section, on_link = np.zeros((count, count, 49)), np.zeros((link_count, 49))
    before, here, link = np.zeros_like(link_of), origin.copy(), np.full(len(pairs), -1)
    while len(going := np.flatnonzero(here != destination)):
        section = here[going], onward[here[going], destination[going]]
        np.add.at(on_section, section, hourly[going])
        entering = going[link_of[section] != link[going]]
        before[origin[going], destination[going]] = section[0]
        here[going], link[going] = section[1], link_of[section]
        np.add.at(on_link, link[entering], hourly[entering])
    busiest = np.zeros_like(on_link)
    np.maximum.at(busiest, link_of[link_of >= 0], on_section[link_of >= 0])
    return before, np.divide(busiest, on_link, out=np.ones_like(busiest), where=on_link > 0)
