"""The command in a Slurm job that is preempted and requeued, without a real Slurm."""

import os
import signal
from pathlib import Path

import pytest

from jaxrail import load_run
from jaxrail.cli.main import COMMANDS, main
from jaxrail.errors import Signalled
from jaxrail.run import pipeline
from jaxrail.run.checkpointing import Checkpoints
from tests.support.cases import write_case


@pytest.fixture(autouse=True)
def in_a_slurm_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    monkeypatch.delenv("SLURM_RESTART_COUNT", raising=False)
    # No test asks a real Slurm.
    Path("squeue").write_text('#!/bin/sh\necho "${PREEMPTED:-N/A}"\n')
    Path("squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


def terminated(_):
    raise Signalled(signal.SIGTERM)


def test_only_the_requeued_job_continues_its_run(tmp_path, monkeypatch):
    write_case(tmp_path / "line", capacity=999)
    command, solve, resumed = ["solve", "case=line", "solver=exact"], pipeline.solve, []
    monkeypatch.setattr(pipeline, "solve", lambda *given: resumed.append(given[3]) or solve(*given))
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "end", terminated)
        assert main(command) == 143
    (folder,) = Path("runs").iterdir()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert main(command) == main(command) == 0  # the second time, it has nothing left to do
    assert [one and one.folder for one in resumed] == [None, folder]
    assert list(Path("runs").iterdir()) == [folder] and load_run(folder).feasible
    monkeypatch.setenv("SLURM_JOB_ID", "4")
    assert main([*command, f"out={folder}"]) == 0
    assert resumed[2:] == [None]


@pytest.mark.parametrize(("preempted", "waits"), [("N/A", []), ("2026-01-05T10:00:00", [True])])
def test_a_preempted_job_waits_to_be_ended(monkeypatch, preempted, waits):
    waited = []
    monkeypatch.setenv("PREEMPTED", preempted)
    monkeypatch.setitem(COMMANDS, "solve", terminated)
    monkeypatch.setattr(signal, "pause", lambda: waited.append(True))
    assert (main(["solve"]), waited) == (143, waits)
