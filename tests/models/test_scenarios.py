"""Several demand scenarios in one case."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.cli.main import main
from jaxrail.models.scenarios import tail_weights
from jaxrail.search.problem import for_each, scored_by, take
from tests.support.booking_cases import random_y
from tests.support.cases import (
    DEMAND_HEADER,
    TIMETABLE_HEADER,
    every_timetable,
    trip_rows,
    write_case,
)
from tests.support.scenario_cases import DAYS, KINDS, built, small_case, space_of, with_days

HEADER = DEMAND_HEADER.replace("\n", ",scenario\n")
ROWS = "A,C,08:00,09:00,60,mon\nA,C,08:00,09:00,120,tue\nB,C,08:00,09:00,30,tue\n"
TRIPS = TIMETABLE_HEADER + "".join(trip_rows(at, "ABC", at) for at in range(10, 61, 10))


@jax.jit
def sampled(problem, key):
    genomes = jax.vmap(problem.sample)(jax.random.split(key, 8))
    return scored_by(problem, for_each(problem.legalise, key, genomes))


def test_the_tail_is_the_mean_of_the_worst_share():
    costs = np.array([1, 2, 4, 8])
    tails = [tail_weights(4, share) @ costs for share in (1, 0.5, 0.375, 0.25, 0.01)]
    assert tails == pytest.approx([3.75, 6, (8 + 4 / 2) / 1.5, 8, 8])


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_search_scores_the_tail_of_what_each_day_alone_gives(name, tmp_path):
    folder = with_days(small_case(name, tmp_path / "case"))
    model = built(folder, name, {"worst_share": 0.5})
    alone = [built(folder, name, {"scenario": day}) for day in DAYS[:3]]
    space = space_of(model, name)
    genomes, scores = sampled(space.problem(), jax.random.key(0))
    checked = 0
    for number in np.flatnonzero(scores.violation == 0)[:3]:
        timetable = space.decode(take(genomes, number))
        found, days = model.assess(timetable), [one.assess(timetable) for one in alone]
        _, middle, worst = sorted(day.objective for day in days)
        assert found.objective == pytest.approx((worst + middle / 2) / 1.5, rel=1e-5)
        waits_min = [day.metrics["wait_min"] for day in days]
        assert found.metrics["wait_min"] == pytest.approx(np.mean(waits_min), rel=1e-5)
        searched = scores.objective[number] + space.first_plan().fixed_cost
        assert searched == pytest.approx(found.objective, rel=0.01 if name == "crowding" else 1e-3)
        checked += not found.violations
    assert checked


@pytest.mark.slow
def test_scenarios_side_by_side_score_as_they_do_in_turn_or_apart(tmp_path):
    model = built(with_days(small_case("energy", tmp_path)), "energy", {"worst_share": 0.5})
    problem, key = space_of(model, "energy").problem(), jax.random.key(0)
    assert problem.replaced and not problem.apart
    apart = replace(problem, apart=tuple(day.problem() for day in model.days))
    genomes, in_turn = sampled(problem, key)
    for other in (replace(problem, side_by_side=True), apart):
        found = jax.jit(lambda problem: problem.score(genomes))(other)
        np.testing.assert_allclose(found.objective, in_turn.objective, rtol=1e-5)


@pytest.mark.slow
def test_a_gpu_scores_one_booking_plan_on_the_mean_and_the_days_at_once(tmp_path):
    steps = {"dwell_from_passengers": [10, 30], "dwell_steps_s": [60, 120]}
    folder = with_days(random_y(tmp_path, 0, 150, **steps))
    model = built(folder, "booking", {"worst_share": 0.5}, loading="gpu")
    space = space_of(model, "booking")
    problem = replace(space.problem(), side_by_side=True)
    genomes = jax.vmap(problem.sample)(jax.random.split(jax.random.key(0), 3))
    for _ in range(3):
        genomes, scores = jax.jit(scored_by)(problem, genomes)
    for number in range(3):
        full = model.assess(space.decode(take(genomes, number)))
        assert (scores.violation[number] > 0) == bool(full.violations)
        assert scores.objective[number] == pytest.approx(full.objective, rel=5e-3)


@pytest.mark.slow
def test_the_mean_and_the_worst_day_each_find_their_own_optimum(tmp_path):
    """Two days want one train, and the third, which is busier, wants another."""
    rows = "".join(f"A,C,08:09,08:10,50,{day}\n" for day in DAYS[:2]) + "A,C,08:29,08:30,60,wed\n"
    rows += "A,C,08:09,08:10,70,thu\n"
    keys = {"max_trips": 2, "max_headway_s": 3600, "min_headway_s": 600, "held_out": "thu"}
    one_way = "from,to,run_s\nA,B,120\nB,C,150\n"
    folder = write_case(tmp_path / "case", sections=one_way, demand=HEADER + rows, **keys)
    options, first_trains = {"objective": "waiting", "grid_s": 600}, []
    for share in (1, 1 / 3):
        model = built(folder, "energy", {"worst_share": share}, **options)
        plans = [model.assess(timetable) for timetable in every_timetable(model.mean)]
        best = min(plan.objective for plan in plans if not plan.violations)
        solver = {"steps": 50, "population": 16}
        result = jaxrail.solve(folder, model=options, set={"worst_share": share}, solver=solver)
        assert result.feasible and result.bound <= result.objective == pytest.approx(best)
        first_trains.append(result.timetable.departure[0])
    assert first_trains == ["08:10:00", "08:30:00"]


def test_each_scenario_is_reported_and_the_held_out_changes_nothing(tmp_path, capsys):
    late = "B,C,08:00,09:00,600,<b>wed</b>\n"
    folder = write_case(tmp_path / "case", demand=HEADER + ROWS + late, timetable=TRIPS)
    keys = ["model.objective=waiting", "set.held_out=[<b>wed</b>]", f"out={tmp_path / 'run'}"]
    assert main(["evaluate", f"case={folder}", *keys]) == 0
    result = jaxrail.load_run(tmp_path / "run")
    alone = [
        jaxrail.evaluate(folder, model={"objective": "waiting"}, set={"scenario": label})
        for label in ("mon", "tue", "<b>wed</b>")
    ]
    assert [row["held_out"] for row in result.scenarios] == [False, False, True]
    for row, day in zip(result.scenarios, alone, strict=True):
        assert row["metrics"]["wait_min"] == pytest.approx(day.metrics["wait_min"])
        assert row["baseline"]["objective"] == pytest.approx(day.objective)
    assert result.objective == pytest.approx((alone[0].objective + alone[1].objective) / 2)
    assert result.metrics["max_load"] == pytest.approx(alone[1].metrics["max_load"])
    assert result.metrics["trips"] == 6 and alone[0].scenarios is None
    assert "held out" in capsys.readouterr().out
    assert "<td>&lt;b&gt;wed" in (result.folder / "report.html").read_text("utf-8")


def test_one_fitted_scenario_keeps_the_exact_method(tmp_path):
    folder = write_case(tmp_path, demand=HEADER + ROWS, max_trips=12, capacity=999)
    result = jaxrail.solve(folder, solver="exact", set={"held_out": "tue"})
    assert result.stopped_by == "optimal" and result.scenarios[0]["objective"] == result.objective
    with pytest.raises(jaxrail.InputError, match="the case fits several"):
        jaxrail.solve(folder, solver="exact")


def test_everyone_must_have_a_seat_on_every_fitted_day(tmp_path):
    rows = "A,C,08:00,09:00,100,mon\nA,C,08:00,09:00,700,tue\n"
    folder = write_case(tmp_path, demand=HEADER + rows, timetable=TRIPS)
    assert jaxrail.evaluate(folder, model="lineplan").violations["unserved"] == pytest.approx(100)


def test_a_window_cuts_each_scenario(tmp_path):
    folder = write_case(tmp_path, demand=HEADER + ROWS, timetable=TRIPS)
    case = load_case(folder, {"start": "08:15", "end": "08:40"})
    riders = [one.demand.passengers.sum() for one in case.scenarios]
    assert [*riders, case.demand.passengers.sum()] == pytest.approx([30, 75, 52.5])


@pytest.mark.parametrize(
    ("more", "keys", "message"),
    [
        ("", {"scenario": ["mon", "fri"]}, "set.scenario: .* no scenario 'fri'; it has 'mon'"),
        ("", {"held_out": ["mon", "tue"]}, "set.held_out: no scenario is left"),
        ("", {"scenario": "mon", "held_out": "mon"}, "'mon' is in scenario too"),
        ("", {"worst_share": 0}, "set.worst_share: .*greater than 0"),
        ("A,B,08:00,09:00,5,\n", {}, "row 5, column scenario: some rows name a scenario"),
        ("A,B,08:00,09:00,0,sun\n", {}, "nobody travels in 'sun'"),
        ("".join(f"A,B,08:00,09:00,1,{n}\n" for n in range(99)), {}, "limit of 100 scenarios"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_choice_of_scenarios_is_named(tmp_path, more, keys, message):
    with pytest.raises(jaxrail.InputError, match=message):
        load_case(write_case(tmp_path, demand=HEADER + ROWS + more), keys)
