"""Sweeps: job folders, reruns, failures, and the launchers."""

import importlib.util
import os
import re
import shutil
import signal
import threading
from pathlib import Path

import pytest
import yaml

import jaxrail
from jaxrail import api
from jaxrail.case.folder import CASE_FILES
from jaxrail.cli.main import main
from jaxrail.configuration import model_settings, solver_settings
from jaxrail.errors import Interrupted
from jaxrail.run.checkpointing import Checkpoints
from jaxrail.sweeps.files import try_lock
from jaxrail.sweeps.job_folder import JobIdentity, read_record
from jaxrail.sweeps.shares import MachineShares
from tests.support import sweep_jobs
from tests.support.cases import DEMAND, write_case
from tests.support.folders import ROOT
from tests.support.sweep_jobs import (
    DIES,
    IN_WORKERS,
    INFEASIBLE,
    RAISES,
    TERMINATED_ONCE,
    WAITS,
    WAITS_ONCE,
    calls_of,
)


@pytest.fixture(autouse=True)
def beside_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path / "line", capacity=999)


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(api, "solve", sweep_jobs.solve)


def sweep(*typed):
    return main(["solve", "-m", "case=line", "out=s", *typed])


def jobs():
    return sorted(path.parent for path in Path("s").rglob("job.json"))


def call_counts():
    return sorted(len(calls_of(folder)) for folder in jobs())


def test_a_sweep_solves_each_job_into_its_numbered_folder_and_is_summarized():
    assert sweep("set.max_trips=10,12", "solver=exact,auto") == 0
    results = [jaxrail.load_run(f"s/{number}") for number in range(4)]
    expected = [(10, "exact"), (10, "auto"), (12, "exact"), (12, "auto")]
    assert [(one.metrics["trips"], one.solver) for one in results] == expected
    written = {(folder / "result.json").stat().st_mtime_ns for folder in jobs()}
    assert sweep("set.max_trips=10,12", "solver=exact") == 0
    assert {(folder / "result.json").stat().st_mtime_ns for folder in jobs()} == written
    assert jaxrail.load_run("s/1").metrics["trips"] == 12
    assert main(["summarize", "s"]) == 0
    assert len(Path("s/summary.csv").read_text().splitlines()) == 5


def test_a_rerun_finds_its_jobs_whatever_is_swept_and_wherever_the_project_lies(
    stand_in, tmp_path, monkeypatch
):
    assert sweep("seed=0,1") == 0
    Path("moved").mkdir()
    for name in ("line", "s"):
        shutil.move(name, tmp_path / "moved" / name)
    monkeypatch.chdir(tmp_path / "moved")
    Path("line/a-plan.csv").write_text("no input of these jobs")
    assert sweep("seed=1", "solver=sa,auto", f"case={Path('line').resolve()}") == 0
    assert call_counts() == [1, 1, 1]


def test_other_settings_or_inputs_make_another_job():
    def folder(**changed):
        arguments = {"case": "line", "start": "plan.csv", "solver": {"steps": 5}} | changed
        return JobIdentity.of(arguments, Path("s")).key

    Path("plan.csv").write_text("first")
    folders = [folder(), folder(solver={"steps": 7}), folder(set={"max_fleet": None})]
    Path("plan.csv").write_text("second")
    folders.append(folder())
    Path("line/demand.csv").write_text(DEMAND.replace("120", "121"))
    folders.append(folder())
    assert len(set(folders)) == 5
    assert folder(case="./line/case.yaml", out="elsewhere", device="auto") == folders[-1]


def test_a_job_of_the_first_format_still_has_its_key():
    (folder,) = (sweep_jobs.STORED_RUN.parent / "sweep").iterdir()
    assert folder.name.endswith(f"_{read_record(folder).key}")


def test_every_table_that_a_model_reads_counts_as_an_input():
    package = Path(jaxrail.__file__).parent
    sources = [path for layer in ("case", "models") for path in (package / layer).rglob("*.py")]
    named = {name for p in sources for name in re.findall(r'"(\w+\.csv)"', p.read_text("utf-8"))}
    assert named == set(CASE_FILES) - {"case.yaml"}


def test_a_job_takes_its_number_and_no_earlier_result_is_lost(stand_in, capsys):
    sweep_jobs.write_run(Path("s/0"), 77, {"case": "line", "solver": "auto", "seed": 9})
    for seeds in ((1, 2), (3, 2, 1), (1, 1)):
        assert sweep(f"seed={','.join(map(str, seeds))}") == 0
        assert [jaxrail.load_run(f"s/{n}").config["seed"] for n in range(len(seeds))] == list(seeds)
    assert call_counts() == [1, 1, 1, 1] and "job 1 (seed=1)" in capsys.readouterr().out
    earlier = map(jaxrail.load_run, Path("s/earlier").iterdir())
    assert {one.config["seed"] for one in earlier} == {9, 2, 3}
    assert sorted(jaxrail.summarize("s")["feasible"]) == [1, 4]


