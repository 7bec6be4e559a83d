"""Trains as fixed-shape arrays, their times, and their placing on the track.

Times count from the case's `start`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.booking.railway import Railway
from jaxrail.models.junctions import partings
from jaxrail.passengers.equilibrium.tables import section_numbers, sections_of
from jaxrail.passengers.lookup import least

# In each direction. A round settles who is behind whom, and each push passes a delay on by a train.
_PLACING_ROUNDS, _PUSHES = 3, 6
_FAR_S = 2.0**18  # over the longest headway, and within int32 for any number of trains


Times = Float[Array, " trains"]


class Trains(NamedTuple):
    """Each train's service, departure, stops and dwells.

    Values at stations that are not between a train's ends mean nothing. Times are whole.
    """

    service: Int[Array, " trains"]
    runs: Bool[Array, " trains"]
    leave_s: Float[Array, " trains"]
    stops: Bool[Array, "trains stations"]
    dwell_s: Float[Array, "trains stations"]
    hold_s: Float[Array, "trains stations"]  # the least dwell that is planned, as to be overtaken


class Junctions(NamedTuple):
    """The junction headways between services."""

    section: Int[Array, "junctions services"]  # by which each leaves
    apart_s: Float[Array, "junctions services services"]  # 0 where two do not part there


class Track(NamedTuple):
    """The sections, services and operating rules, as arrays."""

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
    junctions: Junctions | None


class SectionTimes(NamedTuple):
    """When each train enters and leaves each section, counted from its own first departure."""

    on: Bool[Array, "trains sections"]
    departure_s: Float[Array, "trains sections"]
    arrival_s: Float[Array, "trains sections"]
    boards: Bool[Array, "trains sections"]
    alights: Bool[Array, "trains sections"]
    junction_s: Float[Array, "junctions trains"] | None  # when it leaves each
    apart_s: Float[Array, "junctions trains trains"] | None  # 0 where two do not part there

    @property
    def length_s(self) -> Float[Array, " trains"]:
        return jnp.where(self.on, self.arrival_s, 0).max(axis=1)


def track_of(railway: Railway) -> Track:
    """The railway as arrays."""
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
        _junctions(railway),
    )
    return Track(*parts)


def _junctions(railway: Railway) -> Junctions | None:
    paths, numbers = railway.services.path, section_numbers(railway.case.network)
    found = partings(paths, railway.case.network)
    section = [
        [numbers[path[call : call + 2]] for path, call in zip(paths, one.call, strict=True)]
        for one in found
    ]
    parts: Any = np.array(section), np.array([one.apart_s for one in found], float)
    return Junctions(*parts) if found else None


def section_times(track: Track, trains: Trains) -> SectionTimes:
    """Add up each train's running times (Eq. 2) and dwells, section after section."""
    on, inner = track.on[trains.service] & trains.runs[:, None], track.inner[trains.service]
    stops = trains.stops | ~inner
    boards, alights = stops[:, track.here], stops[:, track.there]
    dwell_s = jnp.where(stops & inner, trains.dwell_s, 0)[:, track.here]
    running_s = track.run_s + boards * track.supplements_s[0] + alights * track.supplements_s[1]
    # Not a matrix product: XLA's GPU compiler can find no tiles for one so narrow.
    before_s = ((on * (dwell_s + running_s))[..., None] * track.precedes).sum(axis=1)
    departure_s, junction_s, apart_s = before_s + dwell_s, None, None
    if track.junctions is not None:
        section = track.junctions.section[:, trains.service]
        junction_s = jnp.take_along_axis(departure_s.T, section, axis=0)
        apart_s = jnp.asarray(track.junctions.apart_s)[:, :, trains.service][:, trains.service]
        apart_s *= trains.runs[:, None] & trains.runs
    arrival_s = departure_s + running_s
    return SectionTimes(on, departure_s, arrival_s, boards, alights, junction_s, apart_s)


