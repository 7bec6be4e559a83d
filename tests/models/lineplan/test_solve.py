"""Solving the lineplan model."""

import numpy as np
import pytest

import jaxrail
from experiments.cases.lineplan_instances import write_instance
from jaxrail.configuration import solver_settings
from jaxrail.models.solver_choice import SolverChoice

pytestmark = pytest.mark.xdist_group("lineplan")


@pytest.fixture(scope="module")
def instance(tmp_path_factory):
    folder = write_instance(tmp_path_factory.mktemp("corridor"), 3)
    return folder, jaxrail.solve(folder, model="lineplan", solver="exact")


def test_the_exact_method_proves_its_plan(instance):
    exact = instance[1]
    assert exact.feasible and exact.stopped_by == "optimal"
    assert exact.bound == pytest.approx(exact.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["paper", "nsga2"])
def test_each_search_comes_within_1_percent_of_a_proven_optimum(instance, solver):
    folder, exact = instance
    settings = {"name": solver} | ({} if solver == "paper" else {"steps": 1000, "population": 128})
    result = jaxrail.solve(folder, model="lineplan", solver=settings)
    assert result.feasible and result.objective >= exact.bound * (1 - 1e-9)
    assert result.metrics["changeable_cost"] <= 1.01 * exact.metrics["changeable_cost"]
    assert result.history.objective.iloc[-1] == pytest.approx(result.objective, rel=1e-4)
    if solver == "nsga2":
        front = result.front
        assert (
            len(front) > 1
            and (np.diff(front.cost) > 0).all()
            and (np.diff(front.passenger_cost) < 0).all()
        )


@pytest.mark.slow
def test_the_full_case_is_solved_written_and_scored_alike(tmp_path):
    result = jaxrail.solve(model="lineplan", solver={"steps": 500}, out=tmp_path)
    assert result.feasible and result.metrics["served"] == pytest.approx(11016)
    assert result.objective < result.baseline["objective"] and result.metrics["trips"] <= 15
    again = jaxrail.evaluate(model="lineplan", timetable=tmp_path)
    assert again.feasible and again.metrics == pytest.approx(result.metrics)
    started = jaxrail.solve(model="lineplan", solver={"steps": 0}, start=tmp_path)
    assert started.objective <= result.objective and "Nothing better" not in started.notes[-1]


@pytest.mark.parametrize(
    ("solver", "reason"), [("exact", "the limit is 600"), ("gradient", "no slopes")]
)
def test_what_cannot_apply_says_why(solver, reason):
    with pytest.raises(jaxrail.InputError, match=reason):
        jaxrail.solve(model="lineplan", solver=solver)


def test_a_solvers_own_time_limit_gives_way_to_the_users():
    settings = solver_settings("auto", "lineplan")
    limits_s = [SolverChoice(settings, given).effort.time_limit_s for given in (None, 600)]
    assert limits_s == [120, 600]
