"""What a GPU needs in order to repeat a seed, and to multiply in full float32."""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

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
    if any(map(_adds_in_any_order, all_equations(program.eqns))):
        options["xla_gpu_exclude_nondeterministic_ops"] = True
    return options


def all_equations(equations: Iterable[JaxprEqn]) -> Iterator[JaxprEqn]:
    """These equations, and those in their loops, branches and calls, however deep."""
    for equation in equations:
        yield equation
        for value in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(value, "jaxpr", value), Jaxpr):
                yield from all_equations(inner.eqns)


def _adds_in_any_order(equation: Any) -> bool:
    if equation.primitive.name not in _UNORDERED or equation.params["unique_indices"]:
        return False
    return jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
