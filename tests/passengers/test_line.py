"""The differentiable line simulator, against the reference and against finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.cases.crowding_instances import crowding_model, random_shift
from jaxrail.passengers.line import tables
from jaxrail.passengers.line.by_train import LEAST_BATCH, suits
from jaxrail.passengers.line.loading import load_line
from jaxrail.passengers.line.sweeps import gone_from_one_queue
from jaxrail.passengers.line.tables import Curve, ThroughTrains
from tests.support.cases import energy_model, random_case
from tests.support.crowding_cases import plain_trips, reference_loading, turning_case

load_compiled = jax.jit(load_line)
READINGS = ["wait", "change"]
both_forms = pytest.mark.parametrize("loading", ["cpu", "gpu"])


def on_grid(model, timetable, by_call):
    """The reference's figures by direction, station and train."""
    grid, trains = np.zeros(model.service.time_s.shape), len(model.service.through) - 1
    for number, (calls, figures) in enumerate(zip(plain_trips(timetable), by_call, strict=True)):
        direction, train = divmod(number, trains)
        route = model.line.routes[direction].tolist()
        grid[direction, [route.index(call[0]) for call in calls], train + 1] = figures
    return grid


def check_against_reference(model, shifts, shortcut=True, checked=None):
    problem = model.problem()
    time_s = problem.regular_s[..., None] + np.stack(shifts, axis=-1)
    fast = load_compiled(problem.tables, time_s, problem.capacity, shortcut)
    for number, shift in enumerate(shifts[:checked]):
        timetable = model.decode(shift)
        slow = reference_loading(model, timetable)
        expected = (slow.boardings, slow.alightings, slow.loads, slow.left_behind)
        for figure, by_call in zip(fast, expected, strict=True):
            wanted = on_grid(model, timetable, by_call)
            scale = max(wanted.max(), slow.loads[0][0], 1)
            np.testing.assert_allclose(figure[..., number], wanted, atol=1e-4 * scale, rtol=0)
        metrics = model.assess(timetable).metrics
        for key in ("served", "unserved", "wait_min", "ride_min"):
            assert metrics[key] == pytest.approx(getattr(slow, key), rel=1e-6, abs=1e-4), key
    return fast


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize(("riders", "overflows"), [(300, False), (3000, True), (30_000, True)])
@both_forms
def test_loading_agrees_with_the_reference(tmp_path, reading, riders, overflows, loading):
    spans = (["s1", "s3"], ["s0", "s2"], ["s4", "s2"], ["s3", "s5"])
    for seed, span in enumerate(spans):
        folder = turning_case(tmp_path, seed, riders, {"short_turn": span})
        model = crowding_model(
            folder, through_riders=reading, warm_up=bool(seed % 2), loading=loading
        )
        shifts = [random_shift(model, 10 * seed + n) for n in range(2)]
        fast = check_against_reference(model, shifts, shortcut=seed != 2)
        assert fast.left_behind.any() == overflows


@pytest.mark.parametrize("ratio", ["1:0", "1:3"])
@both_forms
def test_other_mixes_of_routings_agree_too(tmp_path, ratio, loading):
    model = crowding_model(
        turning_case(tmp_path, 7, 4000, {"ratio": ratio}, max_headway_s=2000), loading=loading
    )
    assert check_against_reference(model, [random_shift(model, 0)]).left_behind.any()


@pytest.mark.parametrize(("riders", "overflows"), [(300, False), (3000, True), (30_000, True)])
def test_a_large_batch_is_loaded_train_by_train_to_the_same_figures(tmp_path, riders, overflows):
    """Each departure is spread over several pieces of the demand."""
    spans = (["s1", "s3"], ["s0", "s2"], ["s4", "s2"], ["s3", "s5"])
    for seed, keys in enumerate([*({"short_turn": span} for span in spans), {"ratio": "1:0"}]):
        folder = turning_case(tmp_path, seed, riders, keys)
        model = crowding_model(folder, through_riders="wait", warm_up=bool(seed % 2))
        shifts = [random_shift(model, 100 * seed + n, 120) for n in range(LEAST_BATCH)]
        assert suits(model.problem().tables, shifts[0].shape[2], len(shifts))
        assert check_against_reference(model, shifts, checked=3).left_behind.any() == overflows


@pytest.mark.slow
@both_forms
def test_metro25_agrees_with_the_reference_with_full_trains(loading):
    model = crowding_model("metro25", {"capacity": 900}, loading=loading)
    assert check_against_reference(model, [random_shift(model, 0, 12)]).left_behind.any()