def placed(track: Track, runs: SectionTimes, leave_s: Times) -> Times:
    """Departures at which the trains keep their headways and pass only at stations (Eqs. 4-5).

    Each is put off until clear of the trains before it. If one is then too late, each is brought
    forward until clear of those after it. That can leave some before the window, below 0.
    """
    latest_s = jnp.minimum(track.last_departure_s, track.horizon_s - runs.length_s)

    def one_way(carry: Any) -> Any:
        sign, leave_s = carry
        leave_s = jnp.minimum(jnp.where(sign > 0, jnp.maximum(leave_s, 0), leave_s), latest_s)
        leave_s = _cleared(track, runs, leave_s, sign)
        return jnp.where((leave_s > latest_s).any(), -1, 0), leave_s

    return lax.while_loop(lambda carry: carry[0] != 0, one_way, (1, leave_s))[1]


def _cleared(track: Track, runs: SectionTimes, leave_s: Times, sign: Array) -> Times:
    """Later, in order, if `sign` is 1. Earlier, in reverse order, if it is -1."""
    place = sign * jnp.arange(len(leave_s))
    departure_s, arrival_s = sign * runs.departure_s.T, sign * runs.arrival_s.T

    def clashes(train: Array, at_s: Times) -> tuple[Bool[Array, " trains"], Times]:
        """With whom, and from when it would be behind each in the sections where they clash."""
        apart_s = (
            at_s + departure_s - departure_s[:, train, None],
            at_s + arrival_s - arrival_s[:, train, None],
        )
        from_s = jnp.minimum(apart_s[0] - track.headways_s[0], apart_s[1] - track.headways_s[1])
        until_s = jnp.maximum(apart_s[0] + track.headways_s[0], apart_s[1] + track.headways_s[1])
        clash = (
            runs.on.T & runs.on.T[:, train, None] & (from_s < at_s[train]) & (at_s[train] < until_s)
        )
        clear_s = jnp.where(clash, until_s, -jnp.inf).max(axis=0)
        if runs.junction_s is not None and runs.apart_s is not None:
            level_s = at_s + sign * (runs.junction_s - runs.junction_s[:, train, None])
            clash = abs(level_s - at_s[train]) < runs.apart_s[:, train]
            behind_s = jnp.where(clash, level_s + runs.apart_s[:, train], -jnp.inf)
            clear_s = jnp.maximum(clear_s, behind_s.max(axis=0))
        return clear_s > -jnp.inf, clear_s

    def move(carry: Any) -> Any:
        at_s, doubtful = carry
        train = jnp.where(doubtful, place, len(place)).argmin()
        clash, clear_s = clashes(train, at_s)
        gives_way = clash & (place < place[train])
        at_s = at_s.at[train].max(jnp.where(gives_way, clear_s, -jnp.inf).max())
        doubtful |= clash & (place > place[train])
        return at_s, doubtful.at[train].set(gives_way.any())

    at_s = sign * leave_s
    return (
        sign
        * lax.while_loop(lambda c: c[1].any(), move, (at_s, _clashing(track, runs, leave_s)))[0]
    )


def _clashing(track: Track, runs: SectionTimes, leave_s: Times) -> Bool[Array, " trains"]:
    """The trains that clash with any other."""
    # Where a train does not run, it is put at a time of its own, long before all others.
    away_s = -_FAR_S * (1 + jnp.arange(len(leave_s)))
    times_s = [
        jnp.where(runs.on.T, leave_s + one_s.T, away_s).astype(jnp.int32) for one_s in runs[1:3]
    ]
    headways_s = track.headways_s.astype(jnp.int32)

    def in_section(spare_s: Array, section: Any) -> tuple[Array, None]:
        entering_s, leaving_s = (one_s[:, None] - one_s for one_s in section)
        behind_s, ahead_s = (
            jnp.minimum(sign * entering_s - headways_s[0], sign * leaving_s - headways_s[1])
            for sign in (1, -1)
        )
        return jnp.minimum(spare_s, jnp.maximum(behind_s, ahead_s)), None

    spare_s = jnp.zeros((len(leave_s),) * 2, jnp.int32)
    if runs.junction_s is not None and runs.apart_s is not None:
        at_s = leave_s + runs.junction_s
        spare_s = (
            (abs(at_s[..., None] - at_s[:, None]) - runs.apart_s).min(axis=0).astype(jnp.int32)
        )
    spare_s, _ = lax.scan(in_section, spare_s, times_s)
    return least(jnp.where(jnp.eye(len(leave_s), dtype=bool), 0, spare_s)) < 0


