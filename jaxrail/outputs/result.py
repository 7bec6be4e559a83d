"""The outcome of a job."""

import inspect
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrail.outputs.front import FRONT_FILE
from jaxrail.tables.table import csv_text, unescape

if TYPE_CHECKING:
    import pandas as pd

HISTORY_COLUMNS = ("step", "evaluations", "search_s", "violation", "objective")
# Run folders of earlier releases lack these.
OPTIONAL_KEYS = ("front_plans", "hypervolume", "hypervolume_reference", "scenarios", "delays")


def history_csv(rows: Iterable[Sequence[float]]) -> str:
    return csv_text(HISTORY_COLUMNS, rows)


def as_written(config: Any) -> Any:
    """Settings reduced to what YAML and JSON hold, as they will be once read back."""

    def plain(value: Any) -> Any:
        if inspect.isfunction(value):  # a user's cost term or move
            return f"{value.__module__}.{value.__qualname__}"
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps(config, default=plain))


def _column(cells: list[str]) -> list[Any]:
    """Numbers to their last digit if every cell is blank or one as we write them; else text."""
    try:
        values = [json.loads(cell or "NaN") for cell in cells]
    except ValueError:
        return list(map(unescape, cells))
    is_numeric = all(type(value) in (int, float) for value in values)
    return values if is_numeric else list(map(unescape, cells))


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of `solve` or `evaluate`: the keys of result.json, and the run's tables.

    Attributes:
        case: The case's name.
        model: The model's name.
        solver: The solver's name; None after `evaluate`.
        seed: The random seed; None after `evaluate`.
        feasible: Whether the timetable keeps every rule.
        violations: Each broken rule, with its amount.
        objective: What was minimised, with the price of the unserved.
        objective_unit: The unit of `objective` and `bound`.
        bound: A proven lower bound on the objective, or None.
        front_plans: The number of plans on the front; None without one.
        hypervolume: The area that the front dominates.
        hypervolume_reference: The point from which that area is measured, by column.
        metrics: The timetable's figures, such as `trips`, `fleet` and `wait_min`.
        baseline: The baseline's metrics and its `objective`.
        baseline_kind: "in service" or "evenly spaced".
        baseline_violations: The rules that the baseline breaks.
        scenarios: The figures under each demand scenario; None with one demand.
        delays: Lateness by station and by hour, for `result` and `baseline`; None without
            `delays.days`.
        evaluations: The number of timetables scored.
        compile_s: Seconds spent compiling and building the search's tables.
        search_s: Seconds spent searching.
        stopped_by: Why the search ended, such as "optimal", "steps" or "time_limit".
        notes: What was assumed.
        versions: The versions of jaxrail and its main libraries.
        device: What it ran on.
        config: The resolved settings, as in config.yaml.
        folder: The run folder; None if none was written.
        timetable: timetable.csv as a data frame.
        history: history.csv as a data frame.
        front: front.csv as a data frame.
    """

    case: str
    model: str
    solver: str | None = None
    seed: int | None = None
    feasible: bool
    violations: dict[str, float]
    objective: float
    objective_unit: str
    bound: float | None = None
    front_plans: int | None = None
    hypervolume: float | None = None
    hypervolume_reference: dict[str, float] | None = None
    metrics: dict[str, Any]
    baseline: dict[str, Any]
    baseline_kind: str
    baseline_violations: dict[str, float]
    scenarios: list[dict[str, Any]] | None = None
    delays: dict[str, Any] | None = None
    evaluations: int = 1
    compile_s: float = 0.0
    search_s: float = 0.0
    stopped_by: str | None = None
    notes: list[str]
    versions: dict[str, str]
    device: str
    config: dict[str, Any]
    folder: Path | None
    _timetable_csv: str = field(repr=False)
    _history_csv: str = field(repr=False, default=history_csv([]))
    _front_csv: str | None = field(repr=False, default=None)

    @classmethod
    def of(cls, config: dict[str, Any], **values: Any) -> "Result":
        return cls(config=as_written(config), **values)

    @classmethod
    def json_keys(cls) -> list[str]:
        names = (item.name for item in fields(cls))
        return [name for name in names if name[0] != "_" and name not in ("config", "folder")]

    @property
    def timetable(self) -> "pd.DataFrame":
        """The rows of timetable.csv. Ids and clock times are text."""
        import pandas as pd

        text = dict.fromkeys(
            ("train", "station", "arrival", "departure", "route", "block"), unescape
        )
        return pd.read_csv(
            io.StringIO(self._timetable_csv),
            converters=text,
            keep_default_na=False,
            na_values={"capacity": [""]},
        )

    @property
    def history(self) -> "pd.DataFrame":
        """The best candidate as the search went on, in the search's own float32."""
        import pandas as pd

        return pd.read_csv(io.StringIO(self._history_csv))

    @property
    def front(self) -> "pd.DataFrame":
        """The rows of front.csv, a plan each. Empty if the run has no front."""
        import pandas as pd

        if self._front_csv is None:
            return pd.DataFrame()
        cells = pd.read_csv(io.StringIO(self._front_csv), dtype=str, keep_default_na=False)
        return pd.DataFrame({name: _column(cells[name].tolist()) for name in cells})

    def csv_files(self) -> dict[str, str]:
        files = {"timetable.csv": self._timetable_csv, "history.csv": self._history_csv}
        return files if self._front_csv is None else files | {FRONT_FILE: self._front_csv}
