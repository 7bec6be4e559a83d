"""Array operations spelled the way that XLA compiles best on a CPU."""

from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Shaped


def at(table: Array, *indices: Array) -> Array:
    """`table[indices]` for indices known to be in range, as one flat gather."""
    flat = indices[0]
    for size, index in zip(table.shape[1:], indices[1:], strict=False):
        flat = flat * size + index
    rows = table.reshape(-1, *table.shape[len(indices) :])
    return rows.at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def least(values: Shaped[Array, "*batch n"]) -> Shaped[Array, "*batch"]:
    """The minimum along the last axis, folded first: XLA splits a longer reduction into passes."""
    while (size := values.shape[-1]) > 32:
        width = -(-size // 32) * 8
        starts = [*range(0, size - width, width), size - width]
        values = reduce(jnp.minimum, [values[..., start : start + width] for start in starts])
    return values.min(axis=-1)
