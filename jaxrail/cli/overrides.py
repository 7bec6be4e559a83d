"""What users type, rewritten into Hydra's override grammar.

Hydra does all the parsing. This module only spares users its quoting of paths, names and clock
times, and its `+` before keys that conf/ does not list, and expands `config=` into overrides.
"""

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxrail.configuration import GROUPS, flattened, options
from jaxrail.errors import InputError
from jaxrail.outputs.run_folder import read_config

_PATH_KEYS = {"case", "out", "start", "timetable", "resume", "gtfs", "demand", "aliases", "periods"}
_TEXT_KEYS = {"date", "interval", "set.name", "set.notes", "set.start", "set.end"}
# Of `import`, which has no sweeps: a comma there parts the items of a list.
_ONE_OR_MORE_KEYS = {"routes", "demand", "demand_date", "sheet", "where"}
_ONE_OR_MORE_KEYS |= {"join_stops", "part_stops"}
_SCENARIO_KEYS = {"set.scenario", "set.held_out"}
_NAME_LIST_KEYS = {"set.routing.in_service", "set.crowding.short_turn", *_SCENARIO_KEYS}
# Whoever reads these checks their keys, with clearer messages than Hydra's.
_OPEN_PREFIXES = ("set.", "columns.", "model.", "solver.", "delays.")
_RESOLVERS = ("oc", "now", "hydra")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_ITEM = re.compile(rf"\s*(?:({_QUOTED})\s*|([^,]*))(?:,|$)")


def hydra_overrides(typed: list[str], keys: Collection[str], sweeping: bool) -> list[str]:
    """Rewrite the typed overrides of a command that takes `keys`. The last of a key wins."""
    names = {*keys, *map(key_of, typed)}
    lines: dict[str, str] = {}
    saved: dict[str, Any] = {}
    for override in typed:
        key, (left, _, value) = key_of(override), override.partition("=")
        if left == "config" and "config" in keys:
            path = Path(value).expanduser()
            saved = read_config(path / "config.yaml" if path.is_dir() else path)
        elif left.startswith("~"):
            lines[left] = override
        else:
            is_open = left.lstrip("+").startswith("set.") or left.startswith(_OPEN_PREFIXES)
            left = f"++{key}" if is_open else left
            lines[left] = f"{left}={_spelled(key, value, names, sweeping)}"
    chosen = {key_of(line): line.partition("=")[2] for line in lines.values() if line[0] != "~"}
    return [*_saved_overrides(saved, keys, chosen), *lines.values()]


def key_of(override: str) -> str:
    """The dotted key or the group that an override names."""
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str, names: Collection[str] = ()) -> str:
    """Quote text for Hydra. With `names`, a `${...}` of one of them or of a resolver is kept."""

    meant = "|".join([*map(re.escape, names), *_RESOLVERS]) if names else "(?!)"
    # Backslashes are literal except before a quote or an interpolation.
    text = re.sub(rf"(\\*)\$\{{(?!(?:{meant})[.:}}])", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def _spelled(key: str, value: str, names: Collection[str], sweeping: bool) -> str:
    """A typed value, spelled so that names and paths arrive unchanged."""
    is_path = key in _PATH_KEYS and os.path.lexists(value)
    if key in _NAME_LIST_KEYS | _ONE_OR_MORE_KEYS and not is_path:
        listed = re.fullmatch(rf"\[((?>{_QUOTED}|[^][])*)]", value)
        found = _ITEM.findall(listed[1] if listed else value)
        items = list(filter(None, (in_quotes[1:-1] or bare.strip() for in_quotes, bare in found)))
        if listed or (key in _ONE_OR_MORE_KEYS and len(items) > 1):
            return _literal(items)
    text_keys = _PATH_KEYS | _TEXT_KEYS | _SCENARIO_KEYS | _ONE_OR_MORE_KEYS
    is_text = key in text_keys or key.startswith("columns.")
    if not is_text or value == "null" or re.fullmatch(r"(['\"]).*\1", value):
        return value
    if not value:
        raise InputError(f"{key}: no value given")
    if key == "out" and value.startswith("~/"):
        value = str(Path(value).expanduser())
    parts = value.split(",") if sweeping and not is_path and key != "out" else [value]
    return ",".join(quoted(part, () if is_path else names) for part in parts)


def _saved_overrides(
    config: Mapping[str, Any], keys: Collection[str], typed: Mapping[str, str]
) -> list[str]:
    """The overrides that repeat a run's config.yaml, apart from what is `typed` anew."""
    # What only another command takes is left out, so that a solve's can be evaluated.
    others = {"timetable", "solver", "seed", "time_limit_s", "start", "device"} - {*keys}
    config, lines = {key: value for key, value in config.items() if key not in others}, []
    for group in (group for group in GROUPS if group in config):
        values = config[group] if isinstance(config[group], dict) else {"name": config[group]}
        name, config[group] = values.get("name"), values
        if typed.get(group, name) != name:
            del config[group]  # one solver's settings make no sense for another
        elif group not in typed:
            # A user's own solver has all its settings in the run, so its file is not needed.
            lines.append(f"{group}={name}" if name in options(group) else f"~{group}")
    saved = flattened(config, keep_nulls=True).items()
    return lines + [f"++{key}={_literal(value)}" for key, value in saved if key not in typed]


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    return quoted(value) if isinstance(value, str) else json.dumps(value, default=str)
