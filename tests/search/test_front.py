"""Fronts: the sorting, the hypervolume, NSGA-II on a toy problem and on a line, and the files."""

import json
import os
import shutil
from itertools import product
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.cli.main import main
from jaxrail.models.energy.exact import CheapestPaths
from jaxrail.models.search_space import TradeOff
from jaxrail.outputs.comparison import remarks
from jaxrail.outputs.figures import figure
from jaxrail.outputs.front import front_csv
from jaxrail.run.results import front_of
from jaxrail.search import loop
from jaxrail.search.loop import Effort
from jaxrail.search.pareto import hypervolume, non_dominated, thinned
from jaxrail.search.population import search
from jaxrail.search.problem import Score
from jaxrail.search.solvers.nsga2 import crowding_distances, ranks, survival_order
from tests.support.cases import energy_model, random_case, write_case
from tests.support.toy_problems import TARGET, TwoTargets, solver_named

# One worker, so that the module's front is searched for once.
pytestmark = pytest.mark.xdist_group("front")

NSGA2 = {"name": "nsga2", "steps": 200, "population": 128}
ROOMY = {"capacity": 9999, "max_trips": 20}


def dominates(one, other):
    return (one <= other).all() and (one < other).any()


def plain_ranks(violation, points):
    """Deb's constrained domination, one front at a time."""

    def beats(a, b):
        both_feasible = violation[a] == violation[b] == 0
        return dominates(points[a], points[b]) if both_feasible else violation[a] < violation[b]

    rank, left = np.zeros(len(points), int), set(range(len(points)))
    while left := {b for b in left if any(beats(a, b) for a in left)}:
        rank[list(left)] += 1
    return rank


def score_of(violation, points):
    points = jnp.asarray(points, jnp.float32)
    return Score(jnp.asarray(violation, jnp.float32), jnp.zeros(len(points)), points).sanitised()


@pytest.mark.parametrize("seed", range(5))
def test_sorting_agrees_with_a_plain_implementation(seed):
    random = np.random.default_rng(seed)
    points = np.column_stack(np.divmod(random.choice(100, 40, replace=False), 10))
    violation = random.choice([0, 0, 0, 1, 2.5], 40)
    found = jax.jit(ranks)(score_of(violation, points))
    assert (np.unique(found, return_inverse=True)[1] == plain_ranks(violation, points)).all()
    assert set(non_dominated(points)) == set(np.flatnonzero(plain_ranks([0] * 40, points) == 0))


def test_a_gpu_finds_the_same_fronts_by_comparing_pairs(monkeypatch):
    random = np.random.default_rng(0)
    points = random.integers(0, 60, (300, 1)) + random.integers(0, 9, (300, 2))
    score = score_of(random.choice([0, 0, 0, 1, np.inf], 300), points)
    by_minima = np.asarray(jax.jit(lambda score: ranks(score))(score))
    monkeypatch.setattr("jaxrail.search.solvers.nsga2.on_cpu", lambda: False)
    in_pairs = jax.jit(lambda score: ranks(score)).trace(score)
    assert "cummin" not in str(in_pairs.jaxpr) and by_minima[by_minima < 300].max() > 16
    np.testing.assert_array_equal(in_pairs.lower().compile()(score), by_minima)


def test_crowding_distance_is_within_each_front():
    points = jnp.array([[1, 6], [0, 10], [9, 9], [10, 0], [4, 5]], jnp.float32)
    distances = jax.jit(crowding_distances)(points, jnp.array([0, 0, 1, 0, 0]))
    assert distances.tolist() == pytest.approx([0.4 + 0.5, np.inf, np.inf, np.inf, 0.9 + 0.6])


def test_repeats_and_nans_survive_last():
    points = [[np.nan, 0], [1, 1], [1, 1], [0, -np.inf], [5, 5], [0, 0]]
    order = jax.jit(survival_order)(score_of([0, 0, 0, 0, 0, 3], points)).tolist()
    assert (order[:4], set(order[4:])) == ([1, 4, 5, 2], {0, 3})


@pytest.mark.parametrize("count", [0, 1, 5, 30])
def test_hypervolume_is_the_count_of_dominated_squares(count):
    points = np.random.default_rng(count).integers(0, 14, (count, 2))
    squares = sum((points <= corner).all(axis=1).any() for corner in product(range(12), range(10)))
    assert hypervolume(points, (12, 10)) == squares


def test_thinning_keeps_the_ends_and_the_knee():
    front = np.array([[0, 100], [1, 99], [5, 5], [99, 1], [100, 0]])
    assert thinned(front, 3).tolist() == [0, 2, 4]


