"""What users type, rewritten into what Hydra's grammar accepts."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from jaxrail.case.errors import InputError, suggestion
from jaxrail.configuration import CONF_DIR, check_option
from jaxrail.outputs.run_folder import read_config

_PATH_KEYS = {"case", "out", "start", "timetable"}
_TEXT_KEYS = {"set.name", "set.notes", "set.scenario", "set.start", "set.end"}
_NAME_LIST_KEYS = {"set.routing.in_service", "set.crowding.short_turn"}
_GROUPS = ("model", "solver")
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none"]


def hydra_arguments(command: str, typed: list[str], default_out: Path) -> list[str]:
    """Overrides first and flags last, as Hydra needs, with paths quoted and `set.` keys added."""
    sweeping = bool({"-m", "--multirun"} & set(typed))
    flags: list[str] = []
    overrides: dict[str, str] = {"out": _quoted(str(default_out))}
    saved: dict[str, str] = {}
    for argument in typed:
        key, is_override, value = argument.partition("=")
        if argument.startswith("-") or (flags and flags[-1] in ("-c", "--cfg", "-p", "--package")):
            flags.append(argument)
        elif not is_override:
            raise InputError(f"{argument!r} is not KEY=VALUE; for a case, write case={argument}")
        elif key == "config":
            # What only the other command takes is left out, so that a solve's can be evaluated.
            others = _keys("solve" if command == "evaluate" else "evaluate") - _keys(command)
            saved = {
                k: v for k, v in _saved_overrides(Path(value)) if k.split(".")[0] not in others
            }
        else:
            key = key.lstrip("+") if key.lstrip("+").startswith("set.") else key
            overrides[key] = _value(key, value, sweeping)
    # A saved solver's settings make no sense for another solver.
    replaced = tuple(
        f"{group}."
        for group in _GROUPS
        if overrides.get(group, saved.get(group)) != saved.get(group)
    )
    overrides = {k: v for k, v in saved.items() if not k.startswith(replaced)} | overrides
    _check(command, overrides)
    # A solver's or model's own check of its keys is clearer than Hydra's.
    added = ("set.", *(f"{group}." for group in _GROUPS))
    lines = [f"{'++' * key.startswith(added)}{key}={value}" for key, value in overrides.items()]
    return [*_QUIET, *lines, *flags]


def _value(key: str, value: str, sweeping: bool) -> str:
    if key in _NAME_LIST_KEYS and (names := re.fullmatch(r"\[([^][\'\"]+)]", value)):
        return _literal([name.strip() for name in names[1].split(",")])
    if key not in _PATH_KEYS | _TEXT_KEYS or value == "null" or re.fullmatch(r"(['\"]).*\1", value):
        return value
    if not value:
        raise InputError(f"{key}: no value given")
    is_list = sweeping and key != "out" and not (key in _PATH_KEYS and Path(value).exists())
    return ",".join(map(_quoted, value.split(",") if is_list else [value]))


def _quoted(text: str) -> str:
    # Backslashes are literal except before a quote or an interpolation.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def _saved_overrides(path: Path) -> Iterator[tuple[str, str]]:
    config = read_config(path / "config.yaml" if path.is_dir() else path)
    for group in _GROUPS:
        if isinstance(config.get(group), dict):
            yield group, str(config[group].pop("name", None))
    yield from _flattened(config, "")


def _flattened(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _literal(value)


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    return _quoted(value) if isinstance(value, str) else json.dumps(value, default=str)


def _keys(command: str) -> set[str]:
    known = {"config"}
    for name in ("common", command):
        content = yaml.safe_load((CONF_DIR / f"{name}.yaml").read_text(encoding="utf-8"))
        groups = [
            key for entry in content.pop("defaults") if isinstance(entry, dict) for key in entry
        ]
        known |= {*content, *groups} - {"optional preset"}
    return known


def _check(command: str, overrides: Mapping[str, str]) -> None:
    known = _keys(command)
    for key, value in overrides.items():
        head = re.split(r"[./]", key.lstrip("+~"))[0]
        if head not in known:
            hint = suggestion(head, known) or f" To change case.yaml, write set.{key}=."
            raise InputError(f"{key}: {command} has no such setting.{hint}")
        if key in _GROUPS and re.fullmatch(r"[\w,]*", value):
            for name in value.split(","):
                check_option(key, name)
