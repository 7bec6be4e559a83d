"""Solving the routing model: known optima, the exact front, methods and refusals."""

import shutil

import numpy as np
import pytest

import jaxrail
from experiments.routing_plans import routing_model
from jaxrail.case.folder import BUNDLED
from jaxrail.cli import main
from jaxrail.search.pareto import hypervolume
from tests import reference_routing as reference
from tests.routing_cases import random_network, reference_loader, reference_plans

toy = pytest.mark.xdist_group("routing_toy")
guangzhou = pytest.mark.xdist_group("routing_guangzhou")


def solved(case, solver="exact", set=None, method="integrated", **keys):
    return jaxrail.solve(
        case, model={"name": "routing", "method": method}, solver=solver, set=set, **keys
    )


def points(result):
    return result.front[["cost", "wait_min"]].to_numpy()


def brute_force(model):
    loader, rate = reference_loader(model), model.settings.cost_per_train_min
    return np.array(
        [
            (reference.operating_cost(trips, rate), round(loader.load(trips).penalised_wait_min, 7))
            for _, trips in reference_plans(model)
        ]
    )


@pytest.fixture(scope="module")
def toy_optimum():
    return solved("toy_y")


@pytest.fixture(scope="module")
def exact_guangzhou():
    return solved("guangzhou3")


@toy
def test_the_exact_front_of_toy_y_is_the_references(tmp_path):
    two = {"routing.max_routings": 2}
    every = brute_force(routing_model("toy_y", two))
    result = solved("toy_y", "paper", two, out=tmp_path)
    np.testing.assert_allclose(points(result), reference.pareto(every))
    assert result.objective == result.bound == pytest.approx(every.sum(axis=1).min())
    assert (result.evaluations, result.stopped_by) == (len(every), "optimal")
    assert jaxrail.load_run(tmp_path).front.equals(result.front)
    for plan in result.front.itertuples():
        again = jaxrail.evaluate("toy_y", model="routing", timetable=tmp_path / plan.timetable)
        assert again.feasible
        assert (again.metrics["cost"], again.metrics["penalised_wait_min"]) == (
            plan.cost,
            plan.wait_min,
        )


def test_the_exact_front_of_a_two_way_y_is_the_references(tmp_path):
    settings = {"step_s": 120, "max_routings": 2}
    keys = {"turnbacks": "c", "end": "08:24", "max_headway_s": 360, "routing": settings}
    folder = random_network(tmp_path, "y", 3, riders=1500, **keys)
    result = solved(folder, "auto")
    np.testing.assert_allclose(points(result), reference.pareto(brute_force(routing_model(folder))))
    assert result.metrics["transfers"] > 0 and len(result.front) > 5


@toy
@pytest.mark.parametrize("solver", ["ga", "sa", "alns", "vns"])
def test_each_search_finds_the_optimum_of_toy_y(toy_optimum, solver):
    result = solved("toy_y", solver)
    assert result.feasible and result.objective == pytest.approx(toy_optimum.objective)
    assert result.front.empty and result.bound is None


@toy
def test_a_search_keeps_to_the_service_given_and_never_loses_its_start(toy_optimum, tmp_path):
    service = {"routing": {"in_service": [1, 4], "in_service_headways_s": [360, 480]}}
    exact = solved("toy_y", set=service, method="timetable_only", out=tmp_path)
    assert set(exact.front.routings) == {"1; 4"} and set(exact.front.headways_s) == {"360; 480"}
    assert exact.evaluations == 7 * 9 and exact.bound is None
    assert exact.objective > toy_optimum.objective
    started = solved("toy_y", {"name": "sa", "steps": 0}, start=tmp_path)
    assert started.objective <= exact.objective
    searched = solved("toy_y", "sa", service, "timetable_only")
    assert searched.objective == pytest.approx(exact.objective)


@toy
@pytest.mark.parametrize(
    ("set", "rule", "reason"),
    [
        ({"routing.max_routings": 1}, "max_routings", "2 would"),
        ({"max_trips": 5}, "trips", "within max_trips"),
        ({"max_fleet": 3}, "fleet", "None of the 10,550 plans"),
    ],
)
def test_a_case_with_no_plan_names_the_rule(set, rule, reason):
    result = solved("toy_y", "auto", set)
    assert rule in result.violations and reason in result.notes[-1]
    assert result.stopped_by == "relaxation" and result.front.empty and result.bound is None


@guangzhou
def test_nsga2_reaches_the_exact_hypervolume_of_guangzhou3(exact_guangzhou):
    exact = points(exact_guangzhou)
    found = solved("guangzhou3", {"name": "nsga2", "steps": 50})
    just_beyond = tuple(exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0))
    assert 0.99 <= found.hypervolume / exact_guangzhou.hypervolume <= 1
    assert hypervolume(points(found), just_beyond) >= 0.99 * hypervolume(exact, just_beyond)


