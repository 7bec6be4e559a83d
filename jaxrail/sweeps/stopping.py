"""Carrying Ctrl-C or SIGTERM from a launch to its workers, so that each saves its best first."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from jaxrail.outputs.screen import complain
from jaxrail.sweeps.ledger import Ledger

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LOOK_EVERY_S = 0.25


@contextlib.contextmanager
def passing_stop_on(ledger: Ledger) -> Iterator[None]:
    """In the launch. Left to itself, joblib would kill the workers at the first signal."""

    def stop(number: int) -> None:
        if ledger.is_stopped:
            raise KeyboardInterrupt
        ledger.stop(number)
        complain("stopping the running jobs; press Ctrl-C again to abandon them")

    with _handling(stop):
        yield


@contextlib.contextmanager
def obeying_stop(ledger: Ledger) -> Iterator[None]:
    """In a worker, which may hear of one Ctrl-C twice: from the terminal and from the launch."""
    over = threading.Event()

    def stop(_: int) -> None:
        if not over.is_set():
            over.set()
            raise KeyboardInterrupt

    def watch() -> None:
        while not over.wait(_LOOK_EVERY_S):
            if ledger.is_stopped:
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
