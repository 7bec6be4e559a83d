"""A summary on screen, as summary.csv and as summary.html."""

import json
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from jaxrail.errors import InputError
from jaxrail.outputs.figures import OBJECTIVE_DIGITS, figure
from jaxrail.outputs.pages import render_page
from jaxrail.outputs.screen import printable
from jaxrail.sweeps.files import write_whole
from jaxrail.tables.table import csv_text

if TYPE_CHECKING:
    from jaxrail.sweeps.summary import Row, Summary

CSV_FILE, PAGE_FILE = "summary.csv", "summary.html"
# What tells our own files from a user's of the same name.
_MARKS = {CSV_FILE: b"problem,case,model,solver,", PAGE_FILE: b'content="jaxrail summarize"'}
_MISSES = ("infeasible", "failed", "unfinished")
_WIDE = 10_000


def print_summary(summary: "Summary") -> None:
    # A figure is never cut short to fit a terminal.
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDE)
    headings, *lines = _shown(summary)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(headings):
        is_label = column < len(summary.rows[0].label)
        table.add_column(printable(heading, console), justify="left" if is_label else "right")
    for line in lines:
        table.add_row(*(printable(cell, console) for cell in line))
    console.print(table)
    for remark in _remarks(summary):
        console.print(printable(remark, console))


def write_summary(summary: "Summary") -> None:
    columns = summary.columns
    rows = [[_cell(row.cells.get(key)) for key in columns] for row in summary.rows]
    texts = {CSV_FILE: csv_text(columns, rows), PAGE_FILE: _page(summary)}
    try:
        for name, mark in _MARKS.items():
            path = summary.folder / name
            if path.exists() and mark not in path.read_bytes()[:1000]:
                raise InputError(f"{path} is not as summarize wrote it, and would be overwritten")
        for name, text in texts.items():
            write_whole(summary.folder / name, text)
    except OSError as error:
        raise InputError(f"{summary.folder}: {error.strerror}") from None


def _shown(summary: "Summary") -> list[list[str]]:
    """The headings, then a line for each setting."""
    misses = [state for state in _MISSES if any(row.cells[state] for row in summary.rows)]
    units = {row.cells["objective_unit"] for row in summary.rows} - {None}
    lines = []
    for row in summary.rows:
        cells, gap = row.cells, row.cells["gap_percent"]
        line = [(key, _text(value)) for key, value in row.label.items()]
        line += [("Problem", str(cells["problem"]))] * _has_problems(summary)
        line += [(state.title(), str(cells[state])) for state in ("feasible", *misses)]
        for heading, key in (("Mean", "mean"), ("Spread", "std"), ("Best", "min")):
            line.append((heading, _figure(cells[f"objective_{key}"], OBJECTIVE_DIGITS)))
        line += [("Unit", cells["objective_unit"] or "-")] * (len(units) > 1)
        line.append(("Gap", "-" if gap is None else f"{gap:z.3f}%"))
        seconds = cells["search_s_mean"]
        lines.append([*line, ("Search, s", "-" if seconds is None else f"{seconds:.1f}")])
    return [[heading for heading, _ in lines[0]], *([cell for _, cell in line] for line in lines)]


def _remarks(summary: "Summary") -> list[str]:
    units = {row.cells["objective_unit"] for row in summary.rows} - {None}
    unit = f", in {units.pop()}," if len(units) == 1 else ""
    lines = [f"The objective{unit} of feasible runs only. Spread is the standard deviation."]
    if _has_problems(summary):
        lines.append(
            "Gap is the mean above the best run of the same problem: case, rules and model."
        )
    else:
        lines.append("Gap is the mean above the best run.")
    if "inputs" in summary.rows[0].label:
        lines.append(
            "An input file changed between runs; inputs numbers its versions, oldest first."
        )
    return lines + summary.notes


def _has_problems(summary: "Summary") -> bool:
    return summary.rows[-1].cells["problem"] > 1


def _page(summary: "Summary") -> str:
    headings, *lines = _shown(summary)
    return render_page(
        "jaxrail.sweeps",
        PAGE_FILE,
        ["summary.js"],
        name=summary.folder.resolve().name,
        headings=headings,
        lines=lines,
        remarks=_remarks(summary),
        data=[_plotted(row) for row in summary.rows if row.objectives],
    )


def _plotted(row: "Row") -> dict[str, Any]:
    given = [f"{key}={_text(value)}" for key, value in row.label.items() if value is not None]
    return {
        "label": " ".join(given) or "defaults",
        "unit": row.cells["objective_unit"],
        "objectives": row.objectives,
        "runs": row.run_names,
        "mean": row.cells["objective_mean"],
        "spread": row.cells["objective_std"] or 0,
        "best": row.cells["best_known"],
    }


def _figure(value: float | None, digits: int) -> str:
    return "-" if value is None else figure(value, digits)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else str(_cell(value))


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, bool | list) else value
