"""What the routing model reads, and what it refuses."""

import shutil

import numpy as np
import pytest

import jaxrail
from experiments.papers.routing_plans import routing_model
from jaxrail.case.folder import BUNDLED, load_case
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.cli.main import KEYS, main
from jaxrail.cli.overrides import hydra_overrides
from tests.support.cases import DEMAND_HEADER, TIMETABLE_HEADER, trip_rows, write_case
from tests.support.routing_cases import random_network, solved


def toy_with(tmp_path, **files):
    folder = shutil.copytree(BUNDLED / "toy_y", tmp_path / "case")
    for name, text in files.items():
        (folder / f"{name}.csv").unlink()
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    "files",
    [
        {"routings": "routing,from,to\nmain,1,3\n"},
        {"routings": None, "stations": "station,dwell_s,turnback\n1,0,1\n2,60,1\n3,0,1\n4,0,0\n"},
    ],
)
def test_a_station_that_no_routing_reaches_is_named(tmp_path, capsys, files):
    arguments = [
        "solve",
        "model=routing",
        f"case={toy_with(tmp_path, **files)}",
        f"out={tmp_path / 'run'}",
    ]
    assert main(arguments) == 2
    assert "no routing reaches station 4;" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,3,\nb,1,5,", "row 3, column to: unknown station '5'"),
        ("a,1,3,\na,1,4,", "row 3, column routing: a is listed twice"),
        ("a,1,3,\nb,1,3,2", "row 3, column to: the same path as routing a"),
        ("a,3,1,", "row 2, column to: no sections lead from 3 to 1"),
        ("a,1,3,4", "row 2, column to: no sections lead from 4 to 3"),
        ("a,2,2,", "row 2, column to: the routing is at a station twice"),
        ("a,2,3,\nb,2,4,", "no routing reaches station 1"),
    ],
)
def test_bad_routings_are_refused_by_row(tmp_path, rows, message):
    with pytest.raises(jaxrail.InputError, match=f"routings.csv.*{message}"):
        routing_model(toy_with(tmp_path, routings=f"routing,from,to,via\n{rows}\n"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solver": "gradient"}, "gradient cannot apply"),
        ({"solver": {"name": "exact", "max_departures": 1000}}, "10,550 plans.*nsga2"),
        ({"set": {"routing.step_s": 250}}, "no multiple of 250 s"),
        ({"set": {"routing.step_s": 1}}, "too many to tabulate"),
        ({"method": "timetable_only"}, "give routing.in_service"),
        (
            {
                "method": "timetable_only",
                "set": {"routing": {"in_service": [1], "in_service_headways_s": [360]}},
            },
            "from 2 to 4",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(keys, message):
    with pytest.raises(jaxrail.InputError, match=message):
        solved("toy_y", **keys)


def test_routings_are_generated_both_ways_round_a_loop_and_listed_with_limits(tmp_path):
    folder = random_network(tmp_path, "loop", 0, turnbacks="")
    assert [one.name for one in routing_model(folder).space.candidates] == [
        "a to g (1)",
        "a to g (2)",
    ]
    header = "Routing;From;To;Via;max_headway_s;capacity\n"
    (folder / "routings.csv").write_text(f"{header}top;a;g;c;300;\nlow;D;b;f > e;;70\n")
    model = routing_model(folder)
    plans = next(iter(model.listing().batches))
    assert model.space.tables.headway_s[plans.headway[:, 0]].max() == 300
    timetable = model.decode(model.first_plan().genome)
    low = timetable.take(np.array(timetable.route) == "low")
    assert set(low.trips_by_path()) == {(3, 5, 4, 1), (1, 4, 5, 3)} and set(low.capacity) == {70}


def test_a_routings_own_headways_are_refused_in_its_row(tmp_path):
    folder = toy_with(tmp_path, routings="routing,from,to,max_headway_s\na,1,3,\nb,2,4,10\n")
    with pytest.raises(jaxrail.InputError, match=r"routings.csv, row 3, column max_headway_s"):
        routing_model(folder)


def line_in_service(folder, leaving_min, routings="routing,from,to,capacity\nR,A,C,1000\n", **keys):
    rows = [trip_rows(f"{way}{at}", way, at) for way in ("ABC", "CBA") for at in leaving_min]
    write_case(folder, timetable=TIMETABLE_HEADER + "".join(rows), **keys)
    (folder / "routings.csv").write_text(routings)
    return folder


def test_baselines_have_the_routings_own_capacity(tmp_path):
    model = routing_model(line_in_service(tmp_path, range(15, 61, 15)))
    for timetable in (model.case.timetable, model.baseline(model.case.timetable)):
        metrics = model.assess(timetable).metrics
        assert metrics["max_load"] > 200 and (metrics["left_behind"], metrics["trips"]) == (0, 8)


@pytest.mark.parametrize(
    ("leaving_min", "message"),
    [(np.arange(4.5, 60, 4.5), "in service every 270 s"), ([5, 10, 20, 30], "not such a service")],
)
def test_timetable_only_keeps_the_timetables_service_or_says_why_not(
    tmp_path, leaving_min, message
):
    with pytest.raises(jaxrail.InputError, match=message):
        routing_model(
            line_in_service(tmp_path / "a", leaving_min), method="timetable_only"
        ).problem()
    model = routing_model(line_in_service(tmp_path / "b", range(5, 61, 5)), method="timetable_only")
    assert model.space.tables.headway_s[model.problem().routing_sets.headway].tolist() == [[300]]


def test_round_trips_go_out_from_the_end_listed_first_and_keep_their_demand(tmp_path):
    folder = random_network(tmp_path, "y", 0, turnbacks="", round_trips=True, end="12:00")
    pairs = ("a,e", "a,g", "e,a", "g,a")
    (folder / "demand.csv").write_text(
        DEMAND_HEADER + "".join(f"{p},08:00,13:00,300\n" for p in pairs)
    )
    (folder / "routings.csv").write_text("routing,from,to\nE,e,a\nG,a,g\n")
    model = routing_model(folder, {"start": "09:00", "end": "10:00"})
    (to_e, _), (to_g, _) = (one.legs for one in model.space.candidates)
    assert to_e[0] == to_g[0] == 0
    after_s = model.case.demand.start_s - model.case.start_s
    assert after_s.tolist() == [0, 0, model.case.turned_s(to_e), model.case.turned_s(to_g)]


def test_a_narrower_window_keeps_round_trips_whole_on_branches(tmp_path):
    folder = random_network(tmp_path, "y", 0, turnbacks="", round_trips=True)
    model = routing_model(folder)
    legs = {0: np.arange(0, 3600, 600), 1: np.arange(300, 3600, 1200)}
    delay_s = model.space.tables.delay_s
    departures_s = {
        (n, way): model.case.start_s + out_s + delay_s[n, way]
        for n, out_s in legs.items()
        for way in (0, 1)
    }
    text = timetable_csv(model.space.timetable_of(departures_s), model.case.network)
    (folder / "timetable.csv").write_text(text)
    kept = load_case(folder, {"start": "08:12", "end": "08:31"}).timetable.trips_by_path()
    assert sorted(map(len, kept.values())) == [1, 1, 2, 2]


def test_lists_of_names_need_no_quotes_and_survive_a_saved_config(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "format: 1\nset: {routing: {in_service: [A line, 临平]}}", "utf-8"
    )
    for typed in ("set.routing.in_service=[A line, 临平]", f"config={tmp_path}"):
        assert "++set.routing.in_service=['A line','临平']" in hydra_overrides(
            [typed], KEYS["solve"], sweeping=False
        )
