"""The routing model's costs, rules and space of plans."""

import csv
import io
from dataclasses import replace
from itertools import compress

import jax
import numpy as np
import pytest

from experiments.cases import routing as make_routing_cases
from experiments.cases.plain_trips import numbered_trips
from experiments.papers.routing_figures import NETWORK13, TABLE_4, TABLE_7, TABLE_12
from experiments.papers.routing_plans import paper_timetable, routing_model
from jaxrail.case.fleet import fleet_size
from jaxrail.case.folder import BUNDLED
from jaxrail.models.routing.exact import Enumerator
from jaxrail.models.routing.genome import UNUSED, RoutingPlan, trips_of
from jaxrail.models.routing.methods import static_figures
from jaxrail.models.routing.problem import fleet, violation
from jaxrail.models.routing.space import compatibility_matrix
from jaxrail.search.problem import for_each, take
from tests.reference import operating
from tests.reference import routing as reference
from tests.support.cases import DEMAND_HEADER, with_column
from tests.support.routing_cases import random_network, reference_plans

pytestmark = pytest.mark.xdist_group("routing")


def listed(model):
    """Every plan, as the reference writes it."""
    tables, step_s = model.space.tables, model.settings.step_s
    return [
        tuple(
            (
                routing,
                tables.headway_s[headway],
                tuple(step_s * np.array(first)[tables.runs[routing]]),
            )
            for routing, headway, first in zip(*plan, strict=True)
            if routing != UNUSED
        )
        for batch in model.listing().batches
        for plan in zip(*(part.tolist() for part in batch), strict=True)
    ]


def test_table_12_costs_come_out_exactly_and_keep_the_rules():
    model = routing_model("guangzhou3", {"max_headway_s": 540})
    found = [model.assess(paper_timetable(model, one.plan)) for one in TABLE_12.values()]
    assert [one.metrics["cost"] for one in found] == [one.cost for one in TABLE_12.values()]
    assert len(found) == 20 and not any(one.violations for one in found)
    at_8_min = routing_model("guangzhou3")
    assert set(at_8_min.assess(found[0].timetable).violations) == {"max_headway"}


def test_table_4_and_network13_costs():
    toy = routing_model("toy_y")
    for method, plan in (("integrated", TABLE_7[1, 1].plan), ("staged", {1: (6, 0), 4: (8, 8)})):
        timetable = paper_timetable(toy, plan)
        assert {n: timetable.route.count(str(n)) for n in plan} == TABLE_4[method].trains
        assert toy.assess(timetable).metrics["cost"] == TABLE_4[method].cost
    network = routing_model("network13")
    found = network.assess(paper_timetable(network, {2: (6, 6), 9: (8, 0), 12: (8, 0)}))
    assert (found.metrics["cost"], found.violations) == (NETWORK13["cost"], {})


@pytest.mark.parametrize(
    ("one", "other", "period", "fits"),
    [(4, 3, 60, False), (10, 5, 30, True), (10, 15, 30, True), (5, 6, 30, False)],
)
def test_the_compatibility_examples_of_section_4_3(one, other, period, fits):
    matrix = compatibility_matrix(range(1, 16), period, 2)
    assert matrix[one - 1, other - 1] == matrix[other - 1, one - 1] == fits


def test_the_matrix_of_section_5_1_is_the_one_that_prunes_toy_y():
    assert (compatibility_matrix(range(5, 9), 50, 2) == np.eye(4)).all()
    space = routing_model("toy_y").space
    matrices = Enumerator(space, 3).compatible[space.tables.clash_kind[:4, 0, :4, 0]]
    for one, other in np.ndindex(4, 4):
        shares_track = {one + 1, other + 1} in ({1, 2}, {1, 3}, {2, 4})
        assert (matrices[one, other] == (np.eye(4) if shares_track else 1)).all()


def test_compatibility_over_an_hour_is_the_papers_two_conditions():
    expected = [[reference.compatible(a, b, 60, 2) for b in range(2, 11)] for a in range(2, 11)]
    assert compatibility_matrix(range(2, 11), 60, 2).tolist() == expected


@pytest.mark.parametrize(("case", "count"), [("toy_y", 7), ("network13", 67), ("guangzhou3", 28)])
def test_sets_of_routings_that_cover(case, count):
    assert len(routing_model(case).covers.routing) == count


