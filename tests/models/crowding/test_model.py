"""The crowding model without a search: its regular service, figures, rules and refusals."""

import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from experiments.cases.crowding_instances import crowding_model, random_shift
from experiments.cases.metro25 import REGULAR_LOAD, peak_loads, write_tables
from jaxrail.case.fleet import fleet_size
from jaxrail.case.folder import BUNDLED
from jaxrail.case.rules import violations
from jaxrail.cli.main import main
from jaxrail.models.crowding.service import through_trains
from tests.reference import crowding as reference_crowding
from tests.support.cases import (
    DEMAND_HEADER,
    SECTIONS,
    TIMETABLE_HEADER,
    random_case,
    trip_rows,
    write_case,
)
from tests.support.crowding_cases import plain_trips, reference_loading, turning_case

score = jax.jit(lambda problem, genomes: problem.score(genomes))


@pytest.fixture(scope="module")
def metro25():
    return crowding_model("metro25")


def test_the_regular_timetable_has_table_3s_loads_and_scores_2_18(metro25):
    assert peak_loads(metro25.service, metro25.regular) == pytest.approx(REGULAR_LOAD, abs=5e-4)
    regular = metro25.assess(metro25.regular)
    assert regular.violations == violations(metro25.regular, metro25.case) == {}
    assert regular.metrics["weighted_sum"] == pytest.approx(2.18, abs=1e-3)
    expected = {"headway_deviation_s": 0, "mean_headway_s": 120, "trips": 90, "outside_window": 0}
    assert regular.metrics == regular.metrics | expected
    assert (metro25.regular.departure_s == metro25.case.timetable.departure_s).all()


def test_the_bundled_tables_are_those_of_their_generator(tmp_path):
    shutil.copy(BUNDLED / "metro25" / "case.yaml", tmp_path)
    write_tables(tmp_path)
    for path in (BUNDLED / "metro25").glob("*.csv"):
        assert (tmp_path / path.name).read_text() == path.read_text(), path.name


def test_all_11_fleet_rows_of_table_4():
    for headway_s, (full, short) in reference_crowding.TABLE_4_FLEET.items():
        model = crowding_model("metro25", {"crowding.headway_s": headway_s})
        metrics = model.assess(model.regular).metrics
        found = [metrics[key] for key in ("full_fleet", "short_fleet", "cycle_fleet")]
        assert found == [full, short, full + short], headway_s


