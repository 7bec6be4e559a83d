"""The data of the report's chart of each trainset's day."""

from typing import Any

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.fleet import standing_counts, turns, with_blocks
from jaxrail.case.operating import stated_limits
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.blocks import trips_by_block


def trainset_chart(case: Case, timetable: Timetable) -> dict[str, Any]:
    """The blocks, their trips' ends, and the trainsets standing at each station over the day."""
    timetable = with_blocks(timetable, case.turnarounds_s, case.capacity)
    ends, tracks = timetable.ends(), stated_limits(case.network).tracks
    station, time_s, count = standing_counts(
        timetable, *turns(timetable, np.array(timetable.block))
    )
    return {
        "blocks": list(trips_by_block(timetable).items()),
        "from": ends.origin.tolist(),
        "to": ends.terminus.tolist(),
        "departureS": ends.departure_s.tolist(),
        "arrivalS": ends.arrival_s.tolist(),
        "standing": [
            {
                "station": one,
                "tracks": tracks[one] if np.isfinite(tracks[one]) else None,
                "timeS": time_s[station == one].tolist(),
                "count": count[station == one].clip(0).tolist(),
            }
            for one in np.unique(station[count > 0]).tolist()
        ],
    }
