"""The model's patterns, its own rules and its price of the unserved. None of it is compiled."""

from dataclasses import replace

import numpy as np
import pytest

import jaxrail
from experiments.cases.plain_trips import numbered_trips
from jaxrail.case.frozen import trips_of
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.network.patterns import part_of
from tests.reference import operating as reference
from tests.support.cases import START_S, TIMETABLE_HEADER, trip_rows, with_column, write_case
from tests.support.network_plans import network_model, random_plan
from tests.support.networks import LAYOUTS, random_network


def shuttle(folder, run_s=(150, 150, 150, 150, 150), **keys):
    """Five trips each way on A-B-C, ten minutes apart."""
    rows = [
        trip_rows(f"{way}{number}", way, 10 * number + 5, seconds)
        for number, seconds in enumerate(run_s)
        for way in ("ABC", "CBA")
    ]
    return write_case(folder, timetable=TIMETABLE_HEADER + "".join(rows), **keys)


def broken(model, trips):
    stations = len(model.case.network.stations)
    return model.rules.breaches(Timetable.from_trips(trips, stations))[0]


def later(trip, by_s):
    return trip._replace(arrival_s=trip.arrival_s + by_s, departure_s=trip.departure_s + by_s)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_timetable_in_service_is_a_plan_and_every_plan_runs_known_patterns(layout, tmp_path):
    case = random_network(tmp_path, layout, 0, grid_s=60)
    model, random = network_model(tmp_path), np.random.default_rng(1)

    def contents(timetable):
        return sorted(np.concatenate(trip[1:5]).tolist() for trip in trips_of(timetable))

    assert contents(model.decode(model.encode(case.timetable))) == contents(case.timetable)
    for _ in range(5):
        timetable = model.decode(random_plan(model, random, 25))
        assert contents(model.decode(model.encode(timetable))) == contents(timetable)
        rules = model.rules.breaches(timetable)[0]
        assert not rules.keys() & {"pattern", "running_time", "dwell", "window"}
        expected_s = reference.service_span(
            *(numbered_trips(one, case) for one in (timetable, case.timetable))
        )
        assert np.isinf(expected_s) or rules.get("service_span", 0) == expected_s


def test_the_even_baseline_takes_turns_on_a_shared_trunk(tmp_path):
    random_network(tmp_path, ("ACDE", "BCDF"), 0, grid_s=60, max_trips=16)
    (tmp_path / "timetable.csv").unlink()
    (tmp_path / "routings.csv").write_text("routing,from,to\none,A,E\ntwo,B,F\n")
    model = network_model(tmp_path)
    baseline, stations = model.decode(model.first_plan().genome), model.case.network.stations
    runs = model.baseline(baseline).runs()
    on_trunk = (runs.station == stations.index("C")) & (runs.next_station == stations.index("D"))
    assert np.diff(np.sort(runs.departure_s[on_trunk])).tolist() == [900] * 7
    assert not model.rules.breaches(baseline)[0]


def test_new_trips_take_the_median_time_and_none_may_beat_the_quickest(tmp_path):
    model = network_model(shuttle(tmp_path, (140, 160, 170, 180, 400)))
    assert [pattern.arrival_s[-1] for pattern in model.patterns] == [2 * 170 + 30] * 2
    trips = trips_of(model.case.timetable)
    assert "running_time" not in broken(model, trips)
    trips[0].arrival_s[-1] = trips[0].departure_s[-1] = trips[0].arrival_s[-1] - 7
    assert broken(model, trips)["running_time"] == 7


def test_a_longer_run_s_and_the_supplement_slow_every_pattern(tmp_path):
    sections = "from,to,run_s\nA,B,200\nB,C,150\nC,B,150\nB,A,120\n"
    model = network_model(shuttle(tmp_path, sections=sections), {"running_supplement": 0.1})
    assert [pattern.arrival_s[-1] for pattern in model.patterns] == [220 + 30 + 165, 165 + 30 + 165]


def test_a_trip_turns_short_only_at_a_turnback(tmp_path):
    model = network_model(shuttle(tmp_path), {"max_trips": 20})
    trips = trips_of(model.case.timetable)
    trips.append(part_of(trips[0], 0, 1, START_S + 600))
    assert broken(model, trips)["pattern"] == 1 and len(model.services) == 2
    model = network_model(
        with_column(tmp_path, "stations", "turnback", {"B": 1}), {"max_trips": 20}
    )
    assert "pattern" not in broken(model, trips) and len(model.services) == 6


