"""Everything that a compiled program depends on, as text that is the same in every process."""

import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, partial, reduce
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import PyTreeDef

_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "scipy")
_TRACED_PACKAGES = tuple(f"jaxrail.{name}." for name in ("models", "passengers", "search"))
_KNOWN_PACKAGES = {"jaxrail", "jaxtyping", "pydantic", *_LIBRARIES, *sys.stdlib_module_names}
_PLAIN = (type(None), bool, int, float, str, bytes)


class UnknownCode(Exception):
    """A value whose meaning our source and the libraries' versions do not fix."""


def described(value: Any) -> str:
    """The value as text. Raises `UnknownCode` for such as a user's function or a closure."""
    if type(value) in _PLAIN or value is type(None) or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if isinstance(value, type | FunctionType):
        return _name(value)
    parts: Any
    if isinstance(value, PyTreeDef):
        parts = value.node_data(), value.children()
    elif isinstance(value, Mesh):
        parts = value.axis_names, [(one.id, one.device_kind) for one in value.devices.flat]
    elif isinstance(value, partial):
        parts = value.func, value.args, value.keywords
    else:
        if isinstance(value, Enum):
            parts = [value.name]
        elif is_dataclass(value):
            parts = [getattr(value, item.name) for item in fields(value)]
        elif isinstance(value, tuple | list | dict):
            parts = value.items() if isinstance(value, dict) else value
        else:
            raise UnknownCode(type(value))
        parts = type(value), *parts
    return f"({','.join(map(described, parts))})"


def surroundings() -> str:
    """The libraries, their settings, and the hardware."""
    client = jax.local_devices()[0].client
    settings = {key: value for key, value in jax.config.values.items() if "cache" not in key}
    return repr(
        (
            sys.version,
            _versions(),
            sorted(settings.items()),
            sorted(item for item in os.environ.items() if item[0].startswith("XLA_")),
            (client.platform, client.platform_version, jax.local_device_count()),
        )
    )


def _name(value: Any) -> str:
    module, name = value.__module__, value.__qualname__
    if module.partition(".")[0] in ("jaxrail", "builtins", *_LIBRARIES):
        with suppress(AttributeError, KeyError):
            if reduce(getattr, name.split("."), sys.modules[module]) is value:
                return f"{module}:{name}"
    raise UnknownCode(value)


def our_globals() -> list[tuple[str, str, str]]:
    """Our modules' constants and functions, so that one replaced at run time makes another key."""
    found = []
    for module in sorted(name for name in list(sys.modules) if name.startswith(_TRACED_PACKAGES)):
        for name, value in vars(sys.modules[module]).items():
            if isinstance(value, FunctionType):
                if value.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
                    raise UnknownCode(value)
                found.append((module, name, f"{value.__module__}:{value.__qualname__}"))
            elif name.isupper():
                with suppress(UnknownCode):
                    found.append((module, name, described(value)))
    return found


@cache
def _versions() -> list[str]:
    """Those in use, and those that tracing may yet import."""
    return [
        getattr(sys.modules.get(name), "__version__", "") or version(name) for name in _LIBRARIES
    ]


def processor() -> str:
    """The CPU's instruction sets, or failing that the machine's name."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"
