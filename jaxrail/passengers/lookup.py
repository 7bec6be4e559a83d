"""Array operations spelled the way that XLA compiles best on a CPU."""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped


def at(table: Array, *indices: Array | int) -> Array:
    """`table[indices]` for indices known to be in range, as one flat gather.

    Indices that are all `uint32` are quicker, since XLA then clamps them at one end only.
    """
    flat = indices[0]
    for size, index in zip(table.shape[1:], indices[1:], strict=False):
        flat = flat * size + index
    rows = table.reshape(-1, *table.shape[len(indices) :])
    if (index := jnp.asarray(flat)).dtype != jnp.uint32:
        return rows.at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)
    index = index[..., None]  # `jnp` would make it signed
    row_axes = tuple(range(index.ndim - 1, index.ndim + rows.ndim - 2))
    axes = lax.GatherDimensionNumbers(row_axes, collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(rows, index, axes, (1, *rows.shape[1:]), mode="promise_in_bounds")


def rounded(values: Float[Array, "..."]) -> Int[Array, "..."]:
    """The nearest whole numbers to float32 values from 0 to 2**23. `astype` is not vectorised."""
    shift = jnp.float32(2**23)
    return (values + shift).view(jnp.int32) - shift.view(jnp.int32)


def least(values: Shaped[Array, "..."], axis: int = -1) -> Shaped[Array, "..."]:
    """The minimum along an axis, folded first: XLA splits a longer reduction into slow passes."""
    while (size := values.shape[axis]) > 32:
        width = -(-size // 32) * 8
        starts = [*range(0, size - width, width), size - width]
        folds = [lax.slice_in_dim(values, start, start + width, axis=axis) for start in starts]
        values = reduce(jnp.minimum, folds)
    return values.min(axis=axis)


def larger(one: Float[Array, "..."], other: Float[Array, "..."] | float) -> Float[Array, "..."]:
    """`jnp.maximum` in one instruction, without its tests for NaN."""
    return jnp.where(one > other, one, other)


def smaller(one: Float[Array, "..."], other: Float[Array, "..."] | float) -> Float[Array, "..."]:
    """`jnp.minimum` in one instruction, without its tests for NaN."""
    return jnp.where(one < other, one, other)


def as_bits(values: Float[Array, "..."]) -> Int[Array, "..."]:
    """Floats as integers of the same bits, which keeps the order of those that are not negative."""
    return lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))


def extremes(values: Float[Array, " batch"]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The least and the most of floats that are not negative, without the slow tests for NaN."""
    bits = as_bits(values)
    return least(bits).view(values.dtype), (-least(-bits)).view(values.dtype)


def folded(combine: Callable[[Array, Array], Array], values: Array | list[Array]) -> Array:
    """A reduction over the first axis, spelled out: XLA does not vectorise its own."""
    return reduce(combine, [values[index] for index in range(len(values))])


def computed_once(values: Shaped[Array, "..."]) -> Shaped[Array, "..."]:
    """The same values, which XLA would otherwise work out afresh for every use.

    Only a loop stops it. This one never runs, unless the first value is not a number, or is the
    least integer.
    """
    first = (0,) * values.ndim

    def is_no_value(same: Array) -> Array:
        if jnp.issubdtype(same.dtype, jnp.integer):
            return same[first] == jnp.iinfo(same.dtype).min
        return jnp.isnan(same[first])

    return lax.while_loop(is_no_value, lambda same: same.at[first].set(0), values)


def recomputed(function: Callable) -> Callable:
    """Make a gradient run a loop's body again, which costs less than storing its values."""
    return jax.checkpoint(function, prevent_cse=False)
