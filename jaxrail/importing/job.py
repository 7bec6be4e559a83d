"""The `import` job. Its readers load only when it runs, and JAX never."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Location = str | Path
Day = str | datetime.date


@dataclass(frozen=True)
class Imported:
    """The new case folder, and the account of it that the command prints."""

    folder: Path
    lines: tuple[str, ...]


def import_case(
    *,
    gtfs: Location | None = None,
    case: Location | None = None,
    date: Day | None = None,
    routes: str | Sequence[str] | None = None,
    demand: Location | Sequence[Location] | None = None,
    demand_date: Day | Sequence[Day] | None = None,
    time_is: str | None = None,
    aliases: Location | None = None,
    sheet: str | Sequence[str] | None = None,
    interval_s: float | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
    progress: bool = False,
) -> Imported:
    """Write the case folder `out` from a GTFS feed and a ridership export.

    The feed gives the network and the timetable of `routes` on `date`; without a feed, they
    are those of an existing `case`. Without `demand`, all but demand.csv is written. `set` gives
    keys of case.yaml, such as `capacity`, that would otherwise be assumed. Bad input raises
    `InputError`, and then nothing is written.
    """
    keys = dict(locals())
    from jaxrail.importing.steps import run_import
    from jaxrail.tables.sheet import progress_bars

    with progress_bars(progress):
        return Imported(*run_import(keys))
