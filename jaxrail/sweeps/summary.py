"""A sweep's summary: mean, spread and gap for each setting, on screen, as CSV and as a page."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from jaxrail.errors import InputError
from jaxrail.outputs.result import Result
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.runs import Setting, State, differences, find_runs, grouped, settings_of

if TYPE_CHECKING:
    import pandas as pd
import json
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from jaxrail.outputs.figures import OBJECTIVE_DIGITS, figure
from jaxrail.outputs.pages import render_page
from jaxrail.outputs.screen import for_terminal
from jaxrail.sweeps.files import write_whole
from jaxrail.tables.table import csv_text

CSV_FILE, PAGE_FILE = "summary.csv", "summary.html"
_MISSES = ("infeasible", "failed", "unfinished")
_WIDE = 10_000

STATES: tuple[str, ...] = get_args(State)


@dataclass(frozen=True)
class Row:
    """One setting's figures.

    `label` is what sets the setting apart; `objectives` are those of its feasible runs.
    """

    label: dict[str, Any]
    cells: dict[str, Any]
    objectives: list[float]
    run_names: list[str]


@dataclass(frozen=True)
class Summary:
    """A row for each setting among the runs in a folder, and the notes that all runs share."""

    folder: Path
    rows: list[Row]
    notes: list[str]

    @classmethod
    def of(cls, folder: Path) -> "Summary":
        try:
            settings = settings_of(find_runs(folder))
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        labelled = zip(settings, differences(settings), strict=True)
        rows, notes = [], []
        for number, problem in enumerate(grouped(labelled, lambda pair: pair[0].problem), 1):
            results = [run.result for one, _ in problem for run in one.runs if run.result]
            rows += [_row(one, label, number, results, folder) for one, label in problem]
            # What every run says is about the case: that its demand is reconstructed, say.
            said = [result.notes for result in results if result.feasible]
            notes += [note for some in said[:1] for note in some if all(note in s for s in said)]
        seeds = ([run.seed for run in one.runs if run.seed is not None] for one in settings)
        if any(len(set(map(str, some))) < len(some) for some in seeds):
            notes.append("Some runs repeat a setting with the same seed, which narrows its spread.")
        return cls(folder, rows, list(dict.fromkeys(notes)))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row.cells))


def summarize(folder: str | Path) -> "pd.DataFrame":
    """Compare the runs under a folder, and write summary.csv and summary.html into it.

    Only feasible, finished runs are averaged; the others are counted. A gap is to the best run
    of the same problem.

    Args:
        folder: A sweep's `out`, or any folder with run folders below it.

    Returns:
        The table of summary.csv: a row for each setting, over its seeds.

    Raises:
        InputError: The folder holds no runs, or other files under those two names.
    """
    import pandas as pd

    summary = Summary.of(Path(folder).expanduser())
    write_summary(summary)
    return pd.DataFrame([row.cells for row in summary.rows], columns=summary.columns)


def gap_percent(objective: float | None, best: float | None) -> float | None:
    """How far an objective is above the best, or None if that is undefined."""
    if objective is None or best is None or (best == 0 and objective != 0):
        return None
    return 100 * (objective - best) / abs(best) if best else 0.0


def _row(
    setting: Setting, label: dict[str, Any], problem: int, rivals: Sequence[Result], top: Path
) -> Row:
    runs = [run for run in setting.runs if run.state == "feasible"]
    results = [run.result for run in runs if run.result]
    objectives = [result.objective for result in results]
    names = [relative(run.folder, top) for run in runs]
    best = min((result.objective for result in rivals if result.feasible), default=None)
    mean = _mean(objectives)
    cells = {
        "problem": problem,
        "case": setting.values.get("case"),
        "model": setting.values.get("model.name"),
        "solver": setting.values.get("solver.name"),
        **label,
        "jobs": len(setting.runs),
        **{state: sum(run.state == state for run in setting.runs) for state in STATES},
        "objective_mean": mean,
        "objective_std": statistics.stdev(objectives) if len(objectives) > 1 else None,
        "objective_min": min(objectives, default=None),
        "objective_max": max(objectives, default=None),
        "objective_unit": rivals[0].objective_unit if rivals else None,
        "best_known": best,
        "gap_percent": gap_percent(mean, best),
        "bound": max((one.bound for one in rivals if one.bound is not None), default=None),
        "best_run": names[objectives.index(min(objectives))] if objectives else None,
        "search_s_mean": _mean(result.search_s for result in results),
        "evaluations_mean": _mean(result.evaluations for result in results),
    }
    # Hypervolumes measured from different points have no mean.
    if len(grouped(results, lambda result: result.hypervolume_reference)) == 1:
        volume = _mean(result.hypervolume for result in results)
        cells |= {} if volume is None else {"hypervolume_mean": volume}
    for key in dict.fromkeys(key for result in results for key in result.metrics):
        cells[f"{key}_mean"] = _mean(result.metrics.get(key) for result in results)
    return Row(label, cells, objectives, names)


def _mean(values: Iterable[Any]) -> float | None:
    """None unless every run has the figure. Equal figures give exactly that figure."""
    found = list(values)
    is_known = found and all(isinstance(value, int | float) for value in found)
    return float(statistics.mean(found)) if is_known else None


# What tells our own files from a user's of the same name.
_MARKS = {CSV_FILE: b"problem,case,model,solver,", PAGE_FILE: b'content="jaxrail summarize"'}


def print_summary(summary: Summary) -> None:
    """Print the summary as a table."""
    # A figure is never cut short to fit a terminal.
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDE)
    headings, *lines = _table_cells(summary)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(headings):
        is_label = column < len(summary.rows[0].label)
        table.add_column(for_terminal(heading, console), justify="left" if is_label else "right")
    for line in lines:
        table.add_row(*(for_terminal(cell, console) for cell in line))
    console.print(table)
    for remark in _remarks(summary):
        console.print(for_terminal(remark, console))


def write_summary(summary: Summary) -> None:
    """Write summary.csv and summary.html, unless a user's own files have those names."""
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


def _table_cells(summary: Summary) -> list[list[str]]:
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


def _remarks(summary: Summary) -> list[str]:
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


def _has_problems(summary: Summary) -> bool:
    return summary.rows[-1].cells["problem"] > 1


def _page(summary: Summary) -> str:
    headings, *lines = _table_cells(summary)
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


def _plotted(row: Row) -> dict[str, Any]:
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
