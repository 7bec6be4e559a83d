"""transfers.txt: the walks between stations, and the trips that one train runs in turn."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with

NOT_POSSIBLE, STAY_SEATED, MUST_ALIGHT = 3, 4, 5
_ID_COLUMNS = tuple(
    f"{end}_{kind}_id" for kind in ("stop", "route", "trip") for end in ("from", "to")
)


class Transfer(NamedTuple):
    """A row of transfers.txt. An empty route or trip stands for all."""

    from_stop_id: str
    to_stop_id: str
    from_route_id: str
    to_route_id: str
    from_trip_id: str
    to_trip_id: str
    transfer_type: int
    min_transfer_time: int | None

    @property
    def is_for_all_trips(self) -> bool:
        return not (self.from_trip_id or self.to_trip_id) and self.transfer_type < STAY_SEATED


def read_transfers(feed: FeedFiles, stops: Iterable[str], trips: Iterable[str]) -> list[Transfer]:
    """Read the rows that name only these stops and trips."""
    transfers: list[Transfer] = []
    wanted = {"stop": {"", *stops}, "trip": {"", *trips}}
    columns = ("transfer_type",), (*_ID_COLUMNS, "min_transfer_time")
    for table in feed.chunks("transfers", *columns) if "transfers" in feed else ():
        for (kind, ids), end in product(wanted.items(), ("from", "to")):
            table = rows_with(table, f"{end}_{kind}_id", ids)
        kinds = table.numbers("transfer_type", 0).astype(int).tolist()
        times_s = table.numbers("min_transfer_time", -1, signed=True).round().astype(int).tolist()
        given_s = (None if time_s < 0 else time_s for time_s in times_s)
        transfers += map(Transfer, *map(table.cells, _ID_COLUMNS), kinds, given_s)
    return transfers


def walks_s(
    transfers: Iterable[Transfer],
    station_of: Mapping[str, str],
    routes_at: Mapping[str, set[str]],
    near: Container[tuple[str, str]],
    usual_s: float,
) -> Iterator[tuple[tuple[str, str], float | None]]:
    """The quickest walk from one station to another, or None if no change is allowed that way.

    For each pair of routes the most specific rows hold. Without any, only `near` stations have a
    walk. Rows for particular trips hold for those alone, and so give none.
    """
    rows = defaultdict(list)
    for one in transfers:
        if one.is_for_all_trips and one.from_stop_id and one.to_stop_id:
            rows[station_of[one.from_stop_id], station_of[one.to_stop_id]].append(one)
    for (here, there), own in rows.items():
        times_s, is_ruled = [], False
        for first, second in product(routes_at.get(here, ()), routes_at.get(there, ())):
            by_routes_named = defaultdict(list)
            for one in own:
                if one.from_route_id in ("", first) and one.to_route_id in ("", second):
                    by_routes_named[bool(one.from_route_id) + bool(one.to_route_id)].append(one)
            is_ruled |= bool(by_routes_named)
            if not by_routes_named:
                times_s += [usual_s] * ((here, there) in near)
                continue
            times_s += [
                usual_s if one.min_transfer_time is None else one.min_transfer_time
                for one in by_routes_named[max(by_routes_named)]
                if one.transfer_type != NOT_POSSIBLE
            ]
        if is_ruled:
            yield (here, there), min(times_s, default=None)