@pytest.mark.parametrize(
    ("track", "two_way", "keys"),
    [
        ("y", False, {"max_headway_s": 360}),
        ("loop", False, {"max_headway_s": 360, "min_headway_s": 100, "routing": {"step_s": 120}}),
        ("y", True, {"max_headway_s": 360, "routing": {"step_s": 120, "max_routings": 2}}),
        ("line", True, {"end": "08:05", "routing": {"step_s": 150, "max_routings": 2}}),
    ],
)
def test_the_enumeration_is_the_brute_force(tmp_path, track, two_way, keys):
    keys = {"end": "08:20", "turnbacks": "bd" if track == "loop" else "c"} | keys
    model = routing_model(random_network(tmp_path, track, 3, two_way=two_way, **keys))
    # The reference lets a first departure fall after the window, and so runs no train.
    period_s = model.case.end_s - model.case.start_s
    expected = [
        plan for plan, _ in reference_plans(model) if max(max(s[2]) for s in plan) <= period_s
    ]
    assert len(expected) > 100 and sorted(listed(model)) == sorted(expected)
    assert model.listing()[:2] == (len(expected), True)


def _timetables(model):
    batches = model.listing().batches
    return [model.decode(take(batch, n)) for batch in batches for n in range(len(batch.routing))]


@pytest.mark.parametrize(("turnbacks", "round_trips"), [("", False), ("", True), ("c", True)])
def test_the_plans_listed_are_those_that_keep_the_junction_headway(
    tmp_path, turnbacks, round_trips
):
    keys = {"end": "08:16", "min_headway_s": 30, "routing": {"step_s": 120, "max_routings": 2}}
    keys |= {"two_way": round_trips, "round_trips": round_trips}
    folder = random_network(tmp_path, "y", 3, turnbacks=turnbacks, **keys)
    free = routing_model(folder)
    ruled = routing_model(with_column(folder, "stations", "junction_headway_s", {"c": 150}))
    trips = (numbered_trips(one, free.case) for one in _timetables(free))
    keeps = [not operating.junction_headway(one, {2: 150}) for one in trips]
    expected = set(compress(listed(free), keeps))
    assert 0 < len(expected) < len(keeps) and set(listed(ruled)) <= expected
    # A routing that starts at the junction is kept apart even where nothing runs on behind it.
    assert bool(ruled.listing().restriction) == bool(turnbacks)
    assert (set(listed(ruled)) == expected) == (not turnbacks)


def test_a_search_counts_trainsets_by_formation(tmp_path):
    folder = random_network(tmp_path, "y", 3, routing={"step_s": 240})
    (folder / "routings.csv").write_text("routing,from,to,capacity\nlong,a,e,200\nusual,a,g,\n")
    model = routing_model(folder)
    plans, tables = next(iter(model.listing().batches)), jax.device_put(model.space.tables)
    counted = jax.jit(jax.vmap(lambda plan: fleet(tables, plan, trips_of(tables, plan, 64))))(plans)
    trips = [numbered_trips(model.decode(take(plans, n)), model.case) for n in range(len(counted))]
    assert counted.tolist() == [len(operating.trainsets(one, 120)) for one in trips]
    mixed = [len(operating.trainsets([(1, calls) for _, calls in one], 120)) for one in trips]
    assert (counted > np.array(mixed)).any()


@pytest.mark.parametrize("round_trips", [False, True])
def test_pruning_by_fleet_loses_no_plan_that_keeps_it(tmp_path, round_trips):
    keys = {"end": "08:24", "round_trips": round_trips, "routing": {"step_s": 240}}
    folder = random_network(tmp_path, "y", 3, turnbacks="", **keys)
    free = routing_model(folder)
    fleets = np.array([fleet_size(one, free.case.turnaround_s) for one in _timetables(free)])
    pruned = 0
    for limit in range(fleets.min() - 4, fleets.max()):
        kept = set(listed(routing_model(folder, {"max_fleet": max(limit, 0)})))
        is_kept = np.array([plan in kept for plan in listed(free)])
        assert is_kept[fleets <= limit].all()
        pruned += (~is_kept).sum()
    assert pruned > 0


def test_a_large_space_is_estimated_closely_and_listed_once():
    model = routing_model("guangzhou3", {"routing": {"step_s": 30}})
    found = model.listing()
    plans = np.concatenate(
        [np.column_stack([*batch[:2], batch.first[..., 0]]) for batch in found.batches]
    )
    assert not found.is_exact and found.plans == pytest.approx(len(plans), rel=0.05)
    assert len(np.unique(plans @ 20 ** np.arange(9))) == len(plans)


