"""A value as users type it, spelled for Hydra so that names and paths arrive unchanged."""

import json
import re
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError

_PATH_KEYS = {"case", "out", "start", "timetable", "resume", "gtfs", "demand", "aliases"}
_TEXT_KEYS = {
    "set.name",
    "set.notes",
    "set.scenario",
    "set.held_out",
    "set.start",
    "set.end",
    "date",
}
# Of `import`, which has no sweeps: a comma there parts the items of a list.
_ONE_OR_MORE_KEYS = {"routes", "demand", "demand_date", "sheet"}
_NAME_LIST_KEYS = {
    "set.routing.in_service",
    "set.crowding.short_turn",
    "set.scenario",
    "set.held_out",
    *_ONE_OR_MORE_KEYS,
}
_QUOTED = r"'[^']*'|\"[^\"]*\""
_ITEM = re.compile(rf"\s*(?:({_QUOTED})\s*|([^,]*))(?:,|$)")


def for_hydra(key: str, value: str, sweeping: bool) -> str:
    is_path = key in _PATH_KEYS and _exists(value)
    if key in _NAME_LIST_KEYS and not is_path:
        if listed := re.fullmatch(rf"\[((?>{_QUOTED}|[^][])*)]", value):
            return literal(_items(listed[1]))
        if key in _ONE_OR_MORE_KEYS and len(items := _items(value)) > 1:
            return literal(items)
    is_text = key in _PATH_KEYS | _TEXT_KEYS | _ONE_OR_MORE_KEYS or key.startswith("columns.")
    if not is_text or value == "null" or re.fullmatch(r"(['\"]).*\1", value):
        return value
    if not value:
        raise InputError(f"{key}: no value given")
    if key == "out":
        return quoted(str(Path(value).expanduser()) if value.startswith("~/") else value)
    return ",".join(map(quoted, value.split(",") if sweeping and not is_path else [value]))


def quoted(text: str) -> str:
    # Backslashes are literal except before a quote or an interpolation.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(literal, value))}]"
    return quoted(value) if isinstance(value, str) else json.dumps(value, default=str)


def _items(text: str) -> list[str]:
    found = (in_quotes[1:-1] or bare.strip() for in_quotes, bare in _ITEM.findall(text))
    return list(filter(None, found))


def _exists(value: str) -> bool:
    try:
        return Path(value).exists()
    except OSError:  # too long to be one name
        return False
