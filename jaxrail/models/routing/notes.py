"""What a run says in words: its assumptions, and the service that a timetable runs."""

from typing import NamedTuple

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.routing.settings import Options
from jaxrail.models.routing.space import Space
from jaxrail.tables.clock import format_clock

_ASSUMABLE = ("cost_per_train_min", "walk_s", "threshold_s", "unserved_penalty_s")
_METHODS = {
    "staged": "With model.method=staged, routings and headways are chosen on static demand.",
    "timetable_only": "With model.method=timetable_only, a solver sets only first departures.",
}
_MOST_NAMED = 8


class Service(NamedTuple):
    routing: str
    headway_s: str  # the median
    first_departures: str  # from each end


def services_of(timetable: Timetable, space: Space) -> list[Service]:
    ids, by_path = space.case.network.stations, timetable.trips_by_path()
    routings = [(one.name, one.legs) for one in space.candidates]
    known = {leg for _, legs in routings for leg in legs}
    routings += [(f"{ids[p[0]]} to {ids[p[-1]]}", (p,)) for p in by_path if p not in known]
    services = []
    for name, legs in routings:
        leaving_s = [
            np.sort(timetable.departure_s[by_path[leg], 0]) for leg in legs if leg in by_path
        ]
        if leaving_s:
            gaps_s = np.concatenate(list(map(np.diff, leaving_s)))
            firsts = "/".join(format_clock(int(times_s[0])) for times_s in leaving_s)
            services.append(
                Service(name, f"{np.median(gaps_s):g}" if len(gaps_s) else "once", firsts)
            )
    return services


def notes_on_case(space: Space, options: Options, on_candidates: list[str]) -> list[str]:
    case, settings = space.case, space.settings
    notes = [
        f"The objective is {settings.cost_weight:g} x cost + {settings.wait_weight:g} x waiting "
        "with penalties."
    ]
    given = case.settings.section("routing").values
    if assumed := [key for key in _ASSUMABLE if given.get(key) is None]:
        listed = ", ".join(f"{key} {getattr(settings, key):g}" for key in assumed)
        notes.append(f"Assumed, as case.yaml has no routing setting for them: {listed}.")
    return (
        notes + on_candidates + ([_METHODS[options.method]] if options.method in _METHODS else [])
    )


def notes_on_timetable(timetable: Timetable, space: Space) -> tuple[str, ...]:
    services = services_of(timetable, space)
    notes = [
        f"Routing {name}: {headway if headway == 'once' else f'every {headway} s'}, from {firsts}."
        for name, headway, firsts in (services if len(services) <= _MOST_NAMED else [])
    ]
    spare = space.tables.max_sections - timetable.section_counts.sum()
    if 0 <= spare < sum(len(path) - 1 for path in timetable.trips_by_path()):
        notes.append(
            f"max_trips, {space.case.max_trips:g}, leaves no room for one more train on each "
            "routing. To see what more would give, raise set.max_trips."
        )
    return tuple(notes)
