"""The booking equilibrium by Algorithm A2 of Zhou et al. 2019, tuned in numba: a benchmark rival.

Path-based gradient projection (Eqs. 16-17) with column generation, group by group.

- One backward pass over the ways prices every itinerary, so a group's cheapest is two look-ups.
- An itinerary is stored once, as a link and a tail, however many groups take it.
- Between passes, only groups with a choice are swept, each seeing the moves before it.
- The step is Newton's, over-relaxed and cut where a run fills, not the paper's diminishing one.
- Crowding starts soft and sharpens to the true cost, as steep costs allow only small steps.
- Indices are unsigned and the inner functions count no references, which numba otherwise pays for.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange, uint32
from numpy.typing import NDArray

from jaxrail.passengers.equilibrium.tables import STRAIGHT_FROM, Market, Offer

Floats, Indices = NDArray[np.float64], NDArray[np.uint32]

NEVER_S = 1e15  # finite, as fastmath assumes
BEND = math.exp(STRAIGHT_FROM)
MOST_ROUNDS = 5000
WIDTH = 8  # itineraries that a group can hold

# Tuned on czt at a gap of 0.001, where the time is flat around each.
_FIRST_SHARP, _SHARPENING = 0.03, 1.5  # the share of the excess that counts, and its growth a round
_OVERSTEP = 1.5
_SLACK = 0.9  # a group within this share of the gap is left alone
_MOST_SWEEPS, _WIDE_SWEEPS = 40, 8
_SWEPT_TO = 0.1  # of the round's gap

allocating = njit(fastmath=True, error_model="numpy")
inner = njit(fastmath=True, error_model="numpy", _nrt=False)
inlined = njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


class Demand(NamedTuple):
    """A `Market`, flat and in fixed types."""

    way: Indices
    wanted_s: Floats
    passengers: Floats
    moment: Indices
    moments_s: Floats
    section: Indices  # the first of each way
    length: Indices
    tail: Indices
    turn: Indices
    turns: Indices
    longest: int
    crowding_factor: float
    crowding_scale: float
    gap: float
    transfer_s: float
    change_penalty_s: float


class Links(NamedTuple):
    """A link is `section * slots + slot`, in order of departure. A cell is `way * slots + slot`."""

    slots: int
    count: Indices  # [section]; the slot of this number is empty
    train: Indices  # [link]
    departure_s: Floats
    arrival_s: Floats
    boards: NDArray[np.bool_]
    alights: NDArray[np.bool_]
    fare_s: Floats
    capacity: Floats
    unit_s: Floats
    per_scale: Floats
    stay: Indices  # [turn, slot]
    change: Indices  # [turn, slot]
    first_after: Indices  # [group], a cell


class Labels(NamedTuple):
    """By cell. A label is the time of arrival plus fares, penalties and crowding on the way."""

    label_s: Floats
    onward: Indices  # the next cell
    after_s: Floats  # the cheapest from this slot on costs this less the wanted time
    after: Indices
    before_s: Floats  # the cheapest before this slot costs this plus the wanted time
    before: Indices
    itinerary: Indices  # 0 until traced
    newest: Indices  # of the itineraries that start here


class Pool(NamedTuple):
    """Every itinerary found so far, each after its tail. Number 0 is the empty one."""

    size: Indices
    links: Indices  # [itinerary, step]
    tail: Indices
    older: Indices  # the one before it from the same cell
    plain_s: Floats  # its label without crowding
    changes: Floats
    crowding_s: Floats


def equilibria(market: Market, offers: Offer) -> tuple[Floats, Floats, Floats]:
    """Each timetable's Eq. 1, its Eq. 18 and its loads. `offers` has a leading batch axis."""
    return _equilibria(*inputs_of(market, offers))[:3]


def inputs_of(market: Market, offers: Offer) -> tuple[Demand, Offer]:
    travellers, terms = market.travellers, market.terms
    path = np.asarray(travellers.path)
    demand = Demand(
        np.ascontiguousarray(travellers.way, np.uint32),
        np.ascontiguousarray(travellers.wanted_s, np.float64),
        np.ascontiguousarray(travellers.passengers, np.float64),
        np.ascontiguousarray(travellers.moment, np.uint32),
        np.ascontiguousarray(travellers.moments_s, np.float64),
        path[:, 0].astype(np.uint32),
        (path >= 0).sum(axis=1).astype(np.uint32),
        np.ascontiguousarray(travellers.tail, np.uint32),
        np.ascontiguousarray(travellers.turn, np.uint32),
        np.ascontiguousarray(travellers.turns, np.uint32),
        path.shape[1],
        float(terms.crowding_factor),
        float(terms.crowding_scale),
        float(terms.gap),
        float(market.transfer_s),
        float(market.change_penalty_s),
    )
    types = np.float64, np.float64, np.bool_, np.bool_, np.float64, np.float64
    return demand, Offer._make(map(np.ascontiguousarray, offers, types))