def toy_front(effort, seed=0, floor=5):
    outcome = search(TwoTargets(TARGET, floor), solver_named("nsga2"), effort, seed)
    return outcome, np.array(outcome.front).reshape(-1, 6)


def test_the_toy_front_is_found_whole_before_stagnation_stops_it():
    outcome, digits = toy_front(Effort(32, 10**6, patience=25))
    points = np.column_stack([np.abs(digits - goal).sum(axis=1) for goal in (TARGET, 8)])
    # The targets are 24 apart, and the floor rules out the first two steps between them.
    assert points.tolist() == [[near, 24 - near] for near in range(2, 25)]
    assert (digits[:, 0] >= 5).all()
    assert (outcome.stopped_by, outcome.history[-1].step > 25) == ("stagnation", True)


def test_a_seed_repeats_its_front_and_nothing_feasible_is_no_front(monkeypatch):
    first = toy_front(Effort(32, 60), seed=1)[1].tolist()
    monkeypatch.setattr(loop, "_CALL_S", 0)
    assert toy_front(Effort(32, 60), seed=1)[1].tolist() == first
    assert toy_front(Effort(32, 60), seed=2)[1].tolist() != first
    assert toy_front(Effort(32, 60), floor=16)[0].front == []


def test_only_allowed_distinct_undominated_plans_are_reported():
    def plan(name, point, *broken):
        violations = dict.fromkeys(broken, 1)
        return SimpleNamespace(timetable=name, point=point, violations=violations, objective=0)

    plans = [
        plan("breaks a rule", (0, 0), "fleet"),
        plan("=waived", (5, 1), "cap"),
        plan("repeat", (1, 5), "cap"),
        plan("kept", (1, 5)),
        plan("cheaper by rounding", (1 - 1e-15, 6)),
        plan("not a number", (np.nan, 0)),
    ]
    functions = (lambda one: one.point, lambda one: {"name": one.timetable})
    trade_off = TradeOff(None, ("a", "b"), ("A", "B"), *functions, (6, 6), waived=("cap",))
    front = front_of(trade_off, plans, plans[3], plans[0])
    assert front.hypervolume == 9
    assert front_csv(front).split() == [
        "a,b,name,timetable",
        "1.0,5.0,kept,front/plan-001.csv",
        "5.0,1.0,'=waived,front/plan-002.csv",
    ]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return random_case(tmp_path_factory.mktemp("case"), 4, 1500, **ROOMY)


@pytest.fixture(scope="module")
def run(case, tmp_path_factory):
    return jaxrail.solve(case, solver=NSGA2, out=tmp_path_factory.mktemp("run"))


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "run")


