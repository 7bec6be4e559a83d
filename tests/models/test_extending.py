"""Users' cost terms and moves, with the worked example."""

import re
import shlex

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from examples.connections import connection_wait
from jaxrail.cli.main import main
from jaxrail.models.outline import outline_of
from tests.support.cases import TIMETABLE_HEADER, stages_of, trip_rows, write_case
from tests.support.folders import ROOT
from tests.support.scenario_cases import KINDS, built, small_case, space_of

# Trains reach B 150 s after leaving A, and 180 s after leaving C.
MEETING = {"station": "B", "ready_s": [8 * 3600 + 750, 8 * 3600 + 2010]}
TERM = {"_target_": "examples.connections.connection_wait", "price_per_min": 5000} | MEETING
MOVE = {"_target_": "examples.connections.meet_connection"} | MEETING


def rows_of(plan):
    columns = np.column_stack([plan.origin, plan.terminus, plan.departure_s, plan.departs])
    return sorted(columns[np.asarray(plan.origin) >= 0].tolist())


sampled = jax.jit(lambda problem, key: problem.legalise(key, problem.sample(key)))


@jax.jit
def outlined(outliner, genome):
    plan = outliner.outline(genome)
    return plan, outliner.outline(outliner.shifted(genome, -120.0 * (plan.origin >= 0)))


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_candidates_outline_is_that_of_its_timetable(name, tmp_path):
    model = built(small_case(name, tmp_path / "case"), name)
    stations, has_moved = len(model.case.network.stations), False
    for seed in range(4):
        genome = sampled(model.problem(), jax.random.key(seed))
        if name == "booking":  # whose trains are placed only as they are scored
            genome = model.encode(model.decode(genome))
        plan, earlier = outlined(model.outliner(), genome)
        assert rows_of(plan) == rows_of(outline_of(model.decode(genome), stations))
        has_moved |= bool((plan.departs & (earlier.departure_s == plan.departure_s - 120)).any())
    assert has_moved


def test_frozen_trips_are_outlined_at_their_own_times(tmp_path):
    folder = write_case(tmp_path, timetable=TIMETABLE_HEADER + trip_rows("early", "ABC", 3.3))
    model = built(folder, "energy", {"max_trips": 12, "max_fleet": 9}, freeze_before="08:10")
    genome = model.first_plan().genome
    plan, earlier = outlined(model.outliner(), genome)
    assert rows_of(plan) == rows_of(outline_of(model.decode(genome), 3))
    assert plan.departure_s[-1, 0] == earlier.departure_s[-1, 0] == 8 * 3600 + 198


def test_a_term_is_added_to_the_objective_and_reported(tmp_path):
    trips = TIMETABLE_HEADER + trip_rows(1, "ABC", 12) + trip_rows(2, "CBA", 40)
    folder = write_case(tmp_path, timetable=trips)
    plain = jaxrail.evaluate(folder)
    result = jaxrail.evaluate(
        folder, model={"terms": {"rail": TERM | {"_target_": connection_wait}}}
    )
    assert result.metrics["term_rail"] == 5000 * (120 + 570) / 60
    assert result.objective == plain.objective + result.metrics["term_rail"]
    assert result.config["model"]["terms"]["rail"] == TERM


@pytest.mark.slow
def test_the_example_makes_trains_meet_the_connections(tmp_path):
    folder = write_case(tmp_path / "case", max_trips=12)
    keys = [
        f"model.{kind}.rail.{key}={value}"
        for kind, entry in (("terms", TERM), ("moves", MOVE))
        for key, value in entry.items()
    ]
    effort = ["model.objective=waiting", "solver.steps=200", "solver.population=32"]
    assert main(["solve", f"case={folder}", *keys, *effort, f"out={tmp_path / 'run'}"]) == 0
    result = jaxrail.load_run(tmp_path / "run")
    assert result.metrics["term_rail"] == 0 < result.baseline["term_rail"] and result.bound is None
    assert {"08:12:30", "08:33:30"} < set(result.timetable.query("station == 'B'").departure)
    assert result.history.objective.iloc[-1] == pytest.approx(result.objective, rel=1e-5)
    assert jaxrail.solve(**result.config).timetable.equals(result.timetable)


def test_the_manuals_keys_name_a_station_of_its_case(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    words = shlex.split(re.search(r"```sh(.*?)```", page, re.S)[1].replace("\\\n", ""))
    keys = [word.replace("=connections", "=examples.connections") for word in words]
    assert main(["evaluate", *(k for k in keys if k.startswith("model.")), f"out={tmp_path}"]) == 0
    result = jaxrail.load_run(tmp_path)
    assert 0 < result.metrics["term_rail"] < 300 * 60
    assert result.config["model"]["moves"]["rail"]["station"] == "13"


def test_a_move_leaves_the_exact_method_and_a_term_does_not(tmp_path):
    folder = small_case("lineplan", tmp_path / "case")
    plain = jaxrail.solve(folder, model="lineplan", solver="exact")
    moved = jaxrail.solve(folder, model={"name": "lineplan", "moves": {"a": MOVE}}, solver="exact")
    assert (moved.stopped_by, moved.bound) == ("optimal", plain.bound)
    with pytest.raises(jaxrail.InputError, match=r"knows nothing of model\.terms"):
        stages_of(
            built(folder, "lineplan", terms={"a": {"_target_": not_a_number}}), "lineplan", "exact"
        )


def test_the_examples_move_is_among_the_searchs_own(tmp_path):
    model = built(
        write_case(tmp_path, max_trips=12), "energy", terms={"a": TERM}, moves={"a": MOVE}
    )
    problem, keys = space_of(model, "energy").problem(), jax.random.split(jax.random.key(0), 32)
    assert len(problem.repairs) == len(model.inner.problem().repairs) + 1

    @jax.jit
    def waits_min(problem):
        def one(key):
            before = problem.legalise(key, problem.sample(key))
            plans = map(problem.outline, (before, problem.moves[-1](problem, key, before)))
            return jnp.stack([problem.terms[0](plan) / 5000 for plan in plans])

        return jax.vmap(one)(keys)

    before, after = waits_min(problem).mean(axis=0)
    assert after < 0.8 * before


def not_a_number(plan):
    return jnp.nan


@pytest.mark.parametrize(
    ("entry", "solver", "message"),
    [
        ({"_target_": "nowhere.term"}, "auto", "model.terms.a._target_: cannot import"),
        (MEETING, "auto", "name a function"),
        (TERM | {"price": 1}, "auto", "unexpected keyword argument 'price'"),
        (TERM, "exact", "knows nothing of model.terms"),
        (TERM, "gradient", "gradient knows neither"),
        ({"_target_": lambda plan: plan.origin}, "auto", "must return one number, not shape"),
    ],
)
def test_what_cannot_work_says_why(tmp_path, entry, solver, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.solve(write_case(tmp_path), model={"terms": {"a": entry}}, solver=solver)


def test_a_term_that_is_not_a_number_is_refused(tmp_path):
    folder = write_case(tmp_path, timetable=TIMETABLE_HEADER + trip_rows(1, "ABC", 12))
    with pytest.raises(jaxrail.InputError, match=r"model\.terms\.a: it came to nan"):
        jaxrail.evaluate(folder, model={"terms": {"a": {"_target_": not_a_number}}})
