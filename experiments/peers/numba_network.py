"""A numba annealer that retimes a network's trips: the rival of the `network` model.

A change shifts one trip, or a few related ones together, and each is evaluated exactly over the
whole day: least-cost itineraries, with room for everyone. The headway, overtaking, span, fleet and
stabling rules are penalties. Trips keep their paths and their own running times. What makes it
quick:

- One backward scan of the departures gives the costs to all destinations, as float32 vectors.
- The scan starts at the last departure that moved, recomputes only those whose inputs changed, and
  ends when no change can reach further back. `whole_day` recomputes them all instead.
- Each departure has two copies of its results, so rejecting a change copies nothing.
- Every order that the scan and the rules need is kept sorted, by moving the few entries that shift.
- Changes sweep through the day, so that the hours being worked on stay in the cache.
- A change whose penalty alone rules it out is not scanned.
"""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

from experiments.peers.lanes import LANES, differ, if_less, load, spread, store, total
from jaxrail.case.case import Case
from jaxrail.case.operating import stabling_limits
from jaxrail.case.timetable import Timetable
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.itineraries.weights import JourneyWeights

NO_WAY = np.float32(1e30)  # so large that adding a time leaves it as it is
TIE_BITS = 24  # a sort key is a time in seconds, above this many bits that settle ties
FOREVER = 1 << 60
MOST_MOVED = 6
NEAR_TRIPS, TRIES_A_SWEEP = 16, 4  # a change is drawn among so many trips; each gets so many
TRAINSET_S = 1_000_000  # a trainset too many is penalised like this many seconds of headway
ON_BOARD, ON_PLATFORM = 0, 1
_compiled = njit(fastmath=True, error_model="numpy", _nrt=False)
_inlined = njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


class Schedule(NamedTuple):
    """Both pairs go geometrically from first to last, in units of the riders of a mean trip."""

    temperature_s: tuple[float, float] = (20, 0.5)
    penalty_per_s: tuple[float, float] = (0.01, 3)
    hopeless_s: float = 100  # more than any one change gains


class Outcome(NamedTuple):
    timetable: Timetable
    cost_min: float  # of the served and the unserved, with room for everyone
    evaluations: int


class Lists(NamedTuple):
    """Many sorted lists end to end, with a key of -FOREVER before each and FOREVER after it.

    With R runs, entries from 0 are the runs in order of time, from R by station, and from 2R by
    section. Then come the trips' ends by station: starts and ready trainsets, starts and arrivals.
    """

    key: NDArray[np.int64]  # [place]
    entry: NDArray[np.int32]  # [place]
    place: NDArray[np.int32]  # [entry]
    first: NDArray[np.int32]  # [entry]: where its list begins
    last: NDArray[np.int32]  # [entry]: where its list's FOREVER is


class Service(NamedTuple):
    first_run: NDArray[np.int32]  # [trip + 1]
    path: NDArray[np.int32]  # [trip]
    in_order: NDArray[np.int32]  # the trips, as they leave today
    trip: NDArray[np.int32]  # [run], as are the next six
    station: NDArray[np.int32]
    next_station: NDArray[np.int32]
    departure_s: NDArray[np.int32]
    run_s: NDArray[np.int32]
    boards: NDArray[np.bool_]
    alights: NDArray[np.bool_]  # at its end
    longest_into_s: NDArray[np.int32]  # [station]


class Rules(NamedTuple):
    section: NDArray[np.int32]  # [run]
    limits_s: NDArray[np.int64]  # [section]: least and most headway, first and last departure
    spread_s: NDArray[np.int64]  # [section]: of its running times; no overtaking at longer gaps
    section_excess_s: NDArray[np.int64]  # [section]
    spare: NDArray[np.int64]  # [station]: how many may begin the day, and stand, without penalty
    in_use: NDArray[np.int64]  # [station]: how many do
    max_fleet: int
    start_s: int
    end_s: int


class Riders(NamedTuple):
    knot_s: NDArray[np.float32]
    piece: NDArray[np.int32]  # [second]: the knot before it
    come: NDArray[np.float32]  # [origin, knot, destination]
    elsewhere: NDArray[np.float32]  # [station, destination]: 0 at the station, else NO_WAY
    wait_weight: np.float32
    change_penalty_s: np.float32
    change_s: int
    unserved_s: np.float32  # on the scale of `cost[:, ON_PLATFORM]`