@allocating
def links_of(demand, offers, timetable):
    _, sections, trains = offers.capacity.shape
    slots, turns = trains + 1, demand.turns.shape[1]
    size = sections * slots
    links = Links(
        slots,
        np.zeros(sections, np.uint32),
        np.zeros(size, np.uint32),
        np.full(size, NEVER_S),
        np.zeros(size),
        np.zeros(size, np.bool_),
        np.zeros(size, np.bool_),
        np.zeros(size),
        np.ones(size),
        np.ones(size),
        np.ones(size),
        np.empty((turns, slots), np.uint32),
        np.empty((turns, slots), np.uint32),
        np.empty(len(demand.way), np.uint32),
    )
    slot_of = np.empty((sections, trains), np.uint32)
    _sort(demand, offers, timetable, links, slot_of)
    _connect(demand, links, slot_of, np.empty(demand.moments_s.size, np.uint32))
    return links


@inner
def _sort(demand, offers, timetable, links, slot_of):
    for section in range(len(links.count)):
        first, count = section * links.slots, 0
        # By insertion, as trains are listed nearly in order.
        for train in range(links.slots - 1):
            if offers.capacity[timetable, section, train] > 0:
                leaves_s, link = offers.departure_s[timetable, section, train], first + count
                while link > first and links.departure_s[link - 1] > leaves_s:
                    links.departure_s[link] = links.departure_s[link - 1]
                    links.train[link] = links.train[link - 1]
                    link -= 1
                links.departure_s[link], links.train[link] = leaves_s, train
                count += 1
        links.count[section] = count
        slot_of[section] = count
        for slot in range(count):
            link = uint32(first + slot)
            at = timetable, section, links.train[link]
            slot_of[section, links.train[link]] = slot
            links.arrival_s[link], links.fare_s[link] = offers.arrival_s[at], offers.fare_s[at]
            links.boards[link], links.alights[link] = offers.boards[at], offers.alights[at]
            links.capacity[link] = offers.capacity[at]
            took_s = offers.arrival_s[at] - offers.departure_s[at]
            links.unit_s[link] = demand.crowding_factor * max(took_s, 1)
            links.per_scale[link] = 1 / (demand.crowding_scale * offers.capacity[at])


@inlined
def _first_from(links, section, time_s, slot):
    """Walks from the last answer, which is nearly always close."""
    first = section * links.slots
    while slot > 0 and links.departure_s[uint32(first + slot - 1)] >= time_s:
        slot -= 1
    while links.departure_s[uint32(first + slot)] < time_s:
        slot += 1
    return slot


@inner
def _connect(demand, links, slot_of, first_after):
    for turn in range(demand.turns.shape[1]):
        here, there, then = demand.turns[0, turn], demand.turns[1, turn], 0
        for slot in range(links.count[here]):
            link = uint32(here * links.slots + slot)
            then = _first_from(links, there, links.arrival_s[link] + demand.transfer_s, then)
            links.stay[turn, slot] = slot_of[there, links.train[link]]
            links.change[turn, slot] = then if links.alights[link] else links.count[there]
    sections, moments = demand.moments_s.shape
    for section in range(sections):
        then = 0
        for moment in range(moments):
            then = _first_from(links, section, demand.moments_s[section, moment], then)
            first_after[section * moments + moment] = then
    for group in range(len(demand.way)):
        cell = demand.way[group] * links.slots + first_after[demand.moment[group]]
        links.first_after[group] = cell


@allocating
def blank_labels(demand, links):
    cells = len(demand.tail) * links.slots
    return Labels(
        np.full(cells, NEVER_S),
        np.empty(cells, np.uint32),
        np.full(cells, NEVER_S),
        np.zeros(cells, np.uint32),
        np.full(cells, NEVER_S),
        np.zeros(cells, np.uint32),
        np.zeros(cells, np.uint32),
        np.zeros(cells, np.uint32),
    )


