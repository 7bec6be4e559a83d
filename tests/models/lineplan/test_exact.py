"""The lineplan model's exact method, against a brute force over all plans."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
import yaml

from experiments.cases.lineplan_instances import write_instance
from jaxrail.case.fleet import fleet_size
from jaxrail.case.folder import load_case
from jaxrail.models.lineplan import exact
from jaxrail.models.lineplan.corridor import Corridor, Train
from jaxrail.models.lineplan.exact_program import count_runs, every_train, runs_of
from jaxrail.passengers.seats.simulation import allocate

HEADER = "train,from,to,earliest,latest,max_stops,fare_per_km\n"
ONE_WAY = "P,A,D,07:00,07:03,4,0.28\nQ,A,D,07:03,07:06,3,0.33\nR,A,C,07:09,07:09,3,0.28"
PASSING = "P,A,D,07:00,07:03,4,0.28\nQ,A,D,07:06,07:09,2,0.2\nR,A,D,07:21,07:21,3,0.33"
TWO_WAY = "P,A,C,07:00,07:03,3,0.28\nQ,C,A,07:30,07:36,3,0.28\nR,A,C,07:06,07:06,2,0.25"
TINY = {
    # Greedy seating leaves someone behind in the best plan with a free allocation.
    "one way": {"names": "ABCD", "candidates": ONE_WAY, "capacity": 120},
    "overtaking": {
        "names": "ABCD",
        "candidates": PASSING,
        "dwell_s": 600,
        "max_trips": 2,
        "capacity": 250,
    },
    "fleet": {"names": "ABC", "candidates": TWO_WAY, "max_fleet": 1, "turnaround_s": 780},
    # Only the train back needs to be long, but the one trainset cannot change its length.
    "formations": {"names": "ABC", "candidates": TWO_WAY, "max_fleet": 1, "capacity": 200},
}


def tiny(folder, names, candidates, dwell_s=120, **settings):
    rng = np.random.default_rng(0)
    routes = [names, names[::-1]] if candidates == TWO_WAY else [names]
    tables = {
        "stations": ["station,dwell_s", *(f"{name},{dwell_s}" for name in names)],
        "sections": ["from,to,run_s,km"],
        "demand": ["origin,destination,start,end,passengers"],
        "candidates": [HEADER + candidates],
    }
    for route in routes:
        tables["sections"] += [f"{route[k]},{route[k + 1]},600,30" for k in range(len(route) - 1)]
        for (origin, destination), _ in product(combinations(route, 2), range(2)):
            minute = rng.integers(0, 15) + 10 * route.index(origin)
            window = f"07:{minute:02d},07:{minute + 2:02d}"
            tables["demand"].append(f"{origin},{destination},{window},{rng.integers(20, 80)}")
    for table, lines in tables.items():
        (folder / f"{table}.csv").write_text("\n".join(lines) + "\n")
    usual = {"format": 1, "name": "Tiny", "start": "07:00", "end": "09:00", "capacity": 150}
    usual |= {"min_headway_s": 180, "max_headway_s": 7200}
    usual |= {"lineplan": {"max_trains": 3, "step_s": 180}}
    (folder / "case.yaml").write_text(yaml.safe_dump(usual | settings))
    return Corridor.of(load_case(folder))


def keeps_rules(corridor, trains):
    candidates, case = corridor.candidates, corridor.case
    entries_s = [
        {
            (candidates.direction[train.candidate], candidates.first[train.candidate] + k): time_s
            for k, time_s in enumerate(corridor.times_s(train)[1, :-1])
        }
        for train in trains
    ]
    for one, other in combinations(entries_s, 2):
        gaps_s = np.array([one[section] - other[section] for section in one.keys() & other.keys()])
        if not ((gaps_s >= corridor.headway_s).all() or (gaps_s <= -corridor.headway_s).all()):
            return False
    if len(trains) > corridor.max_trains or sum(map(len, entries_s)) > corridor.case.max_sections:
        return False
    return case.max_fleet is None or (
        fleet_size(corridor.timetable(trains), case.turnaround_s, case.capacity) <= case.max_fleet
    )


def objective_of(corridor, trains):
    if not keeps_rules(corridor, trains):
        return np.inf
    settings, candidates, groups = corridor.settings, corridor.candidates, corridor.groups
    fare_per_km = candidates.fare_per_km[[train.candidate for train in trains]]
    seats = corridor.case.capacity * np.array([1 + train.is_long for train in trains])
    fare_s_per_km = fare_per_km * 3600 / settings.value_of_time_per_h
    seating = allocate(groups, corridor.routes, corridor.timetable(trains), seats, fare_s_per_km)
    if seating.unseated.any():
        return np.inf
    operator = 0
    for train in trains:
        km = np.ptp(corridor.at_km[candidates.direction[train.candidate], train.stops])
        unit_cost = settings.unit_cost_per_h * np.ptp(corridor.times_s(train)) / 3600
        if train.is_long:
            operator += km * settings.long_cost_per_km + unit_cost * settings.long_unit_factor
        else:
            operator += km * settings.short_cost_per_km + unit_cost
    each = fare_per_km[seating.trip] * groups.km[seating.group]
    each += settings.value_of_time_per_h * (seating.ride_s + seating.deviation_s) / 3600
    return corridor.weights @ [operator, each @ seating.passengers]


def every_plan(corridor):
    options = []
    for candidate, (_, _, first, last, _, shifts, max_stops, _) in enumerate(
        zip(*corridor.candidates, strict=True)
    ):
        patterns = map(np.array, product([False, True], repeat=corridor.routes.shape[1]))
        allowed = [
            stops
            for stops in patterns
            if 2 <= stops.sum() <= max_stops
            and np.flatnonzero(stops)[[0, -1]].tolist() == [first, last]
        ]
        choices = product(range(shifts + 1), allowed, [False, True])
        options.append([None, *(Train(candidate, *choice) for choice in choices)])
    plans = ([train for train in plan if train] for plan in product(*options))
    return [plan for plan in plans if plan]


@pytest.mark.parametrize("name", TINY)
def test_the_proven_optimum_is_that_of_a_brute_force(name, tmp_path, monkeypatch, capfd):
    corridor = tiny(tmp_path, **TINY[name])
    objective = partial(objective_of, corridor)
    least = min(map(objective, every_plan(corridor)))
    for variants in (exact.VARIANTS, (8,), ()):
        monkeypatch.setattr(exact, "VARIANTS", variants)
        found = exact.optimum(corridor, objective, None)
        assert found.is_proven and not found.is_infeasible
        assert objective(found.trains) == pytest.approx(least)
        assert found.bound == pytest.approx(least)
        assert found.free_bound - 1e-6 <= exact.free_allocation_cost(corridor, found.trains)
        assert exact.free_allocation_cost(corridor, found.trains) <= least + 1e-6
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", TINY)
def test_the_program_itself_holds_every_rule(name, tmp_path, monkeypatch):
    corridor = tiny(tmp_path, **TINY[name])
    monkeypatch.setattr(exact, "VARIANTS", ())
    monkeypatch.setattr(exact, "MAX_ROUNDS", 1)
    found = exact.optimum(corridor, partial(exact.free_allocation_cost, corridor), None)
    assert found.is_proven and keeps_rules(corridor, found.trains)


def test_a_search_cut_short_keeps_a_valid_bound(tmp_path, monkeypatch):
    corridor = tiny(tmp_path, **TINY["one way"])
    assert exact.optimum(corridor, lambda _: np.inf, 0) == (None, None, None, False, False)
    monkeypatch.setattr(exact, "MAX_ROUNDS", 1)
    found = exact.optimum(corridor, lambda _: np.inf, None)
    assert found.trains is None and not found.is_proven and not found.is_infeasible
    assert found.bound == found.free_bound


def test_cuts_prove_that_greedy_seating_fails_in_every_plan(tmp_path):
    corridor = tiny(tmp_path, "ABCD", ONE_WAY, capacity=110)
    objective = partial(objective_of, corridor)
    found = exact.optimum(corridor, objective, None)
    assert found.is_infeasible and found.free_bound is not None
    assert min(map(objective, every_plan(corridor))) == np.inf


def test_too_few_seats_are_proven_infeasible(tmp_path):
    corridor = tiny(tmp_path, "ABCD", ONE_WAY, capacity=20)
    found = exact.optimum(corridor, partial(objective_of, corridor), None)
    assert found == (None, None, None, False, True)
    assert exact.free_allocation_cost(corridor, every_plan(corridor)[-1]) == np.inf


@pytest.mark.parametrize("seed", [0, 1])
def test_the_size_is_counted_without_listing(seed, tmp_path):
    corridor = Corridor.of(load_case(write_instance(tmp_path, seed)))
    runs = runs_of(corridor, every_train(corridor))
    assert count_runs(corridor) == (len(runs.trains), np.isfinite(runs.rider_cost).sum())
    assert exact.why_too_large(corridor) is None


def test_the_bundled_case_is_refused():
    reason = exact.why_too_large(Corridor.of(load_case("yinchuan_xian")))
    assert reason.startswith("the case has") and reason.endswith(f"{exact.MAX_RUNS:,}")
