"""The trips of a feed's day, with frequencies written out."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.selection import Selection, TripRow, check_trip_count
from jaxrail.importing.gtfs.stations import Pattern, StopChoices, Stops, find_stations
from jaxrail.importing.gtfs.stop_times import Call, TripReader, Visit, clock_s, read_calls
from jaxrail.importing.gtfs.stops import read_stops
from jaxrail.importing.gtfs.transfers import Transfer, read_transfers
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.tables.clock import DAY_S, format_clock

# The night's pause lasts over an hour, begins by 04:00, and has the most of the hours to 06:00.
_SHORTEST_PAUSE_S, _PAUSE_BEGINS_BY_S, _NIGHT_ENDS_S = 3600, 4 * 3600, 6 * 3600
_MOST_NAMED = 5
_MENDED = {
    "blank": "Blank times were interpolated by distance; trips: {:,}.",
    "wrapped": "Times that wrap at midnight were continued past 24:00; trips: {:,}.",
    "night": "Trips that leave before the night's pause were moved past 24:00: {:,}.",
    "hops": "Hops of no time were given a share of their neighbours', by distance; trips: {:,}.",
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
    transfers: list[Transfer]
    notes: list[str]


def read_day(feed: FeedFiles, selection: Selection, choices: StopChoices) -> ServiceDay:
    """Read the selected trips with their times, writing out those of frequencies.txt."""
    chosen = {id_: one for id_, one in selection.trips.items() if one.is_chosen}
    starts_s = _frequencies(feed, selection)
    counts = [sum(map(len, starts_s[id_])) if id_ in starts_s else 1 for id_ in chosen]
    check_trip_count(sum(counts), selection.routes, selection.day)
    calls = read_calls(feed, selection.trips, chosen)
    stops = _stations(feed, calls, selection, choices)
    reader, trips, timeless = TripReader(feed.label("stop_times"), stops), [], []
    for id_, listed in chosen.items():
        visits = reader.visits(rows := calls.pop(id_, []))
        if not visits:
            reader.mended["empty"] += 1
        elif visits[-1].arrival_s == visits[0].departure_s:
            timeless.append(id_)
        elif id_ in starts_s:
            trip = FeedTrip(id_, listed, reader.with_timed_hops(visits))
            written_out = list(_written_out(trip, starts_s[id_], rows[0]))
            reader.mended["frequencies"] += len(written_out)
            trips += written_out
        else:
            trips.append(FeedTrip(id_, listed, reader.with_timed_hops(visits)))
    if not trips:
        cause = "has two stops" + " at different times" * bool(timeless)
        raise InputError(f"{reader.path}: no chosen trip of {selection.day} {cause}")
    for number in _after_midnight(trips):
        trips[number] = trips[number].leaving_at(trips[number].visits[0].departure_s + DAY_S)
        reader.mended["night"] += 1
    if (last := max(trips, key=_ends_s)) and _ends_s(last) > MAX_CLOCK_S:
        raise InputError(f"{reader.path}: trip {last.id} runs past {format_clock(MAX_CLOCK_S)}")
    notes = [text.format(reader.mended[key]) for key, text in _MENDED.items() if reader.mended[key]]
    if timeless:
        notes.append(f"Trips that take no time were left out: {trip_names(timeless)}.")

    others = []
    for id_, rows in calls.items():
        try:
            visits = reader.visits(rows)
        except InputError:
            continue  # a fault on another route must not keep these from being imported
        listed = selection.trips[id_]
        count = sum(map(len, starts_s[id_])) if id_ in starts_s else 1
        others.append(FeedTrip(id_, listed._replace(weight=listed.weight * count), visits))
    try:
        transfers = read_transfers(feed, stops.stops, chosen)
    except InputError as error:
        if selection.with_others:  # their riders depend on it
            raise
        transfers = []
        notes.append(f"transfers.txt was left out. {error}.")
    return ServiceDay(trips, [trip for trip in others if trip.visits], stops, transfers, notes)


def trip_names(ids: Sequence[str]) -> str:
    """Name a few trips for a note."""
    more = f" and {len(ids) - _MOST_NAMED:,} more" if len(ids) > _MOST_NAMED else ""
    return ", ".join(ids[:_MOST_NAMED]) + more


def _stations(
    feed: FeedFiles, calls: Mapping[str, list[Call]], selection: Selection, choices: StopChoices
) -> Stops:
    patterns: dict[bool, list[Pattern]] = {True: [], False: []}
    blocks = defaultdict(list)
    for id_, rows in calls.items():
        listed = selection.trips[id_]
        if len(used := [number for number, call in enumerate(rows) if call.stops]) > 1:
            stops = tuple(call.stop for call in rows[used[0] : used[-1] + 1])
            patterns[listed.is_chosen].append(Pattern(listed.route, stops))
            if listed.block and listed.is_chosen:
                blocks[listed.block].append((rows[0].leaves_s, stops[0], stops[-1]))
    moves = Counter(
        (first[-1], then[1]) for block in blocks.values() for first, then in pairwise(sorted(block))
    )
    called_at = read_stops(feed, {call.stop for rows in calls.values() for call in rows})
    return find_stations(called_at, patterns[True], patterns[False], moves, choices)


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


def _written_out(trip: FeedTrip, periods: list[range], first: Call) -> Iterator[FeedTrip]:
    """The periods' times are those at the `first` stop, which passengers may be unable to use."""
    lead_s = int(trip.visits[0].departure_s - first.leaves_s) % DAY_S
    pattern = trip._replace(listed=trip.listed._replace(block=""))
    for start_s in sorted(set[int]().union(*periods)):
        id_ = f"{trip.id}_{format_clock(start_s).replace(':', '')}"
        yield pattern.leaving_at(start_s + lead_s)._replace(id=id_)


def _after_midnight(trips: list[FeedTrip]) -> list[int]:
    """The trips before the night's pause: written as 00:10, the day's last seem to be its first."""
    leaving_s = np.array([trip.visits[0].departure_s for trip in trips])
    until_s = np.unique(leaving_s)
    # The first pause is that from the last trip to the next day's first, and moves nothing.
    from_s = np.append(min(until_s[-1] - DAY_S, until_s[0]), until_s[:-1])
    at_night_s = until_s.clip(max=_NIGHT_ENDS_S) - from_s.clip(min=0)
    is_pause = (until_s - from_s > _SHORTEST_PAUSE_S) & (from_s < _PAUSE_BEGINS_BY_S)
    pause = np.where(is_pause, at_night_s, 0).argmax()
    return np.flatnonzero(leaving_s < until_s[pause]).tolist()