@inner
def search(demand, links, crowding_s, labels):
    """The cheapest itinerary from every cell, and on either side of it."""
    labels.itinerary[:] = 0
    for way in range(len(demand.tail)):
        section, turn = demand.section[way], demand.turn[way]
        first, row, tail = section * links.slots, way * links.slots, demand.tail[way] * links.slots
        count, best_s, best = np.int64(links.count[section]), NEVER_S, uint32(0)
        for slot in range(count - 1, -1, -1):
            link, cell = uint32(first + slot), uint32(row + slot)
            if tail == row:
                label_s = links.arrival_s[link] if links.alights[link] else NEVER_S
            else:
                stay = uint32(tail + links.stay[turn, uint32(slot)])
                change = uint32(tail + links.change[turn, uint32(slot)])
                stay_s = labels.label_s[stay]
                change_s = labels.after_s[change] + demand.change_penalty_s
                other = labels.after[change]
                labels.onward[cell] = stay if stay_s <= change_s else other
                label_s = min(stay_s, change_s)
            label_s += links.fare_s[link] + crowding_s[link]
            labels.label_s[cell] = label_s
            label_s = label_s if links.boards[link] else NEVER_S
            best = cell if label_s <= best_s else best
            best_s = min(best_s, label_s)
            labels.after_s[cell], labels.after[cell] = best_s, best
        best_s = NEVER_S
        for slot in range(count):
            link, cell = uint32(first + slot), uint32(row + slot)
            label_s = labels.label_s[cell] - 2 * links.departure_s[link]
            label_s = label_s if links.boards[link] else NEVER_S
            best = cell if label_s <= best_s else best
            best_s = min(best_s, label_s)
            labels.before_s[uint32(cell + 1)], labels.before[uint32(cell + 1)] = best_s, best


@inlined
def least_s(demand, links, labels, group):
    cell, wanted_s = links.first_after[group], demand.wanted_s[group]
    return min(labels.after_s[cell] - wanted_s, labels.before_s[cell] + wanted_s)


@inlined
def cheapest(demand, links, labels, pool, group):
    """The group's cheapest itinerary, and what it costs them without crowding."""
    cell, wanted_s = links.first_after[group], demand.wanted_s[group]
    is_after = labels.after_s[cell] - wanted_s < labels.before_s[cell] + wanted_s
    cell = labels.after[cell] if is_after else labels.before[cell]
    while labels.itinerary[cell] == 0:
        _trace(demand, links, labels, pool, demand.way[group], cell)
    itinerary = labels.itinerary[cell]
    leaves_s = links.departure_s[pool.links[itinerary, 0]]
    return itinerary, pool.plain_s[itinerary] - leaves_s + abs(leaves_s - wanted_s)


@inlined
def _trace(demand, links, labels, pool, way, cell):
    """Numbers the last cell on the way that has no itinerary yet."""
    while demand.length[way] > 1 and labels.itinerary[labels.onward[cell]] == 0:
        way, cell = demand.tail[way], labels.onward[cell]
    tail = labels.itinerary[labels.onward[cell]] if demand.length[way] > 1 else uint32(0)
    found = labels.newest[cell]
    while found != 0 and pool.tail[found] != tail:
        found = pool.older[found]
    if found == 0:
        found = pool.size[0]
        pool.size[0] += 1
        link = uint32(cell + (np.int64(demand.section[way]) - np.int64(way)) * links.slots)
        pool.tail[found], pool.older[found], labels.newest[cell] = tail, labels.newest[cell], found
        pool.links[found, 0] = link
        for step in range(1, demand.length[way]):
            pool.links[found, step] = pool.links[tail, step - 1]
        changes = tail != 0 and links.train[link] != links.train[pool.links[tail, 0]]
        rest_s = pool.plain_s[tail] if tail != 0 else links.arrival_s[link]
        pool.plain_s[found] = rest_s + links.fare_s[link] + changes * demand.change_penalty_s
        pool.changes[found] = pool.changes[tail] + changes
    labels.itinerary[cell] = found


@allocating
def blank_pool(room, longest):
    pool = Pool(
        np.ones(1, np.uint32),
        np.empty((room, longest), np.uint32),
        np.empty(room, np.uint32),
        np.empty(room, np.uint32),
        np.empty(room),
        np.empty(room),
        np.empty(room),
    )
    pool.plain_s[0] = pool.changes[0] = pool.crowding_s[0] = 0
    return pool


@allocating
def with_room(pool, more):
    if pool.size[0] + more <= len(pool.tail):
        return pool
    return Pool(
        pool.size,
        np.concatenate((pool.links, pool.links)),
        np.concatenate((pool.tail, pool.tail)),
        np.concatenate((pool.older, pool.older)),
        np.concatenate((pool.plain_s, pool.plain_s)),
        np.concatenate((pool.changes, pool.changes)),
        np.concatenate((pool.crowding_s, pool.crowding_s)),
    )


