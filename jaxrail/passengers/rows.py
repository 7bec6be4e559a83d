"""Operations over a table's rows: a plain loop on a CPU, and all rows at once for a GPU.

The forms differ only in rounding. XLA's CPU code for the parallel ones is 5 to 10 times slower.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

_MOST_UNITS = 2**24  # so that a hundred of them fit in int32
_PARALLEL: dict[Callable, Callable] = {
    jnp.add: lax.cumsum,
    jnp.minimum: lax.cummin,
    jnp.maximum: lax.cummax,
}


def running(
    combine: Callable[[Array, Array], Array],
    values: Shaped[Array, "rows ..."],
    for_gpu: bool,
    reverse: bool = False,
) -> Shaped[Array, "rows ..."]:
    """The sum, minimum or maximum of the rows up to each one, or from it on if `reverse`."""
    if for_gpu:
        return _PARALLEL[combine](values, axis=0, reverse=reverse)
    last = len(values) - 1

    def one_row(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row = last - number if reverse else number
        total = combine(carry[1], _row(carry[0], row))
        return _with_row(carry[0], total, row), total

    return lax.fori_loop(1, len(values), one_row, (values, values[last * reverse]))[0]


def carried(
    joining: Float[Array, "rows ..."], all_leave: Bool[Array, "rows ..."], for_gpu: bool
) -> Float[Array, "rows ..."]:
    """The running sum of passengers, which starts from zero again after each row that is marked."""
    if for_gpu:
        # An associative scan would need no subtraction, but takes XLA minutes to compile.
        total = lax.cumsum(joining)
        gone = lax.cummax(jnp.where(all_leave, total, 0))
        return total - jnp.concatenate([jnp.zeros_like(gone[:1]), gone[:-1]])

    def one_row(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total = _row(carry[0], row) + jnp.where(_row(all_leave, row - 1), 0, carry[1])
        return _with_row(carry[0], total, row), total

    return lax.fori_loop(1, len(joining), one_row, (joining, joining[0]))[0]


def window(table: Array, row: Int[Any, ""], start: Int[Any, ""], width: int) -> Array:
    """`table[row, start : start + width]`, which must be in range."""
    return lax.dynamic_slice(table, (row, start), (1, width), allow_negative_indices=False)[0]


def added(totals: Array, index: Any, values: Array, unit: ArrayLike | None) -> Array:
    """`totals.at[index].add(values)`, dropping any out of range.

    A GPU adds whole multiples of `unit`, which give the same sum in any order. A CPU has None.
    """
    if unit is None:
        return totals.at[index].add(values, mode="drop")
    units = jnp.round(values / unit).clip(-_MOST_UNITS, _MOST_UNITS).astype(jnp.int32)
    return totals + unit * jnp.zeros(totals.shape, jnp.int32).at[index].add(units, mode="drop")


def windows(
    table: Array, start: Int[Array, " rows"], width: int, for_gpu: bool
) -> Shaped[Array, "rows width"]:
    """A `window` of each row, from its own start."""
    each = jnp.arange(len(table)), start
    if for_gpu:
        return jax.vmap(window, (None, 0, 0, None))(table, *each, width)
    return lax.map(lambda own: window(table, own[0], own[1], width), each)


def add_rows(
    totals: Float[Array, "targets width"],
    target: Int[Any, " rows"],
    row_of: Callable[[Any], Float[Array, " width"]],
    arguments: Any,
    unit: ArrayLike | None,
) -> Float[Array, "targets width"]:
    """Add `row_of` each row of the arguments to its target. `unit` is as in `added`."""
    if not len(target):
        return totals
    if unit is not None:
        return added(totals, target, jax.vmap(row_of)(arguments), unit)

    def add_one(totals: Array, own: tuple[Array, Any]) -> tuple[Array, None]:
        return _with_row(totals, _row(totals, own[0]) + row_of(own[1]), own[0]), None

    return lax.scan(add_one, totals, (target, arguments))[0]


def for_candidates(function: Callable[..., Any], for_gpu: bool) -> Callable[..., Any]:
    """The function of one candidate. Under `vmap`, a CPU takes the candidates in turn."""
    return function if for_gpu else jax.custom_batching.sequential_vmap(function)


def _row(table: Array, row: Array) -> Array:
    return lax.dynamic_index_in_dim(table, row, keepdims=False, allow_negative_indices=False)


def _with_row(table: Array, values: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, values, row, 0, allow_negative_indices=False)