def contents(folder):
    files = filter(os.path.isfile, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_the_front_is_the_exact_one_from_the_fewest_trips_to_the_most(case, run):
    assert run.front.cost.tolist() == run.front.trips.tolist() == list(range(8, 21))
    for trips, wait_min in zip(run.front.trips, run.front.wait_min, strict=True):
        model = energy_model(case, {"max_trips": trips}, objective="waiting")
        assert wait_min == pytest.approx(model.first_plan().bound, rel=1e-9)
    points, reference = run.front[["cost", "wait_min"]].to_numpy(), run.hypervolume_reference
    assert run.hypervolume == hypervolume(points, (reference["cost"], reference["wait_min"])) > 0
    assert run.objective == run.bound == jaxrail.solve(case, solver="exact").objective


@pytest.mark.usefixtures("run")
def test_the_search_alone_spans_the_front_and_nears_it(case):
    model, waiting = energy_model(case), energy_model(case, objective="waiting")
    exact = CheapestPaths.of([table.cost for table in waiting._pairs.tables], model.line.limits)
    front = search(model.trade_off().problem, solver_named("nsga2"), Effort(128, 600), 0).front
    plans = [waiting.assess(model.decode(genome)) for genome in front]
    assert [plan.metrics["trips"] for plan in plans] == list(range(8, 21))
    for plan in plans:
        assert not plan.violations
        least_min = exact.cost[exact.cheapest_of(plan.metrics["trips"])]
        assert least_min * (1 - 1e-9) <= plan.metrics["wait_min"] <= least_min * 1.02


def test_the_history_is_of_the_models_objective(run):
    assert run.history.objective.iloc[-1] == pytest.approx(run.objective, rel=1e-5)


def test_each_row_is_that_of_its_file(case, run):
    for row in run.front.itertuples():
        again = jaxrail.evaluate(
            case, timetable=run.folder / row.timetable, model={"objective": "waiting"}
        )
        assert (again.feasible, again.objective) == (True, pytest.approx(row.wait_min, rel=1e-12))
        for key in ("trips", "fleet", "unserved", "energy_kj"):
            assert getattr(row, key) == again.metrics[key]


def test_cost_is_train_km_where_lengths_are_known(tmp_path):
    model = energy_model(write_case(tmp_path, max_trips=10))
    trade_off = model.trade_off()
    plans = [model.assess(model.decode(seed)) for seed in trade_off.seeds]
    assert [trade_off.values(plan)[0] for plan in plans] == [8 * 3.5, 9 * 3.5, 10 * 3.5]
    assert trade_off.reference == pytest.approx((1.1 * 35, 510.5 * 15))
    other = energy_model(tmp_path, objective="waiting", grid_s=30)
    assert other.trade_off().reference == trade_off.reference


def test_the_front_reads_back_and_is_shown(run):
    stored = jaxrail.load_run(run.folder)
    assert stored == run
    assert stored.front.equals(run.front)
    assert json.loads((run.folder / "result.json").read_text())["hypervolume"] == run.hypervolume
    assert any(line.startswith("The front has 13 plans") for line in remarks(run))
    assert "front/plan-013.csv" in (run.folder / "report.html").read_text("utf-8")


def test_a_rerun_leaves_no_stale_plan_and_keeps_a_users_files(case, run, copy):
    mine = dict.fromkeys(("front/notes.txt", "front/plan-1.csv"), b"mine")
    for name, content in mine.items():
        (copy / name).write_bytes(content)
    start = run.folder / run.front.timetable[0]
    short = jaxrail.solve(case, solver=NSGA2, set={"max_trips": 4}, start=start, out=copy)
    assert (short.feasible, short.hypervolume, len(short.front)) == (False, 0, 0)
    assert list(short.front) == list(jaxrail.load_run(copy).front) == list(run.front)
    assert {k: v for k, v in contents(copy).items() if k.startswith("front/")} == mine
    (copy / "front" / "plan-001.csv").write_text("mine")
    with pytest.raises(jaxrail.InputError, match=r"plan-001\.csv is not from a run"):
        jaxrail.solve(case, solver=NSGA2, out=copy)


def test_a_run_without_a_front_removes_only_a_runs_front(case, copy):
    plain = jaxrail.solve(case, solver="exact", out=copy)
    assert (plain.front.empty, plain.hypervolume, list(copy.glob("front*"))) == (True, None, [])
    (copy / "front.csv").write_text("mine")
    with pytest.raises(jaxrail.InputError, match=r"front\.csv is not from a run"):
        jaxrail.solve(case, solver=NSGA2, out=copy)
    jaxrail.solve(case, solver="exact", out=copy)
    assert (copy / "front.csv").read_text() == "mine"
    assert jaxrail.load_run(copy).front.empty


def test_an_input_plan_and_a_failed_write_leave_the_folder_whole(case, copy, monkeypatch):
    before, plan = contents(copy), copy / "front" / "plan-002.csv"
    for solver in (NSGA2, "exact"):
        with pytest.raises(jaxrail.InputError, match="overwrite its input"):
            jaxrail.solve(case, solver=solver, start=plan, out=copy)

    def disk_is_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_is_full)
    for solver in (NSGA2, "exact"):
        with pytest.raises(jaxrail.InputError, match="No space"):
            jaxrail.solve(case, solver=solver, out=copy)
    assert contents(copy) == before


def test_fixed_trips_are_refused_with_the_reason(case, tmp_path, capsys):
    typed = [f"case={case}", "solver=nsga2", "model.trips=fixed", f"out={tmp_path / 'run'}"]
    assert main(["solve", *typed]) == 2
    assert "no trade-off" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_small_figures_keep_their_digits():
    values = (0.84412, 0.0012345, 3.8249, 42.431, 1234.5, 12, -1e-12)
    assert " ".join(map(figure, values)) == "0.844 0.00123 3.82 42.43 1,234 12 0"
    assert figure(0.84412, 4) == "0.8441"


@pytest.mark.parametrize("seed", range(3))
def test_ranking_only_the_survivors_gives_the_same_survivors(seed):
    random = np.random.default_rng(seed)
    criteria = random.integers(0, 60, (400, 1)) + random.integers(0, 9, (400, 2))
    score = Score(1.0 * (random.random(400) < 0.1), np.zeros(400), 1.0 * criteria)
    score = jax.tree.map(jnp.asarray, score)
    ranked, ordered = (jax.jit(one, static_argnums=1) for one in (ranks, survival_order))
    feasible = np.asarray(score.violation) == 0
    assert np.asarray(ranked(score, 200)) @ feasible < np.asarray(ranked(score)) @ feasible
    np.testing.assert_array_equal(ordered(score, 200)[:200], ordered(score)[:200])
