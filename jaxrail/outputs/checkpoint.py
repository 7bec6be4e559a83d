"""Checkpoint files: zip archives of plain data, each with a format number and a checksum."""

import hashlib
import json
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError
from jaxrail.tables.writing import synced

CHECKPOINT_FORMAT = 1
# The last is written as a job begins and goes when it ends, so it also marks an unfinished run.
LATEST, PREVIOUS, START = "checkpoint.zip", "checkpoint-previous.zip", "checkpoint-start.zip"
CHECKPOINT_FILES = (LATEST, PREVIOUS, START)
DRAFT = ".checkpoint.tmp"
_HEADER, _CHECKSUM = "checkpoint.json", "sha256.txt"
_MEMBERS = {"start_csv": "start.csv", "best_csv": "best.csv", "state": "state.npz"}
_HEADER_KEYS = ("job", "config", "case_files", "source")
_UNREADABLE = (OSError, EOFError, LookupError, RuntimeError, ValueError, TypeError, zlib.error)


class Damaged(InputError):
    """A checkpoint file cannot be read, or fails its checksum."""

    pass


@dataclass(frozen=True)
class Checkpoint:
    """What a job needs to continue: its settings, its start, its best timetable and its state.

    Only `state` depends on the release: it means something to the `source` that wrote it.
    """

    job: str  # tells a job's checkpoints from those that an earlier one left in the folder
    config: dict[str, Any]
    case_files: dict[str, str] | None  # a digest of each; None if they are not known
    source: str  # a digest
    start_csv: bytes | None = None
    best_csv: bytes | None = None
    state: bytes | None = None


def write_checkpoint(path: Path, checkpoint: Checkpoint, displaced: Path | None = None) -> None:
    """Write a checkpoint atomically.

    It is complete on disk before the file that it replaces is moved to `displaced`.
    """
    header = {"format": CHECKPOINT_FORMAT} | {key: getattr(checkpoint, key) for key in _HEADER_KEYS}
    members = {_HEADER: json.dumps(header, indent=2).encode()}
    for field, name in _MEMBERS.items():
        if (content := getattr(checkpoint, field)) is not None:
            members[name] = content
    draft = path.with_name(DRAFT)
    try:
        with (
            synced(draft) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name, content in (members | {_CHECKSUM: _checksum(members)}).items():
                archive.writestr(name, content)
        if displaced is not None:
            with suppress(FileNotFoundError):
                path.replace(displaced)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint file; raise `Damaged` if it is not whole."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members[_HEADER])
        if (found := header["format"]) == CHECKPOINT_FORMAT:
            if members.pop(_CHECKSUM) != _checksum(members):
                raise ValueError("its checksum is wrong")
            contents: dict[str, Any] = {
                field: members.get(name) for field, name in _MEMBERS.items()
            }
            return Checkpoint(**{key: header[key] for key in _HEADER_KEYS} | contents)
    except (zipfile.BadZipFile, *_UNREADABLE):
        raise Damaged(f"{path} is damaged") from None
    raise InputError(f"{path}: format {found} is unknown; this release reads {CHECKPOINT_FORMAT}")


def remove_checkpoints(folder: Path) -> None:
    for name in (DRAFT, *CHECKPOINT_FILES):
        (folder / name).unlink(missing_ok=True)


def can_resume(folder: Path) -> bool:
    """Whether the folder holds a checkpoint."""
    return any((folder / name).is_file() for name in CHECKPOINT_FILES)


def has_begun(folder: Path) -> bool:
    """Whether a job has begun in the folder and not ended."""
    return (folder / START).is_file()


def is_finished(folder: Path) -> bool:
    """Whether the folder has a result that no interrupted or killed job would replace."""
    try:
        summary = json.loads((folder / "result.json").read_bytes())
        return summary["stopped_by"] != "interrupted" and not has_begun(folder)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _checksum(members: dict[str, bytes]) -> bytes:
    """In the form that `sha256sum -c` checks."""
    lines = (f"{hashlib.sha256(members[name]).hexdigest()}  {name}\n" for name in sorted(members))
    return "".join(lines).encode()
