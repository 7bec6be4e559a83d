"""What users type, rewritten into what Hydra's grammar accepts."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from jaxrail.cli.typed_values import for_hydra, literal, quoted
from jaxrail.configuration import CONF_DIR, check_option
from jaxrail.errors import InputError, suggestion
from jaxrail.outputs.run_folder import read_config

_GROUPS = ("model", "solver")
_FLAGS_WITH_VALUE = ("-c", "--cfg", "-p", "--package", "-cd", "--config-dir")


def hydra_arguments(command: str, typed: list[str], default_out: Path) -> list[str]:
    """Overrides first and flags last, as Hydra needs, with paths quoted and `set.` keys added."""
    sweeping = is_sweep(typed)
    if sweeping and command == "import":
        raise InputError("import writes one case folder, and takes no -m")
    flags: list[str] = []
    if sweeping and _resumes(typed):
        raise InputError("resume: to continue a sweep, give its command again, without resume=")
    has_own_folder = command == "import" or _resumes(typed)
    overrides = {} if has_own_folder else {"out": quoted(str(default_out))}
    saved: dict[str, str] = {}
    for argument in typed:
        key, is_override, value = argument.partition("=")
        if argument.startswith("-") or (flags and flags[-1] in _FLAGS_WITH_VALUE):
            flags.append(argument)
        elif not is_override:
            raise InputError(f"{argument!r} is not KEY=VALUE; {_advice(command, argument)}")
        elif key == "config" and command != "import":
            # What only the other command takes is left out, so that a solve's can be evaluated.
            others = _keys("solve" if command == "evaluate" else "evaluate") - _keys(command)
            saved = {
                k: v for k, v in _saved_overrides(Path(value)) if k.split(".")[0] not in others
            }
        else:
            key = key.lstrip("+") if key.lstrip("+").startswith("set.") else key
            overrides[key] = for_hydra(key, value, sweeping)
    # A saved solver's settings make no sense for another solver.
    replaced = tuple(
        f"{group}."
        for group in _GROUPS
        if overrides.get(group, saved.get(group)) != saved.get(group)
    )
    overrides = {k: v for k, v in saved.items() if not k.startswith(replaced)} | overrides
    _check(command, overrides)
    # A solver's or model's own check of its keys is clearer than Hydra's.
    added = ("set.", "columns.", *(f"{group}." for group in _GROUPS))
    lines = [f"{'++' * key.startswith(added)}{key}={value}" for key, value in overrides.items()]
    return [*lines, *flags]


def is_sweep(typed: list[str]) -> bool:
    return bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(typed))


def without_defaults(arguments: dict[str, Any], overrides: list[str]) -> dict[str, Any]:
    """Only what was typed, since a resumed run has the rest of its own."""
    keys = {override.partition("=")[0].lstrip("+") for override in overrides}
    # A key further down, such as a term's, counts as typing all above it.
    keys |= {".".join(key.split(".")[:2]) for key in keys}
    keys |= {f"{group}.name" for group in _GROUPS if group in keys}
    given = {key: value for key, value in arguments.items() if key in {*keys} - {*_GROUPS}}
    for head in ("set", "cluster"):
        given |= {head: arguments[head]} if any(k.startswith(f"{head}.") for k in keys) else {}
    for group in _GROUPS:
        if typed := {k: v for k, v in arguments[group].items() if f"{group}.{k}" in keys}:
            given[group] = typed
    return given


def defaults(command: str) -> dict[str, Any]:
    """The command's keys as conf/ has them, with a group as the name of its default."""
    values: dict[str, Any] = {}
    for name in ("common", command):
        content = yaml.safe_load((CONF_DIR / f"{name}.yaml").read_text(encoding="utf-8"))
        for entry in content.pop("defaults"):
            values |= entry if isinstance(entry, dict) else {}
        values |= content
    return {key: value for key, value in values.items() if key not in ("hydra", "optional preset")}


def _resumes(typed: list[str]) -> bool:
    return any(one.startswith("resume=") and one != "resume=null" for one in typed)


def _advice(command: str, stray: str) -> str:
    if command == "import":
        return f'for a feed, write gtfs={stray}. Quote a value with spaces: "routes=Line 1"'
    return f"for a case, write case={stray}"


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
            yield f"{prefix}{key}", literal(value)


def _keys(command: str) -> set[str]:
    return {"hydra", *defaults(command), *["config"] * (command != "import")}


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
