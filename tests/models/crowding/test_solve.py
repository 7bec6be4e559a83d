"""Whole solves of the crowding model, against an integer program and on the real cases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from experiments.cases.crowding_instances import crowding_model
from jaxrail.configuration import solver_settings
from jaxrail.models.crowding.paper_solver import RouletteAnnealing, Wheel
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.search.problem import Score
from tests.support.crowding_cases import MAX_DEVIATION_S, steady_case, steady_optimum

# One worker runs these, so that they share a compiled search.
with_auto = pytest.mark.xdist_group("crowding auto")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return steady_case(tmp_path_factory.mktemp("small"))


@pytest.mark.slow
def test_the_papers_annealing_nears_the_proven_optimum(small):
    cooling = {"start_temperature": 1e-3, "end_temperature": 1e-6, "chain_steps": 300}
    result = jaxrail.solve(
        small, model="crowding", solver={"name": "paper", "steps": 13_000} | cooling
    )
    best = steady_optimum(small, MAX_DEVIATION_S)
    assert result.feasible and -1e-6 <= result.objective / best - 1 <= 0.01


@with_auto
@pytest.mark.slow
def test_auto_nears_the_proven_optimum(small):
    result, best = jaxrail.solve(small, model="crowding"), steady_optimum(small, MAX_DEVIATION_S)
    assert (result.feasible, result.baseline_violations) == (True, {})
    assert result.baseline["objective"] > 1.03 * best
    assert -1e-6 <= result.objective / best - 1 <= 0.002


@pytest.mark.slow
def test_the_front_nears_the_proven_one(small):
    front = jaxrail.solve(small, model="crowding", solver="nsga2").front
    assert front.headway_deviation_s[0] == 0
    for deviation_s in (1, 3, MAX_DEVIATION_S, 10):
        best = steady_optimum(small, deviation_s)
        found = front.peak_load[front.headway_deviation_s <= deviation_s].min()
        assert -1e-6 <= found / best - 1 <= 0.003


@with_auto
@pytest.mark.slow
def test_the_weight_of_eq_1_runs_from_the_regular_timetable_to_the_least_peak(small):
    even, level = (
        jaxrail.solve(
            small, model={"name": "crowding", "objective": "weighted", "load_weight": weight}
        )
        for weight in (0.5, 1)
    )
    assert even.metrics["headway_deviation_s"] == 0
    assert even.objective == even.metrics["weighted_sum"] == even.baseline["objective"]
    assert level.objective == pytest.approx(5 * steady_optimum(small, 999), rel=0.003)


@with_auto
@pytest.mark.slow
def test_a_seed_repeats_and_a_start_is_never_worsened(small, tmp_path):
    first = jaxrail.solve(small, model="crowding", out=tmp_path)
    assert jaxrail.solve(**jaxrail.load_run(tmp_path).config).timetable.equals(first.timetable)
    again = jaxrail.solve(small, model="crowding", solver={"steps": 2}, start=tmp_path)
    assert again.objective <= first.objective


@with_auto
@pytest.mark.slow
def test_a_load_limit_is_met_under_eq_1(small):
    limit = 1.01 * steady_optimum(small, 999)
    weighted = {"name": "crowding", "objective": "weighted"}
    result = jaxrail.solve(small, model=weighted, set={"crowding.load_limit": limit})
    assert (result.feasible, list(result.baseline_violations)) == (True, ["load"])
    assert 0.99 * limit < result.metrics["peak_load"] <= limit


@pytest.mark.slow
def test_metro25_beats_the_papers_point():
    result = jaxrail.solve(model="crowding")
    assert result.feasible
    assert result.metrics["peak_load"] < 0.67
    assert result.metrics["headway_deviation_s"] <= 3.82
    for key in ("trips", "train_km", "fleet", "cycle_fleet", "mean_headway_s", "served"):
        assert result.metrics[key] == pytest.approx(result.baseline[key]), key


@pytest.mark.slow
def test_the_purple_morning_peak_is_lowered(shared_case):
    case, window = shared_case("bengaluru-purple"), {"start": "07:00", "end": "10:00"}
    result = jaxrail.solve(case, model="crowding", set=window)
    assert (result.feasible, result.metrics["left_behind"]) == (True, 0)
    assert result.metrics["peak_load"] < 0.94 * result.metrics["regular_peak_load"]
    same = jaxrail.solve(case, model={"name": "crowding", "fleet": "regular"}, set=window).metrics
    assert same["fleet"] == same["regular_fleet"]
    assert same["peak_demand"] < 0.7 * same["regular_peak_demand"]


@pytest.mark.slow
def test_the_early_purple_peak_is_lowered_with_the_regular_fleet(shared_case):
    case, window = shared_case("bengaluru-purple"), {"start": "07:00", "end": "09:00"}
    result = jaxrail.solve(case, model={"name": "crowding", "fleet": "regular"}, set=window)
    assert (result.feasible, result.metrics["fleet"]) == (True, result.metrics["regular_fleet"])
    assert result.metrics["peak_load"] < 0.86 * result.metrics["regular_peak_load"]


def paper_solver():
    return SolverChoice(solver_settings("paper", "crowding")).own_keys(RouletteAnnealing)


def test_the_papers_cooling_scores_and_weights():
    solver = paper_solver()
    steps = jnp.array([1, 1000, 1001, 39_000, 99_000])
    expected = 500 * 0.85 ** np.array([0, 0, 1, 38, 38])
    np.testing.assert_allclose(solver.temperature(steps), expected, rtol=1e-5)
    assert expected[-1] >= 1 > 0.85 * expected[-1]

    new, old, best = (
        Score(jnp.zeros(4), jnp.array(f)) for f in ([1.0, 3, 5, 5], [4.0] * 4, [2.0] * 4)
    )
    assert solver.points(new, old, best, jnp.array([1, 1, 1, 0], bool)).tolist() == [10, 6, 3, 0]
    wheel = solver.turned(Wheel(*jnp.array([[1.0, 2], [30, 0], [5, 0]])))
    assert wheel.weights.tolist() == pytest.approx([0.2 + 0.8 * 6, 2])
    assert not (wheel.points.any() or wheel.uses.any())


def test_the_papers_moves_change_no_headway_or_running_time_by_more_than_a_second(small):
    problem, keys = crowding_model(small).problem(), jax.random.split(jax.random.key(0), 200)
    regular = problem.sample(keys[0])
    for move in problem.unit_moves:
        shifts = np.array(jax.vmap(move, (None, 0, None))(problem, keys, regular))
        assert set(np.diff(shifts, axis=2).flat) | set(np.diff(shifts).flat) == {-1, 0, 1}
        assert not shifts[..., [0, -1]].any()
