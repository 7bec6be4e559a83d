"""A function of a batch, spread over every local device as a search spreads it."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_WHOLE, _EACH = jax.P(), jax.P("devices")


def _mesh() -> jax.sharding.Mesh:
    """A power of two, so that it divides the benchmark's batches."""
    devices = jax.local_devices()
    return jax.sharding.Mesh(np.array(devices[: 1 << len(devices).bit_length() - 1]), ("devices",))


def replicated(shared: Any) -> Any:
    return jax.device_put(shared, jax.NamedSharding(_mesh(), _WHOLE))


def spread(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`function(shared, batch)`."""
    specs = {"in_specs": (_WHOLE, _EACH), "out_specs": _EACH}
    return jax.shard_map(function, mesh=_mesh(), check_vma=False, **specs)


def job_of(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Callable[[], Any]:
    """Its inputs are on the devices already; its results come back to the host."""
    compiled = jax.jit(spread(function))
    inputs = replicated(shared), jax.device_put(batch, jax.NamedSharding(_mesh(), _EACH))
    return lambda: jax.device_get(compiled(*inputs))
