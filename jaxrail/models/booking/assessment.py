"""A timetable's figures at equilibrium (Eqs. 1, 9 and 18) in float64, its rules, and notes."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxrail.case import rules
from jaxrail.case.network import ASSUMED_KM_PER_H
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import UNSEATED_S, Assessment, common_metrics
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.simulation import Bookings
from jaxrail.passengers.equilibrium.tables import section_numbers, sections_of
from jaxrail.passengers.journeys import Journeys

_ASSUMABLE = (
    "start_supplement_s",
    "stop_supplement_s",
    "transfer_s",
    "fare_per_km",
    "value_of_time_per_h",
    "crowding_factor",
    "crowding_scale",
)


_NOTED_GAP = 1e-3
_NOTED_LOAD = 1.1
_MOST_NAMED = 5
_BANDS_MIN = (5, 10, 15, 20, 25, 30)  # of Table 11: each takes in its upper end
_BAND_NAMES = (*(f"deviation_share_to_{end}" for end in _BANDS_MIN), "deviation_share_beyond")


def assess(timetable: Timetable, railway: Railway) -> Assessment:
    """Book a timetable, and report its objective, metrics and broken rules."""
    case, bookings = railway.case, railway.book(timetable)
    runs, passengers, boards = bookings.runs, bookings.passengers, bookings.boards
    deviation_s, load = bookings.deviation_s, bookings.by_run()
    journeys = Journeys(
        runs,
        bookings.by_run(boards),
        load,
        np.zeros(len(load)),
        bookings.by_run(np.arange(boards.shape[1]) == 0, deviation_s / 60),
        float(bookings.unserved.sum()),
    )
    served = float(passengers.sum())
    parts_s = (deviation_s, bookings.ride_s, bookings.transfer_s)
    wait_min, ride_min, transfer_min = (float(passengers @ part_s) / 60 for part_s in parts_s)
    section = runs.station, runs.next_station
    km = float(load[load > 0] @ case.network.km[section][load > 0])
    travel_min = wait_min + ride_min + transfer_min
    metrics = common_metrics(timetable, journeys, case) | {
        "served": served,
        "stops": int(timetable.stops.sum()),
        "ride_min": ride_min,
        "transfer_wait_min": transfer_min,
        "transfers": float(passengers @ (boards.sum(axis=1) - 1)),
        "mean_deviation_min": wait_min / served if served else None,
        "mean_travel_min": travel_min / served if served else None,
        "speed_km_per_h": km * 60 / (ride_min + transfer_min) if ride_min and km >= 0 else None,
        "crowding_min": float(load @ bookings.crowding_s) / 60,
        "fares": float(load @ railway.fares(timetable)),
        "equilibrium_gap": bookings.gap,
    }
    band = np.searchsorted(_BANDS_MIN, deviation_s / 60)
    shares = np.bincount(band, passengers, len(_BAND_NAMES)) / (served or 1)
    metrics |= dict(zip(_BAND_NAMES, shares.tolist(), strict=True))
    return Assessment(
        timetable,
        travel_min + journeys.unserved * UNSEATED_S / 60,
        metrics,
        violations(timetable, railway, bookings),
        journeys,
        _notes(timetable, railway, bookings),
        extra_needed_s=_extra_needed_s(timetable, railway, bookings),
    )


def _extra_needed_s(
    timetable: Timetable, railway: Railway, bookings: Bookings
) -> Float[np.ndarray, "2 runs"]:
    """The dwell that passengers add (Eq. 3), and the time to start and to stop (Eq. 2)."""
    runs, settings = bookings.runs, railway.settings
    dwell_s = railway.needed_dwell_s(timetable, bookings)[runs.trip, runs.call]
    starts, stops = (timetable.stops[runs.trip, runs.call + ahead] for ahead in (0, 1))
    running_s = starts * settings.start_supplement_s + stops * settings.stop_supplement_s
    return np.array([(dwell_s - railway.case.network.dwell_s[runs.station]).clip(0), running_s])


def _notes(timetable: Timetable, railway: Railway, bookings: Bookings) -> tuple[str, ...]:
    case, notes = railway.case, []
    if not bookings.gap <= max(_NOTED_GAP, float(railway.market.terms.gap)):
        notes.append(
            f"The equilibrium stopped at a gap of {bookings.gap:.2g}, so its figures are rough."
        )
    capacity = np.nan_to_num(timetable.capacity, nan=case.capacity)[bookings.runs.trip]
    if (fullest := (bookings.by_run() / capacity).max()) > _NOTED_LOAD:
        notes.append(
            f"The fullest train carries {fullest:.0%} of its capacity. Crowding turns nobody away, "
            "and is not part of the objective."
        )
    travellers, ids = railway.market.travellers, case.network.stations
    unserved, named = np.bincount(travellers.way, bookings.unserved), []
    ways = np.argsort(-unserved, kind="stable")[: np.count_nonzero(unserved)]
    for way, path in zip(ways[:_MOST_NAMED], travellers.path[ways], strict=False):
        sections = sections_of(case.network)[path[path >= 0]]
        named.append(f"{unserved[way]:.6g} from {ids[sections[0, 0]]} to {ids[sections[-1, 1]]}")
    if named:
        more = f"; and {len(ways) - len(named):,} more pairs" if len(ways) > len(named) else ""
        notes.append(f"Without an itinerary: {'; '.join(named)}{more}.")
    return tuple(notes)


def violations(timetable: Timetable, railway: Railway, bookings: Bookings) -> dict[str, float]:
    """The rules that a booked timetable breaks, and by how much."""
    dwell_s = timetable.departure_s - timetable.arrival_s
    short_s = railway.needed_dwell_s(timetable, bookings) - dwell_s
    # A train that stands at a station has stopped there.
    booked = {"dwell": np.where(timetable.stops, short_s, dwell_s), "unserved": bookings.unserved}
    return rules.broken(excesses(timetable, railway) | booked)


def excesses(timetable: Timetable, railway: Railway) -> dict[str, ArrayLike]:
    """By how much a timetable oversteps each rule that needs no passengers."""
    common, listed = rules.excesses(timetable, railway.case), railway.services.listed
    del common["max_headway"]
    by_path = timetable.trips_by_path().items() if listed else ()
    return common | {
        "running_time": _running_off_s(timetable, railway),
        "arrival_headway": railway.headways_s[1] - rules.arrival_headways_s(timetable.runs()),
        "horizon": timetable.ends().arrival_s - railway.horizon_s,
        "services": [len(trips) - listed.get(path, 0) for path, trips in by_path],
    }


def _running_off_s(timetable: Timetable, railway: Railway) -> Int[np.ndarray, " legs"]:
    """Eq. 2 from stop to stop, since a file need not say when a train passes a station."""
    runs = timetable.runs()
    starts, stops = (timetable.stops[runs.trip, runs.call + ahead] for ahead in (0, 1))
    running_s = runs.arrival_s - runs.departure_s
    over_s = running_s - railway.running_s(runs.station, runs.next_station, starts, stops)
    too_fast_s = railway.running_s(runs.station, runs.next_station, False, False) - running_s
    leg = np.cumsum(starts | (runs.call == 0))
    return np.maximum(abs(np.bincount(leg, over_s)), np.bincount(leg, too_fast_s.clip(0)))


def notes_on(railway: Railway) -> list[str]:
    """What a run says about the settings that it assumed."""
    case, settings, notes = railway.case, railway.settings, list(railway.services.notes)
    given = case.settings.section("booking").values
    if settings.fare_per_km not in railway.services.fare_per_km:  # each service has its own
        given = {**given, "fare_per_km": settings.fare_per_km}
    assumed = [f"{key} {getattr(settings, key):g}" for key in _ASSUMABLE if given.get(key) is None]
    assumed += ["dwell_s whatever the passengers"] * (given.get("dwell_steps_s") is None)
    if assumed:
        notes.append(f"Assumed, as case.yaml has no booking setting for it: {', '.join(assumed)}.")
    if (np.isnan(case.network.km) & np.isfinite(case.network.run_s)).any():
        notes.append(f"Sections without km are priced as if run at {ASSUMED_KM_PER_H} km/h.")
    return notes


def obstacle(railway: Railway) -> str | None:
    """Why no plan can keep the rules, where that is plain."""
    case, services, network = railway.case, railway.services, railway.case.network
    sections, paths = sections_of(network), railway.market.travellers.path
    trains = np.zeros(len(sections), int)
    for path, count in zip(services.path, services.trains, strict=True):
        stations = np.array(path)
        trains[section_numbers(network)[path[:-1], path[1:]]] += count
        ends = np.arange(len(path) - 1) == [[0], [len(path) - 2]]
        quickest_s = railway.running_s(stations[:-1], stations[1:], *ends).sum()
        if count and case.start_s + quickest_s > railway.horizon_s:
            first, last = (network.stations[end] for end in (path[0], path[-1]))
            return f"No train from {first} can reach {last} by end, as booking.arrive_by_end asks."
    if len(unrun := np.intersect1d(paths, np.flatnonzero(trains == 0))):
        here, there = (network.stations[end] for end in sections[unrun[0]])
        return f"Passengers travel from {here} to {there}, and no service runs there."
    if case.max_fleet is not None:  # a search may then cancel trains
        return None
    leaves_by = [section_numbers(network)[path[:2]] for path in services.path]
    setting_out = np.bincount(leaves_by, services.trains).astype(int)
    if (setting_out.max() - 1) * railway.headways_s[0] > case.end_s - case.start_s:
        station = network.stations[sections[setting_out.argmax(), 0]]
        return (
            f"{setting_out.max()} trains cannot leave {station} between start and end, "
            "min_headway_s apart."
        )
    return None
