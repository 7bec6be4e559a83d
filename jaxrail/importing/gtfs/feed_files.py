"""The files of a GTFS feed, in a zip or a folder, at any depth."""

import zipfile
import zlib
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from jaxrail.errors import InputError
from jaxrail.tables.table import Spelling, Table, read_chunks, read_table
from jaxrail.tables.text import Member

MAX_UNPACKED_BYTES = 8_000_000_000
# Real feeds pack up to about 30 to 1. Small files may pack better, and do no harm.
MAX_PACKING_RATIO, _ANY_RATIO_BYTES = 150, 20_000_000
_SUFFIXES = (".txt", ".csv")
_FOLDER_DEPTH = 3


@dataclass(frozen=True)
class FeedFiles:
    """Tables by name, such as `stops`, each with the path that messages give for it."""

    path: Path
    members: Mapping[str, tuple[Path, Member]]
    spelling: Spelling

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def label(self, name: str) -> Path:
        if name not in self:
            raise InputError(f"{self.path}: the feed has no {name}.txt, or it is empty")
        return self.members[name][0]

    def table(self, name: str, required: Sequence[str]) -> Table:
        return read_table(self.label(name), required, self.spelling, self.members[name][1])

    def chunks(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Iterator[Table]:
        """For the tables that can be far larger than memory."""
        label = self.label(name)
        return read_chunks(label, required, self.spelling, self.members[name][1], optional=optional)


def rows_with(table: Table, column: str, wanted: Container[str]) -> Table:
    """Keep the rows whose cell in `column` is one of `wanted`."""
    cells, codes = table.distinct(column)
    return table.take(np.array([cell in wanted for cell in cells], bool)[codes])


@contextmanager
def open_feed(path: Path, spelling: Spelling) -> Iterator[FeedFiles]:
    """Open a feed's zip or folder. Nothing is unpacked to disk."""
    try:
        if path.is_dir():
            yield FeedFiles(path, _in_folder(path), spelling)
            return
        if path.stat().st_size == 0 or not zipfile.is_zipfile(path):
            advice = "give the feed's zip, or the folder that holds its stop_times.txt"
            raise InputError(f"{path}: not a zip file, or not all of one; {advice}")
        with zipfile.ZipFile(path) as archive:
            yield FeedFiles(path, _in_zip(path, archive), spelling)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path}: the zip file is damaged: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def _in_folder(folder: Path) -> dict[str, tuple[Path, Member]]:
    for depth in range(1, _FOLDER_DEPTH + 1):
        files = [path for path in folder.glob("/".join("*" * depth)) if path.is_file()]
        if any(path.stem.lower() == "stop_times" for path in files):
            break
    else:
        files = list(folder.iterdir())
    names = _table_names(folder, [path.relative_to(folder).as_posix() for path in files])
    paths = {table: folder / name for table, name in names.items()}
    return {
        table: (path, Member(partial(_binary, path), size))
        for table, path in paths.items()
        if (size := path.stat().st_size)
    }


def _binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _in_zip(path: Path, archive: zipfile.ZipFile) -> dict[str, tuple[Path, Member]]:
    """The sizes can be trusted, since `zipfile` unpacks no more than an entry declares."""
    entries = archive.infolist()
    unpacked, packed = sum(entry.file_size for entry in entries), path.stat().st_size
    if unpacked > min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * packed, _ANY_RATIO_BYTES)):
        raise InputError(
            f"{path}: unpacks to {unpacked / 1e6:,.0f} MB, {unpacked / packed:,.0f} times its "
            f"size; the limits are {MAX_UNPACKED_BYTES / 1e6:,.0f} MB and {MAX_PACKING_RATIO} times"
        )
    members = {}
    for table, name in _table_names(path, archive.namelist()).items():
        entry = archive.getinfo(name)
        if entry.flag_bits & 1:
            raise InputError(f"{path}: needs a password; unpack it, and give the folder")
        # Other methods unpack a block whole, whatever size the entry declares.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path}: packed in an unusual way; unpack it, and give the folder")
        if entry.file_size:
            member = Member(partial(archive.open, entry), entry.file_size)
            members[table] = Path(f"{path}/{name}"), member
    return members


def _table_names(feed: Path, names: Sequence[str]) -> dict[str, str]:
    """By table, the file beside the topmost stop_times.txt."""
    paths = {PurePosixPath(name.replace("\\", "/").lower()): name for name in names}
    tables = [path for path in paths if path.suffix in _SUFFIXES]
    homes = {path.parent for path in tables if path.stem == "stop_times"}
    if not homes:
        zips = ", ".join(name for path, name in paths.items() if path.suffix == ".zip")
        advice = f"; give one of the zip files in it: {zips}" if zips else ""
        raise InputError(f"{feed}: not a GTFS feed, as it has no stop_times.txt{advice}")
    depth = min(len(home.parts) for home in homes)
    home, *others = sorted(home for home in homes if len(home.parts) == depth)
    if others:
        listed = ", ".join(map(str, [home, *others][:10]))
        raise InputError(f"{feed}: holds several feeds ({listed}); give the folder of one")
    by_suffix = sorted(tables, key=lambda path: path.suffix)  # so that .txt wins
    return {path.stem: paths[path] for path in by_suffix if path.parent == home}
