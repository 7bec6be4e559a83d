"""Loading with changes of train, against the reference."""

import jax
import numpy as np
import pytest

from experiments.papers.routing_figures import TABLE_12
from experiments.papers.routing_plans import paper_timetable, routing_model
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.queue.simulation import simulate
from jaxrail.search.problem import for_each, take
from tests.support.routing_cases import TRACKS, random_network, reference_loading

pytestmark = pytest.mark.xdist_group("transfer_loading")
CHOICES = ("threshold", "least_wait")
TOTALS = (
    "served",
    "unserved",
    "origin_wait_min",
    "transfer_wait_min",
    "transfers",
    "penalised_wait_min",
)


def random_settings(seed):
    random = np.random.default_rng(seed)
    return {
        "walk_s": int(random.choice([0, 30, 240])),
        "threshold_s": int(random.choice([0, 120, 300])),
        "transfer_weight": float(random.choice([0, 0.5, 1, 2])),
        "transfer_penalty_s": int(random.choice([0, 90])),
    }


def random_timetable(model, seed):
    """Any paths, skipped stops and capacities, on a coarse grid so that times often coincide."""
    random, network = np.random.default_rng(seed), model.case.network
    legs = [leg for one in model.space.candidates for leg in one.legs]
    trips = []
    for number in range(70):
        leg = legs[number % len(legs) if number % 2 else random.integers(len(legs))]
        start_s = model.case.start_s + 30 * random.integers(-20, 130)
        stops = random.random(len(leg)) > (0.3 if number % 5 == 0 else 0)
        capacity = random.choice([np.nan, 40])
        trips.append(
            Trip(str(number), leg, *network.all_stop_times_s(leg) + start_s, stops, capacity)
        )
    return Timetable.from_trips(trips, len(network.stations))


def assert_agrees(model, timetable):
    found, expected = model.assess(timetable), reference_loading(model, timetable)
    for name in TOTALS:
        assert found.metrics[name] == pytest.approx(getattr(expected, name), rel=1e-8, abs=1e-6), (
            name
        )
    for name in ("load", "boardings", "left_behind"):
        by_run = np.concatenate(getattr(expected, name))
        np.testing.assert_allclose(getattr(found.journeys, name), by_run, atol=1e-6, err_msg=name)
    demand = model.case.demand.passengers.sum()
    assert found.metrics["served"] + found.metrics["unserved"] == pytest.approx(demand, rel=1e-12)
    return found.metrics


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("two_way", [False, True])
@pytest.mark.parametrize("track", TRACKS)
def test_any_timetable_agrees_with_the_reference(tmp_path, track, two_way, choice):
    changed = refused = 0
    for seed, riders in enumerate((300, 2000, 2000, 5000, 5000, 20000)):
        folder = random_network(
            tmp_path, track, seed, riders, two_way, routing=random_settings(seed)
        )
        model = routing_model(folder, choice=choice)
        metrics = assert_agrees(model, random_timetable(model, seed))
        changed, refused = changed + metrics["transfers"], refused + metrics["left_behind"]
    assert changed > 100 and refused > 1000


@pytest.mark.parametrize("choice", CHOICES)
def test_the_papers_schemes_agree_with_the_reference(choice):
    model = routing_model("guangzhou3", {"max_headway_s": 540}, choice=choice)
    found = [assert_agrees(model, paper_timetable(model, one.plan)) for one in TABLE_12.values()]
    assert any(one["transfers"] > 1000 and one["left_behind"] > 1000 for one in found)


def test_on_full_length_trains_it_is_the_queue_loading_of_every_model(tmp_path):
    model = routing_model(random_network(tmp_path, "line", 0, 5000, turnbacks=""))
    timetable = model.decode(model.first_plan().genome)
    plain = simulate(timetable, model.case, cumulative_arrivals(model.case.demand, 7))
    found = model.assess(timetable)
    assert found.metrics["transfers"] == 0 and found.metrics["left_behind"] > 100
    assert found.metrics["wait_min"] == pytest.approx(plain.wait_min.sum(), rel=1e-10)
    np.testing.assert_allclose(found.journeys.load, plain.load, atol=1e-8)


def test_a_run_that_takes_no_time_loses_nobody(tmp_path):
    model = routing_model(random_network(tmp_path, "y", 0, routing={"walk_s": 0}))
    timetable = random_timetable(model, 0)
    timetable.arrival_s[:] = timetable.departure_s[:] = timetable.departure_s[:, :1] // 600 * 600
    metrics = model.assess(timetable).metrics
    assert metrics["transfers"] > 10
    assert metrics["served"] + metrics["unserved"] == pytest.approx(2000)


score_of = jax.jit(lambda problem, plans: problem.score(plans))


@pytest.mark.parametrize(
    ("track", "choice", "shortcut"),
    [
        ("loop", "threshold", False),
        pytest.param("y", "least_wait", False, marks=pytest.mark.slow),
        ("loop", "least_wait", True),
        ("y", "threshold", True),
        ("y", "least_wait", True),
    ],
)
def test_batches_in_float32_agree_with_the_reference(tmp_path, track, choice, shortcut):
    changed = refused = 0
    for seed, riders in enumerate((500, 3000, 9000)):
        keys = {"routing": random_settings(seed), "max_headway_s": 720, "turnbacks": "c"}
        folder = random_network(tmp_path, track, seed, riders, **keys)
        model = routing_model(folder, choice=choice, shortcut=shortcut)
        problem, plans = model.problem(), model.listing().batches
        plans = take(next(batch for batch in plans if len(batch.routing) > 12), slice(12))
        expected = [reference_loading(model, model.decode(take(plans, n))) for n in range(12)]
        wait_min = score_of(problem, plans).criteria[:, 1]
        np.testing.assert_allclose(wait_min, [one.penalised_wait_min for one in expected], 1e-5)
        changed += sum(one.transfers for one in expected)
        refused += sum(sum(map(sum, one.left_behind)) for one in expected)
    assert wait_min.dtype == np.float32 and changed > 1000 and refused > 1000
    assert (problem.patterns.plain_calls is not None) == (shortcut and track == "y")


def test_the_wide_form_lowers_for_a_gpu(tmp_path):
    problem = jax.device_put(
        routing_model(random_network(tmp_path, "y", 0), shortcut=False).problem()
    )

    def scored(problem, key):
        plans = jax.vmap(problem.sample)(jax.random.split(key, 4))
        return problem.score(for_each(problem.legalise, key, plans)).objective

    lowered = jax.jit(scored).trace(problem, jax.random.key(0)).lower(lowering_platforms=("cuda",))
    assert "xla_cpu" not in lowered.as_text() and "stablehlo.while" in lowered.as_text()
