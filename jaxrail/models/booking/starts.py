"""Plans made without a search: spaced evenly or by demand, and thinned to keep the rules."""

from bisect import bisect_left
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.rules import broken
from jaxrail.models.booking.assessment import excesses
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.trains import Track, Trains, timetable_of
from jaxrail.passengers.equilibrium.tables import section_numbers

_DENSITY_CELL_S = 900


def departures_wanted_s(railway: Railway) -> Float[np.ndarray, " groups"]:
    """When a train would leave its origin to suit each group, if it stops everywhere."""
    numbers, travellers = section_numbers(railway.case.network), railway.market.travellers
    reached_s = np.zeros(numbers.max() + 1)
    for service in np.argsort(railway.services.trains, kind="stable"):
        path = np.array(railway.services.path[service])
        took_s = railway.running_s(path[:-1], path[1:], True, True) + railway.dwell_s(path[1:], 0)
        reached_s[numbers[path[:-1], path[1:]]] = took_s.cumsum() - took_s
    return travellers.wanted_s - reached_s[travellers.path[travellers.way, 0]]


def spaced(railway: Railway, running: Int[np.ndarray, " services"], power: float = 0) -> Trains:
    """All-stop trains, as dense as demand to that power. Those from one station take turns."""
    case, services = railway.case, railway.services
    service = np.repeat(np.arange(len(running)), services.trains)
    number = np.arange(len(service)) - np.repeat(
        services.trains.cumsum() - services.trains, services.trains
    )
    runs = number < running[service]
    turn = np.where(
        runs,
        (number + 0.5) / np.maximum(running[service], 1),
        (number + 0.5) / services.trains[service],
    )
    leave_s, wanted_s = turn * (case.end_s - case.start_s), departures_wanted_s(railway)
    origins = np.array([path[0] for path in services.path])
    for origin in np.unique(origins[service[runs]]):
        here = np.flatnonzero(runs & (origins[service] == origin))
        here = here[np.argsort(turn[here], kind="stable")]
        slowest_s = railway.slowest_s(services.path[service[here[-1]]])
        last_s = max(min(case.end_s, railway.horizon_s - slowest_s) - case.start_s, 0)
        edges_s = np.linspace(0, last_s, last_s // _DENSITY_CELL_S + 2)
        riders = np.histogram(wanted_s, edges_s, weights=railway.market.travellers.passengers)[0]
        due = np.append(0, ((riders + 0.02 * riders.mean() + 1e-9) ** power).cumsum())
        shares = np.linspace(0, 1, len(here)) if len(here) > 1 else 0.5
        leave_s[here] = np.interp(shares, due / due[-1], edges_s)
    return _all_stop(railway, service, runs, leave_s.round())


def _all_stop(railway: Railway, service: Any, runs: Any, leave_s: Any) -> Trains:
    stations = np.arange(len(railway.case.network.stations))
    dwell_s = np.tile(railway.dwell_s(stations, 0).astype(float), (len(service), 1))
    return in_departure_order(
        Trains._make((service, runs, leave_s, dwell_s >= 0, dwell_s, 0 * dwell_s))
    )


def in_departure_order(trains: Trains) -> Trains:
    """The trains sorted by departure."""
    order = np.argsort(trains.leave_s, kind="stable")
    return Trains._make(np.asarray(part)[order] for part in trains)


def thinned(railway: Railway, track: Track, power: float) -> Trains:
    """Spaced trains, about as many as keep the rules. Failing that, one of each service."""
    counts = _falling_train_counts(railway)
    longest_s = railway.dwell_s(np.arange(len(railway.case.network.stations)), np.inf)

    def fits(running: Int[np.ndarray, " services"]) -> bool:
        # At the longest dwells, since those that passengers will need are not yet known.
        trains = spaced(railway, running, power)
        slowest = trains._replace(dwell_s=np.maximum(trains.dwell_s, longest_s))
        return not broken(excesses(timetable_of(slowest, railway, track)[0], railway))

    first = 0 if fits(counts[0]) else bisect_left(counts, True, hi=len(counts) - 1, key=fits)
    return spaced(railway, counts[first], power)


def _falling_train_counts(railway: Railway) -> list[Int[np.ndarray, " services"]]:
    """Trains go one by one, first those that take trainsets from where they run out.

    Counts less balanced than an earlier one are left out, as they can need more trainsets than it.
    """
    services, stations = railway.services, len(railway.case.network.stations)
    origin, terminus = np.array([(path[0], path[-1]) for path in services.path]).T
    running, counts, least = services.trains.copy(), [], np.inf
    while running.max() > 1:
        drain = np.bincount(origin, running, stations) - np.bincount(terminus, running, stations)
        if abs(drain).sum() <= least:
            counts.append(running.copy())
            least = abs(drain).sum()
        running[np.lexsort((running, drain[origin] - drain[terminus], running > 1))[-1]] -= 1
    return [*counts, running]
