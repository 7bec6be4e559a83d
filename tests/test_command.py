"""The `jaxrail` command."""

import json
import subprocess
import sys

import pytest

from jaxrail.cli import main
from tests.cases import DEMAND, write_case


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


def test_a_sweep_writes_one_subfolder_a_job(tmp_path):
    write_case(tmp_path / "line", capacity=999)
    assert (
        main(["solve", "case=line", "-m", "set.max_trips=10,12", "solver=exact,auto", "out=s"]) == 0
    )
    jobs = [summary(tmp_path / "s" / str(job)) for job in range(4)]
    assert {(job["metrics"]["trips"], job["solver"]) for job in jobs} == {
        (trips, solver) for trips in (10, 12) for solver in ("exact", "auto")
    }


def test_evaluate_lists_broken_rules_and_exits_0(tmp_path, capsys):
    assert main(["evaluate", "timetable=timetable-paper.csv", "out=b"]) == 0
    assert "max_headway" in capsys.readouterr().out
    assert not summary(tmp_path / "b")["feasible"]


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
        ("solve seed=1,2", "multirun"),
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
