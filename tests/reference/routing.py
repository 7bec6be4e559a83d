"""A float64 reference for the routing model of Zhang et al. (2025), in plain Python.

It shares no code with the package, so that the two can be checked against each other.
Equation and section numbers are the paper's. Passengers are a fluid.

sections: {(from, to): run_s}, one entry a direction.
demand:   rows of (origin, destination, start_s, end_s, passengers), arriving evenly; start < end.
trips:    each (capacity, [(station, arrival_s, departure_s, stops), ...]), in whole seconds.
          A train takes at least a second from one call to the next.
"""

import csv
import math
from bisect import bisect_left
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from pathlib import Path

TIE_S = 1e-6  # a later train must be better by more than this to be worth waiting for


@dataclass(frozen=True)
class Rules:
    walk_s: float = 0.0
    choice: str = "threshold"  # section 5.3.2; or "least_wait", Eq. 2
    threshold_s: float = 0.0
    transfer_weight: float = 1.0
    transfer_penalty_s: float = 0.0
    unserved_penalty_s: float = 0.0

    def __post_init__(self):
        if self.choice not in ("threshold", "least_wait"):
            raise ValueError(f"unknown choice {self.choice!r}")


@dataclass
class Loading:
    """The lists are indexed [trip][call], without the last call. Waits cover the served only."""

    load: list[list[float]]  # on leaving
    boardings: list[list[float]]
    left_behind: list[list[float]]  # wanted this train, and found no room
    served: float = 0.0
    unserved: float = 0.0
    origin_wait_min: float = 0.0
    transfer_wait_min: float = 0.0
    transfers: float = 0.0
    penalised_wait_min: float = 0.0


@dataclass(slots=True)
class _Riders:
    """Those on one train for one destination, with the totals of their journeys so far."""

    people: float = 0.0
    origin_wait_s: float = 0.0
    transfer_wait_s: float = 0.0
    changes: float = 0.0


@dataclass(slots=True)
class _Group:
    """Riders who left a train to change. They hold the places [0, 1) within their instant."""

    ready_s: float
    riders: _Riders
    boarded: float = 0.0  # the places below this have gone

    @property
    def waiting(self):
        return self.riders.people * (1 - self.boarded)


