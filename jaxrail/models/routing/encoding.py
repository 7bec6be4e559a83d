"""From a timetable or the case's settings to routings, headways and first departures."""

from typing import Any

import numpy as np

from jaxrail.case.clock import format_clock
from jaxrail.case.errors import InputError, suggestion
from jaxrail.case.timetable import Timetable
from jaxrail.models.routing.covers import with_routings
from jaxrail.models.routing.space import UNUSED, Plan, Space
from jaxrail.search.problem import take

_SEPARATOR = "; "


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


def in_service(space: Space, slots: int) -> Plan:
    """The routings and headways that the timetable-only method keeps, as a batch of one."""
    settings, section = space.settings, space.case.settings.section("routing")
    if settings.in_service is None and space.case.timetable is not None:
        plan = nearest_plan(space.case.timetable, space, slots)
        return _covering(
            space,
            Plan._make(part[None] for part in plan),
            "the routings that timetable.csv runs most",
        )
    names, headways_s = settings.in_service, settings.in_service_headways_s
    if not names:
        raise InputError(
            "model.method: timetable_only keeps the routings and headways in service; give "
            "routing.in_service and routing.in_service_headways_s in case.yaml, or a timetable.csv"
        )
    if headways_s is None or len(headways_s) != len(names):
        raise section.error("in_service_headways_s", "give one headway for each of in_service")
    known, headway_of = [one.name for one in space.candidates], {}
    for name, headway_s in zip(names, headways_s, strict=True):
        if name not in known:
            raise section.error("in_service", f"no routing {name!r}.{suggestion(name, known)}")
        routing = known.index(name)
        if routing in headway_of:
            raise section.error("in_service", f"routing {name} is listed twice")
        allowed_s = space.tables.headway_s[space.tables.allowed[routing]]
        if headway_s not in allowed_s:
            raise section.error(
                "in_service_headways_s",
                f"{headway_s} is no headway of routing {name}, which has multiples of "
                f"{settings.step_s} from {allowed_s[0]} to {allowed_s[-1]}",
            )
        headway_of[routing] = space.tables.headway_s.tolist().index(headway_s)
    if len(names) > settings.max_routings:
        raise section.error("in_service", f"more than max_routings, {settings.max_routings}")
    offer: Any = with_routings(np.array([sorted(headway_of)]))
    offer.headway[0] = [headway_of[routing] for routing in sorted(headway_of)]
    return _covering(space, offer, "these routings")


def described(timetable: Timetable, space: Space) -> dict[str, str]:
    """For front.csv: a list each, by routing. A routing's two ends are set apart by a slash."""
    ids, by_path = space.case.network.stations, timetable.trips_by_path()
    legs = {one.name: one.legs for one in space.candidates}
    known = {leg for both in legs.values() for leg in both}
    legs |= {
        f"{ids[path[0]]} to {ids[path[-1]]}?": (path,) for path in by_path if path not in known
    }
    columns: dict[str, list[str]] = {"routings": [], "headways_s": [], "first_departures": []}
    for name, both in legs.items():
        if leaving_s := [
            np.sort(timetable.departure_s[by_path[leg], 0]) for leg in both if leg in by_path
        ]:
            gaps_s = np.concatenate(list(map(np.diff, leaving_s)))
            columns["routings"].append(name)
            columns["headways_s"].append(f"{np.median(gaps_s):g}" if len(gaps_s) else "none")
            columns["first_departures"].append(
                "/".join(format_clock(int(one[0])) for one in leaving_s)
            )
    return {column: _SEPARATOR.join(cells) for column, cells in columns.items()}


def _covering(space: Space, offer: Plan, which: str) -> Plan:
    network = space.case.network
    idle = np.isnan(space.enters_s[np.asarray(offer.routing[0])]).all(axis=(0, 1))
    for here, there in np.argwhere(np.isfinite(network.run_s))[idle]:
        cause = f"none of {which} runs from {network.stations[here]} to {network.stations[there]}"
        raise space.case.settings.section("routing").error("in_service", cause)
    return offer
