"""Check the routing reference against small worked examples, and for conservation."""

import random
from itertools import pairwise

import pytest
from pytest import approx

from tests.reference import routing as reference
from tests.reference.routing import Loader, Rules

CHOICES = ["threshold", "least_wait"]


def network(*paths):
    """One-way sections of a minute each. Stations are letters."""
    return {ends: 60 for path in paths for ends in pairwise(path)}


Y = network("ABC", "BD")


def trip(stations, minute, capacity=1000, passes=""):
    """A trip that is at the next station a minute later, and does not dwell."""
    times = [60 * (minute + call) for call in range(len(stations))]
    return capacity, [(at, t, t, at not in passes) for at, t in zip(stations, times, strict=True)]


def load(sections, demand, trips, **rules):
    """Demand is timed in minutes here."""
    rows = [(o, d, 60 * start, 60 * end, people) for o, d, start, end, people in demand]
    return Loader(sections, rows, Rules(**rules)).load(trips)


def rows(table):
    return [approx(row) for row in table]


def firsts(table):
    return approx([row[0] for row in table])


@pytest.mark.parametrize("choice", CHOICES)
def test_a_full_train_takes_the_earliest_and_riders_alight_first(choice):
    demand = [("A", "C", 0, 6, 60), ("A", "B", 3, 6, 30), ("B", "C", 0, 10, 20)]
    trips = [trip("ABC", 6, capacity=50)]
    result = load(Y, demand, trips, choice=choice, unserved_penalty_s=600)
    # By minute 4, 40 have come for C and 10 for B, whose places go to those at B by minute 5.
    assert result.boardings == rows([[50, 10]])
    assert result.load == rows([[50, 50]])
    assert result.left_behind == rows([[40, 4]])
    assert (result.served, result.unserved) == approx((60, 50))
    assert result.origin_wait_min == approx(40 * 4 + 10 * 2.5 + 10 * 4.5)
    assert result.penalised_wait_min == approx(230 + 50 * 10)


def test_overlapping_rows_add_up_and_gaps_stay_empty():
    demand = [("A", "B", 0, 2, 20), ("A", "B", 1, 3, 20), ("A", "B", 5, 6, 10)]
    result = load(Y, demand, [trip("AB", 4, capacity=20), trip("AB", 8)])
    # The first train is full at minute 1.5.
    assert result.boardings == rows([[20], [30]])
    assert result.origin_wait_min == approx(10 * (3.5 + 2.75 + 6.25 + 5.5 + 2.5))


def test_nobody_boards_or_alights_where_a_train_passes():
    demand = [("A", "B", 0, 1, 1), ("A", "C", 0, 1, 2), ("B", "C", 0, 1, 4)]
    result = load(Y, demand, [trip("ABC", 1, passes="B")])
    assert result.load == rows([[2, 2]])
    assert result.left_behind == rows([[0, 0]])
    assert result.unserved == approx(5)


def test_simultaneous_trains_load_in_the_order_of_the_list():
    result = load(Y, [("A", "B", 0, 1, 10)], [trip("ABD", 1, 7), trip("ABC", 1, 7)])
    assert result.boardings == rows([[7, 0], [3, 0]])


@pytest.mark.parametrize(("gap", "waits_for_direct"), [(5, False), (4, True), (3, True)])
def test_the_threshold_example_of_figure_11(gap, waits_for_direct):
    trips = [trip("ABC", 2), trip("ABD", 2 + gap), trip("BD", 5)]
    result = load(Y, [("A", "D", 0, 2, 10)], trips, walk_s=60, threshold_s=240)
    assert result.transfers == approx(0 if waits_for_direct else 10)
    assert result.origin_wait_min == approx(10 * (1 + gap) if waits_for_direct else 10)
    assert result.transfer_wait_min == approx(0 if waits_for_direct else 10 * (5 - 3 - 1))
    assert result.left_behind[0] == [0, 0]


