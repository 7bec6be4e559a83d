"""Starting JAX on the kind of device, and with the other processes, that the user asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from jaxrail.case.settings import Count, Settings
from jaxrail.errors import InputError
from jaxrail.runtime.cache.setup import use_cache


def _address(value: Any) -> str:
    host, _, port = str(value).rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:7000, not {value!r}")
    return str(value)


@dataclass(frozen=True)
class _DeviceKey:
    device: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class Cluster:
    coordinator: Annotated[str, BeforeValidator(_address)]
    processes: Count
    process: Annotated[int, Field(ge=0)]


class Hardware(NamedTuple):
    device: str = "auto"
    cluster: Cluster | None = None

    @classmethod
    def of(cls, device: str | None, cluster: Mapping[str, Any] | None) -> "Hardware":
        kind = Settings({"device": device}, "").validated(_DeviceKey).device
        if not isinstance(cluster, Mapping | None):
            raise InputError("cluster: give cluster.coordinator, .processes and .process")
        if all(value is None for value in (cluster or {}).values()):
            return cls(kind)
        settings = Settings(dict(cluster or {}), "cluster.")
        keys = settings.validated(Cluster)
        if keys.process >= keys.processes:
            raise settings.error("process", f"they are numbered from 0 to {keys.processes - 1}")
        return cls(kind, keys)

    def start(self) -> None:
        import jax

        from jaxrail.runtime.devices import use_all_cores

        use_all_cores()
        use_cache()
        if self.cluster is not None and not jax.distributed.is_initialized():
            _join(self.cluster)
        platforms = jax.config.values["jax_platforms"]
        try:
            if self.device == "cpu":
                jax.config.update("jax_platforms", "cpu")
            backend = jax.default_backend()
        except RuntimeError as error:
            raise InputError(f"device: JAX cannot start: {str(error).splitlines()[0]}") from None
        finally:
            jax.config.update("jax_platforms", platforms)
        if self.device == "gpu" and backend != "gpu":
            raise InputError(
                "device: JAX is using no GPU. It needs its CUDA build (pip install '.[cuda]'), a "
                "driver, and a card that CUDA_VISIBLE_DEVICES and JAX_PLATFORMS leave visible"
            )
        if self.device == "cpu" and backend != "cpu":
            raise InputError(f"device: JAX has already started on a {backend} in this process")
        if self.cluster is not None and jax.process_count() != self.cluster.processes:
            raise InputError(f"cluster.processes: JAX has started with {jax.process_count()}")


def _join(cluster: Cluster) -> None:
    import jax

    # Neither is used. The first would open further ports, and the second would take SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            cluster.coordinator,
            cluster.processes,
            cluster.process,
            cluster_detection_method="deactivate",
            coordinator_bind_address=cluster.coordinator,  # by default, every interface
        )
    except RuntimeError as error:
        raise InputError(f"cluster: {str(error).splitlines()[0]}") from None
