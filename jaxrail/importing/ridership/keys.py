"""The keys of `import` that concern demand."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxrail.case.settings import Settings
from jaxrail.errors import InputError
from jaxrail.importing.ridership.periods import Span, stated_span
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.dates import DateOrder

ROLES = (
    *("origin", "destination", "start", "end", "passengers", "exits"),
    *("date", "month", "year", "card", "tap", "times"),
)
TimeIs = Literal["entry", "exit"]


def _texts(value: object) -> tuple[str, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(map(str, values)))


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]
_TEXT = BeforeValidator(str)
_LOWER = BeforeValidator(lambda value: str(value).lower())


@dataclass(frozen=True)
class DemandKeys:
    """The user's description of the ridership files, checked."""

    demand: Texts = ()
    demand_date: Texts = ()
    time_is: Annotated[TimeIs, _LOWER] | None = None
    aliases: Annotated[str, _TEXT] | None = None
    sheet: Texts = ()
    interval_s: Annotated[int, Field(ge=60, le=DAY_S)] | None = None
    interval: Annotated[str, _TEXT] | None = None
    periods: Annotated[str, _TEXT] | None = None
    days: Annotated[float, Field(ge=1, le=10_000)] | None = None
    matrix_rows: Annotated[Literal["origins", "destinations"], _LOWER] | None = None
    where: Texts = ()
    date_order: Annotated[DateOrder, _LOWER] | None = None
    columns: dict[str, str] = field(default_factory=dict)
    as_scenarios: bool = False  # `demand_date` was a list

    @property
    def demand_files(self) -> tuple[Path, ...]:
        return tuple(Path(name).expanduser() for name in self.demand)

    @property
    def alias_file(self) -> Path | None:
        return Path(self.aliases).expanduser() if self.aliases else None

    @property
    def period_file(self) -> Path | None:
        return Path(self.periods).expanduser() if self.periods else None

    @property
    def files(self) -> tuple[Path, ...]:
        return (*self.demand_files, *filter(None, [self.alias_file, self.period_file]))

    @property
    def span(self) -> Span | None:
        """The hours of a file that has no times."""
        return stated_span(self.interval) if self.interval else None


def read_keys(config: Mapping[str, Any]) -> DemandKeys:
    """Check the demand keys among those of the whole command."""
    columns = Settings(dict(config), "").section("columns")
    columns.check_keys(ROLES)
    names = {item.name for item in fields(DemandKeys)} - {"columns", "as_scenarios"}
    keys = Settings({name: config.get(name) for name in names}, "").validated(DemandKeys)
    try:
        _ = keys.span
    except ValueError as error:
        raise InputError(f"interval: {error}") from None
    for condition in keys.where:
        if "=" not in condition:
            raise InputError(f"where: write COLUMN=VALUE, as in where=year=2024, not {condition!r}")
    return replace(
        keys,
        columns={role: str(name) for role, name in columns.values.items() if name is not None},
        as_scenarios=bool(keys.demand_date) and isinstance(config["demand_date"], list | tuple),
    )
