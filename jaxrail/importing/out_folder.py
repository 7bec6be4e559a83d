"""The imported case folder, written whole and without risk to anything else."""

import hashlib
import json
import secrets
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.tables.writing import check_writable, synced

RECORD, _RECORD_FORMAT = "import.json", 1
_DESKTOP_FILES = {".ds_store", "thumbs.db", "desktop.ini"}


def check_out(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder unless it is new, empty, or an earlier import that nobody has edited."""
    try:
        for path in filter(Path.exists, inputs):
            if path.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"out: {folder} is or holds the input {path}; choose another")
        check_writable(folder)
        written = _recorded(folder)
        for path in _contents(folder):
            if path.name not in written and not (path.name == RECORD and written):
                raise InputError(f"out: {path} is not from an import; choose a new folder")
            if path.name != RECORD and _digest(path.read_bytes()) != written[path.name]:
                cause = "was changed after its import, and would be overwritten"
                raise InputError(f"out: {path} {cause}; choose a new folder")
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None


def write_case(folder: Path, files: Mapping[str, bytes], lines: Sequence[str]) -> None:
    """Write the case folder, with a record of each file's checksum.

    A new folder appears at once. In an old one, no file is replaced until all are complete.
    """
    check_out(folder, ())  # again, since reading may have taken minutes
    digests = {name: _digest(content) for name, content in files.items()}
    record = {"format": _RECORD_FORMAT, "account": lines, "sha256": digests}
    files = {
        **files,
        RECORD: (json.dumps(record, indent=2, ensure_ascii=False) + "\n").encode(errors="replace"),
    }
    is_new = not folder.exists()
    draft = (folder.parent if is_new else folder) / f".import.{secrets.token_hex(4)}.tmp"
    try:
        stale = [path for path in _contents(folder) if path.name not in files]
        draft.mkdir(parents=True)
        for name, content in files.items():
            with synced(draft / name) as file:
                file.write(content)
        if is_new:
            draft.rename(folder)
            return
        for path in stale:
            path.unlink()
        for name in files:
            (draft / name).replace(folder / name)
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _contents(folder: Path) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.exists() else []
    return [path for path in paths if path.name.lower() not in _DESKTOP_FILES]


def _recorded(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / RECORD).read_bytes())["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
