"""Every form of the loading against the separately written float64 reference."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.passengers.all_stop.loading import all_stop_cost
from jaxrail.passengers.all_stop.loading_gpu import all_stop_cost_for_gpu
from jaxrail.passengers.queue.loading import Trains, load_trains
from tests.support.cases import START_S, energy_model, random_case, reference_figures

TOLERANCE = 1e-4
REGIMES = {
    "roomy": {"riders": 250},
    "fractional": {"riders": 0.37},
    "empty": {"riders": 0},
    "binding": {"riders": 1500},
    "overloaded": {"riders": 8000},
    "binding x 1000": {"riders": 1500, "scale": 1000},
    "overloaded x 1000": {"riders": 8000, "scale": 1000},
}
regimes = pytest.mark.parametrize("regime", REGIMES)
tuned_cost = jax.jit(all_stop_cost, static_argnames="chunk")
gpu_cost = jax.jit(all_stop_cost_for_gpu)
load_many = jax.jit(jax.vmap(load_trains, in_axes=(None, 0)))


def close_to(value):
    return pytest.approx(value, rel=TOLERANCE, abs=1e-6)


def irregular_timetable(network, random, scale):
    """Short turns, skipped stops, overtaking, ties and trains of different sizes."""
    trips = []
    for number in range(24):
        route = network.routes[random.integers(len(network.routes))]
        first = random.integers(0, 2) if len(route) > 3 else 0
        route = route[first : len(route) - random.integers(0, 2)]
        steps_s = random.choice([0, 60, 120, 300], (len(route), 2))
        steps_s[0], steps_s[-1, 1] = (START_S + 60 * random.integers(60), 0), 0
        arrival_s, departure_s = steps_s.cumsum().reshape(-1, 2).T
        stops = random.random(len(route)) < 0.8
        stops[[0, -1]] = True
        capacity = random.choice([np.nan, 40 * scale, 150 * scale])
        trips.append(Trip(str(number), route, arrival_s, departure_s, stops, capacity))
    return Timetable.from_trips(trips, len(network.stations))


def random_departures(line, random):
    limits, rows = line.limits, []
    for _ in limits.turn:
        slots = [int(limits.last_slot)]
        longest = random.integers(limits.min_gap, limits.max_gap + 1)
        while slots[-1] > limits.latest_first:
            slots.append(max(slots[-1] - random.integers(limits.min_gap, longest + 1), 0))
        rows.append(np.array(slots[::-1]))
    return line.departures(rows)


@regimes
@pytest.mark.parametrize("seed", range(4))
def test_general_form_on_any_stopping_pattern(tmp_path, regime, seed):
    folder = random_case(tmp_path, seed, branch=seed % 2, **REGIMES[regime])
    model, random = energy_model(folder), np.random.default_rng(seed)
    timetable = irregular_timetable(model.case.network, random, REGIMES[regime].get("scale", 1))
    found = model.assess(timetable)
    expected, _, energy_kj = reference_figures(timetable, model.case)
    for key in ("served", "unserved", "wait_min", "max_load"):
        assert found.metrics[key] == pytest.approx(getattr(expected, key), rel=1e-9, abs=1e-6)
    assert found.metrics["energy_kj"] == pytest.approx(energy_kj, rel=1e-6, abs=1e-6)
    assert found.journeys.load == pytest.approx(np.concatenate(expected.loads), rel=1e-8, abs=1e-6)
    total = found.metrics["served"] + found.metrics["unserved"]
    assert total == pytest.approx(model.case.demand.passengers.sum())


@regimes
def test_general_form_in_float32_under_vmap(tmp_path, regime):
    model, random = (
        energy_model(random_case(tmp_path, 9, **REGIMES[regime])),
        np.random.default_rng(9),
    )
    scale = REGIMES[regime].get("scale", 1)
    timetables = [irregular_timetable(model.case.network, random, scale) for _ in range(5)]
    arrays = [
        (t.station, t.departure_s, t.stops, np.nan_to_num(t.capacity, nan=model.case.capacity))
        for t in timetables
    ]
    found = load_many(model.arrivals, Trains(*map(np.array, zip(*arrays, strict=True))))
    assert found.wait_min.dtype == jnp.float32
    for number, timetable in enumerate(timetables):
        expected = reference_figures(timetable, model.case)[0]
        assert float(found.wait_min[number].sum()) == close_to(expected.wait_min)
        assert float(found.boardings[number].sum()) == close_to(expected.served)


@regimes
@pytest.mark.parametrize("objective", ["waiting", "energy"])
@pytest.mark.parametrize("seed", range(3))
def test_tuned_forms_and_shortcut(tmp_path, regime, objective, seed):
    scale = REGIMES[regime].get("scale", 1)
    train_crowded = (None, 70 * scale, 30 * scale)[seed]
    folder = random_case(tmp_path, seed, round_trips=seed == 1, **REGIMES[regime])
    model = energy_model(folder, {"energy.train_crowded": train_crowded}, objective=objective)
    random, tables = np.random.default_rng(seed), model.problem().tables
    genomes = [random_departures(model.line, random) for _ in range(7)]
    slots = np.array([genome.slots[list(model.line.leg_rows)] for genome in genomes])
    fixed_cost = model.first_plan().fixed_cost
    # The price of the unserved could hide an error in the rest, so compare without it too.
    unpriced = tables._replace(prices=tables.prices._replace(per_unserved=0.0))
    for number, genome in enumerate(genomes):
        timetable = model.decode(genome)
        loading, queue_min, energy_kj = reference_figures(timetable, model.case, train_crowded)
        cost = queue_min if objective == "waiting" else energy_kj
        expected = cost + model.prices.per_unserved * loading.unserved
        assert model.assess(timetable).objective == close_to(expected)
        for form in (
            lambda t: tuned_cost(t, slots, False, chunk=4),
            lambda t: tuned_cost(t, slots, True, chunk=4),
            lambda t: gpu_cost(t, slots),
        ):
            found = [np.asarray(form(t))[number] for t in (tables, unpriced)]
            assert [found[0] + fixed_cost, found[1]] == [close_to(expected), close_to(cost)]


@pytest.mark.parametrize(("stations", "timetables", "few"), [(2, 1, 3), (20, 3, 0), (9, 3, 99)])
def test_a_line_from_light_to_total_overload(tmp_path, monkeypatch, stations, timetables, few):
    """Trains pass in and out of each of the two sweeps that board at every station."""
    monkeypatch.setattr("jaxrail.passengers.all_stop.loading._FEW_GROUPS", few)
    for seed, riders in enumerate((3000, 10_000, 30_000, 300_000)):
        folder = random_case(tmp_path / str(seed), seed, riders, stations=stations)
        model, random = energy_model(folder, objective="waiting"), np.random.default_rng(seed)
        genomes = [random_departures(model.line, random) for _ in range(timetables)]
        slots = np.array([genome.slots[list(model.line.leg_rows)] for genome in genomes])
        tables = model.problem().tables
        tables = tables._replace(prices=tables.prices._replace(per_unserved=0.0))
        expected = [reference_figures(model.decode(one), model.case)[1] for one in genomes]
        assert np.asarray(tuned_cost(tables, slots, True)) == close_to(np.array(expected))


def test_a_passengers_group_is_found_however_small_the_groups(tmp_path):
    platforms = energy_model(random_case(tmp_path, 3, stations=3)).problem().tables.platforms
    ends = np.asarray(platforms.group_end).reshape(len(platforms.arrived), -1)
    assert (platforms.group_at_bin < 0).any()  # some bin holds the ends of several groups
    for platform, (end, total) in enumerate(zip(ends, platforms.arrived[:, -1], strict=True)):
        edges = np.array([0, *end[np.isfinite(end)], total])
        people = np.concatenate([edges[:-1] + share * np.diff(edges) for share in (0.1, 0.9)])
        found = platforms.group_of(platform, jnp.float32(people)) - platform * len(end)
        assert found.tolist() == np.searchsorted(end, people).tolist()


@pytest.mark.parametrize(
    ("loading", "backend", "for_gpu"),
    [("auto", "cpu", False), ("auto", "gpu", True), ("gpu", "cpu", True), ("cpu", "gpu", False)],
)
def test_the_device_or_the_user_chooses_the_form(tmp_path, monkeypatch, loading, backend, for_gpu):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    assert energy_model(random_case(tmp_path, 0), loading=loading).problem().for_gpu == for_gpu


def test_the_gpu_form_loops_over_stations_alone(tmp_path):
    model = energy_model(random_case(tmp_path, 0), loading="gpu")
    genomes = jax.tree.map(lambda leaf: leaf[None], model.first_plan().genome)
    program = str(jax.make_jaxpr(lambda problem: problem.score(genomes))(model.problem()))
    assert "while[" not in program
    loops = re.findall(r"length=(\d+)[^\]]*?unroll=(\d+)", program)
    assert [length for length, unrolled in loops if int(unrolled) < int(length)] == ["5"]


def test_the_regimes_are_what_their_names_say(tmp_path):
    left_behind = {}
    for regime in ("roomy", "binding", "overloaded"):
        model = energy_model(random_case(tmp_path / regime, 0, **REGIMES[regime]))
        timetable = model.decode(random_departures(model.line, np.random.default_rng(0)))
        left_behind[regime] = model.assess(timetable).metrics["left_behind"]
    assert 0 == left_behind["roomy"] < left_behind["binding"] < left_behind["overloaded"] / 5


@pytest.mark.slow
def test_tuned_form_on_the_overloaded_purple_line(shared_case):
    model = energy_model(shared_case("bengaluru-purple"), {"capacity": 1200})
    genome = model.line.departures([np.linspace(7, 1080, 150), np.linspace(3, 1080, 140)])
    loading, _, energy_kj = reference_figures(model.decode(genome), model.case)
    tables, slots = model.problem().tables, genome.slots[None]
    assert loading.max_load == pytest.approx(1200)
    for found in (tuned_cost(tables, slots, True), gpu_cost(tables, slots)):
        assert float(found[0]) == close_to(energy_kj + model.prices.per_unserved * loading.unserved)


def test_purple_feed_timetable_has_its_reference_figures(shared_case):
    result = jaxrail.evaluate(shared_case("bengaluru-purple"))
    assert result.metrics["wait_min"] == pytest.approx(1_935_298, abs=1)
    assert [result.metrics[key] for key in ("trips", "fleet", "unserved")] == [343, 36, 0]
    assert "min_headway" in result.violations
