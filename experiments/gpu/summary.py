"""A step's figures, as summary.json holds them."""

import math
from typing import Any

from experiments.gpu import a100
from experiments.gpu.cost import Cost, Loop
from experiments.gpu.estimate import estimated_cost, turn_limits
from experiments.gpu.hlo import compiled_cost, data_dependent_loops
from experiments.gpu.loops import Turns, loops_in, most_turns, name_of, source_of
from experiments.gpu.step import Step

COUNTED_STEPS = 4


def compiled_summary(step: Step, steps: int = COUNTED_STEPS) -> tuple[dict[str, Any], str]:
    """The figures of the step as compiled for an A100, and its HLO text."""
    compiled = a100.compiled_for_a100(step.jaxpr)
    text = compiled.as_text()
    turns, how = _turns(step, data_dependent_loops(text), steps)
    cost, loops = compiled_cost(text, turns)
    sizes = {"memory_bytes": a100.memory_bytes(compiled)}
    sizes |= {"bytes_moved": math.ceil(cost.bytes_moved), "operations": math.ceil(cost.operations)}
    return {"compiled_for": a100.DEVICE} | _depth(cost) | sizes | how | _listed(step, loops), text


def estimated_summary(step: Step, steps: int = 0) -> dict[str, Any]:
    """The depth estimated from the jaxpr. With no steps run, loops count at their limits."""
    jaxpr = step.jaxpr.jaxpr
    names = {name_of(loop) for loop in loops_in(jaxpr.eqns) if loop.primitive.name == "while"}
    turns, how = _turns(step, names, steps)
    cost, loops = estimated_cost(jaxpr, turns)
    return {"compiled_for": None} | _depth(cost) | how | _listed(step, loops)


def _turns(step: Step, names: set[str], steps: int) -> tuple[Turns, dict[str, Any]]:
    """Turns as counted; for a loop that was not run, its limit; with no limit either, one."""
    lengths = {
        name_of(loop): loop.params["length"]
        for loop in loops_in(step.jaxpr.eqns)
        if loop.primitive.name == "scan"
    }
    known = lengths | step.known_turns
    runs = step.run(steps) if steps and names - known.keys() else []
    turns = turn_limits(step.jaxpr.jaxpr) | most_turns(runs) | known
    unknown = sorted(names - turns.keys())
    return turns | dict.fromkeys(unknown, 1), {"steps_run": len(runs), "uncounted_loops": unknown}


def _depth(cost: Cost) -> dict[str, int]:
    # Mean turns are fractions, whose products may land just above a whole number.
    return {key: math.ceil(round(getattr(cost, key), 6)) for key in ("launches", "host_waits")}


def _listed(step: Step, loops: list[Loop]) -> dict[str, Any]:
    sources = {name_of(loop): source_of(loop) for loop in loops_in(step.jaxpr.eqns)}
    dearest = sorted(loops, key=lambda loop: -loop.launches)
    return {"loops": [loop._asdict() | {"source": sources.get(loop.name)} for loop in dearest]}
