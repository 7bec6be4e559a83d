"""Naming the loops of a jaxpr, and counting the turns that they take in a run on the CPU.

XLA keeps a loop's name in its metadata, so the counts can be matched with the compiled loops.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxpr_as_fun

from jaxrail.runtime.repeatable import all_equations

# By a loop's name, its mean turns each time that it is entered.
Turns = dict[str, float]

_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")


def with_named_loops(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The same program with its loops named `loop0`, `loop1`, ..., apart for each call site."""
    numbers = itertools.count()

    def renamed(part: Any) -> Any:
        if isinstance(part, ClosedJaxpr):
            return part.replace(jaxpr=renamed(part.jaxpr))
        if isinstance(part, Jaxpr):
            return part.replace(eqns=list(map(renamed_equation, part.eqns)))
        return tuple(map(renamed, part)) if type(part) is tuple else part

    def renamed_equation(equation: JaxprEqn) -> JaxprEqn:
        source = equation.source_info
        if equation.primitive.name in ("while", "scan"):
            name = source_info_util.new_name_stack(f"loop{next(numbers)}")
            source = source.replace(name_stack=name)
        elif not any(loops_in([equation])):
            return equation
        params = {key: renamed(value) for key, value in equation.params.items()}
        return equation.replace(params=params, source_info=source)

    return renamed(closed)


def loops_in(equations: Sequence[JaxprEqn]) -> Iterator[JaxprEqn]:
    """Every `while` and `scan`, however deep."""
    return (one for one in all_equations(equations) if one.primitive.name in ("while", "scan"))


def name_of(loop: JaxprEqn) -> str:
    return str(loop.source_info.name_stack)


def source_of(loop: JaxprEqn) -> str:
    """The file, line and function that made the loop."""
    return source_info_util.summarize(loop.source_info).rpartition("/jaxrail/")[2]


def most_turns(steps: Sequence[Turns]) -> Turns:
    """Each loop's turns in the step where it took most."""
    names = {name for step in steps for name in step}
    return {name: max(step.get(name, 0) for step in steps) for name in names}


def counting_turns(
    closed: ClosedJaxpr,
    compiler_options: dict[str, Any] | None = None,
    outer_loops: int = 0,
    within: str = "",
) -> Callable[..., tuple[list[Any], Turns]]:
    """A function that gives the program's outputs, and the turns of each `while` that it entered.

    A `cond` that is in no more than `outer_loops` loops runs all its branches and keeps the chosen
    one's result, so that every kind of move is measured in every step. Only the loops whose source
    begins with `within` are counted.
    """
    whiles = (loop for loop in loops_in(closed.eqns) if loop.primitive.name == "while")
    names = [name_of(loop) for loop in whiles if source_of(loop).startswith(within)]
    rows = {name: row for row, name in enumerate(names)}
    counter = partial(_Counter(rows).run, closed, -outer_loops)
    compiled = jax.jit(counter, compiler_options=compiler_options)

    def counted(*arguments: Any) -> tuple[list[Any], Turns]:
        counts, outputs = compiled(np.zeros((len(rows), 2), np.int32), arguments)
        by_name = zip(rows, np.asarray(counts).tolist(), strict=True)
        return outputs, {name: turns / entries for name, (entries, turns) in by_name if entries}

    return counted


class _Counter:
    """Evaluates a jaxpr, and carries along each loop's entries and turns as a row of `counts`."""

    def __init__(self, rows: dict[str, int]) -> None:
        self._rows = rows

    def run(self, closed: Any, depth: int, counts: Any, arguments: Sequence[Any]) -> Any:
        closed = closed if isinstance(closed, ClosedJaxpr) else ClosedJaxpr(closed, ())
        jaxpr = closed.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True)
        )

        def read(atoms: Sequence[Any]) -> list[Any]:
            return [one.val if isinstance(one, Literal) else values[one] for one in atoms]

        for equation in jaxpr.eqns:
            counts, outputs = self._equation(equation, depth, counts, read(equation.invars))
            values.update(zip(equation.outvars, outputs, strict=True))
        return counts, read(jaxpr.outvars)

    def _equation(self, equation: JaxprEqn, depth: int, counts: Any, inputs: list[Any]) -> Any:
        primitive, params = equation.primitive, equation.params
        if not any(name_of(loop) in self._rows for loop in loops_in([equation])):
            outputs = primitive.bind(*inputs, **primitive.get_bind_params(params))
            return counts, outputs if primitive.multiple_results else [outputs]
        if primitive.name == "while":
            return self._while(equation, depth + 1, counts, inputs)
        if primitive.name == "scan":
            return self._scan(params, depth + 1, counts, inputs)
        if primitive.name == "cond":
            return self._cond(params["branches"], depth, counts, inputs)
        if primitive.name in _CALLS:
            return self.run(params.get("jaxpr") or params["call_jaxpr"], depth, counts, inputs)
        raise NotImplementedError(f"the turns of a loop inside {primitive.name} cannot be counted")

    def _while(self, loop: JaxprEqn, depth: int, counts: Any, inputs: list[Any]) -> Any:
        params, row = loop.params, self._rows[name_of(loop)]
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def tested(counts: Any, carry: list[Any]) -> Any:
            arguments = [*inputs[:first], *carry]
            counts, (goes_on,) = self.run(params["cond_jaxpr"], depth, counts, arguments)
            return counts, carry, goes_on

        def turn(state: Any) -> Any:
            counts, old, goes_on = state
            arguments = [*inputs[first:second], *old]
            counts, new = self.run(params["body_jaxpr"], depth, counts, arguments)
            if jnp.ndim(goes_on):  # under vmap, the loop runs until its last member is done
                new = [
                    lax.select(lax.broadcast_in_dim(goes_on, a.shape, range(goes_on.ndim)), a, b)
                    for a, b in zip(new, old, strict=True)
                ]
            return tested(counts.at[row, 1].add(1), new)

        start = tested(counts.at[row, 0].add(1), inputs[second:])
        return lax.while_loop(lambda state: jnp.any(state[2]), turn, start)[:2]

    def _scan(self, params: dict[str, Any], depth: int, counts: Any, inputs: list[Any]) -> Any:
        first, carried = params["num_consts"], params["num_carry"]

        def turn(state: Any, rows: list[Any]) -> Any:
            arguments = [*inputs[:first], *state[1], *rows]
            counts, outputs = self.run(params["jaxpr"], depth, state[0], arguments)
            return (counts, outputs[:carried]), outputs[carried:]

        start, rows = (counts, inputs[first : first + carried]), inputs[first + carried :]
        (counts, carry), stacked = lax.scan(turn, start, rows, params["length"], params["reverse"])
        return counts, [*carry, *stacked]

    def _cond(self, branches: Sequence[Any], depth: int, counts: Any, inputs: list[Any]) -> Any:
        index, *operands = inputs
        if depth > 0:
            functions = [partial(self.run, branch, depth) for branch in branches]
            return lax.switch(index, functions, counts, operands)
        results = []
        for branch in branches:
            counts, outputs = self.run(branch, depth, counts, operands)
            results.append(outputs)
        return counts, [lax.select_n(index, *cases) for cases in zip(*results, strict=True)]


def as_function(closed: ClosedJaxpr) -> Callable[..., Any]:
    """The program as a function of its flat arguments."""
    return lambda *arguments: jaxpr_as_fun(closed)(*arguments)
