"""The least waiting under a fleet limit, by integer programming, for lines where no train fills."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array


def least_cost(model):
    """A path of departures for each direction; trainsets at each terminus never run out."""
    limits, tables = model.line.limits, model._pairs.tables
    slots = int(limits.last_slot) + 1
    arcs = [
        (way, slot, gap)
        for way in (0, 1)
        for slot in range(slots)
        for gap in (-1, *range(limits.min_gap, limits.max_gap + 1))
        if (slot <= limits.latest_first if gap < 0 else slot >= gap)
    ]
    # After the arcs: the trainsets standing at each terminus before each slot, and after the last.
    stock = len(arcs) + np.arange(2 * (slots + 1)).reshape(2, -1)
    flow, trainsets = (
        lil_array((2 * slots, stock.max() + 1)),
        lil_array((2 * slots, stock.max() + 1)),
    )
    for column, (way, slot, gap) in enumerate(arcs):
        flow[way * slots + slot, column] = 1
        if gap > 0:
            flow[way * slots + slot - gap, column] = -1
        trainsets[way * slots + slot, column] = 1
        if slot + limits.turn[way] < slots:
            trainsets[(1 - way) * slots + slot + limits.turn[way], column] = -1
    for way, slot in np.ndindex(2, slots):
        trainsets[way * slots + slot, stock[way, slot : slot + 2]] = -1, 1
    ends = np.tile(np.arange(slots) == slots - 1, 2) * 1.0
    is_arc, is_parked = np.zeros((2, stock.max() + 1))
    is_arc[: len(arcs)], is_parked[stock[:, 0]] = 1, 1
    cost = np.append([tables[way].cost[slot, gap] for way, slot, gap in arcs], np.zeros(stock.size))
    constraints = [
        LinearConstraint(flow, ends, ends),
        LinearConstraint(trainsets, 0, 0),
        LinearConstraint([is_arc, is_parked], 0, [model.case.max_trips, model.case.max_fleet]),
    ]
    found = milp(
        cost,
        constraints=constraints,
        integrality=is_arc,
        bounds=Bounds(0),
        options={"mip_rel_gap": 1e-6},
    )
    return found.fun if found.success else None
