"""A folder of compiled programs that any number of processes may share. No failure is an error."""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 1 << 30
_SUFFIX = ".program"
_DIGEST_BYTES = 32


class Store:
    """Bytes by key, in a folder of bounded size.

    `get` and `put` are those of JAX's own cache, which neither writes atomically nor mends.

    Entries are kept apart by `machine`, since a home folder may be shared by machines that cannot
    run each other's code.
    """

    def __init__(self, folder: Path, max_bytes: int = MAX_BYTES, machine: str = "") -> None:
        self._path, self._max_bytes = folder, max_bytes  # JAX reads `_path`
        self._ending = f"-{hashlib.sha256(machine.encode()).hexdigest()[:12]}{_SUFFIX}"
        # Listing the folder at every write would cost more than most compilations.
        self._room_bytes = 0

    def get(self, key: str) -> bytes | None:
        path = self._path / f"{key}{self._ending}"
        try:
            content = path.read_bytes()
        except OSError:
            return None
        value = content[_DIGEST_BYTES:]
        if content[:_DIGEST_BYTES] != hashlib.sha256(value).digest():
            return None
        with suppress(OSError):
            os.utime(path)
        return value

    def put(self, key: str, value: bytes) -> None:
        draft = self._path / f"{secrets.token_hex(8)}.draft{_SUFFIX}"
        with suppress(OSError):
            try:
                # Whoever can write here can run code as this user.
                self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(value).digest() + value)
                draft.replace(self._path / f"{key}{self._ending}")
            finally:
                draft.unlink(missing_ok=True)
            self._room_bytes -= _DIGEST_BYTES + len(value)
            if self._room_bytes < 0:
                self._drop_least_used()

    def _drop_least_used(self) -> None:
        entries = []
        for path in self._path.glob(f"*{_SUFFIX}"):
            with suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
        self._room_bytes = self._max_bytes // 16
        total = self._room_bytes
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self._max_bytes:
                path.unlink(missing_ok=True)
