"""One search on any devices, in any number of processes, and as a GPU would be given it."""

import os
import socket
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.configuration import model_settings
from jaxrail.errors import InputError
from jaxrail.run.job import JobInput
from jaxrail.runtime.cache import signature
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import island_mesh
from jaxrail.search import memory
from jaxrail.search.islands import FirstPopulation, initialiser, stepper
from jaxrail.search.loop import Effort
from jaxrail.search.population import island_count, search
from jaxrail.search.problem import take
from tests.support.cases import stages_of
from tests.support.folders import ROOT
from tests.support.runs import CASES, small_case
from tests.support.toy_problems import TARGET, Digits, solver_named, stopped_after, trail


@pytest.mark.xdist_group("lowering")
class TestOnAGpu:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def gpu(cls):
        """The models choose their forms by this. No trace may pass from one form to the other."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            jax.clear_caches()
            yield
        jax.clear_caches()

    @pytest.mark.slow
    @pytest.mark.parametrize("name", CASES)
    def test_the_search_step_lowers_for_cuda_in_float32(self, name, tmp_path):
        model = JobInput.read(CASES[name](tmp_path), model_settings(name), None, None).model()
        name_of_search = {"name": "auto", "max_departures": 0} if name == "routing" else "auto"
        stage = stages_of(model, name, name_of_search)[-1]
        problem = stage.space.trade_off().problem if stage.finds_front else stage.space.problem()
        # Or a warm start would have to trace it.
        assert signature.described(jax.tree.structure((problem, stage.solver)))
        assert signature.our_globals()
        mesh, given = island_mesh(2, 2), (problem, stage.solver)
        first = FirstPopulation(np.uint32(0), np.int32(2), None, np.int32(0))
        numbers = np.arange(mesh.size, dtype=np.int32)
        islands = jax.eval_shape(initialiser(mesh, 8), numbers, first, *given)
        best = jax.eval_shape(lambda bests: take(bests, 0), islands.best)
        step = Program(stepper, mesh, (None,)).jitted()
        # Exporting refuses a host callback, and any custom call that is not known to be portable.
        export = jax.export.export(step, platforms=["cuda"])
        text = export(islands, best, *given, np.zeros(2, np.int32)).mlir_module()
        assert "xf32>" in text
        assert [word for word in ("f64>", "callback", "xla_cpu") if word in text] == []


def test_an_absent_gpu_is_an_error(tmp_path):
    if jax.default_backend() == "gpu":
        pytest.skip("there is a GPU")
    with pytest.raises(jaxrail.InputError, match="device: JAX is using no GPU"):
        jaxrail.solve(device="gpu", out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"device": "cuda:0"}, "device: .*'cpu' or 'gpu'"),
        ({"cluster": {"processes": 2}}, "cluster.coordinator: this setting is required"),
        ({"cluster": {"coordinator": "7000", "processes": 2, "process": 0}}, "HOST:PORT"),
        ({"cluster": {"coordinator": "127.0.0.1:7000", "processes": 2, "process": 2}}, "0 to 1"),
    ],
)
def test_bad_hardware_keys_are_named(arguments, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.solve(**arguments)


def test_processes_share_a_population_evenly_or_refuse_it():
    counts = [island_count(solver_named("ga"), size, 4, 2) for size in (16, 36, 96, 4096)]
    assert counts == [2, 4, 8, 8]
    for name, size in (("ga", 33), ("ga", 8), ("paper", 40)):
        with pytest.raises(InputError):
            island_count(solver_named(name), size, 4, 2)


@pytest.mark.slow
def test_a_population_is_scored_in_chunks_that_fit_the_memory(monkeypatch):
    @jax.tree_util.register_dataclass
    class Hungry(Digits):
        def score(self, digits):
            sizes.append(len(digits))
            bulk = jax.numpy.sort(digits[:, :1] * np.arange(20_000.0), axis=1)
            score = super().score(digits)
            return score._replace(violation=score.violation + bulk[:, 0])

    def run(memory_bytes):
        monkeypatch.setattr(memory, "memory_bytes", lambda mesh: memory_bytes)
        return search(Hungry(TARGET), solver_named("ga"), Effort(13, 3), seed=0)

    sizes = []
    assert memory.memory_bytes(island_mesh(1, 1)) > 1e8
    whole, chunked = run(1e9), run(1e6)
    assert (sizes[0], 1 < sizes[-1] < 13, trail(chunked)) == (13, True, trail(whole))
    with pytest.raises(InputError, match="13 a device need"):
        run(1e3)


def python(code, devices, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command, root = [sys.executable, "-c", code, *map(str, arguments)], ROOT
    return subprocess.Popen(command, env=environment, cwd=root, stdout=subprocess.PIPE, text=True)


def outputs_of(*processes):
    try:
        return [process.communicate(timeout=240)[0].splitlines() for process in processes]
    finally:
        for process in processes:
            process.kill()


def toy_search(monitor, population=32):
    return search(
        Digits(TARGET, 5), solver_named("sa"), Effort(population, 100), 0, monitor=monitor
    )


ON_FOUR_DEVICES = """
import sys
import numpy as np
from jaxrail.search.loop import Effort, Monitor
from jaxrail.search.population import search
from tests.support.toy_problems import *
def run(monitor):
    return search(Digits(TARGET, 5), solver_named("sa"), Effort(64, 100), 0, monitor=monitor)
