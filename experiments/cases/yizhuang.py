"""Write the bundled Yizhuang case from the tables of Li et al. 2023 and a seeded demand generator.

The paper prints each station's daily entries but not their times or destinations, so the demand is
RECONSTRUCTED. Nothing here is fitted to the paper's results.
"""

from pathlib import Path

import numpy as np

from jaxrail.case.demand import DEMAND_COLUMNS
from jaxrail.case.fleet import with_blocks
from jaxrail.case.folder import BUNDLED
from jaxrail.case.network import read_network
from jaxrail.case.timetable import all_stop_timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.tables.clock import format_clock, parse_clock
from jaxrail.tables.table import Spelling, csv_text

# Table 2: name, dwell in seconds, entries a day. Ciqu's dwell is blank, and unused at a terminus.
STATIONS = [
    ("Songjiazhuang", 60, 2355),
    ("Xiaocun", 30, 7631),
    ("Xiaohongmen", 30, 3577),
    ("Jiugong", 30, 14605),
    ("Yizhuangqiao", 35, 9595),
    ("Yizhuang Wenhuayuan", 30, 5724),
    ("Wanyuanjie", 30, 9457),
    ("Rongjing Dongjie", 30, 8670),
    ("Rongchang Dongjie", 30, 13097),
    ("Tongji Nanlu", 30, 18217),
    ("Jinghailu", 30, 7001),
    ("Ciqunan", 35, 1512),
    ("Ciqu", 60, 6621),
]
# Table 3, both by section from Songjiazhuang.
OUTBOUND_RUN_S = [190, 108, 157, 135, 90, 114, 103, 104, 164, 150, 140, 102]
INBOUND_RUN_S = [195, 105, 157, 135, 90, 111, 101, 103, 162, 150, 141, 100]
# Not in the paper: from github.com/Mick235711/Beijing-Subway-Tools.
SECTION_M = [2631, 1275, 2366, 1982, 993, 1538, 1280, 1354, 2338, 2265, 2086, 1281]
# Table 6: departures from Songjiazhuang.
BEFORE = """
5:06 5:19 5:31 5:43 5:57 6:08 6:19 6:29 6:43 6:56 7:08 7:17 7:25 7:34 7:42 7:51 7:59 8:09 8:19
8:25 8:31 8:37 8:45 8:53 9:00 9:13 9:26 9:39 9:53 10:07 10:17 10:27 10:40 10:50 11:02 11:14
11:28 11:40 11:51 12:04 12:17 12:29 12:40 12:50 13:02 13:13 13:23 13:36 13:47 13:59 14:12 14:23
14:36 14:47 15:00 15:13 15:25 15:35 15:46 15:58 16:09 16:19 16:33 16:45 16:59 17:10 17:20 17:27
17:37 17:46 17:53 18:00 18:09 18:19 18:26 18:35 18:43 18:53 19:03 19:13 19:27 19:41 19:53 20:07
20:19 20:29 20:39 20:51 21:04 21:18 21:31 21:42 21:54 22:04 22:14 22:24 22:37 22:49 23:00
"""
AFTER = """
5:17 5:27 5:38 5:50 6:01 6:11 6:23 6:33 6:44 6:55 7:05 7:15 7:22 7:32 7:39 7:46 7:53 8:00 8:10
8:16 8:25 8:31 8:38 8:48 8:58 9:08 9:19 9:29 9:39 9:50 10:02 10:14 10:26 10:38 10:49 11:01 11:13
11:24 11:34 11:45 11:55 12:06 12:17 12:28 12:40 12:50 13:02 13:12 13:24 13:35 13:46 13:58 14:08
14:18 14:30 14:42 14:54 15:05 15:17 15:27 15:38 15:49 16:01 16:11 16:22 16:34 16:44 16:55 17:06
17:12 17:20 17:27 17:33 17:41 17:51 17:58 18:05 18:11 18:21 18:30 18:39 18:47 18:53 19:01 19:12
19:23 19:33 19:43 19:55 20:06 20:18 20:29 20:41 20:52 21:03 21:15 21:25 21:36 21:46 21:57 22:07
22:18 22:29 22:41 23:00
"""

# Assumed from here on.
TURNAROUND_S = 240
SEED = 2023
INTERVAL_S = 900
PEAKS = [(0.32, 8.0, 0.7), (0.26, 18.0, 0.85)]  # share of the day's riders, hour, spread in hours
# Songjiazhuang is the only interchange, so far more leave there than its gates count coming in.
SHARE_TO_INTERCHANGE = 0.3


def time_shares(start_s: np.ndarray) -> np.ndarray:
    """Two bell-shaped peaks on a flat day that fades in until 07:00 and out from 20:00."""
    hour = (start_s + INTERVAL_S / 2) / 3600
    base = np.interp(hour, [5, 7, 20, 23], [0, 1, 1, 0])
    shares = (1 - sum(peak[0] for peak in PEAKS)) * base / base.sum()
    for share, centre_h, spread_h in PEAKS:
        bell = np.exp(-(((hour - centre_h) / spread_h) ** 2) / 2)
        shares += share * bell / bell.sum()
    return shares


def destination_shares(origin: int) -> np.ndarray:
    """Stations attract in proportion to their entries, since commuters come back."""
    pull = np.array([entries for _, _, entries in STATIONS], float)
    pull[[0, origin]] = 0
    to_interchange = SHARE_TO_INTERCHANGE if origin else 0
    shares = (1 - to_interchange) * pull / pull.sum()
    shares[0] = to_interchange
    return shares


def demand_rows() -> list[tuple]:
    random = np.random.RandomState(SEED)  # its stream is frozen across NumPy releases
    start_s = np.arange(parse_clock("05:00"), parse_clock("23:00"), INTERVAL_S)
    rows = []
    for origin, (_, _, entries) in enumerate(STATIONS):
        shares = np.outer(destination_shares(origin), time_shares(start_s))
        counts = random.multinomial(entries, shares.ravel()).reshape(shares.shape)
        for destination, interval in np.argwhere(counts):
            times = (format_clock(start_s[interval] + s)[:5] for s in (0, INTERVAL_S))
            rows.append((origin + 1, destination + 1, *times, counts[destination, interval]))
    return rows


def write_tables(folder: Path) -> None:
    """Write every CSV file of the case. Its case.yaml is kept by hand."""
    stations = [(number, name, dwell_s) for number, (name, dwell_s, _) in enumerate(STATIONS, 1)]
    sections = []
    for number, metres in enumerate(SECTION_M, start=1):
        sections.append((number, number + 1, OUTBOUND_RUN_S[number - 1], metres / 1000))
        sections.append((number + 1, number, INBOUND_RUN_S[number - 1], metres / 1000))
    (folder / "stations.csv").write_text(csv_text(("station", "name", "dwell_s"), stations))
    (folder / "sections.csv").write_text(csv_text(("from", "to", "run_s", "km"), sections))
    (folder / "demand.csv").write_text(csv_text(DEMAND_COLUMNS, demand_rows()))
    network = read_network(folder / "stations.csv", folder / "sections.csv", Spelling())
    turned_s = network.all_stop_times_s(network.routes[0])[0, -1] + TURNAROUND_S
    for name, clocks in (("timetable.csv", BEFORE), ("timetable-paper.csv", AFTER)):
        outbound_s = np.array([parse_clock(clock) for clock in clocks.split()])
        timetable = all_stop_timetable(network, [outbound_s, outbound_s + turned_s])
        (folder / name).write_text(timetable_csv(with_blocks(timetable, TURNAROUND_S), network))


if __name__ == "__main__":
    write_tables(BUNDLED / "yizhuang")
