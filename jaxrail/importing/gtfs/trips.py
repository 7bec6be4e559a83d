"""The trips of a feed's day, with frequencies written out."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.selection import Selection, TripRow, check_trip_count
from jaxrail.importing.gtfs.stop_times import TripReader, Visit, clock_s, read_calls
from jaxrail.importing.gtfs.stops import Stops, read_stops
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.clock import DAY_S, format_clock

_NIGHT_ENDS_S, _NIGHT_PAUSE_S = 4 * 3600, 3600
_MENDED = {
    "blank": "Blank times were interpolated by distance; trips: {:,}.",
    "wrapped": "Times that wrap at midnight were continued past 24:00; trips: {:,}.",
    "night": "Trips that leave before the night's pause were moved past 24:00: {:,}.",
    "one_way_stops": "Stops for boarding only or alighting only count as both; trips: {:,}.",
    "empty": "Trips with fewer than two stops were left out: {:,}.",
    "frequencies": "Trips written out from frequencies.txt, at exact headways: {:,}.",
}


class FeedTrip(NamedTuple):
    """One run of a train, as the feed gives it."""

    id: str
    listed: TripRow
    visits: list[Visit]

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(visit.station for visit in self.visits)

    def leaving_at(self, departure_s: int) -> "FeedTrip":
        by_s = departure_s - self.visits[0].departure_s
        visits = [
            one._replace(arrival_s=one.arrival_s + by_s, departure_s=one.departure_s + by_s)
            for one in self.visits
        ]
        return self._replace(visits=visits)


class ServiceDay(NamedTuple):
    """The trips of one service day, their stops, and notes on what was mended."""

    trips: list[FeedTrip]
    others: list[FeedTrip]  # of the routes not chosen; each stands for `listed.weight` trips
    stops: Stops
    notes: list[str]


def read_day(feed: FeedFiles, selection: Selection) -> ServiceDay:
    """Read the selected trips with their times, writing out those of frequencies.txt."""
    chosen = {id_: one for id_, one in selection.trips.items() if one.is_chosen}
    starts_s = _frequencies(feed, selection)
    counts = [sum(map(len, starts_s[id_])) if id_ in starts_s else 1 for id_ in chosen]
    check_trip_count(sum(counts), selection.routes, selection.day)
    calls = read_calls(feed, selection.trips, chosen)
    patterns = {id_: tuple(call.stop for call in rows) for id_, rows in calls.items()}
    stops = read_stops(feed, (patterns.get(id_, ()) for id_ in chosen), patterns.values())
    reader, trips = TripReader(feed.label("stop_times"), stops), []
    for id_, listed in chosen.items():
        trip = FeedTrip(id_, listed, reader.visits(calls.pop(id_, [])))
        if not trip.visits:
            reader.mended["empty"] += 1
        elif id_ in starts_s:
            written_out = list(_written_out(trip, starts_s[id_]))
            reader.mended["frequencies"] += len(written_out)
            trips += written_out
        else:
            trips.append(trip)
    if not trips:
        raise InputError(f"{reader.path}: no chosen trip of {selection.day} has two stops")
    if reader.mended["wrapped"]:
        for number in _after_midnight(trips):
            trips[number] = trips[number].leaving_at(trips[number].visits[0].departure_s + DAY_S)
            reader.mended["night"] += 1
    if (last := max(trips, key=_ends_s)) and _ends_s(last) > MAX_CLOCK_S:
        raise InputError(f"{reader.path}: trip {last.id} runs past {format_clock(MAX_CLOCK_S)}")
    notes = [text.format(reader.mended[key]) for key, text in _MENDED.items() if reader.mended[key]]

    others = []
    for id_, rows in calls.items():
        try:
            visits = reader.visits(rows)
        except InputError:
            continue  # a fault on another route must not keep these from being imported
        listed = selection.trips[id_]
        count = sum(map(len, starts_s[id_])) if id_ in starts_s else 1
        others.append(FeedTrip(id_, listed._replace(weight=listed.weight * count), visits))
    return ServiceDay(trips, [trip for trip in others if trip.visits], stops, notes)


def _ends_s(trip: FeedTrip) -> int:
    return trip.visits[-1].arrival_s


def _frequencies(feed: FeedFiles, selection: Selection) -> dict[str, list[range]]:
    """By trip, its departures. A period includes its start and not its end."""
    starts_s: dict[str, list[range]] = defaultdict(list)
    columns = ("trip_id", "start_time", "end_time", "headway_secs")
    for table in feed.chunks("frequencies", columns) if "frequencies" in feed else ():
        table = rows_with(table, "trip_id", selection.trips)
        start_s, end_s = (np.array(table.convert(name, clock_s), int) for name in columns[1:3])
        end_s += DAY_S * (end_s < start_s - DAY_S / 2)
        table.refuse(end_s < start_s, "end_time", "{} is before start_time")
        headway_s = table.numbers("headway_secs").round().astype(int)
        table.refuse(headway_s == 0, "headway_secs", "a headway must be above 0")
        for id_, *period in zip(table.cells("trip_id"), start_s, end_s, headway_s, strict=True):
            starts_s[id_].append(range(period[0], max(period[1], period[0] + 1), period[2]))
    return dict(starts_s)


def _written_out(trip: FeedTrip, periods: list[range]) -> Iterator[FeedTrip]:
    pattern = trip._replace(listed=trip.listed._replace(block=""))
    for start_s in sorted(set[int]().union(*periods)):
        id_ = f"{trip.id}_{format_clock(start_s).replace(':', '')}"
        yield pattern.leaving_at(start_s)._replace(id=id_)


def _after_midnight(trips: list[FeedTrip]) -> list[int]:
    """In a feed that wraps at midnight, the day's last trips seem to be its first."""
    leaving_s = np.array([trip.visits[0].departure_s for trip in trips])
    times_s = np.append(0, np.sort(leaving_s))
    pause_s = np.diff(times_s) * (times_s[:-1] < _NIGHT_ENDS_S)
    if pause_s.max() < _NIGHT_PAUSE_S:
        return []
    # The first long pause, since a sparse service may have longer ones by day.
    return np.flatnonzero(leaving_s <= times_s[(pause_s >= _NIGHT_PAUSE_S).argmax()]).tolist()
