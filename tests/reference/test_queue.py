"""The references themselves, checked on answers that can be worked out on paper."""

import math

import pytest
from pytest import approx
from scipy.integrate import quad

from tests.reference import queue as reference

RATES_KJ_PER_MIN = (1.5, 2.6, 6.7)


def trip(stations, departure_min, capacity=1000, passes="", run_min=1, dwell_min=0):
    calls = []
    for position, station in enumerate(stations):
        departure_s = 60 * (departure_min + position * (run_min + dwell_min))
        arrival_s = departure_s - 60 * dwell_min * (position > 0)
        calls.append((station, arrival_s, departure_s, station not in passes))
    return capacity, calls


def flow(origin, destination, start_min, end_min, passengers):
    return origin, destination, 60 * start_min, 60 * end_min, passengers


def next_letter(origin, destination):
    return chr(ord(origin) + (1 if destination > origin else -1))


def test_even_arrivals_wait_half_a_headway_and_late_ones_are_unserved():
    loading = reference.load([flow("A", "B", 0, 25, 25)], [trip("AB", 10), trip("AB", 20)])
    assert (loading.served, loading.unserved, loading.wait_min) == approx((20, 5, 100))


def test_a_full_train_takes_the_earliest_arrivals_across_destinations():
    demand = [flow("A", "B", 0, 10, 10), flow("A", "C", 4, 10, 12)]
    loading = reference.load(demand, [trip("ABC", 10, capacity=10), trip("ABC", 20)])
    # Minute 6 is the cutoff: 6 for B and 4 for C have arrived by then.
    assert loading.loads == [approx([10, 4]), approx([12, 8])]
    assert loading.wait_min == approx(6 * 7 + 4 * 5 + 12 * 12)
    assert loading.max_load == approx(12)


def test_riders_alight_before_others_board():
    demand = [flow("A", "B", 0, 1, 3), flow("A", "C", 0, 1, 7), flow("B", "C", 0, 1, 8)]
    loading = reference.load(demand, [trip("ABC", 1, capacity=10)])
    assert loading.boardings == [approx([10, 3])]
    assert loading.unserved == approx(5)


def test_those_a_short_turn_leaves_keep_their_place():
    demand = [flow("A", "B", 0, 20, 20), flow("A", "C", 0, 20, 20)]
    loading = reference.load(demand, [trip("AB", 10), trip("ABC", 20, capacity=14)])
    assert loading.loads == [approx([10]), approx([14, 12])]


def test_an_express_overtakes_and_serves_only_its_stops():
    demand = [flow("A", "B", 0, 1, 1), flow("B", "D", 0, 1, 2), flow("C", "D", 0, 1, 4)]
    loading = reference.load(demand, [trip("ABCD", 1, run_min=5), trip("ABCD", 2, passes="B")])
    assert loading.boardings == [approx([1, 2, 0]), approx([0, 0, 4])]


def test_branches_and_simultaneous_departures():
    demand = [flow("A", "B", 0, 1, 1), flow("A", "C", 0, 1, 2), flow("A", "D", 0, 1, 4)]
    loading = reference.load(demand, [trip("ABD", 1), trip("ABC", 1)])
    assert loading.loads == [approx([5, 4]), approx([2, 2])]


def test_a_platform_counts_the_unserved_until_its_last_stopping_train():
    demand = [flow("A", "B", 0, 30, 30), flow("B", "A", 0, 30, 30)]
    trips = [trip("AB", 10, capacity=4), trip("AB", 20, capacity=4), trip("AB", 40, passes="A")]
    loading = reference.load(demand, trips)
    cost = reference.platform_cost(demand, trips, loading, next_letter, lambda people: people)
    assert cost == approx(10 * 5 + 10 * 11)


def test_platform_cost_with_a_kink():
    demand, trips = [flow("A", "B", 0, 10, 10)], [trip("AB", 12)]
    loading = reference.load(demand, trips)
    cost = reference.platform_cost(
        demand, trips, loading, next_letter, lambda people: max(0, people - 7), kinks=[7]
    )
    assert cost == approx(3 * 3 / 2 + 2 * 3, rel=1e-12)


def test_train_cost_leaves_out_dwell():
    trips = [trip("ABC", 1, run_min=2, dwell_min=1)]
    loading = reference.load([flow("A", "B", 0, 1, 1), flow("A", "C", 0, 1, 2)], trips)
    assert reference.train_cost(trips, loading, lambda people: people**2) == approx(2 * 9 + 2 * 4)


@pytest.mark.parametrize("free", [0, 256, 1460])
@pytest.mark.parametrize(("steepness", "growth"), [(6, 2), (0, 0), (60, 0.1)])
def test_energy_rate_is_the_integral_of_equation_3(free, steepness, growth):
    crowded, crush = 1460, 2336
    a0, a1, a2 = RATES_KJ_PER_MIN

    def person_kj_per_min(rank):
        if rank < free:
            return a0
        if rank < crowded:
            return a0 + (a1 - a0) / (1 + math.exp(steepness / (crowded - free) * (free - rank)))
        return a0 + a2 * math.exp(growth / crowded * (min(rank, crush) - crowded))

    rate = reference.energy_rate(free, crowded, RATES_KJ_PER_MIN, steepness, growth)
    for people in [0, 100, 256.5, 900, 1460, 1461, 2000, 2336, 5000]:
        kinks = [kink for kink in (free, crowded, crush) if 0 < kink < people]
        expected = quad(person_kj_per_min, 0, people, points=kinks or None)[0]
        assert rate(people) == approx(expected, rel=1e-8)


def test_trainsets_need_the_turnaround_and_make_no_empty_moves():
    out_and_back = [trip("AB", 0), trip("BA", 6)]
    assert reference.fewest_trainsets(out_and_back, 300) == 1
    assert reference.fewest_trainsets(out_and_back, 301) == 2
    assert reference.fewest_trainsets([trip("AB", 0), trip("AB", 100)], 0) == 2


def test_trainsets_when_the_first_link_tried_must_be_undone():
    trips = [trip("AB", 0), trip("AB", 10), trip("BA", 20), trip("BA", 5)]
    assert reference.fewest_trainsets(trips[:3], 60) == 2
    assert reference.fewest_trainsets(trips, 60) == 1
    assert reference.fewest_trainsets([*trips[:2], trip("BC", 20), trip("BC", 5)], 60) == 2


def test_read_case(tmp_path):
    (tmp_path / "case.yaml").write_text("format: 1\ncapacity: 50\n")
    (tmp_path / "demand.csv").write_text(
        "origin,destination,start,end,passengers\n01,1,23:59,24:00:30,2.5\n"
    )
    demand = [("01", "1", 86_340, 86_430, 2.5)]
    assert reference.read_case(tmp_path) == (demand, None)
    (tmp_path / "timetable.csv").write_text(
        "train,station,arrival,departure,stop\n"
        "t,01,00:01,00:01,1\nt,'-x,00:02,00:02,0\nt,1,00:03,00:03,1\n"
    )
    calls = [("01", 60, 60, True), ("-x", 120, 120, False), ("1", 180, 180, True)]
    assert reference.read_case(tmp_path) == (demand, [(50, calls)])


def test_purple_feed_timetable(shared_case):
    demand, trips = reference.read_case(shared_case("bengaluru-purple"))
    loading = reference.load(demand, trips)
    assert loading.wait_min == approx(1_935_298, abs=0.5)
    assert (loading.served, loading.unserved) == approx((504_770, 0), abs=1e-4)
    assert reference.fewest_trainsets(trips, 300) == 36
