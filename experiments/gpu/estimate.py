"""Launches and host waits estimated from a jaxpr, with no GPU compiler.

XLA fuses elementwise work into the next operation that is not elementwise, so those are counted.
"""

from collections.abc import Sequence

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from experiments.gpu.cost import Cost, Loop, data_dependent_loop, dearest_branch, sort_launches
from experiments.gpu.loops import Turns, loops_in, name_of

_LAUNCHES_BY_PREFIX = {
    ("reduce_", "argm", "top_k", "dynamic_update_slice"): 1.0,
    ("cum", "scatter", "dot_general", "conv_general"): 2.0,
    ("random_bits", "random_split", "random_fold_in", "threefry"): 1.0,
    ("gather", "concatenate"): 0.5,
}
_ELEMENTWISE_LAUNCHES = 0.03  # a value with several users is often given a kernel of its own


def estimated_cost(jaxpr: Jaxpr, turns: Turns) -> tuple[Cost, list[Loop]]:
    """The cost of one call, and its loops. `turns` must have every `while`."""
    loops: list[Loop] = []

    def of_jaxpr(inner: Jaxpr) -> Cost:
        return sum(map(of, _needed(inner)), Cost())

    def of_block(inner: Jaxpr) -> Cost:
        return of_jaxpr(inner) + Cost(launches=1)

    def of(equation: JaxprEqn) -> Cost:
        kind, params = equation.primitive.name, equation.params
        if kind == "scan" and not 0 < params["unroll"] < params["length"]:  # unrolled whole
            return of_jaxpr(params["jaxpr"].jaxpr) * params["length"]
        if kind == "scan":
            cost = (of_block(params["jaxpr"].jaxpr) + Cost(launches=1)) * params["length"]
            loops.append(Loop.of(name_of(equation), params["length"], False, cost))
            return cost
        if kind == "while":
            test, body = (of_block(params[key].jaxpr) for key in ("cond_jaxpr", "body_jaxpr"))
            cost = data_dependent_loop(test, body, taken := turns[name_of(equation)])
            loops.append(Loop.of(name_of(equation), taken, True, cost))
            return cost
        if kind == "cond" and "branches_platforms" not in params:
            return dearest_branch(of_block(branch.jaxpr) for branch in params["branches"])
        if kind == "sort":
            operands = [one.aval for one in equation.invars]
            length = operands[0].shape[params["dimension"]]
            return Cost(sort_launches(length, [one.dtype.itemsize for one in operands]))
        for prefixes, launches in _LAUNCHES_BY_PREFIX.items():
            if kind.startswith(prefixes):
                return Cost(launches)
        inner = list(jaxprs_in_params(params))
        return sum(map(of_jaxpr, inner), Cost()) if inner else Cost(_ELEMENTWISE_LAUNCHES)

    return of_jaxpr(jaxpr), loops


def turn_limits(jaxpr: Jaxpr) -> Turns:
    """N for each `while` whose test is `counter < N`, alone or joined to others by `&`.

    The counter is taken to begin at 0 or more, and to rise in every turn.
    """
    limits = {}
    for loop in loops_in(jaxpr.eqns):
        if loop.primitive.name == "while" and (found := _limits(loop)):
            limits[name_of(loop)] = min(found)
    return limits


def _limits(loop: JaxprEqn) -> list[int]:
    test = loop.params["cond_jaxpr"].jaxpr
    constants = dict(zip(test.invars, loop.invars[: loop.params["cond_nconsts"]], strict=False))
    made_by = {result: equation for equation in test.eqns for result in equation.outvars}

    def within(value: object) -> list[int]:
        if isinstance(value, Literal) or (equation := made_by.get(value)) is None:
            return []
        kind, operands = equation.primitive.name, equation.invars
        if kind in ("and", "convert_element_type", "broadcast_in_dim"):
            return [limit for operand in operands for limit in within(operand)]
        if kind in ("lt", "le") and operands[0] in test.invars:
            bound = operands[1] if isinstance(operands[1], Literal) else constants.get(operands[1])
            if isinstance(bound, Literal) and np.issubdtype(bound.aval.dtype, np.integer):
                return [int(bound.val) + (kind == "le")]
        return []

    return within(test.outvars[0])


def _needed(jaxpr: Jaxpr) -> Sequence[JaxprEqn]:
    """The equations that an output depends on."""
    used, needed = {one for one in jaxpr.outvars if not isinstance(one, Literal)}, []
    for equation in reversed(jaxpr.eqns):
        if used.intersection(equation.outvars):
            used.update(one for one in equation.invars if not isinstance(one, Literal))
            needed.append(equation)
    return needed[::-1]
