"""A progress bar for files that take more than one chunk."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from jaxrail.tables.sheet import Block

_SHOWN = ContextVar("shown", default=True)


@contextmanager
def progress_bars(shown: bool) -> Iterator[None]:
    """Whether files read inside this block may draw a bar on the terminal."""
    token = _SHOWN.set(shown)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def with_progress(label: str, blocks: Iterable[Block]) -> Iterator[Block]:
    with ExitStack() as stack:
        bar = None
        for count, block in enumerate(blocks):
            if count == 1 and block.share_read < 1 and _SHOWN.get() and sys.stderr.isatty():
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                task = bar.add_task(f"Reading {escape(Path(label).name)}", total=1)
            if bar is not None:
                bar.update(task, completed=block.share_read)
            yield block
