"""The devices that a search runs on."""

import contextlib
import os
from importlib.util import find_spec

import jax
import numpy as np
from jax.sharding import Mesh

ISLANDS = "islands"
# LLVM would unroll a loop over a short row into scalar code before it could vectorise it.
_CPU_FLAGS = {
    "xla_backend_extra_options": "xla_cpu_disable_loop_unrolling",
    "xla_backend_optimization_level": "2",
}


def use_all_cores() -> None:
    """Make each CPU core a JAX device, unless the user has chosen a count or JAX has started."""
    _tune_compiler()
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", cores or 1)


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
    where = f", in {jax.process_count()} processes" * (jax.process_count() > 1)
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}{where}"
