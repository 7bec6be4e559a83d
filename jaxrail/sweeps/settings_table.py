"""Sorting runs into settings and problems, and naming each by what sets it apart."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxrail.configuration import flattened, model_settings, solver_settings
from jaxrail.errors import InputError
from jaxrail.sweeps.identity import INPUT_KEYS
from jaxrail.sweeps.runs import Run

Item = TypeVar("Item")

# These change how a timetable is found, and neither its score nor its rules.
_SEARCH_ONLY = ("model.shortcut", "model.loading", "model.search_gap", "model.moves.")
_NAMES = ("case", "model.name", "solver.name")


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
    groups = defaultdict(list)
    for item in items:
        groups[_key(by(item))].append(item)
    return list(groups.values())


def settings_of(runs: Sequence[Run]) -> list[Setting]:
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
