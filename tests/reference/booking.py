"""A slow, plain statement of the booking equilibrium (Zhou et al. 2019), to test jaxrail against.

It shares no code with jaxrail. Times and costs are in seconds, and passengers are a fluid.

- `km` maps each directed section `(from, to)` of a tree to its length.
- A train is a dict of `capacity`, `fare_s_per_km` and the lists `stations`, `arrival`, `departure`
  and `stops`, which have one entry (a call) for each station that it passes or stops at.
- A run `(train, call)` is a train's move from that call to the next.
- A group is `(origin, destination, wanted_s, passengers)`.
- An itinerary names a train for each section of the path from origin to destination.

The Beckmann objective, least costs and crowding are the same at every equilibrium. Where
itineraries tie, the flows, the loads below capacity and the totals of time are one choice of many.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

KNEE = 4.0  # Eq. 8 follows its tangent from here on, to stay finite
FINEST = 1e-6  # passengers: the width of the steps of crowding around each final load


class Outcome(NamedTuple):
    beckmann: float  # Eq. 9, with dwells and change penalties
    flows: dict  # (group index, itinerary): passengers
    load: dict  # every run: passengers
    crowding_s: dict  # every run: what it costs each passenger
    least_cost_s: list  # by group, inf if it has no itinerary
    unserved: float  # passengers in groups with no itinerary
    deviation_s: float
    ride_s: float  # on board, dwells included
    transfer_s: float  # waiting at changes
    changes: float
    gap: float  # Eq. 18
    booked: list  # by group
    on_and_off: dict  # every (train, call): passengers boarding plus alighting


class Trip(NamedTuple):
    """What an itinerary is to each passenger, whatever the wanted time and the loads."""

    runs: list
    doors: list  # the (train, call) of each boarding and alighting
    leaves_s: float
    ride_s: float
    transfer_s: float
    changes: int
    fare_s: float

    def uncrowded_s(self, wanted_s, change_penalty_s):
        time_s = abs(self.leaves_s - wanted_s) + self.ride_s + self.transfer_s
        return time_s + change_penalty_s * self.changes + self.fare_s


def groups_of(rows, period_s=300):
    """Cut rows `(origin, destination, start, end, passengers)` into periods, and merge equals."""
    merged = {}
    for origin, destination, start, end, passengers in rows:
        assert start < end, f"the period from {start} to {end} is empty"
        cuts = [start + k * period_s for k in range(math.ceil((end - start) / period_s))]
        for early, late in pairwise([*cuts, end]):
            key = (origin, destination, (early + late) / 2)
            merged[key] = merged.get(key, 0.0) + passengers * (late - early) / (end - start)
    return sorted((*key, passengers) for key, passengers in merged.items())


def path_of(km, origin, destination):
    """The sections from origin to destination: none if they lead the other way only."""
    walks = [[origin]]
    while walks:
        walk = walks.pop()
        if walk[-1] == destination:
            return list(pairwise(walk))
        walks += [[*walk, to] for at, to in km if at == walk[-1] and to not in walk]
    return []


def _calls_by_section(trains, km):
    """{section: {train: the call from which it runs that section}}"""
    calls = {section: {} for section in km}
    for t, train in enumerate(trains):
        for call, section in enumerate(pairwise(train["stations"])):
            # An itinerary could not say which of the two runs it means.
            assert t not in calls[section], f"train {t} runs {section} twice"
            calls[section][t] = call
    return calls


def _connects(trains, run, then, transfer_s):
    """Whether a passenger at the end of `run` can go on with `then`, which leaves from there."""
    (t, call), (u, next_call) = run, then
    if t == u:
        return next_call == call + 1
    wait_s = trains[u]["departure"][next_call] - trains[t]["arrival"][call + 1]
    return trains[t]["stops"][call + 1] and trains[u]["stops"][next_call] and wait_s >= transfer_s


def _is_valid(trains, runs, transfer_s):
    (first, boards), (last, last_call) = runs[0], runs[-1]
    return (
        trains[first]["stops"][boards]
        and trains[last]["stops"][last_call + 1]
        and all(_connects(trains, run, then, transfer_s) for run, then in pairwise(runs))
    )


def _duration_s(trains, run):
    t, call = run
    return trains[t]["arrival"][call + 1] - trains[t]["departure"][call]


def _fare_s(trains, km, run):
    t, call = run
    return trains[t]["fare_s_per_km"] * km[tuple(trains[t]["stations"][call : call + 2])]


def _trip(trains, km, runs):
    (first, boards), (last, last_call) = runs[0], runs[-1]
    doors, waits = [(first, boards), (last, last_call + 1)], []
    for (t, call), (u, next_call) in pairwise(runs):
        if t != u:
            doors += [(t, call + 1), (u, next_call)]
            waits.append(trains[u]["departure"][next_call] - trains[t]["arrival"][call + 1])
    leaves_s = trains[first]["departure"][boards]
    ride_s = trains[last]["arrival"][last_call + 1] - leaves_s - sum(waits)
    fare_s = sum(_fare_s(trains, km, run) for run in runs)
    return Trip(runs, doors, leaves_s, ride_s, sum(waits), len(waits), fare_s)


def _trips(trains, km, origin, destination, transfer_s):
    """{itinerary: Trip} for every itinerary."""
    calls = _calls_by_section(trains, km)
    found = [[]]
    for section in path_of(km, origin, destination):
        found = [
            [*runs, then]
            for runs in found
            for then in calls[section].items()
            if not runs or _connects(trains, runs[-1], then, transfer_s)
        ]
    return {
        tuple(t for t, _ in runs): _trip(trains, km, runs)
        for runs in found
        if runs and _is_valid(trains, runs, transfer_s)
    }


def itineraries(trains, km, origin, destination, transfer_s):
    """Every itinerary, by brute force."""
    return list(_trips(trains, km, origin, destination, transfer_s))


def _crowding(trains, run, load, factor, scale):
    """Eq. 8 at this load, and its integral from no load."""
    capacity = trains[run[0]]["capacity"]
    z = max(load - capacity, 0.0) / (scale * capacity)
    curved, straight = min(z, KNEE), max(z - KNEE, 0.0)
    rise, slope = math.expm1(curved), math.exp(KNEE)
    g = rise + slope * straight
    area = rise - curved + rise * straight + slope * straight**2 / 2
    weight = factor * _duration_s(trains, run)
    return weight * g, weight * area * scale * capacity


def _least_costs(trains, km, groups, crowding_s, transfer_s, change_penalty_s):
    """Each group's least cost by recursion, as a full timetable has too many itineraries."""
    calls = _calls_by_section(trains, km)

    @cache
    def onward(run, sections):
        """The least cost from the start of `run` to the end of the `sections` that follow it."""
        t, call = run
        cost = _duration_s(trains, run) + _fare_s(trains, km, run) + crowding_s[run]
        if not sections:
            return cost if trains[t]["stops"][call + 1] else math.inf
        best = math.inf
        for u, next_call in calls[sections[0]].items():
            if _connects(trains, run, (u, next_call), transfer_s):
                stand_s = trains[u]["departure"][next_call] - trains[t]["arrival"][call + 1]
                rest = onward((u, next_call), sections[1:])
                best = min(best, stand_s + (change_penalty_s if u != t else 0.0) + rest)
        return cost + best

    @cache
    def offers(origin, destination):
        path = path_of(km, origin, destination)
        return [
            (trains[t]["departure"][call], onward((t, call), tuple(path[1:])))
            for t, call in (calls[path[0]].items() if path else [])
            if trains[t]["stops"][call]
        ]

    return [
        min((abs(leaves_s - wanted_s) + cost for leaves_s, cost in offers(o, d)), default=math.inf)
        for o, d, wanted_s, _ in groups
    ]


