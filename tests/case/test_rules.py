import numpy as np
import pytest

from jaxrail.case.baseline import even_timetable
from jaxrail.case.fleet import fleet_size, train_km, trip_equivalents, with_blocks
from jaxrail.case.folder import load_case
from jaxrail.case.rules import violations
from tests.reference import queue as reference
from tests.support.cases import START_S, TIMETABLE_HEADER, reference_trips, trip_rows, write_case


def case_with(tmp_path, *trips, header=TIMETABLE_HEADER, **keys):
    keys = {"max_trips": 99, "max_fleet": 99} | keys
    return load_case(write_case(tmp_path, timetable=header + "".join(trips), **keys))


@pytest.mark.parametrize(
    ("trips", "keys", "expected"),
    [
        ([("ABC", 0), ("ABC", 3), ("ABC", 18), ("CBA", 60)], {}, {}),
        ([("ABC", 0), ("ABC", 2)], {}, {"min_headway": 120}),
        ([("ABC", 0), ("BC", 4)], {}, {"min_headway": 90}),
        ([("ABC", 0), ("ABC", 8), ("AB", 16), ("ABC", 24)], {}, {"max_headway": 60}),
        ([("ABC", 0, 130)], {}, {"running_time": 20}),
        ([("ABC", 0, None, 18)], {}, {"dwell": 12}),
        ([("AB", 0, 400), ("AB", 3)], {}, {"overtaking": 1}),
        ([("ABC", -1)], {}, {"window": 60}),
        ([("ABC", 62)], {}, {"window": 120}),
        ([("ABC", 60), ("CBA", 67)], {}, {}),
        ([("ABC", 60), ("CBA", 67), ("CBA", 70)], {}, {"window": 600}),
        ([("ABC", 10), ("CBA", 67)], {}, {"window": 420}),
        ([("ABC", 0), ("AB", 5)], {"max_trips": 1}, {"trips": 0.5}),
        ([("ABC", 0), ("CBA", 7)], {"max_fleet": 1}, {}),
        ([("ABC", 0), ("CBA", 6.99)], {"max_fleet": 1}, {"fleet": 1}),
        ([("AB", 0), ("CBA", 30)], {"max_fleet": 1}, {"fleet": 1}),
    ],
)
def test_each_rule_and_its_amount(tmp_path, trips, keys, expected):
    case = case_with(tmp_path, *(trip_rows(f"t{n}", *trip) for n, trip in enumerate(trips)), **keys)
    assert violations(case.timetable, case) == expected


def test_a_passed_station_needs_no_row_and_no_dwell(tmp_path):
    case = case_with(tmp_path, "x,A,08:00,08:00\nx,C,08:04:30,08:04:30\n")
    assert case.timetable.stops[0].tolist() == [True, False, True]
    assert case.timetable.departure_s[0, 1] == START_S + 120
    assert violations(case.timetable, case) == {}
    assert train_km(case.timetable, case.network) == 3.5


@pytest.mark.parametrize("seed", range(10))
def test_blocks_work_and_use_the_fewest_trainsets(tmp_path, seed):
    random = np.random.default_rng(seed)
    patterns = random.choice(["ABC", "CBA", "AB", "BA", "BC", "CB"], 30)
    case = case_with(
        tmp_path, *(trip_rows(n, p, random.integers(60)) for n, p in enumerate(patterns))
    )
    trips = reference_trips(case.timetable, case)
    blocks = with_blocks(case.timetable, 120).block
    assert (
        len(set(blocks))
        == fleet_size(case.timetable, 120)
        == reference.fewest_trainsets(trips, 120)
    )
    for block in set(blocks):
        own = [trip for trip, name in zip(trips, blocks, strict=True) if name == block]
        assert reference.fewest_trainsets(own, 120) == 1


@pytest.mark.parametrize(("leaves_min", "expected"), [(7, ("mine", "mine")), (6, ("B01", "B02"))])
def test_given_blocks_are_kept_only_if_they_work(tmp_path, leaves_min, expected):
    rows = (trip_rows("a", "ABC", 0) + trip_rows("b", "CBA", leaves_min)).replace("\n", ",mine\n")
    case = case_with(tmp_path, rows, header="train,station,arrival,departure,block\n")
    assert with_blocks(case.timetable, 120).block == expected


def test_the_timetable_in_service_gives_absent_limits(tmp_path):
    trips = trip_rows("a", "ABC", 0), trip_rows("b", "AB", 5), trip_rows("c", "CBA", 20)
    case = case_with(tmp_path, *trips, max_trips=None, max_fleet=None)
    assert (case.max_trips, case.max_fleet) == (2, 2)


def test_the_even_baseline_does_as_much_running(tmp_path):
    trips = [("ABC", 0), ("AB", 5), ("BC", 9), ("ABC", 13), ("ABC", 19), ("CBA", 9)]
    case = case_with(tmp_path, *(trip_rows(n, *trip) for n, trip in enumerate(trips)))
    even = even_timetable(case, case.timetable)
    assert trip_equivalents(even, case.network) == trip_equivalents(case.timetable, case.network)
    assert ((even.ends().departure_s - START_S) // 60).tolist() == [20, 40, 60, 30, 60]
