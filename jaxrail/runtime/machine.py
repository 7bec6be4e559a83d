"""What this process may use of its machine, and the Slurm job that it is part of.

All is found without JAX, which settles its devices, and claims the GPUs' memory, when it starts.
"""

import importlib.util
import math
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def allowed_cores() -> tuple[int, ...]:
    """The numbers of the cores that this process may be scheduled on."""
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))


def core_count() -> int:
    """The cores that this process can keep busy: those allowed, or its CPU quota, rounded up.

    A container limited to two CPUs still sees all the cores of its host.
    """
    counts = [len(allowed_cores())]
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, v1
            # No limit is "max" in v2, and -1 in v1.
            with suppress(OSError, ValueError):
                words = " ".join((folder / name).read_text() for name in names).split()
                quota_us, period_us = map(int, words)
                if min(quota_us, period_us) > 0:
                    counts.append(math.ceil(quota_us / period_us))
    return min(counts)


def host_memory_bytes() -> float:
    """The memory of the machine, or the lower limit of a container or cluster job."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # v2, v1
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def usable_gpus(device: str) -> tuple[str, ...]:
    """The cards that JAX could use for `device`, as CUDA_VISIBLE_DEVICES names them."""
    has_plugin = importlib.util.find_spec("jax_plugins") is not None
    on_cpu = device == "cpu" or os.environ.get("JAX_PLATFORMS") == "cpu"
    if device != "gpu" and (on_cpu or not has_plugin):
        return ()
    names = os.environ.get("CUDA_VISIBLE_DEVICES")
    if names is None:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        try:
            names = subprocess.check_output(query, text=True, timeout=30)
        except (OSError, subprocess.SubprocessError):
            return ()
    return tuple(name for name in names.replace(",", " ").split() if not name.startswith("-"))


def one_gpu_environment(gpus: Sequence[str], place: int, processes: int) -> dict[str, str]:
    """The variables that give one card to number `place` of the `processes` that see `gpus`."""
    if not gpus:
        return {}
    visible = {"CUDA_VISIBLE_DEVICES": gpus[place % len(gpus)]}
    if processes > len(gpus):
        # Otherwise the first to come takes three quarters of the memory.
        return visible | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    return visible


def slurm_job() -> str:
    """A name for this process's Slurm job, which a requeue keeps. Empty outside one."""
    number = os.environ.get("SLURM_JOB_ID")
    return f"slurm-{number}_" if number else ""


def is_requeued() -> bool:
    """Whether Slurm has started this job before."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def is_being_preempted() -> bool:
    """Whether Slurm has chosen this job for preemption, and it is running out its grace time."""
    if not (number := os.environ.get("SLURM_JOB_ID")):
        return False
    query = ["squeue", "--noheader", f"--jobs={number}", "--states=R", "--Format=PreemptTime"]
    try:
        answer = subprocess.check_output(query, text=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        return False
    return any(map(str.isdigit, answer))  # a time, or N/A


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them, since the limit of each applies."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # A container may have its own group at the top, where the path leads nowhere.
            group, top = Path(path.lstrip("/")), _CGROUPS / (controllers and controller)
            yield from (top / folder for folder in (group, *group.parents))
