"""Loading with changes of train, against the reference."""

import jax
import numpy as np
import pytest

from experiments.gpu.estimate import estimated_cost, turn_limits
from experiments.gpu.loops import loops_in, name_of, with_named_loops
from experiments.papers.routing_figures import TABLE_12
from experiments.papers.routing_plans import paper_timetable, routing_model
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.configuration import solver_settings
from jaxrail.models.routing.problem import passengers_of
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.queue.simulation import simulate
from jaxrail.passengers.transfers.parallel import boarding
from jaxrail.passengers.transfers.parallel.loading import load_in_parallel
from jaxrail.passengers.transfers.parallel.tables import platform_tables
from jaxrail.passengers.transfers.platform import Tally
from jaxrail.passengers.transfers.tables import Trips
from jaxrail.search.problem import joined, take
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


def some_plans(model, count=12):
    plans = next(batch for batch in model.listing().batches if len(batch.routing) > count)
    plans = take(plans, slice(count))
    return plans, [reference_loading(model, model.decode(take(plans, n))) for n in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "choice", "shortcut"),
    [
        ("y", "least_wait", False),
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
        model = routing_model(folder, choice=choice, shortcut=shortcut, loading="cpu")
        problem, (plans, expected) = model.problem(), some_plans(model)
        wait_min = score_of(problem, plans).criteria[:, 1]
        np.testing.assert_allclose(wait_min, [one.penalised_wait_min for one in expected], 1e-5)
        changed += sum(one.transfers for one in expected)
        refused += sum(sum(map(sum, one.left_behind)) for one in expected)
    assert wait_min.dtype == np.float32 and changed > 1000 and refused > 1000
    assert (problem.patterns.plain_calls is not None) == (shortcut and track == "y")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "choice"),
    [("y", "threshold"), ("loop", "least_wait")],
)
def test_the_gpu_form_agrees_with_the_reference_on_batches_in_float32(tmp_path, track, choice):
    changed = refused = 0
    for seed, riders in enumerate((500, 3000, 9000, 30000)):
        keys = {"routing": random_settings(seed), "max_headway_s": 720, "turnbacks": "c"}
        folder = random_network(tmp_path, track, 0, riders, **keys)
        model = routing_model(folder, choice=choice, shortcut=False, loading="gpu")
        problem, (plans, expected) = model.problem(), some_plans(model)
        wait_min = score_of(problem, plans).criteria[:, 1]
        np.testing.assert_allclose(wait_min, [one.penalised_wait_min for one in expected], 2e-5)
        changed += sum(one.transfers for one in expected)
        refused += sum(sum(map(sum, one.left_behind)) for one in expected)
    assert wait_min.dtype == np.float32 and changed > 1000 and refused > 1000
    assert problem.patterns.layout.is_cyclic == (track == "loop")


loaded_in_parallel = jax.jit(load_in_parallel)


@pytest.mark.parametrize(
    ("track", "choice"),
    [("loop", "least_wait"), pytest.param("tree", "threshold", marks=pytest.mark.slow)],
)
def test_the_gpu_form_loads_any_timetable_and_few_sweeps_lose_nobody(tmp_path, track, choice):
    changed = refused = cut_short = 0
    for seed, riders in enumerate((300, 2000, 2000, 5000, 5000, 20000)):
        folder = random_network(tmp_path, track, 1, riders, routing=random_settings(seed))
        model = routing_model(folder, choice=choice)
        # The same trips at other times, so that one compiled program serves.
        case, timetable = model.case, random_timetable(model, 1)
        later_s = 30 * np.random.default_rng(seed).integers(0, 20, (len(timetable), 1))
        timetable.arrival_s[:] += later_s
        timetable.departure_s[:] += later_s
        rows, walk_s = np.arange(len(timetable), dtype=np.int32), model.settings.walk_s
        most = np.full(case.network.run_s.shape, len(rows))
        tables = platform_tables(timetable, rows, case.network, case.capacity, walk_s, most)
        trips = Trips(rows, timetable.departure_s[:, 0].astype(np.int32))
        passengers = passengers_of(case, model.settings, model.options, zero_s=0)
        passengers = passengers._replace(tallies=tuple(map(Tally._make, np.eye(3) / 60)))
        with jax.enable_x64():
            exact, rough = (
                jax.device_get(loaded_in_parallel(passengers, tables, trips, sweeps))
                for sweeps in (1000, 1)
            )
        one = reference_loading(model, timetable)
        np.testing.assert_allclose(
            [exact.served.people, exact.unserved, *exact.served.tallies],
            [
                one.served,
                one.unserved,
                one.origin_wait_min,
                one.transfer_wait_min,
                one.transfers / 60,
            ],
            rtol=1e-8,
            atol=1e-6,
        )
        assert rough.served.people + rough.unserved == pytest.approx(riders)
        cut_short += abs(rough.unserved - exact.unserved) > 1e-3
        changed, refused = changed + one.transfers, refused + sum(map(sum, one.left_behind))
    assert changed > 100 and refused > 1000 and cut_short


def test_a_gpu_takes_the_running_maxima_of_few_trains_in_pairs(monkeypatch):
    monkeypatch.setattr(boarding, "on_cpu", lambda: False)
    random = np.random.default_rng(0)
    reached, wants = random.integers(-9, 99, (20, 2, 5)) / 2, random.random((20, 1, 5)) < 0.7
    traced = jax.jit(lambda *given: boarding.gone_after(*given)).trace(reached, wants)
    assert "cummax" not in str(traced.jaxpr)
    expected = np.maximum.accumulate(np.where(wants, reached, 0))
    np.testing.assert_array_equal(traced.lower().compile()(reached, wants), expected)


def test_the_gpu_form_is_as_shallow_with_thrice_the_trains():
    def cost(keys):
        model = routing_model("guangzhou3", keys, loading="gpu")
        problem, plans = model.problem(), take(model.covers, np.zeros(1024, int))
        jaxpr = with_named_loops(jax.make_jaxpr(type(problem).score)(problem, plans)).jaxpr
        turns = turn_limits(jaxpr)
        loops = [name_of(one) for one in loops_in(jaxpr.eqns) if one.primitive.name == "while"]
        # Only the two loops over platforms have no limit of their own. They take turns, four times.
        plain, with_changers = sorted(set(loops) - set(turns), key=lambda name: int(name[4:]))
        return estimated_cost(jaxpr, turns | {plain: 26 / 4, with_changers: 3 / 4})[0]

    # This takes every sweep at every platform, and so is over twice the case's compiled count.
    worst = cost({})
    assert worst == cost({"end": "11:00"})
    assert 500 < worst.launches < 4200 and worst.host_waits <= 200


def test_only_a_search_limits_the_sweeps():
    model = routing_model("toy_y", loading="gpu")
    (stage,) = model.stages(SolverChoice(solver_settings("exact", "routing")))
    assert stage.space.trade_off().problem.most_sweeps is None
    assert model.problem().most_sweeps == 4


def test_no_plan_has_more_trains_on_a_section_than_the_gpu_form_has_room_for(tmp_path):
    keys = {"end": "08:24", "round_trips": True, "routing": {"step_s": 120}}
    model = routing_model(random_network(tmp_path, "y", 3, turnbacks="c", **keys))
    plans, most = joined(*model.listing().batches), model.space.most_trains
    uses = np.isfinite(model.space.enters_s)[plans.routing]
    trains = (plans.trip_counts(model.space.tables)[..., None] * uses).sum(axis=(1, 2)).max(axis=0)
    assert (trains <= most[most > 0]).all() and (trains == most[most > 0]).any()
