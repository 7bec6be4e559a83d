"""Solving the routing model: known optima, the exact front, methods and refusals."""

import numpy as np
import pytest

import jaxrail
from experiments.papers.routing_plans import points, reference_loader, routing_model
from jaxrail.search.pareto import hypervolume
from tests.reference import routing as reference
from tests.support.cases import DEMAND_HEADER, TIMETABLE_HEADER, trip_rows, write_case
from tests.support.routing_cases import random_network, reference_plans, solved

toy = pytest.mark.xdist_group("routing_toy")
guangzhou = pytest.mark.xdist_group("routing_guangzhou")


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
@pytest.mark.slow
def test_the_exact_front_of_toy_y_is_the_references(tmp_path):
    two = {"routing.max_routings": 2}
    every = brute_force(routing_model("toy_y", two))
    result = solved("toy_y", "paper", two, out=tmp_path)
    np.testing.assert_allclose(points(result), reference.pareto(every))
    assert result.objective == result.bound == pytest.approx(every.sum(axis=1).min())
    assert (result.evaluations, result.stopped_by) == (len(every), "optimal")
    assert jaxrail.load_run(tmp_path).front.equals(result.front)
    assert "add model=routing" in jaxrail.evaluate("toy_y", timetable=tmp_path).notes[-1]
    for plan in result.front.itertuples():
        again = jaxrail.evaluate("toy_y", model="routing", timetable=tmp_path / plan.timetable)
        assert again.feasible
        assert (again.metrics["cost"], again.metrics["penalised_wait_min"]) == (
            plan.cost,
            plan.wait_min,
        )


@pytest.mark.slow
def test_the_gpu_form_enumerates_the_same_front_of_overloaded_plans():
    cpu, gpu = (
        jaxrail.solve(
            "toy_y",
            model={"name": "routing", "loading": form},
            solver="exact",
            set={"capacity": 25},
        )
        for form in ("cpu", "gpu")
    )
    assert len(cpu.front) > 3 and cpu.metrics["left_behind"] > 100
    assert gpu.bound == pytest.approx(cpu.bound, rel=1e-9)
    np.testing.assert_allclose(gpu.front[["cost", "wait_min"]], cpu.front[["cost", "wait_min"]])


@pytest.mark.slow
def test_the_exact_front_of_a_two_way_y_is_the_references(tmp_path):
    settings = {"step_s": 120, "max_routings": 2}
    keys = {"turnbacks": "c", "end": "08:24", "max_headway_s": 360, "routing": settings}
    folder = random_network(tmp_path, "y", 3, riders=1500, **keys)
    result = solved(folder, "auto")
    np.testing.assert_allclose(points(result), reference.pareto(brute_force(routing_model(folder))))
    assert result.metrics["transfers"] > 0 and len(result.front) > 5


@pytest.mark.slow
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
        ({"routing.max_routings": 1}, "max_routings", "2 would do"),
        ({"max_trips": 5}, "trips", "takes 9 full-length trips or more"),
        ({"max_fleet": 1}, "fleet", "No plan keeps min_headway_s and max_fleet"),
        ({"max_fleet": 11}, "fleet", "all that might were tried"),
    ],
)
def test_a_case_with_no_plan_names_the_rule(set, rule, reason):
    result = solved("toy_y", "auto", set)
    assert list(result.violations) == [rule] and reason in result.notes[-1]
    assert result.stopped_by == "relaxation" and result.front.empty and result.bound is None


@guangzhou
@pytest.mark.slow
def test_nsga2_reaches_the_exact_hypervolume_of_guangzhou3(exact_guangzhou):
    exact = points(exact_guangzhou)
    found = solved("guangzhou3", {"name": "nsga2", "steps": 50})
    just_beyond = tuple(exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0))
    assert 0.99 <= found.hypervolume / exact_guangzhou.hypervolume <= 1
    assert hypervolume(points(found), just_beyond) >= 0.99 * hypervolume(exact, just_beyond)


@pytest.mark.slow
@guangzhou
@pytest.mark.parametrize("method", ["staged", "timetable_only"])
def test_the_exact_front_is_never_beaten_in_stages(exact_guangzhou, method):
    exact, staged = points(exact_guangzhou), points(solved("guangzhou3", method=method))
    as_good = (exact[:, None] <= staged * (1 + 1e-12)).all(axis=2)
    assert len(staged) and as_good.any(axis=0).all()
    assert hypervolume(staged, (2e5, 1e6)) < hypervolume(exact, (2e5, 1e6))


@guangzhou
@pytest.mark.slow
def test_an_enumeration_cut_short_claims_nothing(exact_guangzhou):
    result = solved("guangzhou3", time_limit_s=1e-6)
    assert (result.stopped_by, result.bound, result.feasible) == ("time_limit", None, True)
    assert result.evaluations < exact_guangzhou.evaluations and "not exact" in result.notes[-1]


@pytest.mark.slow
def test_hangzhous_morning_is_too_large_to_list_and_auto_finds_a_front(shared_case):
    case, morning = shared_case("hangzhou-line1"), {"start": "07:00", "end": "09:00"}
    with pytest.raises(jaxrail.InputError, match=r"about [\d,]{13} plans.*solver=nsga2"):
        solved(case, "paper", morning)
    result = solved(case, {"name": "auto", "steps": 25}, morning)
    assert result.feasible and len(result.front) > 20 and result.metrics["transfers"] > 1000
    assert result.metrics["trip_equivalents"] <= 53


@toy
def test_the_staged_method_keeps_a_tight_fleet_and_claims_no_optimum():
    result = solved("toy_y", set={"max_fleet": 12}, method="staged")
    assert result.feasible and result.stopped_by == "optimal" and result.bound is None
    assert "model.method=staged allows" in result.notes[-1]


@pytest.mark.slow
def test_a_bound_is_dropped_where_a_timetable_in_hand_could_beat_it(tmp_path):
    rows = [
        trip_rows(f"{way}{at}", way, at)
        for way, step in (("ABC", 5), ("CBA", 15))
        for at in range(step, 61, step)
    ]
    demand = DEMAND_HEADER + "A,C,08:00,09:00,1100\n"
    folder = write_case(tmp_path, demand=demand, timetable=TIMETABLE_HEADER + "".join(rows))
    result = solved(folder)
    assert result.baseline["objective"] < result.objective and not result.baseline_violations
    assert result.bound is None
    assert routing_model(folder, first_departures="shared").listing().restriction


def test_a_tight_trip_budget_prunes_early_enough_to_count_and_list(tmp_path):
    arms = "abcd"
    folder = write_case(
        tmp_path,
        "station,dwell_s\nhub,0\n" + "".join(f"{arm},0\n" for arm in arms),
        "from,to,run_s\n" + "".join(f"hub,{arm},120\n{arm},hub,120\n" for arm in arms),
        DEMAND_HEADER + "a,b,08:00,08:50,100\n",
        end="08:58",
        max_trips=12,
        routing={"max_routings": 4},
    )
    (folder / "routings.csv").write_text(
        "routing,from,to\n" + "".join(f"{a},hub,{a}\n" for a in arms)
    )
    found = routing_model(folder).listing()
    # Three trains on each of 8 legs: every 15 min, from minute 14 or 15.
    assert found.is_exact and found.plans == sum(len(b.routing) for b in found.batches) == 2**8