@guangzhou
@pytest.mark.parametrize("method", ["staged", "timetable_only"])
def test_the_exact_front_is_never_beaten_in_stages(exact_guangzhou, method):
    exact, staged = points(exact_guangzhou), points(solved("guangzhou3", method=method))
    as_good = (exact[:, None] <= staged * (1 + 1e-12)).all(axis=2)
    assert len(staged) and as_good.any(axis=0).all()
    assert hypervolume(staged, (2e5, 1e6)) < hypervolume(exact, (2e5, 1e6))


@guangzhou
def test_an_enumeration_cut_short_claims_nothing(exact_guangzhou):
    result = solved("guangzhou3", time_limit_s=1e-6)
    assert (result.stopped_by, result.bound, result.feasible) == ("time_limit", None, True)
    assert result.evaluations < exact_guangzhou.evaluations and "not exact" in result.notes[-1]


def test_hangzhous_morning_is_too_large_to_list_and_auto_finds_a_front(shared_case):
    case, morning = shared_case("hangzhou-line1"), {"start": "07:00", "end": "09:00"}
    with pytest.raises(jaxrail.InputError, match=r"about [\d,]{13} plans.*solver=nsga2"):
        solved(case, "paper", morning)
    result = solved(case, {"name": "auto", "steps": 25}, morning)
    assert result.feasible and len(result.front) > 20 and result.metrics["transfers"] > 1000
    assert result.metrics["trip_equivalents"] <= 53


def toy_with(tmp_path, **files):
    folder = shutil.copytree(BUNDLED / "toy_y", tmp_path / "case")
    for name, text in files.items():
        (folder / f"{name}.csv").unlink()
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    "files",
    [
        {"routings": "routing,from,to\nmain,1,3\n"},
        {"routings": None, "stations": "station,dwell_s,turnback\n1,0,1\n2,60,1\n3,0,1\n4,0,0\n"},
    ],
)
def test_a_station_that_no_routing_reaches_is_named(tmp_path, capsys, files):
    arguments = [
        "solve",
        "model=routing",
        f"case={toy_with(tmp_path, **files)}",
        f"out={tmp_path / 'run'}",
    ]
    assert main(arguments) == 2
    assert "no routing reaches station 4;" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,3,\nb,1,5,", "row 3, column to: unknown station '5'"),
        ("a,1,3,\na,1,4,", "row 3, column routing: a is listed twice"),
        ("a,1,3,\nb,1,3,2", "row 3, column to: the same path as routing a"),
        ("a,3,1,", "row 2, column to: no sections lead from 3 to 1"),
        ("a,1,3,4", "row 2, column to: no sections lead from 4 to 3"),
        ("a,2,2,", "row 2, column to: the routing is at a station twice"),
        ("a,2,3,\nb,2,4,", "no routing reaches station 1"),
    ],
)
def test_bad_routings_are_refused_by_row(tmp_path, rows, message):
    with pytest.raises(jaxrail.InputError, match=f"routings.csv.*{message}"):
        routing_model(toy_with(tmp_path, routings=f"routing,from,to,via\n{rows}\n"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solver": "gradient"}, "gradient cannot apply"),
        ({"solver": {"name": "exact", "max_departures": 1000}}, "10,550 plans.*nsga2"),
        ({"set": {"routing.step_s": 250}}, "no multiple of 250 s"),
        ({"set": {"routing.step_s": 1}}, "too many to tabulate"),
        ({"method": "timetable_only"}, "give routing.in_service"),
        (
            {
                "method": "timetable_only",
                "set": {"routing": {"in_service": [1], "in_service_headways_s": [360]}},
            },
            "from 2 to 4",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(keys, message):
    with pytest.raises(jaxrail.InputError, match=message):
        solved("toy_y", **keys)


def test_routings_are_generated_both_ways_round_a_loop_and_listed_with_limits(tmp_path):
    folder = random_network(tmp_path, "loop", 0, turnbacks="")
    assert [one.name for one in routing_model(folder).space.candidates] == [
        "a to g (1)",
        "a to g (2)",
    ]
    header = "Routing;From;To;Via;max_headway_s;capacity\n"
    (folder / "routings.csv").write_text(f"{header}top;a;g;c;300;\nlow;D;b;f > e;;70\n")
    model = routing_model(folder)
    plans = next(iter(model.enumeration().batches))
    assert model.space.tables.headway_s[plans.headway[:, 0]].max() == 300
    timetable = model.decode(model.relaxation().genome)
    low = timetable.take(np.array(timetable.route) == "low")
    assert set(low.trips_by_path()) == {(3, 5, 4, 1), (1, 4, 5, 3)} and set(low.capacity) == {70}