@pytest.mark.parametrize("reading", ["wait", "change"])
def test_indicators_and_dwell_agree_with_the_reference(tmp_path, reading):
    folder = turning_case(tmp_path, 4, 2500, {"rated_capacity": 80, "hold": False})
    model = crowding_model(folder, through_riders=reading)
    timetable = model.decode(random_shift(model, 0))
    trips, loading = plain_trips(timetable), reference_loading(model, timetable)
    shared = {(1, 2), (2, 3), (3, 2), (2, 1)}
    expected = reference_crowding.load_figures(trips, loading, 80, shared)
    lead_ins = [
        [(station, time_s, time_s) for station, time_s in zip(route, times_s, strict=True)]
        for route, times_s in zip(model.line.routes, model.service.time_s[..., 0], strict=True)
    ]
    headways = reference_crowding.headway_figures(
        [[lead_ins[0], *trips[:12]], [lead_ins[1], *trips[12:]]]
    )
    expected |= {
        "mean_headway_s": headways[0],
        "headway_deviation_s": headways[1],
        "weighted_sum": 2.5 * expected["peak_load"] + 0.5 * headways[1],
        "mean_wait_s": 60 * loading.wait_min / loading.served,
        "mean_travel_s": 60 * (loading.wait_min + loading.ride_min) / loading.served,
    }
    metrics = model.assess(timetable).metrics
    assert {key: metrics[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    assert (headways[0], metrics["peak_load"]) == (300, 1.25)
    for calls, on, off in zip(trips, loading.boardings, loading.alightings, strict=True):
        for call, (station, arrival_s, departure_s) in list(enumerate(calls))[1:-1]:
            least_s = model.case.network.dwell_s[station]
            need_s = reference_crowding.dwell_s(on[call], off[call], least_s, 0.1)
            assert departure_s - arrival_s == np.ceil(need_s - 1e-6)


TIGHT = [
    ({"max_deviation_s": 12}, {}, "headway_deviation"),
    ({"hold": False, "run_slack": 0.12}, {}, "running_time"),
    ({"run_slack": 0.03}, {}, "running_time"),
    ({}, {"min_headway_s": 250}, "min_headway"),
    ({}, {"max_headway_s": 630}, "max_headway"),
    ({"load_limit": "1.03 regular"}, {}, "load"),
    ({"full_cycle_s": "regular"}, {}, "cycle_time"),
    ({}, {"max_fleet": "regular"}, "fleet"),
]


@pytest.mark.parametrize(("crowding", "keys", "rule"), TIGHT)
def test_the_search_and_the_rule_check_agree_on_what_is_feasible(tmp_path, crowding, keys, rule):
    roomy = {"max_deviation_s": 999, "dwell_s_per_passenger": 0.05, "run_slack": 0.4}
    model = crowding_model(turning_case(tmp_path, 1, 700, roomy, capacity=200))
    regular = model.assess(model.regular).metrics
    fitted = {
        "load_limit": 1.03 * regular["peak_load"],
        "full_cycle_s": [regular["full_cycle_s"] - 9, regular["full_cycle_s"] + 9],
        "max_fleet": max(regular["fleet"], regular["cycle_fleet"]),
    }
    crowding, keys = ({k: fitted.get(k, v) for k, v in given.items()} for given in (crowding, keys))
    model = crowding_model(turning_case(tmp_path, 1, 700, roomy | crowding, capacity=200, **keys))
    widest_s = 58 if rule != "fleet" else 280
    shifts = np.array([random_shift(model, n, widest_s * n / 31) for n in range(32)])
    if rule == "fleet":
        model = crowding_model(tmp_path, {"min_headway_s": 1, "max_headway_s": 9999})
        shifts = (shifts[:, :, :1] / 2).round().repeat(6, axis=2)
    scores, seen = score(model.problem(), shifts), set()
    for shift, violation, objective in zip(shifts, *scores[:2], strict=True):
        found = model.assess(model.decode(shift))
        seen.add(tuple(found.violations))
        assert violation or not found.violations
        # The search fixes where trainsets start, and doubts a dwell on the edge of a second.
        assert found.violations or violation <= 1 or rule == "fleet"
        assert objective == pytest.approx(found.objective, abs=3e-3)
    assert {(), (rule,)} <= seen


def test_a_timetable_of_the_services_trips_is_encoded_exactly(tmp_path):
    model = crowding_model(turning_case(tmp_path, 2, 1000))
    timetable = model.decode(random_shift(model, 3))
    by_trip = {k: v for k, v in vars(timetable).items() if v is not None}
    backwards = replace(timetable, **{k: v[::-1] for k, v in by_trip.items()})
    assert plain_trips(model.decode(model.encode(backwards))) == plain_trips(timetable)
    other = crowding_model(tmp_path, {"crowding.headway_s": 400})
    assert other.assess(other.decode(other.encode(timetable))).metrics["mean_headway_s"] == 400


@pytest.mark.parametrize("ratio", [(1, 0), (2, 1), (1, 1), (3, 2), (1, 4)])
def test_routings_are_mixed_evenly_in_their_ratio(ratio):
    through = through_trains(ratio, 60)
    assert through[1:].sum() == 60 * ratio[0] / sum(ratio)
    assert np.ptp(np.diff(np.flatnonzero(through))) <= 1
    assert through_trains(ratio, 7)[[0, -1]].all()


def test_warming_up_spares_the_first_train_a_backlog(tmp_path):
    folder = write_case(
        tmp_path, demand=DEMAND_HEADER + "B,C,07:00,10:00,1080\n", max_trips=24, capacity=999
    )
    warm, cold = (crowding_model(folder, warm_up=warm_up) for warm_up in (True, False))
    metrics = warm.assess(warm.regular).metrics
    expected = {"max_load": 30, "served": 360, "unserved": 0, "outside_window": 720}
    assert metrics == pytest.approx(metrics | expected)
    metrics = cold.assess(cold.regular).metrics
    assert metrics["max_load"] > 390
    assert metrics["served"] + metrics["unserved"] == pytest.approx(1080)


@pytest.mark.parametrize(
    ("keys", "headway_s"),
    [({}, 600), ({"max_trips": 21}, 360), ({"max_trips": 999}, 180), ({"max_fleet": 3}, 300)],
)
def test_the_mean_headway_is_the_least_that_the_limits_allow(tmp_path, keys, headway_s):
    model = crowding_model(write_case(tmp_path, **keys))
    assert (model.service.headway_s, model.assess(model.regular).violations) == (headway_s, {})


def test_round_trips_come_straight_back(tmp_path):
    model = crowding_model(write_case(tmp_path, round_trips=True, max_trips=12))
    ends = model.regular.ends()
    assert (ends.departure_s[6:] - ends.arrival_s[:6]).tolist() == [120] * 6
    assert model.assess(model.regular).violations == {}


def test_bounds_by_station_and_section(tmp_path):
    stations = "station,dwell_s,turnback_s\nA,30,\nB,30,\nC,30,1500\n"
    sections = SECTIONS.replace("km\n", "km,max_run_s,min_headway_s\n").replace(
        "1.5\n", "1.5,120,\n"
    )
    sections = sections.replace("B,C,150,2", "B,C,150,2,,400").replace("C,B,150,2", "C,B,150,2,,")
    rows = trip_rows("a", "ABC", 10) + trip_rows("b", "ABC", 15, run_s=160)
    folder = write_case(
        tmp_path, stations, sections, max_trips=99, crowding={"max_deviation_s": 999}
    )
    (tmp_path / "plan.csv").write_text(TIMETABLE_HEADER + rows)
    model = crowding_model(folder)
    assert model.service.headway_s == 400
    assert fleet_size(model.regular, 120) < model.assess(model.regular).metrics["fleet"]
    broken = jaxrail.evaluate(folder, model="crowding", timetable="plan.csv").violations
    assert (broken["running_time"], broken["min_headway"]) == (40, 60)


def test_short_turns_follow_the_timetable_in_service(tmp_path):
    rows = "".join(trip_rows(f"t{n}", "BC" if n % 2 else "ABC", 5 * n) for n in range(12))
    # Trips of a rarer routing do not count towards the ratio, which would then be 1:2.
    rows += "".join(trip_rows(f"r{n}", "AB", 2 + 10 * n) for n in range(5))
    stations = "station,dwell_s,turnback\nA,30,\nB,30,1\nC,30,\n"
    folder = write_case(tmp_path, stations, timetable=TIMETABLE_HEADER + rows, max_trips=20)
    model = crowding_model(folder)
    assert (model.line.ratio, model.line.short_span.tolist()) == ((1, 1), [[1, 2], [0, 1]])
    assert "B to C, 1:1" in " ".join(model.case.notes)
    assert set(crowding_model(folder, {"crowding.ratio": "1:0"}).regular.section_counts) == {2}


@pytest.mark.parametrize(
    ("typed", "rule", "named"),
    [
        ("set.min_headway_s=130", "min_headway", "(crowding.headway_s) is below min_headway_s"),
        (
            "set.max_headway_s=170",
            "max_headway",
            "do not run, leaves gaps above max_headway_s, 170",
        ),
        ("set.max_trips=60", "trips", "82.5 trips, and max_trips is 60"),
        ("set.max_fleet=40", "fleet", "max_fleet is 40"),
        ("set.crowding.load_limit=0.5", "load", "crowding.load_limit is 0.5"),
        ("set.crowding.short_cycle_s=[0,3000]", "cycle_time", "short_cycle_s allows 3000"),
    ],
)
def test_bounds_that_cannot_all_hold_are_named_with_exit_3(tmp_path, capsys, typed, rule, named):
    assert main(["solve", "model=crowding", typed, f"out={tmp_path}"]) == 3
    printed = capsys.readouterr()
    assert rule in printed.err
    assert named in printed.err


@pytest.mark.parametrize(
    ("crowding", "message"),
    [
        ({"short_turn": ["A", "B"]}, "short_turn: B has no turnback.*A, C"),
        ({"short_turn": ["A", "C"]}, "not both termini"),
        ({"short_turn": ["A", "X"]}, "unknown station 'X'"),
        ({"short_turn": "A"}, r"expected \[station, station\]"),
        ({"ratio": "2:1"}, "ratio: short-turn trains need short_turn"),
        ({"ratio": "0:1"}, "such as 2:1"),
        ({"full_cycle_s": [9, 1]}, "the least, 9, is above"),
        ({"headway_s": 4000}, "0 trains each way"),
        ({"headway_s": 1}, "3,600 trains each way"),
        ({"slack": 1}, "no such setting"),
    ],
)
def test_bad_settings_are_refused_with_their_row(tmp_path, crowding, message):
    with pytest.raises(jaxrail.InputError, match=r"case.yaml, row \d+, crowding.*" + message):
        jaxrail.solve(write_case(tmp_path, crowding=crowding), model="crowding")


def test_branches_and_the_exact_solver_are_refused(tmp_path):
    with pytest.raises(jaxrail.InputError, match="crowding model plans one line"):
        jaxrail.solve(random_case(tmp_path / "y", 0, branch=True), model="crowding")
    with pytest.raises(jaxrail.InputError, match="exact cannot apply, since"):
        jaxrail.solve(write_case(tmp_path / "line"), model="crowding", solver="exact")


STEADY = DEMAND_HEADER + "A,C,07:00,10:00,1080\n"


@pytest.mark.parametrize(
    "keys",
    [
        {"crowding.load_limit": 0.4},
        {"min_headway_s": 420, "max_headway_s": 440},
        {"max_trips": 10, "max_headway_s": 700},
        {"max_fleet": 2, "max_headway_s": 440},
    ],
)
def test_bounds_that_some_mean_headway_meets_are_no_conflict(tmp_path, keys):
    model = crowding_model(write_case(tmp_path, demand=STEADY), keys)
    assert (model.first_plan().obstacle, model.assess(model.regular).violations) == (None, {})


def test_the_search_accepts_the_regular_timetable_where_nobody_boards_and_nothing_is_slack(
    tmp_path,
):
    problem = crowding_model(
        write_case(tmp_path, demand=STEADY), {"crowding.run_slack": 0}
    ).problem()
    assert score(problem, np.zeros((1, *problem.regular_s.shape), np.float32)).violation == 0


def test_a_given_timetable_is_held_to_the_fleet_and_routings_asked_for(tmp_path):
    loose = crowding_model(
        turning_case(tmp_path, 1, 700, {"max_deviation_s": 999}, min_headway_s=1)
    )
    bunched = np.zeros(loose.service.time_s.shape)
    bunched[..., 1:-1] = -200 * np.arange(1, 12)
    timetable = loose.decode(bunched)
    assert "fleet" not in loose.assess(timetable).violations
    strict = crowding_model(tmp_path, fleet="regular").assess(timetable)
    assert strict.violations["fleet"] == strict.metrics["fleet"] - strict.metrics["regular_fleet"]
    other_mix = crowding_model(tmp_path, {"crowding.ratio": "1:1"})
    assert other_mix.assess(loose.regular).violations["routings"] == 8


def test_an_even_timetable_from_elsewhere_has_no_deviation(tmp_path):
    rows = "".join(trip_rows(f"t{n}", "ABC", 1 + 5 * n) for n in range(12))
    folder = write_case(tmp_path, timetable=TIMETABLE_HEADER + rows)
    narrowed = jaxrail.evaluate(model="crowding", set={"start": "07:30", "end": "08:10"})
    for result, mean_s in ((jaxrail.evaluate(folder, model="crowding"), 300), (narrowed, 120)):
        assert result.metrics["mean_headway_s"] == pytest.approx(mean_s, abs=0.01)
        assert result.metrics["headway_deviation_s"] < 0.01


def test_a_trips_own_capacity_and_a_stations_own_turnback_count(tmp_path):
    rows = trip_rows("a", "ABC", 10) + trip_rows("b", "CBA", 20)
    small = TIMETABLE_HEADER.replace("\n", ",capacity\n") + rows.replace("\n", ",30\n")
    stations = "station,dwell_s,turnback_s\nA,30,\nB,30,\nC,30,600\n"
    result = jaxrail.evaluate(
        write_case(tmp_path, stations, demand=STEADY, timetable=small), model="crowding"
    )
    assert (result.metrics["peak_load"], result.metrics["fleet"]) == (1, 2)
    assert "fleet" not in result.violations