class Loader:
    """Loads any number of timetables with the passengers of one case."""

    def __init__(self, sections, demand, rules):
        self.rules = rules
        rows = defaultdict(list)
        for origin, destination, start_s, end_s, passengers in demand:
            if passengers > 0:
                rows[origin, destination].append((start_s, end_s, passengers / (end_s - start_s)))
        self._parcels = {pair: _without_overlap(spans) for pair, spans in rows.items()}
        destinations = dict.fromkeys(destination for _, destination in rows)
        self._distances = {to: _distances_to(to, sections) for to in destinations}
        self._exits_by_pattern = {}

    def load(self, trips):
        departures = sorted(
            (departure_s, trip, call)
            for trip, (_, calls) in enumerate(trips)
            for call, (_, _, departure_s, _) in enumerate(calls[:-1])
        )
        wanted = self._who_wants(trips, departures)
        # The platforms, by (station, destination).
        starting = {pair: deque(parcels) for pair, parcels in self._parcels.items()}
        changing = defaultdict(list)
        # For each trip: {call at which they get off: {destination: riders}}.
        on_board = [defaultdict(lambda: defaultdict(_Riders)) for _ in trips]
        carried = [0.0] * len(trips)
        result = Loading(*([[0.0] * (len(calls) - 1) for _, calls in trips] for _ in range(3)))

        for now_s, trip, call in departures:
            capacity, calls = trips[trip]
            station = calls[call][0]
            queues, crowds = [], []
            for destination, exit_call, if_starting, if_changing in wanted[trip, call]:
                pair = station, destination
                if if_starting and (queue := starting.get(pair)) and queue[0][0] < now_s:
                    queues.append((queue, on_board[trip][exit_call][destination]))
                if if_changing and (groups := changing.get(pair)):
                    crowds.append((groups, on_board[trip][exit_call][destination]))
            boarded, left = _board(queues, crowds, now_s, max(0.0, capacity - carried[trip]))
            carried[trip] += boarded
            result.load[trip][call] = carried[trip]
            result.boardings[trip][call] = boarded
            result.left_behind[trip][call] = left

            # Set down for the next call already: those who change may catch a train that leaves
            # there before this one does. None can take them before their ready_s.
            next_station, arrival_s, _, _ = calls[call + 1]
            for destination, riders in on_board[trip].pop(call + 1, {}).items():
                carried[trip] = max(0.0, carried[trip] - riders.people)
                if destination == next_station:
                    result.served += riders.people
                    result.origin_wait_min += riders.origin_wait_s / 60
                    result.transfer_wait_min += riders.transfer_wait_s / 60
                    result.transfers += riders.changes
                elif riders.people > 0:
                    riders.changes += riders.people
                    group = _Group(arrival_s + self.rules.walk_s, riders)
                    changing[next_station, destination].append(group)

        result.unserved = sum(
            (end_s - start_s) * rate
            for queue in starting.values()
            for start_s, end_s, rate in queue
        ) + sum(group.waiting for groups in changing.values() for group in groups)
        rules = self.rules
        changing_min = result.transfer_wait_min + result.transfers * rules.transfer_penalty_s / 60
        result.penalised_wait_min = (
            result.origin_wait_min
            + rules.transfer_weight * changing_min
            + result.unserved * rules.unserved_penalty_s / 60
        )
        return result

    def _exits(self, calls):
        """For each call, (destination, call to get off at) wherever the train gets a rider nearer.

        Trips with the same stops share the answer.
        """
        pattern = tuple((station, stops) for station, _, _, stops in calls)
        if pattern not in self._exits_by_pattern:
            exits = [[] for _ in pattern]
            for destination, distances in self._distances.items():
                nearest, exit_call = math.inf, None
                for call, (station, stops) in reversed(list(enumerate(pattern))):
                    if not stops:
                        continue
                    distance = distances.get(station, math.inf)
                    if nearest < distance:
                        exits[call].append((destination, exit_call))
                    else:
                        nearest, exit_call = distance, call
            self._exits_by_pattern[pattern] = exits
        return self._exits_by_pattern[pattern]

    def _who_wants(self, trips, departures):
        """{(trip, call): [(destination, exit call, wanted if starting, wanted if changing)]}.

        A choice depends on later trains only, so this goes backwards in time.
        """
        rules = self.rules
        exits = [self._exits(calls) for _, calls in trips]
        # By (station, destination), over the trains of use seen so far:
        next_direct_s = {}
        least_if_starting = {}  # departure + transfer_weight * onward_s
        leaving_s = defaultdict(deque)  # their departures, in time order
        least_from = defaultdict(deque)  # departure + onward_s, over each of them and those later

        wanted = {}
        for now_s, trip, call in reversed(departures):
            calls = trips[trip][1]
            station = calls[call][0]
            wanted[trip, call] = wants = []
            for destination, exit_call in exits[trip][call]:
                pair = station, destination
                exit_station, arrival_s, _, _ = calls[exit_call]
                is_direct = exit_station == destination
                onward_s = 0.0  # transfer waiting and penalties still to come
                if not is_direct:
                    change, ready_s = (exit_station, destination), arrival_s + rules.walk_s
                    first = bisect_left(leaving_s[change], ready_s)
                    if first == len(leaving_s[change]):
                        continue  # the timetable cannot finish this journey
                    onward_s = rules.transfer_penalty_s + least_from[change][first] - ready_s

                least = least_from[pair]
                this_s, later_s = now_s + onward_s, least[0] if least else math.inf
                leaving_s[pair].appendleft(now_s)
                least.appendleft(min(this_s, later_s))

                if rules.choice == "least_wait":
                    if_changing = later_s >= this_s - TIE_S
                    this_s = now_s + rules.transfer_weight * onward_s
                    later_s = least_if_starting.get(pair, math.inf)
                    if_starting = later_s >= this_s - TIE_S
                    least_if_starting[pair] = min(this_s, later_s)
                elif is_direct:
                    if_starting = if_changing = True
                    next_direct_s[pair] = now_s
                else:
                    direct_s = next_direct_s.get(pair)
                    if_starting = direct_s is None or direct_s - now_s > rules.threshold_s
                    if_changing = if_starting
                wants.append((destination, exit_call, if_starting, if_changing))
        return wanted


