"""One search on any devices, in any number of processes, and as a GPU would be given it."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.configuration import RunKeys, model_settings, solver_settings
from jaxrail.job import Subject
from jaxrail.method import Method
from jaxrail.search import memory, signature
from jaxrail.search.archipelago import island_count
from jaxrail.search.course import Effort, Watch
from jaxrail.search.devices import island_mesh
from jaxrail.search.driver import search
from jaxrail.search.islands import Founding, advancer, founder
from jaxrail.search.problem import take
from jaxrail.search.programs import Program
from jaxrail.search.solvers.gradient import Gradient
from jaxrail.search.team import SearchError
from tests.booking_cases import random_y
from tests.test_resume import SOLVER, STORED, assert_same, small_case
from tests.test_search import TARGET, Digits, solver_named, trail

CASES = {
    "energy": small_case,
    "crowding": lambda folder: STORED / "crowding-case",
    "routing": lambda folder: STORED / "routing-case",
    "lineplan": lambda folder: STORED / "lineplan-case",
    "booking": lambda folder: random_y(folder, 0),
}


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

    @pytest.mark.parametrize("name", CASES)
    def test_the_search_step_lowers_for_cuda_in_float32(self, name, tmp_path):
        model = Subject.read(CASES[name](tmp_path), model_settings(name), None, None).model()
        method = Method.of(solver_settings("auto", name), RunKeys(0))
        if method.finds_front:
            problem = model.trade_off().problem
        else:
            is_smooth = isinstance(method.solver, Gradient)
            problem = model.smooth_problem() if is_smooth else model.problem()
        # Or a warm start would have to trace it.
        assert signature.described(jax.tree.structure((problem, method.solver)))
        assert signature.our_globals()
        mesh, given = island_mesh(2, 2), (problem, method.solver)
        founding = Founding(np.uint32(0), np.int32(2), None, np.int32(0))
        numbers = np.arange(mesh.size, dtype=np.int32)
        islands = jax.eval_shape(founder(mesh, 8), numbers, founding, *given)
        best = jax.eval_shape(lambda bests: take(bests, 0), islands.best)
        step = Program(advancer, mesh, (None,)).jitted()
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
        with pytest.raises(SearchError):
            island_count(solver_named(name), size, 4, 2)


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
    with pytest.raises(SearchError, match="13 a device need"):
        run(1e3)


def python(code, devices, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command, root = [sys.executable, "-c", code, *map(str, arguments)], Path(__file__).parents[1]
    return subprocess.Popen(command, env=environment, cwd=root, stdout=subprocess.PIPE, text=True)


def outputs_of(*processes):
    try:
        return [process.communicate(timeout=240)[0].splitlines() for process in processes]
    finally:
        for process in processes:
            process.kill()


ON_FOUR_DEVICES = """
import sys
from pathlib import Path
from jaxrail.hardware import Hardware
Hardware().start()
from jaxrail.search.arrays import packed
from tests.test_devices import on_four_islands
from tests.test_search import stopped_after
Path(sys.argv[1]).write_bytes(packed(stopped_after(1, on_four_islands)[0]))
print([row[3:] for row in on_four_islands(None).history])
"""


def on_four_islands(watch):
    return search(Digits(TARGET, 5), solver_named("sa"), Effort(64, 100), 0, watch=watch)


def test_four_islands_take_the_same_course_on_four_two_and_one_device(tmp_path, monkeypatch):
    ((printed,),) = outputs_of(python(ON_FOUR_DEVICES, 4, tmp_path / "state"))
    saved = dict(np.load(tmp_path / "state"))
    assert saved["island_count"] == 4
    for devices in (2, 1):
        mesh = island_mesh(devices, devices)
        monkeypatch.setattr("jaxrail.search.archipelago.island_mesh", lambda *_, mesh=mesh: mesh)
        outcome = on_four_islands(Watch(saved=saved))
        assert str([row[3:] for row in outcome.history]) == printed
        assert outcome.genome.tolist() == [5, *TARGET[1:]]


IN_A_CLUSTER = """
import signal, sys
import jaxrail
from jaxrail.search import driver
address, process, case, out = sys.argv[1:]
cluster = {"coordinator": address, "processes": 2, "process": int(process)}
job = {"case": case, "solver": SOLVER, "seed": 3, "cluster": cluster}
try:
    jaxrail.solve(**job, out=case)
except jaxrail.InputError as error:
    print("is a case folder" in str(error))
advance = driver._Run.advance
if process == "1":
    driver._Run.advance = lambda run: (signal.raise_signal(signal.SIGTERM), advance(run))[1]
try:
    jaxrail.solve(**job, out=out)
except KeyboardInterrupt as error:
    print(error.result.stopped_by)
driver._Run.advance = advance
result = jaxrail.solve(resume=out, cluster=cluster)
print(result.objective, result.folder)
""".replace("SOLVER", repr(SOLVER))


def test_two_processes_fail_stop_and_resume_together_and_match_two_devices(tmp_path):
    if jax.local_device_count() != 2:
        pytest.skip("it is compared with a search on two devices")
    case, out = small_case(tmp_path / "case"), tmp_path / "run"
    alone = jaxrail.solve(case, solver=SOLVER, seed=3)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    printed = outputs_of(*(python(IN_A_CLUSTER, 1, address, n, case, out) for n in range(2)))
    assert printed == [["True", "interrupted", f"{alone.objective} {one}"] for one in (out, None)]
    assert_same(jaxrail.load_run(out), alone)
    assert jaxrail.load_run(out).device.endswith("in 2 processes")
