"""What a job raises (bad input, an interruption that kept its result), and exit statuses."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

# Exit statuses.
FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3
SIGNALLED = 128  # plus the signal's number, as a shell reports it


class InputError(ValueError):
    """A file or setting cannot be used. The message names the place and the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or nothing."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


class Signalled(KeyboardInterrupt):
    """Raised for Ctrl-C or SIGTERM where there is no result to keep."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal


class Interrupted(KeyboardInterrupt):
    """Raised once `result`, the best so far, is in its run folder."""

    def __init__(self, result: Any, signal: int) -> None:
        super().__init__(result, signal)
        self.result, self.signal = result, signal

    def __str__(self) -> str:
        folder = self.result.folder
        return f"the best so far is in {folder}" if folder else "the best so far is in .result"
