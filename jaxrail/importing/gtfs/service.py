"""A feed's trips laid on their track: the case's network and its timetable in service."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count, pairwise
from statistics import fmean, median, median_low
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.case.network import Network, Platforms, SectionRules
from jaxrail.case.stop_rules import BARRED, DROP_OFF, PICKUP, USUAL
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.importing.gtfs.track import Matrix, Track
from jaxrail.importing.gtfs.trains import Leg, Train
from jaxrail.importing.gtfs.trips import ServiceDay

_KM_PER_UNIT = {"km": 1, "metres": 0.001, "miles": 1.609344, "feet": 0.0003048}
# Track is longer than the straight line, by this much in all. No two units can both fit.
_LEAST_WINDING, _MOST_WINDING = 0.95, 1.4


class Service(NamedTuple):
    """A case's network and timetable, with notes on how they were derived."""

    network: Network
    timetable: Timetable
    notes: list[str]


def network_and_timetable(day: ServiceDay, track: Track, trains: Sequence[Train]) -> Service:
    """Build the network and the timetable from the day's trains and their track."""
    legs = [leg for train in trains for leg in train.legs]
    places = [day.stops.stations[id_] for id_ in track.stations]
    run_s = running_times_s(legs, track)
    km, km_note = lengths_km(legs, track)
    lat_lon = np.array([(place.lat, place.lon) for place in places])
    if day.stops.is_schematic(track.stations):
        lat_lon[:], km[:] = np.nan, np.nan
        km_note = "The feed's positions are schematic, so the case has no positions and no km."
    names = _unique_names([train.trip_id for train in trains])
    trips = [_trip(name, train, run_s) for name, train in zip(names, trains, strict=True)]
    timetable, section_rules = _with_shared_rules_apart(Timetable.from_trips(trips, len(places)))
    ends, stations = timetable.ends(), np.arange(len(places))
    network = Network(
        stations=track.stations,
        names=tuple(place.name for place in places),
        dwell_s=dwells_s(timetable)[: len(places)],
        turnback=(np.isin(stations, ends.origin) & np.isin(stations, ends.terminus))
        | ((track.length > 0).sum(axis=1) == 1),
        lat_lon=lat_lon,
        run_s=run_s,
        km=km,
        platforms=platforms(legs, track),
        stop_rules=section_rules,
    )
    notes = ["Running and dwell times are the feed's medians.", km_note]
    if joins := len(day.stops.joins):
        notes.append(f"Stops taken as platforms of a nearby one: {joins:,}.")
    if passing := sum(any(len(leg.way) > 2 for leg in train.legs) for train in trains):
        notes.append(f"Passing times at skipped stations are interpolated; trips: {passing:,}.")
    if one_way := _served_one_way(network, timetable):
        notes.append(
            f"The feed serves {', '.join(one_way)} in one direction only, but all-stop plans "
            "will stop there both ways."
        )
    return Service(network, timetable, notes + _rule_notes(network))


def _unique_names(ids: Sequence[str]) -> list[str]:
    taken, names = set(ids), dict[str, None]()
    for id_ in ids:
        if id_ in names:
            id_ = next(name for part in count(2) if (name := f"{id_}_{part}") not in taken)
            taken.add(id_)
        names[id_] = None
    return list(names)


def _trip(name: str, train: Train, run_s: np.ndarray) -> Trip:
    legs, first = train.legs, train.legs[0].start
    calls = [(legs[0].way[0], first.departure_s, first.departure_s, first.pickup, first.drop_off)]
    for leg in legs:
        way, start, end = leg
        if len(way) > 2:
            elapsed_s = np.cumsum(run_s[way[:-1], way[1:]]).astype(int)
            passing_s = start.departure_s + elapsed_s * leg.run_s // elapsed_s[-1]
            calls += [(s, t, t, BARRED, BARRED) for s, t in zip(way[1:-1], passing_s, strict=False)]
        departure_s = end.arrival_s if leg is legs[-1] else end.departure_s
        calls.append((way[-1], end.arrival_s, departure_s, end.pickup, end.drop_off))
    table = np.array(calls)
    stops = (table[:, 3:] != BARRED).any(axis=1)
    rules = table[:, 3:] * stops[:, None]
    rules[0, DROP_OFF] = rules[-1, PICKUP] = USUAL  # nobody could, in any case
    route, block = train.listed.route, train.listed.block
    return Trip(name, table[:, 0], table[:, 1], table[:, 2], stops, np.nan, route, block, rules)


def _with_shared_rules_apart(timetable: Timetable) -> tuple[Timetable, SectionRules]:
    """Move to the sections each rule for boarding or alighting that all their trains have."""
    if timetable.stop_rules is None:
        return timetable, {}
    runs, own, shared = timetable.runs(), timetable.stop_rules.copy(), {}
    for here, there in sorted(
        set(zip(runs.station.tolist(), runs.next_station.tolist(), strict=True))
    ):
        on, both = (runs.station == here) & (runs.next_station == there), [USUAL, USUAL]
        for side in (PICKUP, DROP_OFF):
            trip, call = runs.trip[on], runs.call[on] + (side == DROP_OFF)
            if len(codes := np.unique(own[trip, call, side][timetable.stops[trip, call]])) == 1:
                both[side], own[trip, call, side] = int(codes[0]), USUAL
        if any(both):
            shared[here, there] = both[PICKUP], both[DROP_OFF]
    return replace(timetable, stop_rules=own if own.any() else None), shared


