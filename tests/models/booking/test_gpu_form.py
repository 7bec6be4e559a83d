"""The booking search's form for a GPU, against the reference and the full model."""

import jax
import numpy as np
import pytest

from experiments.cases.plain_trips import numbered_trips
from jaxrail.models.booking import starts
from jaxrail.models.booking.trains import placed_in_parallel, section_times, timetable_of
from jaxrail.passengers import event_loop
from jaxrail.passengers.equilibrium.loading_gpu import load_in_parallel, sums_by
from jaxrail.passengers.equilibrium.tables import links_of
from jaxrail.search.problem import take
from tests.reference import booking as reference_booking
from tests.reference import operating
from tests.support.booking_cases import (
    booking_model,
    random_timetable,
    random_y,
    reference_inputs,
)
from tests.support.cases import with_column

pytestmark = pytest.mark.xdist_group("booking")
annotated = jax.jit(lambda problem, genomes: problem.annotated(genomes))


@jax.jit
def loaded(market, offer, guess_s):
    links = links_of(offer, market, offer.capacity.shape[1], in_parallel=True)
    return load_in_parallel(market.travellers, links, market.terms, guess_s)


@jax.jit
def placed_at_once(track, trains):
    return placed_in_parallel(track, section_times(track, trains), trains.leave_s)


@pytest.mark.parametrize(
    ("seed", "riders", "error"),
    # The error grows with the overload: from 900 riders, some trains carry five times their seats.
    [
        (0, 50, 1e-5),
        (1, 50, 1e-5),
        (3, 400, 5e-3),
        (4, 300, 0.02),
        (5, 300, 0.01),
        (2, 200, 0.03),
        (1, 900, 0.03),
        (2, 900, 0.03),
        (3, 2000, 0.25),
    ],
)
def test_the_prices_lead_to_the_equilibrium_of_a_convex_solver(tmp_path, seed, riders, error):
    model = booking_model(random_y(tmp_path, seed, riders))
    timetable = random_timetable(model.case, seed)
    inputs, settings = reference_inputs(timetable, model.railway)
    optimum = reference_booking.equilibrium(*inputs, **settings)
    offer = model.railway.offer(timetable, len(timetable))
    guess_s = np.zeros(offer.capacity.size + len(offer.capacity), np.float32)
    for _ in range(6):
        found = jax.device_get(loaded(model.railway.market, offer, guess_s))
        guess_s = found.crowding_s
    travel_s = optimum.deviation_s + optimum.ride_s + optimum.transfer_s
    ours_s = found.passengers @ found.time_s + found.correction_s.sum()
    assert ours_s == pytest.approx(travel_s, rel=error)
    assert found.unserved.sum() == pytest.approx(optimum.unserved, abs=1e-3)
    assert found.setting_out.sum() == pytest.approx(riders - optimum.unserved, rel=1e-5)
    assert found.changing_on.sum() == pytest.approx(optimum.changes, abs=3 * error * riders)


@pytest.mark.slow
def test_czt_is_scored_closely_from_the_prices_of_a_plan_nearby():
    model, random = booking_model("czt"), np.random.default_rng(0)
    railway, trains = model.railway, model.first_plan().genome.plan.trains
    guess_s = np.zeros(len(model.track.here) * (len(trains.runs) + 1), np.float32)
    for calls in (30, 2, 2, 2):
        timetable, _ = timetable_of(trains, railway, model.track)
        offer = railway.offer(timetable, len(timetable))
        for _ in range(calls):
            found = loaded(railway.market, offer, guess_s)
            guess_s = np.asarray(found.crowding_s)
        ours_s = found.passengers @ found.time_s + found.correction_s.sum()
        assert guess_s.max() > 1000
        assert ours_s == pytest.approx(railway.book(timetable).travel_s, rel=1e-3)
        by_s = (np.arange(len(trains.runs)) % 10 == 5) * random.normal(0, 60, len(trains.runs))
        trains = trains._replace(leave_s=trains.leave_s + by_s.round().astype(np.float32))


@pytest.mark.parametrize("junction_s", [0, 250])
def test_trains_placed_at_once_keep_their_headways_or_are_counted(tmp_path, junction_s):
    clear = 0
    for seed in range(8):
        folder = with_column(
            random_y(tmp_path, seed), "stations", "junction_headway_s", {"c": junction_s}
        )
        model, random = booking_model(folder), np.random.default_rng(seed)
        trains = starts.spaced(model.railway, model.railway.services.trains)
        trains = trains._replace(
            leave_s=np.sort(random.integers(0, 1200, len(trains.runs))).astype(float),
            stops=random.random(trains.stops.shape) < 0.7,
            dwell_s=random.choice([30.0, 400.0], trains.stops.shape, p=[0.8, 0.2]),
        )
        one_by_one = numbered_trips(timetable_of(trains, model.railway, model.track)[0], model.case)
        assert operating.junction_headway(one_by_one, {2: junction_s}) == 0
        leave_s, clashes = placed_at_once(model.track, trains)
        assert (leave_s != trains.leave_s).any()
        trains = trains._replace(leave_s=np.asarray(leave_s, float))
        # Placing them one by one moves a train only if it clashes.
        timetable, order = timetable_of(trains, model.railway, model.track)
        stays = timetable.departure_s[:, 0] - model.case.start_s == trains.leave_s[order]
        assert stays.all() == (clashes == 0), seed
        clear += clashes == 0
    assert clear >= 6


@pytest.mark.slow
def test_a_population_scores_what_the_full_model_does(tmp_path):
    steps = {"dwell_from_passengers": [10, 30], "dwell_steps_s": [60, 120]}
    for seed in range(3):
        model = booking_model(random_y(tmp_path, seed, 150, **steps), loading="gpu")
        problem = model.problem()
        genomes = jax.vmap(problem.sample)(jax.random.split(jax.random.key(seed), 3))
        for _ in range(3):
            genomes, scores = annotated(problem, genomes)
        for number in range(3):
            full = model.assess(model.decode(take(genomes, number)))
            assert (scores.violation[number] > 0) == bool(full.violations)
            assert scores.objective[number] == pytest.approx(full.objective, rel=5e-3)


def test_sums_are_the_same_in_any_order():
    random = np.random.default_rng(0)
    index, values = random.integers(0, 6, 2000), random.normal(0, 1e4, 2000).astype(np.float32)
    order, add_up = random.permutation(2000), jax.jit(sums_by, static_argnums=2)
    values = values.round() % 4096  # so that their total, which sets the unit, is exact
    assert (add_up(index, values, 5) == add_up(index[order], values[order], 5)).all()
    np.testing.assert_allclose(add_up(index, values, 5), np.bincount(index, values)[:5], rtol=1e-6)


def test_only_the_shortcut_has_a_parallel_form(tmp_path):
    folder = random_y(tmp_path, 0)
    forms = [{}, {"loading": "gpu"}, {"loading": "gpu", "shortcut": False}]
    chosen = [booking_model(folder, **form).problem().shapes.in_parallel for form in forms]
    assert chosen == [False, True, False]


def test_a_scalar_loop_is_one_kernel_on_the_host_of_a_gpu(monkeypatch):
    monkeypatch.setattr(event_loop, "on_cpu", lambda: False)

    def doubled(count, values):
        return jax.lax.fori_loop(0, count, lambda _, values: 2 * values, values)

    program, given = jax.jit(event_loop.on_a_cpu_as_one_kernel(doubled)), (3, np.ones(2))
    assert program(*given).tolist() == [8, 8]
    assert "xla_cpu_small_call" in program.lower(*given).as_text() or jax.__version_info__ >= (
        0,
        12,
    )