def _distances_to(destination, sections):
    """Bellman-Ford. Stations with no way there are left out."""
    distances = {destination: 0}
    improved = True
    while improved:
        improved = False
        for (start, end), run_s in sections.items():
            distance = math.ceil(run_s) + distances.get(end, math.inf)
            if distance < distances.get(start, math.inf):
                distances[start], improved = distance, True
    return distances


def _without_overlap(spans):
    """The same arrivals as parcels (start_s, end_s, rate) that follow one another."""
    edges = sorted({edge for start_s, end_s, _ in spans for edge in (start_s, end_s)})
    rates = [0.0] * (len(edges) - 1)
    for start_s, end_s, rate in spans:
        for piece in range(bisect_left(edges, start_s), bisect_left(edges, end_s)):
            rates[piece] += rate
    return [(*ends, rate) for ends, rate in zip(pairwise(edges), rates, strict=True) if rate]


def _board(queues, crowds, now_s, room):
    """Fill a train, first come, first served. Returns how many boarded and how many did not fit.

    queues pairs each deque of starting parcels, and crowds each list of changing groups, with
    the riders whom they join.
    """
    spans, ready, waiting = [], [], 0.0
    for queue, _ in queues:
        for start_s, end_s, rate in queue:
            if start_s >= now_s:
                break
            end_s = min(end_s, now_s)
            spans.append((start_s, end_s, rate))
            waiting += (end_s - start_s) * rate
    for groups, _ in crowds:
        for group in groups:
            if group.ready_s <= now_s:
                ready.append(group)
                waiting += group.waiting
    if room == 0:
        return 0.0, waiting

    cutoff = _cutoff(spans, ready, room) if waiting > room else None
    until_s, instant_s, place = cutoff or (now_s, now_s, 1.0)
    for queue, riders in queues:
        while queue and queue[0][0] < until_s:
            start_s, end_s, rate = queue.popleft()
            if end_s > until_s:
                queue.appendleft((until_s, end_s, rate))
                end_s = until_s
            people = (end_s - start_s) * rate
            riders.people += people
            riders.origin_wait_s += people * (now_s - (start_s + end_s) / 2)
    for groups, riders in crowds:
        for group in groups:
            up_to = 1.0 if group.ready_s < instant_s else place
            if group.ready_s <= instant_s and up_to > group.boarded:
                share, group.boarded = up_to - group.boarded, up_to
                before = group.riders
                wait_s = before.people * (now_s - group.ready_s)
                riders.people += share * before.people
                riders.origin_wait_s += share * before.origin_wait_s
                riders.transfer_wait_s += share * (before.transfer_wait_s + wait_s)
                riders.changes += share * before.changes
        groups[:] = [group for group in groups if group.boarded < 1]
    boarded = min(waiting, room)
    return boarded, waiting - boarded


def _cutoff(spans, groups, room):
    """Where the room runs out, as (until_s, instant_s, place), or None if everybody fits.

    Those starting board if they came before until_s. Those changing board if they came before
    instant_s, or at that instant with a place below `place`.
    """
    rate_steps, groups_at = defaultdict(float), defaultdict(list)
    for start_s, end_s, rate in spans:
        rate_steps[start_s] += rate
        rate_steps[end_s] -= rate
    for group in groups:
        groups_at[group.ready_s].append(group)

    rate = previous_s = 0.0
    for time_s in sorted(rate_steps.keys() | groups_at.keys()):
        arrived = rate * (time_s - previous_s)
        if arrived > room:
            return previous_s + room / rate, time_s, 0.0
        room -= arrived
        if together := groups_at.get(time_s):
            arrived = sum(group.waiting for group in together)
            if arrived > room:
                return time_s, time_s, _last_place(together, room)
            room -= arrived
        rate += rate_steps.get(time_s, 0.0)
        previous_s = time_s
    return None


def _last_place(groups, room):
    """The place below which the groups of one instant still have `room` people waiting."""
    place = density = 0.0
    for group in sorted(groups, key=lambda group: group.boarded):
        between = density * (group.boarded - place)
        if between > room:
            break
        room -= between
        place, density = group.boarded, density + group.riders.people
    return min(1.0, place + room / density)


