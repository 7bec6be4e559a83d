"""A loop over events, each of which reads and writes a few rows of large tables."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxrail.runtime.devices import on_cpu

Tables = TypeVar("Tables")


class Write(NamedTuple):
    """`table[at] = values`."""

    values: Array
    at: tuple[Array, ...]


class Writes(NamedTuple):
    """`table[at[n]] = values[n]`, for each n in turn."""

    values: Array
    at: Int[Array, " writes"]


def row(tables: Tables, *indices: Array | int) -> Tables:
    """`table[indices]` of each table. An index that is out of range is the nearest in range."""

    def one(table: Array) -> Array:
        shape = table.shape[len(indices) :]
        sizes, corner = (1,) * len(indices) + shape, _corner(table, indices)
        return lax.dynamic_slice(table, corner, sizes, allow_negative_indices=False).reshape(shape)

    return jax.tree.map(one, tables)


def write(rows: Any, *indices: Array) -> Any:
    """A `Write` of each of the rows, at the same indices."""
    return jax.tree.map(lambda values: Write(values, indices), rows)


def write_each(rows: Any, indices: Int[Array, " writes"]) -> Any:
    """A `Writes` of each of the stacks of rows, at the same indices."""
    return jax.tree.map(lambda values: Writes(values, indices), rows)


def run_events(
    count: Int[Array, ""], happen: Callable[[Array, Tables], Any], tables: Tables
) -> Tables:
    """`happen(number, tables)` gives a `write` in the place of each table.

    An event's writes are made as the next begins. Were they to follow its reads, XLA would copy
    whole tables at every event.
    """

    def written(tables: Tables, writes: Any) -> Tables:
        return jax.tree.map(_put, tables, writes)

    def step(number: Array, carry: tuple[Tables, Any]) -> tuple[Tables, Any]:
        tables = written(*carry)
        return tables, happen(number, tables)

    def unchanged(table: Array, like: Write | Writes) -> Write | Writes:
        if isinstance(like, Writes):
            first = jnp.broadcast_to(row(table, 0), like.values.shape)
            return Writes(first, jnp.zeros(like.at.shape, like.at.dtype))
        at = tuple(jnp.zeros((), index.dtype) for index in like.at)
        return Write(row(table, *at), at)

    first = jnp.zeros_like(count)
    no_change = jax.tree.map(unchanged, tables, jax.eval_shape(happen, first, tables))
    return written(*lax.fori_loop(first, count, step, (tables, no_change)))


def listed(marked: Bool[Array, " places"]) -> tuple[Int[Array, " places"], Int[Array, ""]]:
    """The marked places, in no useful order, and their count. Quick where they are few."""
    rows = jnp.pad(marked, (0, -len(marked) % 32)).reshape(32, -1)
    words = reduce(jnp.add, [jnp.where(one, jnp.uint32(1 << n), 0) for n, one in enumerate(rows)])

    def read(word: Array, found: Any) -> Any:
        def note(carry: Any) -> Any:
            places, count, bits = carry
            highest = 31 - lax.clz(bits)
            place = highest.astype(jnp.int32) * len(words) + word
            return put(places, place, count), count + 1, bits ^ (1 << highest)

        return lax.while_loop(lambda carry: carry[2] != 0, note, (*found, row(words, word)))[:2]

    start = jnp.zeros(len(marked), jnp.int32), jnp.int32(0)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(words)), read, start)


def if_so(condition: Bool[Array, ""], then: Callable[[], Tables], otherwise: Tables) -> Tables:
    """As a loop, because under `vmap` a `lax.cond` copies every table that it reads."""
    done = jnp.zeros_like(condition)
    return lax.while_loop(lambda s: s[0], lambda _: (done, then()), (condition, otherwise))[1]


def as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`loop(count, *tables)` compiled to machine code whole, branches and all. For a CPU only.

    It may hold no scatter or sort, and so cannot go under `vmap`. From JAX 0.12, XLA does this
    unasked; before, only for the smallest loops.
    """
    if jax.__version_info__ >= (0, 12):
        return loop
    from jax.experimental.xla_metadata import set_xla_metadata

    def using_all(count: Int[Array, ""], *tables: Any) -> Any:
        # XLA aborts on a kernel with an unused argument. No table holds a NaN.
        firsts = sum(leaf.ravel()[0].astype(float) for leaf in jax.tree.leaves(tables))
        return loop(count - jnp.isnan(firsts), *tables)

    def called(*arguments: Any) -> Any:
        # A constant would be moved into the kernel, and leave its argument unused.
        outputs = jax.jit(using_all)(*lax.optimization_barrier(arguments))
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

    return called


def on_a_cpu_as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`as_one_kernel` wherever the program runs on a CPU, which may be a GPU's host."""
    if on_cpu():
        return as_one_kernel(loop)
    return partial(lax.platform_dependent, cpu=as_one_kernel(loop), default=loop)


def put(table: Array, values: Array, index: Array, *further: Array) -> Array:
    """`table[index, *further] = values`, with no scatter."""
    return _put(table, Write(values, (index, *further)))


def add_to(table: Array, values: Array, index: Array) -> Array:
    """`table[index] += values`, in one pass. After `row`, XLA would first copy the row out."""
    corner, block = _corner(table, (index,)), values[None]
    block += lax.dynamic_slice(table, corner, block.shape, allow_negative_indices=False)
    return lax.dynamic_update_slice(table, block, corner, allow_negative_indices=False)


def _put(table: Array, change: Write | Writes) -> Array:
    if isinstance(change, Writes):
        for number in range(len(change.at)):
            table = _put(table, Write(change.values[number], (change.at[number],)))
        return table
    block, corner = change.values[(None,) * len(change.at)], _corner(table, change.at)
    return lax.dynamic_update_slice(table, block, corner, allow_negative_indices=False)


def _corner(table: Array, indices: tuple[Array | int, ...]) -> list[Array]:
    return [jnp.uint32(index) for index in (*indices, *(0,) * (table.ndim - len(indices)))]
