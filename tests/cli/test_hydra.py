"""Hydra's habits: a user's own config folder, its flags and its override grammar."""

import logging
from pathlib import Path

import pytest
import yaml

from jaxrail import api, load_run
from jaxrail.cli.main import COMMANDS, main
from jaxrail.configuration import model_settings, options, solver_settings
from jaxrail.run.job import Job
from tests.support import sweep_jobs
from tests.support.cases import write_case

GLOBAL = "# @package _global_\n"
FILES = {
    "experiment/a": GLOBAL + "defaults: [override /model: routing, override /solver: sa]\n"
    "seed: 7\nsolver: {steps: 11}\nset: {max_fleet: 9}\n",
    "experiment/b": GLOBAL + "seed: 8\nout: named\n",
    "experiment/y": GLOBAL + "case: toy_y\nsolver: {patience: 3}\n",
    "experiment/energy": GLOBAL + "defaults: [override /model: energy]\n",
    "experiment/grid": GLOBAL + "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '4,5'}}}\n",
    "experiment/misspelt": GLOBAL + "sede: 8\n",
    "experiment/headless": "seed: 8\n",
    "experiment/broken": GLOBAL + "seed: [8\n",
    "solver/built": "defaults: [ga]\nsteps: 25\npopulation: 8\n",
    "solver/whole": "name: whole\nalgorithm: ga\nsteps: 25\npopulation: 8\n",
    "solver/empty": "steps: 25\n",
    "model/built": "defaults: [energy]\nobjective: waiting\n",
    "model/whole": "name: energy\nobjective: waiting\n",
    "model/nameless": "objective: waiting\n",
    "study": "defaults: [solve, override solver: vns, _self_]\nseed: 5\n",
    "alone": "seed: 6\nsolver: {name: ga}\n",
}


@pytest.fixture(autouse=True)
def beside_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path / "line", capacity=999)
    for name, text in FILES.items():
        path = tmp_path / "mine" / f"{name}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.fixture(autouse=True)
def logging_restored(monkeypatch):
    """--info prints through the root logger, which it sets up for good."""
    level = logging.root.level
    monkeypatch.setattr(logging.root, "handlers", [])
    yield
    logging.root.setLevel(level)


@pytest.fixture
def calls(monkeypatch):
    """The arguments that reach `solve`."""
    given = []

    def solve(**arguments):
        given.append(arguments)
        sweep_jobs.write_run(Path(arguments["out"]), 1.0)
        return load_run(arguments["out"])

    monkeypatch.setattr(api, "solve", solve)
    return given


@pytest.fixture(params=["", "-m"], ids=["single", "sweep"])
def composed(request, calls):
    def run(line):
        assert main(["solve", *request.param.split(), *line.split()]) == 0
        assert not Path("outputs").exists() and not Path("multirun").exists()
        (arguments,) = calls
        return arguments

    return run


@pytest.mark.parametrize(
    "line",
    [
        "--config-dir mine +experiment=a",
        "+experiment=a --config-dir=mine",
        "out=x -cd mine +experiment=a",
    ],
)
def test_an_experiment_chooses_the_model_and_the_solver(composed, line):
    arguments = composed(line)
    assert (arguments["seed"], arguments["set"]) == (7, {"max_fleet": 9})
    assert arguments["model"] == model_settings("routing").values
    assert arguments["solver"] == solver_settings("sa", "routing").values | {"steps": 11}


def test_an_experiment_may_name_the_run_folder(composed):
    assert "named" in Path(composed("-cd mine +experiment=b")["out"]).parts


@pytest.mark.parametrize(("name", "seed", "solver"), [("study", 5, "vns"), ("alone", 6, "ga")])
def test_a_users_primary_config(composed, name, seed, solver):
    arguments = composed(f"--config-name {name} -cd mine")
    assert (arguments["seed"], arguments["solver"]["name"]) == (seed, solver)


def test_a_solver_built_on_ours_keeps_the_models_preset(composed):
    own = {"steps": 25, "population": 8}
    expected = solver_settings("ga", "routing").values | own
    assert composed("-cd mine model=routing solver=built")["solver"] == expected


@pytest.mark.parametrize("solver", ["auto", "ga"])
def test_a_case_that_is_no_line_gets_the_network_model_and_its_presets(composed, caplog, solver):
    steps = solver_settings(solver, "energy").values["steps"]  # typed, though it looks a default
    line = f"-cd mine +experiment=y solver={solver} solver.steps={steps} model.shortcut=false"
    arguments, own = composed(line), {"steps": steps, "patience": 3}
    assert arguments["model"] == model_settings("network").values | {"shortcut": False}
    assert arguments["solver"] == solver_settings(solver, "network").values | own
    assert "toy_y is not a single line, so using model=network" in caplog.text


@pytest.mark.parametrize(
    "line", ["case=line", "case=toy_y model=energy", "case=toy_y -cd mine +experiment=energy"]
)
def test_a_line_or_a_named_model_keeps_the_energy_model(composed, line):
    assert composed(line)["model"] == model_settings("energy").values


