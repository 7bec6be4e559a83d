"""The files of a run folder that are made from the result for people and other tools."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.fleet import with_blocks
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.outputs.blocks import blocks_csv
from jaxrail.outputs.front import Front, plan_files
from jaxrail.outputs.gtfs.feed import gtfs_zip
from jaxrail.outputs.printable import printable_html
from jaxrail.outputs.report.journey_charts import JourneyTotals
from jaxrail.outputs.report.page import report_html
from jaxrail.outputs.result import Result

PUBLISHED_FILES = ("report.html", "timetable.html", "gtfs.zip", "blocks.csv")


def published_files(
    result: Result,
    case: Case,
    timetable: Timetable,
    loaded: Sequence[tuple[Timetable, Float[np.ndarray, "trips calls"]]],
    front: Front | None,
    totals: Sequence[JourneyTotals] = (),
) -> dict[str, bytes]:
    """The report, printable timetable, GTFS feed, blocks and a front's plans, by file name.

    `timetable` is the result with its blocks; `loaded` and `totals` are of the result and the
    baseline.
    """
    files = {
        "report.html": report_html(result, case, loaded[0], loaded[1], front, totals).encode(),
        "timetable.html": printable_html(timetable, case, result.feasible).encode(),
        "gtfs.zip": gtfs_zip(timetable, case),
        "blocks.csv": blocks_csv(timetable, case).encode(),
    }
    plans = front.plans if front else []
    for name, plan in zip(plan_files(len(plans)), plans, strict=True):
        blocked = with_blocks(plan.timetable, case.turnarounds_s, case.capacity)
        files[name] = timetable_csv(blocked, case.network).encode()
    return files
