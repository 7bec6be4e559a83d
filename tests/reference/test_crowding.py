"""Check the crowding reference against small worked examples, and for conservation."""

import random

import pytest
from pytest import approx

from tests.reference import crowding as reference

LINE = "ABCD"


def trip(stations, departure_s, run_s=50, dwell_s=10):
    """A trip that by default leaves a station every minute."""
    times = [departure_s + i * (run_s + dwell_s) for i in range(len(stations))]
    return [(station, t - dwell_s, t) for station, t in zip(stations, times, strict=True)]


def rows(table):
    return [approx(row) for row in table]


@pytest.mark.parametrize("line", [LINE, LINE[::-1]])
def test_a_full_train_takes_the_earliest_and_riders_alight_first(line):
    demand = [("A", "C", 0, 60, 60), ("A", "B", 30, 60, 30), ("B", "C", 0, 120, 24)]
    result = reference.load(line, demand, [trip("ABC", 60)], 50)
    # The train fills with those at A by 40 s: 40 for C and 10 for B, whose places go to those
    # at B by 50 s.
    assert result.boardings == rows([[50, 10, 0]])
    assert result.alightings == rows([[0, 10, 50]])
    assert result.loads == rows([[50, 50, 0]])
    assert result.left_behind == rows([[40, 14, 0]])
    assert (result.served, result.unserved) == approx((60, 54))
    assert result.wait_min == approx((40 * 40 + 10 * 25 + 10 * 95) / 60)
    assert result.ride_min == approx((50 * 60 + 50 * 50) / 60)


def test_through_riders_let_a_short_turn_go_and_keep_their_place():
    demand = [("A", "C", 0, 60, 30), ("A", "B", 0, 120, 20)]
    result = reference.load(LINE, demand, [trip("ABC", 120), trip("AB", 60)], 35)
    assert result.boardings == rows([[35, 0, 0], [10, 0]])
    assert result.alightings == rows([[0, 5, 30], [0, 10]])
    assert result.left_behind == rows([[5, 0, 0], [0, 0]])
    assert result.wait_min == approx((10 * 30 + 30 * 90 + 5 * 45) / 60)


def test_those_who_change_queue_as_one_group_and_board_in_proportion():
    demand = [("A", "C", 0, 60, 30), ("A", "D", 0, 60, 10), ("B", "C", 0, 220, 44)]
    trips = [trip("AB", 60), trip("BCD", 180), trip("BCD", 300)]
    result = reference.load(LINE, demand, trips, 42, change_at_turnback=True)
    # The 40 reach B at 110 s, behind 22 others, so half of them fit. The next train takes the
    # other half and the 22 who came later.
    assert result.boardings == rows([[40, 0], [42, 0, 0], [42, 0, 0]])
    assert result.alightings == rows([[0, 40], [0, 37, 5], [0, 37, 5]])
    assert result.left_behind == rows([[0, 0], [34, 0, 0], [0, 0, 0]])
    assert (result.served, result.unserved) == approx((84, 0))
    assert result.wait_min == approx((40 * 30 + 22 * 125 + 20 * 70 + 20 * 190 + 22 * 135) / 60)


@pytest.mark.parametrize(("departure_s", "served", "wait_min"), [(109.5, 0, 15), (110, 30, 15)])
def test_a_change_needs_a_train_that_has_not_left(departure_s, served, wait_min):
    trips = [trip("AB", 60), trip("BC", departure_s)]
    result = reference.load(LINE, [("A", "C", 0, 60, 30)], trips, 99, change_at_turnback=True)
    assert (result.served, result.unserved) == approx((served, 30 - served))
    assert result.wait_min == approx(wait_min)


@pytest.mark.parametrize("change", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_passengers_are_conserved(seed, change):
    rng = random.Random(seed)
    demand, trips, capacity = [], [], rng.uniform(20, 150)
    for _ in range(25):
        start_s = rng.uniform(0, 600)
        end_s = start_s + rng.choice([0, 60, 300])
        demand.append((*rng.sample(LINE, 2), start_s, end_s, rng.uniform(0, 60)))
    for _ in range(14):
        stations = rng.choice(["ABCD", "ABC", "AB", "BC", "BCD"])[:: rng.choice([1, -1])]
        trips.append(trip(stations, rng.uniform(0, 900), rng.uniform(40, 90)))
    result = reference.load(LINE, demand, trips, capacity, change)

    assert result.served + result.unserved == approx(sum(row[4] for row in demand))
    if not change:
        assert result.served == approx(sum(map(sum, result.boardings)))
    for k, loads in enumerate(result.loads):
        aboard = 0.0
        for i, load in enumerate(loads):
            aboard += result.boardings[k][i] - result.alightings[k][i]
            assert load == approx(aboard, abs=1e-9)
            assert 0 <= load <= capacity + 1e-9
            if result.left_behind[k][i] > 1e-9:
                assert load == approx(capacity)
        assert loads[-1] == 0


def test_dwell_grows_with_boardings_and_alightings():
    assert reference.dwell_s(100, 60, 20, 0.05) == approx(28)


def test_a_gap_beyond_the_turnback_spans_two_slots():
    up = [trip("ABC", 0), trip("AB", 100), trip("ABC", 260)]
    down = [trip("CBA", 0), trip("CBA", 100)]
    # The gaps are 100, 160, 260 (two slots), 100 and 100 s, so 720 s over 6 slots.
    assert reference.headway_figures([up, down]) == approx((120, (20 + 40 + 20 + 20 + 20) / 6))


def test_load_figures_count_only_the_runs_that_are_made():
    trips = [trip("AB", 60), trip("ABC", 120)]
    loading = reference.load(LINE, [("A", "B", 0, 60, 80), ("A", "C", 0, 60, 20)], trips, 120)
    assert reference.load_figures(trips, loading, 100, {("A", "B")}) == approx(
        {
            "peak_load": 0.8,
            "mean_load": 0.4,
            "shared_peak_load": 0.8,
            "shared_mean_load": 0.5,
            "unshared_peak_load": 0.2,
            "unshared_mean_load": 0.2,
        }
    )
    all_shared = reference.load_figures(trips, loading, 100, {("A", "B"), ("B", "C")})
    assert all_shared["unshared_peak_load"] is None
    assert all_shared["unshared_mean_load"] is None


@pytest.mark.parametrize("cycles_s", [(7501, 4786), (7560, 4800)])
def test_trainsets_match_table_4(cycles_s):
    fleet = {h: reference.trainsets_required(*cycles_s, h, 2, 1) for h in range(120, 171, 5)}
    assert fleet == reference.TABLE_4_FLEET


def test_trainsets_at_other_proportions():
    assert reference.trainsets_required(7560, 4800, 120, 1, 1) == (32, 20)
    assert reference.trainsets_required(7560, 4800, 120, 1, 0) == (63, 0)
