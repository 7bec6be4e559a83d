"""Write the bundled metro25 case from Table 3 of Zhang and Ni 2022 and a seeded demand generator.

The paper prints no demand, so it is RECONSTRUCTED: a gravity model, CALIBRATED until the regular
timetable has Table 3's peak load on every section. The shape of the peak and the size of the
return flow are assumed, and fitted to nothing.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxrail.case.demand import DEMAND_COLUMNS, Demand
from jaxrail.case.fleet import with_blocks
from jaxrail.case.folder import BUNDLED, load_case
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.configuration import model_settings
from jaxrail.models.crowding.line import Line
from jaxrail.models.crowding.service import Service
from jaxrail.models.crowding.settings import Options
from jaxrail.models.crowding.starts import regular_service
from jaxrail.tables.clock import format_clock, parse_clock
from jaxrail.tables.table import csv_text

# Table 3, by station: metres to the next, then dwell and peak load in the regular timetable and in
# the paper's result. The last length is taken to be the tail track.
TABLE_3 = np.array(
    [
        (657, 40, 0.173, 38, 0.171),
        (1361, 30, 0.380, 28, 0.375),
        (857, 35, 0.506, 32, 0.498),
        (1425, 35, 0.578, 34, 0.561),
        (1602, 55, 0.872, 58, 0.844),
        (1744, 30, 0.818, 29, 0.789),
        (1146, 50, 0.802, 48, 0.775),
        (1074, 30, 0.774, 26, 0.746),
        (1303, 35, 0.749, 33, 0.725),
        (1587, 45, 0.647, 42, 0.629),
        (1183, 30, 0.632, 29, 0.613),
        (1085, 30, 0.625, 28, 0.606),
        (874, 30, 0.588, 30, 0.569),
        (1199, 45, 0.605, 41, 0.587),
        (860, 30, 0.593, 29, 0.574),
        (1023, 30, 0.560, 28, 0.541),
        (1435, 40, 0.541, 37, 0.523),
        (1908, 30, 0.487, 27, 0.472),
        (6924, 50, 0.629, 46, 0.611),
        (1784, 35, 0.507, 33, 0.489),
        (3361, 25, 0.455, 23, 0.440),
        (1894, 30, 0.401, 29, 0.389),
        (1540, 40, 0.329, 35, 0.319),
        (5895, 30, 0.186, 28, 0.181),
        (437, 40, np.nan, 37, np.nan),
    ]
)
SECTION_M, REGULAR_DWELL_S, REGULAR_LOAD = TABLE_3[:-1, 0], TABLE_3[:, 1], TABLE_3[:-1, 2]
TURNBACK, BUSIEST, PEAK_AT = 19, 5, "07:48"

# Assumed from here on.
SEED = 2022
LEAST_DWELL_S = 24
START_AND_STOP_S, TOP_SPEED_M_PER_S = 33, 25
TYPICAL_TRIP_M = 15_000
PEAK_RATIO = 1.2  # the highest arrival rate over the window's mean
PEAK_SPREAD_S = 900  # the paper has arrivals concentrated from 07:25 to 08:05
RETURN_SHARE = 0.7  # of each flow, going the other way
INTERVAL_S = 300


def gravity() -> np.ndarray:
    """Pairs in the busy direction. A station with a longer dwell in Table 3 draws more riders."""
    random = np.random.RandomState(SEED)  # its stream is frozen across NumPy releases
    position_m = np.append(0, SECTION_M.cumsum())
    pull = REGULAR_DWELL_S - 15
    nearness = np.exp(-np.abs(position_m[:, None] - position_m) / TYPICAL_TRIP_M)
    return np.triu(np.outer(pull, pull) * nearness * random.lognormal(0, 0.2, nearness.shape), 1)


def time_shares(service: Service, peak_ratio: float) -> np.ndarray:
    """A bell on a flat base. Every platform's peak meets the same train."""
    from_s, until_s = service.time_s[0, BUSIEST - 1, [0, -1]]
    middle_s = np.arange(from_s, until_s, INTERVAL_S) + INTERVAL_S / 2
    bell = np.exp(-(((middle_s - parse_clock(PEAK_AT)) / PEAK_SPREAD_S) ** 2) / 2)
    bell -= bell.mean()
    return (1 + (peak_ratio - 1) * bell / bell.max()) / len(bell)


