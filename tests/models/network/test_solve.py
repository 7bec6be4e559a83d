"""Whole searches: against enumerated optima, and under everything that a planner can ask."""

import numpy as np
import pytest

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.case.frozen import among
from jaxrail.case.timetable_csv import read_timetable
from tests.support.cases import with_column
from tests.support.networks import random_network
from tests.support.small_networks import crossing_lines, enumerated, single_track_line

pytestmark = pytest.mark.slow


def test_a_timed_connection_is_found(tmp_path):
    best = enumerated(load_case(crossing_lines(tmp_path), None))
    result = jaxrail.solve(tmp_path, model="network")
    assert result.feasible and result.objective == pytest.approx(best.cost_min, rel=1e-9)
    assert result.metrics["changes"] == pytest.approx(30)


def test_frozen_trips_a_term_and_a_checkpoint_work_together(tmp_path):
    case = random_network(tmp_path / "case", ("ABC", "DBE"), 1, trips=4, grid_s=60, max_trips=16)
    term = {"_target_": "examples.connections.connection_wait", "price_per_min": 5000}
    term |= {"station": "B", "ready_s": [9 * 3600 + 1200]}
    model = {"name": "network", "freeze_before": "08:45", "terms": {"rail": term}}

    def solved(steps, **keys):
        solver = {"name": "sa", "steps": steps, "patience": None}
        return jaxrail.solve(case.folder, model=model, solver=solver, **keys)

    whole = solved(400, out=tmp_path / "whole")
    solved(200, out=tmp_path / "half")
    resumed = jaxrail.solve(resume=tmp_path / "half", solver={"steps": 400})
    assert whole.feasible and whole.metrics["term_rail"] == 0 < whole.baseline["term_rail"]
    assert resumed.timetable.equals(whole.timetable)
    written = read_timetable(tmp_path / "whole" / "timetable.csv", case.network, case.spelling)
    frozen = case.timetable.take(case.timetable.ends().departure_s < 8 * 3600 + 2700)
    assert among(written, frozen).sum() == len(frozen) > 4


def test_trains_cross_at_the_loops_of_a_single_track(tmp_path):
    best = enumerated(load_case(single_track_line(tmp_path), None))
    result = jaxrail.solve(tmp_path, model="network")
    assert result.feasible and result.objective == pytest.approx(best.cost_min, rel=1e-9)


def test_a_day_is_planned_under_every_rule_with_a_held_route_and_a_clock_face(tmp_path):
    keys = {"max_headway_s": 1500, "min_headway_s": 120, "turnaround_s": 120, "max_fleet": 26}
    case = random_network(
        tmp_path / "case", ("ACDEF", "BCDEG", "HDI"), 6, trips=16, riders=30_000, **keys
    )
    with_column(case.folder, "stations", "junction_headway_s", {"E": 180})
    with_column(case.folder, "stations", "depot", dict.fromkeys("ABHI", 1))
    with_column(case.folder, "stations", "tracks", {"F": 2, "G": 2})
    asked = {
        "hold_routes": "R3",
        "clock_face_s": 600,
        "clock_face_start": "08:40",
        "clock_face_end": "09:20",
    }
    changes = {"network": asked | {"span_slack_s": 1800}, "platform_gap_s": 60}
    solver = {"name": "auto", "steps": 2500}
    result = jaxrail.solve(
        case.folder, model="network", solver=solver, set=changes, out=tmp_path / "run"
    )
    assert result.violations == {} and len(result.baseline_violations) >= 4
    written = read_timetable(tmp_path / "run" / "timetable.csv", case.network, case.spelling)
    held = case.timetable.take(np.array(case.timetable.route) == "R3")
    assert among(written, held).sum() == len(held) == written.route.count("R3")
    leaves_s = np.sort(written.departure_s[np.array(written.route) == "R1", 0]) - (8 * 3600 + 2400)
    assert set(np.bincount(leaves_s[(leaves_s >= 0) & (leaves_s < 2400)] % 600).tolist()) == {0, 4}