def judge(
    trains, km, groups, flows, *, transfer_s, change_penalty_s, crowding_factor, crowding_scale
):
    """Every figure of the given flows, which need not be an equilibrium or book everyone."""
    calls = _calls_by_section(trains, km)

    @cache
    def trip_of(origin, destination, itinerary):
        path = path_of(km, origin, destination)
        problem = f"{itinerary} is no itinerary from {origin} to {destination}"
        assert len(itinerary) == len(path) > 0, problem
        runs = [(t, calls[section].get(t)) for t, section in zip(itinerary, path, strict=True)]
        assert all(call is not None for _, call in runs), problem
        assert _is_valid(trains, runs, transfer_s), problem
        return _trip(trains, km, runs)

    load = {run: 0.0 for by_train in calls.values() for run in by_train.items()}
    on_and_off = {(t, c): 0.0 for t, train in enumerate(trains) for c in range(len(train["stops"]))}
    booked = [0.0] * len(groups)
    beckmann = deviation_s = ride_s = waiting_s = changes = 0.0
    taken = []
    for (g, itinerary), flow in flows.items():
        assert 0 <= g < len(groups), f"there is no group {g}"
        assert flow >= -1e-9, f"group {g} has {flow} passengers on {itinerary}"
        origin, destination, wanted_s, _ = groups[g]
        trip = trip_of(origin, destination, itinerary)
        uncrowded_s = trip.uncrowded_s(wanted_s, change_penalty_s)
        taken.append((g, flow, uncrowded_s, trip.runs))
        for run in trip.runs:
            load[run] += flow
        for door in trip.doors:
            on_and_off[door] += flow
        booked[g] += flow
        beckmann += flow * uncrowded_s
        deviation_s += flow * abs(trip.leaves_s - wanted_s)
        ride_s += flow * trip.ride_s
        waiting_s += flow * trip.transfer_s
        changes += flow * trip.changes

    crowding_s = {}
    for run, riders in load.items():
        crowding_s[run], integral = _crowding(trains, run, riders, crowding_factor, crowding_scale)
        beckmann += integral

    least = _least_costs(trains, km, groups, crowding_s, transfer_s, change_penalty_s)
    gaps = [0.0] * len(groups)
    for g, flow, uncrowded_s, runs in taken:
        cost = uncrowded_s + sum(crowding_s[run] for run in runs)
        if groups[g][3] > 0 and cost > least[g]:
            gaps[g] += flow * (cost - least[g]) / (groups[g][3] * cost)

    return Outcome(
        beckmann=beckmann,
        flows=dict(flows),
        load=load,
        crowding_s=crowding_s,
        least_cost_s=least,
        unserved=sum((group[3] for g, group in enumerate(groups) if least[g] == math.inf), 0.0),
        deviation_s=deviation_s,
        ride_s=ride_s,
        transfer_s=waiting_s,
        changes=changes,
        gap=max(gaps, default=0.0),
        booked=booked,
        on_and_off=on_and_off,
    )


