"""Mean, spread and gap for each setting of a sweep."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from jaxrail.errors import InputError
from jaxrail.outputs.result import Result
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.runs import State, find_runs
from jaxrail.sweeps.settings_table import Setting, differences, grouped, settings_of

if TYPE_CHECKING:
    import pandas as pd

STATES: tuple[str, ...] = get_args(State)


@dataclass(frozen=True)
class Row:
    """`label` is what sets the setting apart; `objectives` are those of its feasible runs."""

    label: dict[str, Any]
    cells: dict[str, Any]
    objectives: list[float]
    run_names: list[str]


@dataclass(frozen=True)
class Summary:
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
    """A row for each setting among the runs under `folder`, over its seeds.

    Only feasible, finished runs are averaged; the others are counted. A gap is to the best run
    of the same problem. Writes summary.csv and summary.html into the folder.
    """
    import pandas as pd

    from jaxrail.sweeps.summary_views import write_summary

    summary = Summary.of(Path(folder).expanduser())
    write_summary(summary)
    return pd.DataFrame([row.cells for row in summary.rows], columns=summary.columns)


def gap_percent(objective: float | None, best: float | None) -> float | None:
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
