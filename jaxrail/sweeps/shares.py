"""Dividing one machine's cores and GPUs among the jobs that run on it at once."""

import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

from jaxrail.runtime.machine import allowed_cores, core_count, one_gpu_environment, usable_gpus
from jaxrail.sweeps.files import try_lock

# JAX picks its devices once, so a worker keeps its place for life.
_places: dict[Path, BinaryIO] = {}


@dataclass(frozen=True)
class MachineShares:
    """The cores and GPUs of a machine, and the number of workers that divide them.

    `core_count` is less than the number of `cores` under a CPU quota.
    """

    workers: int
    cores: tuple[int, ...]
    gpus: tuple[str, ...]
    core_count: int

    @classmethod
    def of_machine(cls, device: str, jobs: int, wanted: int | None) -> "MachineShares":
        """By default a worker for each GPU that JAX could use, or else for each core."""
        gpus, busy = usable_gpus(device), core_count()
        return cls(max(min(wanted or len(gpus) or busy, jobs), 1), allowed_cores(), gpus, busy)

    def cores_at(self, place: int) -> tuple[int, ...]:
        """Equally many for all: the default population follows their number."""
        each = max(len(self.cores) // self.workers, 1)
        return tuple(self.cores[(place * each + step) % len(self.cores)] for step in range(each))

    def environment_at(self, place: int) -> dict[str, str]:
        """The variables that give the worker at `place` its GPU and its number of CPU devices."""
        each = str(max(self.core_count // self.workers, 1))
        devices = {"JAX_NUM_CPU_DEVICES": os.environ.get("JAX_NUM_CPU_DEVICES", each)}
        return devices | one_gpu_environment(self.gpus, place, self.workers)

    def take_place(self, locks: Path) -> None:
        """Confine this process to the first place that no living worker holds. Before JAX loads."""
        if locks in _places:
            return
        for place in count():
            if held := try_lock(locks / f"place-{place}"):
                _places[locks] = held
                break
        os.environ.update(self.environment_at(place))
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, self.cores_at(place))