def _incidence(columns, rows):
    """A matrix with a 1 wherever a column lists a row."""
    index = {row: i for i, row in enumerate(rows)}
    at = [(index[row], j) for j, column in enumerate(columns) for row in column]
    return sparse.csr_array((np.ones(len(at)), np.transpose(at)), (len(rows), len(columns)))


def _minimise(trains, groups, choices, change_penalty_s, factor, scale):
    """The flow on each choice `(group index, Trip)` that minimises Eq. 9.

    With crowding as a staircase in the load, Eq. 9 is a linear program: each step is a variable,
    and the cheap steps fill first. The steps around each load are split until they are `FINEST`.
    Cutting planes would pin the loads only to the square root of the solver's tolerance.
    """
    served = sorted({g for g, _ in choices})
    runs = sorted({run for _, trip in choices for run in trip.runs})
    books = _incidence([[g] for g, _ in choices], served)
    rides = _incidence([trip.runs for _, trip in choices], runs)
    demand = [groups[g][3] for g in served]
    costs = [trip.uncrowded_s(groups[g][2], change_penalty_s) for g, trip in choices]
    capacity = {run: trains[run[0]]["capacity"] for run in runs}
    edges = {run: [0.0, capacity[run], capacity[run] + sum(demand)] for run in runs}

    for _ in range(200):
        steps = [(run, low, high) for run in runs for low, high in pairwise(edges[run])]
        prices = [
            _crowding(trains, run, (lo + hi) / 2, factor, scale)[0] if hi > capacity[run] else 0.0
            for run, lo, hi in steps
        ]
        fills = _incidence([[run] for run, _, _ in steps], runs)
        result = linprog(
            costs + prices,
            A_eq=sparse.block_array([[books, None], [rides, -fills]]),
            b_eq=demand + [0.0] * len(runs),
            bounds=[(0, None)] * len(choices) + [(0, high - low) for _, low, high in steps],
            method="highs-ds",
            options={"presolve": False, "primal_feasibility_tolerance": FINEST / 1000},
        )
        assert result.success, result.message
        flows = result.x[: len(choices)]
        load = dict(zip(runs, rides @ flows, strict=True))
        coarse = [
            (run, low, high)
            for run, low, high in steps
            # Below capacity the one free step is exact.
            if low >= capacity[run]
            and high - low > FINEST
            and low - FINEST <= load[run] <= high + FINEST
        ]
        if not coarse:
            return flows.tolist()
        for run, low, high in coarse:
            edges[run] = sorted([*edges[run], *np.linspace(low, high, 9)[1:-1].tolist()])
    raise AssertionError("the loads did not settle")


def equilibrium(
    trains, km, groups, *, transfer_s, change_penalty_s, crowding_factor, crowding_scale
):
    """Minimise Eq. 9 over the flows of all itineraries. Those that nobody takes are left out."""
    pairs = {(origin, destination) for origin, destination, _, _ in groups}
    trips = {pair: _trips(trains, km, *pair, transfer_s) for pair in pairs}
    choices = {
        (g, itinerary): (g, trip)
        for g, (origin, destination, _, passengers) in enumerate(groups)
        for itinerary, trip in trips[origin, destination].items()
        if passengers > 0
    }
    flows = {}
    if choices:
        best = _minimise(
            trains, groups, [*choices.values()], change_penalty_s, crowding_factor, crowding_scale
        )
        flows = {key: flow for key, flow in zip(choices, best, strict=True) if flow > 0}
    return judge(
        trains,
        km,
        groups,
        flows,
        transfer_s=transfer_s,
        change_penalty_s=change_penalty_s,
        crowding_factor=crowding_factor,
        crowding_scale=crowding_scale,
    )