def test_a_run_that_the_jobs_start_from_stays_where_it_is(stand_in, capsys):
    assert sweep("seed=1") == 0
    assert sweep("seed=2,3", "start=s/0") == 2
    assert "would replace its input" in capsys.readouterr().err
    assert [jaxrail.load_run(f"s/{number}").config["seed"] for number in (0, 1)] == [1, 3]


def test_a_folder_that_no_sweep_wrote_is_left_alone(stand_in, capsys):
    Path("s/0").mkdir(parents=True)
    Path("s/0/timetable.csv").write_text("mine")
    assert sweep("seed=1,2") == 2
    assert "holds files that no sweep wrote" in capsys.readouterr().err
    assert Path("s/0/timetable.csv").read_text() == "mine" and jaxrail.load_run("s/1").feasible


def test_failures_are_logged_and_retried_and_the_worst_sets_the_status(stand_in, capsys):
    assert sweep(f"seed={INFEASIBLE},{RAISES},0") == 1
    assert "Jobs: 1 infeasible, 1 failed, 1 done." in capsys.readouterr().out
    (log,) = Path("s").glob("*/error.txt")
    assert re.match(r"(?s)Traceback.*ZeroDivisionError: a fault of ours", log.read_text())
    assert sweep(f"seed={INFEASIBLE},{RAISES}") == 1
    assert call_counts() == [1, 1, 2]


def test_an_interrupted_sweep_stops_and_its_rerun_resumes(monkeypatch):
    solve, resumed = api.solve, []

    def terminated(_):
        raise Interrupted(None, signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "end", terminated)
        assert sweep("solver=exact", "seed=0,1") == 128 + signal.SIGTERM
    (first,) = jobs()
    assert jaxrail.summarize("s")["unfinished"].tolist() == [1]
    monkeypatch.setattr(
        api, "solve", lambda **keys: resumed.append(keys["resume"]) or solve(**keys)
    )
    assert sweep("solver=exact", "seed=0,1") == 0
    assert resumed == [first.absolute(), None]
    assert jaxrail.summarize("s")["feasible"].tolist() == [2]


def test_a_job_that_died_while_writing_and_cannot_resume_starts_afresh(capsys):
    assert sweep("solver=exact") == 0
    (folder,) = jobs()
    (folder / "result.json").unlink()
    (folder / "checkpoint.zip").write_text("damaged")
    (folder / "error.txt").write_text("its process died")
    assert sweep("solver=exact") == 0
    assert "starting afresh" in capsys.readouterr().err
    assert jaxrail.load_run(folder).feasible
    assert not (folder / "error.txt").exists()
    assert main(["solve", "resume=s"]) == 2
    assert "s is a sweep" in capsys.readouterr().err


def test_optuna_minimises_over_feasible_jobs_and_a_rerun_repeats_none(stand_in):
    typed = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "solver=ga"]
    typed += ["hydra.sweeper.sampler.n_startup_trials=2", "solver.crossover_rate=interval(0.,1.)"]
    assert sweep(*typed) == sweep(*typed) == 0
    assert call_counts() == [1, 1, 1]
    best = yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_value"]
    assert best == min(jaxrail.load_run(folder).objective for folder in jobs())


@pytest.mark.parametrize(
    ("workers", "cores"), [(2, [(0, 1, 2), (3, 4, 5)]), (3, [(0, 1), (2, 3), (4, 5)])]
)
def test_shares_are_equal_and_gpus_are_shared_only_when_too_few(workers, cores):
    shares = MachineShares(workers, tuple(range(7)), ("a", "b"), 7)
    assert [shares.cores_at(place) for place in range(workers)] == cores
    given = [shares.environment_at(place) for place in range(workers)]
    assert [one["CUDA_VISIBLE_DEVICES"] for one in given] == ["a", "b", "a"][:workers]
    assert ("XLA_PYTHON_CLIENT_PREALLOCATE" in given[0]) == (workers == 3)


@pytest.mark.parametrize(
    ("device", "has_cuda", "gpus"), [("auto", True, 3), ("auto", False, 0), ("cpu", True, 0)]
)
def test_there_is_a_worker_for_each_gpu_that_jax_could_use(monkeypatch, device, has_cuda, gpus):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,2,5")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: has_cuda or None)
    shares = MachineShares.of_machine(device, jobs=10_000, wanted=None)
    assert (len(shares.gpus), shares.workers) == (gpus, gpus or len(shares.cores))


