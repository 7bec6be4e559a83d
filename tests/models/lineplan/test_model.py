"""The lineplan model's seating, costs, rules, moves and input."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from experiments.cases import yinchuan_xian as make_yinchuan_xian
from experiments.cases.lineplan_instances import lineplan_model
from jaxrail.case.folder import BUNDLED
from jaxrail.models.lineplan import moves
from jaxrail.models.lineplan.corridor import Train
from jaxrail.models.lineplan.genome import OFF, plan_of
from jaxrail.search.problem import for_each, take
from tests.reference import lineplan as reference
from tests.support.cases import DEMAND_HEADER, TIMETABLE_HEADER, trip_rows, write_case
from tests.support.lineplan_cases import random_corridor, reference_outcome, reference_trains

COSTS = (
    "run_cost",
    "formation_cost",
    "fare_cost",
    "travel_cost",
    "deviation_cost",
    "served",
    "unserved",
    "ride_min",
)


@jax.jit
def drawn(problem, key):
    """Random plans, thinned out and scored."""
    plans = jax.vmap(problem.sample)(jax.random.split(key, 48))
    for turn in range(2):
        thinned = for_each(
            lambda k, plan: moves.remove_train(problem, k, plan),
            jax.random.fold_in(key, turn),
            plans,
        )
        plans = plans._replace(
            candidate=plans.candidate.at[16 * (turn + 1) :].set(
                thinned.candidate[16 * (turn + 1) :]
            )
        )
    return problem.annotated(for_each(problem.legalise, key, plans))


def assert_agrees(model, plan, score):
    timetable = model.decode(plan)
    found, expected = model.assess(timetable), reference_outcome(model, timetable)
    for name in COSTS:
        assert found.metrics[name] == pytest.approx(getattr(expected, name), abs=1e-6), name
    assert found.metrics["cost"] == pytest.approx(expected.operator_cost)
    assert found.metrics["wait_min"] == pytest.approx(expected.deviation_min)
    np.testing.assert_allclose(found.journeys.load, np.concatenate(expected.load), atol=1e-7)
    assert all(
        max(load) <= seats + 1e-9
        for load, seats in zip(expected.load, timetable.capacity, strict=True)
    )
    is_clear = reference.keeps_headways(
        reference_trains(model, timetable),
        model.case.min_headway_s,
        model.corridor.settings.arrival_headway_s,
    )
    assert is_clear == (
        not {"min_headway", "arrival_headway", "overtaking"} & set(found.violations)
    )

    assert (score.violation > 0) == bool(found.violations) and "stops" not in found.violations
    assert (plan.missed >= 0) == (expected.unserved > 1e-3)
    peaks = plan.peak[plan.candidate != OFF] * model.case.capacity
    np.testing.assert_allclose(peaks, list(map(max, expected.load)), atol=0.01)
    if not found.metrics["unserved"]:
        assert found.objective == pytest.approx(expected.objective)
        assert score.objective == pytest.approx(found.metrics["changeable_cost"], rel=1e-4)
    return found


@pytest.mark.parametrize(
    ("two_way", "options"),
    [(False, {}), (True, {}), (True, {"shortcut": False}), (True, {"loading": "gpu"})],
)
def test_seating_costs_and_rules_agree_with_the_reference(tmp_path, two_way, options):
    found = []
    for riders in (100, 700, 3000):
        keys = {"max_fleet": 5} if two_way else {"max_trips": 5}
        model = lineplan_model(random_corridor(tmp_path, 1, riders, two_way, **keys), **options)
        plans, scores = jax.device_get(drawn(model.problem(), jax.random.key(riders)))
        found += [assert_agrees(model, take(plans, n), take(scores, n)) for n in range(48)]
    if two_way:
        unlimited = lineplan_model(tmp_path, {"max_fleet": 99}, **options).problem()
        excess = scores.violation - drawn(unlimited, jax.random.key(riders)).score.violation
        expected = [one.violations.get("fleet", 0) for one in found[-48:]]
        np.testing.assert_allclose(excess, expected, atol=1e-3)
    assert any(one.metrics["max_load"] == 200 and one.metrics["unserved"] > 100 for one in found)
    assert any(not one.metrics["unserved"] for one in found)
    assert {"overtaking", "fleet" if two_way else "trips"} <= {
        rule for one in found for rule in one.violations
    }


@pytest.mark.slow
@pytest.mark.parametrize("loading", ["cpu", "gpu"])
def test_the_bundled_case_agrees_with_the_reference(tmp_path, loading):
    model = lineplan_model("yinchuan_xian", loading=loading)
    trains, groups = model.corridor.candidates, model.corridor.groups
    assert (len(trains.name), (trains.first == 0).sum(), groups.passengers.sum()) == (
        180,
        100,
        11016,
    )
    plans, scores = jax.device_get(drawn(model.problem(), jax.random.key(0)))
    for n in range(0, 48, 6):
        assert_agrees(model, take(plans, n), take(scores, n))
    make_yinchuan_xian.write_tables(tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_text() == (BUNDLED / "yinchuan_xian" / path.name).read_text()


def small(tmp_path, demand, candidates=None, **keys):
    write_case(tmp_path, demand=DEMAND_HEADER + demand, **keys)
    if candidates:
        (tmp_path / "candidates.csv").write_text(
            f"train,from,to,earliest,latest,max_stops\n{candidates}\n"
        )
    return tmp_path


def test_the_repairs_do_what_the_paper_says(tmp_path):
    rows = "x,A,C,08:00,,\ny,A,C,08:20,,\nz,A,C,08:40,,"
    demand = "A,C,08:00,08:10,100\nA,C,08:20,08:30,10\nB,C,08:40,08:50,5\n"
    model = lineplan_model(small(tmp_path, demand, rows, lineplan={"max_trains": 3}))
    problem, key, express = (
        jax.device_put(model.problem()),
        jax.random.key(0),
        np.array([True, False, True]),
    )
    plan = plan_of([Train(0, 0, express, False), Train(1, 0, express, False)], model.corridor)
    assert "5 from B to C wanting 08:40:00-08:50:00" in model.assess(model.decode(plan)).notes[0]
    plan = take(
        jax.jit(type(problem).annotated)(
            problem, jax.tree.map(lambda part: part[None], plan)
        ).genome,
        0,
    )

    def after(move):
        return model.assess(
            model.decode(jax.jit(lambda p, g: p.legalise(key, move(p, key, g)))(problem, plan))
        )

    stopping = after(moves.add_needed_stops)
    assert not stopping.violations and (stopping.metrics["trips"], stopping.metrics["stops"]) == (
        2,
        5,
    )
    assert after(moves.add_train).metrics["served"] == 115
    assert after(moves.remove_train).metrics["trips"] == 1
    assert after(moves.formation_by_occupancy).timetable.capacity.tolist() == [200, 100]


def test_a_given_timetables_broken_rules_are_listed(tmp_path):
    rows = (
        trip_rows("slow", "ABC", 0, dwell_s=600)
        + trip_rows("fast", "ABC", 4)
        + trip_rows("odd", "BC", 30)
    )
    settings = {"max_trains": 2, "arrival_headway_s": 300, "long_trains": False}
    candidates = "slow,A,C,08:00,,2\nfast,A,C,08:00,08:10,"
    model = lineplan_model(
        small(
            tmp_path,
            "C,A,08:00,08:10,7\n",
            candidates,
            timetable=TIMETABLE_HEADER + rows,
            lineplan=settings,
            max_trips=3,
        )
    )
    timetable = replace(model.case.timetable, capacity=np.array([200, np.nan, np.nan]))
    assert model.assess(timetable).violations == {
        "overtaking": 1,
        "arrival_headway": 60,
        "stops": 1,
        "max_trains": 1,
        "formation": 1,
        "candidates": 1,
        "unserved": 7,
    }


def test_generated_candidates_offer_every_step_once(tmp_path):
    folder = small(
        tmp_path, "A,C,08:00,08:10,7\n", stations="station,dwell_s,turnback\nA,0,1\nB,0,1\nC,0,1\n"
    )
    trains = lineplan_model(folder).corridor.candidates
    offered = [
        (*row[:3], row[3] + 60 * shift)
        for row in zip(*trains[1:6], strict=True)
        for shift in range(row[4] + 1)
    ]
    assert len(offered) == len(set(offered)) == 2 * 3 * 61 and trains.shifts.max() * 60 < 180


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,A,D,08:00,,", "row 2, column to: unknown station"),
        ("x,A,C,08:00,,\nx,A,C,08:10,,", "row 3, column train: x is listed twice"),
        ("x,A,A,08:00,,", "row 2, column to: the train starts and ends"),
        ("x,A,C,08:10,08:05,", "row 2, column latest: 08:05 is before"),
        ("x,A,C,08:10,,1", "row 2, column max_stops"),
        ("x,A,C,11:00,,", "no candidate can leave"),
    ],
)
def test_bad_candidates_are_refused_by_row(tmp_path, rows, message):
    with pytest.raises(jaxrail.InputError, match=f"candidates.csv.*{message}"):
        lineplan_model(small(tmp_path, "A,C,08:00,08:10,7\n", rows))


@pytest.mark.parametrize(
    ("demand", "rows", "reason"),
    [
        ("A,B,08:00,08:10,7\n", "x,A,C,08:00,,2", "from A to B"),
        ("A,C,08:00,08:10,401\n", None, "need 3 full trains of 200"),
    ],
)
def test_a_case_that_cannot_seat_everyone_says_who_and_why(tmp_path, demand, rows, reason):
    result = jaxrail.solve(
        small(tmp_path, demand, rows, lineplan={"max_trains": 2}), model="lineplan"
    )
    assert "unserved" in result.violations and reason in result.notes[-1]
    assert "Without a seat" in result.notes[0]


def test_a_narrowed_case_of_round_trips_keeps_only_what_candidates_can_serve():
    result = jaxrail.evaluate("yizhuang", model="lineplan", set={"start": "07:00", "end": "09:00"})
    assert result.timetable.groupby("train").departure.first().max() <= "09:00:00"
    assert not result.violations


def test_defaults_follow_what_the_case_does_give(tmp_path):
    demand, rows = "A,B,08:00,08:10,10\nB,C,08:30,08:40,10\n", "x,A,B,08:00,,\ny,B,C,08:30,,"
    folder = small(tmp_path, demand, rows, max_trips=1, lineplan={"short_cost_per_km": 150})
    assert lineplan_model(folder).corridor.settings.long_cost_per_km == 300
    assert jaxrail.solve(folder, model="lineplan", solver="exact").metrics["trips"] == 2


def test_the_baseline_pays_the_candidates_fares_and_runs_no_more_trains(tmp_path):
    folder = small(tmp_path, "C,A,08:20,08:30,10\n")
    rows = "train,from,to,earliest,fare_per_km,lastest\nx,C,A,08:20,20,\ny,C,A,11:00,1,\n"
    (folder / "candidates.csv").write_text(rows)
    result = jaxrail.solve(folder, model="lineplan", solver="exact")
    assert result.baseline["fare_cost"] == result.metrics["fare_cost"] == 10 * 20 * 3.5
    assert result.baseline["trips"] == 1
    assert "ignored lastest" in result.notes[-2] and result.notes[-1].endswith("end: 1.")


def test_a_start_with_too_many_trains_is_thinned_in_both_directions():
    model = lineplan_model("yizhuang", {"lineplan.max_trains": 16})
    kept = model.decode(model.encode(model.case.timetable)).trips_by_path()
    assert list(map(len, kept.values())) == [8, 8]
