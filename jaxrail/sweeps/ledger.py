"""What the jobs of one launch tell it. Files are all that every launcher's processes share."""

import contextlib
import json
import secrets
import shutil
import signal
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from jaxrail.errors import InputError
from jaxrail.sweeps.files import read_mapping, write_whole

# A suspect was running when a worker died; it is run again, apart from the other suspects.
State = Literal[
    "running", "suspect", "retrying", "done", "infeasible", "bad input", "failed", "interrupted"
]
UNSETTLED = ("running", "suspect", "retrying")
_POLL_S = 0.1


@dataclass(frozen=True)
class Entry:
    number: int
    folder: str
    state: State
    detail: str = ""
    objective: float | None = None
    skipped: bool = False
    label: str = ""

    @property
    def line(self) -> str:
        name = f"job {self.number}" + f" ({self.label})" * bool(self.label)
        state = f"{self.state} earlier" if self.skipped else self.state
        return f"{name}: {state}" + f": {self.detail}" * bool(self.detail)


@dataclass(frozen=True)
class Ledger:
    folder: Path

    @classmethod
    def begin(cls, sweep: Path) -> "Ledger":
        folder = sweep / f".launch-{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"out: {sweep}: {error.strerror}") from None
        return cls(folder)

    def end(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.folder.parent.rmdir()  # only if no job started

    def write(self, entry: Entry) -> None:
        # A job on a cluster may outlive its launch.
        with contextlib.suppress(OSError):
            write_whole(self.folder / f"{entry.number}.json", json.dumps(asdict(entry)))

    def read(self, number: int) -> Entry | None:
        content = read_mapping(self.folder / f"{number}.json")
        return Entry(**content) if content else None

    def entries(self) -> list[Entry]:
        numbers = sorted(int(path.stem) for path in self.folder.glob("*.json"))
        return list(filter(None, map(self.read, numbers)))

    def wait_for_retries(self) -> None:
        """If one has died, every worker is about to be ended, and must not be blamed for that."""
        while not self.is_stopped and any(one.state == "retrying" for one in self.entries()):
            time.sleep(_POLL_S)

    def stop(self, signal_number: int) -> None:
        write_whole(self.folder / "stop", json.dumps({"signal": signal_number}))

    @property
    def stop_signal(self) -> int:
        return read_mapping(self.folder / "stop").get("signal", signal.SIGINT)

    @property
    def is_stopped(self) -> bool:
        return (self.folder / "stop").exists()
