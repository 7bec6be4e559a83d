"""The booking reference against figures small enough to work out on paper."""

import math
import random
from itertools import permutations

import pytest

from tests.reference.booking import equilibrium, groups_of, itineraries, judge

# A Y: the stem A-B, and the branches B-C-E and B-D.
ONE_WAY = {("A", "B"): 10, ("B", "C"): 20, ("C", "E"): 5, ("B", "D"): 30}
KM = ONE_WAY | {(to, at): length for (at, to), length in ONE_WAY.items()}
RULES = {"transfer_s": 120, "change_penalty_s": 200, "crowding_factor": 0.5, "crowding_scale": 0.1}


def train(stations, leaves_s, *, passes="", run_s=600, capacity=100, fare=0):
    arrival, departure = [leaves_s], [leaves_s]
    for station in stations[1:]:
        arrival.append(departure[-1] + run_s)
        departure.append(arrival[-1] + (0 if station in passes else 60))
    return {
        "stations": list(stations),
        "arrival": arrival,
        "departure": departure,
        "stops": [station not in passes for station in stations],
        "capacity": capacity,
        "fare_s_per_km": fare,
    }


def random_case(seed, most_passengers):
    rng = random.Random(seed)
    trains = [
        train(
            route,
            rng.uniform(0, 2400),
            passes=[station for station in route[1:-1] if rng.random() < 0.3],
            run_s=rng.uniform(300, 700),
            capacity=rng.uniform(50, 200),
            fare=rng.uniform(0, 5),
        )
        for route in ["ABCE", "ABCE", "ABD", "BCE", "DBCE", "ECBA"]
    ]
    groups = [
        (origin, destination, rng.uniform(0, 3000), rng.uniform(0, most_passengers))
        for origin, destination in permutations("ABCDE", 2)
    ]
    return trains, groups


def test_rows_are_cut_from_their_own_start_and_merged():
    rows = [("B", "A", 0, 100, 1), ("A", "B", 100, 800, 70), ("A", "B", 200, 300, 5)]
    assert groups_of(rows) == [
        ("A", "B", 250, 35),
        ("A", "B", 550, 30),
        ("A", "B", 750, 10),
        ("B", "A", 50, 1),
    ]
    assert groups_of(rows[:1], period_s=50) == [("B", "A", 25, 0.5), ("B", "A", 75, 0.5)]


def test_a_change_needs_its_time_but_staying_on_board_does_not():
    trains = [train("ABC", 0), train("BC", 719), train("BC", 720), train("BC", 90_000)]
    assert itineraries(trains, KM, "A", "C", 120) == [(0, 0), (0, 2), (0, 3)]


def test_nobody_boards_or_alights_where_the_train_passes():
    trains = [train("ABC", 0, passes="B"), train("ABC", 1000), train("ABC", 2000, passes="B")]
    assert itineraries(trains, KM, "A", "C", 0) == [(0, 0), (1, 1), (2, 2)]
    assert itineraries(trains, KM, "A", "B", 0) == itineraries(trains, KM, "B", "C", 0) == [(1,)]


def test_an_itinerary_may_return_to_a_train_but_never_to_a_station():
    trains = [train("ABCE", 0), train("BC", 750, run_s=100)]
    assert itineraries(trains, KM, "A", "E", 120) == [(0, 0, 0), (0, 1, 0)]
    assert itineraries([train("ABDBC", 0)], KM, "A", "C", 120) == []


def test_every_figure_of_a_trip_with_a_change():
    trains = [train("DBA", 0, fare=2), train("ABCE", 300, fare=4)]
    out = equilibrium(trains, KM, [("D", "E", 50, 10)], **RULES)
    assert out.flows == pytest.approx({(0, (0, 1, 1)): 10})
    totals = (out.deviation_s, out.ride_s, out.transfer_s, out.changes)
    assert totals == pytest.approx((500, 18_600, 3600, 10))
    assert out.least_cost_s == [50 + 1860 + 360 + 200 + 2 * 30 + 4 * 25]
    assert (out.beckmann, out.gap, out.unserved) == pytest.approx((26_300, 0, 0))
    assert out.load == pytest.approx({(0, 0): 10, (0, 1): 0, (1, 0): 0, (1, 1): 10, (1, 2): 10})
    assert out.on_and_off == pytest.approx(
        {(0, 0): 10, (0, 1): 10, (0, 2): 0, (1, 0): 0, (1, 1): 10, (1, 2): 0, (1, 3): 10}
    )


