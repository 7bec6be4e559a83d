"""The progress bar and the closing table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from jaxrail.outputs.figures import OBJECTIVE_DIGITS, comparison, figure, remarks
from jaxrail.outputs.result import Result


@contextmanager
def progress_bar(time_limit_s: float | None, shown: bool) -> Iterator[Callable[[Any, float], None]]:
    """Yields a function of a history's row and the share done. Silent unless on a terminal."""
    console = Console(stderr=True)
    columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    hidden = not (shown and console.is_terminal)
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("preparing and compiling", total=None)

        def show(row: Any, share: float) -> None:
            done = max(share, row.search_s / (time_limit_s or float("inf")))
            best = f"best {figure(row.objective, OBJECTIVE_DIGITS)}"
            best = "nothing feasible yet" if row.violation else best
            text = f"{best}, {row.evaluations / row.search_s:,.0f} timetables a second"
            bar.update(task, total=1, completed=done, description=text)

        yield show


def print_result(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("")
    for heading in (f"Baseline ({result.baseline_kind})", "Result", "Change"):
        table.add_column(heading, justify="right")
    for row in comparison(result):
        table.add_row(*row)
    console.print(Text(_printable(result.case, console), style="bold"))
    console.print(table)
    written = [f"Report: {result.folder / 'report.html'}"] if result.folder else []
    for line in remarks(result) + written:
        console.print(_printable(line, console), soft_wrap=True)


def _printable(text: str, console: Console) -> str:
    """A name that the terminal cannot show must not fail a finished run."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text.encode(console.encoding, "replace").decode(console.encoding)
