"""`jaxrail summarize`."""

import csv
import json
import math
import re
import shutil

import pytest

from jaxrail import InputError, summarize
from jaxrail.cli.main import main
from jaxrail.configuration import flattened, model_settings, solver_settings
from jaxrail.sweeps.job_folder import JobIdentity, claim
from jaxrail.sweeps.summary import gap_percent
from tests.support.reports import drawn_page
from tests.support.sweep_jobs import STORED_RUN, write_run


def job(folder, objective, inputs="a", solver="ga", seed=0, population=None, **keys):
    """With no objective, one that has not ended."""
    config = {
        "case": "yizhuang",
        "set": keys.pop("set", {}),
        "model": model_settings(keys.pop("model", "energy")).values,
        "solver": solver_settings(solver, "energy").values,
        "seed": seed,
        "start": keys.pop("start", None),
    }
    folder.mkdir()
    claim(folder, JobIdentity(flattened(config), {"case": inputs}))
    config["solver"]["population"] = population
    if objective is not None:
        write_run(folder, objective, config, **keys)
    return folder


def test_only_feasible_finished_runs_are_averaged(tmp_path, capsys):
    for seed, objective in enumerate([100, 104, 111]):
        job(tmp_path / f"ga{seed}", objective, seed=seed, population=64, notes=["Reconstructed."])
    job(tmp_path / "low", 1, seed=3, population=64, feasible=False)
    job(tmp_path / "cut", 2, seed=4, population=64, stopped_by="interrupted")
    job(tmp_path / "waiting", None, seed=5)
    (job(tmp_path / "raised", None, seed=6) / "error.txt").write_text("Traceback")
    (job(tmp_path / "damaged", 3, seed=7, population=64) / "result.json").write_text("{")
    job(tmp_path / "sa", 80, solver="sa", population=64, notes=["Reconstructed."])
    job(tmp_path / "vns", 4, solver="vns", population=64, feasible=False)
    ga, sa, vns = summarize(tmp_path).to_dict("records")
    counts = ("jobs", "feasible", "infeasible", "failed", "unfinished")
    assert [ga[key] for key in counts] == [8, 3, 1, 2, 2]
    assert (ga["objective_mean"], ga["objective_min"], ga["best_run"]) == (105, 100, "ga0")
    assert ga["objective_std"] == pytest.approx(math.sqrt((25 + 1 + 36) / 2))
    assert (ga["gap_percent"], sa["gap_percent"]) == (31.25, 0)
    assert all(map(math.isnan, (sa["objective_std"], vns["objective_mean"], vns["gap_percent"])))
    assert not [key for key in ga if key.startswith("solver.")]
    assert main(["summarize", str(tmp_path)]) == 0
    screen = capsys.readouterr().out
    assert re.search(r"ga +3 +1 +2 +2 +105 +5.568 +100 +31.250%", screen)
    assert "Reconstructed." in screen


def test_a_gap_is_only_to_runs_of_the_same_problem(tmp_path):
    job(tmp_path / "best", 100)
    job(tmp_path / "slow", 110, model={"shortcut": False})
    job(tmp_path / "waiting", 1, model={"objective": "waiting"})
    job(tmp_path / "fleet", 2, set={"max_fleet": 99})
    job(tmp_path / "edited", 3, inputs="b")
    table = summarize(tmp_path).set_index("best_run")
    expected = {"best": 0, "slow": 10, "waiting": 0, "fleet": 0, "edited": 0}
    assert table["gap_percent"].to_dict() == expected
    assert table["inputs"]["edited"] != table["inputs"]["best"]


def test_moves_leave_the_problem_alone_and_frozen_trips_do_not(tmp_path):
    job(tmp_path / "best", 100)
    job(tmp_path / "move", 120, model={"moves": {"a": {"_target_": "my.move"}}})
    job(tmp_path / "started", 130, start="a.csv")
    for name, objective in (("a", 200), ("b", 300)):
        job(tmp_path / name, objective, model={"freeze_before": "09:00"}, start=f"{name}.csv")
    gaps = summarize(tmp_path).set_index("best_run")["gap_percent"].to_dict()
    assert gaps == {"best": 0, "move": 20, "started": 30, "a": 0, "b": 0}


def test_settings_that_differ_are_never_pooled(tmp_path):
    job(tmp_path / "narrow", 1, population=64)
    job(tmp_path / "wide", 2, population=128)
    job(tmp_path / "short", 3, solver={"name": "sa", "steps": 5}, population=64)
    table = summarize(tmp_path)
    assert table[["solver", "solver.population", "solver.steps"]].to_numpy().tolist() == [
        ["ga", 64, 3000],
        ["ga", 128, 3000],
        ["sa", 64, 5],
    ]


def test_runs_of_the_first_release_are_summarized(tmp_path):
    stored = sorted(STORED_RUN.parent.glob("*run"))
    for number, folder in enumerate(stored):
        shutil.copytree(folder, tmp_path / str(number))
    results = [json.loads(path.read_text("utf-8")) for path in tmp_path.glob("*/result.json")]
    table = summarize(tmp_path)
    assert sorted(table["objective_mean"].dropna()) == sorted(one["objective"] for one in results)
    assert set(table["gap_percent"].dropna()) == {0}
    assert table["unfinished"].sum() == 1  # the killed run


def test_users_text_stays_text_and_their_files_stay(tmp_path):
    for number, name in enumerate(["=cmd()", "</script><b>"]):
        job(tmp_path / str(number), 1, set={"name": name})
    summarize(tmp_path)
    with (tmp_path / "summary.csv").open() as file:
        assert {row["set.name"] for row in csv.DictReader(file)} == {"'=cmd()", "</script><b>"}
    page = (tmp_path / "summary.html").read_text("utf-8")
    assert "</script><b>" not in page
    assert not re.search(r"<script[^>]* src=", page)
    plotted = json.loads(re.search(r'type="application/json">(.*)</script>', page)[1])
    assert [one["label"] for one in plotted] == ["set.name=</script><b>", "set.name==cmd()"]
    (tmp_path / "summary.csv").write_text("my own")
    with pytest.raises(InputError, match="would be overwritten"):
        summarize(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "my own"


def test_a_gap_is_positive_for_a_worse_objective_of_any_sign():
    assert [gap_percent(*pair) for pair in [(-90, -100), (0, 0), (1, 0)]] == [10, 0, None]


def test_the_plots_draw_in_a_browser(tmp_path):
    for seed in (0, 1):
        job(tmp_path / str(seed), 10 + seed, seed=seed)
    summarize(tmp_path)
    drawn = drawn_page(tmp_path / "summary.html", tmp_path / "browser")
    assert drawn.count('class="point"') == 2 * 3  # two plots, each of two runs and their mean
