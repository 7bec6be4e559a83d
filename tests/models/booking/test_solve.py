"""Solving the booking model."""

import pytest

import jaxrail
from tests.support.booking_cases import overtaking_toy
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.folders import STORED

pytestmark = pytest.mark.xdist_group("booking")
EFFORT = {"steps": 600, "population": 32}


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    return overtaking_toy(tmp_path_factory.mktemp("toy"))


@pytest.mark.slow
def test_one_train_passes_the_other_at_a_station(toy):
    result = jaxrail.solve(toy[0], model="booking", solver=EFFORT)
    at_end = result.timetable.query("station == 'd'").sort_values("arrival")
    assert result.feasible and at_end.train.tolist() == ["T002", "T001"]


@pytest.mark.slow
def test_the_front_holds_the_best_single_train(toy):
    front = jaxrail.solve(toy[0], model="booking", solver={"name": "nsga2"} | EFFORT).front
    # It stops everywhere, and leaves with the largest group: 200 s late for ab, 130 s early for bc.
    single_s = 60 * (350 + 200) + 80 * 1110 + 50 * (350 + 130)
    assert front.cost.tolist() == [27, 54] and front.travel_min[1] < front.travel_min[0]
    assert front.travel_min[0] == pytest.approx(single_s / 60, rel=1e-3)


def test_a_run_is_written_scored_alike_and_started_from(toy, tmp_path):
    keys = {"booking": {"dwell_from_passengers": [40], "dwell_steps_s": [75]}}
    common = {"case": toy[0], "model": "booking", "set": keys}
    result = jaxrail.solve(**common, solver="paper", out=tmp_path)
    again = jaxrail.evaluate(**common, timetable=tmp_path)
    assert result.feasible and again.feasible and again.metrics == pytest.approx(result.metrics)
    assert result.metrics["equilibrium_gap"] <= 1e-6
    started = jaxrail.solve(**common, solver={"name": "paper", "steps": 0}, start=tmp_path)
    blind = jaxrail.solve(**common, solver={"name": "paper", "passenger_free": True})
    assert blind.feasible and started.objective <= result.objective < blind.objective


def test_one_train_leaves_when_its_one_group_wants(tmp_path):
    stations, sections = "station,dwell_s\nA,30\nB,30\n", "from,to,run_s\nA,B,120\n"
    write_case(tmp_path, stations, sections, DEMAND_HEADER + "A,B,08:20,08:25,10\n", max_trips=1)
    result = jaxrail.solve(tmp_path, model="booking", solver="paper")
    assert result.feasible and result.objective == pytest.approx(20)
    assert result.timetable.departure[0] == "08:22:30"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"end": "08:14", "booking": {"arrive_by_end": True}}, "can reach d by end"),
        ({"min_headway_s": 2000, "max_headway_s": 2000}, "2 trains cannot leave a"),
    ],
)
def test_a_plain_obstacle_is_named_without_a_search(tmp_path, keys, reason):
    result = jaxrail.solve(overtaking_toy(tmp_path, **keys)[0], model="booking")
    assert not result.feasible and result.stopped_by == "relaxation" and reason in result.notes[-1]


@pytest.mark.parametrize(
    ("solver", "reason"), [("exact", "equilibrium"), ("gradient", "no slopes")]
)
def test_what_cannot_apply_says_why(toy, solver, reason):
    with pytest.raises(jaxrail.InputError, match=reason):
        jaxrail.solve(toy[0], model="booking", solver=solver)


def test_a_format_1_case_and_run_still_open_and_mean_the_same(monkeypatch):
    monkeypatch.chdir(STORED)
    stored = jaxrail.load_run("booking-run")
    again = jaxrail.evaluate("booking-case", timetable="booking-run", model="booking")
    assert again.feasible and again.metrics == pytest.approx(
        again.metrics | stored.metrics, abs=1e-6
    )
    assert jaxrail.solve(**stored.config).feasible