def read_case(folder):
    """(sections, dwell_s by station, demand) from clean files."""

    def rows(name):
        with (Path(folder) / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def seconds(clock):
        hours, minutes, *rest = map(int, clock.split(":"))
        return 3600 * hours + 60 * minutes + sum(rest)

    sections = {(row["from"], row["to"]): float(row["run_s"]) for row in rows("sections.csv")}
    dwell = {row["station"]: float(row["dwell_s"]) for row in rows("stations.csv")}
    demand = [
        (
            row["origin"],
            row["destination"],
            seconds(row["start"]),
            seconds(row["end"]),
            float(row["passengers"]),
        )
        for row in rows("demand.csv")
    ]
    return sections, dwell, demand


def regular_trips(path, sections, dwell, start_s, end_s, headway_s, first_s, capacity):
    """All-stop trips at minimum times, the last leaving by end_s inclusive (Eqs. 7-9, 24, 25)."""
    after_leaving = [(path[0], 0, 0)]
    for call, (before, station) in enumerate(pairwise(path), start=1):
        arrival_s = after_leaving[-1][2] + math.ceil(sections[before, station])
        dwell_s = math.ceil(dwell[station]) if call < len(path) - 1 else 0
        after_leaving.append((station, arrival_s, arrival_s + dwell_s))
    trips = []
    leaves_s = start_s + first_s
    while leaves_s <= end_s:
        calls = [(at, leaves_s + a, leaves_s + d, True) for at, a, d in after_leaving]
        trips.append((capacity, calls))
        leaves_s += headway_s
    return trips


def operating_cost(trips, cost_per_train_min):
    """Eq. 1, which charges for running and not for dwelling."""
    running_s = sum(
        arrival_s - departure_s
        for _, calls in trips
        for (_, _, departure_s, _), (_, arrival_s, _, _) in pairwise(calls)
    )
    return cost_per_train_min * running_s / 60


def keeps_safety_headway(trips, safety_s):
    """Eqs. 11-13, on the departures into each directed section."""
    entries = defaultdict(list)
    for _, calls in trips:
        for (station, _, departure_s, _), (next_station, _, _, _) in pairwise(calls):
            entries[station, next_station].append(departure_s)
    return all(
        later - earlier >= safety_s
        for times in entries.values()
        for earlier, later in pairwise(sorted(times))
    )


def compatible(headway_a, headway_b, period, safety):
    """Conditions (a) and (b) of section 4.3, in whole minutes.

    Square brackets round down. Condition (b) is printed for every shift, which a shift of 0 always
    fails; as in the paper's examples, one shift that works is enough.
    """
    count_a, count_b = period // headway_a, period // headway_b
    return safety * (count_a + count_b) <= period and any(
        all(
            abs(shift + headway_a * i - headway_b * j) >= safety
            for i in range(count_a + 1)
            for j in range(count_b + 1)
        )
        for shift in range(min(headway_a, headway_b) + 1)
    )


def all_plans(
    paths, sections, dwell, start_s, end_s, headways_s, step_s, max_routings, safety_s, two_way
):
    """Yield every plan that covers all sections and keeps the safety headway.

    A plan is a tuple of (index of path, headway_s, first departures), in order of index. There is
    one first departure, or with two_way a second for the path in reverse.
    """
    ways = [(path, path[::-1]) if two_way else (path,) for path in paths]

    def services(index):
        for headway_s in headways_s:
            for firsts_s in product(range(0, headway_s + 1, step_s), repeat=len(ways[index])):
                trips = []
                for way, first_s in zip(ways[index], firsts_s, strict=True):
                    trips += regular_trips(
                        way, sections, dwell, start_s, end_s, headway_s, first_s, 0
                    )
                yield (index, headway_s, firsts_s), trips

    options = [list(services(index)) for index in range(len(paths))]

    def completions(plan, trips, indices):
        if not indices:
            yield plan
            return
        for setting, more in options[indices[0]]:
            if keeps_safety_headway(trips + more, safety_s):
                yield from completions((*plan, setting), trips + more, indices[1:])

    for count in range(1, max_routings + 1):
        for chosen in combinations(range(len(paths)), count):
            covered = {ends for index in chosen for way in ways[index] for ends in pairwise(way)}
            if covered >= sections.keys():
                yield from completions((), [], chosen)


def pareto(points):
    """The distinct (cost, waiting) pairs that no other beats, in order of cost."""
    front = []
    for point in sorted(map(tuple, points)):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front
