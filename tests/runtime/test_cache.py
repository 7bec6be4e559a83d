"""Compiling once: within a process, and between processes."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from jax._src import compilation_cache

import jaxrail
from jaxrail.configuration import model_settings
from jaxrail.models.energy import moves
from jaxrail.run.job import JobInput
from jaxrail.runtime.cache import programs, signature
from jaxrail.runtime.cache import setup as caching
from jaxrail.runtime.cache.programs import Program, ProgramCache
from jaxrail.runtime.cache.store import Store
from jaxrail.runtime.devices import island_mesh
from jaxrail.search import loop
from tests.support.cases import random_case
from tests.support.folders import ROOT
from tests.support.runs import CASES, SOLVER


def test_a_ten_point_sweep_compiles_once(tmp_path, monkeypatch):
    searches, others, jitted = [], [], Program.jitted
    monkeypatch.setattr(programs, "_loaded", {})
    if programs.program_cache is not None:
        monkeypatch.setattr(
            programs, "program_cache", programs.program_cache._replace(source=lambda: None)
        )
    monkeypatch.setattr(
        Program, "jitted", lambda self: searches.append(self.make.__name__) or jitted(self)
    )

    def point(n):
        case = random_case(tmp_path / str(n), 4, 1500 + 150 * n, max_trips=16, max_fleet=5)
        weights = {"train_kj_per_min": [1.5, 2.6 + n / 10, 6.7], "platform_free": 20 + n}
        solver = SOLVER | {"steps": 5 + n, "start_temperature": n + 1, "restart_share": n / 10}
        return jaxrail.solve(case, solver=solver, seed=n, set={"energy": weights}).objective

    def listen(event, duration_s, **details):
        others.extend([details] * event.endswith("backend_compile_duration"))

    objectives = [point(0)]
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        objectives += map(point, range(1, 10))
        assert (searches, others, len(set(objectives))) == (["initialiser", "stepper"], [], 10)
        jax.jit(lambda x: x + 1)(1)
        assert len(others) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize(
    ("name", "keys", "options"),
    [
        ("energy", {"energy.train_kj_per_min": [1, 3, 9]}, {}),
        ("crowding", {}, {"load_weight": 0.3}),
        ("routing", {"routing.cost_weight": 3, "routing.transfer_weight": 2}, {}),
        ("lineplan", {"lineplan.value_of_time_per_h": 45}, {}),
        ("booking", {"booking.crowding_scale": 0.3}, {}),
    ],
)
def test_other_counts_and_weights_need_no_other_program(name, keys, options, tmp_path):
    folder = shutil.copytree(CASES[name](tmp_path / "made"), tmp_path / "case")

    def program_inputs(keys, options):
        inputs = JobInput.read(folder, model_settings({"name": name} | options), keys, None)
        leaves, tree = jax.tree.flatten(inputs.model().problem())
        return tree, list(map(jax.typeof, leaves))

    before = program_inputs({}, {})
    demand = pd.read_csv(folder / "demand.csv", dtype=str)
    factors = np.random.default_rng(0).uniform(0.9, 1.5, len(demand))
    demand["passengers"] = demand.passengers.astype(float) * factors
    demand.to_csv(folder / "demand.csv", index=False)
    assert program_inputs(keys, options) == before


def test_a_store_mends_damage_and_survives_a_folder_it_cannot_write(tmp_path):
    store = Store(tmp_path / "store")
    store.put("key", b"value")
    (path,) = (tmp_path / "store").iterdir()
    for damaged in (b"", path.read_bytes()[:-1], path.read_bytes()[:-1] + b"x"):
        path.write_bytes(damaged)
        assert store.get("key") is None
        store.put("key", b"value")
        assert store.get("key") == b"value"
    assert Store(tmp_path / "store", machine="another").get("key") is None
    blocked = Store(path / "below a file")
    blocked.put("key", b"value")
    assert blocked.get("key") is None


def test_a_store_drops_what_was_used_longest_ago(tmp_path):
    store = Store(tmp_path, max_bytes=4000)
    (tmp_path / "mine.txt").write_bytes(bytes(9000))
    for number, key in enumerate("abc"):
        store.put(key, bytes(1000))
        os.utime(next(tmp_path.glob(f"{key}-*")), (number, number))
    store.get("a")
    store.put("d", bytes(1000))
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == ["a", "c", "d", "m"]


def test_writers_that_share_a_store_never_show_half_an_entry(tmp_path):
    def work(number):
        store = Store(tmp_path)
        store.put("key", bytes([number]) * 300_000)
        return len(store.get("key"))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(work, range(40))) == {300_000}
    assert len(list(tmp_path.iterdir())) == 1


def scaler(mesh, factor):
    return lambda first, second: (first if factor > 0 else second) * abs(factor)


def test_a_program_is_found_without_tracing_only_if_nothing_has_changed(tmp_path, monkeypatch):
    work, jitted, compile_it = [], Program.jitted, Program._compile
    monkeypatch.setattr(Program, "jitted", lambda self: work.append("trace") or jitted(self))
    monkeypatch.setattr(Program, "_compile", lambda *a: work.append("compile") or compile_it(*a))
    versions = signature._versions()
    monkeypatch.setattr(signature, "_LIBRARIES", (*signature._LIBRARIES, "tests"))

    def as_a_new_process(source="one", factor=2, size=3):
        work.clear()
        monkeypatch.setattr(programs, "_loaded", {})
        monkeypatch.setattr(
            programs, "program_cache", ProgramCache(Store(tmp_path), lambda: source)
        )
        arguments = np.ones(size, np.float32), np.zeros(size, np.float32)
        found = Program(scaler, island_mesh(1, 1), (factor,)).compiled(*arguments)(*arguments)
        assert found.tolist() == [max(factor, 0)] * size
        return work

    cold, traced = ["trace", "compile"], ["trace"]
    assert as_a_new_process() == cold
    assert as_a_new_process() == []
    assert as_a_new_process(factor=-2) == cold
    assert as_a_new_process(size=4) == cold
    assert as_a_new_process(source="two") == traced
    assert as_a_new_process(source="two") == []
    for _ in range(2):
        assert as_a_new_process(source=None) == traced
    monkeypatch.setattr(loop, "_CALL_S", 1)
    assert as_a_new_process() == traced
    for path in tmp_path.glob("scaler*"):
        path.write_bytes(b"damaged")
    assert as_a_new_process() == cold
    monkeypatch.setattr(signature, "_versions", partial(list, [*versions, "newer"]))
    assert as_a_new_process() == cold
    monkeypatch.setattr(moves, "shift_run", lambda: None)
    for _ in range(2):
        assert as_a_new_process() == traced


def test_only_our_own_code_is_known_by_its_name():
    @dataclass(frozen=True)
    class Mine:
        weight: int = 1

    ours = [1, 1.0, True, "1", (1,), [1], moves.shift_run, moves.relocate, partial(moves.relocate)]
    assert len(set(map(signature.described, ours))) == len(ours)
    closure = scaler(None, 2)
    for foreign in (
        scaler,
        closure,
        Mine(),
        object(),
        np.zeros(2),
        partial(moves.relocate, scaler),
    ):
        with pytest.raises(signature.UnknownCode):
            signature.described((1, foreign))


def test_source_that_was_edited_after_its_import_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(caching, "_PACKAGE", tmp_path)
    (tmp_path / "a.py").write_text("x = 1")
    before = caching.source_digest()
    assert caching.running_source() is None
    monkeypatch.setattr(caching, "_IMPORTED_S", np.inf)
    assert caching.running_source() == before
    (tmp_path / "a.py").write_text("x = 2")
    assert caching.running_source() not in (None, before)


@pytest.mark.parametrize("choice", ["default", "chosen", "off"])
def test_jax_settings_choose_the_folder_or_turn_it_off(tmp_path, monkeypatch, choice):
    before = {key: value for key, value in jax.config.values.items() if "cache" in key}
    monkeypatch.setattr(caching, "user_cache_path", lambda *_, **__: tmp_path / "default")
    monkeypatch.setattr(compilation_cache, "get_file_cache", compilation_cache.get_file_cache)
    monkeypatch.setattr(programs, "program_cache", None)
    try:
        jax.config.update("jax_enable_compilation_cache", choice != "off")
        chosen = str(tmp_path / "chosen") if choice == "chosen" else None
        jax.config.update("jax_compilation_cache_dir", chosen)
        compilation_cache.reset_cache()
        caching.use_cache.__wrapped__()
        jax.jit(lambda x: x * 17)(np.ones(3))
        assert (programs.program_cache is None) == (choice == "off")
        assert {path.parent.name for path in tmp_path.glob("*/*")} == {choice} - {"off"}
        assert bool(list(tmp_path.glob("*/*.program"))) == (choice == "default")
    finally:
        for key, value in before.items():
            jax.config.update(key, value)
        compilation_cache.reset_cache()


WITHOUT_PRIVATE_NAMES = """
import sys, types, jax, jaxrail
sys.modules["jax.experimental.serialize_executable"] = None
sys.modules["jax._src.compilation_cache"] = {stand_in}
print(jaxrail.solve(sys.argv[1], solver={{"name": "sa", "steps": 1, "population": 8}}).evaluations)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stand_in", ["None", "types.SimpleNamespace()"])
def test_without_jaxs_private_names_its_own_cache_serves(tmp_path, stand_in):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    code = WITHOUT_PRIVATE_NAMES.format(stand_in=stand_in)
    command = [sys.executable, "-c", code, CASES["energy"](tmp_path / "case")]
    assert subprocess.check_output(command, env=environment, cwd=ROOT, text=True).split() == ["16"]
    assert list(tmp_path.rglob("jaxrail/jax/*")) and not list(tmp_path.rglob("*.program"))
