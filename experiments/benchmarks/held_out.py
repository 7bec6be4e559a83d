"""A Purple Line plan fitted to four days' demand, and scored on the same days a week later.

The feed's timetable is a year older than the demand. Capacity and limits are ASSUMED, and are those
of the ready-made case. No plan has more trips or trainsets than the feed's.
"""

import argparse
import os
import tempfile
from pathlib import Path

import jaxrail
from experiments.markdown import print_table, run_studies

FITTED = [f"2025-08-{day:02d}" for day in range(4, 8)]
HELD_OUT = [f"2025-08-{day:02d}" for day in range(11, 15)]
LIMITS = {"capacity": 2000, "seats": 300, "min_headway_s": 180, "max_headway_s": 900}
WINDOW = {"start": "05:00", "end": "23:00"}


def imported(data: Path, out: Path) -> Path:
    jaxrail.import_case(
        gtfs=data / "gtfs-2024.zip",
        date="2024-08-07",
        routes="PURPLE",
        demand=data / "stationpair-hourly.parquet",
        demand_date=FITTED + HELD_OUT,
        time_is="exit",
        aliases=data / "station-codes.csv",
        set=LIMITS | {"held_out": HELD_OUT},
        out=out,
    )
    return out


def held_out(arguments: argparse.Namespace) -> None:
    fits = {
        "Four days, mean": {},
        "Four days, worst": {"worst_share": 0.25},
        **{f"{day} alone": {"scenario": day} for day in FITTED},
    }
    model = {"objective": arguments.objective}

    def row(label: str, result: jaxrail.Result) -> list[object]:
        assert result.feasible and result.scenarios is not None
        days = [one for one in result.scenarios if one["held_out"]]
        ours, theirs = (sum(map(pick, days)) for pick in (objective, baseline))
        return [
            label,
            *(f"{objective(day) / baseline(day) - 1:+.2%}" for day in days),
            f"{ours / theirs - 1:+.2%}",
            f"{sum(day['metrics']['unserved'] for day in days):.3g}",
            f"{result.metrics['trip_equivalents']:g}, {result.metrics['fleet']}",
            f"{result.search_s:.0f}",
        ]

    def objective(day: dict) -> float:
        return day["objective"]

    def baseline(day: dict) -> float:
        return day["baseline"]["objective"]

    with tempfile.TemporaryDirectory() as scratch:
        case = imported(Path(arguments.data) / "bengaluru", Path(scratch) / "purple")
        runs = {
            label: jaxrail.solve(case, model=model, set=WINDOW | keys)
            for label, keys in fits.items()
        }
    first = next(iter(runs.values()))
    days = [one for one in first.scenarios or () if one["held_out"]]
    print_table(
        f"The feed's timetable: {first.baseline['trip_equivalents']:.1f} trips, "
        f"{first.baseline['fleet']} trainsets",
        ["", *HELD_OUT],
        [
            [f"Objective, {first.objective_unit}", *(f"{baseline(day):,.0f}" for day in days)],
            *(
                [key, *(f"{day['baseline'][key]:,.0f}" for day in days)]
                for key in ("served", "unserved")
            ),
        ],
    )
    header = ["Fitted to", *HELD_OUT, "All four", "Unserved", "Trips, trainsets", "Search, s"]
    print_table("The objective against the feed's", header, (row(*one) for one in runs.items()))


if __name__ == "__main__":
    cases = Path(os.environ.get("JAXRAIL_CASES", "../shared/cases"))
    run_studies(__doc__, (held_out,), data=str(cases.parent / "data"), objective="waiting")
