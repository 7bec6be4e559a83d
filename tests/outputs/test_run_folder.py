"""Run folders: their content, their safety, and those stored by earlier releases."""

import csv
import html
import io
import json
import os
import re
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import jaxrail
from tests.support.cases import DEMAND, SECTIONS, write_case
from tests.support.feeds import formulas
from tests.support.folders import STORED
from tests.support.reports import SCRIPT, drawn_page


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    write_case(
        folder / "case",
        f"station,name,dwell_s\n=1+1,{SCRIPT},30\nB,,30\nC,,30\n",
        *(table.replace("A", "=1+1") for table in (SECTIONS, DEMAND)),
        name=SCRIPT,
        capacity=999,
        max_trips=12,
    )
    return jaxrail.solve(folder / "case", delays={"days": 10}, out=folder / "run")


def test_result_json_has_the_promised_keys(run):
    summary = json.loads((run.folder / "result.json").read_text("utf-8"))
    promised = "format model solver seed feasible violations objective bound metrics baseline"
    assert {*promised.split(), "evaluations", "compile_s", "search_s", "stopped_by"} < set(summary)
    common = ["trips", "train_km", "fleet", "served", "unserved", "wait_min", "max_load"]
    assert list(summary["metrics"])[:7] == common
    assert set(summary["baseline"]) == {*summary["metrics"], "objective"}
    assert summary["baseline"]["trips"] == summary["metrics"]["trips"] == 12
    assert summary["metrics"]["train_km"] == 12 * 3.5


def test_a_run_reads_back_and_its_config_repeats_it(run):
    stored = jaxrail.load_run(run.folder)
    assert stored == run
    assert jaxrail.solve(**stored.config).timetable.equals(run.timetable)


def test_users_text_stays_text(run):
    assert formulas(run.folder) == []
    assert ",'=1+1," in (run.folder / "timetable.csv").read_text("utf-8")
    assert run.timetable.station[0] == "=1+1"
    assert "<script>document.title" not in (run.folder / "report.html").read_text("utf-8")


def test_the_feed_agrees_with_the_timetable(run):
    with zipfile.ZipFile(run.folder / "gtfs.zip") as feed:
        stops, trips, times = (
            list(csv.DictReader(io.StringIO(feed.read(f"{name}.txt").decode())))
            for name in ("stops", "trips", "stop_times")
        )
    assert (stops[0]["stop_name"], stops[0]["stop_desc"][:9]) == (SCRIPT, "Schematic")
    written = run.timetable[["train", "arrival", "departure", "station"]].to_numpy().tolist()
    assert [list(row.values())[:4] for row in times] == written
    assert len({trip["block_id"] for trip in trips}) == run.metrics["fleet"]


def test_the_report_draws_in_a_browser(run, tmp_path):
    drawn = drawn_page(run.folder / "report.html", tmp_path)
    assert drawn.count('class="js-plotly-plot"') == 8
    assert drawn.count('class="js-line"') > 12
    assert "<title>hacked" not in drawn
    assert "&lt;b&gt;北京</text>" in drawn
    assert not re.search(
        r"<(script|link|img)[^<>]*(src|href)=\"http",
        (run.folder / "report.html").read_text("utf-8"),
    )


def test_the_printable_timetable_opens_in_a_browser(run, tmp_path):
    drawn = drawn_page(run.folder / "timetable.html", tmp_path)
    assert drawn.count("<section>") == 4 and "<title>hacked" not in drawn
    assert f"<h2>{html.escape(SCRIPT, quote=False)}</h2>" in drawn


def test_nothing_of_a_users_is_overwritten(run, tmp_path):
    case = run.config["case"]
    (tmp_path / "timetable.csv").write_text("mine")
    refusals = [
        ({"out": case}, "is a case folder"),
        ({"out": run.folder, "start": run.folder / "timetable.csv"}, "overwrite its input"),
        ({"out": tmp_path}, "is not from a run"),
        ({"out": tmp_path / "timetable.csv" / "run"}, "not a folder"),
    ]
    for arguments, message in refusals:
        with pytest.raises(jaxrail.InputError, match=message):
            jaxrail.solve(case, **arguments)
    assert (tmp_path / "timetable.csv").read_text() == "mine"


def test_a_failed_write_leaves_the_earlier_run_whole(run, tmp_path, monkeypatch):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    synced = []

    def disk_fills(descriptor):
        synced.append(descriptor)
        if len(synced) == 4:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_fills)
    with pytest.raises(jaxrail.InputError, match="No space"):
        jaxrail.solve(run.config["case"], set={"max_trips": 10}, out=folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_format_1_folders_still_open_and_mean_the_same(monkeypatch):
    monkeypatch.chdir(STORED)
    stored = jaxrail.load_run("run")
    again = jaxrail.evaluate("case", timetable="run", model=stored.config["model"])
    assert again.metrics == pytest.approx(again.metrics | stored.metrics)
    assert again.timetable.equals(stored.timetable)
    assert jaxrail.solve(**stored.config).objective == pytest.approx(stored.objective)


def test_a_later_format_is_refused(run, tmp_path):
    path = shutil.copytree(run.folder, tmp_path / "run") / "result.json"
    path.write_text(path.read_text("utf-8").replace('"format": 1', '"format": 2'), "utf-8")
    with pytest.raises(jaxrail.InputError, match="format 2 is unknown"):
        jaxrail.load_run(path.parent)


def test_a_format_1_routing_case_and_front_still_open_and_mean_the_same(monkeypatch):
    monkeypatch.chdir(STORED)
    stored = jaxrail.load_run("routing-run")
    again = jaxrail.solve(**stored.config)
    assert again.metrics == pytest.approx(again.metrics | stored.metrics)
    assert len(stored.front) > 1 and again.timetable.equals(stored.timetable)
    pd.testing.assert_frame_equal(again.front[stored.front.columns], stored.front)


def test_a_format_1_lineplan_case_and_run_still_open_and_mean_the_same(monkeypatch):
    monkeypatch.chdir(STORED)
    stored = jaxrail.load_run("lineplan-run")
    again = jaxrail.evaluate("lineplan-case", timetable="lineplan-run", model="lineplan")
    assert (again.metrics, again.violations) == (pytest.approx(again.metrics | stored.metrics), {})
    assert jaxrail.solve(**stored.config).objective == pytest.approx(stored.objective)


def test_a_format_1_crowding_case_and_front_still_open_and_mean_the_same(monkeypatch):
    monkeypatch.chdir(STORED)
    stored = jaxrail.load_run("crowding-run")
    assert len(stored.front) == stored.front_plans > 1
    model = stored.config["model"]
    again = jaxrail.evaluate("crowding-case", timetable="crowding-run", model=model)
    assert (again.metrics, again.violations) == (pytest.approx(again.metrics | stored.metrics), {})
    for plan in stored.front.itertuples():
        path = Path("crowding-run", plan.timetable)
        metrics = jaxrail.evaluate("crowding-case", timetable=path, model=model).metrics
        assert metrics["peak_load"] == pytest.approx(plan.peak_load)


def test_the_pages_scripts_are_in_files_of_their_own_without_jinja():
    package = Path(jaxrail.__file__).parent
    assert not [path for path in package.rglob("*.html") if "<script" in path.read_text("utf-8")]
    scripts = [path.read_text("utf-8") for path in package.rglob("*.js")]
    assert scripts and not re.search(r"\{[{%#]|</script", "".join(scripts))
