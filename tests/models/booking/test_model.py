"""The booking model: its equilibrium against a convex solver, and its rules, plans and input."""

import jax
import numpy as np
import pytest

import jaxrail
from experiments.cases import czt as make_czt
from jaxrail.case.folder import BUNDLED
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.booking import starts
from jaxrail.models.booking.trains import timetable_of
from jaxrail.search.problem import take
from tests.reference import booking as reference_booking
from tests.support.booking_cases import (
    booking_model,
    judged,
    overtaking_toy,
    random_timetable,
    random_y,
    reference_inputs,
)
from tests.support.cases import DEMAND_HEADER, START_S, write_case

pytestmark = pytest.mark.xdist_group("booking")
STEPS = {"dwell_from_passengers": [30, 80], "dwell_steps_s": [60, 120]}


@pytest.mark.parametrize(("seed", "riders"), [(0, 200), (1, 900), (2, 900), (3, 2000), (4, 2000)])
def test_the_equilibrium_is_that_of_a_convex_solver(tmp_path, seed, riders):
    model = booking_model(random_y(tmp_path, seed, riders), gap=1e-8)
    timetable = random_timetable(model.case, seed)
    inputs, settings = reference_inputs(timetable, model.railway)
    optimum = reference_booking.equilibrium(*inputs, **settings)
    bookings = model.railway.book(timetable)
    ours, metrics = judged(timetable, model.railway, bookings), model.assess(timetable).metrics
    assert ours.beckmann == pytest.approx(optimum.beckmann, rel=1e-5)
    assert ours.least_cost_s == pytest.approx(optimum.least_cost_s, rel=1e-3)
    assert metrics["unserved"] == pytest.approx(optimum.unserved)
    assert metrics["served"] + metrics["unserved"] == pytest.approx(riders)
    reported = [metrics[key] for key in ("wait_min", "ride_min", "transfer_wait_min", "transfers")]
    totals = [ours.deviation_s / 60, ours.ride_s / 60, ours.transfer_s / 60, ours.changes]
    assert reported == pytest.approx(totals)
    on_and_off = bookings.on_and_off(timetable.stops.shape)
    assert {at: on_and_off[at] for at in ours.on_and_off} == pytest.approx(ours.on_and_off)


@pytest.mark.parametrize("gap", [0.05, 1e-6])
def test_the_gap_is_measured_against_all_itineraries(tmp_path, gap):
    model = booking_model(random_y(tmp_path, 3, 2000), gap=gap)
    timetable = random_timetable(model.case, 3)
    true_gap = judged(timetable, model.railway, model.railway.book(timetable)).gap
    assert model.assess(timetable).metrics["equilibrium_gap"] == pytest.approx(true_gap, abs=1e-7)
    assert true_gap <= max(gap, 1e-4)


@pytest.mark.parametrize("riders", [3e4, 1e7])
def test_trains_overloaded_by_thousands_give_finite_figures(tmp_path, riders):
    model = booking_model(random_y(tmp_path, 5, riders))
    found = model.assess(random_timetable(model.case, 5))
    assert np.isfinite([found.objective, *found.metrics.values()]).all()
    assert found.metrics["max_load"] > 2000 and found.metrics["equilibrium_gap"] < 1e-3
    assert found.metrics["served"] + found.metrics["unserved"] == pytest.approx(riders)
    assert any("of its capacity" in note for note in found.notes)


def test_czt_reaches_equilibrium_with_every_passenger_booked():
    model = booking_model("czt")
    services = model.railway.services
    timetable, _ = timetable_of(
        starts.spaced(model.railway, services.trains), model.railway, model.track
    )
    bookings = model.railway.book(timetable)
    demand = model.railway.market.travellers.passengers
    assert services.trains.tolist() == [60, 40] and bookings.gap <= 1e-3
    assert np.bincount(bookings.group, bookings.passengers) == pytest.approx(demand, rel=1e-9)
    assert demand.sum() == pytest.approx(118_800) and bookings.by_run().max() < 1100


def test_the_bundled_tables_are_what_their_generator_writes(tmp_path):
    make_czt.write_tables(tmp_path)
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_bytes() for path in (BUNDLED / "czt").glob("*.csv")}


def toy_timetable(local=(0, 0), express=0, passes=True):
    """The toy's optimum, with seconds added to the local's dwell and next run, or the express."""
    late_s = np.array([[0, 0, sum(local), sum(local)], [0, local[0], sum(local), sum(local)]])
    stopping_s = np.array([[600, 950, 1660, 2040], [600, 1310, 1690, 2040]]) + late_s
    fast_s = np.array([[800, 1130, 1430, 1750]] * 2) + express
    trips = [
        Trip("local", range(4), *(START_S + stopping_s), np.ones(4, bool)),
        Trip("fast", range(4), *(START_S + fast_s), np.array([True, not passes, False, True])),
    ]
    return Timetable.from_trips(trips, 4)


@pytest.mark.parametrize(
    ("changes", "keys", "broken"),
    [
        ({}, {}, {}),
        ({"local": (0, 7)}, {}, {"running_time": 7}),
        ({"local": (-10, 0)}, {}, {"min_headway": 10}),
        ({"express": -15}, {}, {"arrival_headway": 15}),
        ({"passes": False}, {}, {"running_time": 50, "dwell": 30}),
        # 50 alight at c, and 110 alight or board at b, where the train waits anyway.
        ({}, {"booking": STEPS}, {"dwell": 30}),
        ({}, {"booking": {"dwell_from_passengers": [50], "dwell_steps_s": [45]}}, {"dwell": 15}),
        ({}, {"booking": {"dwell_from_passengers": [50.1], "dwell_steps_s": [45]}}, {}),
        ({}, {"booking": {"arrive_by_end": True}}, {"horizon": 240}),
    ],
)
def test_each_rule_has_its_amount(tmp_path, changes, keys, broken):
    folder, optimum_min = overtaking_toy(tmp_path)
    found = booking_model(folder, keys).assess(toy_timetable(**changes))
    assert found.violations == pytest.approx(broken)
    assert changes or found.objective == pytest.approx(optimum_min)


