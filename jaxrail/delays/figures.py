"""A timetable's punctuality over many disturbed days, its passengers' losses, and where."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.delays.links import Links, consecutive, links_of
from jaxrail.delays.settings import DelaySettings
from jaxrail.delays.spread import DayTables, DayTotals, run_days
from jaxrail.passengers.journeys import Connections, Journeys

_CELLS_AT_ONCE = 4_000_000  # days times events and connections, which bounds the memory


class DelayFigures(NamedTuple):
    """The figures for `metrics`, and those by station and by hour. Totals are for one day."""

    metrics: dict[str, float | None]
    details: dict[str, Any]


def delay_figures(
    timetable: Timetable,
    journeys: Journeys,
    case: Case,
    settings: DelaySettings,
    extra_needed_s: Float[np.ndarray, "2 runs"] | float = 0,
) -> DelayFigures:
    """Run the disturbed days. Passengers keep to the trains of `journeys`."""
    if not len(timetable):
        metrics = dict.fromkeys(("on_time_share", "mean_delay_min", "passenger_delay_min"))
        return DelayFigures(metrics, {"bad_day_on_time_share": None, "stations": [], "hours": []})
    links, runs = links_of(timetable, case, extra_needed_s), timetable.runs()
    changes = journeys.itineraries.connections if journeys.itineraries else _no_connections()
    tables = _day_tables(timetable, case, settings, links, changes)
    mean, on_time_by_day = _mean_day(tables, settings)
    departs, arrives = links.event
    stops = timetable.stops[runs.trip, runs.call + 1]
    staying = np.roll(np.where(runs.call > 0, journeys.load - journeys.boardings, 0), -1)
    changing = np.bincount(changes.from_run, changes.passengers, len(stops))
    leaving = (journeys.load - staying - changing).clip(0)
    lost_s = leaving @ mean.late_s[arrives] + changes.passengers @ mean.lost_s
    metrics = {
        "on_time_share": float(mean.on_time.sum() / stops.sum()),
        "mean_delay_min": float(mean.late_s[arrives[stops]].mean() / 60),
        "passenger_delay_min": float(lost_s / 60),
    }
    if journeys.itineraries:
        metrics["missed_connections"] = float(changes.passengers @ mean.missed)

    def arrivals(among: np.ndarray) -> dict[str, float | None]:
        events = arrives[stops & among]
        return {
            "on_time_share": float(mean.on_time[events].mean()) if len(events) else None,
            "mean_delay_min": float(mean.late_s[events].mean() / 60) if len(events) else None,
        }

    def at_station(number: int) -> dict[str, Any]:
        leaves, comes = runs.station == number, runs.next_station == number
        held_s = mean.held_s[departs[leaves]].sum() + mean.held_s[arrives[comes]].sum()
        return {
            "station": case.network.stations[number],
            "name": case.network.names[number],
            **arrivals(comes),
            "held_min": float(held_s / 60),
            "turn_min": float(mean.inherited_s[departs[leaves & (runs.call == 0)]].sum() / 60),
        }

    hour = runs.arrival_s // 3600
    details = {
        "bad_day_on_time_share": float(np.quantile(on_time_by_day, 0.1) / stops.sum()),
        "stations": [at_station(number) for number in range(len(case.network.stations))],
        "hours": [{"hour": one, **arrivals(hour == one)} for one in np.unique(hour).tolist()],
    }
    return DelayFigures(metrics, details)


def _no_connections() -> Connections:
    return Connections(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


def _day_tables(
    timetable: Timetable, case: Case, settings: DelaySettings, links: Links, changes: Connections
) -> DayTables:
    runs, (departs, arrives) = timetable.runs(), links.event
    run_s = case.margins.bare_run_s[runs.station, runs.next_station]
    from_stop, to_stop = (timetable.stops[runs.trip, runs.call + ahead] for ahead in (0, 1))
    order = np.argsort(links.event.ravel())

    def by_event(departing: Any, arriving: Any) -> np.ndarray:
        return np.concatenate(np.broadcast_arrays(departing, arriving))[order]

    parts: Any = (
        links.source,
        links.slack_s,
        by_event(from_stop * settings.dwell_s, run_s * settings.running_share).astype(float),
        by_event(from_stop * float(settings.incident_chance), 0),
        np.float64(settings.incident_s),
        np.float64(settings.on_time_s),
        by_event(False, to_stop),
        np.array([arrives[changes.from_run], departs[changes.to_run]]),
        changes.spare_s,
        _next_train_s(timetable, case)[changes.to_run],
    )
    return DayTables(*parts)


def _next_train_s(timetable: Timetable, case: Case) -> Float[np.ndarray, " runs"]:
    """Until the next train that stops there and leaves by that section for the same terminus."""
    runs, stations = timetable.runs(), len(case.network.stations)
    section = runs.station * stations + runs.next_station
    service = section * stations + timetable.ends().terminus[runs.trip]
    stops = timetable.stops[runs.trip, runs.call]
    first, then = consecutive(np.where(stops, service, -1), runs.departure_s)
    wait_s = np.full(len(section), float(case.max_headway_s))
    wait_s[first] = np.clip(runs.departure_s[then] - runs.departure_s[first], 1, wait_s[first])
    return wait_s


def _mean_day(tables: DayTables, settings: DelaySettings) -> tuple[Any, Float[np.ndarray, " days"]]:
    """`DayTotals` a day in float64, and each day's arrivals on time. Batches share one shape."""
    most = max(_CELLS_AT_ONCE // (len(tables.source) + len(tables.spare_s)), 1)
    days = np.full((batches := -(-settings.days // most), -(-settings.days // batches)), -1)
    days.flat[: settings.days] = range(settings.days)
    key, tables = jax.random.key(settings.seed), jax.device_put(tables)
    mean, on_time = [np.zeros(())] * len(DayTotals._fields), []
    for batch in days:
        totals, by_day = jax.device_get(run_days(key, batch, tables))
        mean = [so_far + np.float64(more) for so_far, more in zip(mean, totals, strict=True)]
        on_time.append(by_day[batch >= 0])
    return DayTotals._make(total / settings.days for total in mean), np.concatenate(on_time).astype(
        float
    )
