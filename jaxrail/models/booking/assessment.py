"""A timetable's figures at equilibrium (Eqs. 1, 9 and 18), in float64."""

import numpy as np

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import UNSEATED_S, Assessment, common_metrics
from jaxrail.models.booking import rules
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.simulation import Bookings
from jaxrail.passengers.equilibrium.travellers import sections_of
from jaxrail.passengers.journeys import Journeys

_NOTED_GAP = 1e-3
_NOTED_LOAD = 1.1
_MOST_NAMED = 5
_BANDS_MIN = (5, 10, 15, 20, 25, 30)  # of Table 11: each takes in its upper end
_BAND_NAMES = (*(f"deviation_share_to_{end}" for end in _BANDS_MIN), "deviation_share_beyond")


def assess(timetable: Timetable, railway: Railway) -> Assessment:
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
        rules.violations(timetable, railway, bookings),
        journeys,
        _notes(timetable, railway, bookings),
    )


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
