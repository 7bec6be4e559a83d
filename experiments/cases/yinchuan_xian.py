"""Write the bundled case yinchuan_xian, after Tian, Zhu, Sun and Jin 2024.

The paper gives only the total of its demand, so the rest is RECONSTRUCTED with a gravity model. The
four large stations' pulls are CALIBRATED to put about 7,300 riders on the busiest section, which
suits the paper's 13 trains, 2 of them long, at about 70% occupancy. Distances are those of the
national fare table. Running, dwell and candidate times, and the peaks of the day, are assumed.
"""

from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from jaxrail.case.demand import DEMAND_COLUMNS
from jaxrail.case.folder import BUNDLED
from jaxrail.tables.clock import format_clock, parse_clock
from jaxrail.tables.table import csv_text

SEED = 2024
PASSENGERS = 11_016
SPEED_KMH = 200

KM = {
    "Yinchuan": 0, "Hedong Airport": 33, "Lingwu North": 55, "Wuzhong": 74, "Hui'anbu": 142,
    "Tianshuibu": 182, "Huanxian": 271, "Quzi": 295, "Qingcheng": 334, "Qingyang": 384,
    "Ningxian": 425, "Binzhou East": 484, "Yongshou West": 522, "Qianxian": 551,
    "Liquan South": 564, "Xianyang North": 589, "Xi'an North": 617,
}  # fmt: skip
TERMINUS = "Xi'an North"
DWELL_MIN = {"Yinchuan": 4, "Wuzhong": 3, "Qingyang": 4, TERMINUS: 4}  # 2 elsewhere

# First station: (prefix of the train's name, candidates, most stops with both ends counted).
CANDIDATES = {"Yinchuan": ("Y", 100, 10), "Qingyang": ("Q", 80, 4)}
# The last candidate's five-minute window closes with the service day.
FIRST_S, LAST_S = parse_clock("07:00"), parse_clock("19:55")

PULL = {"Yinchuan": 34, "Wuzhong": 10, "Qingyang": 15, TERMINUS: 57}
SMALL_PULL = (0.7, 1.5)  # the range that each other station draws from
DECAY_KM = 1500

# Peaks as (hour, spread in hours, share), on the clock of a train leaving Yinchuan. They avoid the
# hours in which the paper's plan runs no train: 10 to 11, 12 to 13 and 14 to 16.
PEAKS = ((8.9, 0.8, 0.32), (11.5, 0.6, 0.16), (13.5, 0.6, 0.20), (17.1, 0.9, 0.32))
WANTED_HOURS = (7, 19)


def wanted_hours(rng: np.random.Generator, origin: str, riders: int) -> np.ndarray:
    """Draw the clock hour in which each rider wants to leave. Peaks travel down the line."""
    hour, spread, share = np.array(PEAKS).T
    peak = rng.choice(len(PEAKS), riders, p=share)
    at_yinchuan = np.clip(rng.normal(hour[peak], spread[peak]), *WANTED_HOURS)
    return np.floor(at_yinchuan + KM[origin] / SPEED_KMH).astype(int)


def demand() -> list[tuple[str, str, int, int, int]]:
    """Rows of (origin, destination, start_s, end_s, passengers)."""
    rng = np.random.default_rng(SEED)
    pull = {station: rng.uniform(*SMALL_PULL) for station in KM} | PULL
    pairs = list(combinations(KM, 2))
    size = np.array([pull[a] * pull[b] * np.exp((KM[a] - KM[b]) / DECAY_KM) for a, b in pairs])
    rows = []
    for pair, riders in zip(pairs, rng.multinomial(PASSENGERS, size / size.sum()), strict=True):
        counts = np.bincount(wanted_hours(rng, pair[0], riders)).tolist()
        rows += [(*pair, hour * 3600, (hour + 1) * 3600, n) for hour, n in enumerate(counts) if n]
    return rows


def candidates() -> list[tuple[str, str, str, int, int]]:
    """Rows of (train, from, to, earliest_s, max_stops)."""
    return [
        (f"{prefix}{number:03d}", origin, TERMINUS, 60 * round(time_s / 60), max_stops)
        for origin, (prefix, count, max_stops) in CANDIDATES.items()
        for number, time_s in enumerate(np.linspace(FIRST_S, LAST_S, count), start=1)
    ]


def write_tables(folder: Path) -> None:
    """Write every CSV file of the case, which is all of it but case.yaml."""

    def write(file: str, header: tuple[str, ...], rows: list) -> None:
        (folder / file).write_text(csv_text(header, rows))

    turnbacks = {*CANDIDATES, TERMINUS}
    stations = [(at, 60 * DWELL_MIN.get(at, 2), int(at in turnbacks)) for at in KM]
    write("stations.csv", ("station", "dwell_s", "turnback"), stations)
    lengths = {(a, b): KM[b] - KM[a] for a, b in pairwise(KM)}
    sections = [(*pair, 60 * round(60 * km / SPEED_KMH), km) for pair, km in lengths.items()]
    write("sections.csv", ("from", "to", "run_s", "km"), sections)
    trains = [(*train, format_clock(time_s), stops) for *train, time_s, stops in candidates()]
    write("candidates.csv", ("train", "from", "to", "earliest", "max_stops"), trains)
    rows = [(*pair, format_clock(a), format_clock(b), n) for *pair, a, b, n in demand()]
    write("demand.csv", DEMAND_COLUMNS, rows)


if __name__ == "__main__":
    write_tables(BUNDLED / "yinchuan_xian")