@inner
def price(pool, crowding_s):
    for itinerary in range(1, pool.size[0]):
        rest_s = pool.crowding_s[pool.tail[itinerary]]
        pool.crowding_s[itinerary] = crowding_s[pool.links[itinerary, 0]] + rest_s


@inlined
def travel_s_of(demand, links, pool, group, itinerary):
    last = pool.links[itinerary, demand.length[demand.way[group]] - 1]
    leaves_s = links.departure_s[pool.links[itinerary, 0]]
    return abs(leaves_s - demand.wanted_s[group]) + links.arrival_s[last] - leaves_s


@inner
def write_loads(links, load, by_train):
    for section in range(len(links.count)):
        for link in range(section * links.slots, section * links.slots + links.count[section]):
            by_train[section, links.train[link]] = max(load[link], 0)


class _Flows(NamedTuple):
    held: Indices  # [group]; 0 if it has no itinerary
    itinerary: Indices  # [column, group]
    plain_s: Floats  # [column, group]
    flow: Floats  # [column, group]
    home: Indices  # [group]: its cheapest on empty trains while all of it rides that, else 0
    contested: Indices
    load: Floats  # [link]
    crowding_s: Floats
    slope_s: Floats  # of the next passenger over capacity


@inlined
def _add_load(links, flows, link, more, sharp):
    flows.load[link] += more
    excess = flows.load[link] - links.capacity[link]
    per_scale = links.per_scale[link] * sharp
    if excess > 0:
        scales = excess * per_scale
        curved = min(scales, STRAIGHT_FROM)
        grown_s = links.unit_s[link] * math.exp(curved)
        flows.crowding_s[link] = grown_s * (1 + scales - curved) - links.unit_s[link]
        flows.slope_s[link] = grown_s * per_scale
    else:
        flows.crowding_s[link] = 0
        flows.slope_s[link] = links.unit_s[link] * per_scale


@inner
def _all_or_nothing(demand, links, labels, pool, flows):
    for group in range(len(demand.way)):
        if least_s(demand, links, labels, group) < NEVER_S / 2 and demand.passengers[group] > 0:
            itinerary, plain_s = cheapest(demand, links, labels, pool, group)
            flows.held[group], flows.itinerary[0, group] = 1, itinerary
            flows.home[group] = itinerary
            flows.plain_s[0, group], flows.flow[0, group] = plain_s, demand.passengers[group]
            for step in range(demand.length[demand.way[group]]):
                flows.load[pool.links[itinerary, step]] += demand.passengers[group]


@inner
def _generate(demand, links, labels, pool, flows):
    """Eq. 18, and how many groups have a choice once each holds its cheapest itinerary."""
    gap, contested, doubtful = 0.0, 0, 0
    # Crowding only adds, so nothing beats a home that has none.
    for group in range(len(demand.way)):
        home = flows.home[group]
        flows.contested[uint32(doubtful)] = group
        doubtful += (home == 0) | (pool.crowding_s[home] > 0)
    for place in range(doubtful):
        group = flows.contested[place]
        held, lowest_s = flows.held[group], least_s(demand, links, labels, group)
        if held == 0:
            continue
        if held == 1:
            cost_s = flows.plain_s[0, group] + pool.crowding_s[flows.itinerary[0, group]]
            if cost_s - lowest_s <= _SLACK * demand.gap * cost_s:
                if cost_s - lowest_s > gap * cost_s:
                    gap = 1 - lowest_s / cost_s
                continue
        best, plain_s = cheapest(demand, links, labels, pool, group)
        regret, kept, is_held = 0.0, 0, False
        for column in range(held):
            itinerary, flow = flows.itinerary[column, group], flows.flow[column, group]
            cost_s = flows.plain_s[column, group] + pool.crowding_s[itinerary]
            if flow > 0:
                regret += flow * (1 - lowest_s / cost_s)
                is_held |= itinerary == best
                flows.itinerary[kept, group], flows.flow[kept, group] = itinerary, flow
                flows.plain_s[kept, group] = flows.plain_s[column, group]
                kept += 1
        gap = max(gap, regret / demand.passengers[group])
        if not is_held and kept < WIDTH:
            flows.itinerary[kept, group], flows.flow[kept, group] = best, 0
            flows.plain_s[kept, group] = plain_s
            kept += 1
        flows.held[group], flows.home[group] = kept, 0
        if kept > 1:
            flows.contested[contested] = group
            contested += 1
    return gap, contested