def test_each_job_of_a_sweep_gets_its_cases_model_and_the_key_of_naming_it(calls):
    assert main(["solve", "-m", "case=line,toy_y", "out=both"]) == 0
    assert [one["model"]["name"] for one in calls] == ["energy", "network"]
    assert main(["solve", "-m", "case=toy_y", "model=network", "out=named"]) == 0
    assert Path("both/1/job.json").read_text() == Path("named/0/job.json").read_text()


def test_the_default_model_is_the_same_when_shown_and_from_python(capsys, calls):
    assert main(["solve", "case=toy_y", "--cfg", "job"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["model"]["name"] == "network"
    job = Job.read("toy_y", {"shortcut": False})
    assert job.inputs.options.values == model_settings("network").values | {"shortcut": False}
    assert job.solver.values == solver_settings("auto", "network").values
    assert main(["solve", "case=toy_y", "resume=earlier", "out=on"]) == 0
    assert "model" not in calls[0]  # it is that of the run


def test_keys_are_deleted_and_forced(composed):
    arguments = composed("-cd mine +experiment=a ~set.max_fleet ~solver.patience ~seed ++start=a+b")
    assert (arguments["set"], arguments["start"], arguments.get("seed")) == ({}, "a+b", None)
    assert solver_settings(arguments["solver"], "routing").values["patience"] is None


def test_values_and_paths_interpolate(composed):
    arguments = composed("+n=3 seed=${n} set.max_fleet=${seed} out=${solver.name}-${n}")
    assert (arguments["seed"], arguments["set"]) == (3, {"max_fleet": 3})
    assert "auto-3" in Path(arguments["out"]).parts and "n" not in arguments


@pytest.mark.parametrize(
    ("line", "seeds"), [("-m +experiment=a,b", [7, 8]), ("+experiment=grid", [4, 5])]
)
def test_experiments_are_swept_and_may_define_a_sweep(calls, line, seeds):
    assert main(["solve", "-cd", "mine", "out=s", *line.split()]) == 0
    assert [(one["seed"], one["out"].name) for one in calls] == [(seeds[0], "0"), (seeds[1], "1")]


@pytest.mark.parametrize("more", ["seed=2", "-m seed=2,3"])
def test_cfg_and_info_show_and_run_nothing(calls, capsys, more):
    line = f"-cd mine +experiment=a {more}".split()
    assert main(["solve", "--cfg", "job", *line]) == 0
    shown = yaml.safe_load(capsys.readouterr().out)
    assert (shown["seed"], shown["solver"]["steps"]) == (2, 11)
    assert main(["solve", "--info", "defaults", *line]) == 0
    assert "experiment/a" in capsys.readouterr().out
    assert not calls and not Path("runs").exists()


def test_info_needs_no_value(capsys):
    assert main(["solve", "--info", "seed=2"]) == 0
    assert "seed: 2" in capsys.readouterr().out


def test_hydra_and_the_api_find_the_same_presets(capsys):
    for solver in options("solver"):
        assert main(["solve", "model=routing", f"solver={solver}", "--cfg", "job"]) == 0
        shown = yaml.safe_load(capsys.readouterr().out)
        assert shown["solver"] == solver_settings(solver, "routing").values


@pytest.mark.slow
@pytest.mark.parametrize("name", ["built", "whole"])
def test_a_run_of_a_users_own_solver_and_model_repeats_and_resumes_without_their_files(name):
    own = ["case=line", "-cd", "mine", f"solver={name}", f"model={name}"]
    assert main(["solve", *own, "out=a"]) == main(["solve", "-m", *own, "out=s"]) == 0
    assert main(["solve", "config=a", "out=b"]) == 0
    first = load_run("a")
    assert first.config["model"]["objective"] == "waiting"
    for other in map(load_run, ("b", "s/0")):
        assert (other.config, other.objective) == (first.config, first.objective)
    assert main(["solve", "resume=a", "solver.steps=50"]) == 0
    assert load_run("a").history["step"].max() == 50
    assert main(["solve", *own, "resume=b", "solver.steps=50"]) == 0
    assert load_run("b").evaluations == load_run("a").evaluations


def test_a_resumed_run_is_given_what_an_experiment_sets(monkeypatch):
    given = []
    monkeypatch.setitem(COMMANDS, "solve", given.append)
    main(["solve", "resume=a", "-cd", "mine", "+experiment=a"])
    solver, model = {"name": "sa", "steps": 11}, {"name": "routing"}
    assert given == [
        {"resume": "a", "seed": 7, "set": {"max_fleet": 9}, "solver": solver, "model": model}
    ]


@pytest.mark.parametrize("mode", ["", "-m"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("+experiment=none", "Could not find 'experiment/none'"),
        ("+experiment=misspelt", "Did you mean 'seed'"),
        ("+experiment=headless", "@package _global_"),
        ("+experiment=broken", 'broken.yaml", line 2'),
        ("solver=empty", "solver: no 'empty'"),
        ("model=nameless", "model: no 'nameless'"),
        ("--config-name none", "Cannot find primary config 'none'"),
    ],
)
def test_a_fault_in_a_users_files_is_one_message(capsys, mode, line, message):
    assert main(f"solve -cd mine {mode} {line}".split()) == 2
    printed = capsys.readouterr().err
    assert (
        printed.count(message) == 1
        and printed.count("jaxrail:") == 1
        and "Error exec" not in printed
    )