def test_todays_trips_and_train_km_are_limits_unless_max_trips_is_stated(tmp_path):
    model = network_model(shuttle(tmp_path))
    trips = trips_of(model.case.timetable)
    assert broken(model, trips) == {}
    trips.append(later(trips[0], 300))
    found = broken(model, trips)
    assert (found["trips"], found["trip_count"], found["train_km"]) == (1, 1, 3.5)
    assert not broken(network_model(tmp_path, {"max_trips": 11}), trips).keys() & {
        "trip_count",
        "train_km",
    }
    stated = network_model(tmp_path, {"max_trips": 11, "network.max_train_km": 36})
    assert broken(stated, trips)["train_km"] == 2.5


def test_a_last_train_that_no_new_trip_could_match_is_kept(tmp_path):
    model = network_model(shuttle(tmp_path, (150, 150, 150, 150, 240), end="08:45"))
    assert model.rules.kept.train == ("ABC4", "CBA4")
    assert broken(model, trips_of(model.case.timetable)) == {}


def test_the_span_asks_for_no_train_that_the_depots_rule_out(tmp_path):
    with_column(shuttle(tmp_path), "stations", "turnback", {"B": 1})
    with (tmp_path / "timetable.csv").open("a") as file:
        file.write(trip_rows("early", "BC", 0, 150))
    assert network_model(tmp_path).rules.span.first_s[1, 2] == START_S
    model = network_model(with_column(tmp_path, "stations", "depot", {"A": 1, "C": 1}))
    assert model.rules.span.first_s[1, 2] == START_S + 180 + 2 * 180
    assert any("On 1 sections" in note for note in model.case.notes)


def test_the_span_asks_for_no_train_from_where_none_begins_its_day(tmp_path):
    with_column(shuttle(tmp_path), "stations", "turnback", {"B": 1})
    with (tmp_path / "timetable.csv").open("a") as file:
        file.write(trip_rows("before start", "ABC", -2, 150))
    assert network_model(tmp_path).rules.span.first_s[1, 2] == START_S + 180 + 2 * 180


def test_held_routes_and_the_clock_face_are_rules(tmp_path):
    case = random_network(tmp_path, "crossing lines", 0, grid_s=60)
    model = network_model(tmp_path, {"network.hold_routes": "R1"})
    trips = trips_of(case.timetable)
    assert {pattern.route for pattern in model.patterns} == {"R2"}
    assert "held_routes" not in broken(model, trips)
    assert broken(model, [later(trips[0], 60), *trips[1:]])["held_routes"] == 2

    hours = {"clock_face_s": 600, "clock_face_start": "08:10", "clock_face_end": "08:40"}
    model = network_model(shuttle(tmp_path / "even"), {"network": hours})
    trips = trips_of(model.case.timetable)
    assert broken(model, [later(trips[0], -60), *trips[1:]]) == {}
    assert broken(model, [*trips[:4], later(trips[4], 60), *trips[5:]])["clock_face"] == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.hold_routes": "R3"}, "hold_routes.*no route 'R3'"),
        ({"network.hold_routes": ["R1", "R2"]}, "every route is held"),
        ({"network.clock_face_start": "08:00"}, "also give clock_face_s"),
        ({"network.clock_face_s": 90_000}, "nothing can repeat"),
        ({"network.clock_face_s": 601}, "multiple of model.grid_s"),
        ({"network.wait_weight": -1}, "wait_weight"),
        ({"network.wait_wieght": 1}, "no such setting"),
    ],
)
def test_bad_settings_are_refused_before_compiling(changes, message, tmp_path):
    random_network(tmp_path, "crossing lines", 0)
    with pytest.raises(InputError, match=message):
        jaxrail.solve(tmp_path, model="network", set=changes)


@pytest.mark.parametrize("solver", ["exact", "gradient"])
def test_solvers_that_cannot_apply_say_why(solver):
    with pytest.raises(InputError, match="cannot apply"):
        jaxrail.solve("toy_y", model="network", solver=solver)


def test_a_case_that_is_too_large_is_refused_quickly(tmp_path):
    random_network(tmp_path, "grid", 0, end="40:00")
    with pytest.raises(InputError, match=r"model\.grid_s"):
        jaxrail.solve(tmp_path, model={"name": "network", "grid_s": 1})


@pytest.mark.parametrize("wait_weight", [0.3, 2])
@pytest.mark.parametrize("layout", ["grid", "expresses"])
def test_with_room_for_all_dropping_trips_never_pays(layout, wait_weight, tmp_path):
    case = random_network(tmp_path, layout, 4)
    model, random = (
        network_model(tmp_path, {"network.wait_weight": wait_weight}),
        np.random.default_rng(2),
    )
    place = random.permutation(len(case.timetable))
    costs = [model.assess(case.timetable.take(place < kept)).objective for kept in range(0, 37, 4)]
    assert (np.diff(costs) <= 1e-6).all() and costs[0] > 1.5 * costs[-1]
    nobody = model.for_demand(replace(case.demand, passengers=0 * case.demand.passengers))
    assert nobody.assess(case.timetable).objective == 0
