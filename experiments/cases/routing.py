"""Write the bundled cases toy_y, network13 and guangzhou3, after Zhang et al. 2025.

The paper only draws its demand, so it is RECONSTRUCTED, and CALIBRATED through the constants marked
as fitted, by loading the paper's plans with tests/reference/routing.py. Arrival periods follow the
routings of the paper's results, which favours those routings. All else about demand is assumed, and
nothing is fitted to which plan wins.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np

from experiments.cases.routing_demand import Layout, gravity, scaled, spread_over_time
from jaxrail.case.demand import DEMAND_COLUMNS
from jaxrail.case.folder import BUNDLED
from jaxrail.tables.clock import format_clock, parse_clock
from jaxrail.tables.table import csv_text

SEED = 2025
START_S = parse_clock("08:00")

# Fitted together, by least squares under the choice of least waiting: to the loads of Table 6, and
# to Table 4's integrated waiting and staged transfer time. The staged plan is taken to leave first
# at 2 and 8 min, every 6 and 8 min.
TOY_RIDERS = {("1", "2"): 129, ("1", "3"): 138, ("1", "4"): 120, ("2", "3"): 153, ("2", "4"): 141}
TOY_PEAK, TOY_WIDTH = 0.5, 0.285

# Calibrated: one of many choices for which the paper's plan costs 44,720.
NETWORK_RUN_MIN = {
    "1-2-3-4-5-6": (8, 8, 10, 6, 7),
    "2-7-8-9-10-11-5-12-13": (8, 10, 8, 10, 8, 10, 10, 9),
}
NETWORK_ROUTINGS = (  # Table 8
    "1-2-3-4-5",
    "1-2-3-4-5-6",
    "1-2-3-4-5-12-13",
    "1-2-7-8-9-10",
    "1-2-7-8-9-10-11-5",
    "1-2-7-8-9-10-11-5-12-13",
    "2-3-4-5-6",
    "2-3-4-5-12-13",
    "2-7-8-9-10-11-5",
    "2-7-8-9-10-11-5-6",
    "2-7-8-9-10-11-5-12-13",
    "10-11-5-12-13",
)
NETWORK_PULL = {"10": 4, "11": 2, "5": 2}  # assumed, for the heavy flow from 10 to 5
NETWORK_RIDERS = 8500  # fitted to the waiting of the paper's plan, at its best first departures

# Each stretch between turnbacks: its first station, its running time in seconds (fitted to the
# costs of Table 12), and the stations that follow with approximate km from the one before.
LINE_3 = (
    ("Panyu Square", 420, {"Shiqiao": 3.86, "Hanxi Changlong": 6.27, "Dashi": 2.44}),
    ("Dashi", 840, {
        "Xiajiao": 2.85, "Lijiao": 1.85, "Datang": 2.57, "Kecun": 2.02, "Canton Tower": 1.15,
        "Zhujiang New Town": 1.51, "Tiyu Xilu": 1.31,
    }),
    ("Tiyu Xilu", 570, {
        "Shipaiqiao": 1.34, "Gangding": 0.85, "South China Normal University": 0.88,
        "Wushan": 1.59, "Tianhe Coach Terminal": 2.59,
    }),
    ("Tiyu Xilu", 600, {
        "Linhexi": 1.15, "Guangzhou East": 1.09, "Yantang": 1.07, "Meihuayuan": 1.90,
        "Jingxi Nanfang Hospital": 1.36, "Tonghe": 1.39,
    }),
    ("Tonghe", 1290, {
        "Yongtai": 3.34, "Baiyundadaobei": 0.85, "Jiahewanggang": 2.25, "Longgui": 6.30,
        "Renhe": 5.37, "Gaozeng": 2.46, "Airport South": 3.81, "Airport North": 1.23,
    }),
)  # fmt: skip
LINE_3_ROUTINGS = (  # Table 11
    ("Panyu Square", "Tiyu Xilu"),
    ("Panyu Square", "Tonghe"),
    ("Panyu Square", "Airport North"),
    ("Panyu Square", "Tianhe Coach Terminal"),
    ("Dashi", "Tonghe"),
    ("Dashi", "Airport North"),
    ("Dashi", "Tianhe Coach Terminal"),
    ("Tiyu Xilu", "Airport North"),
)
# Assumed: the main interchanges draw more riders.
LINE_3_PULL = {"Tiyu Xilu": 3, "Zhujiang New Town": 2, "Kecun": 2, "Guangzhou East": 2}
# Bound for the trunk, the Tianhe branch and the airport branch. Fitted to the 20 total waits of
# Table 12, by least squares on the logarithms.
LINE_3_RIDERS = (22_200, 7_400, 9_500)


def toy_y() -> tuple[Layout, list]:
    run_s = {("1", "2"): 300, ("2", "3"): 540, ("2", "4"): 600}
    routings = {n: list(path) for n, path in enumerate(("123", "124", "23", "24"), start=1)}
    layout = Layout(dict.fromkeys("1234", 60), run_s, routings)
    periods = layout.arrival_periods([(1, 2)], last_train_s=48 * 60, walk_s=240, interval_s=60)
    return layout, spread_over_time(TOY_RIDERS, periods, TOY_PEAK, TOY_WIDTH)


def network13() -> tuple[Layout, list]:
    run_s = {
        ends: 60 * minutes
        for path, times in NETWORK_RUN_MIN.items()
        for ends, minutes in zip(pairwise(path.split("-")), times, strict=True)
    }
    routings = {n: path.split("-") for n, path in enumerate(NETWORK_ROUTINGS, start=1)}
    layout = Layout({str(n): 120 for n in range(1, 14)}, run_s, routings)
    periods = layout.arrival_periods([(2, 9, 12)], last_train_s=54 * 60, walk_s=300, interval_s=120)
    riders = scaled(gravity(layout, periods, NETWORK_PULL, 2400, SEED), NETWORK_RIDERS)
    return layout, spread_over_time(riders, periods, peak=0.5, width=0.25)


def guangzhou3() -> tuple[Layout, list]:
    run_s, km = {}, {}
    for first, total_s, stretch in LINE_3:
        reached_km = np.cumsum([0, *stretch.values()])
        reached_s = np.round(total_s * reached_km / reached_km[-1])
        for ends, seconds in zip(pairwise([first, *stretch]), np.diff(reached_s), strict=True):
            run_s[ends], km[ends] = int(seconds), stretch[ends[1]]
    # Calibrated: with these dwells every scheme of Table 12 keeps the safety headway.
    dwell_s = {station: 30 for ends in run_s for station in ends} | dict.fromkeys(LINE_3[0][2], 20)
    journeys = Layout(dwell_s, run_s, {}).journeys()
    routings = {n: journeys[ends] for n, ends in enumerate(LINE_3_ROUTINGS, start=1)}
    layout = Layout(dwell_s, run_s, routings, km)

    periods = layout.arrival_periods(
        [(3, 4), (4, 8)], last_train_s=55 * 60, walk_s=120, interval_s=300
    )
    sizes = gravity(layout, periods, LINE_3_PULL, 1800, SEED)
    parts = routings[1], LINE_3[2][2], routings[8][1:]
    riders = {}
    for part, total in zip(parts, LINE_3_RIDERS, strict=True):
        riders |= scaled({pair: size for pair, size in sizes.items() if pair[1] in part}, total)
    return layout, spread_over_time(riders, periods, peak=0.5, width=0.25)


CASES = {"toy_y": toy_y, "network13": network13, "guangzhou3": guangzhou3}


def via(layout: Layout, path: list[str]) -> str:
    """A station that tells a path from the others with its ends; blank if there are none."""
    others = [p for p in layout.paths_from(path[0]) if p[-1] == path[-1] and p != path]
    return next(at for at in path if all(at not in other for other in others)) if others else ""


def write_tables(name: str, folder: Path) -> None:
    """Write every CSV file of a case. Its case.yaml is kept by hand."""
    layout, demand = CASES[name]()

    def write(file: str, header: tuple[str, ...], rows: list) -> None:
        """The last column is left out if it is blank throughout."""
        width = len(header) - all(row[-1] == "" for row in rows)
        (folder / file).write_text(csv_text(header[:width], [row[:width] for row in rows]))

    ends = {path[at] for path in layout.routings.values() for at in (0, -1)}
    stations = [(at, dwell_s, int(at in ends)) for at, dwell_s in layout.dwell_s.items()]
    write("stations.csv", ("station", "dwell_s", "turnback"), stations)
    km = layout.km or {}
    sections = [(*pair, run_s, km.get(pair, "")) for pair, run_s in layout.run_s.items()]
    write("sections.csv", ("from", "to", "run_s", "km"), sections)
    routings = [(n, path[0], path[-1], via(layout, path)) for n, path in layout.routings.items()]
    write("routings.csv", ("routing", "from", "to", "via"), routings)
    rows = [
        (*pair, format_clock(START_S + from_s), format_clock(START_S + until_s), f"{riders:g}")
        for *pair, from_s, until_s, riders in demand
    ]
    write("demand.csv", DEMAND_COLUMNS, rows)


if __name__ == "__main__":
    for case in CASES:
        write_tables(case, BUNDLED / case)
