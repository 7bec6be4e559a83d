"""The devices that a job runs on. Nothing else asks JAX whether they are CPUs or GPUs."""

import contextlib
import math
import os
from contextlib import AbstractContextManager
from importlib.util import find_spec

import jax
import numpy as np
from jax.sharding import Mesh

from jaxrail.errors import InputError
from jaxrail.runtime.cache.setup import use_cache
from jaxrail.runtime.machine import core_count, host_memory_bytes, usable_gpus
from jaxrail.runtime.processes import join

ISLANDS = "islands"
# LLVM would unroll a loop over a short row into scalar code before it could vectorise it.
_CPU_FLAGS = {
    "xla_backend_extra_options": "xla_cpu_disable_loop_unrolling",
    "xla_backend_optimization_level": "2",
}


def start(device: str = "auto", cluster: tuple[str, int, int] | None = None) -> None:
    """Start JAX on `auto`, `cpu` or `gpu`. `cluster` is what `processes.join` takes."""
    use_all_cores()
    use_cache()
    if cluster is not None and not jax.distributed.is_initialized():
        join(*cluster, usable_gpus(device))
    platforms = jax.config.values["jax_platforms"]
    try:
        if device == "cpu":
            jax.config.update("jax_platforms", "cpu")
        elif platforms and "cpu" not in platforms:
            jax.config.update("jax_platforms", f"{platforms},cpu")  # for `on_host`
        backend = jax.default_backend()
    except RuntimeError as error:
        raise InputError(f"device: JAX cannot start: {str(error).splitlines()[0]}") from None
    finally:
        jax.config.update("jax_platforms", platforms)
    if device == "gpu" and backend != "gpu":
        raise InputError(
            "device: JAX is using no GPU. It needs its CUDA build (pip install '.[cuda]' or "
            "'.[cuda13]'), a driver, and a card that CUDA_VISIBLE_DEVICES and JAX_PLATFORMS leave "
            "visible"
        )
    if device == "cpu" and backend != "cpu":
        raise InputError(f"device: JAX has already started on a {backend} in this process")
    if cluster is not None and jax.process_count() != cluster[1]:
        raise InputError(f"cluster.processes: JAX has started with {jax.process_count()}")


def on_cpu() -> bool:
    """Whether searches run on the CPU."""
    return jax.default_backend() == "cpu"


def on_host() -> AbstractContextManager:
    """Within it, all runs on the CPU but the programs that a search places on its devices.

    The float64 scoring, dynamic programs and the papers' heuristics are scalar work, which a GPU
    would take one kernel launch at a time.
    """
    if not on_cpu():
        with contextlib.suppress(RuntimeError):  # the user has started JAX without its CPU
            return jax.default_device(jax.local_devices(backend="cpu")[-1])
    return contextlib.nullcontext()


def uses_gpu_form(loading: str) -> bool:
    """Whether `model.loading` means the form that is parallel across the population."""
    return not on_cpu() if loading == "auto" else loading == "gpu"


def use_all_cores() -> None:
    """Make each CPU core a JAX device, unless the user has chosen a count or JAX has started."""
    _tune_compiler()
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", core_count())


def _tune_compiler() -> None:
    """Read when JAX starts. The user's own flags stand, and a GPU's compiler is left alone."""
    given = os.environ.get("XLA_FLAGS", "").strip()
    names_a_file = given and not given.startswith("--")
    if not names_a_file and find_spec("jax_plugins") is None:
        ours = [f"--{name}={value}" for name, value in _CPU_FLAGS.items() if name not in given]
        os.environ["XLA_FLAGS"] = " ".join([*ours, given]).strip()


def island_mesh(population: int, most_islands: int) -> Mesh:
    """As many local devices as share the population evenly."""
    devices = jax.local_devices()[: max(most_islands, 1)]
    count = max(count for count in range(1, len(devices) + 1) if population % count == 0)
    return Mesh(np.array(devices[:count]), (ISLANDS,))


def describe() -> str:
    """The devices in words, for result.json."""
    where = f", in {jax.process_count()} processes" * (jax.process_count() > 1)
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}{where}"


def memory_bytes(mesh: Mesh) -> float:
    """Each device's memory. CPU devices share that of the machine, container or cluster job."""
    device = mesh.devices.flat[0]
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit", math.inf)
    return host_memory_bytes() / mesh.size
