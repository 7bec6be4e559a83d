"""The energy model: its function, bounds, genome, exact method and published figures."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxrail
from experiments.cases import yizhuang as make_yizhuang
from jaxrail.case.fleet import fleet_size
from jaxrail.case.folder import BUNDLED
from jaxrail.case.rules import violations
from jaxrail.models.energy.assessment import social_profit
from jaxrail.models.energy.genome import fleet_shortfall
from jaxrail.models.energy.pricing import EnergySurcharge
from jaxrail.models.energy.settings import LineSettings
from jaxrail.search.problem import apply_move, for_each, random_move, take
from tests.reference import queue as reference
from tests.support.cases import (
    SECTIONS,
    energy_model,
    every_timetable,
    random_case,
    reference_figures,
    write_case,
)

RATES = (1.5, 2.6, 6.7)


@pytest.mark.parametrize(
    "span", [(0, 200), (250, 300), (100, 1500), (1400, 2400), (2000, 9e6), (900, 900.001)]
)
def test_energy_and_its_mean_match_eq_3(span):
    surcharge = EnergySurcharge.of(256, 1460, RATES, 20, 1)
    expected = reference.energy_rate(256, 1460, RATES, 20, 1)
    before, after = np.array(span, float)[:, None]
    kinks = [kink for kink in (256, 1460, 2336) if span[0] < kink < span[1]]
    mean = quad(expected, *span, points=kinks or None)[0] / (span[1] - span[0])
    assert 1.5 * after + surcharge.surcharge(after) == pytest.approx(expected(span[1]))
    assert 1.5 * np.mean(span) + surcharge.mean_surcharge(before, after) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("load_factor", "minutes"), [(0.2, 3), (0.2636, 4), (0.3294, 5), (0.3953, 6), (0.4612, 7)]
)
def test_eq_13_gives_table_7s_headways(load_factor, minutes):
    model = energy_model("yizhuang", {"energy.load_factor": load_factor})
    assert model.case.min_headway_s == 60 * minutes


def test_eq_14_limits_the_headway_by_the_busiest_hour(tmp_path):
    demand = "origin,destination,start,end,passengers\nA,C,08:00,09:00,600\nB,C,07:00,09:00,900\n"
    folder = write_case(tmp_path, demand=demand)
    assert energy_model(folder, {"energy.platform_limit": 75}).case.max_headway_s == 7 * 60
    with pytest.raises(jaxrail.InputError, match=r"set\.energy\.platform_limit: Eq\. 14"):
        energy_model(folder, {"energy.platform_limit": 20})


def test_social_profit_follows_section_6_5():
    before = {"energy_per_passenger_kj": 180, "served": 80_000, "trip_equivalents": 198}
    after = {"energy_per_passenger_kj": 150, "served": 80_000, "trip_equivalents": 210}
    assert social_profit(after, before, LineSettings()) == 40_000 * 30 * 200 / 4000 - 6 * 50_000


def test_rush_figures_go_by_departure(tmp_path):
    demand = "origin,destination,start,end,passengers\nA,B,08:00,09:00,60\n"
    folder = write_case(
        tmp_path, demand=demand, max_trips=8, energy={"rush_hours": [["08:20", "08:40"]]}
    )
    metrics = jaxrail.solve(folder).metrics
    assert metrics["rush_wait_min"] == pytest.approx(15 * 7.5)
    assert metrics["non_rush_wait_min"] == pytest.approx(45 * 7.5)
    assert metrics["rush_energy_kj"] == pytest.approx(15 * (7.5 * 4.5 + 2 * 1.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "trips"),
    [
        ({"max_trips": 17, "max_fleet": 5}, "free"),
        ({"max_trips": 17, "max_fleet": 6}, "fixed"),
        ({"max_trips": 24, "max_fleet": 4, "round_trips": True}, "free"),
    ],
)
def test_every_variation_keeps_the_rules_or_is_scored_as_breaking_them(tmp_path, keys, trips):
    model = energy_model(random_case(tmp_path, 1, **keys), trips=trips)
    problem = model.problem()

    @jax.jit
    def varied(key, genomes, step):
        keys = jax.random.split(key, 5)
        holes = apply_move(problem, problem.destroys, step % 3, keys[0], genomes)
        options = [
            lambda: random_move(problem, keys[1], genomes),
            lambda: apply_move(problem, problem.repairs, step % 2, keys[2], holes),
            lambda: for_each(
                problem.crossover, keys[3], genomes, take(genomes, np.arange(16)[::-1])
            ),
        ]
        genomes = for_each(problem.legalise, keys[4], jax.lax.switch(step // 6 % 3, options))
        return genomes, jax.vmap(fleet_shortfall, (0, None))(genomes, problem.limits)

    genomes, feasible = jax.vmap(problem.sample)(jax.random.split(jax.random.key(0), 16)), 0
    for step in range(54):
        genomes, shortfall = jax.device_get(varied(jax.random.key(step), genomes, step))
        for member in range(0, 16, 3):
            timetable = model.decode(take(genomes, member))
            assert set(violations(timetable, model.case)) <= (
                {"fleet"} if shortfall[member] else set()
            )
            assert timetable.ends().departure_s[0] <= model.case.start_s + 900
            assert model.case.end_s in timetable.ends().departure_s
            assert trips == "free" or len(timetable) == 17
            feasible += shortfall[member] == 0
    assert feasible > 50


@pytest.mark.parametrize("objective", ["energy", "waiting"])
@pytest.mark.parametrize(("riders", "round_trips"), [(150, False), (150, True), (900, True)])
def test_the_dynamic_program_against_enumeration(tmp_path, objective, riders, round_trips):
    keys = {"min_headway_s": 600, "max_headway_s": 1800, "max_trips": 10 if round_trips else 6}
    folder = random_case(tmp_path, 2, riders, round_trips=round_trips, **keys)
    model = energy_model(folder, objective=objective, grid_s=600)
    costs = []
    for timetable in every_timetable(model):
        loading, queue_min, energy_kj = reference_figures(timetable, model.case)
        cost = energy_kj if objective == "energy" else queue_min
        costs.append(cost + model.prices.per_unserved * loading.unserved)
    relaxed = model.first_plan()
    assert len(costs) > 20
    if riders == 150:
        assert (relaxed.bound, relaxed.caveat) == (pytest.approx(min(costs)), None)
    else:
        assert relaxed.bound < min(costs)
        assert "capacity" in relaxed.caveat


def test_no_bound_is_claimed_where_full_trains_could_save_energy(tmp_path):
    """On a long ride it pays to be left behind and sit, so the pair table overstates the cost."""
    folder = write_case(
        tmp_path,
        sections="from,to,run_s\nA,B,3000\nB,C,3000\n",
        demand="origin,destination,start,end,passengers\nA,C,08:00,08:01,110\n",
        energy={"train_crowded": 50},
    )
    assert energy_model(folder).first_plan().bound is None
    assert energy_model(folder, objective="waiting").first_plan().bound is not None


@pytest.mark.parametrize(
    ("name", "keys", "wait_min", "fleet"),
    [
        ("santiago-line1", {}, 9192.5, 6),
        ("bengaluru-purple", {"capacity": 1e6, "max_fleet": 99}, 1_624_164, 39),
    ],
)
def test_exact_reaches_the_reference_optima(shared_case, name, keys, wait_min, fleet):
    model = {"objective": "waiting", "trips": "fixed"}
    result = jaxrail.solve(shared_case(name), model=model, solver="exact", set=keys)
    assert result.metrics["wait_min"] == pytest.approx(wait_min, rel=1e-5)
    assert (result.bound, result.stopped_by) == (result.objective, "optimal")
    assert result.metrics["fleet"] == fleet


def test_a_feasible_timetable_on_the_grid_encodes_to_itself():
    model = energy_model("yizhuang", {"max_fleet": 10})
    again = model.decode(model.encode(model.case.timetable))
    assert (again.departure_s == model.case.timetable.departure_s).all()
    assert fleet_size(again, 240) == 10


def test_the_bundled_case_is_the_papers_and_the_generators(tmp_path):
    make_yizhuang.write_tables(tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_text() == (BUNDLED / "yizhuang" / path.name).read_text()
    before, after = jaxrail.evaluate(), jaxrail.evaluate(timetable="timetable-paper.csv")
    assert (before.metrics["trips"], after.metrics["trips"]) == (2 * 99, 2 * 105)
    assert before.metrics["served"] == pytest.approx(108_062)
    assert before.feasible
    assert after.violations["max_headway"] == 24 * (19 - 15) * 60
    assert "reconstructed" in before.notes[0]


@pytest.mark.parametrize(
    ("tables", "model", "message"),
    [
        ({"sections": SECTIONS + "A,C,100,1\n"}, {}, "form a loop"),
        ({"min_headway_s": 70, "max_headway_s": 110}, {}, "no multiple of 60 s"),
        ({"end": "40:00"}, {"grid_s": 1}, "past the limit"),
        ({}, {"trips": "fixed"}, "need max_trips"),
    ],
)
def test_what_the_model_cannot_do_is_refused_with_the_reason(tmp_path, tables, model, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.solve(write_case(tmp_path, **tables), model={"name": "energy"} | model)


def test_a_branching_line_is_refused_when_the_model_is_named(shared_case):
    with pytest.raises(jaxrail.InputError, match="form branches"):
        jaxrail.solve(shared_case("hangzhou-line1"), model="energy")
