"""The ways between nodes if every pattern ran all day, and which rides make progress."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.network import Network
from jaxrail.passengers.itineraries.weights import JourneyWeights
from jaxrail.passengers.nodes.links import Links

# Ways whose costs are this near count as equally good.
NEARLY_S = 120


class Ways(NamedTuple):
    """Costs with no waiting but the least that a change takes."""

    ride_s: Float[np.ndarray, "patterns first last"]  # over those steps; infinite if not allowed
    onward_s: Float[np.ndarray, "nodes goals"]  # after alighting there
    least_s: Float[np.ndarray, "nodes goals"]
    change_s: float  # the cost of a change
    trains: int  # the most that any journey needs

    @classmethod
    def of(cls, links: Links, network: Network, weights: JourneyWeights) -> "Ways":
        patterns, is_there = links.patterns, np.eye(len(links.stations), dtype=bool)
        boards, alights = patterns.boards_and_alights(network)
        boards, alights = (
            links.at_starts(boards) & links.exists,
            links.at_ends(alights) & links.exists,
        )
        leave_s, reach_s = links.at_starts(patterns.departure_s), links.at_ends(patterns.arrival_s)
        is_allowed = np.triu(boards[..., None] & alights[:, None])
        ride_s = np.where(is_allowed, reach_s[:, None] - leave_s[..., None], np.inf)
        direct_s = np.full(is_there.shape, np.inf)
        np.minimum.at(direct_s, (links.node[:, :-1, None], links.node[:, None, 1:]), ride_s)
        change_s = weights.change_penalty_s + weights.wait_weight * weights.change_s
        least_s, trains = direct_s, 1
        while True:
            onward_s = np.where(is_there, 0, least_s + change_s)
            better_s = (direct_s[..., None] + onward_s).min(axis=1)
            if (better_s >= least_s).all():
                return cls(ride_s, onward_s, least_s, change_s, trains)
            trains += bool((np.isfinite(better_s) & np.isinf(least_s) & ~is_there).any())
            least_s = better_s

    def via_s(self, links: Links, pattern: int) -> Float[np.ndarray, "first last goals"]:
        """The least cost to each goal by riding those steps of a pattern."""
        return self.ride_s[pattern, ..., None] + self.onward_s[links.node[pattern, 1:]]

    def makes_progress(self, links: Links) -> Bool[np.ndarray, "patterns steps goals"]:
        """The steps after which one need not come back to where they began, or that save time."""
        nodes, (start, end) = len(links.stations), (links.node[:, :-1], links.node[:, 1:])
        joined = np.zeros((nodes, nodes), bool)
        joined[start[links.exists], end[links.exists]] = True
        progress = np.zeros((*start.shape, nodes), bool)
        for node, others in enumerate(~np.eye(nodes, dtype=bool)):
            reached = np.diag(others)
            while ((further := reached | (reached @ joined & others)) != reached).any():
                reached = further
            progress[start == node] = reached[end[start == node]]
        for pattern in range(len(start)):
            via_s = self.via_s(links, pattern)
            is_best = np.isfinite(via_s) & (via_s <= self.least_s[start[pattern], None] + NEARLY_S)
            is_best &= (start[pattern, :, None] != np.arange(nodes))[:, None]
            progress[pattern] |= is_best.any(axis=0) | is_best.any(axis=1)
        return progress
