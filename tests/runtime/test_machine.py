"""A container's limits, and one card for each process on a machine."""

import os
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxrail.runtime import machine, processes


def v1(folder, quota_us):
    return {f"{folder}/cpu.cfs_quota_us": quota_us, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.fixture
def in_container(tmp_path, monkeypatch):
    def enter(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "allowed_cores", lambda: tuple(range(64)))
    return enter


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "200000 50000", "pod/job/cpu.max": "800000 100000"}, 4),
        ("2:cpu,cpuacct:/job\n0::/", v1("cpu/job", 300000) | v1("cpu", -1), 3),
        ("2:cpu,cpuacct:/docker/a:b", v1("cpu", 500000), 5),
        ("3:cpuset:/job\n2:cpu:/", v1("cpu/job", 100000) | v1("cpu", -1), 64),
    ],
)
def test_cores_are_counted_within_the_tightest_quota(in_container, membership, files, cores):
    in_container(membership, files)
    assert machine.core_count() == cores


def test_without_cgroups_every_allowed_core_counts(in_container):
    assert machine.core_count() == 64


@pytest.mark.parametrize(
    ("membership", "name"),
    [("0::/job", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_memory_limit_is_found(in_container, membership, name):
    in_container(membership, {name: 4096})
    assert machine.host_memory_bytes() == 4096


@pytest.mark.parametrize(
    ("hosts", "cards"),
    [("abab", ["3", "3", "5", "5"]), ("aab", ["3", "5", None]), ("aaa", ["3", "5", "3"])],
)
def test_processes_on_one_machine_take_a_card_each(monkeypatch, hosts, cards):
    seen = [{"seen": np.array(f"{host} 3 5")} for host in hosts]
    group = SimpleNamespace(gathered=lambda mine: seen)
    monkeypatch.setattr(processes, "_distributed_processes", lambda: group)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **__: None)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    for number, (host, card) in enumerate(zip(hosts, cards, strict=True)):
        monkeypatch.setattr(os, "environ", {})
        monkeypatch.setattr(processes.socket, "gethostname", lambda host=host: host)
        processes.join("127.0.0.1:1", len(hosts), number, ("3", "5"))
        assert os.environ.get("CUDA_VISIBLE_DEVICES") == card
        assert ("XLA_PYTHON_CLIENT_PREALLOCATE" in os.environ) == (hosts == "aaa")
