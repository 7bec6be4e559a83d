"""The data of the report's charts of whole journeys: interchanges, routes and station pairs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.outputs.comparison import per_passenger
from jaxrail.outputs.figures import figure
from jaxrail.outputs.gtfs.inferred import UNNAMED_ROUTE, route_ids
from jaxrail.outputs.paths import holds
from jaxrail.outputs.result import Result

# A pair whose mean journey cost moves by less than this neither gains nor loses.
_NOTICED_MIN = 0.5
_PAIRS_LISTED = 8
# Some operators label every train differently.
_MOST_ROUTES = 40
_FEWEST_PASSENGERS = 1e-6


class JourneyTotals(NamedTuple):
    """One timetable's served passengers and their minutes, by station pair and by interchange."""

    pair_served: Float[np.ndarray, "origins destinations"]
    pair_cost_min: Float[np.ndarray, "origins destinations"]
    station_changes: Float[np.ndarray, " stations"]
    station_change_wait_min: Float[np.ndarray, " stations"]


def journey_charts(
    result: Result,
    case: Case,
    paths: Sequence[Stations],
    timetables: Sequence[Timetable],
    totals: Sequence[JourneyTotals],
) -> dict[str, Any]:
    """`timetables` and `totals` are the result's, then the baseline's."""
    routes = _route_names(case, paths, timetables)
    return {
        "minutes": {
            side: [
                per_passenger(metrics, key) for key in ("ride_min", "wait_min", "journey_cost_min")
            ]
            for side, metrics in (("result", result.metrics), ("baseline", result.baseline))
        },
        "interchanges": _interchanges(case.network.names, *totals),
        "frequencies": _frequencies(case, timetables, routes),
        "pathRoutes": _routes_by_path(paths, timetables, routes),
        "pairs": _pairs(case.network.names, paths, *totals),
    }


def _interchanges(
    names: Sequence[str], after: JourneyTotals, before: JourneyTotals
) -> list[list[str]]:
    """Changes and their mean wait, before and after: in all, then by station, busiest first."""

    def row(name: str, stations: Any) -> list[str]:
        changes = [one.station_changes[stations].sum() for one in (before, after)]
        waits_min = [one.station_change_wait_min[stations].sum() for one in (before, after)]
        means = [
            f"{wait_min / count:.1f}" if count > _FEWEST_PASSENGERS else "\N{EN DASH}"
            for wait_min, count in zip(waits_min, changes, strict=True)
        ]
        return [name, *(f"{count:,.0f}" for count in changes), *means]

    most = np.maximum(before.station_changes, after.station_changes)
    used = [station for station in np.argsort(-most, kind="stable") if most[station] > 0.5]
    rows = [row(names[station], station) for station in used]
    return [row("All stations", slice(None)), *rows] if len(rows) > 1 else rows


def _route_names(
    case: Case, paths: Sequence[Stations], timetables: Sequence[Timetable]
) -> list[list[str]]:
    """Each trip's route. One without a useful label goes by the line that it runs on."""
    names = case.network.names
    known = {
        route.route_id: route.route_short_name or route.route_long_name
        for route in case.feed_ids.routes
    }
    found = [route_ids(timetable, case) for timetable in timetables]
    is_useful = len(set().union(*found)) <= _MOST_ROUTES
    for timetable, routes in zip(timetables, found, strict=True):
        for path, rows in timetable.trips_by_path().items():
            line = next((one for one in paths if holds(one, path)), path)
            for row in rows:
                if is_useful and routes[row] != UNNAMED_ROUTE:
                    routes[row] = known.get(routes[row]) or routes[row]
                else:
                    routes[row] = f"{names[line[0]]} \N{EN DASH} {names[line[-1]]}"
    return found


def _routes_by_path(
    paths: Sequence[Stations],
    timetables: Sequence[Timetable],
    routes: Sequence[Sequence[str]],
) -> list[list[str]]:
    """For each path of the diagram, the routes of which it shows the most trips whole."""
    shown: dict[str, Counter[int]] = {}
    for timetable, own in zip(timetables, routes, strict=True):
        for run, rows in timetable.trips_by_path().items():
            holding = [number for number, path in enumerate(paths) if holds(path, run)]
            for row in rows:
                shown.setdefault(own[row], Counter()).update(holding)
    best = {route: max(counts, key=counts.__getitem__) for route, counts in shown.items() if counts}
    return [[route for route in sorted(best) if best[route] == n] for n in range(len(paths))]


