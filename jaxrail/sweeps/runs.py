"""Finding the runs under a folder, and grouping them into settings and problems."""

import contextlib
import json
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from jaxrail.configuration import flattened, model_settings, solver_settings
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import CHECKPOINT_FILES, can_resume, is_finished, read_checkpoint
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import load_run, read_config
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.job_folder import ERROR_FILE, INPUT_KEYS, JOB_FILE, read_record, sweep_of

# These change how a timetable is found, and neither its score nor its rules.
_SEARCH_ONLY = ("model.shortcut", "model.loading", "model.search_gap", "model.moves.")
_NAMES = ("case", "model.name", "solver.name")

log = logging.getLogger(__name__)

State = Literal["feasible", "infeasible", "failed", "unfinished"]


@dataclass(frozen=True)
class Run:
    """A run folder with its settings and how it ended.

    `settings` lacks the seed. `filled_in` is what the run chose for a null, such as its width.

    `inputs` tells apart files of one name whose content differed.
    """

    folder: Path
    state: State
    seed: Any
    settings: dict[str, Any]
    filled_in: dict[str, Any]
    inputs: dict[str, str]
    result: Result | None


def find_runs(top: Path) -> list[Run]:
    """Every run under a folder, finished or not."""
    if not top.is_dir():
        raise InputError(f"{top}: {'not a folder' if top.exists() else 'no such folder'}")
    runs = []
    for here, below, files in os.walk(top):
        below[:] = sorted(name for name in below if not name.startswith("."))
        if {JOB_FILE, "result.json"} & set(files) or can_resume(Path(here)):
            runs.append(_read(Path(here)))
    if not runs:
        raise InputError(f"{top}: holds no runs; give the out= folder of a sweep")
    return runs


def _read(folder: Path) -> Run:
    result, record, has_failed = None, None, (folder / ERROR_FILE).exists()
    try:
        record = read_record(folder)
        if (folder / "result.json").exists():
            result = _checked(load_run(folder), folder)
    except InputError as error:
        log.warning("counted as failed: %s", error)
        has_failed = True
    stored = flattened(result.config if result else _config(folder))
    if record and (result is None or record.matches(result.config)):
        settings, inputs = dict(record.settings), record.inputs
    else:
        settings, inputs = dict(stored), _input_fingerprint(result, stored)
    for key in INPUT_KEYS:
        if key in settings and Path(str(settings[key])).name != settings[key]:
            settings[key] = relative(sweep_of(folder) / str(settings[key]), Path.cwd())
    filled_in = {k: v for k, v in stored.items() if k.startswith("solver.") and k not in settings}
    seed = settings.pop("seed", None)
    if result is None or not is_finished(folder):
        state: State = "failed" if has_failed else "unfinished"
        return Run(folder, state, seed, settings, filled_in, inputs, None)
    state = "feasible" if result.feasible else "infeasible"
    return Run(folder, state, seed, settings, filled_in, inputs, result)


def _checked(result: Result, folder: Path) -> Result:
    if not isinstance(result.objective, int | float) or not isinstance(result.metrics, dict):
        raise InputError(f"{folder / 'result.json'}: damaged: its figures are not numbers")
    return result


def _config(folder: Path) -> dict[str, Any]:
    """Of a run without a result."""
    with contextlib.suppress(InputError):
        return read_config(folder / "config.yaml")
    for name in CHECKPOINT_FILES:
        with contextlib.suppress(InputError):
            return read_checkpoint(folder / name).config
    return {}


def _input_fingerprint(result: Result | None, config: dict[str, Any]) -> dict[str, str]:
    """A run outside a sweep has no digest of its case, but an edit shows in these figures."""
    if result is None:
        return {"case": str(config.get("case"))}
    passengers = result.metrics["served"] + result.metrics["unserved"]
    traces = f"{config.get('case')}, {passengers:.7g} passengers"
    if result.baseline_kind == "in service":
        traces += f", baseline {result.baseline['objective']:.7g}"
    return {"case": traces}


Item = TypeVar("Item")