@pytest.mark.parametrize(("weight", "changes"), [(0, True), (1, True), (1.5, True), (1.6, False)])
def test_least_wait_weighs_a_change_against_a_later_direct_train(weight, changes):
    # Changing costs 1 min of waiting and 3 of penalty; the direct train is 6 min later.
    trips = [trip("ABC", 2), trip("ABD", 8), trip("BD", 5)]
    rules = {"walk_s": 60, "transfer_penalty_s": 180, "transfer_weight": weight}
    result = load(Y, [("A", "D", 0, 2, 10)], trips, choice="least_wait", **rules)
    assert result.transfers == approx(10 * changes)
    assert result.penalised_wait_min == approx(10 * (1 + min(4 * weight, 6)))


def test_least_wait_at_a_change_has_weight_one():
    # At B, the train at 2 means 2 min of waiting at C, and the direct one leaves 3 min later.
    # Those starting there count the wait at C twice; for those changing both waits count alike.
    trips = [trip("AB", 1), trip("BC", 2), trip("CD", 5), trip("BCD", 5)]
    demand = [("A", "D", 0, 1, 10), ("B", "D", 0, 1, 1)]
    result = load(network("ABCD"), demand, trips, choice="least_wait", transfer_weight=2)
    assert firsts(result.boardings) == [10, 10, 10, 1]


def test_least_wait_looks_past_the_first_connection():
    # From B at 2 the way on costs two penalties of 3 min; the train at 3 costs 1 min and one.
    # That beats the direct train, which is 5 min later.
    trips = [trip("AB", 1), trip("BC", 2), trip("CD", 3), trip("BCD", 3), trip("ABCD", 6)]
    rules = {"choice": "least_wait", "transfer_penalty_s": 180}
    result = load(network("ABCD"), [("A", "D", 0, 1, 10)], trips, **rules)
    assert firsts(result.boardings) == [10, 0, 0, 10, 0]
    assert result.penalised_wait_min == approx(10 * (0.5 + 1 + 3))


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize(("walk_s", "served"), [(60, 10), (61, 0)])
def test_nobody_sets_out_without_a_connection_to_the_very_end(choice, walk_s, served):
    trips = [trip("AB", 1), trip("BC", 4), trip("CD", 6)]
    result = load(network("ABCD"), [("A", "D", 0, 1, 10)], trips, choice=choice, walk_s=walk_s)
    assert firsts(result.boardings) == [served] * 3
    assert result.unserved == approx(10 - served)


def test_a_connection_may_leave_while_the_feeder_still_dwells():
    feeder = (99, [("A", 60, 60, True), ("B", 120, 300, True), ("C", 360, 360, True)])
    assert load(Y, [("A", "D", 0, 1, 10)], [trip("BD", 2), feeder]).served == approx(10)


@pytest.mark.parametrize("choice", CHOICES)
def test_two_changes(choice):
    trips = [trip("AB", 2), trip("BC", 5), trip("CD", 10)]
    rules = {"walk_s": 60, "transfer_penalty_s": 300, "transfer_weight": 2}
    result = load(network("ABCD"), [("A", "D", 0, 2, 10)], trips, choice=choice, **rules)
    assert (result.origin_wait_min, result.transfer_wait_min) == approx((10, 10 * (1 + 3)))
    assert result.transfers == approx(20)
    assert result.penalised_wait_min == approx(10 + 2 * (40 + 20 * 5))


def test_starting_and_changing_share_one_queue_and_the_stranded_are_not_counted():
    demand = [("A", "D", 0, 2, 10), ("B", "D", 0, 6, 12)]
    result = load(Y, demand, [trip("ABC", 2), trip("BD", 6, 12)], walk_s=60)
    # Eight are at B before the changers come at minute 4, so four of those fit.
    assert result.left_behind[1] == approx([10])
    assert (result.served, result.unserved, result.transfers) == approx((12, 10, 4))
    assert result.origin_wait_min == approx(8 * 4 + 4 * 1)
    assert result.transfer_wait_min == approx(4 * 2)