for name, calls in (("first", 1), ("last", np.inf)):
    np.savez(f"{sys.argv[1]}/{name}.npz", **stopped_after(calls, run)[0])
"""


def assert_same_state(found, expected):
    for key in expected.keys() - {"history", "last_gain"}:
        np.testing.assert_array_equal(found[key], expected[key], key)


@pytest.mark.slow
def test_four_islands_take_the_same_course_on_fewer_devices(tmp_path):
    outputs_of(python(ON_FOUR_DEVICES, 4, tmp_path))
    first, last = (dict(np.load(tmp_path / f"{name}.npz")) for name in ("first", "last"))
    ended, outcome = stopped_after(
        np.inf, lambda monitor: toy_search(replace(monitor, saved=first), 64)
    )
    assert (ended["island_count"], outcome.genome.tolist()) == (4, [5, *TARGET[1:]])
    assert_same_state(ended, last)


IN_A_CLUSTER = """
import sys
import jaxrail
from jaxrail.runtime.processes import current_processes
import numpy as np
from jaxrail.search.loop import Effort, Monitor
from jaxrail.search.population import search
from tests.support.toy_problems import *
address, process, case, out = sys.argv[1:]
cluster = {"coordinator": address, "processes": 2, "process": int(process)}
try:
    jaxrail.solve(case, cluster=cluster, out=case)
except jaxrail.InputError as error:
    print("is a case folder" in str(error))
print(jaxrail.solve(case, solver="exact", cluster=cluster, out=out).folder)

processes, saved = current_processes(), [{}]
def run(**keys):
    monitor = Monitor(processes=processes, save=lambda state, best: saved.append(state), **keys)
    return search(Digits(TARGET, 5), solver_named("sa"), Effort(32, 100), 0, monitor=monitor)
print(run(is_interrupted=lambda: processes.rank == 1).stopped_by)
print(trail(run(saved=processes.gathered(saved[-1])[0])))
np.savez(f"{out}/{process}.npz", **saved[-1])
print(len(processes.collected({"large": np.random.default_rng(0).random(1_000_000)})))
"""


@pytest.mark.slow
def test_two_processes_fail_stop_and_resume_together_and_match_two_devices(tmp_path):
    if jax.local_device_count() != 2:
        pytest.skip("it is compared with a search on two devices")
    case, out = small_case(tmp_path / "case"), tmp_path / "run"
    state, alone = stopped_after(np.inf, toy_search)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    printed = outputs_of(*(python(IN_A_CLUSTER, 1, address, n, case, out) for n in range(2)))
    assert printed == [
        ["True", folder, "interrupted", str(trail(alone)), parts]
        for folder, parts in ((str(out), "2"), ("None", "0"))
    ]
    assert_same_state(np.load(out / "0.npz"), state)
    assert not np.load(out / "1.npz").files
    assert jaxrail.load_run(out).device.endswith("in 2 processes")
