"""Whole solves, against known optima."""

import numpy as np
import pytest

import jaxrail
from jaxrail.case.folder import BUNDLED
from tests.reference import queue as reference
from tests.reference.fleet_optimum import least_cost
from tests.support.cases import (
    DEMAND_HEADER,
    TIMETABLE_HEADER,
    energy_model,
    every_timetable,
    random_case,
    trip_rows,
    write_case,
)

SMALL = {"name": "sa", "steps": 300, "population": 32}


@pytest.fixture(scope="module")
def optimum():
    result = jaxrail.solve(solver="exact")
    assert (result.stopped_by, result.bound) == ("optimal", result.objective)
    return result.objective


def test_auto_proves_the_yizhuang_optimum(optimum):
    result = jaxrail.solve()
    assert (result.objective, result.stopped_by, result.feasible) == (optimum, "optimal", True)
    assert result.metrics["trips"] == result.baseline["trips"] == 198
    assert result.objective < result.baseline["objective"]


@pytest.mark.slow
def test_gradient_nears_the_yizhuang_optimum(optimum):
    result = jaxrail.solve(solver="gradient")
    assert result.history.objective[0] > 1.05 * optimum
    assert optimum * (1 - 1e-9) <= result.objective <= 1.005 * optimum
    assert result.feasible


@pytest.mark.slow
def test_the_papers_algorithm_improves_and_finds_a_small_optimum(tmp_path):
    folder = random_case(tmp_path, 3, 200, max_trips=12, round_trips=True)
    best = jaxrail.solve(folder, solver="exact").objective
    result = jaxrail.solve(folder, solver="paper")
    assert (result.feasible, result.evaluations) == (True, 40 * 101)
    assert result.objective < result.history.objective[0]
    longer = jaxrail.solve(folder, solver={"name": "paper", "steps": 3000})
    assert longer.objective == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
def test_auto_finds_the_optimum_where_capacity_and_fleet_bind(tmp_path):
    keys = {"min_headway_s": 600, "max_headway_s": 1800, "max_trips": 8, "max_fleet": 2}
    folder = random_case(tmp_path, 5, 900, **keys)
    model = energy_model(folder, grid_s=600)
    plans = [model.assess(timetable) for timetable in every_timetable(model)]
    best = min((plan for plan in plans if not plan.violations), key=lambda plan: plan.objective)
    assert best.metrics["left_behind"] > 0
    assert best.objective > min(plan.objective for plan in plans)
    result = jaxrail.solve(folder, model={"grid_s": 600}, solver={"steps": 300})
    assert (result.objective, result.feasible) == (pytest.approx(best.objective), True)


@pytest.mark.slow
def test_seed_shortcut_start_and_infeasibility(tmp_path):
    """One test, because these share a compiled program."""
    folder = random_case(tmp_path / "case", 4, 1500, max_trips=16, max_fleet=5)
    first = jaxrail.solve(folder, solver=SMALL, seed=7, out=tmp_path / "a")
    again = jaxrail.solve(folder, solver=SMALL, seed=7)
    assert first.feasible
    assert again.timetable.equals(first.timetable)
    assert again.history.objective.equals(first.history.objective)
    assert first.bound is None or first.bound <= first.objective

    full = jaxrail.solve(folder, model={"shortcut": False}, solver=SMALL, seed=7)
    assert full.objective == pytest.approx(first.objective, rel=1e-6)

    warm = jaxrail.solve(folder, solver=SMALL | {"steps": 0}, start=tmp_path / "a")
    assert warm.history.objective[0] == pytest.approx(first.objective, rel=1e-5)
    assert warm.objective <= first.objective

    starved = jaxrail.solve(folder, solver=SMALL, set={"max_fleet": 1})
    assert (starved.feasible, list(starved.violations), starved.bound) == (False, ["fleet"], None)


def test_a_feasible_start_that_the_grid_cannot_match_is_returned(tmp_path):
    demand = "origin,destination,start,end,passengers\nA,C,08:10:00,08:10:20,50\n"
    folder = write_case(tmp_path / "case", demand=demand)
    (tmp_path / "start.csv").write_text(TIMETABLE_HEADER + trip_rows("mine", "ABC", 10 + 20 / 60))
    result = jaxrail.solve(folder, model={"objective": "waiting"}, start=tmp_path / "start.csv")
    assert result.metrics["wait_min"] == pytest.approx(50 * 10 / 60)
    assert (set(result.timetable.train), result.bound) == ({"mine"}, None)


@pytest.mark.parametrize(
    ("keys", "trips"), [({"max_trips": 4}, "free"), ({"max_trips": 60}, "fixed")]
)
def test_a_budget_that_the_headways_cannot_meet_is_named(tmp_path, keys, trips):
    result = jaxrail.solve(write_case(tmp_path, capacity=999, **keys), model={"trips": trips})
    assert (list(result.violations), result.stopped_by) == (["trips"], "relaxation")
    assert "max_trips is" in result.notes[-1]


def test_one_way_lines_and_empty_demand(tmp_path):
    folder = write_case(
        tmp_path,
        sections="from,to,run_s\nC,B,100\nB,A,100\n",
        demand="origin,destination,start,end,passengers\n",
        max_fleet=5,
    )
    result = jaxrail.solve(folder, out=tmp_path / "run")
    assert (result.feasible, result.objective, result.metrics["train_km"]) == (True, 0, None)
    assert result.timetable.station[0] == "C"


