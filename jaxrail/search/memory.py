"""Scoring in chunks where a whole population would not fit in a device's memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.stages import Compiled

from jaxrail.errors import InputError
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.devices import memory_bytes
from jaxrail.search.problem import Genome, batch_size, take

# The rest is for the host's copies on a CPU, and for fragmentation on a GPU.
_USABLE_SHARE = 0.5


def in_chunks(function: Callable[[Genome], Any], genomes: Genome, chunk: int | None) -> Any:
    """Apply `function` to a batch, `chunk` candidates at a time. Repeats fill up the last."""
    size = batch_size(genomes)
    if chunk is None or chunk >= size:
        return function(genomes)
    members = jnp.arange(size + -size % chunk).reshape(-1, chunk) % size
    found = lax.map(lambda some: function(take(genomes, some)), members)
    return jax.tree.map(lambda leaf: leaf.reshape(members.size, *leaf.shape[2:])[:size], found)


def within_memory(program: Program, size: int, *arguments: Any) -> Compiled:
    """Compile a program for `size` candidates a device, with the largest chunk that fits.

    The chunk is its one static. The compiler says what it needs, so no model has to estimate that.
    """
    room, chunk = memory_bytes(program.mesh), size
    best = program._replace(statics=(None,)).compiled(*arguments)
    while chunk > 1 and _needed_bytes(best) > _USABLE_SHARE * room:
        # A power of two, so that a little more or less memory gives the same program.
        fitting = chunk * _USABLE_SHARE * room / _needed_bytes(best)
        chunk = 2 ** max(math.ceil(math.log2(fitting)) - 1, 0)
        smaller = program._replace(statics=(chunk,)).compiled(*arguments)
        if _needed_bytes(smaller) >= _needed_bytes(best):
            break
        best = smaller
    if _needed_bytes(best) > room:
        raise InputError(
            f"solver.population: {size:,} a device need {_needed_bytes(best) / 1e9:.3g} GB, and "
            f"each device has {room / 1e9:.3g} GB; choose fewer"
        )
    return best


def _needed_bytes(compiled: Compiled) -> int:
    if (sizes := compiled.memory_analysis()) is None:
        return 0
    return sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
