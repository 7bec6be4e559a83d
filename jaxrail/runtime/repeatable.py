"""What a GPU needs in order to repeat a seed, and to multiply in full float32."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr

_UNORDERED = ("scatter-add", "scatter-sub", "scatter-mul")


def in_full_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` without TF32, which a GPU uses by default and which keeps 10 bits of 23."""

    @wraps(function)
    def traced(*arguments: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*arguments)

    return traced


def gpu_options(program: ClosedJaxpr) -> dict[str, Any]:
    """The options with which XLA's GPU compiler makes a program give the same bits every time.

    Autotuning picks kernels by the clock, and they round differently. A scatter that adds floats
    does so in any order; XLA's ordered one is slower, so only a program that has one asks for it.
    """
    options: dict[str, Any] = {"xla_gpu_autotune_level": 0}
    if any(map(_adds_in_any_order, _equations(program.jaxpr))):
        options["xla_gpu_exclude_nondeterministic_ops"] = True
    return options


def _equations(jaxpr: Jaxpr) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(value, "jaxpr", value), Jaxpr):
                yield from _equations(inner)


def _adds_in_any_order(equation: Any) -> bool:
    if equation.primitive.name not in _UNORDERED or equation.params["unique_indices"]:
        return False
    return jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
