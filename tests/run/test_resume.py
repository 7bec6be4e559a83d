"""Interrupting a run, killing it, and going on."""

import json
import pickle
import shutil
import signal
import zipfile
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import jaxrail
from jaxrail.cli.main import main
from jaxrail.outputs.checkpoint import LATEST, PREVIOUS, START, is_finished, read_checkpoint
from jaxrail.outputs.run_folder import RUN_FILES
from jaxrail.run import checkpointing, resuming
from jaxrail.run.checkpointing import Checkpoints
from jaxrail.runtime import signals
from jaxrail.search import enumeration, loop, population
from jaxrail.search.heuristic import iterate
from jaxrail.search.loop import Effort, Monitor
from tests.support.folders import STORED
from tests.support.runs import SOLVER, small_case
from tests.support.toy_problems import TARGET, TwoTargets, solver_named, stopped_after, trail


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return jaxrail.solve(small_case(folder / "case"), solver=SOLVER, seed=3, out=folder / "run")


def assert_same(result, unbroken):
    assert result.timetable.equals(unbroken.timetable)
    assert result.history.drop(columns="search_s").equals(unbroken.history.drop(columns="search_s"))
    assert (result.stopped_by, result.notes) == (unbroken.stopped_by, unbroken.notes)
    assert is_finished(result.folder)
    assert {path.name for path in result.folder.iterdir()} == {*RUN_FILES, LATEST}


def kill():
    raise Killed


def broken(monkeypatch, saves, action, error=Killed, **arguments):
    """A run that saves after every step, and meets `action` in place of that checkpoint."""
    save, made = Checkpoints.save, count(1)

    def meddling(*arguments):
        if next(made) == saves:
            action()
        save(*arguments)

    with monkeypatch.context() as patch, pytest.raises(error) as raised:
        patch.setattr(loop, "_CALL_S", 0)
        patch.setattr(Checkpoints, "is_due", lambda self: True)
        patch.setattr(Checkpoints, "save", meddling)
        jaxrail.solve(**arguments)
    return raised.value


@pytest.fixture
def killed(unbroken, tmp_path, monkeypatch):
    broken(monkeypatch, 4, kill, **unbroken.config, out=tmp_path / "run")
    return tmp_path / "run"


def test_a_run_killed_again_and_again_ends_as_an_unbroken_one(unbroken, tmp_path, monkeypatch):
    broken(monkeypatch, 1, kill, **unbroken.config, out=tmp_path)
    for saves in (8, 20, 1, 3):
        assert not is_finished(tmp_path)
        broken(monkeypatch, saves, kill, resume=tmp_path)
    assert_same(jaxrail.solve(resume=tmp_path), unbroken)


