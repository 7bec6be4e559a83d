"""Compiling for an A100 with XLA's own GPU compiler, which needs no GPU and no driver."""

from importlib.util import find_spec
from typing import Any

import jax
from jax.experimental import topologies
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.extend.core import ClosedJaxpr
from jax.sharding import SingleDeviceSharding
from jax.stages import Compiled

from experiments.gpu.loops import as_function
from jaxrail.errors import InputError
from jaxrail.runtime.repeatable import gpu_options

DEVICE = "NVIDIA A100-SXM4-80GB"
_TARGET = f"""
platform_name: "CUDA"  device_description_str: "{DEVICE}"
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }}  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: 2048
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  device_memory_size: 85100068864  memory_bandwidth: 2039040000000  l2_cache_size: 41943040
}}"""
# The machine code is never run, and these act only after the kernels have been chosen.
_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_gpu_disable_gpuasm_optimizations": True,
}


def has_compiler() -> bool:
    return find_spec("jax_cuda12_plugin") is not None


def require_compiler() -> None:
    if not has_compiler():
        raise InputError(
            "XLA's GPU compiler is not installed. It needs no GPU: pip install '.[gpu-counts]', "
            "best in an environment of its own. --estimate works without it"
        )


def compiled_for_a100(closed: ClosedJaxpr) -> Compiled:
    """The program for one card. It can be read and measured, but not run."""
    topology = topologies.get_topology_desc(
        platform="cuda", target_config=_TARGET, topology="1x1x1"
    )
    card = SingleDeviceSharding(topology.devices[0])
    arguments = [
        jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=card, weak_type=one.weak_type)
        for one in closed.in_avals
    ]
    lowered = jax.jit(as_function(closed), keep_unused=True).lower(*arguments)
    was_cached = jax.config.values["jax_enable_compilation_cache"]
    try:  # a cached program could be loaded only onto a card
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        return lowered.compile(_OPTIONS | gpu_options(closed))
    finally:
        jax.config.update("jax_enable_compilation_cache", was_cached)
        reset_cache()


def memory_bytes(compiled: Compiled) -> int:
    """Arguments, outputs and scratch space together."""
    sizes = compiled.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
