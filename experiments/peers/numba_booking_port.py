"""jaxrail's own booking equilibrium as numba loops: the benchmark's rival with the same algorithm.

The rounds, sweeps and constants are those of `passengers/equilibrium/`, from no guess. What
differs is work that loops can skip without changing a step:

- Itineraries are stored and priced once for all groups, as in `booking_numba`.
- A group on its cheapest itinerary for empty trains is not reviewed while that is uncrowded.
- Each round lists where an itinerary and its lead differ, and which links its sweeps can change.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange, uint32
from numpy.typing import NDArray

from experiments.peers.numba_booking import (
    BEND,
    NEVER_S,
    Floats,
    Indices,
    allocating,
    blank_labels,
    blank_pool,
    cheapest,
    inlined,
    inner,
    inputs_of,
    least_s,
    links_of,
    price,
    search,
    travel_s_of,
    with_room,
    write_loads,
)
from jaxrail.passengers.equilibrium.loading import (
    _CAREFUL_FROM,
    _CYCLE,
    _DOUBLED_AT_S,
    _FAIR_GAP,
    _GENTLE_ROUNDS,
    _KEPT_WITHIN_S,
    _LATER_STIFFENING,
    _MOST_SWEEPS,
    _PATIENT_CYCLES,
    _STIFFENING,
    _STIFFNESS_S,
    _SWEEPS,
    _WORTH_KEEPING,
)
from jaxrail.passengers.equilibrium.tables import STRAIGHT_FROM, Market, Offer

_MOST_ROUNDS = 40 * _CYCLE - 1


class _Kept(NamedTuple):
    """First each group's lead, and then the others of all groups."""

    itinerary: Indices  # 0 for a group that has none
    plain_s: Floats
    flow: Floats
    group: Indices
    first_pair: Indices  # [other + 1]
    pairs: Indices  # [pair, 2]: the link of the other and of its lead, where they differ


class _Groups(NamedTuple):
    has_moved: NDArray[np.bool_]  # whether it ever kept more than its first itinerary
    own_s: Floats  # the least cost by the others
    regret: Floats  # of the others
    doubtful: Indices
    wanting: Indices


class _Crowding(NamedTuple):
    excess: Floats
    crowding_s: Floats
    estimate_s: Floats
    line_s: Floats
    slope_s: Floats
    before_s: Floats
    is_shifted: NDArray[np.bool_]
    active: Indices


def equilibria(market: Market, offers: Offer) -> tuple[Floats, Floats, Floats]:
    """Each timetable's Eq. 1, its Eq. 18 and its loads. `offers` has a leading batch axis."""
    return _equilibria(*inputs_of(market, offers))[:3]


@inner
def _all_or_nothing(demand, links, labels, pool, kept, excess):
    for group in range(len(demand.way)):
        itinerary, plain_s, flow = uint32(0), NEVER_S, 0.0
        if least_s(demand, links, labels, group) < NEVER_S / 2 and demand.passengers[group] > 0:
            itinerary, plain_s = cheapest(demand, links, labels, pool, group)
            flow = demand.passengers[group]
            for step in range(demand.length[demand.way[group]]):
                excess[pool.links[itinerary, step]] += flow
        kept.itinerary[group], kept.plain_s[group], kept.flow[group] = itinerary, plain_s, flow


@inner
def _review_others(demand, links, labels, pool, kept, groups, in_use):
    """Drops those not worth keeping, makes the most used the lead, and returns the rows in use."""
    place = uint32(len(demand.way))
    for other in range(place, in_use):
        group, itinerary = kept.group[other], kept.itinerary[other]
        plain_s, flow = kept.plain_s[other], kept.flow[other]
        leads = flow > kept.flow[group]
        if leads:
            itinerary, kept.itinerary[group] = kept.itinerary[group], itinerary
            plain_s, kept.plain_s[group] = kept.plain_s[group], plain_s
            flow, kept.flow[group] = kept.flow[group], flow
        cost_s = plain_s + pool.crowding_s[itinerary]
        above_s = cost_s - least_s(demand, links, labels, group)
        groups.own_s[group] = min(groups.own_s[group], cost_s)
        groups.regret[group] += flow * above_s / cost_s
        groups.has_moved[group] = True
        kept.itinerary[place], kept.group[place] = itinerary, group
        kept.plain_s[place], kept.flow[place] = plain_s, flow
        place = uint32(place + (leads | (flow > 0) | (above_s < _KEPT_WITHIN_S)))
    return np.int64(place)


