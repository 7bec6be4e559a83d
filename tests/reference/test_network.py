"""The references for journeys, operating rules and delays, against examples worked by hand."""

import math

import pytest

from tests.reference import operating
from tests.reference.delays import ARRIVES, DEPARTS, Railway, lateness_s
from tests.reference.itineraries import simulate

A, B, C, D = range(4)


def trip(stations, leaves_s, capacity=1000, run_s=100, dwell_s=0):
    calls, time_s = [(stations[0], leaves_s, leaves_s, True, True)], leaves_s
    for station in stations[1:]:
        arrival_s = time_s + run_s
        time_s = arrival_s + (0 if station == stations[-1] else dwell_s)
        calls.append((station, arrival_s, time_s, True, True))
    return capacity, calls


def test_a_change_needs_its_time_and_costs_its_penalty():
    trips = [trip([A, B], 60), trip([B, C], 279), trip([B, C], 280)]
    found = simulate([(A, C, 0, 60, 60)], trips, 1000)
    assert (found.served, found.ride_min, found.wait_min, found.changes) == (60, 200, 150, 60)
    assert found.cost_min == pytest.approx(200 + 2 * 150 + 300)


@pytest.mark.parametrize(("express_s", "boarded"), [(259, 1), (260, 0)])
def test_an_express_is_waited_for_only_if_it_costs_less(express_s, boarded):
    trips = [trip([A, B], 60, run_s=500), trip([A, B], express_s)]
    assert simulate([(A, B, 0, 60, 60)], trips, 1000).loads[boarded, 0] == 60


def test_those_off_one_train_share_the_room_behind_those_who_came_before():
    trips = [trip([A, B], 60), trip([B, C, D], 400, capacity=40)]
    demand = [(A, C, 0, 60, 20), (A, D, 0, 60, 40), (B, C, 270, 290, 20)]
    found = simulate(demand, trips, 1000)
    assert found.pair_served[[A, A, B], [C, D, C]] == pytest.approx([10, 20, 10])
    assert (found.unserved, found.changes) == pytest.approx((40, 30))
    assert 60 * found.wait_min == pytest.approx(30 * (30 + 240) + 10 * 125)
    assert 60 * found.unserved_cost_min == pytest.approx(30 * (60 + 100 + 2 * 840) + 10 * 2 * 715)


def test_the_left_behind_choose_again():
    trips = [trip([A, C], 60, capacity=15), trip([A, B], 100), trip([B, C], 400)]
    found = simulate([(A, C, 0, 60, 60)], trips, 1000)
    assert (found.served, found.changes) == pytest.approx((60, 45))
    assert 60 * found.wait_min == pytest.approx(15 * 52.5 + 45 * (62.5 + 200))


def test_trainsets_keep_their_formation_and_are_counted_where_they_stand():
    trips = [trip([A, B], 0), trip([A, B], 50), trip([B, A], 300), trip([B, A], 400)]
    assert operating.trainsets(trips, 200) == [[0, 2], [1, 3]]
    assert (operating.depot(trips, 200, {A}), operating.depot(trips, 200, {B})) == (0, 4)
    assert (operating.tracks(trips, 200, {B: 1}), operating.tracks(trips, 200, {B: 1}, {B})) == (
        1,
        0,
    )
    limits = operating.stabling_limits(trips, 200)
    assert limits == ({A}, {A}, {B: 2}, 0) and operating.keeps_stabling(trips, 200, limits)
    trips[3] = trip([B, A], 400, capacity=500)
    assert operating.trainsets(trips, 200) == [[0, 2], [1], [3]]
    assert not operating.keeps_stabling(trips, 200, limits)


def test_each_rule_of_the_track_counts_its_seconds():
    trips = [trip([A, B, C], 0, dwell_s=30), trip([A, B, D], 50, dwell_s=30), trip([B, C], 200)]
    assert operating.junction_headway(trips, {B: 60}) == 10 + 40
    assert operating.platform_gap(trips, 30) == 10
    assert operating.platform_gap(trips, 30, parallel=[(A, B)]) == 0
    assert operating.single_track([*trips, trip([B, A], 100)], [(B, A)]) == 50
    assert operating.service_span(trips[1:], trips) == 50 + 70
    assert operating.service_span(trips[::2], trips) == math.inf


def test_delay_passes_to_the_follower_and_through_the_turn_less_the_slack():
    trips = [trip([A, B], 0, run_s=110), trip([A, B], 100), trip([B, A], 250)]
    trips = [(capacity, [call[:4] for call in calls]) for capacity, calls in trips]
    railway = Railway({(A, B): 100, (B, A): 100}, {A: 0, B: 0}, 120, {(A, B): 60, (B, A): 60})
    late_s = lateness_s(trips, [[0, 2], [1]], railway, {(0, 0, DEPARTS): 100})
    assert [late_s[trip, 0, ARRIVES] for trip in range(3)] == [90, 60, 70]
    assert not any(lateness_s(trips, [[0, 2], [1]], railway, {}).values())
