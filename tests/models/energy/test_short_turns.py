"""Short turns and frozen trips: the fast loading, the search's own rule check, and refusals."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from experiments.cases.plain_trips import numbered_trips
from experiments.gpu.step import as_on_a_gpu, step_of
from experiments.gpu.summary import estimated_summary
from jaxrail.case.fleet import with_blocks
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.energy.short_turns.genome import Service, Trips
from jaxrail.models.energy.short_turns.problem import ShortTurnProblem
from jaxrail.models.energy.short_turns.rerouting import STEPS, path_step_by_step, path_trip_by_trip
from jaxrail.run.job import Job
from jaxrail.search.problem import take
from tests.reference import operating
from tests.reference import queue as reference
from tests.support.cases import (
    TIMETABLE_HEADER,
    random_case,
    reference_figures,
    reference_trips,
    stages_of,
    trip_rows,
    write_case,
)
from tests.support.short_turn_cases import short_turn_model, toy

passenger_costs = jax.jit(ShortTurnProblem.passenger_costs)
checked = jax.jit(jax.vmap(ShortTurnProblem.violation_and_fleet, (None, 0)))


def zoned_case(folder, seed, **keys):
    """Six stations, of which the first two, the fourth and the last are turnbacks."""
    path = random_case(folder, seed, **keys) / "stations.csv"
    lines = zip(path.read_text().splitlines(), ["turnback", 1, 1, 0, 1, 0, 1], strict=True)
    path.write_text("".join(f"{line},{flag}\n" for line, flag in lines))
    return folder


def random_plans(model, seed, count, gaps=(3, 9), from_slot=1, short=0.5):
    """Trips at random gaps, a share of them `short`, with no regard for the rules."""
    random, line, limits, plans = np.random.default_rng(seed), model.line, model.limits, []
    frozen_row, frozen = line.frozen_trips()
    for _ in range(count):
        slot = limits.last_slot - random.integers(*gaps, (2, 24)).cumsum(axis=1)
        row, place = np.nonzero(slot >= from_slot)
        ends = np.sort([random.choice(limits.zones + 1, 2, replace=False) for _ in row]).T
        ends = np.where(random.random(len(row)) > short, [[0], [limits.zones]], ends)
        free = (slot[row, place], *ends, *np.zeros((2, len(row)), bool))
        plans.append(line.listed(np.append(frozen_row, row), Trips(*map(np.append, frozen, free))))
    return jax.tree.map(lambda *parts: np.stack(parts), *plans)


@pytest.mark.parametrize(
    ("objective", "loading"), [("waiting", "cpu"), ("waiting", "gpu"), ("energy", "gpu")]
)
def test_the_zone_form_agrees_with_both_simulators(tmp_path, objective, loading):
    left_behind = 0
    for seed, (riders, roomy) in enumerate([(300, False), (2000, True), (6000, False)]):
        folder = zoned_case(tmp_path / str(seed), seed, riders=riders)
        # Crowding takes each queue to grow evenly between trains, and these come in bursts.
        tolerance = 1e-3 if objective == "waiting" or roomy else 5e-2
        platforms = {"energy": {"platform_free": 1e4, "platform_crowded": 2e4}} if roomy else {}
        model = short_turn_model(folder, platforms, objective=objective, loading=loading)
        problem, plans = model.problem(), random_plans(model, seed, 3)
        # Apart, since the price of the unserved would hide any other error.
        prices = [problem.prices._replace(per_unserved=0.0), problem.prices]
        served, whole = passenger_costs(problem, prices, plans)
        whole += model.first_plan().fixed_cost
        for number in range(3):
            timetable = model.decode(Service(take(plans, number), None, None))
            general = model.assess(timetable)
            _, queue_min, energy_kj = reference_figures(timetable, model.case)
            energy_kj = general.metrics["energy_kj"] if roomy else energy_kj
            expected = energy_kj if objective == "energy" else queue_min
            assert served[number] == pytest.approx(expected, rel=tolerance)
            assert whole[number] == pytest.approx(general.objective, rel=1e-2)
            left_behind += general.metrics["left_behind"]
    assert left_behind > 10_000


def test_both_forms_of_the_longest_path_gain_the_same():
    random, count, stations = np.random.default_rng(0), 60, 4
    moves = 1 - np.eye(stations, dtype=int)
    steps = 1 + moves * random.integers(15, 50, (count, stations, stations))
    gain = np.float32(moves * random.normal(-1.5, 1, (count, STEPS, stations, stations)))
    may_start, may_end = np.eye(stations, dtype=bool)[random.integers(stations, size=(2, count))]
    may_start[::3], may_end[::4] = True, True
    last_step, gains = random.integers(-1, STEPS, count), []
    for find in (path_step_by_step, path_trip_by_trip):
        _, (step, here, there) = jax.jit(jax.vmap(find))(steps, gain, may_start, may_end, last_step)
        gains.append(gain[np.arange(count)[:, None], step.clip(max=STEPS - 1), here, there].sum(1))
    assert gains[1] == pytest.approx(gains[0], abs=1e-4)
    assert (gains[0] > 0).sum() > count / 2


@pytest.mark.parametrize("loading", ["cpu", "gpu"])
def test_no_shape_depends_on_the_demand(tmp_path, loading):
    demand = "origin,destination,start,end,passengers\nC,B,07:13,09:41,0\n"
    folders = toy(tmp_path / "a"), toy(tmp_path / "b", demand=demand)
    one, other = (short_turn_model(folder, loading=loading).problem() for folder in folders)
    assert jax.tree.structure(one) == jax.tree.structure(other)
    assert list(map(np.shape, jax.tree.leaves(one))) == list(map(np.shape, jax.tree.leaves(other)))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(other))


def test_a_step_on_a_gpu_is_shallow_and_every_loop_has_a_limit(tmp_path):
    job = Job.read(case=zoned_case(tmp_path, 0), model={"short_turns": True}, solver="ga")
    with as_on_a_gpu(), step_of(job, 1024) as step:
        summary = estimated_summary(step)
    assert summary["uncounted_loops"] == []
    assert 100 < summary["launches"] <= 3000 and summary["host_waits"] <= 200


def test_the_search_passes_no_plan_that_breaks_a_rule(tmp_path):
    given = TIMETABLE_HEADER + "".join(
        [
            trip_rows("a", "ABC", 1.3),
            trip_rows("b", "AB", 1.5),
            trip_rows("c", "CBA", 9.1, run_s=171, dwell_s=12),
            trip_rows("d", "BC", 19.4),
            trip_rows("e", "ABC", 13.6, run_s=160, dwell_s=55),
            trip_rows("f", "CBA", 17.2, run_s=190),
        ]
    )
    stations = "station,dwell_s,turnback\nA,30,1\nB,30,1\nC,30,1\n"
    folder = write_case(tmp_path, stations, timetable=given, max_trips=14, max_fleet=5)
    model = short_turn_model(folder, freeze_before="08:20")
    limits, count = model.limits, 150
    plans = random_plans(model, 0, count, (5, 14), limits.earliest[0, 0] - 1, short=0.2)
    parked = np.tile(np.int32([5, 0, 0]), (count, 1))
    violation, fleet = checked(model.problem(), Service(plans, parked, np.ones(count, bool)))
    seen = set()
    for number in range(count):
        timetable = model.decode(Service(take(plans, number), None, None))
        trips = reference_trips(timetable, model.case)
        assert fleet[number] == reference.fewest_trainsets(trips, model.case.turnaround_s)
        broken = set(model.breaches(timetable)[0])
        seen |= broken
        assert violation[number] > 0 or not broken
        seen |= {"passed"} if violation[number] == 0 else set()
    assert seen >= {"passed", "min_headway", "max_headway", "trips", "fleet"}

    # No new trip can take the trainset of a frozen trip of another formation.
    longer = replace(model.case.timetable, capacity=np.array([200, np.nan, 200, 100, 100, np.nan]))
    model = short_turn_model(folder, given=longer, freeze_before="08:20")
    _, fleet = checked(model.problem(), Service(plans, parked, np.ones(count, bool)))
    assert model.limits.fleet == 4
    for number in range(count):
        trips = numbered_trips(model.decode(Service(take(plans, number), None, None)), model.case)
        assert fleet[number] + 1 == len(operating.trainsets(trips, model.case.turnaround_s))


def frozen_case(folder, rows):
    return write_case(folder, timetable=TIMETABLE_HEADER + "".join(rows), max_trips=20, max_fleet=9)


def timetable_of(model, folder, rows):
    (folder / "other.csv").write_text(TIMETABLE_HEADER + "".join(rows))
    return read_timetable(folder / "other.csv", model.case.network, model.case.spelling)


def test_only_what_frozen_trips_break_by_themselves_is_excused(tmp_path):
    past = [trip_rows("a", "ABC", 0), trip_rows("b", "ABC", 1), trip_rows("c", "ABC", 18)]
    model = short_turn_model(frozen_case(tmp_path, past), freeze_before="08:19")
    kept = model.assess(timetable_of(model, tmp_path, [*past, trip_rows("d", "ABC", 22)]))
    assert kept.violations == {}
    assert "min_headway, 240 s short, in all; max_headway, 240 s over" in kept.notes[-1]
    for rows, broken in [
        ([*past, trip_rows("d", "ABC", 20)], {"min_headway": 120}),
        ([*past, trip_rows("d", "ABC", 34)], {"max_headway": 120}),
        ([*past[:2], trip_rows("c", "ABC", 16)], {"frozen": 2}),
        ([*past, trip_rows("d", "ABC", 9)], {"frozen": 1}),
    ]:
        assert model.assess(timetable_of(model, tmp_path, rows)).violations == broken


def test_frozen_trips_keep_their_names_and_their_trainsets(tmp_path):
    past = [trip_rows("T001", "ABC", 0.2), trip_rows("x", "CBA", 1), trip_rows("y", "CBA", 9)]
    model = short_turn_model(frozen_case(tmp_path, past))
    given = replace(model.case.timetable, block=("red", "B01", "red"))
    model = short_turn_model(tmp_path, given=given, freeze_before="08:10")
    planned = with_blocks(model.decode(model.first_plan().genome), model.case.turnaround_s)
    assert (planned.train[:3], planned.block[:3]) == (given.train, given.block)
    assert len(set(planned.train)) == len(planned) > 3
    assert {"red", "B01"} < set(planned.block[3:])


def test_a_round_trip_is_frozen_whole(tmp_path):
    rows = [trip_rows("out", "ABC", 5), trip_rows("back", "CBA", 12)]
    folder = frozen_case(tmp_path, [*rows, trip_rows("next", "ABC", 15)])
    for round_trips, frozen in [(False, ("out",)), (True, ("out", "back"))]:
        model = short_turn_model(folder, {"round_trips": round_trips}, freeze_before="08:10")
        assert model.frozen.train == frozen


def test_frozen_trips_past_a_limit_end_the_run_with_the_reason(tmp_path):
    folder = frozen_case(tmp_path, [trip_rows(f"t{n}", "ABC", 4 * n) for n in range(3)])
    for limit, reason in [({"max_fleet": 2}, "need 3 trainsets"), ({"max_trips": 2}, "count as 3")]:
        result = jaxrail.solve(folder, model={"freeze_before": "08:10"}, set=limit)
        assert not result.feasible
        assert reason in result.notes[-1]


def test_auto_first_solves_the_same_day_without_short_turns(tmp_path):
    folder = toy(tmp_path, timetable=TIMETABLE_HEADER + trip_rows("a", "ABC", 1))
    first, _ = stages_of(short_turn_model(folder), "energy")
    assert type(first.space.decode.__self__) is EnergyModel
    first, _ = stages_of(short_turn_model(folder, freeze_before="08:05"), "energy")
    all_stop = first.space.decode.__self__
    assert (all_stop.short_turns, all_stop.frozen.train) == (False, ("a",))
    assert len(stages_of(all_stop, "energy")) == 1


def test_without_a_turnback_the_plain_model_runs():
    result = jaxrail.solve(model={"short_turns": True})
    assert result.stopped_by == "optimal"
    assert any("every trip is full-length" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "solver", "message"),
    [
        ({}, "exact", "exact cannot apply, since the dynamic program"),
        ({}, "gradient", "gradient cannot apply"),
        ({}, "paper", "paper cannot apply"),
        ({"trips": "fixed"}, "auto", "model.trips: .*need model.trips=free"),
        ({"freeze_before": "08:05"}, "auto", "model.freeze_before: .*give start="),
        ({"freeze_before": "08:17"}, "auto", "model.freeze_before: it is after end"),
        ({"freeze_before": "noon"}, "auto", "model.freeze_before: 'noon' is not a time"),
        ({"trade_off": "money"}, "nsga2", "model.trade_off: .*'train_km' or 'fleet'"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, options, solver, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.solve(toy(tmp_path), model={"short_turns": True} | options, solver=solver)


def test_too_many_turnbacks_are_refused(tmp_path):
    path = random_case(tmp_path, 0, stations=25) / "stations.csv"
    path.write_text("station,dwell_s,turnback\n" + "".join(f"s{n},30,1\n" for n in range(25)))
    with pytest.raises(jaxrail.InputError, match=r"stations\.csv: .*25 stations, past the limit"):
        jaxrail.solve(tmp_path, model={"short_turns": True})
