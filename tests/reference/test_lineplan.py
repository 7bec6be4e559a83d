"""The line planning reference against figures small enough to work out on paper."""

import pytest

from tests.reference.lineplan import Prices, evaluate, keeps_headways, serving_order

LINE = ["A", "B", "C"]
KM = {("A", "B"): 10, ("B", "C"): 20, ("C", "B"): 20, ("B", "A"): 10}
PRICES = Prices(
    capacity=100,
    value_of_time_per_h=36,  # 0.01 a second
    short_cost_per_km=2,
    long_cost_per_km=4,
    unit_cost_per_h=60,
    long_unit_factor=1.5,
    operator_weight=0.25,
    passenger_weight=0.75,
    passenger_scale=2,
)


def train(leaves_s, *, stations="ABC", seats=100, fare=0.5, dwell_s=120, run_s=600):
    """A train that passes its middle station if `dwell_s` is 0."""
    calls, now = [(stations[0], leaves_s, leaves_s, True)], leaves_s
    for station in stations[1:-1]:
        calls.append((station, now + run_s, now + run_s + dwell_s, dwell_s > 0))
        now += run_s + dwell_s
    return seats, fare, [*calls, (stations[-1], now + run_s, now + run_s, True)]


def score(demand, trains):
    return evaluate(LINE, KM, demand, trains, PRICES)


def test_every_cost_of_one_train():
    out = score([("A", "C", 300, 900, 10)], [train(0)])
    assert (out.run_cost, out.formation_cost, out.operator_cost) == pytest.approx((60, 22, 82))
    assert (out.fare_cost, out.travel_cost, out.deviation_cost) == pytest.approx((150, 132, 30))
    assert (out.ride_min, out.deviation_min, out.passenger_cost) == pytest.approx((220, 50, 312))
    assert out.objective == pytest.approx(0.25 * 82 + 0.75 * 2 * 312)
    assert (out.served, out.unserved, out.load) == (10, 0, [[10, 10]])


def test_a_long_train_costs_more():
    out = score([], [train(0, seats=200)])
    assert (out.run_cost, out.formation_cost) == pytest.approx((120, 33))


@pytest.mark.parametrize(("leaves_s", "minutes"), [(0, 10), (600, 0), (900, 0), (1500, 5)])
def test_deviation_is_the_time_outside_the_window(leaves_s, minutes):
    assert score([("A", "B", 600, 1200, 1)], [train(leaves_s)]).deviation_min == minutes


def test_groups_are_merged_and_ordered_along_their_direction():
    groups = [
        ("A", "C", 0, 60, 2),
        ("A", "C", 0, 90, 2),
        ("A", "C", 30, 40, 2),
        ("A", "B", 0, 60, 2),
        ("B", "C", 0, 60, 2),
        ("C", "A", 0, 60, 2),
        ("C", "B", 0, 60, 2),
        ("B", "A", 0, 60, 2),
    ]
    halves = [(*group[:4], 1) for group in reversed(groups)]
    assert serving_order(LINE, halves * 2) == groups


def test_the_farthest_go_first_and_seats_are_used_again():
    demand = [("B", "C", 0, 900, 50), ("A", "B", 0, 900, 60), ("A", "C", 0, 900, 70.5)]
    out = score(demand, [train(0)])
    assert (out.served, out.unserved, out.load) == (129.5, 51, [[100, 100]])


def test_a_group_spills_from_its_cheapest_train_to_the_next():
    out = score([("A", "C", 0, 900, 130)], [train(0), train(600, dwell_s=0)])
    assert out.load == [[30, 30], [100, 100]]


def test_a_train_must_stop_at_both_stations_in_order():
    out = score([("A", "B", 0, 900, 5)], [train(0, dwell_s=0), train(0, stations="CBA")])
    assert (out.served, out.unserved, out.passenger_cost) == (0, 5, 0)


@pytest.mark.parametrize(("fare", "load"), [(0.5004, [[1, 0], [0, 0]]), (0.5005, [[0, 0], [1, 0]])])
def test_fares_are_compared_in_whole_seconds_and_ties_go_to_the_first_listed(fare, load):
    assert score([("A", "B", 0, 900, 1)], [train(600, fare=fare), train(0)]).load == load


@pytest.mark.parametrize(
    ("other", "kept"),
    [
        (train(300), True),
        (train(299), False),
        (train(420, dwell_s=0), True),
        (train(419, dwell_s=0), False),  # passes B too soon
        (train(300, run_s=480, dwell_s=400), True),
        (train(300, run_s=479, dwell_s=400), False),  # reaches B too soon
        (train(420, stations="BC"), True),
        (train(421, stations="BC"), False),
        (train(0, stations="CBA"), True),
    ],
)
def test_headways(other, kept):
    assert keeps_headways([train(0), other], 300, 180) is kept
    assert keeps_headways([other, train(0)], 300, 180) is kept


def test_overtaking_is_refused_however_wide_the_gaps():
    assert not keeps_headways([train(0, dwell_s=1200), train(600, dwell_s=0)], 300, 300)
    assert not keeps_headways([train(0, run_s=3000), train(600)], 300, 300)
