"""What a program costs on a GPU, and how loops and branches add up."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

_SHARED_MEMORY_BYTES, _LARGEST_SORT_TILE = 49152, 4096


@dataclass(frozen=True)
class Cost:
    """Kernel launches in sequence, waits for a copy to the host, and the kernels' work."""

    launches: float = 0
    host_waits: float = 0
    bytes_moved: float = 0
    operations: float = 0  # on single elements

    @property
    def parts(self) -> tuple[float, ...]:
        return self.launches, self.host_waits, self.bytes_moved, self.operations

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(self.parts, other.parts, strict=True)))

    def __mul__(self, times: float) -> "Cost":
        return Cost(*(part * times for part in self.parts))


class Loop(NamedTuple):
    """A loop, and its cost each time that it is entered."""

    name: str
    turns: float
    is_data_dependent: bool
    launches: int
    host_waits: int

    @classmethod
    def of(cls, name: str, turns: float, is_data_dependent: bool, cost: Cost) -> "Loop":
        return cls(name, turns, is_data_dependent, round(cost.launches), round(cost.host_waits))


HOST_WAIT = Cost(host_waits=1)


def data_dependent_loop(test: Cost, body: Cost, turns: float) -> Cost:
    """The host waits for the test before each turn, and once more to end the loop."""
    return (test + HOST_WAIT) * (turns + 1) + body * turns


def dearest_branch(branches: Iterable[Cost]) -> Cost:
    """The host waits for the choice. Each figure is that of the branch where it is largest."""
    return Cost(*map(max, zip(*(one.parts for one in branches), strict=True))) + HOST_WAIT


def sort_launches(length: int, element_bytes: list[int]) -> int:
    """XLA's bitonic sort: a copy of each operand, a kernel for all that fits in shared memory,
    and k + 1 more for the k-th doubling beyond that."""
    tile = min(_SHARED_MEMORY_BYTES // sum(element_bytes), _LARGEST_SORT_TILE)
    doublings = max((length - 1).bit_length() - (tile.bit_length() - 1), 0)
    return len(element_bytes) + 1 + doublings * (doublings + 3) // 2
