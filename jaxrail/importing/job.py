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

    Bad input raises `InputError`, and then nothing is written.

    Args:
        gtfs: A GTFS feed, as a zip or a folder. It gives the network and the timetable.
        case: In place of a feed, a case folder whose network and timetable to copy.
        date: The feed's service day; by default a usual weekday.
        routes: Route ids or names; by default every rail route.
        demand: Ridership files. Without any, all but demand.csv is written.
        demand_date: The ridership's day. Several days become one scenario each.
        time_is: "entry" or "exit", the gate at which the ridership's times were taken.
        aliases: A table of other names for stations.
        sheet: The workbook's sheets to read; by default those that hold demand.
        interval_s: The length of a count that has no end.
        date_order: "dmy" or "mdy", for dates such as 06/08/2025.
        columns: The ridership's headers that are not recognised, such as {"origin": "Entry"}.
        set: Keys of case.yaml, such as `capacity`, that would otherwise be assumed.
        out: The case folder to write.
        progress: Whether to show progress bars while reading.
    """
    keys = dict(locals())
    from jaxrail.importing.pipeline import run_import
    from jaxrail.tables.sheet import progress_bars

    with progress_bars(progress):
        return Imported(*run_import(keys))
