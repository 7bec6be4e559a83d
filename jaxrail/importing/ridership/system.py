"""What reading demand needs to know of the whole network, chosen routes or not."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxrail.case.network import Network

# For each train taken: the wait for it, and the walk from it to the gates or the next platform.
BOARDING_S = 300


class Station(NamedTuple):
    id: str  # as in stations.csv, if it is on a chosen route
    name: str
    also: tuple[str, ...] = ()  # its platforms' ids, codes and names; translations
    routes: tuple[str, ...] = ()  # the names of those that call, if they are known


class Line(NamedTuple):
    """One stopping pattern in one direction. The case's sections lead along each chosen one."""

    stations: tuple[str, ...]
    times_s: tuple[float, ...]  # at each of them, from any zero
    trips: float  # in the day
    chosen: bool
    no_pickup: tuple[int, ...] = ()  # the calls at which nobody may board
    no_drop_off: tuple[int, ...] = ()


class Interchange(NamedTuple):
    """A walk from one station to another, one way. Lines that share a station need none."""

    station: str
    other: str
    walk_s: float


@dataclass(frozen=True)
class System:
    """The stations, lines and interchanges of the whole feed."""

    stations: tuple[Station, ...]
    lines: tuple[Line, ...]
    interchanges: tuple[Interchange, ...] = ()
    hours_s: tuple[float, float] | None = None  # the chosen routes' first and last departures
    time_zone: str | None = None

    @classmethod
    def of_network(cls, network: Network, hours_s: tuple[float, float] | None = None) -> "System":
        """A case folder's own stations and sections, all of them chosen."""
        lines = (
            Line(
                tuple(network.stations[number] for number in route),
                tuple(network.all_stop_times_s(route)[1].tolist()),
                trips=100,
                chosen=True,
            )
            for route in network.routes
        )
        return cls(tuple(map(Station, network.stations, network.names)), tuple(lines), (), hours_s)