@inner
def _review_leads(demand, links, labels, pool, kept, groups):
    """Eq. 18, and how many groups want a new itinerary."""
    gap, doubtful, wanting = 0.0, 0, 0
    for group in range(len(demand.way)):
        groups.doubtful[uint32(doubtful)] = group
        doubtful += groups.has_moved[group] | (pool.crowding_s[kept.itinerary[group]] > 0)
    for place in range(doubtful):
        group = groups.doubtful[place]
        lowest_s = least_s(demand, links, labels, group)
        lead_s = kept.plain_s[group] + pool.crowding_s[kept.itinerary[group]]
        regret = groups.regret[group] + kept.flow[group] * (lead_s - lowest_s) / lead_s
        gap = max(gap, regret / demand.passengers[group])
        groups.wanting[uint32(wanting)] = group
        wanting += min(lead_s, groups.own_s[group]) > lowest_s * (1 + _WORTH_KEEPING * demand.gap)
        groups.own_s[group], groups.regret[group] = NEVER_S, 0
    return gap, wanting


@inner
def _extend(demand, links, labels, pool, kept, wanting, in_use):
    for number, group in enumerate(wanting):
        other = uint32(in_use + number)
        kept.itinerary[other], kept.plain_s[other] = cheapest(demand, links, labels, pool, group)
        kept.flow[other], kept.group[other] = 0, group


@inner
def _list_differences(demand, pool, kept, crowding, in_use):
    """Returns how many links are shifted on, crowded or thought to be."""
    groups, pair, active = len(demand.way), uint32(0), 0
    crowding.is_shifted[:] = False
    for number in range(in_use - groups):
        lead, ours = kept.group[uint32(groups + number)], kept.itinerary[uint32(groups + number)]
        theirs = kept.itinerary[lead]
        for step in range(demand.length[demand.way[lead]]):
            off, on = pool.links[ours, step], pool.links[theirs, step]
            if off != on:
                kept.pairs[pair, 0], kept.pairs[pair, 1] = off, on
                crowding.is_shifted[off] = crowding.is_shifted[on] = True
                pair = uint32(pair + 1)
        kept.first_pair[number + 1] = pair
    for link in range(len(crowding.excess)):
        crowding.active[uint32(active)] = link
        is_crowded = (crowding.excess[link] > 0) | (crowding.estimate_s[link] > 0)
        active += crowding.is_shifted[link] | is_crowded
    return active


@inlined
def _cost_s(links, link, excess):
    if excess <= 0:
        return 0.0
    scales = excess * links.per_scale[link]
    curved = min(scales, STRAIGHT_FROM)
    return links.unit_s[link] * (math.exp(curved) * (1 + scales - curved) - 1)


@inner
def _draw_lines(links, crowding, active, give, is_true):
    for link in active:
        excess, estimate_s = crowding.excess[link], crowding.estimate_s[link]
        unit_s, per_scale = links.unit_s[link], links.per_scale[link]
        through_s = _cost_s(links, link, excess) if is_true else estimate_s
        added = 0.0 if is_true else links.capacity[link] * give
        if through_s > 0:
            growth = 1 + through_s / unit_s
            curved = min(growth, BEND)
            added /= 1 + estimate_s / _DOUBLED_AT_S
            steep_s = unit_s * curved * per_scale
            beyond = (math.log(curved) + (growth - curved) / BEND) / per_scale
            excess = 0.0 if is_true else excess - beyond
        else:
            steep_s = unit_s * per_scale
        crowding.slope_s[link] = slope_s = steep_s / (1 + steep_s * added)
        crowding.line_s[link] = crowding.before_s[link] = through_s + slope_s * excess


@inner
def _sweep(kept, groups, in_use, lines_s, slopes_s, careful):
    for number in range(in_use - groups):
        other = uint32(groups + number)
        lead, first, last = kept.group[other], kept.first_pair[number], kept.first_pair[number + 1]
        dearer_s, closing_s = kept.plain_s[other] - kept.plain_s[lead], 1e-12
        for pair in range(first, last):
            off, on = kept.pairs[pair, 0], kept.pairs[pair, 1]
            dearer_s += max(lines_s[off], 0) - max(lines_s[on], 0)
            closing_s += (lines_s[off] > 0) * slopes_s[off] + (lines_s[on] > 0) * slopes_s[on]
        most, least = kept.flow[other], -kept.flow[lead]
        if (most if dearer_s > 0 else least) == 0:
            continue
        moved = min(max(dearer_s / closing_s, least), most)
        if careful:
            for pair in range(first, last):
                for side in range(2):
                    link, sign = kept.pairs[pair, side], 1 - 2 * side
                    if sign * moved * slopes_s[link] < lines_s[link] <= 0:
                        dearer_s += sign * lines_s[link]
                        closing_s += slopes_s[link]
            moved = min(max(dearer_s / closing_s, least), most)
        kept.flow[other], kept.flow[lead] = most - moved, moved - least
        for pair in range(first, last):
            off, on = kept.pairs[pair, 0], kept.pairs[pair, 1]
            lines_s[off] -= moved * slopes_s[off]
            lines_s[on] += moved * slopes_s[on]


