"""The routing model's loading with changes of train as a tuned numba loop: the benchmark's rival.

It is a port of jaxrail's method and reads the same tables: a pass back in time settles who wants
which train by the threshold rule, and a pass forward loads, taking plain stations at once.

- The number of destinations is a constant of the compiled code, and rows are whole vectors.
- Steps are sorted once, and each thread allocates its scratch arrays once.
- Rows are addressed by index, since every array view costs numba a reference count.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from numba import float32, get_num_threads, int32, njit, uint64
from numpy.typing import NDArray

from jaxrail.passengers.transfers.loading import Passengers
from jaxrail.passengers.transfers.tables import (
    ARRIVES,
    CHANGES,
    DIRECT,
    FIRST_CHANGE,
    STAYS,
    Patterns,
)

_NEVER_S = 1 << 28
_TIME, _DEPARTS, _STATION, _CALL, _PLAIN_STOPS, _CHANGE = range(6)
_OPTIONS = {"fastmath": True, "error_model": "numpy"}
_helper = njit(_nrt=False, forceinline=True, **_OPTIONS)


def loader(passengers: Passengers, patterns: Patterns) -> Callable[[NDArray, NDArray], NDArray]:
    """From patterns and start times by [plan, trip] to each plan's tally and number served."""
    (starters, choice, (tally,)), patterns = jax.device_get((passengers, patterns))
    assert choice.by_threshold and patterns.plain_calls is not None
    stations, times, width = starters.arrived.people.shape
    changes, most_steps = len(patterns.changes), patterns.ride.shape[1]
    threshold_s, penalty_s = np.int32(choice.threshold_s), np.int32(choice.transfer_penalty_s)
    per_wait_s, per_change_s, per_change = np.float32(tally)
    zero, one, lanes = np.float32(0), np.uint64(1), np.uint64(width)

    @_helper
    def moment(clock, time_s):
        knots_s, piece_by_second = clock
        piece = uint64(piece_by_second[min(max(time_s, 0), len(piece_by_second) - 1)])
        share = (float32(time_s) - knots_s[piece]) / (knots_s[piece + one] - knots_s[piece])
        return piece, min(max(share, zero), float32(1))

    @_helper
    def waiting(rows, before, after, share, taken, here, wanted):
        """Their number, and how fast it grows, part way from one row of counts to another."""
        total = slope = zero
        for to in range(lanes):
            growth = rows[after, to] - rows[before, to]
            people = max(rows[before, to] + share * growth - taken[here, to], zero) * wanted[to]
            total, slope = total + people, slope + (growth if people > 0 else zero)
        return total, slope

    @_helper
    def share_that_fits(rows, before, after, share, taken, here, wanted, room):
        for _ in range(lanes):
            total, slope = waiting(rows, before, after, share, taken, here, wanted)
            if total <= room + float32(1e-3) or slope <= 0 or share <= 0:
                break
            share = max(share - (total - room) / slope, zero)
        return share

    @_helper
    def cut_off(come, piece, share, taken, here, wanted, room):
        row = here * uint64(times) + piece
        while piece > 0 and waiting(come, row, row, zero, taken, here, wanted)[0] > room:
            piece, row, share = piece - one, row - one, float32(1)
        return piece, share_that_fits(come, row, row + one, share, taken, here, wanted, room)

    @_helper
    def board(demand, piece, share, time_s, here, wanted, taken, taken_s, people, cost, trip):
        knots_s, come, sums_s = demand
        row, now_s = here * uint64(times) + piece, float32(time_s)
        mean_s = knots_s[piece] + share * (knots_s[piece + one] - knots_s[piece]) * float32(0.5)
        for to in range(lanes):
            more = share * (come[row + one, to] - come[row, to])
            new = max(come[row, to] + more - taken[here, to], zero) * wanted[to]
            new_s = sums_s[row, to] + more * mean_s - taken_s[here, to]
            new_s = new_s if new > 0 else zero
            taken[here, to] += new
            taken_s[here, to] += new_s
            people[trip, to] += new
            cost[trip, to] += per_wait_s * (new * now_s - new_s)

    @_helper
    def choose(keys, pattern, steps, ride, wants, direct_s, least_s, onward_s):
        direct_s[:], least_s[:] = _NEVER_S, _NEVER_S
        for event in range(len(keys) - 1, -1, -1):
            trip, step = uint64(keys[event] >> 8 & 0xFFF), uint64(keys[event] & 0xFF)
            kind, time_s = uint64(pattern[trip]), int32(keys[event] >> 21)
            here, at = uint64(steps[kind, step, _STATION]), uint64(event)
            if steps[kind, step, _DEPARTS] == 0:
                row = uint64(FIRST_CHANGE + steps[kind, step, _CHANGE])
                for to in range(lanes):
                    later_s = least_s[here, to]
                    onward_s[trip, row, to] = (
                        later_s - time_s + penalty_s if later_s < _NEVER_S else _NEVER_S
                    )
                continue
            for to in range(lanes):
                way = ride[kind, step, to]
                rest_s = onward_s[trip, uint64(way), to]
                is_far = (rest_s < _NEVER_S) & (direct_s[here, to] - time_s > threshold_s)
                wants[at, to] = (way == DIRECT) | is_far
                direct_s[here, to] = time_s if way == DIRECT else direct_s[here, to]
                least_s[here, to] = min(least_s[here, to], int32(time_s + rest_s))

    @_helper
    def load(keys, pattern, start_s, tables, wants, by_station, by_trip, groups, rows):
        clock, demand, steps, gets_off, capacity, (call_station, call_s, is_ahead) = tables
        (taken, taken_s, changed, changed_cost, latest), (people, cost) = by_station, by_trip
        (joined, joined_cost, previous, came_s), come = groups, demand[1]
        wanted, ahead, served, served_cost = rows
        for event in range(uint64(len(keys))):
            trip, step = uint64(keys[event] >> 8 & 0xFFF), uint64(keys[event] & 0xFF)
            kind, time_s = uint64(pattern[trip]), keys[event] >> 21
            here, change = uint64(steps[kind, step, _STATION]), steps[kind, step, _CHANGE]
            own, group = uint64(2 + trip * changes + change) if change >= 0 else one, latest[here]
            now_s = float32(time_s)
            if steps[kind, step, _DEPARTS] == 0:
                walk = per_change - per_change_s * now_s
                for to in range(lanes):
                    joined_cost[own, to] += joined[own, to] * walk + joined_cost[group, to]
                    joined[own, to] += joined[group, to]
                previous[own] = previous[group] if came_s[group] == time_s else group
                came_s[own], latest[here] = time_s, own
                continue

            room, share_in, first = capacity[kind], float32(1), here * uint64(times)
            for to in range(lanes):
                wanted[to] = wants[event, to]
                room -= people[trip, to]
            piece, share = moment(clock, time_s)
            row, room = first + piece, max(room, zero)
            starting = waiting(come, row, row + one, share, taken, here, wanted)[0]
            if starting + waiting(joined, group, group, zero, changed, here, wanted)[0] > room:
                while True:
                    came_piece, came_share = moment(clock, came_s[group])
                    row, before = first + came_piece, previous[group]
                    starting = waiting(come, row, row + one, came_share, taken, here, wanted)[0]
                    earlier = waiting(joined, before, before, zero, changed, here, wanted)[0]
                    if group == 0 or starting + earlier <= room:
                        break
                    group = before
                changing = waiting(joined, group, group, zero, changed, here, wanted)[0]
                if group != 0 and starting + changing > room:
                    piece, share, left = came_piece, came_share, room - starting
                    share_in = share_that_fits(
                        joined, before, group, share_in, changed, here, wanted, left
                    )
                else:
                    piece, share = cut_off(come, piece, share, taken, here, wanted, room - changing)
            board(demand, piece, share, time_s, here, wanted, taken, taken_s, people, cost, trip)
            if group != 0:
                before, share_out = previous[group], float32(1) - share_in
                for to in range(lanes):
                    new = share_in * joined[group, to] + share_out * joined[before, to]
                    new = max(new - changed[here, to], zero) * wanted[to]
                    paid = share_in * joined_cost[group, to] + share_out * joined_cost[before, to]
                    paid = paid - changed_cost[here, to] if new > 0 else zero
                    changed[here, to] += new
                    changed_cost[here, to] += paid
                    people[trip, to] += new
                    cost[trip, to] += paid + per_change_s * new * now_s

            for stop in range(steps[kind, step, _PLAIN_STOPS]):
                call = uint64(steps[kind, step, _CALL] + 1 + stop)
                here, time_s = uint64(call_station[kind, call]), start_s[trip] + call_s[kind, call]
                piece, share = moment(clock, time_s)
                room, row = capacity[kind], here * uint64(times) + piece
                for to in range(lanes):
                    ahead[to] = wanted[to] * is_ahead[kind, call, to]
                    room -= people[trip, to] * is_ahead[kind, call, to]
                if waiting(come, row, row + one, share, taken, here, ahead)[0] > room:
                    piece, share = cut_off(come, piece, share, taken, here, ahead, max(room, zero))
                board(demand, piece, share, time_s, here, ahead, taken, taken_s, people, cost, trip)

            for to in range(lanes):
                does, riders, paid = gets_off[kind, step, to], people[trip, to], cost[trip, to]
                served[to] += riders if does == ARRIVES else zero
                served_cost[to] += paid if does == ARRIVES else zero
                joined[own, to] = riders if does == CHANGES else zero
                joined_cost[own, to] = paid if does == CHANGES else zero
                people[trip, to] = riders if does == STAYS else zero
                cost[trip, to] = paid if does == STAYS else zero

    @njit(nogil=True, **_OPTIONS)
    def some_plans(pattern, start_s, tables, step_count, ride, figures):
        size, steps = pattern.shape[1], tables[2]
        keys = np.empty(size * most_steps, np.int64)
        wants = np.empty((len(keys), width), np.bool_)
        later_s = np.empty((2, stations, width), np.int32)
        onward_s = np.full((size, FIRST_CHANGE + changes, width), _NEVER_S, np.int32)
        onward_s[:, DIRECT] = 0
        at, latest = np.empty((4, stations, width), np.float32), np.empty(stations, np.uint64)
        on, rows = np.zeros((2, size, width), np.float32), np.empty((4, width), np.float32)
        joined = np.zeros((2, 2 + size * changes, width), np.float32)
        links = np.zeros(len(joined[0]), np.uint64), np.zeros(len(joined[0]), np.int64)
        by_station, groups = (at[0], at[1], at[2], at[3], latest), (joined[0], joined[1], *links)
        scratch = by_station, (on[0], on[1]), groups, (rows[0], rows[1], rows[2], rows[3])
        for plan in range(len(pattern)):
            count = 0
            for trip in range(size):
                kind = pattern[plan, trip]
                for step in range(1, 1 + step_count[kind] if kind >= 0 else 0):
                    time_s = start_s[plan, trip] + steps[kind, step, _TIME]
                    keys[count] = (
                        (2 * time_s + steps[kind, step, _DEPARTS]) << 20 | trip << 8 | step
                    )
                    count += 1
            events = keys[:count]
            events.sort()
            at[:], latest[:], rows[:] = 0, 0, 0
            choose(events, pattern[plan], steps, ride, wants, later_s[0], later_s[1], onward_s)
            load(events, pattern[plan], start_s[plan], tables, wants, *scratch)
            figures[plan, 0], figures[plan, 1] = rows[3].sum(), rows[2].sum()

    def single(table: NDArray) -> NDArray:
        return np.array(table, np.float32)

    knots_s, calls = single(starters.time_s), patterns.plain_calls
    tables = (
        (knots_s, np.array(starters.piece_by_second)),
        (knots_s, *(single(table).reshape(-1, width) for table in starters.arrived)),
        np.stack(patterns.steps, axis=-1),
        patterns.gets_off.astype(np.int32),
        single(patterns.capacity),
        (np.array(calls.station), np.array(calls.departure_s), single(calls.is_ahead)),
    )
    constants = tables, np.array(patterns.step_count), patterns.ride.astype(np.int32)

    def loaded(pattern: NDArray, start_s: NDArray) -> NDArray:
        # Threads of our own: a parallel loop of numba's cannot be handed nested tuples.
        figures, threads = np.empty((len(pattern), 2), np.float32), get_num_threads()
        parts = (np.array_split(whole, threads) for whole in (pattern, start_s, figures))
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda *own: some_plans(*own[:2], *constants, own[2]), *parts))
        return figures

    return loaded
