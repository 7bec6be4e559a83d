"""The devices that a search runs on."""

import contextlib
import os

import jax
import numpy as np
from jax.sharding import Mesh

ISLANDS = "islands"


def use_all_cores() -> None:
    """Make each CPU core a JAX device, unless the user has chosen a count or JAX has started."""
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", cores or 1)


def island_mesh(population: int, most_islands: int) -> Mesh:
    """As many local devices as share the population evenly."""
    devices = jax.local_devices()[: max(most_islands, 1)]
    count = max(count for count in range(1, len(devices) + 1) if population % count == 0)
    return Mesh(np.array(devices[:count]), (ISLANDS,))


def describe() -> str:
    where = f", in {jax.process_count()} processes" * (jax.process_count() > 1)
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}{where}"
