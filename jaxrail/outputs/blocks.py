"""blocks.csv: each trainset's day, trip by trip."""

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.fleet import formations, turns
from jaxrail.case.timetable import Timetable
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import csv_text

_COLUMNS = ("block", "capacity", "train", "route", "from", "departure", "to", "arrival", "stand_s")


def trips_by_block(timetable: Timetable) -> dict[str, list[int]]:
    """Each block's trips in running order. Blocks are in order of their first departure."""
    days: dict[str, list[int]] = {}
    for trip in np.argsort(timetable.departure_s[:, 0], kind="stable").tolist():
        days.setdefault(timetable.block[trip], []).append(trip)
    return days


def blocks_csv(timetable: Timetable, case: Case) -> str:
    """Write the blocks of a timetable that has them. `stand_s` is empty after a day's last trip."""
    ends, ids = timetable.ends(), case.network.stations
    before, after = turns(timetable, np.array(timetable.block))
    stands_s = ends.departure_s[after] - ends.arrival_s[before]
    stand_s = dict(zip(before.tolist(), stands_s.tolist(), strict=True))
    capacity = formations(timetable, case.capacity).tolist()
    rows = (
        (
            block,
            int(capacity[trip]) if capacity[trip].is_integer() else capacity[trip],
            timetable.train[trip],
            timetable.route[trip],
            ids[ends.origin[trip]],
            format_clock(int(ends.departure_s[trip])),
            ids[ends.terminus[trip]],
            format_clock(int(ends.arrival_s[trip])),
            stand_s.get(trip, ""),
        )
        for block, trips in trips_by_block(timetable).items()
        for trip in trips
    )
    return csv_text(_COLUMNS, rows)