def demand_for(service: Service, pairs: np.ndarray, shares: np.ndarray) -> Demand:
    """Each platform's riders come between the lead-in train and the window's last."""
    origin, destination, interval = np.nonzero(pairs[..., None] * shares)
    lead_in_s = service.time_s[(*service.line.place(origin, destination), 0)]
    start_s = (lead_in_s + interval * INTERVAL_S).astype(float)
    passengers = (pairs[origin, destination] * shares[interval]).round(2)
    return Demand(origin, destination, start_s, start_s + INTERVAL_S, passengers)


def peak_loads(service: Service, timetable: Timetable) -> np.ndarray:
    """By section of the busy direction."""
    journeys = service.journeys(timetable)
    peak = np.zeros(service.line.routes.shape)
    section = service.line.place(journeys.runs.station, journeys.runs.next_station)
    np.maximum.at(peak, section, journeys.load)
    return peak[0, :-1] / service.line.rated_capacity


def calibrated(service: Service, peak_ratio: float, return_share: float) -> Service:
    """Scale the pairs that cross each section, by Newton's method on the logarithms."""
    station = np.arange(len(TABLE_3))
    section = station[:-1, None, None]
    crosses = (station[:, None] <= section) & (section < station)
    pairs = gravity()
    pairs *= 10_000 / pairs.sum()
    for attempt in range(60):
        demand = demand_for(
            service, pairs + return_share * pairs.T, time_shares(service, peak_ratio)
        )
        line = replace(service.line, case=replace(service.line.case, demand=demand))
        before, service = service, regular_service(line, service.options)
        error = np.log(REGULAR_LOAD / peak_loads(service, service.regular))
        # A dwell on the edge of a second can keep the times from ever standing still.
        is_still = (before.time_s == service.time_s).all() or attempt > 40
        if np.abs(error).max() < (2e-4 if attempt <= 40 else 2e-3) and is_still:
            return service
        both = np.einsum("sod,tod,od->st", crosses, crosses, pairs)
        step = np.linalg.solve(both / both.diagonal()[:, None], error)
        pairs *= np.exp(np.tensordot(0.7 * step / max(1, np.abs(step).max()), crosses, 1))
    raise RuntimeError(f"the calibration did not settle: errors of {error.round(4)}")


def write_tables(
    folder: Path, peak_ratio: float = PEAK_RATIO, return_share: float = RETURN_SHARE
) -> None:
    """Write every CSV file of the case. Its case.yaml is kept by hand."""
    count = len(TABLE_3)
    stations = [(n, LEAST_DWELL_S, int(n in (1, TURNBACK, count))) for n in range(1, count + 1)]
    sections = []
    for number, metres in enumerate(SECTION_M, start=1):
        run_s = round(START_AND_STOP_S + metres / TOP_SPEED_M_PER_S)
        sections += [
            (*ends, run_s, metres / 1000) for ends in ((number, number + 1), (number + 1, number))
        ]
    (folder / "stations.csv").write_text(csv_text(("station", "dwell_s", "turnback"), stations))
    (folder / "sections.csv").write_text(csv_text(("from", "to", "run_s", "km"), sections))
    (folder / "demand.csv").write_text(csv_text(DEMAND_COLUMNS, [(1, 2, "07:00", "08:00", 1)]))
    (folder / "timetable.csv").unlink(missing_ok=True)

    options = model_settings("crowding").validated(Options, also_allowed=("name",))
    service = regular_service(Line.of(load_case(folder)), options)
    service = calibrated(service, peak_ratio, return_share)
    case = service.line.case
    rows = (
        (origin + 1, destination + 1, format_clock(start_s), format_clock(end_s), f"{riders:g}")
        for origin, destination, start_s, end_s, riders in zip(
            *vars(case.demand).values(), strict=True
        )
        if riders
    )
    (folder / "demand.csv").write_text(csv_text(DEMAND_COLUMNS, rows))

    # In service: the regular departures, with Table 3's fixed dwell.
    regular = service.regular
    dwells = regular.arrival_s < regular.departure_s
    arrival_s = regular.departure_s - dwells * REGULAR_DWELL_S.astype(int)[regular.station]
    in_service = with_blocks(replace(regular, arrival_s=arrival_s), case.turnaround_s)
    (folder / "timetable.csv").write_text(timetable_csv(in_service, case.network))


if __name__ == "__main__":
    write_tables(BUNDLED / "metro25")
