"""Write the bundled case czt, after Zhou, Fan, You and Deng 2019.

The demand is the paper's own (Table 8 and section 5.1). Its shares of the day sum to 0.9936, and
are normalised. Distances are those of the national fare table, run at Table 7's 160 km/h.
"""

from pathlib import Path

from jaxrail.case.demand import DEMAND_COLUMNS
from jaxrail.case.folder import BUNDLED
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import csv_text

SPEED_KMH = 160
LEAST_DWELL_S = 45  # Table 3
JUNCTION, JUNCTION_HEADWAY_S = 5, 180  # Eq. 4, at section 5.1's safety interval

# Station: (name, the station before, km from Changsha West).
STATIONS = {
    1: ("Changsha West", None, 0),
    2: ("Kaifusi", 1, 16),
    3: ("Xiangzhang Road", 2, 29),
    4: ("Xianfeng", 3, 38),
    5: ("Muyun", 4, 47),
    6: ("Bantang", 5, 66),
    7: ("Xiangtan", 6, 71),
    8: ("Tianxin East", 5, 64),
    9: ("Dafeng", 8, 67),
    10: ("Zhuzhou South", 9, 80),
}
SERVICES = ((1, 10, 60), (1, 7, 40))

# Origin: {destination: passengers a day}.
PASSENGERS = {
    1: {2: 1200, 3: 3600, 4: 4800, 5: 1200, 6: 4800, 7: 6000, 8: 4800, 9: 3600, 10: 6000},
    2: {3: 1200, 4: 2400, 5: 1200, 6: 3600, 7: 6000, 8: 2400, 9: 3600, 10: 3600},
    3: {4: 1200, 5: 1200, 6: 2400, 7: 1200, 8: 1200, 9: 2400, 10: 2400},
    4: {5: 1200, 6: 2400, 7: 3600, 8: 2400, 9: 2400, 10: 3600},
    5: {6: 1200, 7: 2400, 8: 1200, 9: 1200, 10: 3600},
    6: {7: 7200},
    8: {9: 3600, 10: 3600},
    9: {10: 7200},
}
# From hour, until hour, and the share of the day in each five minutes.
SPELLS = ((7, 9, 0.0084), (9, 17, 0.0041), (17, 19, 0.0084), (19, 23, 0.0041))


def demand() -> list[tuple[int, int, str, str, float]]:
    whole = sum((until - since) * share for since, until, share in SPELLS)
    return [
        (
            origin,
            destination,
            format_clock(since * 3600),
            format_clock(until * 3600),
            round(riders * (until - since) * share / whole, 6),
        )
        for origin, onward in PASSENGERS.items()
        for destination, riders in onward.items()
        for since, until, share in SPELLS
    ]


def write_tables(folder: Path) -> None:
    """Write every CSV file of the case, which is all of it but case.yaml."""

    def write(file: str, header: tuple[str, ...], rows: list) -> None:
        (folder / file).write_text(csv_text(header, rows))

    stations = [
        (number, name, LEAST_DWELL_S, JUNCTION_HEADWAY_S if number == JUNCTION else "")
        for number, (name, _, _) in STATIONS.items()
    ]
    write("stations.csv", ("station", "name", "dwell_s", "junction_headway_s"), stations)
    lengths = {(a, b): km - STATIONS[a][2] for b, (_, a, km) in STATIONS.items() if a}
    sections = [(*pair, round(3600 * km / SPEED_KMH), km) for pair, km in lengths.items()]
    write("sections.csv", ("from", "to", "run_s", "km"), sections)
    write("services.csv", ("from", "to", "trains"), list(SERVICES))
    write("demand.csv", DEMAND_COLUMNS, demand())


if __name__ == "__main__":
    write_tables(BUNDLED / "czt")