class Scan(NamedTuple):
    """Each run has two adjacent rows, in order of time; one more run stands for no departure.

    Costs count riding, or waiting, from time 0, so that they pass unchanged along a trip or a
    platform. A run's `saving_s` is what its departure saves all who have come by then.
    """

    cost: NDArray[np.float32]  # [row, on board or on the platform, destination]
    saving_s: NDArray[np.float64]  # [row]
    inputs: NDArray[np.int32]  # [row]: the station's next departure, and the first to change to
    row: NDArray[np.int32]  # [run]: the copy in use
    changed_at: NDArray[np.int64]  # [run, on board or on the platform]: the evaluation
    change_place: NDArray[
        np.int32
    ]  # [run]: where the search for a change ended; -1 if no train leaves
    redone: NDArray[np.int32]


def anneal(
    case: Case,
    weights: JourneyWeights,
    closing_s: float,
    unserved_price_s: float,
    seconds: float,
    seed: int = 0,
    whole_day: bool = False,
    schedule: Schedule = Schedule(),  # noqa: B008
    clock: Callable[[], float] = perf_counter,
) -> Outcome:
    """Retime the timetable in service for so many seconds, after building and compiling."""
    timetable = case.timetable
    if timetable is None or weights.change_s <= 0:
        raise ValueError("the annealer needs a timetable in service, and change_s above 0")
    service, rules = _service(timetable, case), _rules(timetable, case)
    lists = _lists(service, rules, timetable, case)
    riders = _riders(case, service, weights, weights.wait_weight * closing_s + unserved_price_s)
    scan = _empty_scan(lists.place[: len(service.trip)] - 1, riders.come.shape[2])
    state, moved = (lists, service, rules, riders, scan), np.zeros(MOST_MOVED, np.int32)
    _seed(seed)
    _start(*state)
    tried, evaluations, steps = 1, _steps(*state, moved, 1, 0, (1.0, 1.0, 1.0), whole_day), 16
    per_trip, began = case.demand.passengers.sum() / len(timetable), clock()
    while (spent_s := clock() - began) < seconds:
        temperature, penalty = (
            per_trip * first * (last / first) ** (spent_s / seconds)
            for first, last in (schedule.temperature_s, schedule.penalty_per_s)
        )
        prices = (temperature, penalty, per_trip * schedule.hopeless_s)
        evaluations += _steps(*state, moved, tried, steps, prices, whole_day)
        tried += steps
        steps *= 2 if clock() - began - spent_s < seconds / 2000 else 1

    shift_s = service.departure_s[service.first_run[:-1]] - timetable.departure_s[:, 0]
    shift_s = shift_s[:, None] * (timetable.station >= 0)
    retimed = replace(
        timetable,
        arrival_s=timetable.arrival_s + shift_s,
        departure_s=timetable.departure_s + shift_s,
    )
    demand = case.demand
    until_s = np.clip(closing_s, demand.start_s, demand.end_s)
    in_time = (until_s - demand.start_s) / (demand.end_s - demand.start_s)
    to_closing_s = in_time * (closing_s - (demand.start_s + until_s) / 2)
    no_train_s = demand.passengers @ (weights.wait_weight * to_closing_s + unserved_price_s)
    return Outcome(retimed, (no_train_s - scan.saving_s[scan.row].sum()) / 60, evaluations)


def _service(timetable: Timetable, case: Case) -> Service:
    runs, (boards, alights) = timetable.runs(), timetable.boards_and_alights(case.network)
    run_s, longest_s = runs.arrival_s - runs.departure_s, np.zeros(len(case.network.stations), int)
    np.maximum.at(longest_s, runs.next_station, run_s)
    first_run = np.append(0, timetable.section_counts.cumsum())
    path = np.unique(timetable.station, axis=0, return_inverse=True)[1]
    numbers = (first_run, path, timetable.departure_s[:, 0].argsort(kind="stable"))
    numbers += (runs.trip, runs.station, runs.next_station, runs.departure_s, run_s)
    return Service(
        *(column.astype(np.int32) for column in numbers),  # type: ignore[arg-type]
        boards=boards[runs.trip, runs.call],
        alights=alights[runs.trip, runs.call + 1],
        longest_into_s=longest_s.astype(np.int32),
    )


