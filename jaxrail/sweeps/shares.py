"""Dividing one machine's cores and GPUs among the jobs that run on it at once."""

import importlib.util
import os
import subprocess
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

from jaxrail.sweeps.files import try_lock

# JAX picks its devices once, so a worker keeps its place for life.
_places: dict[Path, BinaryIO] = {}


@dataclass(frozen=True)
class MachineShares:
    """The cores and GPUs of a machine, and the number of workers that divide them."""

    workers: int
    cores: tuple[int, ...]
    gpus: tuple[str, ...]

    @classmethod
    def of_machine(cls, device: str, jobs: int, wanted: int | None) -> "MachineShares":
        """By default a worker for each GPU that JAX could use, or else for each core."""
        cores = _cores()
        has_plugin = importlib.util.find_spec("jax_plugins") is not None
        on_cpu = device == "cpu" or os.environ.get("JAX_PLATFORMS") == "cpu"
        gpus = _gpus() if device == "gpu" or (has_plugin and not on_cpu) else ()
        return cls(max(min(wanted or len(gpus or cores), jobs), 1), cores, gpus)

    def cores_at(self, place: int) -> tuple[int, ...]:
        """Equally many for all: the default population follows their number."""
        each = max(len(self.cores) // self.workers, 1)
        return tuple(self.cores[(place * each + step) % len(self.cores)] for step in range(each))

    def environment_at(self, place: int) -> dict[str, str]:
        if not self.gpus:
            return {}
        visible = {"CUDA_VISIBLE_DEVICES": self.gpus[place % len(self.gpus)]}
        if self.workers > len(self.gpus):
            # Otherwise the first to come takes three quarters of the memory.
            return visible | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        return visible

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
        else:
            os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(len(self.cores_at(place))))


def _cores() -> tuple[int, ...]:
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))


def _gpus() -> tuple[str, ...]:
    """Found without JAX, which would claim their memory for the launching process."""
    names = os.environ.get("CUDA_VISIBLE_DEVICES")
    if names is None:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        try:
            names = subprocess.check_output(query, text=True, timeout=30)
        except (OSError, subprocess.SubprocessError):
            return ()
    return tuple(name for name in names.replace(",", " ").split() if not name.startswith("-"))
