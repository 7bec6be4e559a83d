"""What writing a case folder and a run folder have in common."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from jaxrail.errors import InputError


def check_writable(folder: Path) -> None:
    """Refuse an output folder that cannot be written to. It need not exist yet."""
    nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"out: {nearest} is not a folder that can be written to")


@contextmanager
def synced(draft: Path) -> Iterator[BinaryIO]:
    """A new file, which is on disk when the block ends and can then take another's name."""
    with draft.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
