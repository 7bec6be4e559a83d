"""Which paths part at a junction, for searches that keep `junction_headway`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxrail.case.network import Network
from jaxrail.case.operating import junction_departures
from jaxrail.case.timetable import Stations, Timetable, Trip


class Parting(NamedTuple):
    """A junction at which some of the given paths part."""

    station: int
    call: Int[np.ndarray, " paths"]  # at which each leaves it; 0 if it does not
    apart_s: Int[np.ndarray, "paths paths"]  # the least time between their departures; 0 for none


def partings(paths: Sequence[Stations], network: Network) -> list[Parting]:
    """The junction headways between trips on these paths, as if every path were run."""
    trips = [Trip("", path, [0], [0]) for path in paths]
    runs, found = Timetable.from_trips(trips, len(network.stations)).runs(), []
    for station in np.flatnonzero(network.junction_headway_s > 0).tolist():
        here, sides = junction_departures(runs, station)
        path, onward = runs.trip[here], runs.next_station[here]
        part = (onward[:, None] != onward) & (sides[:, None] & sides).any(axis=-1)
        call, apart_s = np.zeros(len(paths), int), np.zeros((len(paths), len(paths)), int)
        call[path] = runs.call[here]
        apart_s[np.ix_(path, path)] = part * np.ceil(network.junction_headway_s[station])
        if part.any():
            found.append(Parting(station, call, apart_s))
    return found
