"""The operating rules, formations and margins, against the plain checks."""

from dataclasses import replace

import numpy as np
import pytest

import jaxrail
from experiments.cases.plain_trips import numbered_trips
from jaxrail.case.fleet import fleet_size, with_blocks
from jaxrail.case.folder import load_case
from jaxrail.case.operating import OPERATING_RULES, rules_set, stabling_excesses, stabling_limits
from jaxrail.case.rules import broken, violations
from jaxrail.errors import InputError
from jaxrail.run.job import Job
from tests.reference import operating as reference
from tests.support.cases import TIMETABLE_HEADER, trip_rows, with_column, write_case
from tests.support.ruled_cases import by_station, ruled_case, sections_where

AB, BA = ("A", "B"), ("B", "A")
SHUTTLE = TIMETABLE_HEADER + trip_rows("out", "ABC", 0) + trip_rows("back", "CBA", 7)


def test_each_rule_agrees_with_the_plain_check_on_random_timetables(tmp_path):
    seen = dict.fromkeys(OPERATING_RULES, 0)
    for seed in range(24):
        case = ruled_case(tmp_path, seed)
        network, trips = case.network, numbered_trips(case.timetable, case)
        depots, parallel = set(np.flatnonzero(network.depot)), network.min_headway_s == 0
        expected = {
            "depot": reference.depot(trips, case.turnaround_s, depots),
            "tracks": reference.tracks(
                trips, case.turnaround_s, by_station(network.tracks), depots
            ),
            "junction_headway": reference.junction_headway(
                trips, by_station(network.junction_headway_s)
            ),
            "platform_gap": reference.platform_gap(
                trips, case.platform_gap_s, sections_where(parallel)
            ),
            "single_track": reference.single_track(trips, sections_where(network.single_track)),
        }
        found = violations(case.timetable, case)
        assert {rule: found.get(rule, 0) for rule in OPERATING_RULES} == expected, seed
        fleet = fleet_size(case.timetable, case.turnaround_s, case.capacity)
        assert fleet == len(reference.trainsets(trips, case.turnaround_s))
        seen = {rule: count + (rule in found) for rule, count in seen.items()}
    assert min(seen.values()) >= 8


@pytest.mark.parametrize("columns", [(), ("depot",), ("tracks",), ("depot", "tracks")])
def test_the_limits_on_stabling_agree_with_the_plain_check(tmp_path, columns):
    for seed in range(4):
        case = ruled_case(tmp_path, seed + 2, columns, layover_s=300)
        network, today = case.network, numbered_trips(case.timetable, case)
        depots = None if network.depot is None else set(np.flatnonzero(network.depot))
        least_s, tracks = case.turnaround_s - 300, by_station(network.tracks)
        expected = reference.stabling_limits(today, least_s, depots, tracks)
        limits = stabling_limits(case)
        assert [set(np.flatnonzero(one)) for one in limits[:2]] == list(expected[:2])
        assert (by_station(limits.tracks), limits.unreturned) == expected[2:]
        bare = replace(case, turnaround_s=least_s)
        for kept in (np.arange(len(today)) >= first for first in (0, 1, 9, 12)):
            plan = case.timetable.take(kept)
            keeps = reference.keeps_stabling(numbered_trips(plan, case), least_s, expected)
            assert keeps == (not broken(stabling_excesses(plan, bare, limits)))
            assert keeps or columns or not kept.all()


def test_five_short_and_five_long_trainsets_are_ten_in_a_two_way_line_plan(tmp_path):
    trips = [
        (way, minute, seats)
        for way, seats in (("ABC", 100), ("CBA", 200))
        for minute in (0, 1, 2, 3, 30)
    ]
    rows = "".join(
        trip_rows(f"t{n}", *trip[:2]).replace("\n", f",{trip[2]}\n") for n, trip in enumerate(trips)
    )
    folder = write_case(
        tmp_path / "case", timetable=TIMETABLE_HEADER.replace("\n", ",capacity\n") + rows
    )
    result = jaxrail.evaluate(folder, model="lineplan")
    assert result.metrics["fleet"] == 10 and "fleet" not in result.violations
    assert (result.timetable.groupby("block").capacity.nunique() == 1).all()
    # Blocks that mix formations do not work, and are replaced.
    alike = replace(load_case(folder).timetable, capacity=np.full(10, np.nan))
    mixed = replace(load_case(folder).timetable, block=with_blocks(alike, 120).block)
    assert [len(set(one.block)) for one in (mixed, with_blocks(mixed, 120, 100))] == [8, 10]


