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
GROUPS = {"model": "energy", "solver": "auto"}  # each with its default
MAX_POPULATION = 1 << 20
MAX_STEPS = 10**9

Choice = str | Mapping[str, Any]


@dataclass(frozen=True)
class RunKeys:
    """The keys of a solve that belong to neither its model nor its solver."""

    seed: Annotated[int, Field(ge=0, lt=2**32)]
    time_limit_s: Positive | None = None


@dataclass(frozen=True)
class EffortKeys:
    """The keys that every iterative solver has."""

    steps: Annotated[int, Field(ge=0, le=MAX_STEPS)]
    population: Annotated[int, Field(ge=1, le=MAX_POPULATION)] | None = None
    cpu_population: Annotated[int, Field(ge=1, le=MAX_POPULATION)] | None = None
    gpu_population: Annotated[int, Field(ge=1, le=MAX_POPULATION)] | None = None
    patience: Count | None = None
    default_time_limit_s: Positive | None = None


def options(group: str) -> list[str]:
    """The names of our own models or solvers."""
    return sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml"))


def check_option(group: str, name: str) -> None:
    """Raise `InputError` unless conf/ has a model or solver of that name."""
    if name not in options(group):
        raise InputError(f"{group}: no {name!r}; choose from {', '.join(options(group))}")


def model_settings(choice: Choice) -> Settings:
    """A model's options: its file in conf/model/, with any that `choice` gives laid on top."""
    given = _given("model", choice)
    check_option("model", given["name"])
    return Settings(default_values("model", {"model": given}) | given, "model.")


def solver_settings(choice: Choice, model: str) -> Settings:
    """A solver's settings for a model: its file, the model's preset, then those of `choice`.

    A name that is not in conf/solver/ is a user's own solver, which must give its `algorithm`.
    """
    given = _given("solver", choice)
    if not given.get("algorithm"):
        check_option("solver", given["name"])
    return Settings(default_values("solver", {"model": model, "solver": given}) | given, "solver.")


def default_values(group: str, choices: Mapping[str, Any]) -> dict[str, Any]:
    """What conf/ holds for the model or solver in `choices`, or for an own solver's algorithm."""
    model, given = _given("model", choices.get("model")), _given(group, choices.get(group))
    name = given["name"] if given["name"] in options(group) else given.get("algorithm")
    presets = [f"preset/{model['name']}_{name}"] * (group == "solver")
    values: dict[str, Any] = {}
    for path in (CONF_DIR / f"{stem}.yaml" for stem in (f"{group}/{name}", *presets)):
        if name in options(group) and path.exists():
            values |= yaml.safe_load(path.read_text(encoding="utf-8"))
    values.pop("defaults", None)  # how Hydra finds the preset
    return values


def flattened(
    values: Mapping[str, Any], prefix: str = "", keep_nulls: bool = False
) -> dict[str, Any]:
    """Nested settings with dotted keys. A null that removes a key of case.yaml is always kept."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.", keep_nulls)
        elif value is not None or keep_nulls or prefix.startswith("set."):
            flat[f"{prefix}{key}"] = value
    return flat


def typed_overrides(hydra: Any) -> list[str]:
    """The overrides in Hydra's own configuration, with their interpolations left as typed."""
    from omegaconf import OmegaConf

    return list(map(str, OmegaConf.to_container(hydra.overrides.task) or ()))


def _given(group: str, choice: Choice | None) -> dict[str, Any]:
    given = {"name": choice} if isinstance(choice, str) else choice or {}
    if not isinstance(given, Mapping):
        raise InputError(f"{group}: expected a name or a mapping of settings, not {choice!r}")
    return {"name": GROUPS[group], **given}
