"""A job's checkpoints in its run folder, from its beginning to its end."""

import hashlib
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from jaxrail.case.case import Case
from jaxrail.case.folder import CASE_FILES, find_file
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import LATEST, PREVIOUS, START, Checkpoint, write_checkpoint
from jaxrail.outputs.result import as_written
from jaxrail.run.job import JobInput
from jaxrail.runtime.cache.setup import source_digest
from jaxrail.runtime.machine import slurm_job

INTERVAL_S = 5.0
MOST_TIME_SHARE = 0.02
_BLOCK_BYTES = 1 << 22


def case_digests(case: Case) -> dict[str, str]:
    """A digest of each file of the case, by which a resumed run notices a change."""
    paths = {name: find_file(case.folder, name) for name in CASE_FILES}
    try:
        return {name: _digest(path) for name, path in paths.items() if path.is_file()}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _digest(path: Path) -> str:
    """Line endings are left out, since a copy to another system may change them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        # A demand file may be gigabytes. Ending each block with its line keeps a CRLF whole.
        while block := file.read(_BLOCK_BYTES) + file.readline():
            digest.update(block.replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def csv_of(timetable: Timetable | None, case: Case) -> bytes | None:
    """A timetable as a checkpoint stores it."""
    return None if timetable is None else timetable_csv(timetable, case.network).encode()


class Checkpoints:
    """Writes a job's checkpoints. Without a folder it does nothing."""

    def __init__(
        self,
        folder: Path | None,
        inputs: JobInput,
        config: dict[str, Any],
        resumed: Checkpoint | None,
    ) -> None:
        self._folder, self._case, self._resumed = folder, inputs.case, resumed
        self._start = Checkpoint(
            job=resumed.job if resumed else slurm_job() + secrets.token_hex(8),
            config=as_written(config),
            case_files=case_digests(inputs.case) if folder else None,
            source=source_digest(),
            start_csv=csv_of(inputs.timetable, inputs.case),
        )
        self._has_saved, self._asked_s = False, monotonic()
        self._due_s = self._asked_s + INTERVAL_S

    @contextmanager
    def begun(self) -> Iterator[None]:
        """Mark the folder as under way. Input refused before the first save leaves it as it was."""
        if (folder := self._folder) is None:
            yield
            return
        path = folder / START
        made = [one for one in (folder, *folder.parents) if not one.exists()]
        before = None
        try:
            try:
                before = path.read_bytes() if path.is_file() else None
                folder.mkdir(parents=True, exist_ok=True)
                # With all that was resumed, which may have come from another folder.
                carried = self._resumed or self._start
                start = replace(self._start, best_csv=carried.best_csv, state=carried.state)
                write_checkpoint(path, replace(start, source=carried.source))
            except OSError as error:
                raise InputError(f"out: {folder}: {error.strerror}") from None
            yield
        except InputError:
            with suppress(OSError):
                if before is not None and not self._has_saved:
                    path.write_bytes(before)
                elif not self._has_saved:
                    path.unlink(missing_ok=True)
                    for one in made:
                        one.rmdir()
            raise

    def is_due(self) -> bool:
        """Whether to save now. The time of that save counts from here, gathering included."""
        self._asked_s = monotonic()
        return self._folder is not None and self._asked_s >= self._due_s

    def save(self, state: bytes, best: Timetable) -> None:
        """Write the latest checkpoint. The longer that takes, the later the next is due."""
        if self._folder is None:
            return
        latest = replace(self._start, best_csv=csv_of(best, self._case), state=state)
        # What is there at first may be damaged or another job's; the start stands in for it.
        displaced = self._folder / PREVIOUS if self._has_saved else None
        try:
            write_checkpoint(self._folder / LATEST, latest, displaced)
            self._has_saved = True
        except OSError as error:
            logging.getLogger(__name__).warning(
                "no checkpoint could be written in %s: %s", self._folder, error.strerror
            )
        self._due_s = monotonic() + max(INTERVAL_S, (monotonic() - self._asked_s) / MOST_TIME_SHARE)

    def end(self) -> None:
        """Mark the run as finished. One checkpoint stays, from which it can be made longer."""
        if self._folder is None:
            return
        (self._folder / PREVIOUS).unlink(missing_ok=True)
        if self._has_saved:
            (self._folder / START).unlink(missing_ok=True)
        else:
            (self._folder / START).replace(self._folder / LATEST)
