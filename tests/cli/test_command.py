"""The `jaxrail` command."""

import json
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from jaxrail import api, load_run
from jaxrail.cli.main import COMMANDS, KEYS, main
from jaxrail.configuration import flattened
from jaxrail.errors import Interrupted
from tests.support.cases import DEMAND, write_case
from tests.support.feeds import write_feed
from tests.support.sweep_jobs import STORED_RUN


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary(folder):
    return json.loads((folder / "result.json").read_text())


def test_the_bare_command_solves_yizhuang_and_writes_one_folder(tmp_path, capsys):
    assert main(["solve"]) == 0
    screen = capsys.readouterr().out
    assert all(words in screen for words in ("Baseline", "Waiting, min", "reconstructed"))
    (run,) = tmp_path.glob("*/*")
    assert (run.parent.name, summary(run)["feasible"]) == ("runs", True)


@pytest.mark.parametrize("name", ["línea 1, [a=b] 北京", "it's ${x} \\", "007"])
def test_any_path_and_clock_time_can_be_typed(tmp_path, name):
    write_case(tmp_path / name, capacity=999)
    typed = [f"case={name}", f"out={name}2", "set.end=8:30", "set.energy.daily_wage=1"]
    assert main(["solve", *typed]) == 0
    assert "08:30:00,08:30:00" in (tmp_path / f"{name}2" / "timetable.csv").read_text()
    assert main(["solve", f"config={name}2", "out=again"]) == 0
    for file in ("timetable.csv", "config.yaml"):
        assert (tmp_path / "again" / file).read_text() == (tmp_path / f"{name}2" / file).read_text()


@pytest.mark.parametrize(
    "meanings",
    [
        {"date=20240807": "20240807", "routes=01": "01", "demand=od, 1.csv": "od, 1.csv"},
        {"columns.origin=Entry Station": "Entry Station", "interval_s=900": 900, "sheet=1": "1"},
        {
            "date=2024-08-07": "2024-08-07",
            "routes=[Line 1 (east), 亦庄线,King's Cross]": [
                "Line 1 (east)",
                "亦庄线",
                "King's Cross",
            ],
            "sheet=['A, [B]', 7]": ["A, [B]", "7"],
            "demand_date=[2025-08-06]": ["2025-08-06"],
            "demand=[a b.csv,c:\\d=e.xlsx]": ["a b.csv", "c:\\d=e.xlsx"],
            "columns.passengers=进站量 [人, 次]?": "进站量 [人, 次]?",
        },
        {"routes=1,02": ["1", "02"], "sheet=[PURPLE]": ["PURPLE"]},
    ],
)
def test_import_gets_dates_and_names_as_typed(tmp_path, monkeypatch, meanings):
    given = []
    monkeypatch.setitem(COMMANDS, "import", given.append)
    (tmp_path / "od, 1.csv").touch()
    main(["import", *meanings])
    flat = flattened(given[0])
    assert flat == {typed.partition("=")[0]: meant for typed, meant in meanings.items()}


def test_import_writes_a_case_folder_and_says_so(tmp_path, capsys):
    write_feed(tmp_path / "a feed.zip")
    assert main(["import", "gtfs=a feed.zip", "set.capacity=1234", "out=新线"]) == 0
    assert "1234" in (tmp_path / "新线" / "case.yaml").read_text("utf-8")
    assert "新线" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["solve", "evaluate", "import"])
