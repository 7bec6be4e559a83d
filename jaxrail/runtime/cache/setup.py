"""Where compiled programs are kept between processes."""

import hashlib
import math
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parents[2]
# Early enough to precede every import of ours, on a file system with coarse times too.
_IMPORTED_S = time.time() - 3


def source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(f"{path.relative_to(_PACKAGE).as_posix()}\0".encode() + path.read_bytes())
    return digest.hexdigest()


def running_source() -> str | None:
    """None if a file has changed since the import, for then it may not be the code that runs."""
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
    from jax._src import compilation_cache

    from jaxrail.runtime.cache import programs
    from jaxrail.runtime.cache.signature import processor
    from jaxrail.runtime.cache.store import MAX_BYTES, Store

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
    programs.shelf = programs.Shelf(store, running_source)
    if not chosen:
        # JAX has no public way to choose a store. Were this hook to go, it would use its own.
        theirs = getattr(compilation_cache, "get_file_cache", None)
        compilation_cache.get_file_cache = lambda path: (  # type: ignore
            (store, path) if path == str(folder) else theirs(path)  # type: ignore
        )
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # A GPU's tuning results would be written beside the store, unbounded and unguarded.
        if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
            jax.config.update("jax_persistent_cache_enable_xla_caches", "none")


def _users_folder() -> Path | None:
    """None for a user without a home, as in some containers."""
    with suppress(KeyError, OSError, RuntimeError):
        folder = user_cache_path("jaxrail", appauthor=False)
        return folder if folder.is_absolute() else None
    return None
