"""A plan as fixed-shape arrays, and the times that follow from it. They count from `start`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.travellers import section_numbers, sections_of


class Trains(NamedTuple):
    """Values at stations that are not between a train's ends mean nothing. Times are whole."""

    service: Int[Array, " trains"]
    runs: Bool[Array, " trains"]
    leave_s: Float[Array, " trains"]
    stops: Bool[Array, "trains stations"]
    dwell_s: Float[Array, "trains stations"]
    hold_s: Float[Array, "trains stations"]  # the least dwell that is planned, as to be overtaken


class Track(NamedTuple):
    here: Int[Array, " sections"]
    there: Int[Array, " sections"]
    run_s: Float[Array, " sections"]
    precedes: Float[Array, "sections sections"]  # 1 where a service runs the first before the other
    on: Bool[Array, "services sections"]
    inner: Bool[Array, "services stations"]
    ends: Int[Array, "services 2"]
    least_dwell_s: Float[Array, " stations"]
    dwell_from_passengers: Float[Array, " steps"]
    dwell_steps_s: Float[Array, " steps"]
    supplements_s: Float[Array, " 2"]  # to start, and to stop
    headways_s: Float[Array, " 2"]  # departing, and arriving
    last_departure_s: Float[Array, ""]
    horizon_s: Float[Array, ""]


class Runs(NamedTuple):
    """Times count from each train's own first departure."""

    on: Bool[Array, "trains sections"]
    departure_s: Float[Array, "trains sections"]
    arrival_s: Float[Array, "trains sections"]
    boards: Bool[Array, "trains sections"]
    alights: Bool[Array, "trains sections"]

    @property
    def length_s(self) -> Float[Array, " trains"]:
        return jnp.where(self.on, self.arrival_s, 0).max(axis=1)


def track_of(railway: Railway) -> Track:
    case, settings, paths = railway.case, railway.settings, railway.services.path
    here, there = sections_of(case.network).T
    on = np.zeros((len(paths), len(here)), bool)
    inner, precedes = (
        np.zeros((len(paths), len(case.network.stations)), bool),
        np.zeros((len(here),) * 2),
    )
    for service, path in enumerate(paths):
        sections = section_numbers(case.network)[path[:-1], path[1:]]
        on[service, sections], inner[service, list(path[1:-1])] = True, True
        precedes[np.ix_(sections, sections)] = np.triu(np.ones(len(sections)), 1)
    parts: Any = (
        here,
        there,
        railway.running_s(here, there, False, False).astype(float),
        precedes,
        on,
        inner,
        np.array([(path[0], path[-1]) for path in paths]),
        np.ceil(case.network.dwell_s),
        np.array(settings.dwell_from_passengers, float),
        np.array(settings.dwell_steps_s, float),
        np.array([settings.start_supplement_s, settings.stop_supplement_s], float),
        np.array(railway.headways_s, float),
        np.float64(case.end_s - case.start_s),
        np.float64(railway.horizon_s - case.start_s),
    )
    return Track(*parts)


def runs_of(track: Track, trains: Trains) -> Runs:
    """Eq. 2, section after section."""
    on, inner = track.on[trains.service] & trains.runs[:, None], track.inner[trains.service]
    stops = trains.stops | ~inner
    boards, alights = stops[:, track.here], stops[:, track.there]
    dwell_s = jnp.where(stops & inner, trains.dwell_s, 0)[:, track.here]
    running_s = track.run_s + boards * track.supplements_s[0] + alights * track.supplements_s[1]
    before_s = jnp.matmul(on * (dwell_s + running_s), track.precedes, precision="highest")
    return Runs(on, before_s + dwell_s, before_s + dwell_s + running_s, boards, alights)
