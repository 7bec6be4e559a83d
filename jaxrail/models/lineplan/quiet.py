"""HiGHS prints a stray debugging line from C, which none of its options turns off."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

STDOUT = 1


@contextmanager
def no_native_output() -> Iterator[None]:
    _flush_c_streams()
    kept = os.dup(STDOUT)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), STDOUT)
        yield
    finally:
        _flush_c_streams()
        os.dup2(kept, STDOUT)
        os.close(kept)


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
