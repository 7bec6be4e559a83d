"""Turning the caches on, and choosing their folder."""

import hashlib
import importlib
import math
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jaxrail.runtime.cache.store import MAX_BYTES, Store

_PACKAGE = Path(__file__).parents[2]
# Early enough to precede every import of ours, on a file system with coarse times too.
_IMPORTED_S = time.time() - 3


def source_digest() -> str:
    """A digest of the package's Python files."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(f"{path.relative_to(_PACKAGE).as_posix()}\0".encode() + path.read_bytes())
    return digest.hexdigest()


def running_source() -> str | None:
    """The digest of the code that is running, or None if a file has changed since its import."""
    try:
        digest, statuses = source_digest(), [path.stat() for path in _PACKAGE.rglob("*.py")]
    except OSError:
        return None
    changed_s = max((max(one.st_mtime, one.st_ctime) for one in statuses), default=math.inf)
    return digest if changed_s < _IMPORTED_S else None


@cache
def use_cache() -> None:
    """Turn on JAX's persistent cache and ours. What the user has set in JAX stands."""
    import jax

    from jaxrail.runtime.cache import programs
    from jaxrail.runtime.cache.signature import processor

    settings = jax.config.values
    chosen, most = settings["jax_compilation_cache_dir"], settings["jax_compilation_cache_max_size"]
    if not settings["jax_enable_compilation_cache"] or chosen == "" or most == 0:
        return
    least_s = "jax_persistent_cache_min_compile_time_secs"
    if least_s.upper() not in os.environ and settings[least_s] == 1:
        jax.config.update(least_s, 0)  # a start-up is many small compilations
    if chosen and "://" in chosen:
        return
    if (folder := Path(chosen, "jaxrail") if chosen else _users_folder()) is None:
        return
    store = Store(folder, most if most > 0 else MAX_BYTES, processor())
    programs.program_cache = programs.ProgramCache(store, running_source)
    if not chosen:
        # JAX's own cache neither writes atomically nor drops old entries, so ours stands in.
        where = folder if _serve_jax_from(store, folder) else folder / "jax"
        jax.config.update("jax_compilation_cache_dir", str(where))
        # A GPU's tuning results would be written beside the store, unbounded and unguarded.
        if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
            jax.config.update("jax_persistent_cache_enable_xla_caches", "none")


def _serve_jax_from(store: Store, folder: Path) -> bool:
    """Give JAX our store for that folder. False if this JAX lacks the private names for that."""
    try:
        module: Any = importlib.import_module("jax._src.compilation_cache")
        theirs = module.get_file_cache
    except (ImportError, AttributeError):
        return False
    module.get_file_cache = lambda path: (store, path) if path == str(folder) else theirs(path)
    return True


def _users_folder() -> Path | None:
    """None for a user without a home, as in some containers."""
    with suppress(KeyError, OSError, RuntimeError):
        folder = user_cache_path("jaxrail", appauthor=False)
        return folder if folder.is_absolute() else None
    return None