@dataclass(frozen=True)
class Setting:
    """Runs that differ only in their seed."""

    values: dict[str, Any]
    inputs: dict[str, str]
    runs: list[Run]

    @property
    def problem(self) -> str:
        """Equal for settings that score every timetable alike and hold it to the same rules."""
        posed = {
            key: value
            for key, value in self.values.items()
            if key.startswith(("set.", "model.")) and not key.startswith(_SEARCH_ONLY)
        }
        # Frozen trips are those of the given timetable, which is then part of the problem.
        inputs = INPUT_KEYS if "model.freeze_before" in posed else ("case",)
        return _key([posed, [self.inputs.get(key) or self.values.get(key) for key in inputs]])


def grouped(items: Iterable[Item], by: Callable[[Item], Any]) -> list[list[Item]]:
    """The items in groups of equal `by`, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[_key(by(item))].append(item)
    return list(groups.values())


def settings_of(runs: Sequence[Run]) -> list[Setting]:
    """Group runs that differ only in their seed."""
    settings = []
    for alike in grouped(runs, lambda run: [run.settings, run.inputs]):
        # The default population follows the machine. A run without a result has none to show.
        usual = next((run.filled_in for run in alike if run.filled_in), {})
        pairs = [(run.filled_in or usual, run) for run in alike]
        for same in grouped(pairs, lambda pair: pair[0]):
            filled_in, first = same[0]
            settings.append(Setting(first.settings | filled_in, first.inputs, [r for _, r in same]))
    return sorted(settings, key=_order)


def differences(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """For each setting, the keys that vary. What only follows from a solver's name is left out."""
    keys = [key for key in _all_keys(settings) if _varies(settings, key)]
    families = grouped(settings, lambda one: [one.values.get(key) for key in _NAMES[1:]])
    keys = [
        key
        for key in keys
        if key in _NAMES
        or not key.startswith(("model.", "solver."))
        or any(_varies_within(family, key) or _is_chosen(family[0], key) for family in families)
    ]
    headings = {key: key.removesuffix(".name") if key in _NAMES else key for key in keys}
    rows = [{headings[key]: one.values.get(key) for key in keys} for one in settings]
    by_name = grouped(settings, lambda one: [one.values.get(key) for key in INPUT_KEYS])
    if any(len(grouped(alike, lambda one: one.inputs)) > 1 for alike in by_name):
        # Numbered from the oldest, since a digest tells a reader nothing.
        by_age = sorted(settings, key=lambda one: min(r.folder.stat().st_mtime for r in one.runs))
        versions = list(dict.fromkeys(_key(one.inputs) for one in by_age))
        for row, one in zip(rows, settings, strict=True):
            row["inputs"] = versions.index(_key(one.inputs)) + 1
    return rows


def _all_keys(settings: Sequence[Setting]) -> list[str]:
    return sorted({key for one in settings for key in one.values}, key=_rank)


def _rank(key: str) -> tuple[int, bool, str]:
    heads = ("case", "model", "set", "solver")
    head = key.partition(".")[0]
    return heads.index(head) if head in heads else len(heads), key not in _NAMES, key


def _order(setting: Setting) -> list[tuple[Any, ...]]:
    def comparable(value: Any) -> tuple[float, str]:
        return (value, "") if isinstance(value, int | float) else (0, str(value))

    keys = sorted(setting.values, key=_rank)
    return [(_rank(key), *comparable(setting.values[key])) for key in keys]


def _varies(settings: Sequence[Setting], key: str) -> bool:
    return len(grouped(settings, lambda one: [key in one.values, one.values.get(key)])) > 1


def _varies_within(family: Sequence[Setting], key: str) -> bool:
    """A null that no run lived to fill in is not a difference."""
    is_filled = any(key in run.filled_in for one in family for run in one.runs)
    return _varies([one for one in family if key in one.values or not is_filled], key)


def _is_chosen(setting: Setting, key: str) -> bool:
    """Whether the user gave the key a value other than its default."""
    given = setting.runs[0].settings
    model, defaults = str(given.get("model.name")), {}
    with contextlib.suppress(InputError):
        defaults["model"] = model_settings(model).values
        defaults["solver"] = solver_settings(str(given.get("solver.name")), model).values
    return key in given and given[key] != flattened(defaults).get(key)


def _key(value: Any) -> str:
    """The same for 2 and 2.0."""

    def plain(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: plain(inner) for key, inner in item.items()}
        if isinstance(item, list):
            return list(map(plain, item))
        return int(item) if isinstance(item, float) and item.is_integer() else item

    return json.dumps(plain(value), sort_keys=True, default=str)
