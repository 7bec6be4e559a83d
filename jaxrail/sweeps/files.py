"""Files that several processes use at once."""

import contextlib
import json
import os
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_RETRY_S = 0.2


def write_whole(path: Path, text: str) -> None:
    """Write a file atomically: a reader finds the earlier content or the new, never a part."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        draft.write_bytes(text.encode(errors="backslashreplace"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_mapping(path: Path) -> dict[str, Any]:
    """A JSON file's keys; none if it is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def try_lock(path: Path) -> BinaryIO | None:
    """The open file, locked until it is closed or the process dies; None if another holds it."""
    file = path.open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        return None
    except OSError:
        pass  # some cluster file systems have no locks
    return file


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a file's lock, waiting for it if need be."""
    while (file := try_lock(path)) is None:
        time.sleep(_RETRY_S)
    with file:
        yield


def relative(path: Path, to: Path) -> str:
    """A path as seen from the folder `to`, with forward slashes."""
    try:
        return Path(os.path.relpath(path.resolve(), to.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
