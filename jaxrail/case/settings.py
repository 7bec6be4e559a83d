"""Settings from YAML and overrides, validated with errors that say where each was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import count
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from jaxrail.errors import InputError, suggestion
from jaxrail.limits import MAX_NUMBER
from jaxrail.tables.clock import parse_clock
from jaxrail.tables.text import read_text

Schema = TypeVar("Schema")


def listed(value: Any) -> list[str]:
    """One value or several, as a list of texts."""
    return list(map(str, value if isinstance(value, list | tuple) else [value]))


Names = Annotated[list[str], BeforeValidator(listed)]
Clock = Annotated[int, BeforeValidator(lambda value: parse_clock(str(value)))]
Positive = Annotated[float, Field(gt=0, le=MAX_NUMBER, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_NUMBER, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=int(MAX_NUMBER))]

_MAX_DEPTH = 4
_MAX_YAML_CHARACTERS = 100_000


@dataclass(frozen=True)
class Settings:
    """Unchecked values, and where each dotted key came from."""

    values: dict[str, Any]
    source: str
    origins: dict[str, str] = field(default_factory=dict)
    prefix: str = ""

    def error(self, key: str, cause: str) -> InputError:
        dotted = self.prefix + key
        return InputError(f"{self.origins.get(dotted, self.source + dotted)}: {cause}")

    def section(self, name: str) -> "Settings":
        values = self.values.get(name) or {}
        if not isinstance(values, dict):
            raise self.error(name, "expected indented `key: value` lines below it")
        return Settings(values, self.source, self.origins, f"{self.prefix}{name}.")

    def overridden(self, overrides: Mapping[str, Any], label: str) -> "Settings":
        """A copy with `overrides`, nested or dotted, laid on top."""
        values, origins = dict(self.values), dict(self.origins)
        for key, value in overrides.items():
            head, _, rest = str(key).partition(".")
            if rest or isinstance(value, Mapping):
                inner = Settings(values, self.source, origins, self.prefix).section(head)
                inner = inner.overridden({rest: value} if rest else value, label)
                values[head], origins = inner.values, inner.origins
            else:
                values[head] = value
            origins[self.prefix + head] = label + self.prefix + head
        return Settings(values, self.source, origins, self.prefix)

    def check_keys(self, known: tuple[str, ...]) -> None:
        for key in self.values:
            if key not in known:
                hint = suggestion(key, known) or f" Known: {', '.join(known)}."
                raise self.error(key, f"no such setting.{hint}")

    def validated(self, schema: type[Schema], also_allowed: tuple[str, ...] = ()) -> Schema:
        """An instance of the dataclass `schema`. A null takes the field's default."""
        known = [item.name for item in fields(schema)]  # type: ignore[arg-type]
        self.check_keys((*known, *also_allowed))
        given = {key: self.values[key] for key in known if self.values.get(key) is not None}
        try:
            return TypeAdapter(schema).validate_python(given)
        except ValidationError as failure:
            first = failure.errors()[0]
            cause = f"{first['msg'][0].lower()}{first['msg'][1:]}, not {first['input']!r}"
            if first["type"] == "missing" and len(first["loc"]) == 1:
                cause = "this setting is required"
            if first["type"] == "value_error":
                cause = str(first["ctx"]["error"])
            raise self.error(str(first["loc"][0]), cause) from None


def read_settings(path: Path, encoding: str | None = None) -> Settings:
    """Read YAML with every value as text, so that an unquoted 17:30 stays a clock time."""
    text = read_text(path, encoding).expandtabs(2).replace("\xa0", " ")
    if len(text) > _MAX_YAML_CHARACTERS:
        raise InputError(f"{path}: longer than the limit of {_MAX_YAML_CHARACTERS:,} characters")
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        row = f", row {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{row}: not YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}, row 1: expected lines of `key: value`")
    origins: dict[str, str] = {}
    visited = count()

    def plain(node: yaml.Node, prefix: str, depth: int) -> Any:
        # Aliases can make a short file stand for an endless one.
        if depth > _MAX_DEPTH or next(visited) > _MAX_YAML_CHARACTERS:
            raise InputError(f"{path}, row {node.start_mark.line + 1}: nested too deeply")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, prefix, depth + 1) for item in node.value]
        values = {}
        for key_node, value_node in node.value:
            key = str(key_node.value).strip().lower()
            origins[prefix + key] = f"{path}, row {key_node.start_mark.line + 1}, {prefix}{key}"
            if key in values:
                raise InputError(f"{origins[prefix + key]}: given twice")
            values[key] = plain(value_node, f"{prefix}{key}.", depth + 1)
        return values

    return Settings(plain(root, "", 0), f"{path}, ", origins)