def slopes_both_ways(function, point, seed):
    """Along random directions: by the gradient, and by central differences."""
    value_and_gradient = jax.jit(jax.value_and_grad(function))
    gradient, random, step = value_and_gradient(point)[1], np.random.default_rng(seed), 1e-5
    for _ in range(5):
        towards = random.normal(size=point.shape)
        ahead, behind = (value_and_gradient(point + side * step * towards)[0] for side in (1, -1))
        yield float((gradient * towards).sum()), float(ahead - behind) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("reading", READINGS)
@both_forms
def test_gradients_agree_with_finite_differences(tmp_path, reading, loading):
    model = crowding_model(turning_case(tmp_path, 1, 3000), through_riders=reading, loading=loading)
    random = np.random.default_rng(0)
    with jax.enable_x64():
        problem = model.problem()
        shift = random_shift(model, 0) + random.uniform(-0.5, 0.5, problem.regular_s.shape)
        weights = random.normal(size=(4, *shift.shape, 1))

        def every_figure(shift):
            time_s = (problem.regular_s + shift)[..., None]
            loading = load_line(problem.tables, time_s, problem.capacity, differentiable=True)
            return (jnp.stack(loading) * weights).sum()

        for exact, measured in slopes_both_ways(every_figure, jnp.asarray(shift), 1):
            assert abs(measured) > 0.01
            assert exact == pytest.approx(measured, rel=1e-4)


@pytest.mark.slow
def test_the_smooth_energy_cost_follows_the_objective_and_its_own_differences(tmp_path):
    model = energy_model(random_case(tmp_path, 2, 1500, max_trips=24), objective="waiting")
    problem = model.smooth_problem()
    keys = jax.random.split(jax.random.key(0), 4)
    genomes = jax.vmap(problem.legalise)(keys, jax.vmap(problem.sample)(keys))
    roomy = replace(problem, tables=problem.tables._replace(capacity=np.float32(1e6)))
    waiting = waiting_with_room(tmp_path, genomes)
    smooth = roomy.smooth_cost(genomes.slots.astype(float), genomes)
    assert np.diff(smooth) == pytest.approx(np.diff(waiting), rel=1e-3, abs=0.05)

    with jax.enable_x64():
        problem = energy_model(tmp_path).smooth_problem()
        slots = genomes.slots + np.random.default_rng(0).uniform(-0.4, 0.4, genomes.slots.shape)
        slots = jnp.where(genomes.running, slots, slots.max(axis=2, keepdims=True) + 1)
        for exact, measured in slopes_both_ways(
            lambda s: problem.smooth_cost(s, genomes).sum(), slots, 2
        ):
            assert exact == pytest.approx(measured, rel=1e-4)


def waiting_with_room(folder, genomes):
    model = energy_model(folder, {"capacity": 1e6}, objective="waiting")
    each = (jax.tree.map(lambda leaf, n=n: leaf[n], genomes) for n in range(len(genomes.slots)))
    return [model.assess(model.decode(genome)).metrics["wait_min"] for genome in each]


@pytest.mark.parametrize("knots", [5, 200])
def test_a_curve_is_inverted_however_many_knots_it_has(knots):
    growth = np.append(np.random.default_rng(0).integers(0, 3, knots - 1), 0).astype(np.float32)
    curve = Curve(jnp.asarray(growth.cumsum() - growth), jnp.asarray(growth))
    values = jnp.linspace(0, growth.sum(), 50)
    np.testing.assert_allclose(curve.by(curve.reaches(values)), values, atol=1e-4)


def test_a_short_turn_train_takes_the_value_of_the_last_through_one():
    through = np.array([1, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1], bool)
    filled = ThroughTrains.of(through).of_last_through(jnp.arange(14)[:, None])
    assert filled[:, 0].tolist() == [0, 0, 2, *[3] * 10, 13]


def test_a_gpus_gradient_of_that_is_the_same(monkeypatch):
    pattern = ThroughTrains.of(np.array([1, 0, 1, 1, 0, 0, 1], bool))
    monkeypatch.setattr(tables, "on_cpu", lambda: False)
    slopes = jax.grad(lambda values: pattern.of_last_through(values).sum())(jnp.ones((2, 7, 1)))
    assert slopes[1, :, 0].tolist() == [2, 0, 1, 3, 0, 0, 1]


@pytest.mark.parametrize("trains", [1, 4, 17])
def test_one_queue_empties_as_it_would_train_by_train(trains):
    more, room = np.random.default_rng(trains).integers(0, 9, (2, trains, 50)).astype(np.float32)
    arrived, gone = more.cumsum(axis=0), [np.zeros(50)]
    for train in range(trains):
        gone.append(np.minimum(arrived[train], gone[-1] + room[train]))
    np.testing.assert_array_equal(jax.jit(gone_from_one_queue)(arrived, room), gone[1:])