def test_margins_are_part_of_the_times_that_a_plan_must_keep(tmp_path):
    folder = write_case(tmp_path, timetable=SHUTTLE)
    case = load_case(folder, {"running_supplement": 0.1, "layover_s": 30})
    assert case.network.all_stop_times_s((0, 1, 2))[0].tolist() == [0, 132, 327]
    assert (case.margins.bare_run_s[0, 1], case.turnaround_s, case.max_fleet) == (120, 150, 1)
    assert violations(case.timetable, case) == {"running_time": 54, "fleet": 1}


def test_a_sections_own_headways_replace_the_cases(tmp_path):
    rows = "".join(trip_rows(f"t{minute}", "ABC", minute) for minute in (0, 2, 22))
    folder = write_case(tmp_path, timetable=TIMETABLE_HEADER + rows)
    with_column(folder, "sections", "min_headway_s", {AB: 0, ("B", "C"): 200})
    case = load_case(with_column(folder, "sections", "max_headway_s", {AB: 1200}))
    assert violations(case.timetable, case) == {"min_headway": 80, "max_headway": 300}


def test_a_narrower_window_keeps_the_rules_and_margins(tmp_path):
    whole = ruled_case(tmp_path, 3, running_supplement=0.05, layover_s=40)
    part = load_case(tmp_path, {"start": "08:30", "end": "09:00"})
    assert len(part.timetable) < len(whole.timetable) and rules_set(part) == OPERATING_RULES
    assert (part.margins[:2], part.turnaround_s) == ((0.05, 40), whole.turnaround_s)
    np.testing.assert_array_equal(part.section_headways_s, whole.section_headways_s)
    np.testing.assert_array_equal(part.network.run_s, whole.network.run_s)


@pytest.mark.parametrize(
    ("table", "column", "cells", "message"),
    [
        ("stations", "depot", {"B": "yard"}, "row 3, column depot: 'yard' is neither 1 nor 0"),
        ("stations", "tracks", {"A": 1.5}, "row 2, column tracks: 1.5 is not a whole number"),
        ("stations", "junction_headway_s", {"C": -1}, "row 4, .*-1 is negative"),
        ("sections", "single_track", {AB: 1, BA: 0}, "row 5, .*opposite direction's row says"),
        ("sections", "min_headway_s", {AB: 901}, "row 2, .*above the case's max_headway_s"),
        ("sections", "max_headway_s", {BA: 100}, "row 5, .*100 is below min_headway_s"),
        ("sections", "max_headway_s", {BA: 0}, "row 5, .*must be above 0"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, table, column, cells, message):
    with pytest.raises(InputError, match=f"{table}.csv, {message}"):
        load_case(with_column(write_case(tmp_path), table, column, cells))


def test_a_supplement_in_per_cent_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"running_supplement: 3 is not a share.*write 0\.03"):
        load_case(write_case(tmp_path, running_supplement=3))


@pytest.mark.parametrize(
    ("table", "column", "cells", "kept_by"),
    [
        ("stations", "depot", {"A": 1}, ""),
        ("stations", "tracks", {"C": 1}, ""),
        ("stations", "junction_headway_s", {"B": 90}, "routing booking"),
        ("sections", "single_track", {AB: 1}, ""),
        ("sections", "min_headway_s", {AB: 240}, "crowding"),
        ("sections", "max_headway_s", {AB: 600}, "crowding lineplan booking"),
        ("sections", "min_headway_s", {AB: 0}, "energy crowding routing lineplan booking"),
        ("sections", "max_headway_s", {AB: 5000}, "energy crowding routing lineplan booking"),
        ("stations", "depot", {}, "energy crowding routing lineplan booking"),
    ],
)
def test_a_model_refuses_a_rule_that_it_cannot_keep(tmp_path, table, column, cells, kept_by):
    folder = with_column(write_case(tmp_path), table, column, cells)
    for model in ("energy", "crowding", "routing", "lineplan", "booking"):
        if model in kept_by:
            assert Job.read(folder, model).inputs.case.folder == folder
        else:
            with pytest.raises(InputError, match=f"{column} in {table}.csv.*Use model=network"):
                Job.read(folder, model)


@pytest.mark.parametrize("model", ["energy", "crowding", "routing", "lineplan", "booking"])
def test_evaluate_checks_the_rules_under_every_model_and_names_the_others(tmp_path, model):
    folder = write_case(tmp_path, timetable=SHUTTLE + trip_rows("more", "ABC", 10))
    with_column(folder, "stations", "depot", {"A": 1})
    with_column(folder, "sections", "single_track", {AB: 1})
    result = jaxrail.evaluate(folder, model=model)
    assert (result.violations["depot"], result.violations["single_track"]) == (2, 120)
    left_out = (
        "Operating rules not considered, as the case does not set them: tracks, platform_gap."
    )
    assert left_out in result.notes