@pytest.mark.parametrize(
    ("riders", "g", "area"),
    [
        (100, 0, 0),
        (120, math.e**2 - 1, math.e**2 - 3),
        (140, math.e**4 - 1, math.e**4 - 5),
        (160, 3 * math.e**4 - 1, 5 * math.e**4 - 7),
    ],
)
def test_crowding_and_its_integral(riders, g, area):
    out = judge([train("AB", 0)], KM, [("A", "B", 0, riders)], {(0, (0,)): riders}, **RULES)
    assert out.crowding_s == pytest.approx({(0, 0): 300 * g})
    assert out.beckmann == pytest.approx(600 * riders + 300 * 10 * area)


@pytest.mark.parametrize(
    ("later_s", "passengers", "first"),
    [
        (300, 150, 100 + 10 * math.log(2)),  # 300 (e^z - 1) = 300
        (300 * (math.e**2 - math.e), 230, 120),  # z = 2 and 1
        (300 * math.e**4, 10_000, 5005),  # on the tangent, z differs by 1
    ],
)
def test_crowding_moves_people_until_two_trains_cost_the_same(later_s, passengers, first):
    trains = [train("AB", 0), train("AB", later_s)]
    out = equilibrium(trains, KM, [("A", "B", 0, passengers)], **RULES)
    assert out.load == pytest.approx({(0, 0): first, (1, 0): passengers - first}, abs=1e-5)


def test_without_crowding_everyone_takes_the_cheapest_train():
    trains = [train("AB", 0, fare=31), train("AB", 300)]
    out = equilibrium(trains, KM, [("A", "B", 0, 5000)], **RULES | {"crowding_factor": 0})
    assert out.flows == pytest.approx({(0, (1,)): 5000})


@pytest.mark.parametrize("km", [ONE_WAY, KM])
def test_groups_without_an_itinerary_are_unserved(km):
    groups = [("A", "B", 0, 1), ("A", "B", 60, 0), ("A", "C", 0, 2), ("B", "A", 0, 4)]
    out = equilibrium([train("AB", 0)], km, groups, **RULES)
    assert out.least_cost_s == [600, 660, math.inf, math.inf]
    assert (out.unserved, out.booked) == (6, [1, 0, 0, 0])
    assert equilibrium([], km, groups, **RULES).unserved == 7


def test_the_gap_is_the_worst_groups_and_counts_itineraries_that_nobody_takes():
    trains = [train("AB", 0), train("AB", 200), train("AB", 400)]
    groups = [("A", "B", 0, 10), ("A", "B", 200, 20)]
    out = judge(trains, KM, groups, {(0, (1,)): 4, (0, (2,)): 6, (1, (2,)): 15}, **RULES)
    assert out.gap == pytest.approx(0.4 * 200 / 800 + 0.6 * 400 / 1000)
    assert (out.booked, out.unserved) == ([10, 15], 0)


@pytest.mark.parametrize("itinerary", [(0,), (0, 1), (0, 2), (2, 0), (1, 1), (0, 9), (0, 0, 0)])
def test_an_invalid_itinerary_is_refused(itinerary):
    trains = [train("ABC", 0), train("BC", 700), train("ABC", 1000, passes="B")]
    with pytest.raises(AssertionError, match="no itinerary"):
        judge(trains, KM, [("A", "C", 0, 1)], {(0, itinerary): 1}, **RULES)


@pytest.mark.parametrize("seed", range(5))
def test_the_recursion_finds_the_cheapest_of_all_itineraries(seed):
    trains, groups = random_case(seed, 100)
    flows = {}
    for g, (origin, destination, _, passengers) in enumerate(groups):
        found = itineraries(trains, KM, origin, destination, RULES["transfer_s"])
        flows |= {(g, itinerary): passengers / len(found) for itinerary in found}
    out = judge(trains, KM, groups, flows, **RULES)
    assert max(out.crowding_s.values()) > 0

    least = [math.inf] * len(groups)
    for g, itinerary in flows:
        alone = judge(trains, KM, [groups[g]], {(0, itinerary): 1}, **RULES)
        crowding_s = sum(out.crowding_s[run] for run, riders in alone.load.items() if riders)
        least[g] = min(least[g], alone.beckmann + crowding_s)
    assert out.least_cost_s == pytest.approx(least, rel=1e-12)


@pytest.mark.parametrize("most_passengers", [100, 3000])
def test_nobody_gains_by_rebooking_at_the_equilibrium(most_passengers):
    trains, groups = random_case(0, most_passengers)
    out = equilibrium(trains, KM, groups, **RULES)
    assert max(out.crowding_s.values()) > 0
    assert out.gap < 1e-6
    served = [g[3] * (cost < math.inf) for g, cost in zip(groups, out.least_cost_s, strict=True)]
    assert out.booked == pytest.approx(served, abs=1e-7)
