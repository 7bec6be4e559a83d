"""The usual command line read without Hydra, whose loading would be a large part of a short run.

Whatever is not plainly a number, a word or a quoted text is left to Hydra.
"""

import json
import re
from typing import Any

from jaxrail.cli.overrides import defaults
from jaxrail.configuration import model_settings, solver_settings

_OVERRIDE = re.compile(
    r"""(?P<added>\+\+)? (?P<key>[a-z_]\w* (\.[a-z_]\w*)*) = (
        (?P<json>null | true | false | -?(0|[1-9]\d*) (\.\d+)?)
        | (?P<word>(?!(inf|nan)$) [a-z][a-z0-9_]*)
        | '(?P<text>[^'\\$?]*)'
    )""",
    re.VERBOSE | re.ASCII,
)


def plain_arguments(command: str, overrides: list[str]) -> dict[str, Any] | None:
    """What Hydra would compose, or None if that needs Hydra."""
    given = []
    for override in overrides:
        if (match := _OVERRIDE.fullmatch(override)) is None:
            return None
        value = json.loads(match["json"]) if match["json"] else match["word"] or match["text"]
        given.append((match["key"], value, bool(match["added"])))
    arguments = defaults(command)
    groups = {key: arguments[key] for key in ("model", "solver") if key in arguments}
    groups |= {key: value for key, value, _ in given if key in groups}
    if "model" in groups:
        arguments["model"] = model_settings(groups["model"]).values
    if "solver" in groups:
        arguments["solver"] = solver_settings(groups["solver"], groups["model"]).values
    for key, value, is_added in given:
        if key not in groups and not _put(arguments, key, value, is_added):
            return None
    return arguments


def _put(values: Any, key: str, value: Any, is_added: bool) -> bool:
    *heads, last = key.split(".")
    for head in heads:
        values = values.setdefault(head, {})
        if not isinstance(values, dict):
            return False
    if isinstance(values.get(last), dict | list) or not (is_added or last in values):
        return False
    values[last] = value
    return True