def _rules(timetable: Timetable, case: Case) -> Rules:
    runs, ends, stabling = timetable.runs(), timetable.ends(), stabling_limits(case)
    pairs, section = np.unique([runs.station, runs.next_station], axis=1, return_inverse=True)
    today_s = [runs.departure_s[section == one] for one in range(pairs.shape[1])]
    spans_s = [(own.min(), own.max()) for own in today_s]
    limits_s = np.column_stack([*case.section_headways_s[:, pairs[0], pairs[1]], spans_s])
    stations, run_s = len(case.network.stations), runs.arrival_s - runs.departure_s
    gained = np.bincount(ends.terminus, None, stations) - np.bincount(ends.origin, None, stations)
    # What begins at a station, with what it gains over the day, ends there.
    may_begin = np.where(stabling.may_end, len(timetable), -gained) * stabling.may_begin
    spare = np.column_stack([may_begin, stabling.tracks.clip(max=len(timetable))]).astype(int)
    return Rules(
        section.astype(np.int32),
        limits_s.astype(int),
        np.array([np.ptp(run_s[section == one]) for one in range(len(limits_s))]),
        np.zeros(len(limits_s), int),
        spare,
        np.zeros_like(spare),
        case.max_fleet or len(timetable),
        case.start_s,
        case.end_s,
    )


def _lists(service: Service, rules: Rules, timetable: Timetable, case: Case) -> Lists:
    ends, run = timetable.ends(), np.arange(len(service.trip))
    run_key = (service.departure_s.astype(int) << TIE_BITS) + run
    # A key's lowest bit marks the end that adds to the count: at a tie, the other comes first.
    ready_s = ends.arrival_s + int(np.ceil(case.turnaround_s))
    places = np.append(ends.origin, ends.terminus)
    kinds = [
        (0 * run, run_key),
        (service.station, run_key),
        (rules.section, run_key),
        (places, np.append((ends.departure_s << TIE_BITS) + 1, ready_s << TIE_BITS)),
        (places, np.append(ends.departure_s << TIE_BITS, (ends.arrival_s << TIE_BITS) + 1)),
    ]
    labels = np.concatenate([own + (kind << TIE_BITS) for kind, (own, _) in enumerate(kinds)])
    _, which, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    keys = np.concatenate([key for _, key in kinds])
    order, last = np.lexsort((keys, which)), (sizes + 2).cumsum() - 1
    place = np.argsort(order) + 2 * which + 1
    key, entry = np.full(last[-1] + 1, -FOREVER), np.full(last[-1] + 1, 2 * len(run))
    key[last], key[place], entry[place] = FOREVER, keys, np.arange(len(keys))
    columns = (entry, place, (last - sizes)[which], last[which])
    return Lists(key, *(column.astype(np.int32) for column in columns))


def _riders(case: Case, service: Service, weights: JourneyWeights, unserved_s: float) -> Riders:
    stations = len(case.network.stations)
    arrivals = cumulative_arrivals(case.demand, stations)
    padding = [(0, 0), (0, 0), (0, -stations % LANES)]
    seconds = np.arange(service.departure_s.max() + case.end_s - case.start_s + 1)
    return Riders(
        arrivals.time_s.astype(np.float32),
        arrivals.time_s[1:-1].searchsorted(seconds).astype(np.int32),
        np.pad(arrivals.cumulative.astype(np.float32), padding),
        np.where(np.eye(stations, stations + padding[2][1]), np.float32(0), NO_WAY),
        np.float32(weights.wait_weight),
        np.float32(weights.change_penalty_s),
        int(np.ceil(weights.change_s)),
        np.float32(unserved_s),
    )


def _empty_scan(rank: NDArray[np.int32], width: int) -> Scan:
    runs = len(rank)
    return Scan(
        cost=np.full((2 * runs + 2, 2, width), NO_WAY),
        saving_s=np.zeros(2 * runs + 2),
        inputs=np.full((2 * runs + 2, 2), -1, np.int32),
        row=2 * np.append(rank, runs).astype(np.int32),
        changed_at=np.full((runs + 1, 2), -1),
        change_place=np.full(runs, -1, np.int32),
        redone=np.zeros(runs, np.int32),
    )


