"""The cost of a compiled GPU program, read from its scheduled HLO text."""

import math
import re
from typing import NamedTuple

from experiments.gpu.cost import Cost, Loop, data_dependent_loop, dearest_branch, sort_launches
from experiments.gpu.loops import Turns

_HEADER = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][a-z0-9-]*)\((.*?)\)(,.*)?$")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")
# Whatever is not named here counts as a launch.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_FREE |= {"opt-barrier", "add-dependency", "copy-done", "async-done", "async-update"}
_INDEXING = {"broadcast", "reshape", "transpose", "slice", "iota"}
_PARTIAL_READS = {"slice", "dynamic-slice", "gather"}
_UPDATE_OPERAND = {"dynamic-update-slice": 1, "scatter": -1}
# A radix sort of 64-bit keys: a pass and a clearing for each byte, after a histogram.
_LIBRARY_SORT_LAUNCHES = 20


class _Instruction(NamedTuple):
    arrays: list[tuple[int, list[int]]]  # of its result: bytes an element, and shape
    opcode: str
    operands: list[str]
    attributes: str

    @property
    def elements(self) -> int:
        return sum(math.prod(shape) for _, shape in self.arrays)

    @property
    def bytes(self) -> int:
        return sum(size * math.prod(shape) for size, shape in self.arrays)

    def attribute(self, pattern: str) -> str | None:
        return found[1] if (found := re.search(pattern, self.attributes)) else None


_Computation = dict[str, _Instruction]


def data_dependent_loops(text: str) -> set[str]:
    """The names of the loops whose turns the compiler does not know."""
    instructions = (one for part in _parsed(text).values() for one in part.values())
    loops = (one for one in instructions if one.opcode == "while")
    return {_name(loop) for loop in loops if _known_turns(loop) is None}


def compiled_cost(text: str, turns: Turns) -> tuple[Cost, list[Loop]]:
    """The cost of one call, and its loops. `turns` must have every data-dependent loop."""
    computations, loops = _parsed(text), list[Loop]()

    def of_computation(name: str) -> Cost:
        return sum((of(one, computations[name]) for one in computations[name].values()), Cost())

    def of(one: _Instruction, beside: _Computation) -> Cost:
        if one.opcode in _FREE:
            return Cost()
        if one.opcode == "while":
            body = of_computation(one.attribute(r"body=%([\w.-]+)"))
            if (known := _known_turns(one)) is not None:
                cost = body * known
                loops.append(Loop.of(_label(one), known, False, cost))
                return cost
            test = of_computation(one.attribute(r"condition=%([\w.-]+)"))
            cost = data_dependent_loop(test, body, turns[_name(one)])
            loops.append(Loop.of(_name(one), turns[_name(one)], True, cost))
            return cost
        called = re.findall(r"%([\w.-]+)", one.attributes.partition("metadata=")[0])
        called = [name for name in called if name in computations]
        if one.opcode == "conditional":
            return dearest_branch(map(of_computation, called))
        if one.opcode in ("call", "async-start"):
            return sum(map(of_computation, called), Cost())
        if one.opcode == "fusion":
            return _kernel_cost(computations[called[0]])
        parameters = {n: beside[n]._replace(opcode="parameter", operands=[]) for n in one.operands}
        return _kernel_cost(parameters | {"": one})

    return of_computation("ENTRY"), loops


def _parsed(text: str) -> dict[str, _Computation]:
    computations: dict[str, _Computation] = {}
    current = None
    for line in text.splitlines():
        if header := _HEADER.match(line):
            current = computations["ENTRY" if header[1] else header[2]] = {}
        elif line.startswith("}"):
            current = None
        elif current is not None and line.strip():
            if (found := _INSTRUCTION.match(line)) is None:
                raise ValueError(f"an HLO instruction was not understood: {line[:200]}")
            name, result, opcode, operands, attributes = found.groups("")
            arrays = [
                (-(-int(bits or 8) // 8), [int(n) for n in shape.split(",") if n])
                for bits, shape in _ARRAY.findall(result)
            ]
            names = re.findall(r"%([\w.-]+)", operands)
            current[name] = _Instruction(arrays, opcode, names, attributes)
    return computations


def _known_turns(loop: _Instruction) -> int | None:
    known = loop.attribute(r'"known_trip_count":\{"n":"(\d+)"')
    return None if known is None else int(known)


def _label(loop: _Instruction) -> str:
    """Its name in the jaxpr. XLA also makes loops of its own, as for some scatters."""
    path = loop.attribute(r'op_name="([^"]*)"') or ""
    return found[1] if (found := re.search(r"\b(loop\d+)/while$", path)) else f"XLA: {path}"


def _name(loop: _Instruction) -> str:
    if (label := _label(loop)).startswith("XLA"):
        raise ValueError(f"a data-dependent loop has no name to count its turns by ({label})")
    return label


def _kernel_cost(fused: _Computation) -> Cost:
    """A fusion reads each parameter once, or only the parts that it slices or gathers."""
    users: dict[str, list[tuple[int, str]]] = {name: [] for name in fused}
    for name, one in fused.items():
        for place, operand in enumerate(one.operands):
            users[operand].append((place, name))

    def read_bytes(name: str) -> float:
        total = 0.0
        for place, user in users[name]:
            if (opcode := fused[user].opcode) == "bitcast":
                total += read_bytes(user)
            elif place == 0 and opcode in _PARTIAL_READS:
                total += fused[user].bytes
            elif not (place == 0 and opcode in _UPDATE_OPERAND):
                return fused[name].bytes
        return min(total, fused[name].bytes)

    def written(one: _Instruction) -> list[_Instruction]:
        if one.opcode in ("tuple", "bitcast"):
            return [part for name in one.operands for part in written(fused[name])]
        in_place = one.opcode in _UPDATE_OPERAND
        return [fused[one.operands[_UPDATE_OPERAND[one.opcode]]] if in_place else one]

    def operations(one: _Instruction) -> float:
        if one.opcode in _FREE or one.opcode in _INDEXING:
            return 0
        if axes := one.attribute(r'lhs_contracting_dim\w+"?[=:][{\[]([\d,"]+)'):
            shape = fused[one.operands[0]].arrays[0][1]
            summed = math.prod(shape[int(axis)] for axis in re.findall(r"\d+", axes))
            return math.prod(one.arrays[0][1]) * summed
        if one.opcode == "reduce-window":
            window = one.attribute(r"size=([\dx]+)") or "1"
            return one.elements * math.prod(map(int, window.split("x")))
        if one.opcode == "sort":
            stages = _sorted_length(one).bit_length()
            return one.elements * stages * (stages + 1) / 2
        return (
            fused[one.operands[0]].elements if one.opcode == "reduce" else written(one)[0].elements
        )

    root, launches = list(fused.values())[-1], 1
    moved = sum(read_bytes(name) for name, one in fused.items() if one.opcode == "parameter")
    moved += sum(part.bytes for part in written(root))
    for one in fused.values():
        if one.opcode == "sort":
            launches = sort_launches(_sorted_length(one), [size for size, _ in one.arrays])
            moved *= launches - len(one.arrays)
        elif "RadixSort" in one.attributes or "cub_sort" in one.attributes:
            launches = _LIBRARY_SORT_LAUNCHES
    return Cost(launches, 0, moved, sum(map(operations, fused.values())))


def _sorted_length(sort: _Instruction) -> int:
    return sort.arrays[0][1][int(sort.attribute(r"dimensions=\{(\d+)"))]
