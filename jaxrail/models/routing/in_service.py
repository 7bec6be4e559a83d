"""The routings and headways that the timetable-only method keeps."""

from typing import Any

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError, suggestion
from jaxrail.models.routing.covers import with_routings
from jaxrail.models.routing.space import Plan, Space

_HOW = "give routing.in_service and routing.in_service_headways_s in case.yaml"


def in_service(space: Space) -> Plan:
    """A batch of one, without first departures."""
    case, section = space.case, space.case.settings.section("routing")
    if space.settings.in_service:
        headways_s = _from_settings(space)
    elif case.timetable is not None:
        headways_s = _from_timetable(case.timetable, space)
    else:
        raise InputError(f"model.method: timetable_only keeps the service that runs now; {_HOW}")
    if len(headways_s) > space.settings.max_routings:
        cause = f"{len(headways_s)} routings are in service, more than this allows"
        raise section.error("max_routings", cause)
    routings, ids = sorted(headways_s), case.network.stations
    idle = np.isnan(space.enters_s[routings]).all(axis=(0, 1))
    for here, there in np.argwhere(np.isfinite(case.network.run_s))[idle]:
        raise section.error(
            "in_service", f"no routing in service runs from {ids[here]} to {ids[there]}"
        )
    offer: Any = with_routings(np.array([routings]))
    for slot, routing in enumerate(routings):
        allowed_s = space.tables.headway_s[space.tables.allowed[routing]]
        if headways_s[routing] not in allowed_s:
            raise section.error(
                "in_service_headways_s" if space.settings.in_service else "step_s",
                f"routing {space.candidates[routing].name} is in service every "
                f"{headways_s[routing]} s, but may have only multiples of routing.step_s, "
                f"{space.settings.step_s}, from {allowed_s[0]} to {allowed_s[-1]}",
            )
        offer.headway[0, slot] = space.tables.headway_s.tolist().index(headways_s[routing])
    return offer


def _from_settings(space: Space) -> dict[int, int]:
    names, headways_s = space.settings.in_service or [], space.settings.in_service_headways_s or []
    section, known = space.case.settings.section("routing"), [one.name for one in space.candidates]
    if len(headways_s) != len(names):
        raise section.error("in_service_headways_s", "give one headway for each of in_service")
    for name in names:
        if name not in known:
            hint = f" Known: {', '.join(known)}." if len(known) <= 12 else suggestion(name, known)
            raise section.error("in_service", f"no routing {name!r}.{hint}")
        if names.count(name) > 1:
            raise section.error("in_service", f"routing {name} is listed twice")
    return dict(zip(map(known.index, names), headways_s, strict=True))


def _from_timetable(timetable: Timetable, space: Space) -> dict[int, int]:
    routing_of = {leg: number for number, one in enumerate(space.candidates) for leg in one.legs}
    gaps_s: dict[int | None, set[int]] = {}
    for path, trips in timetable.trips_by_path().items():
        leaving_s = np.sort(timetable.departure_s[trips, 0])
        gaps_s.setdefault(routing_of.get(path), set()).update(np.diff(leaving_s).tolist())
    headways_s = {n: min(gaps) for n, gaps in gaps_s.items() if n is not None and len(gaps) == 1}
    if len(headways_s) < len(gaps_s):
        raise InputError(
            "model.method: timetable_only keeps candidate routings at one headway each, and "
            f"timetable.csv is not such a service; {_HOW}"
        )
    return headways_s
