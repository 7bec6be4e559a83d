"""What the loading at the nodes looks up: the patterns' steps, the demand and the prices."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.case import Case
from jaxrail.passengers.itineraries.weights import JourneyWeights, Stranding
from jaxrail.passengers.nodes.demand import HOUR_S, Grid, node_demand
from jaxrail.passengers.nodes.links import Links
from jaxrail.passengers.nodes.ways import Ways
from jaxrail.passengers.padding import padded

_STATIC = {"static": True}
_MOST_CHANGES = 8
_VECTOR = 8  # destinations are padded to a multiple, which a CPU takes at once
_FINEST_UNITS_PER_S = 4


class Steps(NamedTuple):
    """Each pattern's steps. Ticks count from the pattern's own start, and costs are in units."""

    start: Int[Any, "steps patterns"]  # the node
    end: Int[Any, "steps patterns"]
    link: Int[Any, "steps patterns"]
    leaves: Int[Any, "steps patterns"]  # the tick, rounded down
    changes: Int[Any, "steps patterns"]  # the first tick at which riders can take another train
    rank: Int[Any, "steps patterns"]  # orders the departures from one node in one tick; below 32
    boards: Bool[Any, "steps patterns"]
    alights: Bool[Any, "steps patterns"]
    # A journey's cost is `boarding` of its first step, plus `arriving` or `changing` of its last.
    boarding: Int[Any, "steps patterns"]
    arriving: Int[Any, "steps patterns"]
    changing: Int[Any, "steps patterns"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeTables:
    """Costs are whole numbers of units, so that ties are exact on every device.

    A journey's cost counts the wait from tick 0, and so does not depend on when one came.
    """

    steps: Steps
    is_useful: Bool[Any, "steps patterns destinations"]
    come: Float[Any, "origins ticks destinations"]  # by each tick
    coming: Float[Any, "ticks origins destinations"]  # at each tick
    coming_in_all: Float[Any, "origins ticks"]
    peak_share: Float[Any, "links ticks"]
    tick_cost: Int[Any, ""]  # of waiting
    stranded: Int[Any, ""]  # the cost of one who is never served
    no_way: Int[Any, ""]  # above every cost
    unit_min: Float[Any, ""]
    trains: int = field(metadata=_STATIC)  # the most that a journey takes
    usual_trains: int = field(metadata=_STATIC)  # as far as loads are followed
    for_gpu: bool = field(metadata=_STATIC)

    @property
    def passenger_unit(self) -> float | None:
        """The smallest part of a passenger that a GPU adds; see `rows.added`."""
        return 1 / 256 if self.for_gpu else None

    @property
    def gain_unit_min(self) -> Float[Any, ""] | None:
        """The same for minutes: about a millisecond for each passenger of the day."""
        return self.come[:, -1].sum() * 2.0**-16 if self.for_gpu else None


def node_tables(
    case: Case,
    links: Links,
    grid: Grid,
    weights: JourneyWeights,
    stranding: Stranding,
    *,
    is_thorough: bool,
    for_gpu: bool,
) -> tuple[NodeTables, float]:
    """The tables, and the minutes to add to a cost from them.

    Unless `is_thorough`, nobody rides away from their destination to shorten a wait, and no journey
    has more than one change beyond what some pair of nodes needs.
    """
    weight, nodes, day_s = weights.wait_weight, len(links.stations), grid.ticks * grid.step_s
    highest_s = 2 * (weight + 1) * day_s + _MOST_CHANGES * weights.change_penalty_s
    highest_s += stranding.each_s
    # Each node's costs have a range of int32 to themselves.
    per_s = min(_FINEST_UNITS_PER_S, (2**31 - 1) / (nodes + 1) / highest_s)
    tick_cost = round(weight * grid.step_s * per_s)
    demand = node_demand(case.demand, case.network, links, grid)
    closing_s = stranding.closing_s - grid.zero_s
    ways = Ways.of(links, case.network, weights)
    trains = min(ways.trains + (3 if is_thorough else 1), _MOST_CHANGES)
    goals = -(-nodes // _VECTOR) * _VECTOR
    come = padded(demand.come, 2, goals, "constant")
    tables = NodeTables(
        _steps(links, case, grid.step_s, weights, per_s, tick_cost),
        padded(ways.makes_progress(links).transpose(1, 0, 2) | is_thorough, 2, goals, "constant"),
        come.astype(np.float32),
        np.diff(come, axis=1, prepend=0).transpose(1, 0, 2).astype(np.float32),
        np.diff(come.sum(axis=2), prepend=0).astype(np.float32),
        demand.peak_share[:, (grid.time_s // HOUR_S).clip(0, 48)].astype(np.float32),
        np.int32(tick_cost),
        np.int32(tick_cost * closing_s / grid.step_s + stranding.each_s * per_s),
        np.int32(highest_s * per_s),
        np.float32(1 / per_s / 60),
        trains,
        max(trains - 1, 2),
        for_gpu,
    )
    late = case.demand.clipped(np.array(stranding.closing_s), case.demand.end_s)
    late_s = late.passengers @ ((late.start_s + late.end_s) / 2 - stranding.closing_s)
    out = demand.left_out
    out_s = weight * (stranding.closing_s - (out.start_s + out.end_s) / 2) + stranding.each_s
    fixed_s = weight * (demand.early_s + late_s) - demand.extra_ride_s + out.passengers @ out_s
    return tables, float(fixed_s / 60)


def _steps(
    links: Links, case: Case, step_s: int, weights: JourneyWeights, per_s: float, tick_cost: int
) -> Steps:
    patterns, start = links.patterns, links.node[:, :-1]
    boards, alights = patterns.boards_and_alights(case.network)
    leave_s, reach_s = links.at_starts(patterns.departure_s), links.at_ends(patterns.arrival_s)
    rank = np.zeros_like(start)
    for node in range(len(links.stations)):
        here = links.exists & (start == node)
        rank[here] = np.arange(here.sum()) % 32
    leaves = leave_s // step_s
    costs = (
        tick_cost * leaves - leave_s * per_s,
        reach_s * per_s,
        (reach_s + weights.change_penalty_s) * per_s - tick_cost * reach_s / step_s,
    )
    changes = np.ceil((reach_s + weights.change_s) / step_s)
    whole = (start, links.node[:, 1:], links.link, leaves, changes, rank)
    columns = [np.asarray(values, np.int32) for values in whole]
    columns += links.at_starts(boards), links.at_ends(alights)
    columns += (np.round(values).astype(np.int32) for values in costs)
    return Steps(*(column.T for column in columns))
