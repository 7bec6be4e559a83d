"""Tables 3 and 4 of Zhang and Ni 2022 and its three sensitivity studies, with ours beside them.

The demand is RECONSTRUCTED, so these compare trends and reproduce nothing. A last table shows how
far the gain rests on what had to be assumed.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

import jaxrail
from experiments.cases import metro25 as make_metro25
from experiments.markdown import print_table
from jaxrail.case.folder import BUNDLED, load_case
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.configuration import model_settings
from jaxrail.models.crowding.model import CrowdingModel

# Mean headway: full-length and short-turn trainsets; peak and mean load in %, each on the whole
# line and on its unshared part; deviation.
TABLE_4 = {
    170: (30, 10, 119.7, 86.6, 76.9, 57.4, 6.45),
    165: (31, 10, 116.2, 84.1, 74.6, 55.6, 6.14),
    160: (32, 10, 112.5, 81.2, 72.2, 54.2, 5.86),
    155: (33, 11, 109.1, 78.9, 70.1, 52.3, 5.61),
    150: (34, 11, 105.2, 76.4, 67.9, 50.4, 5.35),
    145: (35, 12, 102.1, 73.6, 65.2, 48.9, 5.12),
    140: (36, 12, 98.6, 71.3, 63.2, 47.3, 4.83),
    135: (38, 12, 95.3, 68.8, 60.1, 45.6, 4.64),
    130: (39, 13, 91.5, 66.1, 57.8, 43.8, 4.33),
    125: (41, 13, 88.1, 63.7, 55.2, 42.1, 4.04),
    120: (42, 14, 84.4, 61.1, 53.7, 40.5, 3.82),
}
# Sections 4.1, 4.2.1 and 4.2.3 print only these points of their figures.
BY_WEIGHT = {0: (0.872, 0), 0.5: (0.844, 3.82), 1: (0.809, 5.173)}
BY_RATIO = {"2:1": (56, 61.1, 53.7, 40.5), "1:1": (53, 81.5, 57.7, 54.2)}
# Each row is compared with its own regular timetable, at no more trainsets than that needs.
SAME_FLEET = {"name": "crowding", "fleet": "regular"}


class Run:
    """A solve of metro25, with its figures by station of the busy direction."""

    def __init__(self, case: str | Path = "metro25", keys: dict | None = None, **options: object):
        model = CrowdingModel(load_case(case, keys), model_settings(SAME_FLEET | options))
        with tempfile.TemporaryDirectory() as out:
            result = jaxrail.solve(case, model=SAME_FLEET | options, set=keys, out=out)
            network, spelling = model.case.network, model.case.spelling
            self.timetable = read_timetable(Path(out) / "timetable.csv", network, spelling)
        if not result.feasible:
            raise SystemExit(f"{keys} {options}: {result.violations}")
        self.found, self.regular = result.metrics, model.assess(model.regular).metrics
        self.peaks = make_metro25.peak_loads(model.service, self.timetable)
        self.regular_peaks = make_metro25.peak_loads(model.service, model.regular)

    def mean_dwell_s(self, station: int) -> float:
        timetable = self.timetable
        dwell_s = timetable.departure_s - timetable.arrival_s
        onward = timetable.station[:, :1] < timetable.station[:, 1:2]
        return dwell_s[(timetable.station == station) & onward & (dwell_s > 0)].mean()

    def percent(self, key: str) -> str:
        return f"{100 * self.found[key]:.1f}"

    @property
    def mean_peaks(self) -> str:
        """Table 4's unshared mean is that of Table 3's peaks, so this is its like."""
        unshared = self.peaks[make_metro25.TURNBACK - 1 :]
        return f"{100 * self.peaks.mean():.1f}, {100 * unshared.mean():.1f}"

    @property
    def gain(self) -> str:
        return f"{1 - self.found['peak_load'] / self.regular['peak_load']:.1%}"


def table_3() -> None:
    run, rows = Run(), []
    for station, (_, before_s, before, after_s, after) in enumerate(make_metro25.TABLE_3[:-1]):
        dwell_s = f"{run.mean_dwell_s(station):.0f}" if station else ""
        ours = (run.regular_peaks[station], run.peaks[station])
        loads = [f"{a:.3f} to {b:.3f} ({b / a - 1:+.1%})" for a, b in ((before, after), ours)]
        rows.append([station + 1, f"{before_s:.0f} to {after_s:.0f}", dwell_s, *loads])
    sums = make_metro25.TABLE_3[1:-1, [1, 3]].sum(axis=0)
    total_s = sum(map(run.mean_dwell_s, range(1, len(rows))))
    rows.append(["2 to 24", f"{sums[0]:.0f} to {sums[1]:.0f}", f"{total_s:.0f}", "", ""])
    header = ["Station", "Paper's dwell, s", "Ours, mean", "Paper's peak load", "Ours"]
    print_table("Table 3: from the regular timetable to the result", header, rows)
    wait_s, travel_s = (
        run.found[key] - run.regular[key] for key in ("mean_wait_s", "mean_travel_s")
    )
    print(
        f"\nThe mean wait changes by {wait_s:+.1f} s and the mean journey by {travel_s:+.1f} s; "
        "the paper's, by -2.8 and -42 s."
    )


def table_4() -> None:
    def row(headway_s: int) -> list[object]:
        full, short, peak, unshared_peak, mean, unshared_mean, deviation_s = TABLE_4[headway_s]
        run = Run(keys={"crowding.headway_s": headway_s, "crowding.max_deviation_s": deviation_s})
        return [
            headway_s,
            f"{full} + {short}",
            *(
                f"{of['full_fleet']} + {of['short_fleet']} ({of['fleet']})"
                for of in (run.regular, run.found)
            ),
            f"{peak}, {unshared_peak}",
            f"{100 * run.regular['peak_load']:.1f}",
            f"{run.percent('peak_load')}, {run.percent('unshared_peak_load')}",
            f"{mean}, {unshared_mean}",
            run.mean_peaks,
            f"{run.percent('mean_load')}, {run.percent('unshared_mean_load')}",
            f"{deviation_s}, {run.found['headway_deviation_s']:.2f}",
        ]

    header = ["Headway, s", "Paper's trainsets", "Regular", "Result", "Paper's peak", "Regular"]
    header += ["Result", "Paper's mean", "Mean of peaks", "Eqs. 39, 40", "Deviation: paper, ours"]
    print_table("Table 4, and the study of the mean headway", header, map(row, TABLE_4))


def weights() -> None:
    def row(weight: float) -> list[object]:
        run = Run(objective="weighted", load_weight=weight)
        keys = ("peak_load", "headway_deviation_s", "weighted_sum")
        ours = (f"{run.found[key]:.3f}" for key in keys)
        paper = BY_WEIGHT.get(weight, ("", ""))
        return [f"{weight:g}", *paper, *ours, f"{5 * weight * run.regular['peak_load']:.3f}"]

    header = [
        "λ",
        "Paper's peak",
        "Paper's deviation, s",
        "Peak",
        "Deviation, s",
        "Eq. 1",
        "Regular",
    ]
    print_table("The weight in Eq. 1", header, map(row, np.arange(11) / 10))


def ratios() -> None:
    def row(ratio: str) -> list[object]:
        run = Run(keys={"crowding.ratio": ratio, "max_fleet": 99})
        fleet, unshared_peak, *means = BY_RATIO.get(ratio, ("", ""))
        return [
            ratio,
            fleet,
            run.regular["cycle_fleet"],
            run.percent("peak_load"),
            unshared_peak,
            run.percent("unshared_peak_load"),
            ", ".join(map(str, means)),
            run.mean_peaks,
        ]

    header = ["Ratio", "Paper's trainsets", "Ours", "Peak", "Paper's unshared peak", "Ours"]
    header += ["Paper's mean", "Mean of peaks"]
    print_table("The mix of routings", header, map(row, ("3:1", "2:1", "1:1", "1:2")))


def assumptions() -> None:
    def row(label: str, keys: dict | None, demand: dict, options: dict) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(BUNDLED / "metro25" / "case.yaml", folder)
            make_metro25.write_tables(Path(folder), **demand)
            runs = [Run(folder, mix | (keys or {}), **options) for mix in ({}, all_through)]
        return [label, *(f"{run.found['peak_load']:.3f} ({run.gain})" for run in runs)]

    all_through = {"crowding.ratio": "1:0", "max_fleet": 99}
    variants = [
        *(
            (f"Peak {ratio:g} times the mean", None, {"peak_ratio": ratio}, {})
            for ratio in (1, 1.02, 1.05, 1.1, 1.2, 1.5)
        ),
        ("Return flow as large", None, {"return_share": 1}, {}),
        ("Least headway 110 s", {"min_headway_s": 110}, {}, {}),
        ("Least headway 115 s", {"min_headway_s": 115}, {}, {}),
        ("Through riders change", None, {}, {"through_riders": "change"}),
    ]
    print_table(
        "Peak load within 3.82 s, and the gain on the regular timetable",
        ["Assumption", "2:1", "No short turns"],
        (row(*variant) for variant in variants),
    )


STUDIES = {study.__name__: study for study in (table_3, table_4, weights, ratios, assumptions)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    print("The demand is reconstructed, and calibrated to Table 3's regular loads.")
    for name in parser.parse_args().only:
        STUDIES[name]()


if __name__ == "__main__":
    main()
