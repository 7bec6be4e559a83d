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
    join_stops: str | Sequence[str | Sequence[str]] | None = None,
    part_stops: str | Sequence[str] | None = None,
    demand: Location | Sequence[Location] | None = None,
    demand_date: Day | Sequence[Day] | None = None,
    time_is: str | None = None,
    aliases: Location | None = None,
    sheet: str | Sequence[str] | None = None,
    interval_s: float | None = None,
    date_order: str | None = None,
    interval: str | None = None,
    periods: Location | None = None,
    days: float | None = None,
    matrix_rows: str | None = None,
    where: str | Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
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
        join_stops: Stops that are one station, each group as "A+B" or as a list of ids.
        part_stops: Stops that are each a station of their own.
        demand: Ridership files. Without any, all but demand.csv is written.
        demand_date: The ridership's day. Several days become one scenario each.
        time_is: "entry" or "exit", the gate at which the ridership's times were taken.
        aliases: A table of other names for stations.
        sheet: The workbook's sheets to read; by default those that hold demand.
        interval_s: The length of a count that has no end.
        date_order: "dmy" or "mdy", for dates such as 06/08/2025.
        interval: The hours of ridership that has no times, such as "07:00-08:00".
        periods: A table of named periods, with the columns period, start and end.
        days: How many days the counts add up; by default one, or those of their month.
        matrix_rows: "origins" or "destinations"; by default as a matrix's labels say.
        where: The ridership's rows to keep, such as "year=2024".
        columns: Columns that are not recognised, by header or by number from 1, such as
            {"origin": "Entry", "passengers": 5}. Where times run across the top, "times" keeps
            the columns whose header contains a text.
        set: Keys of case.yaml, such as `capacity`, that would otherwise be assumed.
        out: The case folder to write.
        progress: Whether to show progress bars while reading.
    """
    keys = dict(locals())
    from jaxrail.importing.pipeline import run_import
    from jaxrail.tables.sheet import progress_bars

    with progress_bars(progress):
        return Imported(*run_import(keys))
