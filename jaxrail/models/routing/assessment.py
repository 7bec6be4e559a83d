"""Any timetable's figures in float64, the rules that it breaks, and the notes on a run."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case import rules
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Metrics, common_metrics
from jaxrail.models.routing.settings import Options
from jaxrail.models.routing.space import Space
from jaxrail.passengers.transfers.simulation import TransferJourneys
from jaxrail.tables.clock import format_clock

# An even headway that is no whole number of seconds varies by one.
_ROUNDING_S = 1
_ASSUMABLE = ("cost_per_train_min", "walk_s", "threshold_s", "unserved_penalty_s")
_METHODS = {
    "staged": "With model.method=staged, routings and headways are chosen on static demand.",
    "timetable_only": "With model.method=timetable_only, a solver sets only first departures.",
}
_MOST_NAMED = 8


def metrics_of(timetable: Timetable, found: TransferJourneys, space: Space) -> Metrics:
    """A simulated timetable's figures, with its cost (Eq. 1) and penalised waiting (Eq. 4)."""
    settings, runs = space.settings, found.journeys.runs
    running_s = float((runs.arrival_s - runs.departure_s).sum())
    penalty_min = found.transfers * settings.transfer_penalty_s / 60
    unserved_min = found.journeys.unserved * settings.unserved_penalty_s / 60
    changes_min = settings.transfer_weight * (found.transfer_wait_min + penalty_min)
    return common_metrics(timetable, found.journeys, space.case) | {
        "served": found.served,
        "wait_min": found.origin_wait_min + found.transfer_wait_min,
        "routings": len({min(path, path[::-1]) for path in timetable.trips_by_path()}),
        "cost": settings.cost_per_train_min * running_s / 60,
        "running_min": running_s / 60,
        "penalised_wait_min": found.origin_wait_min + changes_min + unserved_min,
        "origin_wait_min": found.origin_wait_min,
        "transfer_wait_min": found.transfer_wait_min,
        "transfers": found.transfers,
        "transfer_penalty_min": penalty_min,
        "unserved_penalty_min": unserved_min,
    }


def violations(timetable: Timetable, space: Space) -> dict[str, float]:
    """The rules that a timetable breaks, with their amounts.

    A routing is the trips on one path and on its reverse.
    """
    case, runs = space.case, timetable.runs()
    candidate = {leg: one for one in space.candidates for leg in one.legs}
    usual_least_s = max(case.min_headway_s, space.settings.min_headway_s)
    by_path = timetable.trips_by_path()
    short_s, long_s, uneven_s = [], [], []
    for path, trips in by_path.items():
        one = candidate.get(path)
        least_s, most_s = (
            (one.min_headway_s, one.max_headway_s) if one else (usual_least_s, case.max_headway_s)
        )
        leaving_s = np.sort(timetable.departure_s[trips, 0]) - case.start_s
        if one and case.round_trips and path != one.legs[0]:
            leaving_s -= case.turned_s(one.legs[0])
        gaps_s = np.diff(leaving_s)
        # What is under the safety headway counts already, on the sections.
        short_s.append(least_s - np.maximum(gaps_s, case.min_headway_s))
        long_s.append(gaps_s - most_s)
        uneven_s.append(_uneven_s(leaving_s, most_s, case.end_s - case.start_s))
    idle = np.isfinite(case.network.run_s)
    idle[runs.station, runs.next_station] = False
    common = rules.excesses(timetable, case)
    # The maximum is each routing's, but a section may ask for less than the case does.
    following, gap_s = rules.headways_s(runs)
    own_most_s = case.network.max_headway_s[runs.station, runs.next_station][following]
    long_s.append((gap_s - own_most_s)[own_most_s < case.max_headway_s])
    own = {
        "min_headway": np.concatenate([common["min_headway"], *short_s]),
        "max_headway": np.concatenate(long_s),
        "even_headway": np.concatenate(uneven_s),
        "cover": idle.sum(),
        "max_routings": len({min(path, path[::-1]) for path in by_path})
        - space.settings.max_routings,
        "candidates": [len(trips) for path, trips in by_path.items() if path not in candidate],
    }
    return rules.broken(common | own)


def _uneven_s(
    leaving_s: Int[np.ndarray, " trips"], most_s: float, period_s: int
) -> Float[np.ndarray, " gaps"]:
    """Eqs. 6, 9, 24 and 25: one headway, kept up from the window's start to its end."""
    gaps_s = np.diff(leaving_s)
    headway_s = np.median(gaps_s) if len(gaps_s) else most_s
    at_ends_s = np.array([leaving_s[0], period_s - leaving_s[-1]]) - headway_s
    off_s = np.append(np.abs(gaps_s - headway_s), at_ends_s)
    return np.where(off_s > _ROUNDING_S, off_s, 0)


class Service(NamedTuple):
    """One routing as a timetable runs it, in words for the notes and front.csv."""

    routing: str
    headway_s: str  # the median
    first_departures: str  # from each end


def services_of(timetable: Timetable, space: Space) -> list[Service]:
    """The routings that a timetable runs, with their headways and first departures."""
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
    """Says what the objective is and which settings were assumed."""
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
    """Names the services run, and says if the trip budget is used up."""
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
