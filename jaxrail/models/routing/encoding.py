"""From a timetable to routings, headways and first departures."""

from typing import Any

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.routing.covers import with_routings
from jaxrail.models.routing.space import UNUSED, Plan, Space
from jaxrail.search.problem import take


def nearest_plan(timetable: Timetable, space: Space, slots: int) -> Plan:
    """The candidates that it runs most, each at its usual headway. They need not cover."""
    by_path, tables = timetable.trips_by_path(), space.tables
    trips = [[by_path.get(leg, []) for leg in one.legs] for one in space.candidates]
    counts = np.array([sum(map(len, legs)) for legs in trips])
    chosen = sorted(n for n in np.argsort(-counts, kind="stable")[:slots] if counts[n])
    plan: Any = take(with_routings(np.array([chosen + [UNUSED] * (slots - len(chosen))])), 0)
    plan.headway[:] = 0
    for slot, routing in enumerate(chosen):
        leaving_s = [np.sort(timetable.departure_s[rows, 0]) for rows in trips[routing] if rows]
        gaps_s = np.concatenate(list(map(np.diff, leaving_s)))
        off_s = np.abs(
            tables.headway_s - (np.median(gaps_s) if len(gaps_s) else tables.headway_s[-1])
        )
        plan.headway[slot] = np.where(tables.allowed[routing], off_s, np.inf).argmin()
        first = np.round(
            [(times_s[0] - space.case.start_s) / tables.step_s for times_s in leaving_s]
        )
        first = first.clip(0, np.flatnonzero(tables.trains[plan.headway[slot]])[-1])
        plan.first[slot] = first if tables.own_first_back[routing] else first[0]
    return plan
