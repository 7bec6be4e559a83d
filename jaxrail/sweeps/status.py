"""What a launch and its jobs tell each other: each job's state, and a request to stop.

Files are all that every launcher's processes share.
"""

import contextlib
import json
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from jaxrail.errors import InputError, Signalled
from jaxrail.outputs.screen import complain
from jaxrail.sweeps.files import read_mapping, write_whole

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LOOK_EVERY_S = 0.25

# A suspect was running when a worker died; it is run again, apart from the other suspects.
State = Literal[
    "running", "suspect", "retrying", "done", "infeasible", "bad input", "failed", "interrupted"
]
UNSETTLED = ("running", "suspect", "retrying")
_POLL_S = 0.1


@dataclass(frozen=True)
class JobStatus:
    """One job's state, with the line that reports it."""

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
class StatusFiles:
    """A launch's hidden folder, with a file for each job's status and one that asks all to stop."""

    folder: Path

    @classmethod
    def begin(cls, sweep: Path) -> "StatusFiles":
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

    def write(self, entry: JobStatus) -> None:
        # A job on a cluster may outlive its launch.
        with contextlib.suppress(OSError):
            write_whole(self.folder / f"{entry.number}.json", json.dumps(asdict(entry)))

    def read(self, number: int) -> JobStatus | None:
        content = read_mapping(self.folder / f"{number}.json")
        return JobStatus(**content) if content else None

    def entries(self) -> list[JobStatus]:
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


@contextlib.contextmanager
def forward_stop(statuses: StatusFiles) -> Iterator[None]:
    """In the launch, turn Ctrl-C or SIGTERM into a request that the workers save and stop.

    Left to itself, joblib would kill them at the first signal.
    """

    def stop(number: int) -> None:
        if statuses.is_stopped:
            raise KeyboardInterrupt
        statuses.stop(number)
        complain("stopping the running jobs; press Ctrl-C again to abandon them")

    with _handling(stop):
        yield


@contextlib.contextmanager
def stop_when_told(statuses: StatusFiles) -> Iterator[None]:
    """In a worker, interrupt the job once, on a signal or on the launch's request."""
    over = threading.Event()

    def stop(number: int) -> None:
        if not over.is_set():
            over.set()
            raise Signalled(number)

    def watch() -> None:
        while not over.wait(_LOOK_EVERY_S):
            if statuses.is_stopped:
                signal.raise_signal(signal.SIGTERM)
                return

    watcher = threading.Thread(target=watch, daemon=True)
    # A worker that died between two jobs would take the others with it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with _handling(stop):
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()


@contextlib.contextmanager
def _handling(action: Callable[[int], None]) -> Iterator[None]:
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda got, _: action(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
