"""Ctrl-C and SIGTERM, put off until the best timetable so far has been written."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from jaxrail.errors import Signalled

# A launcher may pass on a Ctrl-C that the terminal has already sent.
_ECHO_S = 0.5


class Signals:
    """Catches Ctrl-C and SIGTERM within a `with` block.

    While in use, the first signal is only noted. A second Ctrl-C interrupts at once.
    """

    def __init__(self, announced: bool) -> None:
        self.caught: int | None = None
        self._announced, self._caught_s = announced, 0.0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler from outside Python, which could not be put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    @contextmanager
    def let_through(self) -> Iterator[None]:
        """For work that has nothing to save, and would otherwise outlast the signal."""
        if self.caught:
            raise Signalled(self.caught)
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    def pass_on(self) -> None:
        """To the handler that the program around us had set."""
        handler = self._handlers.get(self.caught or 0)
        if callable(handler) and handler is not signal.default_int_handler:
            with suppress(Signalled):  # ours; the caller raises one that has the result
                handler(self.caught, None)

    def _note(self, number: int, frame: object) -> None:
        if self.caught is None:
            self.caught, self._caught_s = number, monotonic()
            # Unbuffered, since the signal may have come in the middle of a print.
            with suppress(OSError):
                if self._announced:
                    os.write(2, b"jaxrail: stopping with the best so far; Ctrl-C quits at once\n")
        elif number == signal.SIGINT and monotonic() - self._caught_s > _ECHO_S:
            raise KeyboardInterrupt
