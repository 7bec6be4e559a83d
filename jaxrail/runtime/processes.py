"""The processes that share a search.

They talk through the key-value store of `jax.distributed`, between compiled calls. So a compiled
program holds no collective, and is the same on one machine as on many.
"""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxrail.errors import InputError
from jaxrail.runtime.arrays import Arrays, packed, unpacked
from jaxrail.runtime.machine import one_gpu_environment

# A process that dies is noticed by its heartbeat, so one that is only slow may take its time.
_PATIENCE_MS = 7 * 24 * 3600 * 1000
_FAILURE = "failure"


class ProcessGroup:
    """The processes of a job. All make the same calls in the same order. Process 0 leads."""

    def __init__(self, rank: int = 0, size: int = 1, client: Any = None) -> None:
        self.rank, self.size, self._client = rank, size, client
        self._exchanges, self._peer_has_failed = 0, False

    @property
    def is_leader(self) -> bool:
        return self.rank == 0

    def gathered(self, mine: Arrays) -> list[Arrays]:
        """What each process gives, in order, for all of them."""
        if self.size == 1:
            return [mine]
        number = self._post(mine)
        parts = [self._read(f"{number}/{rank}") for rank in range(self.size)]
        # All have posted again, so all have read the exchange before.
        self._client.key_value_delete(f"jaxrail/{number - 1}/{self.rank}")
        for rank, part in enumerate(parts):
            if _FAILURE in part:
                self._peer_has_failed = True
                raise InputError(f"process {rank} stopped: {part[_FAILURE]}")
        return parts

    def collected(self, mine: Arrays) -> list[Arrays]:
        """The same for the leader alone, since it is large. The others get nothing."""
        if self.size == 1:
            return [mine]
        name = f"large/{self._exchanges}"
        if self.rank:
            self._client.key_value_set_bytes(f"jaxrail/{name}/{self.rank}", packed(mine))
        self.gathered({})
        if self.rank:
            return []
        parts = [mine, *(self._read(f"{name}/{rank}") for rank in range(1, self.size))]
        self._client.key_value_delete(f"jaxrail/{name}")
        return parts

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error in one process ends the block in all, which would otherwise wait for it."""
        self._peer_has_failed = False
        self.gathered({})
        try:
            yield
        except BaseException as error:
            if self.size > 1 and not self._peer_has_failed:
                with suppress(RuntimeError):
                    self._post({_FAILURE: np.array(str(error) or type(error).__name__)})
            raise
        self.gathered({})

    def _post(self, arrays: Arrays) -> int:
        self._exchanges += 1
        self._client.key_value_set_bytes(f"jaxrail/{self._exchanges}/{self.rank}", packed(arrays))
        return self._exchanges

    def _read(self, name: str) -> Arrays:
        return unpacked(self._client.blocking_key_value_get_bytes(f"jaxrail/{name}", _PATIENCE_MS))


SINGLE_PROCESS = ProcessGroup()


def join(coordinator: str, processes: int, process: int, gpus: Sequence[str] = ()) -> None:
    """Connect to the other processes, before JAX has started.

    Those on one machine that see the same `gpus` take one each. A process alone keeps them all.
    """
    # Neither is used. The first would open further ports, and the second would take SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process,
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator,  # by default, every interface
        )
    except RuntimeError as error:
        raise InputError(f"cluster: {str(error).splitlines()[0]}") from None
    seen = " ".join([socket.gethostname(), *gpus])
    all_seen = [
        str(part["seen"]) for part in _distributed_processes().gathered({"seen": np.array(seen)})
    ]
    if (sharing := all_seen.count(seen)) > 1:
        os.environ.update(one_gpu_environment(gpus, all_seen[:process].count(seen), sharing))


def current_processes() -> ProcessGroup:
    """The group that this process has joined, or one of itself alone."""
    return _distributed_processes() if jax.process_count() > 1 else SINGLE_PROCESS


@cache
def _distributed_processes() -> ProcessGroup:
    from jax._src.distributed import global_state  # the store has no public name

    # jax.process_index would start JAX, which `join` must not.
    return ProcessGroup(global_state.process_id, global_state.num_processes, global_state.client)