@inner
def _balance(demand, links, pool, kept, crowding, in_use, rounds):
    active = crowding.active[: _list_differences(demand, pool, kept, crowding, in_use)]
    to_go, is_late = max(_GENTLE_ROUNDS - rounds % _CYCLE, 0), rounds >= _CYCLE
    give = (_LATER_STIFFENING if is_late else _STIFFENING) ** to_go / _STIFFNESS_S
    sweeps = min(_SWEEPS + rounds // _SWEEPS, _MOST_SWEEPS) if rounds > 0 else 1
    for sweep in range(sweeps):
        is_true = to_go == 0 and sweep == sweeps - 1
        _draw_lines(links, crowding, active, give, is_true)
        _sweep(
            kept,
            len(demand.way),
            in_use,
            crowding.line_s,
            crowding.slope_s,
            rounds >= _CAREFUL_FROM,
        )
        for link in active:
            after_s = crowding.line_s[link]
            crowding.excess[link] += (after_s - crowding.before_s[link]) / crowding.slope_s[link]
            if not is_true:
                crowding.estimate_s[link] = max(after_s, 0)
    crowding.crowding_s[:] = 0
    for link in active:
        crowding.crowding_s[link] = (
            crowding.estimate_s[link] if to_go else _cost_s(links, link, crowding.excess[link])
        )


@allocating
def _equilibrium(demand, offers, timetable, by_train):
    links = links_of(demand, offers, timetable)
    labels, count, size = blank_labels(demand, links), len(demand.way), len(links.train)
    pool, spare = blank_pool(2 * len(labels.label_s), demand.longest), max(2 * count, 1024)
    kept = _Kept(
        np.empty(count + spare, np.uint32),
        np.empty(count + spare),
        np.empty(count + spare),
        np.empty(count + spare, np.uint32),
        np.zeros(spare + 1, np.uint32),
        np.empty((spare * demand.longest, 2), np.uint32),
    )
    groups = _Groups(
        np.zeros(count, np.bool_),
        np.full(count, NEVER_S),
        np.zeros(count),
        np.empty(count, np.uint32),
        np.empty(count, np.uint32),
    )
    crowding = _Crowding(
        -links.capacity,
        np.zeros(size),
        np.zeros(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.bool_),
        np.empty(size, np.uint32),
    )
    search(demand, links, crowding.crowding_s, labels)
    _all_or_nothing(demand, links, labels, pool, kept, crowding.excess)
    in_use, rounds = count, 0
    while True:
        _balance(demand, links, pool, kept, crowding, in_use, rounds)
        rounds += 1
        pool = with_room(pool, len(labels.label_s))
        search(demand, links, crowding.crowding_s, labels)
        price(pool, crowding.crowding_s)
        in_use = _review_others(demand, links, labels, pool, kept, groups, in_use)
        gap, wanting = _review_leads(demand, links, labels, pool, kept, groups)
        doublings = max(rounds // _CYCLE - _PATIENT_CYCLES, 0)
        enough = max(demand.gap, min(demand.gap * 2.0**doublings, _FAIR_GAP))
        # In the gentle rounds the crowding is only an estimate.
        if (rounds % _CYCLE > _GENTLE_ROUNDS and gap <= enough) or rounds == _MOST_ROUNDS:
            break
        wanting = min(wanting, count + spare - in_use)
        _extend(demand, links, labels, pool, kept, groups.wanting[:wanting], in_use)
        in_use += wanting
    travel_s = 0.0
    for row in range(in_use):
        if kept.flow[row] > 0:
            group = uint32(row) if row < count else kept.group[row]
            took_s = travel_s_of(demand, links, pool, group, kept.itinerary[row])
            travel_s += kept.flow[row] * took_s
    write_loads(links, crowding.excess + links.capacity, by_train)
    return travel_s, gap, rounds + 1


@njit(parallel=True)
def _equilibria(demand, offers):
    batch = len(offers.capacity)
    travel_s, gap, rounds = np.empty(batch), np.empty(batch), np.empty(batch, np.int64)
    load = np.zeros(offers.capacity.shape)
    for timetable in prange(batch):
        travel_s[timetable], gap[timetable], rounds[timetable] = _equilibrium(
            demand, offers, np.int64(timetable), load[timetable]
        )
    return travel_s, gap, load, rounds