def test_a_group_that_just_fits_boards_whole():
    demand = [("A", "D", 0, 1, 15), ("B", "D", 2, 3, 60)]
    result = load(Y, demand, [trip("AB", 1), trip("BD", 3, 15)])
    assert (result.served, result.transfers) == approx((15, 15))


def test_riders_for_one_destination_mix_on_board():
    # Ten who waited 3 min at A and 30 who waited 1 min at B change at C, where half find room.
    demand = [("A", "D", 0, 2, 10), ("B", "D", 3, 5, 30)]
    result = load(network("ABCD"), demand, [trip("ABC", 4), trip("CD", 6, 20)])
    assert result.origin_wait_min == approx((10 * 3 + 30 * 1) / 2)


@pytest.mark.parametrize(("room", "to_c", "to_d"), [(6, 0, 6), (8, 0, 8), (17, 3, 14)])
def test_simultaneous_groups_board_by_place(room, to_c, to_d):
    # Two trains bring 10 for C and 20 for D at one instant. The first train on takes places
    # [0, 0.4) of those for C, so the next takes 8 for D before it takes one for C to two for D.
    sections = network("ABC", "EBD", "CD")
    demand = [("A", "C", 0, 1, 10), ("E", "D", 0, 1, 20)]
    trips = [trip("AB", 1), trip("EB", 1), trip("BC", 3, 4), trip("BCD", 4, room)]
    result = load(sections, demand, trips)
    assert result.load[3] == approx([to_c + to_d, to_d])
    assert result.left_behind[3][0] == approx(26 - room)
    assert result.transfer_wait_min == approx(4 * 1 + room * 2)


def test_on_a_loop_riders_stay_on_to_the_nearest_stop():
    # The train first leads away from E, and comes nearest at D. From B it is of no use for F.
    sections = network("ABCDA", "DE", "BF") | {("A", "E"): 90}
    demand = [("A", "E", 0, 1, 10), ("B", "F", 0, 1, 1), ("C", "A", 0, 1, 5)]
    result = load(sections, demand, [trip("ABCDA", 1), trip("DE", 6), trip("BF", 9)])
    assert result.load == rows([[10, 10, 15, 5], [10], [1]])
    assert result.transfer_wait_min == approx(10 * 2)


def test_riders_change_at_the_first_of_equally_near_stops():
    sections = network("ABC", "BD") | {("C", "D"): 59.5}
    trips = [trip("ABC", 1), trip("BD", 9), trip("CD", 4)]
    assert load(sections, [("A", "D", 0, 1, 10)], trips).load == rows([[10, 0], [10], [0]])


def test_between_branches_riders_turn_back_at_the_junction():
    sections = network("ABC", "CBA", "BD", "DB")
    trips = [trip("CBA", 1), trip("ABC", 2), trip("ABD", 4)]
    result = load(sections, [("C", "D", 0, 1, 10)], trips)
    assert result.load == rows([[10, 0], [0, 0], [0, 10]])


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("seed", range(10))
def test_everyone_is_accounted_for(choice, seed):
    draw = random.Random(seed)
    paths = ["ABC", "ABD", "BDE", "CE", "EF", "FEDB", "CBA", "EC"]
    demand = []
    for _ in range(40):
        start = draw.uniform(0, 20)
        demand.append((*draw.sample("ABCDEF", 2), start, start + draw.uniform(1, 9), 20))
    trips = [trip(draw.choice(paths), draw.randrange(40), 25) for _ in range(50)]
    result = load(network(*paths), demand, trips, choice=choice, walk_s=60, threshold_s=120)
    assert result.served + result.unserved == approx(800)
    assert result.transfers > 0
    assert sum(map(sum, result.boardings)) >= result.served + result.transfers - 1e-9
    for loads, lefts in zip(result.load, result.left_behind, strict=True):
        for carried, left in zip(loads, lefts, strict=True):
            assert carried == approx(25) if left > 1e-9 else carried <= 25 + 1e-9


