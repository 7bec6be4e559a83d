"""Tables 10 and 11 of Zhou et al. 2019 beside ours, on the paper's own demand.

Distances, supplements, the fare and the crowding are ASSUMED; see the case.yaml of czt.
"""

import argparse
from collections.abc import Iterator

import jaxrail
from experiments.markdown import print_table, run_studies, span

PASSENGERS = 118_800
# UO and LO in minutes, deviation in minutes a passenger, and speed in km/h.
TABLE_10 = {
    "Paper's algorithm": (2_646_186, 66_544_031, 9.89, 104.35),
    "Paper's passenger-free": (5_306_730, 158_946_562, 14.10, 93.57),
}
TABLE_11 = {
    "Paper's algorithm": (47.35, 22.79, 14.57, 4.35, 3.86, 3.50, 3.58),
    "Paper's passenger-free": (39.98, 14.07, 14.42, 7.26, 5.20, 6.12, 12.95),
}
BANDS = (*(f"to_{end}" for end in range(5, 35, 5)), "beyond")
SOLVERS = {
    "`auto`": "auto",
    "`paper`": "paper",
    "Passenger-free": {"name": "paper", "passenger_free": True},
}


def solved(solver: str | dict, seed: int) -> jaxrail.Result:
    result = jaxrail.solve(model="booking", solver=solver, seed=seed)
    if not result.feasible:
        raise SystemExit(f"{solver}, seed {seed}: {result.violations}")
    return result


def runs_of(seeds: int) -> dict[str, list[dict]]:
    """Each timetable's metrics and objective, by seed."""
    runs = {
        label: [solved(solver, seed) for seed in range(seeds)] for label, solver in SOLVERS.items()
    }
    found = {
        label: [one.metrics | {"objective": one.objective} for one in results]
        for label, results in runs.items()
    }
    return found | {"Evenly spaced": [runs["`auto`"][0].baseline]}


def papers_tables(arguments: argparse.Namespace | None = None) -> None:
    found = {label: runs[0] for label, runs in runs_of(1).items()}

    def table_10() -> Iterator[list[object]]:
        for label, (upper, _, deviation, speed) in TABLE_10.items():
            figures = (f"{value:.2f}" for value in (upper / PASSENGERS, deviation, speed))
            yield [label, f"{upper:,}", *figures, "", ""]
        for label, one in found.items():
            keys = ("mean_travel_min", "mean_deviation_min", "speed_km_per_h")
            counts = (f"{one[key]:,.0f}" for key in ("stops", "transfers"))
            yield [label, f"{one['objective']:,.0f}", *(f"{one[k]:.2f}" for k in keys), *counts]

    header = ["Timetable", "Eq. 1, min", "A passenger", "Deviation", "km/h", "Stops", "Changes"]
    print_table("Table 10", header, table_10())
    ours = {
        label: [100 * one[f"deviation_share_{band}"] for band in BANDS]
        for label, one in found.items()
    }
    print_table(
        "Table 11: passengers by deviation in minutes, %",
        ["Timetable", *(band.replace("_", " ") for band in BANDS)],
        ([label, *(f"{s:.1f}" for s in shares)] for label, shares in (TABLE_11 | ours).items()),
    )


def seeds(arguments: argparse.Namespace) -> None:
    forms = {
        "objective": ",.0f",
        "mean_travel_min": ".2f",
        "mean_deviation_min": ".2f",
        "max_load": ",.0f",
        "equilibrium_gap": ".0e",
    }
    print_table(
        "The range over the seeds",
        ["Timetable", "Eq. 1, min", "A passenger", "Deviation", "Highest load", "Gap"],
        (
            [label, *(span([one[key] for one in runs], form) for key, form in forms.items())]
            for label, runs in runs_of(arguments.seeds).items()
        ),
    )


def supplements(arguments: argparse.Namespace) -> None:
    """How they were chosen: by the speed of evenly spaced all-stop trains, with no search."""

    def row(start_s: int, stop_s: int) -> list[object]:
        settings = {"booking": {"start_supplement_s": start_s, "stop_supplement_s": stop_s}}
        solver = {"name": "paper", "passenger_free": True}
        result = jaxrail.solve(model="booking", solver=solver, set=settings)
        return [start_s, stop_s, f"{result.baseline['speed_km_per_h']:.2f}"]

    rows = (row(*pair) for pair in ((60, 30), (60, 45), (60, 60), (90, 60)))
    print_table("Supplements; the paper has 93.57 km/h", ["Start, s", "Stop, s", "km/h"], rows)


if __name__ == "__main__":
    run_studies(__doc__, (supplements, papers_tables, seeds), seeds=5)