@inner
def _sweep(demand, links, pool, flows, contested, sharp, narrow):
    """The worst gap met, and how many groups to sweep next. `narrow` drops those that agree."""
    worst, left = 0.0, 0
    for place in range(contested):
        group = flows.contested[place]
        length, held = demand.length[demand.way[group]], flows.held[group]
        best, best_s, paid = uint32(0), NEVER_S, 0.0
        for column in range(held):
            cost_s, itinerary = flows.plain_s[column, group], flows.itinerary[column, group]
            for step in range(length):
                cost_s += flows.crowding_s[pool.links[itinerary, step]]
            paid += cost_s * flows.flow[column, group]
            if cost_s < best_s:
                best, best_s = uint32(column), cost_s
        due = best_s * demand.passengers[group]
        if not narrow or flows.flow[best, group] < (1 - 1e-6) * demand.passengers[group]:
            flows.contested[left] = group
            left += 1
        if paid - due <= _SLACK * demand.gap * due:
            continue
        worst = max(worst, (paid - due) / paid)
        to = flows.itinerary[best, group]
        for column in range(held):
            flow, source = flows.flow[column, group], flows.itinerary[column, group]
            if column == best or flow <= 0:
                continue
            saving_s, slope_s = flows.plain_s[column, group] - flows.plain_s[best, group], 1e-12
            for step in range(length):
                off, on = pool.links[source, step], pool.links[to, step]
                if off != on:
                    saving_s += flows.crowding_s[off] - flows.crowding_s[on]
                    slope_s += flows.slope_s[off] if flows.crowding_s[off] > 0 else 0.0
                    slope_s += flows.slope_s[on] if flows.crowding_s[on] > 0 else 0.0
            if saving_s <= 0:
                continue
            saving_s *= _OVERSTEP
            moved = min(flow, saving_s / slope_s)
            for step in range(length):
                on = pool.links[to, step]
                room = links.capacity[on] - flows.load[on]
                if 0 <= room < moved and on != pool.links[source, step]:
                    saving_s += flows.slope_s[on] * room
                    slope_s += flows.slope_s[on]
                    moved = min(moved, saving_s / slope_s)
            flows.flow[column, group] -= moved
            flows.flow[best, group] += moved
            for step in range(length):
                off, on = pool.links[source, step], pool.links[to, step]
                if off != on:
                    _add_load(links, flows, off, -moved, sharp)
                    _add_load(links, flows, on, moved, sharp)
    return worst, left


@allocating
def _equilibrium(demand, offers, timetable, by_train):
    links = links_of(demand, offers, timetable)
    labels, groups, size = blank_labels(demand, links), len(demand.way), len(links.train)
    pool = blank_pool(2 * len(labels.label_s), demand.longest)
    flows = _Flows(
        np.zeros(groups, np.uint32),
        np.empty((WIDTH, groups), np.uint32),
        np.empty((WIDTH, groups)),
        np.empty((WIDTH, groups)),
        np.zeros(groups, np.uint32),
        np.empty(groups, np.uint32),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    search(demand, links, flows.crowding_s, labels)
    _all_or_nothing(demand, links, labels, pool, flows)
    sharp, rounds = _FIRST_SHARP, 1
    for link in range(size):
        _add_load(links, flows, link, 0.0, sharp)
    while True:
        rounds += 1
        pool = with_room(pool, len(labels.label_s))
        search(demand, links, flows.crowding_s, labels)
        price(pool, flows.crowding_s)
        gap, contested = _generate(demand, links, labels, pool, flows)
        if (sharp == 1 and gap <= demand.gap) or rounds == MOST_ROUNDS:
            break
        for sweep in range(_MOST_SWEEPS):
            narrow = sweep >= _WIDE_SWEEPS
            worst, contested = _sweep(demand, links, pool, flows, contested, sharp, narrow)
            if worst <= _SWEPT_TO * gap:
                break
        if sharp < 1:
            sharp = min(1.0, sharp * _SHARPENING)
            for link in range(size):
                _add_load(links, flows, link, 0.0, sharp)
    travel_s = 0.0
    for group in range(groups):
        for column in range(flows.held[group]):
            took_s = travel_s_of(demand, links, pool, group, flows.itinerary[column, group])
            travel_s += flows.flow[column, group] * took_s
    write_loads(links, flows.load, by_train)
    return travel_s, gap, rounds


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