@njit
def _seed(seed):
    np.random.seed(seed)


@_compiled
def _start(lists, service, rules, riders, scan):
    runs = len(service.trip)
    for run in range(runs):
        for other in range(runs):
            if service.station[other] == service.next_station[run]:
                scan.change_place[run] = lists.last[runs + other]
                break
    for trip in range(len(service.path)):
        _recheck(lists, service, rules, trip)
    _rescan(lists, service, riders, scan, 0, runs, 0, True)


@_compiled
def _steps(lists, service, rules, riders, scan, moved, tried, steps, prices, whole_day):
    """Try so many changes, and count those that were scanned."""
    (temperature, penalty, hopeless), evaluations = prices, 0
    for stamp in range(tried, tried + steps):
        count, shift_s = _propose(lists, service, moved, stamp)
        is_inside = True
        for trip in moved[:count]:
            leaves_s = service.departure_s[service.first_run[trip]] + shift_s
            is_inside &= leaves_s >= rules.start_s if shift_s < 0 else leaves_s <= rules.end_s
        if not is_inside:
            continue
        allowed = -temperature * np.log(1 - np.random.random())
        allowed -= penalty * _shift_trips(lists, service, rules, moved[:count], shift_s)
        if allowed > -hopeless:
            evaluations += 1
            latest_s, earliest_s = 0, FOREVER
            for trip in moved[:count]:
                for run in range(service.first_run[trip], service.first_run[trip + 1]):
                    scan.changed_at[run, ON_BOARD] = stamp
                    was_s = service.departure_s[run] - shift_s
                    latest_s = max(latest_s, was_s, was_s + shift_s)
                    # What led to its old place must be looked at too.
                    place = _place_from(lists, lists.place[len(service.trip) + run], was_s)
                    earliest_s = min(earliest_s, _reach_s(lists, service, riders, run, place))
            top = _place_from(lists, lists.place[service.first_run[moved[0]]], latest_s + 1) - 1
            top = len(service.trip) if whole_day else top
            saving_s, redone = _rescan(
                lists, service, riders, scan, stamp, top, earliest_s, whole_day
            )
            if -saving_s <= allowed:
                continue
            for run in scan.redone[:redone]:
                scan.row[run] ^= 1
        _shift_trips(lists, service, rules, moved[:count], -shift_s)
    return evaluations


@_compiled
def _propose(lists, service, moved, stamp):
    """One trip, or a chain of them: along a path, through a turn, or neighbours at a station."""
    runs, trips = len(service.trip), len(service.path)
    focus = stamp // TRIES_A_SWEEP + np.random.randint(NEAR_TRIPS)
    moved[0], count = service.in_order[focus % trips], 1
    kind, way = np.random.random(), 2 * np.random.randint(2) - 1
    while kind < 0.5 and count < MOST_MOVED and (count == 1 or np.random.random() < 0.5):
        trip, other = moved[count - 1], -1
        first, after = service.first_run[trip], service.first_run[trip + 1]
        if kind < 0.15:
            place = lists.place[2 * runs + first] + way
            while other < 0 and abs(lists.key[place]) < FOREVER:
                found = service.trip[lists.entry[place] - 2 * runs]
                other, place = (
                    found if service.path[found] == service.path[trip] else -1,
                    place + way,
                )
        elif kind < 0.3:
            place = lists.place[3 * runs + trip + trips * (way > 0)] + way
            while other < 0 and abs(lists.key[place]) < FOREVER:
                found = lists.entry[place] - 3 * runs - trips * (way < 0)
                other, place = found if 0 <= found < trips else -1, place + way
        else:
            place = lists.place[runs + np.random.randint(first, after)] + way
            if abs(lists.key[place]) < FOREVER:
                other = service.trip[lists.entry[place] - runs]
        for known in moved[:count]:
            other = -1 if known == other else other
        if other < 0:
            break
        moved[count], count = other, count + 1
    size = np.random.random()
    step_s = 5 if size < 0.25 else 15 if size < 0.5 else 60
    steps = 1 + int(-np.log(1 - np.random.random()) * (1.2 if size < 0.95 else 6))
    return count, step_s * steps * (2 * np.random.randint(2) - 1)


