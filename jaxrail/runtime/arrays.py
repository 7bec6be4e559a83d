"""Named arrays: the form in which a search's state goes to a checkpoint or another process."""

import io
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

Arrays = dict[str, np.ndarray]


class StateMismatch(Exception):
    """Saved arrays are not the state of this search."""


def named(name: str, tree: Any) -> Arrays:
    """The leaves of a pytree on the host, each under `name` and its path."""
    leaves = jax.tree.flatten_with_path(jax.device_get(tree))[0]
    return {name + jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves}


def rebuilt(name: str, arrays: Arrays, like: Any, batch_axes: int = 0) -> Any:
    """The inverse of `named`. Past its `batch_axes`, each leaf must be shaped as in `like`."""

    def leaf(path: Any, model: Any) -> np.ndarray:
        key = name + jax.tree_util.keystr(path)
        found, wanted = arrays.get(key), (model.shape[batch_axes:], model.dtype)
        if found is None or (found.shape[batch_axes:], found.dtype) != wanted:
            raise StateMismatch(key)
        return found

    return jax.tree.map_with_path(leaf, like)


def concatenated(parts: Sequence[Arrays]) -> Arrays:
    """Join arrays of the same names along their first axis."""
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def packed(arrays: Arrays) -> bytes:
    """The arrays as an .npz file, which `unpacked` reads without pickle."""
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def unpacked(content: bytes) -> Arrays:
    """The arrays of an .npz file."""
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return dict(file)