@pytest.mark.slow
@pytest.mark.parametrize(("track", "round_trips"), [("tree", True), ("loop", False)])
def test_the_search_sees_the_rules_as_the_checks_do(tmp_path, track, round_trips):
    keys = {"max_trips": 40, "max_headway_s": 900, "round_trips": round_trips}
    model = routing_model(random_network(tmp_path, track, 2, **keys))

    @jax.jit
    def drawn(problem, key):
        def amount(plan, max_fleet):
            trips = trips_of(problem.tables, plan, 512)
            return violation(problem.tables, plan, trips, max_fleet)

        plans = for_each(problem.legalise, key, jax.vmap(problem.sample)(jax.random.split(key, 80)))
        amounts = jax.vmap(lambda plan: (amount(plan, None), amount(plan, 0)))(plans)
        return plans, for_each(problem.legalise, jax.random.key(1), plans), *amounts

    plans, again, amounts, with_no_fleet = jax.device_get(drawn(model.problem(), jax.random.key(0)))
    seen = set()
    for n, amount in enumerate(amounts):
        timetable = model.decode(take(plans, n))
        found = model.assess(timetable)
        assert (amount > 0) == bool(found.violations)
        assert with_no_fleet[n] - amount == pytest.approx(found.metrics["fleet"])
        if not found.violations:
            for same in (take(again, n), model.encode(timetable)):
                np.testing.assert_array_equal(model.decode(same).departure_s, timetable.departure_s)
        seen |= {frozenset(found.violations)}
    assert {frozenset(), frozenset({"trips"})} <= seen
    assert frozenset().union(*seen) == {"min_headway", "trips"}


@pytest.mark.parametrize(
    ("plan", "set", "broken"),
    [
        ({1: (7, 7), 2: (7, 6)}, {}, {"min_headway": 7 * 60}),
        ({1: (4, 4), 4: (8, 8)}, {}, {"min_headway": 11 * 60}),
        ({1: (10, 10), 4: (8, 8)}, {}, {"max_headway": 4 * 120}),
        ({1: (8, 8), 4: (8, 11)}, {}, {"even_headway": 180}),
        ({1: (8, 8)}, {}, {"cover": 1}),
        ({1: (8, 8), 4: (8, 8)}, {"routing.max_routings": 1}, {"max_routings": 1}),
    ],
)
def test_each_rule_has_its_amount(plan, set, broken):
    model = routing_model("toy_y", set)
    assert model.assess(paper_timetable(model, plan)).violations == broken


def test_a_missing_train_and_a_strange_path_are_listed():
    model = routing_model("toy_y")
    timetable = paper_timetable(model, {1: (8, 8), 4: (8, 8)})
    gapped = timetable.take(np.arange(len(timetable)) != 2)
    assert model.assess(gapped).violations == {"max_headway": 480, "even_headway": 480}
    station = timetable.station.copy()
    station[0, 2] = -1
    assert model.assess(replace(timetable, station=station)).violations["candidates"] == 1


@pytest.mark.parametrize("track", ["line", "y", "tree", "loop"])
def test_the_baseline_runs_as_much_as_the_result_and_keeps_even_headways(tmp_path, track):
    model = routing_model(random_network(tmp_path, track, 0, max_headway_s=900, min_headway_s=30))
    plans = next(iter(model.listing().batches))
    for n in range(5):
        like = model.decode(take(plans, n))
        baseline = model.baseline(like)
        each_way = (
            model.space.tables.sections[:, 0].max() * model.assess(baseline).metrics["routings"]
        )
        assert abs(baseline.section_counts.sum() - like.section_counts.sum()) <= each_way
        assert set(model.assess(baseline).violations) <= {"max_headway"}


def test_static_waiting_is_half_the_joint_headway_with_changes_and_overload(tmp_path):
    folder = random_network(tmp_path, "y", 0, two_way=False, turnbacks="c", capacity=10)
    (folder / "demand.csv").write_text(DEMAND_HEADER + "a,b,08:00,09:00,100\nb,g,08:00,08:10,110\n")
    model = routing_model(folder, {"routing": {"transfer_weight": 2, "transfer_penalty_s": 60}})
    names = [one.name for one in model.space.candidates]
    routing = [[names.index(name) for name in ("a to c", "a to e", "c to g")]]
    headway = [[model.space.headways.index(minutes) for minutes in (6, 3, 6)]]
    wait_min = static_figures(model.space, RoutingPlan(np.array(routing), np.array(headway), None))[
        1
    ]
    assert wait_min == pytest.approx(100 * 1 + 110 * (1 + 2 * (1 + 3)) + (110 - 100) * 30)


@pytest.mark.parametrize("name", ["toy_y", "network13", "guangzhou3"])
def test_the_bundled_tables_are_the_generators(tmp_path, name):
    make_routing_cases.write_tables(name, tmp_path)
    made = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert len(made) == 4
    for file, text in made.items():
        rows = (
            list(csv.reader(io.StringIO(one)))
            for one in (text, (BUNDLED / name / file).read_text())
        )
        for ours, stored in zip(*rows, strict=True):
            assert ours == stored or (
                ours[:-1] == stored[:-1]
                and float(ours[-1]) == pytest.approx(float(stored[-1]), abs=2e-3)
            )