def test_a_lock_has_one_holder():
    with try_lock(Path("lock")):
        assert try_lock(Path("lock")) is None
    try_lock(Path("lock")).close()


def test_a_worker_that_dies_fails_its_own_job_only(monkeypatch):
    monkeypatch.setenv("JOBS_TOGETHER", "2")
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", IN_WORKERS]
    assert sweep(*launcher, f"seed={DIES},{WAITS_ONCE}") == 1
    dead, bystander = jobs()
    assert "process died" in (dead / "error.txt").read_text()
    assert jaxrail.load_run(bystander).feasible


def test_parallel_jobs_have_a_gpu_and_cores_each_and_all_hear_of_sigterm(monkeypatch):
    def terminate():
        sweep_jobs.wait_for(lambda: len(list(Path("s").glob("*/calls"))) == 2)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    threading.Thread(target=terminate, daemon=True).start()
    typed = ["hydra/launcher=joblib", IN_WORKERS, "device=gpu", f"seed={WAITS}", "solver=ga,sa,vns"]
    assert sweep(*typed) == 128 + signal.SIGTERM
    assert [(folder / "saved").exists() for folder in jobs()] == [True, True]
    assert not list(Path("s").glob(".launch*"))
    first, second = (calls_of(folder)[0] for folder in jobs())
    assert {first["gpu"], second["gpu"]} == {"3", "5"}
    shared = set(first["cores"]) & set(second["cores"])
    assert not shared or len(os.sched_getaffinity(0)) == 1


def test_the_slurm_jobs_run_locally_and_their_status_comes_back(capsys, monkeypatch):
    # Setting up its logging would close pytest's captured streams.
    monkeypatch.setenv("SUBMITIT_LOG_LEVEL", "NOCONFIG")
    assert sweep("hydra/launcher=slurm_local", "solver=exact", "set.max_trips=2") == 3
    assert "infeasible: trips" in capsys.readouterr().err
    assert jaxrail.load_run(*jobs()).violations.keys() == {"trips"}


def test_a_submitit_job_outlives_a_sigterm_that_is_not_from_its_launch(monkeypatch):
    monkeypatch.setenv("SUBMITIT_LOG_LEVEL", "NOCONFIG")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    assert sweep("hydra/launcher=slurm_local", IN_WORKERS, f"seed={TERMINATED_ONCE}") == 0
    assert call_counts() == [2] and jaxrail.load_run(*jobs()).feasible


def test_workers_divide_a_cpu_quota(monkeypatch):
    monkeypatch.delenv("JAX_NUM_CPU_DEVICES", raising=False)
    monkeypatch.setattr("jaxrail.sweeps.shares.allowed_cores", lambda: tuple(range(64)))
    monkeypatch.setattr("jaxrail.sweeps.shares.core_count", lambda: 4)
    assert MachineShares.of_machine("cpu", jobs=100, wanted=None).workers == 4
    two = MachineShares.of_machine("cpu", jobs=2, wanted=None)
    assert two.environment_at(1) == {"JAX_NUM_CPU_DEVICES": "2"}


def test_the_slurm_config_asks_for_one_gpu_a_job(capsys, monkeypatch):
    assert main(["solve", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher"]) == 0
    asked = yaml.safe_load(capsys.readouterr().out)
    assert asked["_target_"].endswith("SlurmLauncher")
    assert (asked["gpus_per_node"], asked["nodes"], asked["tasks_per_node"]) == (1, 1, 1)
    monkeypatch.setenv("PATH", "")
    assert sweep("hydra/launcher=slurm") == 2
    assert "no Slurm" in capsys.readouterr().err


@pytest.mark.parametrize("choice", ["launcher=joblib", "launcher=slurm", "sweeper=optuna"])
def test_a_missing_plugin_names_the_extra(monkeypatch, capsys, choice):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert sweep(f"hydra/{choice}") == 2
    assert 'pip install ".[sweeps]"' in capsys.readouterr().err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("model", "key"),
    [
        ("energy", "ab264ed76e83"),
        ("crowding", "d332ade960f3"),
        ("routing", "41a616aa268f"),
        ("lineplan", "74dd244d4731"),
        ("booking", "d498055c69fd"),  # czt has gained its junction headway, so its jobs run again
    ],
)
def test_a_default_job_on_a_bundled_case_has_its_key_of_the_first_release(model, key):
    """Or a stored sweep would run again. Even a comment in a bundled case.yaml counts."""
    arguments = {"model": model_settings(model).values, "seed": 0}
    arguments["solver"] = solver_settings("auto", model).values
    assert JobIdentity.of(arguments, Path()).key == key