@_compiled
def _shift_trips(lists, service, rules, moved, shift_s):
    """Shift the trips, and return the growth of the rules' excess."""
    runs, trips = len(service.trip), len(service.path)
    for trip in moved:
        for run in range(service.first_run[trip], service.first_run[trip + 1]):
            service.departure_s[run] += shift_s
            for kind in range(3):
                _shift_entry(lists, kind * runs + run, shift_s)
        for kind in range(4):
            _shift_entry(lists, 3 * runs + kind * trips + trip, shift_s)
    growth_s = -TRAINSET_S * _trainsets_over(rules)
    for trip in moved:
        growth_s += _recheck(lists, service, rules, trip)
    return growth_s + TRAINSET_S * _trainsets_over(rules)


@_inlined
def _shift_entry(lists, entry, shift_s):
    place, way = lists.place[entry], 1 if shift_s > 0 else -1
    key = lists.key[place] + (shift_s << TIE_BITS)
    while (key - lists.key[place + way]) * way > 0:
        lists.key[place], lists.entry[place] = lists.key[place + way], lists.entry[place + way]
        lists.place[lists.entry[place]] = place
        place += way
    lists.key[place], lists.entry[place], lists.place[entry] = key, entry, place


@_compiled
def _recheck(lists, service, rules, trip):
    """Recount the trainsets at a trip's ends, and return the growth of its sections' excess."""
    runs, trips, growth_s = len(service.trip), len(service.path), 0
    first_run, last_run = service.first_run[trip], service.first_run[trip + 1] - 1
    for run in range(first_run, last_run + 1):
        section, first, last = (
            rules.section[run],
            lists.first[2 * runs + run],
            lists.last[2 * runs + run] - 1,
        )
        least_s, most_s, first_s, last_s = rules.limits_s[section]
        excess_s = max((lists.key[first] >> TIE_BITS) - first_s, 0)
        excess_s += max(last_s - (lists.key[last] >> TIE_BITS), 0)
        keys = lists.key[first : last + 1]
        is_close = False
        for gap in range(len(keys) - 1):
            gap_s = (keys[uint64(gap + 1)] >> TIE_BITS) - (keys[uint64(gap)] >> TIE_BITS)
            excess_s += max(least_s - gap_s, 0) + max(gap_s - most_s, 0)
            is_close |= gap_s < rules.spread_s[section]
        for place in range(first, last if is_close else first):
            one, then = lists.entry[place] - 2 * runs, lists.entry[place + 1] - 2 * runs
            gap_s = service.departure_s[then] - service.departure_s[one]
            excess_s += max(service.run_s[one] - service.run_s[then] - gap_s, 0) * (gap_s > 0)
        growth_s += excess_s - rules.section_excess_s[section]
        rules.section_excess_s[section] = excess_s
    for kind in range(4):
        entry, count, most = 3 * runs + kind * trips + trip, 0, 0
        for key in lists.key[lists.first[entry] : lists.last[entry]]:
            count += 2 * (key & 1) - 1
            most = max(most, count)
        station = service.next_station[last_run] if kind % 2 else service.station[first_run]
        rules.in_use[station, kind // 2] = most
    return growth_s


@_compiled
def _trainsets_over(rules):
    fleet, over = 0, 0
    for station in range(len(rules.spare)):
        fleet += rules.in_use[station, 0]
        for kind in range(2):
            over += max(rules.in_use[station, kind] - rules.spare[station, kind], 0)
    return over + max(fleet - rules.max_fleet, 0)


@_inlined
def _place_from(lists, place, time_s):
    """In the list of `place`, the first entry at that time or later."""
    key = np.int64(time_s) << TIE_BITS
    while lists.key[place] < key:
        place += 1
    while lists.key[place - 1] >= key:
        place -= 1
    return place


@_inlined
def _reach_s(lists, service, riders, run, place):
    """No run that leaves before this reads the platform cost at `place`, in `run`'s station."""
    before_s = lists.key[place - 1] >> TIE_BITS
    return before_s - riders.change_s - service.longest_into_s[service.station[run]]


@_compiled
def _rescan(lists, service, riders, scan, stamp, top, earliest_s, whole_day):
    """Update the costs from the run at `top` backwards; return the saving and the runs redone."""
    runs, saving_s, redone = len(service.trip), 0.0, 0
    for at in range(top, 0, -1):
        run = lists.entry[at]
        leaves_s = service.departure_s[run]
        if leaves_s < earliest_s and not whole_day:
            break
        place, arrives_s = lists.place[runs + run], leaves_s + service.run_s[run]
        later, onward, change = lists.entry[place + 1] - runs, run + 1, runs
        if onward == service.first_run[service.trip[run] + 1]:
            onward = runs
        if service.alights[run] and scan.change_place[run] >= 0:
            found = _place_from(lists, scan.change_place[run], arrives_s + riders.change_s)
            scan.change_place[run], change = found, lists.entry[found] - runs
        old = scan.row[run]
        if not (
            whole_day
            or scan.changed_at[run, ON_BOARD] == stamp
            or scan.changed_at[onward, ON_BOARD] == stamp
            or scan.changed_at[later, ON_PLATFORM] == stamp
            or scan.changed_at[change, ON_PLATFORM] == stamp
            or scan.inputs[old, 0] != later
            or scan.inputs[old, 1] != change
        ):
            continue

        new = old ^ 1
        rows = (old, new, scan.row[onward], scan.row[change], scan.row[later])
        own_s, on_board_changed, on_platform_changed = _relax(service, riders, scan.cost, run, rows)
        saving_s += own_s - scan.saving_s[old]
        scan.saving_s[new], scan.row[run], scan.redone[redone] = own_s, new, run
        scan.inputs[new, 0], scan.inputs[new, 1] = later, change
        redone += 1
        if on_board_changed:
            scan.changed_at[run, ON_BOARD] = stamp
            if run > service.first_run[service.trip[run]]:
                earliest_s = min(earliest_s, service.departure_s[run - 1])
        if on_platform_changed or scan.changed_at[run, ON_BOARD] == stamp:
            earliest_s = min(earliest_s, _reach_s(lists, service, riders, run, place))
        if on_platform_changed:
            scan.changed_at[run, ON_PLATFORM] = stamp
    return saving_s, redone


@_inlined
def _relax(service, riders, cost, run, rows):
    """Write a run's costs; return its saving, and whether either of the two has changed."""
    leaves_s, width = service.departure_s[run], cost.shape[2]
    arrives_s, piece = leaves_s + service.run_s[run], riders.piece[leaves_s]
    from_s, until_s = riders.knot_s[piece], riders.knot_s[piece + 1]
    share = spread(min(max((leaves_s - from_s) / (until_s - from_s), 0), 1))
    curve = (service.station[run] * len(riders.knot_s) + piece) * width
    to_change = spread(riders.change_penalty_s - (riders.wait_weight - 1) * arrives_s)
    to_board = spread((riders.wait_weight - 1) * leaves_s if service.boards[run] else NO_WAY)
    to_alight = spread(arrives_s if service.alights[run] else NO_WAY)
    no_way, unserved, saving_s = spread(NO_WAY), spread(riders.unserved_s), spread(0)
    old, new, onward, change, later = rows
    on_board_changed = on_platform_changed = False
    for to in range(0, width, LANES):
        board, platform = ON_BOARD * width + to, ON_PLATFORM * width + to
        alighting = load(riders.elsewhere, service.next_station[run] * width + to) + to_alight
        staying = _least(load(cost, 2 * width * onward + board), alighting)
        on_board = _least(staying, load(cost, 2 * width * change + platform) + to_change)
        waiting = load(cost, 2 * width * later + platform)
        on_platform = _least(waiting, on_board + to_board)
        on_board_changed |= differ(on_board, load(cost, 2 * width * old + board))
        on_platform_changed |= differ(on_platform, load(cost, 2 * width * old + platform))
        store(cost, 2 * width * new + board, on_board)
        store(cost, 2 * width * new + platform, on_platform)
        gain_s = if_less(waiting, no_way, waiting, unserved) - on_platform
        before, after = load(riders.come, curve + to), load(riders.come, curve + width + to)
        come = before + share * (after - before)
        saving_s = saving_s + come * if_less(on_platform, no_way, gain_s, spread(0))
    return total(saving_s), on_board_changed, on_platform_changed


@_inlined
def _least(one, other):
    return if_less(one, other, one, other)
