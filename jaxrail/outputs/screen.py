"""What the commands print: a search's progress, the closing table, and messages."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxrail.outputs.comparison import (
    DELAY_HEADINGS,
    SCENARIO_HEADINGS,
    by_scenario,
    comparison,
    delayed_stations,
    remarks,
)
from jaxrail.outputs.figures import OBJECTIVE_DIGITS, broken_rules, figure
from jaxrail.outputs.result import Result

_LINE_EVERY_S = 30


class Display(NamedTuple):
    """The callbacks through which a search shows its stage and its progress."""

    on_stage: Callable[[str], None] = lambda stage: None
    on_progress: Callable[[Any, float], None] = lambda row, share_done: None


@contextmanager
def progress_display(time_limit_s: float | None, shown: bool) -> Iterator[Display]:
    """A bar on a terminal. In a log, a line for each stage and then one now and then."""
    console = Console(stderr=True)
    if not shown or not console.is_terminal:
        yield _log_lines() if shown else Display()
        return
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("preparing", total=None)

        def show(row: Any, share: float) -> None:
            done = max(share, row.search_s / (time_limit_s or float("inf")))
            bar.update(task, total=1, completed=done, description=_standing(row))

        yield Display(lambda stage: bar.update(task, description=stage), show)


def _log_lines() -> Display:
    next_line_s = 0.0

    def on_stage(text: str) -> None:
        nonlocal next_line_s
        next_line_s = 0.0
        # A reader that has gone must not end the search.
        with suppress(OSError):
            print(f"jaxrail: {text}", file=sys.stderr, flush=True)

    def on_progress(row: Any, share: float) -> None:
        nonlocal next_line_s
        if row.search_s >= next_line_s:
            on_stage(f"step {row.step:,} after {row.search_s:.0f} s: {_standing(row)}")
            next_line_s = row.search_s + _LINE_EVERY_S

    return Display(on_stage, on_progress)


def _standing(row: Any) -> str:
    best = f"best {figure(row.objective, OBJECTIVE_DIGITS)}"
    best = "nothing feasible yet" if row.violation else best
    return f"{best}, {row.evaluations / row.search_s:,.0f} timetables a second"


def print_result(result: Result) -> None:
    """Print a result against its baseline, with the remarks and the report's path."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(Text(for_terminal(result.case, console), style="bold"))
    headings = ("", f"Baseline ({result.baseline_kind})", "Result", "Change")
    print_table(headings, comparison(result), console)
    if result.scenarios:
        print_table(SCENARIO_HEADINGS, by_scenario(result), console)
    if stations := delayed_stations(result):
        print_table(DELAY_HEADINGS, stations, console)
    written = [f"Report: {result.folder / 'report.html'}"] if result.folder else []
    for line in remarks(result) + written:
        console.print(for_terminal(line, console), soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], console: Console) -> None:
    is_wide = len(headings) > 6  # less padding, so that no number is folded in 80 columns
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=is_wide, pad_edge=not is_wide)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(for_terminal(cell, console)) for cell in row))
    console.print(table)


def for_terminal(text: str, console: Console) -> str:
    """Text with what the terminal cannot show replaced, so that no name fails a finished run."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text.encode(console.encoding, "replace").decode(console.encoding)


def say(line: str) -> None:
    """Print a line of a command's output."""
    print(for_terminal(line, Console()), flush=True)


def complain(message: str) -> None:
    """Print a message on standard error."""
    print(f"jaxrail: {message}", file=sys.stderr)


def why_infeasible(result: Result) -> str:
    """The rules that a result breaks, with the reason if it ended without a search."""
    reason = f". {result.notes[-1]}" if result.stopped_by == "relaxation" else ""
    return f"{broken_rules(result.violations)}{reason}"