def placed_in_parallel(track: Track, runs: SectionTimes, leave_s: Times) -> tuple[Times, Array]:
    """As `placed`, with all trains moving at once for a fixed number of rounds.

    That may not reach the end of a long queue of trains, so the count of those that still clash is
    returned too. A plan without clashes stays as it is.
    """
    latest_s = jnp.minimum(track.last_departure_s, track.horizon_s - runs.length_s)
    train = jnp.arange(len(leave_s))

    def least_lead_s(sign: Array, at_s: Times) -> Float[Array, "trains trains"]:
        """How long after each train before it a train must leave, to stay behind where it is."""
        entering_s, leaving_s = (sign * (one_s - one_s[:, None]) for one_s in runs[1:3])
        from_s = jnp.minimum(entering_s - track.headways_s[0], leaving_s - track.headways_s[1])
        until_s = jnp.maximum(entering_s + track.headways_s[0], leaving_s + track.headways_s[1])
        is_behind = runs.on & runs.on[:, None] & ((at_s[:, None] - at_s)[..., None] > from_s)
        lead_s = jnp.where(is_behind, until_s, -jnp.inf).max(axis=-1)
        if runs.junction_s is not None and runs.apart_s is not None:
            level_s = sign * (runs.junction_s[:, None] - runs.junction_s[..., None])
            is_behind = (runs.apart_s > 0) & (at_s[:, None] - at_s > level_s - runs.apart_s)
            behind_s = jnp.where(is_behind, level_s + runs.apart_s, -jnp.inf)
            lead_s = jnp.maximum(lead_s, behind_s.max(axis=0))
        return jnp.where(sign * train < sign * train[:, None], lead_s, -jnp.inf)

    def one_round(leave_s: Times, sign: Array) -> tuple[Times, None]:
        at_s = sign * jnp.minimum(leave_s, jnp.where(sign > 0, jnp.inf, latest_s))
        lead_s = least_lead_s(sign, at_s)
        at_s = lax.fori_loop(
            0, _PUSHES, lambda _, s: jnp.maximum(s, (s + lead_s).max(axis=1)), at_s
        )
        return sign * at_s, None

    signs = jnp.repeat(jnp.array([1, -1], leave_s.dtype), _PLACING_ROUNDS)
    leave_s, _ = lax.scan(one_round, jnp.minimum(jnp.maximum(leave_s, 0), latest_s), signs)
    return leave_s, ((leave_s + least_lead_s(jnp.ones(()), leave_s)).max(axis=1) > leave_s).sum()


def timetable_of(
    trains: Trains, railway: Railway, track: Track
) -> tuple[Timetable, Int[np.ndarray, " trips"]]:
    """The trains placed as a timetable, with their own dwells, and which train each trip is."""
    case, numbers = railway.case, section_numbers(railway.case.network)
    runs, leave_s = jax.device_get(_placed(track, trains))
    leave_s = np.maximum(case.start_s + leave_s.astype(int), 0)
    order = np.lexsort((trains.service, leave_s))
    order, trips = order[np.asarray(trains.runs)[order]], []
    for number, train in enumerate(order, start=1):
        path = railway.services.path[trains.service[train]]
        at = train, numbers[path[:-1], path[1:]]
        departure_s, arrival_s = (leave_s[train] + s[at].astype(int) for s in runs[1:3])
        times_s = np.append(departure_s[0], arrival_s), np.append(departure_s, arrival_s[-1])
        trips.append(Trip(f"T{number:03d}", path, *times_s, np.append(runs.boards[at], True)))
    return Timetable.from_trips(trips, len(case.network.stations)), order


@jax.jit
def _placed(track: Track, trains: Trains) -> tuple[SectionTimes, Array]:
    runs = section_times(track, trains)
    return runs, placed(track, runs, trains.leave_s)