def test_help_explains_the_commands_keys(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    explained = capsys.readouterr().out.partition("The keys, with")[0]
    assert [key for key in KEYS[command] if not re.search(rf" {key}[=.]", explained)] == []


@pytest.mark.parametrize(
    ("typed", "passed"),
    [
        ([], {}),
        (["solver.steps=9", "seed=0"], {"solver": {"steps": 9}, "seed": 0}),
        (["solver=sa", "time_limit_s=1e2"], {"solver": {"name": "sa"}, "time_limit_s": 100}),
        (["set.max_fleet=3", "out=b"], {"set": {"max_fleet": 3}, "out": "b"}),
    ],
)
def test_a_resumed_run_is_given_only_what_was_typed(monkeypatch, typed, passed):
    given = []
    monkeypatch.setitem(COMMANDS, "solve", given.append)
    main(["solve", "resume=a, 1", *typed])
    assert given == [{"resume": "a, 1"} | passed]


def test_an_interrupted_solve_shows_its_best_and_how_to_go_on(monkeypatch, capsys):
    def interrupted(**_):
        raise Interrupted(replace(load_run(STORED_RUN), folder=Path("my run")), signal.SIGTERM)

    monkeypatch.setattr(api, "solve", interrupted)
    assert main(["solve"]) == 143
    printed = capsys.readouterr()
    assert "Waiting, min" in printed.out
    assert "jaxrail solve resume='my run'" in printed.err


def test_evaluate_lists_broken_rules_and_exits_0(tmp_path, capsys):
    assert main(["evaluate", "timetable=timetable-paper.csv", "out=b"]) == 0
    assert "max_headway" in capsys.readouterr().out
    assert not summary(tmp_path / "b")["feasible"]


@pytest.mark.slow
def test_too_small_a_fleet_exits_3_naming_the_rule(capsys):
    assert main(["solve", "set.max_fleet=2", "solver.steps=50"]) == 3
    assert "no feasible timetable found: fleet" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("slove", "Did you mean 'solve'"),
        ("solve my-line", "write case=my-line"),
        ("solve case=nowhere", "nowhere: no such case folder"),
        ("solve sede=1", "Did you mean 'seed'"),
        ("solve max_fleet=1", "set.max_fleet="),
        ("solve seed=-1", "seed: input should be greater"),
        ("solve solver=tabu", "solver: no 'tabu'"),
        ("solve solver.stepz=3", "solver.stepz: no such setting"),
        ("solve solver=ga solver.crossover_rate=2", "solver.crossover_rate"),
        ("solve model.objective=fun", "model.objective: input should be"),
        ("solve set.energy.load_factor=x", "set.energy.load_factor"),
        ("solve --seed=1", "no flag --seed=1"),
        ("solve --cfg", "--cfg/-c: expected one argument"),
        ("solve --resolve", "--resolve flag can only"),
        ("solve -cd nowhere", "nowhere: no such folder"),
        ("solve +experiment=a", "needs --config-dir"),
        ("solve +sede=1", "Did you mean 'seed'"),
        ("solve ~set.max_fleet", "Could not delete"),
        ("solve -m sede=1,2", "Did you mean 'seed'"),
        ("solve -m solver=ga,tabu", "solver: no 'tabu'"),
        ("solve seed=1,2", "multirun"),
        ("solve seed=${nowhere}", "nowhere"),
        ("solve -m seed=range(3,3)", "seed: its range is empty"),
        ("solve -m seed=interval(0,1)", "needs hydra/sweeper=optuna"),
        ("solve -m resume=a", "give its command again"),
        ("solve -m cluster.processes=2", "cannot take -m"),
        ("solve resume=a", "holds no checkpoint"),
        ("import -m out=a", "takes no -m"),
        ("import feed.zip", "write gtfs=feed.zip"),
        ("import rotes=a", "Did you mean 'routes'"),
        ("summarize", "takes one folder"),
        ("summarize nowhere", "nowhere: no such folder"),
        ("summarize .", "holds no runs"),
        ("solve start=none.csv", "none.csv: No such file"),
    ],
)
def test_a_bad_argument_exits_2_with_its_cause(tmp_path, capsys, typed, message):
    assert main(typed.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("row", ["A,X,08:00,09:00,1", "A,B,08:00,09:00,-1", "A,B,09:00,08:00,1"])
def test_bad_input_is_one_line_and_never_loads_jax(tmp_path, row):
    write_case(tmp_path / "line", demand=DEMAND + row)
    command = [sys.executable, "-X", "importtime", "-m", "jaxrail", "solve", "case=line"]
    done = subprocess.run(command, capture_output=True, text=True)
    lines = done.stderr.splitlines()
    (message,) = [line for line in lines if not line.startswith("import time")]
    assert done.returncode == 2
    assert "demand.csv, row 5" in message
    assert not [line for line in lines if line.split()[-1] == "jax"]


def test_a_solves_config_evaluates_its_timetable(tmp_path):
    write_case(tmp_path / "line", capacity=999)
    assert main(["solve", "case=line", "model.objective=waiting", "out=a"]) == 0
    assert main(["evaluate", "config=a", "timetable=a", "out=b"]) == 0
    assert summary(tmp_path / "b")["objective"] == summary(tmp_path / "a")["objective"]