def _frequencies(
    case: Case, timetables: Sequence[Timetable], routes: Sequence[Sequence[str]]
) -> dict[str, Any]:
    """Each route's trains by hour, each way over the section that most of its trips run."""
    names = case.network.names
    # By run: 0 for the result or 1 for the baseline, section, hour, and where the trip ends.
    columns, route = [], []
    for side, (timetable, own) in enumerate(zip(timetables, routes, strict=True)):
        runs = timetable.runs()
        ending = timetable.ends().terminus[runs.trip]
        hour = runs.departure_s // 3600
        columns.append([np.full(len(hour), side), runs.station, runs.next_station, hour, ending])
        route += [own[trip] for trip in runs.trip.tolist()]
    sides, here, there, hour, ending = np.concatenate(columns, axis=1)
    labels, route_number = np.unique(route, return_inverse=True)
    rows, counts = [], []
    for number, label in enumerate(labels.tolist()):
        is_own = route_number == number
        trips = Counter(zip(here[is_own].tolist(), there[is_own].tolist(), strict=True))
        both_ways = {section: trips[section] + trips[section[::-1]] for section in trips}
        most = max(both_ways.values())
        busiest = [one for one, count in both_ways.items() if count == most]
        # They are in running order: the middle one is far from where trips turn.
        along = [one for n, one in enumerate(busiest) if one[::-1] not in busiest[:n]]
        middle = along[len(along) // 2]
        for start, end in (one for one in (middle, middle[::-1]) if one in trips):
            counted = is_own & (here == start) & (there == end)
            towards = names[np.bincount(ending[counted]).argmax()]
            rows.append({"route": label, "towards": towards, "at": names[start]})
            by_hour = np.zeros((2, hour.max() + 1), int)
            np.add.at(by_hour, (sides[counted], hour[counted]), 1)
            counts.append(by_hour)
    used = {int(hour) for by_hour in counts for hour in by_hour.nonzero()[1]}
    hours = list(range(min(used, default=0), max(used, default=-1) + 1))
    return {
        "hours": hours,
        "rows": [
            row | {"trains": [*by_hour[:, hours].T.tolist(), by_hour.sum(axis=1).tolist()]}
            for row, by_hour in zip(rows, counts, strict=True)
        ],
    }


def _pairs(
    names: Sequence[str], paths: Sequence[Stations], after: JourneyTotals, before: JourneyTotals
) -> dict[str, Any]:
    """Each pair's mean journey cost before and after, and those who gain or lose the most."""
    with np.errstate(invalid="ignore", divide="ignore"):
        after_min, before_min = (
            np.where(
                one.pair_served > _FEWEST_PASSENGERS, one.pair_cost_min / one.pair_served, np.nan
            )
            for one in (after, before)
        )
    change_min = np.nan_to_num(after_min - before_min)
    compared = np.minimum(after.pair_served, before.pair_served)
    total_min = compared * change_min

    def share(pairs: np.ndarray) -> str:
        return f"{compared[pairs].sum() / max(compared.sum(), _FEWEST_PASSENGERS):.1%}"

    def most(sign: int) -> list[list[str]]:
        first = np.argsort(-sign * total_min, axis=None, kind="stable")[:_PAIRS_LISTED]
        return [
            [
                f"{names[pair[0]]} → {names[pair[1]]}",
                f"{compared[pair]:,.0f}",
                f"{change_min[pair]:+.2f}",
                f"{total_min[pair]:+,.0f}",
            ]
            for pair in (divmod(int(one), len(names)) for one in first)
            if sign * total_min[pair] > 0.5
        ]

    order = list(dict.fromkeys(station for path in paths for station in path))

    def matrix(values: Float[np.ndarray, "origins destinations"]) -> list[list[float | None]]:
        shown = values[np.ix_(order, order)].round(2)
        return np.where(np.isnan(shown), np.array(None), shown).tolist()

    more_served = after.pair_served - before.pair_served
    return {
        "stations": order,
        "costMin": {"result": matrix(after_min), "baseline": matrix(before_min)},
        "served": {"result": matrix(after.pair_served), "baseline": matrix(before.pair_served)},
        "noticedMin": _NOTICED_MIN,
        "gaining": share(change_min <= -_NOTICED_MIN),
        "losing": share(change_min >= _NOTICED_MIN),
        "newlyServed": figure(more_served.clip(min=0).sum().round(1)),
        "newlyUnserved": figure(-more_served.clip(max=0).sum().round(1)),
        "gains": most(-1),
        "losses": most(1),
    }
