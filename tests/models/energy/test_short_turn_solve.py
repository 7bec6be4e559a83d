"""Searches with short turns. Each test compiles one search, so each asks much of it."""

import jax
import pandas as pd
import pytest

import jaxrail
from jaxrail.models.energy.short_turns import moves, trade_off
from jaxrail.search.problem import for_each, random_move
from tests.reference import queue as reference
from tests.support.cases import TIMETABLE_HEADER, trip_rows
from tests.support.short_turn_cases import (
    GRID_S,
    TURNAROUND_S,
    least_waiting,
    short_turn_model,
    toy,
)

WAITING = {"objective": "waiting", "short_turns": True, "grid_s": GRID_S}


@pytest.mark.slow
def test_auto_finds_the_best_of_all_plans(tmp_path):
    folder = toy(tmp_path / "toy", max_fleet=9)
    result = jaxrail.solve(folder, model=WAITING, solver={"steps": 60}, out=tmp_path / "run")
    all_stop = jaxrail.solve(folder, model=WAITING | {"short_turns": False})
    assert result.feasible
    assert result.objective == pytest.approx(least_waiting(folder, 7, 9))
    assert result.objective < 0.95 * all_stop.objective
    assert result.history.objective.iloc[-1] == pytest.approx(result.objective, rel=1e-3)
    assert result.bound is None

    # Where trainsets are scarce as well, the toy has deep local optima, so the chains stay warm.
    solver = {"name": "sa", "steps": 1000, "population": 16, "restart_share": 0}
    solver |= {"start_temperature": 1, "end_temperature": 0.3}
    for max_fleet in (4, 3):
        result = jaxrail.solve(folder, model=WAITING, solver=solver, set={"max_fleet": max_fleet})
        assert result.feasible
        assert result.objective == pytest.approx(least_waiting(folder, 7, max_fleet))
        trips = result.timetable.groupby("train").agg(
            block=("block", "first"),
            origin=("station", "first"),
            terminus=("station", "last"),
            leaves=("departure", "first"),
            arrives=("arrival", "last"),
        )
        assert trips.block.nunique() <= max_fleet
        for _, block in trips.sort_values("leaves").groupby("block"):
            assert list(block.origin[1:]) == list(block.terminus[:-1])
            leaves, arrives = pd.to_timedelta(block.leaves), pd.to_timedelta(block.arrives)
            assert ((leaves - arrives.shift()).dt.total_seconds()[1:] >= TURNAROUND_S).all()


@pytest.mark.slow
def test_the_ga_turns_short_and_resumes_to_the_same_plan(tmp_path):
    folder, solver = toy(tmp_path / "toy", max_fleet=9), {"name": "ga", "population": 32}
    whole = jaxrail.solve(folder, model=WAITING, solver=solver | {"steps": 300})
    jaxrail.solve(folder, model=WAITING, solver=solver | {"steps": 40}, out=tmp_path / "run")
    resumed = jaxrail.solve(resume=tmp_path / "run", solver={"steps": 300})
    assert whole.feasible and resumed.timetable.equals(whole.timetable)
    for seed in range(4):
        result = jaxrail.solve(folder, model=WAITING, solver=solver, seed=seed)
        assert result.objective == pytest.approx(least_waiting(folder, 7, 9)), seed


@pytest.mark.slow
@pytest.mark.parametrize("short_turns", [True, False])
@pytest.mark.xdist_group("frozen")
def test_a_front_keeps_frozen_trips_and_mends_the_rest(tmp_path, monkeypatch, short_turns):
    monkeypatch.setattr(trade_off, "MOVES", (moves.shift_run, moves.edit_trip))  # quick to compile
    past = [
        trip_rows("a", "ABC", 0.3, 281),
        trip_rows("b", "AB", 1.1),
        trip_rows("c", "CBA", 2, 299),
    ]
    later = [trip_rows(f"d{n}", "ABC", 9 + n / 5, 270) for n in range(3)]
    timetable = TIMETABLE_HEADER + "".join(past + later)
    folder = toy(tmp_path / "toy", timetable=timetable, end="08:32", max_trips=12, max_fleet=6)
    model = WAITING | {"short_turns": short_turns, "freeze_before": "08:03", "trade_off": "fleet"}
    solver = {"name": "nsga2", "steps": 150, "population": 16}
    out = tmp_path / "run"
    result = jaxrail.solve(folder, model=model, solver=solver, start="timetable.csv", out=out)
    assert result.feasible
    assert "min_headway" in result.baseline_violations
    assert any("Frozen trips alone break rules" in note for note in result.notes)
    front = result.front
    assert len(front) > 1
    assert front.wait_min.is_monotonic_decreasing
    assert '"labels": ["Trainsets"' in (out / "report.html").read_text("utf-8")
    demand, given = reference.read_case(folder)
    for plan in front.itertuples():
        (folder / "timetable.csv").write_text((out / plan.timetable).read_text("utf-8"))
        trips = reference.read_case(folder)[1]
        assert trips[:3] == given[:3]
        assert min(calls[0][2] for _, calls in trips[3:]) >= 8 * 3600 + 180
        assert short_turns or all(len(calls) == 3 for _, calls in trips[3:])
        assert plan.cost == reference.fewest_trainsets(trips, TURNAROUND_S) <= 6
        assert plan.unserved or plan.wait_min == pytest.approx(
            reference.load(demand, trips).wait_min
        )


def test_every_move_and_the_score_lower_for_cuda_in_float32(tmp_path):
    model = short_turn_model(toy(tmp_path), loading="gpu")

    def step(problem, key):
        genomes = jax.vmap(problem.sample)(jax.random.split(key))
        genomes = for_each(problem.crossover, key, genomes, random_move(problem, key, genomes))
        return problem.score(for_each(problem.legalise, key, genomes))

    export = jax.export.export(jax.jit(step), platforms=["cuda"])
    text = export(model.trade_off().problem, jax.random.key(0)).mlir_module()
    assert [word for word in ("f64>", "callback", "xla_cpu") if word in text] == []