@pytest.mark.parametrize("renames", [1, 2, 4, 7])
def test_a_kill_between_any_two_renames_loses_nothing(unbroken, tmp_path, monkeypatch, renames):
    replace, made = Path.replace, count()
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(checkpointing, "INTERVAL_S", np.inf)
        patch.setattr(Path, "replace", lambda *a: kill() if next(made) == renames else replace(*a))
        jaxrail.solve(**unbroken.config, out=tmp_path)
    (tmp_path / ".report.html.123.tmp").touch()
    assert_same(jaxrail.solve(resume=tmp_path), unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_so_far(unbroken, tmp_path, monkeypatch, capsys, number):
    heard = []
    before = signal.signal(number, lambda *_: heard.append((tmp_path / "result.json").exists()))
    try:
        arguments = unbroken.config | {"out": tmp_path, "progress": True}
        twice = lambda: [signal.raise_signal(number) for _ in range(2)]  # noqa: E731
        monkeypatch.setattr(signals, "_ECHO_S", np.inf)
        error = broken(monkeypatch, 5, twice, KeyboardInterrupt, **arguments)
        signal.raise_signal(number)
    finally:
        signal.signal(number, before)
    assert heard == [True, True]
    assert "compiling the search\njaxrail: step 0 after" in capsys.readouterr().err
    stored = jaxrail.load_run(tmp_path)
    assert (pickle.loads(pickle.dumps(error)).result, error.signal) == (stored, number)
    assert (stored.stopped_by, stored.history.step.iloc[-1]) == ("interrupted", 5)
    assert stored.objective == jaxrail.evaluate(stored.config["case"], timetable=tmp_path).objective
    assert not is_finished(tmp_path)
    assert_same(jaxrail.solve(resume=tmp_path), unbroken)


def test_a_second_ctrl_c_quits_at_once(monkeypatch):
    monkeypatch.setattr(signals, "_ECHO_S", -1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with signals.Signals(announced=False) as handler:
            signal.raise_signal(signal.SIGINT)
            assert handler.caught == signal.SIGINT
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_finished_run_is_left_alone_or_made_longer(unbroken, tmp_path):
    short = unbroken.config | {"solver": SOLVER | {"steps": 10}}
    first = jaxrail.solve(**short, out=tmp_path / "a")
    assert jaxrail.solve(**short, resume=tmp_path / "a") == first
    longer = jaxrail.solve(resume=tmp_path / "a", solver={"steps": 60}, out=tmp_path / "b")
    assert_same(longer, unbroken)
    assert (longer.config, jaxrail.load_run(tmp_path / "a")) == (unbroken.config, first)
    jaxrail.evaluate(short["case"], timetable=tmp_path / "b", out=tmp_path / "a")
    with pytest.raises(jaxrail.InputError, match="holds no checkpoint"):
        jaxrail.solve(resume=tmp_path / "a")


def test_a_new_job_is_not_mistaken_for_the_one_it_replaces(unbroken, tmp_path, monkeypatch):
    start = shutil.copy(unbroken.folder / "timetable.csv", tmp_path / "start.csv")
    other = unbroken.config | {"seed": 5, "start": start}
    whole = jaxrail.solve(**other, out=tmp_path / "whole")
    folder = shutil.copytree(unbroken.folder, tmp_path / "run")
    broken(monkeypatch, 1, kill, **other, out=folder)
    start.unlink()
    assert_same(jaxrail.solve(resume=folder), whole)


def test_any_damage_is_noticed(killed):
    path = killed / LATEST
    content, whole = path.read_bytes(), read_checkpoint(path)
    for place in [*range(0, len(content), 37), *range(-300, 0)]:
        flipped = bytearray(content)
        flipped[place] ^= 0x21
        for damaged in (flipped, content[:place]):
            path.write_bytes(damaged)
            try:
                assert read_checkpoint(path) == whole  # a date, say
            except jaxrail.InputError as error:
                assert "is damaged" in str(error)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {one: archive.read(one) for one in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for one, content in members.items():
            archive.writestr(one, change(content) if one == name else content)


def test_the_checkpoint_before_a_damaged_one_is_used(unbroken, killed, tmp_path, caplog):
    rewrite(killed / LATEST, "best.csv", lambda content: content.replace(b"08:", b"09:"))
    hopeless = shutil.copytree(killed, tmp_path / "hopeless")
    assert_same(jaxrail.solve(resume=killed), unbroken)
    assert f"{LATEST} is damaged; going on from {PREVIOUS}" in caplog.text
    for name in (PREVIOUS, START):
        (hopeless / name).write_bytes(b"")
    with pytest.raises(jaxrail.InputError, match=f"{PREVIOUS} is damaged"):
        jaxrail.solve(resume=hopeless)
    assert_same(jaxrail.solve(**unbroken.config, out=hopeless), unbroken)


def test_what_cannot_be_continued_is_refused(unbroken, killed, tmp_path):
    moved = shutil.copytree(unbroken.config["case"], tmp_path / "moved")
    changed = small_case(tmp_path / "changed", riders=1501)
    before = {path: path.read_bytes() for path in killed.iterdir()}
    for arguments, message in [
        ({"case": changed}, r"demand\.csv has changed"),
        ({"seed": 0}, "seed: the run in .* has 3, not 0"),
        ({"model": "crowding"}, r"model\.name"),
        ({"solver": {"steps": 5}}, r"solver\.steps"),
        ({"solver": {"steps": "many"}}, r"solver\.steps"),
        ({"set": {"max_fleet": 4}}, "set: "),
        ({"start": unbroken.folder}, "another timetable"),
    ]:
        with pytest.raises(jaxrail.InputError, match=message):
            jaxrail.solve(resume=killed, **arguments)
    assert {path: path.read_bytes() for path in killed.iterdir()} == before
    (moved / "notes.csv").write_text("not part of the case")
    assert_same(jaxrail.solve(moved, resume=killed), unbroken)
    rewrite(killed / LATEST, "checkpoint.json", lambda text: json.dumps({"format": 2}))
    with pytest.raises(jaxrail.InputError, match="format 2 is unknown"):
        jaxrail.solve(resume=killed)


def test_a_term_typed_beside_resume_is_refused_and_not_ignored(unbroken, capsys):
    assert main(["solve", f"resume={unbroken.folder}", "model.terms.rail.price=5"]) == 2
    assert "model.terms: the run in" in capsys.readouterr().err


def test_a_stored_checkpoint_opens_whatever_the_solvers_have_become(tmp_path):
    stored = STORED / "killed-run"
    (tmp_path / "best.csv").write_bytes(read_checkpoint(stored / LATEST).best_csv)
    case = STORED / "killed-case"
    best = jaxrail.evaluate(case, timetable=tmp_path / "best.csv")
    result = jaxrail.solve(case, resume=stored, out=tmp_path / "run")
    assert result.history.objective[0] == pytest.approx(best.objective, rel=1e-5)
    assert (result.feasible, result.seed, result.objective <= best.objective) == (True, 3, True)
    assert "began again" in result.notes[-1]


def test_a_state_of_other_shapes_is_not_used(killed, monkeypatch):
    state = {"island_count": np.array(2), "history": np.ones((1, 5))}
    monkeypatch.setattr("jaxrail.run.runner.unpacked", lambda content: state)
    assert "began again" in jaxrail.solve(resume=killed).notes[-1]


def test_a_run_from_before_checkpoints_is_finished(monkeypatch):
    monkeypatch.chdir(STORED)
    assert jaxrail.solve(resume="run") == jaxrail.load_run("run")
    longer = resuming.resumption("run", {"solver": {"steps": 9000}})
    assert (longer.is_done, len(longer.best)) == (False, jaxrail.load_run("run").metrics["trips"])


def test_a_front_is_resumed_whole(monkeypatch):
    def run(monitor):
        problem, effort = TwoTargets(TARGET, 5), Effort(32, 10**6, patience=25)
        return population.search(problem, solver_named("nsga2"), effort, 0, monitor=monitor)

    unbroken = run(Monitor())
    monkeypatch.setattr(loop, "_CALL_S", 0)
    resumed = run(Monitor(saved=stopped_after(30, run)[0]))
    assert trail(resumed) == trail(unbroken)
    np.testing.assert_array_equal(resumed.front, unbroken.front)


def test_an_enumeration_goes_on_where_it_stopped():
    digits = np.random.default_rng(0).integers(0, 12, (30, 100, 6))

    def run(monitor):
        return enumeration.score_all(TwoTargets(TARGET, 5), digits, monitor=monitor)

    unbroken, (saved, stopped) = run(Monitor()), stopped_after(12, run)
    assert (stopped.stopped_by, stopped.history[-1].evaluations < 3000) == ("interrupted", True)
    for _ in range(2):  # the second time from its end
        ended = []
        resumed = run(Monitor(saved=saved, save=lambda state, best: ended.append(state)))  # noqa: B023
        assert (resumed.stopped_by, resumed.history[-1].evaluations) == ("optimal", 3000)
        assert resumed.history[len(stopped.history)].evaluations >= stopped.history[-1].evaluations
        np.testing.assert_array_equal(resumed.front, unbroken.front)
        saved = ended[-1]


def test_a_heuristic_takes_its_steps_again_and_keeps_the_later_checkpoint():
    def run(interrupted_at, saved=None):
        asked, saves = count(), []
        monitor = Monitor(
            is_interrupted=lambda: next(asked) == interrupted_at,
            save=lambda state, best: saves.append(state),
            saved=saved,
        )
        countdown = ((0.0, float(left), left) for left in range(9, -1, -1))
        found = iterate([countdown], Effort(1, 100), monitor)
        return found.genome, found.stopped_by, saves

    *stopped, (saved,) = run(5)
    assert stopped == [4, "interrupted"]
    assert run(2, saved) == (7, "interrupted", [])
    assert run(None, saved)[:2] == (0, "converged")