def test_passengers_without_a_train_and_trains_not_listed_break_rules(tmp_path):
    folder, _ = overtaking_toy(tmp_path)
    found = booking_model(folder).assess(toy_timetable().take(np.array([False, True])))
    assert found.violations == {"unserved": 110} and "60 from a to b" in found.notes[-1]
    (folder / "services.csv").write_text("from,to,trains\na,d,1\n", "utf-8")
    assert booking_model(folder).assess(toy_timetable()).violations == {"services": 1}


def test_any_plan_becomes_a_timetable_that_keeps_the_rules(tmp_path):
    for seed in range(8):
        model, random = (
            booking_model(random_y(tmp_path, seed, **STEPS)),
            np.random.default_rng(seed),
        )
        trains = starts.spaced(model.railway, model.railway.services.trains)
        trains = trains._replace(
            leave_s=np.sort(random.integers(0, 1200, len(trains.runs))).astype(float),
            stops=random.random(trains.stops.shape) < 0.7,
            hold_s=400.0 * (random.random(trains.stops.shape) < 0.1),
        )
        genome = model.problem().genome_of(trains)
        assert set(model.assess(model.decode(genome)).violations) <= {"unserved"}, seed


annotated = jax.jit(lambda problem, genomes: problem.annotated(genomes))


@pytest.mark.slow
@pytest.mark.parametrize("shortcut", [True, False])
def test_a_search_scores_what_the_full_model_does(tmp_path, shortcut):
    for seed in range(3):
        model = booking_model(
            random_y(tmp_path, seed), shortcut=shortcut, search_gap=1e-4, gap=1e-4
        )
        problem = model.problem()
        genomes = jax.vmap(problem.sample)(jax.random.split(jax.random.key(seed), 3))
        # The shortcut carries on from the equilibrium before, and so ends nearer the true one.
        for _ in range(2 if shortcut else 1):
            genomes, scores = annotated(problem, genomes)
        for number in range(3):
            full = model.assess(model.decode(take(genomes, number)))
            assert (scores.violation[number] > 0) == bool(full.violations)
            assert scores.objective[number] == pytest.approx(
                full.objective, rel=3e-3 if shortcut else 1e-4
            )


def test_a_timetable_survives_encoding(tmp_path):
    model = booking_model(overtaking_toy(tmp_path)[0])
    again = model.decode(model.encode(toy_timetable()))
    for field in ("arrival_s", "departure_s", "stops"):
        assert (getattr(again, field) == getattr(toy_timetable(), field)).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,x,2", "services.csv, row 2, column to: .*'x'"),
        ("a,a,2", "row 2, column to: the service starts and ends at"),
        ("d,a,2", "row 2, column to: no sections lead"),
        ("a,d,1\na,d,1", "row 3, column to: this service is listed twice"),
        ("a,d,1.5", "row 2, column trains: .* no whole number"),
        ("a,d,5000", "row 2, column trains: a case has at most 4,000"),
        ("a,d,0", "services.csv: no trains"),
    ],
)
def test_a_bad_service_is_named(tmp_path, rows, message):
    folder, _ = overtaking_toy(tmp_path)
    (folder / "services.csv").write_text(f"from,to,trains\n{rows}\n", "utf-8")
    with pytest.raises(jaxrail.InputError, match=message):
        booking_model(folder)


@pytest.mark.parametrize(
    ("booking", "message"),
    [
        ({"dwell_steps_s": [60]}, "give one of each"),
        (STEPS | {"dwell_from_passengers": [80, 30]}, "above the one before"),
        (STEPS | {"dwell_steps_s": [120, 60]}, "below the one before"),
        ({"period_s": 0}, "period_s"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, booking, message):
    with pytest.raises(jaxrail.InputError, match=message):
        booking_model(overtaking_toy(tmp_path)[0], {"booking": booking})


def test_a_loop_and_an_empty_line_are_refused(tmp_path):
    loop = write_case(tmp_path / "loop", sections="from,to,run_s\nA,B,60\nB,C,60\nC,A,60\n")
    with pytest.raises(jaxrail.InputError, match="form a loop"):
        booking_model(loop)
    empty = write_case(tmp_path / "empty", demand=DEMAND_HEADER + "A,B,08:00,09:00,0\n")
    with pytest.raises(jaxrail.InputError, match="nobody travels"):
        booking_model(empty)


def test_services_follow_the_budget_and_the_demand(tmp_path):
    listed = booking_model("czt", {"max_trips": 50}).railway.services
    assert listed.trains[0] > listed.trains[1] > 10 and "of the 100 trains" in listed.notes[-1]
    lengths = np.array([len(path) - 1 for path in listed.path])
    assert 49 * 7 < listed.trains @ lengths <= 50 * 7
    unlisted = booking_model(write_case(tmp_path, max_trips=10)).railway.services
    assert unlisted.trains.sum() == 10 and unlisted.trains[0] > unlisted.trains[1]