def _rule_notes(network: Network) -> list[str]:
    names = network.names
    barred = [
        f"nobody {('boards', 'alights')[side]} at {names[ends[side]]} "
        f"{('towards', 'coming from')[side]} {names[ends[1 - side]]}"
        for ends, rules in network.stop_rules.items()
        for side in (PICKUP, DROP_OFF)
        if rules[side] == BARRED
    ]
    return [f"As in the feed, {'; '.join(barred)}."] if barred else []


def _served_one_way(network: Network, timetable: Timetable) -> list[str]:
    """Stations at which trains stop on their way to one neighbour, and never to another."""
    runs, stops_towards = timetable.runs(), defaultdict(set)
    for here, there, stops in zip(
        runs.station.tolist(),
        runs.next_station.tolist(),
        timetable.stops[runs.trip, runs.call].tolist(),
        strict=True,
    ):
        stops_towards[here, there].add(stops)
    served = {here for (here, _), stops in stops_towards.items() if True in stops}
    passed = {here for (here, _), stops in stops_towards.items() if True not in stops}
    return [network.names[station] for station in sorted(served & passed)]


def running_times_s(legs: Sequence[Leg], track: Track) -> Matrix:
    """Measure each section's median running time."""
    run_s = np.full(track.length.shape, np.nan)
    for section, times_s in _by_section(legs, track, lambda leg: leg.run_s).items():
        # In a feed of whole minutes, a short section's median can be 0.
        run_s[section] = max(round(median_low(times_s) or fmean(times_s)), 1)
    return run_s


def lengths_km(legs: Sequence[Leg], track: Track) -> tuple[Matrix, str]:
    """Measure each section's length, and say where the lengths come from.

    GTFS does not state the unit of its distances, so it is told from the straight lines.
    """
    measured = [leg for leg in legs if leg.end.distance > leg.start.distance]
    given = np.full(track.length.shape, np.nan)
    by_section = _by_section(measured, track, lambda leg: leg.end.distance - leg.start.distance)
    for section, values in by_section.items():
        given[section] = median(values)
    km = np.where(track.straight_km > 0, track.straight_km, np.nan)
    both = np.isfinite(given + km)
    for unit, size_km in _KM_PER_UNIT.items():
        if (
            both.any()
            and _LEAST_WINDING <= size_km * given[both].sum() / km[both].sum() <= _MOST_WINDING
        ):
            note = f"Lengths are the feed's shape_dist_traveled, taken to be in {unit}."
            return np.where(np.isnan(given), km, size_km * given), note
    if np.isnan(km[track.length > 0]).any():
        return km, "Some stations have no position of their own, so their sections have no km."
    return km, "Lengths are straight lines."


def _by_section(
    legs: Sequence[Leg], track: Track, measure: Callable[[Leg], float]
) -> dict[tuple[int, int], list[float]]:
    """Of the trains that call at both ends; if none does, shares of the legs that run through."""
    own, shared = defaultdict(list), defaultdict(list)
    for leg in legs:
        if len(leg.way) == 2:
            own[leg.way[0], leg.way[1]].append(measure(leg))
    for leg in legs:
        if len(leg.way) > 2 and not own.keys() >= set(pairwise(leg.way)):
            length = track.length[leg.way[:-1], leg.way[1:]]
            for section, share in zip(pairwise(leg.way), length / length.sum(), strict=True):
                shared[section].append(share * measure(leg))
    return shared | own


def dwells_s(timetable: Timetable) -> Float[np.ndarray, " stations"]:
    """Measure each station's median dwell. A terminus takes the median of the others."""
    dwelling = timetable.stops & timetable.is_inner
    stations = timetable.station[dwelling]
    dwell_s = (timetable.departure_s - timetable.arrival_s)[dwelling]
    medians = {one: median_low(dwell_s[stations == one].tolist()) for one in np.unique(stations)}
    usual_s = median_low(medians.values()) if medians else 0
    return np.array([medians.get(one, usual_s) for one in range(timetable.station.shape[1])], float)


def platforms(legs: Sequence[Leg], track: Track) -> Platforms:
    """The stop most used at each end of each section. Nothing if every stop is a station."""
    used: dict[tuple[int, int], list[Counter[str]]] = defaultdict(lambda: [Counter(), Counter()])
    for way, start, end in legs:
        used[way[0], way[1]][0][start.platform] += 1
        used[way[-2], way[-1]][1][end.platform] += 1
    if {stop for ends in used.values() for end in ends for stop in end} <= set(track.stations):
        return {}

    def usual(counts: Counter[str]) -> str:
        return counts.most_common(1)[0][0] if counts else ""

    return {section: (usual(first), usual(last)) for section, (first, last) in used.items()}
