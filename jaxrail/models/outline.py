"""What users' cost terms and moves see of a candidate: the same arrays under every model."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable, is_lap
from jaxrail.errors import InputError
from jaxrail.search.problem import Genome


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outline:
    """A candidate's departures, as users' cost terms and moves see them.

    Its fields are public. Rows are in no order, and one that is no trip departs nowhere.
    """

    departure_s: Float[Array, "trips stations"]  # on the clock; 0 where it does not depart
    departs: Bool[Array, "trips stations"]  # from a stop, so not where it passes or ends
    origin: Int[Array, " trips"]  # -1 for no trip
    terminus: Int[Array, " trips"]
    stations: tuple[str, ...] = field(metadata={"static": True}, default=())

    @classmethod
    def of(cls, departure_s: Any, departs: Any, origin: Any, terminus: Any) -> "Outline":
        """From arrays whose leading axes are all trips, with anything in the unused places."""
        departs = departs.reshape(math.prod(departs.shape[:-1]), departs.shape[-1])
        ends = (jnp.where(departs.any(axis=1), end.ravel(), -1) for end in (origin, terminus))
        times_s = jnp.where(departs, departure_s.reshape(departs.shape), 0.0)
        return cls(times_s, jnp.asarray(departs), next(ends), next(ends))


class Outliner(Protocol):
    """A pytree that translates one model's candidates, one at a time."""

    def outline(self, genome: Genome) -> Outline: ...

    def shifted(self, genome: Genome, by_s: Float[Array, " trips"]) -> Genome:
        """With each row of the outline that much later, as nearly as the model can say so."""


class AllStop(NamedTuple):
    """All-stop trains along some routes, by station and counted from each route's departure."""

    after_s: Int[Any, "routes stations"]
    position: Int[Any, "routes stations"]  # along the route; -1 off it
    station: Int[Any, "routes stations"]  # by position; past the route's end, its terminus

    @classmethod
    def along(cls, routes: Any, network: Network) -> "AllStop":
        after_s, position, station = np.full((3, len(routes), len(network.stations)), -1)
        for number, route in enumerate(routes):
            if is_lap(route):
                raise InputError("model: terms and moves cannot yet describe a lap of a ring")
            if len(route):
                after_s[number, list(route)] = network.all_stop_times_s(tuple(route))[1]
                position[number, list(route)] = np.arange(len(route))
                station[number] = np.pad(route, (0, station.shape[1] - len(route)), "edge")
        return cls(after_s, position, station)

    def outline(self, route: Array, leaves_s: Array, first: Any, last: Any) -> Outline:
        """Trips between two positions of their route. `leaves_s` is at the route's own start."""
        route, leaves_s, first, last = jnp.broadcast_arrays(route, leaves_s, first, last)
        after_s, position, station = map(jnp.asarray, self)
        last = jnp.minimum(last, position.max(axis=1)[route])
        departs = (first[..., None] <= position[route]) & (position[route] < last[..., None])
        times_s = leaves_s[..., None] + after_s[route]
        return Outline.of(times_s, departs, station[route, first], station[route, last])


def outline_of(timetable: Timetable, stations: int) -> Outline:
    """The outline of any timetable."""
    runs, ends = timetable.runs(), timetable.ends()
    departure_s = np.zeros((len(timetable), stations))
    departs = np.zeros(departure_s.shape, bool)
    departure_s[runs.trip, runs.station] = runs.departure_s
    departs[runs.trip, runs.station] = timetable.stops[runs.trip, runs.call]
    return Outline.of(departure_s, departs, ends.origin, ends.terminus)
