"""The groups in conf/ read without Hydra, so that the API and the command share their defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import Field

from jaxrail.case.settings import Count, Positive, Settings
from jaxrail.errors import InputError

_PACKAGE = Path(__file__).parent
# Inside the package once installed; beside it in a checkout.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
MAX_POPULATION = 1 << 20
MAX_STEPS = 10**9

Choice = str | Mapping[str, Any]


@dataclass(frozen=True)
class RunKeys:
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    time_limit_s: Positive | None = None


@dataclass(frozen=True)
class EffortKeys:
    """The keys that every iterative solver has."""

    steps: Annotated[int, Field(ge=0, le=MAX_STEPS)]
    population: Annotated[int, Field(ge=1, le=MAX_POPULATION)] | None = None
    patience: Count | None = None
    default_time_limit_s: Positive | None = None


def check_option(group: str, name: str) -> None:
    options = sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml"))
    if name not in options:
        raise InputError(f"{group}: no {name!r}; choose from {', '.join(options)}")


def model_settings(choice: Choice) -> Settings:
    return _resolved("model", choice, "energy")


def solver_settings(choice: Choice, model: str) -> Settings:
    return _resolved("solver", choice, "auto", preset_prefix=f"{model}_")


def _resolved(group: str, choice: Choice, default: str, preset_prefix: str = "") -> Settings:
    given = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    name = given.setdefault("name", default)
    check_option(group, name)
    values: dict[str, Any] = {}
    for path in (
        CONF_DIR / group / f"{name}.yaml",
        CONF_DIR / "preset" / f"{preset_prefix}{name}.yaml",
    ):
        if path.exists():
            values |= yaml.safe_load(path.read_text(encoding="utf-8"))
    return Settings(values | given, f"{group}.")
