"""Users' functions, as `model.terms` and `model.moves` name them."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxrail.case.settings import Settings

TARGET = "_target_"
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plugin:
    """A function with its settings. Numbers are traced, so changing one compiles nothing."""

    numbers: dict[str, Any]
    others: tuple[tuple[str, Any], ...] = field(metadata=_STATIC)
    function: Callable[..., Any] = field(metadata=_STATIC)
    name: str = field(metadata=_STATIC)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, **self.numbers, **dict(self.others))


def plugins_of(options: Settings, kind: str, arguments: tuple[str, ...]) -> tuple[Plugin, ...]:
    listed = options.section(kind)
    return tuple(_plugin(listed.section(name), name, arguments) for name in listed.values)


def _plugin(entry: Settings, name: str, arguments: tuple[str, ...]) -> Plugin:
    given = dict(entry.values)
    function = given.pop(TARGET, None)
    if isinstance(function, str):
        try:
            function = pkgutil.resolve_name(function)
        except (ImportError, AttributeError, ValueError) as error:
            cause = f"cannot import {function!r}: {error}. Is its folder on PYTHONPATH?"
            raise entry.error(TARGET, cause) from None
    if not callable(function):
        raise entry.error(TARGET, "name a function, as package.module.function")
    try:
        inspect.signature(function).bind(*arguments, **given)
    except TypeError as error:
        cause = f"it is called with {' and '.join(arguments)}, then its settings: {error}"
        raise entry.error(TARGET, cause) from None
    numbers = {key: np.array(value, float) for key, value in given.items() if _is_numeric(value)}
    others = tuple((key, _frozen(value)) for key, value in given.items() if key not in numbers)
    return Plugin(numbers, others, function, name)


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf"
    except ValueError:  # a ragged list
        return False


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple((key, _frozen(one)) for key, one in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