@pytest.mark.slow
def test_fewer_trainsets_on_yizhuang_still_beat_the_timetable_in_service():
    start = BUNDLED / "yizhuang" / "timetable.csv"
    result = jaxrail.solve(set={"max_fleet": 10}, solver={"steps": 500}, start=start)
    assert (result.feasible, result.metrics["fleet"], result.baseline["fleet"]) == (True, 10, 10)
    assert result.bound < result.objective < 0.95 * result.baseline["objective"]


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["waiting", "energy"])
def test_purple_beats_its_feed_within_every_limit(shared_case, tmp_path, objective):
    folder = shared_case("bengaluru-purple")
    result = jaxrail.solve(
        folder, model={"objective": objective}, solver={"steps": 300}, out=tmp_path
    )
    assert (result.feasible, result.metrics["unserved"]) == (True, 0)
    assert result.metrics["energy_kj"] < result.baseline["energy_kj"]
    if objective == "waiting":
        assert result.bound == pytest.approx(1_624_164, abs=1)
        assert result.bound <= result.objective <= 1.002 * result.bound

    # The written file, checked by the reference alone.
    for name in ("case.yaml", "demand.csv"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    demand, trips = reference.read_case(tmp_path)
    assert reference.load(demand, trips).wait_min == pytest.approx(result.metrics["wait_min"])
    assert reference.fewest_trainsets(trips, 300) <= 36
    assert len(trips) <= 300
    for terminus in ("WHTM", "CLGA"):
        headways_s = np.diff([calls[0][2] for _, calls in trips if calls[0][0] == terminus])
        assert 180 <= headways_s.min() <= headways_s.max() <= 900


@pytest.mark.slow
def test_the_walkthrough_gives_the_readmes_figures(shared_case, tmp_path):
    source = shared_case("../data") / "bengaluru"
    jaxrail.import_case(
        gtfs=source / "gtfs-2024.zip",
        date="2024-08-07",
        routes=["PURPLE"],
        demand=source / "stationpair-hourly.parquet",
        demand_date="2025-08-06",
        time_is="exit",
        aliases=source / "station-codes.csv",
        set={"capacity": 2000, "seats": 300},
        out=tmp_path,
    )
    window = {"start": "05:00", "end": "23:00"}
    result = jaxrail.solve(tmp_path, model={"objective": "waiting"}, set=window)
    found, in_service = result.metrics, result.baseline
    assert (result.feasible, found["fleet"]) == (True, in_service["fleet"])
    assert found["trip_equivalents"] <= in_service["trip_equivalents"]
    assert found["served"] == pytest.approx(in_service["served"])
    assert found["wait_min"] <= (1 - 0.136) * in_service["wait_min"]
    assert result.bound <= result.objective <= 1.0005 * result.bound


@pytest.mark.slow
def test_stranding_a_few_never_pays_for_the_time_saved_by_many(tmp_path):
    rows = "A,C,08:29,08:30,90\nA,C,08:30,08:50,1\nA,C,08:59,09:00,100\n"
    folder = write_case(tmp_path, demand=DEMAND_HEADER + rows, max_trips=3, max_headway_s=3600)
    result = jaxrail.solve(folder, model={"objective": "waiting"}, solver={"steps": 100})
    assert result.metrics["unserved"] == 0


@pytest.mark.parametrize(
    ("leaving_min", "keys"),
    [([10, 20, 30, 40], {}), ([7.5 * n for n in range(1, 9)], {"max_headway_s": 450})],
    ids=["ends early", "off the grid"],
)
def test_auto_keeps_a_timetable_in_service_that_the_model_cannot_match(tmp_path, leaving_min, keys):
    trips = [trip_rows(f"{way}{m}", way, m) for way in ("ABC", "CBA") for m in leaving_min]
    folder = write_case(
        tmp_path,
        demand=DEMAND_HEADER + "A,C,08:00,08:40,120\nC,A,08:00,08:40,120\n",
        timetable=TIMETABLE_HEADER + "".join(trips),
        max_fleet=10,
        **keys,
    )
    result = jaxrail.solve(folder)
    assert (result.feasible, result.bound) == (True, None)
    assert result.objective == result.baseline["objective"]
    assert "timetable in service" in result.notes[-1]


def test_an_odd_fixed_trip_goes_where_it_is_needed(tmp_path):
    demand = DEMAND_HEADER + "A,C,08:00,09:00,10\nC,A,08:00,09:00,300\n"
    folder = write_case(tmp_path, demand=demand, max_trips=9)
    result = jaxrail.solve(folder, model={"objective": "waiting", "trips": "fixed"})
    assert result.objective == pytest.approx(10 * 7.5 + 300 * 6)


@pytest.mark.parametrize("fleet", [4, 5])
@pytest.mark.slow
def test_auto_nears_the_integer_optimum_under_a_tight_fleet(shared_case, fleet):
    folder, keys = shared_case("santiago-line1"), {"max_fleet": fleet, "capacity": 9999}
    best = least_cost(energy_model(folder, keys, objective="waiting"))
    result = jaxrail.solve(folder, model={"objective": "waiting"}, set=keys)
    assert result.feasible
    assert result.bound < best * (1 - 1e-6) <= result.objective <= best * 1.01