def test_read_case(tmp_path):
    (tmp_path / "stations.csv").write_text("station,dwell_s\n01,30\n1,0\n")
    (tmp_path / "sections.csv").write_text("from,to,run_s,km\n01,1,90.5,2\n")
    (tmp_path / "demand.csv").write_text(
        "origin,destination,start,end,passengers\n01,1,08:00,24:00:30,2.5\n"
    )
    assert reference.read_case(tmp_path) == (
        {("01", "1"): 90.5},
        {"01": 30, "1": 0},
        [("01", "1", 28_800, 86_430, 2.5)],
    )


def test_regular_trips_round_up_and_include_the_end():
    sections, dwell = {("A", "B"): 59.2, ("B", "C"): 100}, dict.fromkeys("ABC", 19.5)
    trips = reference.regular_trips("ABC", sections, dwell, 1000, 1700, 300, 100, 50)
    assert [calls[0][2] for _, calls in trips] == [1100, 1400, 1700]
    assert trips[0] == (
        50,
        [("A", 1100, 1100, True), ("B", 1160, 1180, True), ("C", 1280, 1280, True)],
    )


def test_the_integrated_cost_of_table_4():
    sections, dwell = {("1", "2"): 300, ("2", "3"): 540, ("2", "4"): 600}, {"2": 60}
    trips = reference.regular_trips("123", sections, dwell, 0, 3000, 420, 420, 50)
    trips += reference.regular_trips("124", sections, dwell, 0, 3000, 420, 240, 50)
    assert reference.operating_cost(trips, 20) == 4060


def test_the_safety_headway_holds_per_directed_section():
    assert reference.keeps_safety_headway([trip("ABC", 0), trip("BC", 3)], 120)
    assert not reference.keeps_safety_headway([trip("BC", 2), trip("ABC", 0)], 120)
    assert reference.keeps_safety_headway([trip("ABC", 0), trip("BD", 1), trip("BA", 1)], 120)


def test_the_compatibility_examples_of_the_paper():
    assert not reference.compatible(4, 3, 60, 2)
    assert reference.compatible(10, 5, 30, 2)
    assert reference.compatible(10, 15, 30, 2)
    assert not reference.compatible(5, 6, 30, 2)
    for a in range(5, 9):  # the matrix of section 5.1
        assert [b for b in range(5, 9) if reference.compatible(a, b, 50, 2)] == [a]


def plans(paths, sections, max_routings, two_way=False):
    dwell = dict.fromkeys("ABCD", 0)
    return list(
        reference.all_plans(paths, sections, dwell, 0, 1200, [240], 120, max_routings, 120, two_way)
    )


def test_all_plans_cover_the_network_and_keep_apart():
    found = plans(["ABC", "ABD", "BD"], Y, 2)
    # First departures are 0, 2 or 4 min. On shared track exactly one of the two must be 2.
    shared = [(0, 120), (120, 0), (120, 240), (240, 120)]
    apart = [(a, b) for a in (0, 120, 240) for b in (0, 120, 240)]
    assert found == [
        ((0, 240, (a,)), (other, 240, (b,)))
        for other, pairs in ((1, shared), (2, apart))
        for a, b in pairs
    ]
    assert plans(["ABC", "ABD", "BD"], Y, 1) == []


def test_two_way_plans_time_each_direction_separately():
    found = plans(["ABC", "AB"], network("ABC", "CBA"), 2, two_way=True)
    # Coming back, the long routing enters B-A at odd minutes, a minute from the short one.
    assert found == [((0, 240, (a, b)),) for a in (0, 120, 240) for b in (0, 120, 240)]
    assert len(plans(["ABC", "ABD"], network("ABC", "CBA", "BD", "DB"), 2, two_way=True)) == 4 * 4


def test_pareto():
    points = [(3, 1), (1, 5), (2, 5), (1, 6), (3, 1), (2, 3), (4, 1)]
    assert reference.pareto(points) == [(1, 5), (2, 3), (3, 1)]
